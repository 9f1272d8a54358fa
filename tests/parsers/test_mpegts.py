"""Transport packets, PES headers and tables, as written by libavformat and by hand."""

import io
import struct

import av
import pytest

from parsers import mpegts, pes, pmt, psi
from probe.lab.transmission.packetise import mux_transport_stream
from tests.support import transport_stream as build
from tests.support.capture_files import pieces
from tests.support.encodings import video


def unit_starts(stream, pid):
    packets = [packet for packet in build.split(stream) if build.pid_of(packet) == pid and packet[1] & 0x40]
    return [packet[5 + packet[4] if packet[3] & 0x20 else 4 :] for packet in packets]


def stream_types(section):
    return {component.pid: component.stream_type for component in pmt.read_components(section)}


def first_section(stream, pid):
    (section,) = psi.SectionReader().feed(unit_starts(stream, pid)[0], True)
    assert psi.crc_holds(section)
    return section


@pytest.mark.parametrize(("codec", "stream_type"), [("h264", 0x1B), ("hevc", 0x24), ("mpeg2", 2)])
def test_what_libavformat_wrote(codec, stream_type):
    stream = mux_transport_stream(video(codec=codec), audio=True)
    assert psi.read_pat(first_section(stream, 0)) == {1: 0x1000}
    assert stream_types(first_section(stream, 0x1000)) == {0x100: stream_type, 0x101: 3}
    assert psi.read_services(first_section(stream, 0x11)) == {1: ("Service01", "FFmpeg")}
    starts = unit_starts(stream, 0x100)
    with av.open(io.BytesIO(stream)) as container:
        stamps = [(packet.pts, packet.dts) for packet in container.demux(video=0) if packet.size]
    assert [(pes.read_pts(start, 0), pes.read_dts(start, 0)) for start in starts] == stamps
    sniffed = [
        pes.sniff_codec(start, pes.header_length(start, 0, len(start)), len(start), True) for start in starts
    ]
    assert sniffed[0] == codec and set(sniffed) <= {codec, ""}


def test_clocks_use_all_their_bits():
    header = build.pes(b"data", 2**33 - 1, 2**32, bounded=True)
    assert (pes.read_pts(header, 0), pes.read_dts(header, 0), pes.payload_length(header, 0)) == (
        2**33 - 1,
        2**32,
        4,
    )
    assert pes.read_pts(build.pes(b"data"), 0) == pes.NO_TIMESTAMP
    last = (300 << 33) - 1
    assert mpegts.read_pcr(build.ts_packet(1, 0, pcr=last), 0) == last
    assert (mpegts.pcr_step(4, last), mpegts.pcr_step(last, 4)) == (5, -5)


@pytest.mark.parametrize(("header", "before", "after"), [(0, 0, 0), (0, 4, 0), (0, 0, 16), (28, 0, 0)])
def test_framing(header, before, after):
    data = bytes(header) + (bytes(before) + build.null_packet() + bytes(after)) * 7
    framing = mpegts.Framing()
    assert framing.detect(data, 0, len(data), len(data))
    assert (framing.offset, framing.stride) == (header + before, 188 + before + after)
    assert not framing.detect(data.replace(b"G", b"H", 1), 0, len(data), len(data))


def test_any_flipped_bit_breaks_the_crc():
    section = build.pmt()
    assert psi.crc_holds(section)
    for bit in range(8 * len(section)):
        assert not psi.crc_holds((int.from_bytes(section) ^ 1 << bit).to_bytes(len(section)))


@pytest.mark.parametrize("size", [1, 2, 7, 184])
def test_sections_in_any_pieces(size):
    section, reader = build.pmt(descriptors=bytes(400)), psi.SectionReader()
    first, *rest = pieces(section, size)
    found = reader.feed(b"\0" + first, True) + [each for piece in rest for each in reader.feed(piece, False)]
    assert found == [section]


def test_a_packet_that_ends_one_section_and_holds_two_more():
    reader = psi.SectionReader()
    assert reader.feed(b"\0" + build.pmt()[:-5], True) == []
    found = reader.feed(b"\5" + build.pmt()[-5:] + build.pat() * 2 + b"\xff" * 9, True)
    assert found == [build.pmt(), build.pat(), build.pat()]


def test_a_section_past_the_limit_is_not_held():
    reader = psi.SectionReader()
    assert reader.feed(b"\0\2\xbf\xff" + bytes(180), True) == [] and reader.partial == b""


def service_table(name):
    descriptor = bytes([0x48, len(name) + 5, 1, 2]) + b"TV" + bytes([len(name)]) + name
    return build.table(0x42, 1, b"\0\1\xff" + struct.pack(">HBH", 7, 0xFC, len(descriptor)) + descriptor)


@pytest.mark.parametrize(
    ("raw", "name"),
    [
        (b"\x86News\x87", "News"),
        (b"\x15" + "Ελλάδα".encode(), "Ελλάδα"),
        (b"\x01" + "Мир".encode("iso8859-5"), "Мир"),
        (b"\x10\0\2" + "Čas".encode("iso8859-2"), "Čas"),
        (b"\x11" + "日本".encode("utf-16-be"), "日本"),
        (b"\x13" + "中央电视台".encode("gb2312"), "中央电视台"),
        (b"\x12" + "한국".encode("euc-kr"), "한국"),
        (b"T\xc2el\xc2e \xcfCT \xe8\xc2od\xc2z \xa4", "Télé ČT Łódź €"),
        (b"\x1f\x01compressed", ""),
    ],
    ids=range(9),
)
def test_service_names(raw, name):
    assert psi.read_services(service_table(raw)) == {7: (name, "TV")}


def test_every_truncation_of_a_table_gives_a_part_of_it():
    tables = [
        (psi.read_pat, build.pat([32, 33, 34])),
        (stream_types, build.pmt([(2, 40), (3, 41)], descriptors=bytes(6))),
        (psi.read_services, service_table(b"News")),
    ]
    for read, section in tables:
        assert read(section)
        for length in range(psi.MIN_SECTION_BYTES, len(section)):
            assert read(section[:length]).items() <= read(section).items()
