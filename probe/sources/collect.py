"""Captures as one object per packet, for tools that edit them. The analysis takes the faster sink."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from parsers.sink import PacketSink
from probe.sources.files import CaptureFiles


class CapturedPacket(NamedTuple):
    data: bytes
    link_type: int
    time_ns: int


class PacketCollector(PacketSink):
    def __init__(self) -> None:
        self.packets: list[CapturedPacket] = []
        self.skipped: list[str] = []

    def packet(self, buf: bytes, start: int, end: int, link_type: int, time_ns: int) -> None:
        self.packets.append(CapturedPacket(buf[start:end], link_type, time_ns))

    def skip(self, reason: str) -> None:
        self.skipped.append(reason)


def read_packets(paths: Sequence[str]) -> Iterator[CapturedPacket]:
    """Raises InputError at once, not at the first packet."""
    return _packets_of(CaptureFiles(paths))


def _packets_of(files: CaptureFiles) -> Iterator[CapturedPacket]:
    collector = PacketCollector()
    for _ in files.feed(collector):
        yield from collector.packets
        collector.packets.clear()
        collector.skipped.clear()
    yield from collector.packets
