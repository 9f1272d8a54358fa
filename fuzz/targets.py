"""What the fuzzer calls. Each target takes any bytes, and raises only if it found a fault."""

import contextlib
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from parsers.dissector import Dissector
from parsers.h264 import H264Syntax
from parsers.hevc import HevcSyntax
from parsers.mpeg2 import Mpeg2Syntax
from parsers.pcap import PcapReader
from parsers.pcapng import PcapngReader
from parsers.reader import CaptureReader, CorruptCapture
from parsers.rtpdump import RtpdumpReader
from parsers.rtsp import InterleavedReader
from parsers.sdp import find_media
from parsers.syntax import SLICE
from parsers.tcp import TcpReassembler
from parsers.tsfile import PcrClock, TsFileReader
from probe.config import Config
from probe.records import CaptureRecord
from probe.scoring.analyzer import Analyzer
from probe.sources.collect import CapturedPacket, PacketCollector

# Packets lie between separators, so that a mutation can change one's length and leave the rest whole.
SEPARATOR: Final = b"\xfePKT"
START_NS: Final = 1_700_000_000 * 10**9
_CONFIG: Final = Config()
_READERS: Final[tuple[Callable[[], CaptureReader], ...]] = (
    PcapReader,
    PcapngReader,
    RtpdumpReader,
    lambda: TsFileReader(PcrClock()),
)


def join_packets(packets: Iterable[tuple[int, bytes]]) -> bytes:
    """Each packet follows a control byte, whose meaning is the target's."""
    return SEPARATOR.join(bytes([control]) + packet for control, packet in packets)


def split_packets(data: bytes) -> Iterator[tuple[int, bytes]]:
    return ((part[0], part[1:]) for part in data.split(SEPARATOR) if part)


def files(data: bytes) -> None:
    """A reader gives the same packets however its input is cut."""

    def read(size: int) -> list[CapturedPacket]:
        reader, collector = _READERS[data[0] % len(_READERS)](), PacketCollector()
        with contextlib.suppress(CorruptCapture):
            for at in range(2, len(data), size):
                reader.feed(data[at : at + size], collector)
            reader.finish(collector)
        return collector.packets

    if len(data) > 2:
        assert read(len(data)) == read(data[1] + 1)


def layers(data: bytes) -> None:
    """Link layers, tunnels, fragments, TCP, RTSP and SDP. The control byte is the link type."""
    found, connection, rtsp = Dissector(), TcpReassembler(), InterleavedReader()
    for link_type, packet in split_packets(data):
        if not found.dissect(packet, 0, len(packet), link_type, START_NS):
            continue
        assert 0 <= found.start <= found.end <= min(len(found.buf), found.start + found.size)
        find_media(found.buf[found.start : found.end])
        for chunk in connection.add(
            found.tcp_sequence, found.tcp_flags, found.buf, found.start, found.end, found.size
        ):
            if chunk is None:
                rtsp.gap()
            else:
                rtsp.feed(chunk)


def headers(data: bytes) -> None:
    """Parameter sets and slice headers. The control byte picks the codec."""
    parsers = (H264Syntax(), HevcSyntax(), Mpeg2Syntax())
    for control, unit in split_packets(data):
        parser = parsers[control % len(parsers)]
        if parser.parse(unit, 0, len(unit)) == SLICE:
            parser.follow_references(control & 0x40 != 0, control & 0x80 != 0)
            assert -1 <= parser.references.reads < 1 << 32 and 0 <= parser.references.writes < 1 << 32
        assert -1 <= parser.qp <= 51 and parser.width >= 0 and parser.height >= 0


def analyse_flow(data: bytes) -> list[object]:
    """UDP payloads of one flow. The control byte steps the clock, or hides bytes as a snap length would."""
    analyzer, time_ns = Analyzer(_CONFIG), START_NS
    analyzer.engine.faults.is_strict = True
    for control, payload in split_packets(data):
        time_ns += 10**6 * (control if control < 0xC0 else (control - 0xD0) ** 5 if control < 0xE0 else 1)
        size = min(len(payload) + 8 + 47 * max(control - 0xDF, 0), 65000)
        packet = struct.pack(">BxH5xB2xIIHHH2x", 0x45, 20 + size, 17, 1, 2, 4000, 5004, size) + payload
        analyzer.sink.packet(packet, 0, len(packet), 101, time_ns)
    analyzer.finish()
    return list(analyzer.drain())


def flows(data: bytes) -> None:
    """The analyzer would survive a fault in a flow or in a model; here it is strict, and raises it."""
    assert isinstance(analyse_flow(data)[-1], CaptureRecord)
