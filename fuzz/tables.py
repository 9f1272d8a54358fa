"""Fuzzes a transport stream's tables and texts, and the joining of packets that datagrams cut."""

from collections.abc import Iterator

from fuzz.targets import join_packets, split_packets
from parsers.datagram import Datagram
from parsers.dvb_text import decode_text
from parsers.mpegts import TS_BYTES
from parsers.pmt import read_components, read_pcr_pid
from parsers.psi import MIN_SECTION_BYTES, SectionReader, read_pat, read_services
from probe.analysis.payload.ts.aligner import SYNCS_TO_LOCK, Aligner
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.packetise import mux_transport_stream
from probe.lab.transmission.sources import synthetic_pictures

_DESCRIBED_PMT = bytes.fromhex(
    "02b0360001c10000e100f000"
    "06e101f00a6a028042" "0a04656e6700"
    "06e102f0067f040604" "0000"
    "06e103f00a5908646575" "1000010001"
    "00000000"
)  # fmt: skip


def tables(data: bytes) -> None:
    """Sections are read whatever their CRC. The control byte says whether a payload starts one."""
    reader, aligner = SectionReader(), Aligner()
    balance = 0
    for control, payload in split_packets(data):
        decode_text(payload).encode()
        for section in [payload, *reader.feed(payload, control & 1 == 1)]:
            if len(section) >= MIN_SECTION_BYTES:
                read_pat(section)
                read_services(section)
                read_pcr_pid(section)
                assert all(len(component.language) in (0, 3) for component in read_components(section))
        datagram = Datagram()
        datagram.point_at(payload, 0, len(payload), len(payload), 0)
        whole = aligner.align(datagram)
        balance += len(payload) - whole.size - aligner.dropped - aligner.padding
        assert whole.size % TS_BYTES == 0 and balance == len(aligner.carry) <= SYNCS_TO_LOCK * TS_BYTES


def table_seeds() -> Iterator[bytes]:
    stream = mux_transport_stream(encode(synthetic_pictures(64, 48, 3), EncoderSettings()), audio=True)
    yield join_packets((1, stream[at + 4 : at + TS_BYTES]) for at in range(0, 3 * TS_BYTES, TS_BYTES))
    yield join_packets((0, stream[at : at + 500]) for at in range(0, 2500, 500))
    yield join_packets(
        [(0, _DESCRIBED_PMT), (0, b"T\xc2el\xc2e"), (0, b"\x13\xd6\xd0"), (0, b"\x10\0\2\xc8")]
    )
