"""Writes edited captures as pcap, pcapng or a bare transport stream."""

import struct
from collections.abc import Iterable, Iterator
from typing import IO, Final

from parsers.dissector import Dissector
from parsers.sink import LINK_ETHERNET, LINK_MPEG_TS
from probe.errors import InputError
from probe.sources.collect import CapturedPacket
from probe.sources.pcap_writer import PcapWriter

_SECTION_BLOCK: Final = 0x0A0D0D0A
_INTERFACE_BLOCK: Final = 1
_PACKET_BLOCK: Final = 6
_NANOSECOND_OPTION: Final = struct.pack("<HHB3xI", 9, 1, 9, 0)  # if_tsresol, then the end of options


def write_capture(file: IO[bytes], packets: Iterable[CapturedPacket], suffix: str) -> None:
    """The format goes by the suffix of the file's name; pcap unless it says otherwise."""
    {".pcapng": _write_pcapng, ".ts": _write_ts}.get(suffix.lower(), _write_pcap)(file, packets)


def _with_wire_length(packets: Iterable[CapturedPacket]) -> Iterator[tuple[CapturedPacket, int]]:
    """The IP and UDP headers tell what a short snap length cut off."""
    dissector = Dissector()
    for packet in packets:
        found = dissector.dissect(packet.data, 0, len(packet.data), packet.link_type, packet.time_ns)
        is_known = found and dissector.buf is packet.data
        yield packet, max(len(packet.data), dissector.start + dissector.size if is_known else 0)


def _write_pcap(file: IO[bytes], packets: Iterable[CapturedPacket]) -> None:
    writer, link_type = None, LINK_ETHERNET
    for packet, wire_length in _with_wire_length(packets):
        if writer is None:
            writer, link_type = PcapWriter(file, packet.link_type), packet.link_type
        if packet.link_type != link_type:
            raise InputError(
                "the capture has several link types, which pcap cannot hold: name the output .pcapng"
            )
        writer.write(packet.data, packet.time_ns, wire_length)
    if writer is None:
        PcapWriter(file)


def _write_pcapng(file: IO[bytes], packets: Iterable[CapturedPacket]) -> None:
    file.write(_block(_SECTION_BLOCK, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)))
    interfaces: dict[int, int] = {}
    for packet, wire_length in _with_wire_length(packets):
        if packet.link_type not in interfaces:
            interfaces[packet.link_type] = len(interfaces)
            file.write(_block(_INTERFACE_BLOCK, struct.pack("<H6x", packet.link_type) + _NANOSECOND_OPTION))
        time = divmod(max(0, packet.time_ns), 1 << 32)
        header = struct.pack("<5I", interfaces[packet.link_type], *time, len(packet.data), wire_length)
        file.write(_block(_PACKET_BLOCK, header + packet.data))


def _block(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


def _write_ts(file: IO[bytes], packets: Iterable[CapturedPacket]) -> None:
    for packet in packets:
        if packet.link_type != LINK_MPEG_TS:
            raise InputError("only a transport stream file can be written as .ts: name the output .pcap")
        file.write(packet.data)
