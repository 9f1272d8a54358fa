"""The pcapng file format (draft-ietf-opsawg-pcapng)."""

from typing import Final

from librt.strings import read_i64_be, read_i64_le
from mypy_extensions import i64

from parsers.reader import (
    MAX_PACKET_BYTES,
    MAX_TIME_NS,
    NS_PER_SECOND,
    CaptureReader,
    CorruptCapture,
    u16,
    u32,
)
from parsers.sink import PacketSink

SECTION_HEADER: Final = 0x0A0D0D0A
INTERFACE_DESCRIPTION: Final = 1
OBSOLETE_PACKET: Final = 2
SIMPLE_PACKET: Final = 3
INTERFACE_STATISTICS: Final = 5
ENHANCED_PACKET: Final = 6
BYTE_ORDER_MAGIC: Final = 0x1A2B3C4D
OPTION_END: Final = 0
OPTION_RESOLUTION: Final = 9
OPTION_OFFSET: Final = 14
OPTION_DROP_COUNT: Final = 4  # of a packet: since the one before
OPTION_INTERFACE_DROPS: Final = 5  # of statistics, like the next: since the capture began
OPTION_SYSTEM_DROPS: Final = 7
UNKNOWN_OBSOLETE_DROPS: Final = 0xFFFF
MAX_DROPS: Final = 1 << 40  # writers put all ones for a count that they do not know

MIN_BLOCK_BYTES: Final = 12
MAX_BLOCK_BYTES: Final = 16 << 20
MAX_INTERFACES: Final = 65536


def is_pcapng(head: bytes) -> bool:
    return (
        len(head) >= MIN_BLOCK_BYTES
        and u32(head, 0, True) == SECTION_HEADER
        and BYTE_ORDER_MAGIC in (u32(head, 8, True), u32(head, 8, False))
    )


def _options(buf: bytes, at: i64, end: i64, big_endian: bool) -> list[tuple[i64, i64, i64]]:
    """The code, place and length of each."""
    found: list[tuple[i64, i64, i64]] = []
    while at + 4 <= end:
        code = u16(buf, at, big_endian)
        length = u16(buf, at + 2, big_endian)
        at += 4
        if code == OPTION_END or at + length > end:
            break
        found.append((code, at, length))
        at += (length + 3) & ~3
    return found


def _count_in(buf: bytes, at: i64, end: i64, big_endian: bool, wanted: i64) -> i64:
    for code, place, length in _options(buf, at, end, big_endian):
        if code == wanted and length == 8:
            count = read_i64_be(buf, place) if big_endian else read_i64_le(buf, place)
            return count if 0 < count < MAX_DROPS else i64(0)
    return 0


def _drops_in_statistics(buf: bytes, start: i64, end: i64, big_endian: bool) -> i64:
    by_interface = _count_in(buf, start + 12, end, big_endian, OPTION_INTERFACE_DROPS)
    return by_interface + _count_in(buf, start + 12, end, big_endian, OPTION_SYSTEM_DROPS)


def closing_drops(tail: bytes) -> i64:
    """The drops in the statistics blocks that end a file, read backwards from its last bytes."""
    by_interface: dict[int, int] = {}
    end: i64 = len(tail)
    while end >= MIN_BLOCK_BYTES:
        big_endian = u32(tail, end - 4, True) < u32(tail, end - 4, False)
        length = u32(tail, end - 4, big_endian)
        at = end - length
        if length < MIN_BLOCK_BYTES or at < 0 or u32(tail, at + 4, big_endian) != length:
            break
        kind = u32(tail, at, big_endian)
        if kind == ENHANCED_PACKET or kind == SECTION_HEADER:
            break
        if kind == INTERFACE_STATISTICS:
            drops = _drops_in_statistics(tail, at + 8, end - 4, big_endian)
            by_interface.setdefault(u32(tail, at + 8, big_endian), drops)
        end = at
    return sum(by_interface.values())


class _Interface:
    def __init__(self, link_type: i64, snap_length: i64, ticks_per_second: int, offset_s: int) -> None:
        self.link_type = link_type
        self.snap_length = snap_length
        self.drops: i64 = 0  # told to the sink so far
        self._ticks_per_second = ticks_per_second
        self._offset_ns = offset_s * NS_PER_SECOND
        # The usual clocks convert in 64 bits, while the upper word stays below this limit.
        self._ns_per_tick: i64 = 0
        self._fast_high_limit: i64 = 0
        if offset_s == 0 and NS_PER_SECOND % ticks_per_second == 0:
            self._ns_per_tick = NS_PER_SECOND // ticks_per_second
            self._fast_high_limit = ticks_per_second

    def time_ns(self, high: i64, low: i64) -> i64:
        if high < self._fast_high_limit:
            return (high << 32 | low) * self._ns_per_tick
        ticks: int = int(high) << 32 | int(low)
        time_ns: int = ticks * NS_PER_SECOND // self._ticks_per_second + self._offset_ns
        return max(0, min(time_ns, MAX_TIME_NS))


class PcapngReader(CaptureReader):
    def __init__(self) -> None:
        super().__init__()
        self._big_endian = False
        self._interfaces: list[_Interface] = []
        self._time_ns: i64 = 0
        self._unplaced_drops: i64 = 0

    def foretell_drops(self, count: i64, sink: PacketSink) -> None:
        """What `closing_drops` found. By the time those blocks are read, the losses have been reported."""
        self._unplaced_drops = count
        sink.expect_drops(count)

    def parse(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> i64:
        while end - at >= MIN_BLOCK_BYTES:
            kind = u32(buf, at, self._big_endian)
            if kind == SECTION_HEADER:
                self._start_section(buf, at)
            length = u32(buf, at + 4, self._big_endian)
            if length < MIN_BLOCK_BYTES or length > MAX_BLOCK_BYTES or length & 3:
                raise CorruptCapture(f"a block claims {length} bytes")
            if at + length > end:
                self.needed = length
                return at
            body_end = at + length - 4
            if u32(buf, body_end, self._big_endian) != length:
                raise CorruptCapture("a block's two lengths differ")
            if kind == ENHANCED_PACKET:
                self._packet(buf, at + 8, body_end, u32(buf, at + 8, self._big_endian), sink)
            elif kind == OBSOLETE_PACKET:
                self._obsolete_packet(buf, at + 8, body_end, sink)
            elif kind == INTERFACE_STATISTICS:
                self._statistics(buf, at + 8, body_end, sink)
            elif kind == SIMPLE_PACKET:
                self._simple_packet(buf, at + 8, body_end, sink)
            elif kind == INTERFACE_DESCRIPTION:
                self._add_interface(buf, at + 8, body_end)
            at += length
        self.needed = MIN_BLOCK_BYTES
        return at

    def _start_section(self, buf: bytes, at: i64) -> None:
        self._big_endian = u32(buf, at + 8, True) == BYTE_ORDER_MAGIC
        if u32(buf, at + 8, self._big_endian) != BYTE_ORDER_MAGIC:
            raise CorruptCapture("a section has no byte-order mark")
        self._interfaces = []

    def _add_interface(self, buf: bytes, start: i64, end: i64) -> None:
        if end - start < 8:
            raise CorruptCapture("an interface description is too short")
        if len(self._interfaces) >= MAX_INTERFACES:
            raise CorruptCapture(f"a section has more than {MAX_INTERFACES} interfaces")
        big_endian = self._big_endian
        ticks_per_second = 1_000_000
        offset_s = 0
        for code, at, length in _options(buf, start + 8, end, big_endian):
            if code == OPTION_RESOLUTION and length == 1:
                ticks_per_second = (2 if buf[at] & 0x80 else 10) ** (buf[at] & 0x7F)
            elif code == OPTION_OFFSET and length == 8:
                offset_s = int(read_i64_be(buf, at) if big_endian else read_i64_le(buf, at))
        link_type = u16(buf, start, big_endian)
        snap_length = u32(buf, start + 4, big_endian)
        self._interfaces.append(_Interface(link_type, snap_length, ticks_per_second, offset_s))

    def _packet(self, buf: bytes, at: i64, end: i64, index: i64, sink: PacketSink) -> None:
        big_endian = self._big_endian
        start = at + 20
        if start > end or index >= len(self._interfaces):
            sink.skip("malformed")
            return
        length = u32(buf, at + 12, big_endian)
        if length > end - start or length > MAX_PACKET_BYTES:
            sink.skip("malformed")
            return
        interface = self._interfaces[index]
        if end - start - length > 3:
            options = start + (length + 3 & ~3)
            self._place_drops(interface, _count_in(buf, options, end, big_endian, OPTION_DROP_COUNT), sink)
        self._time_ns = interface.time_ns(u32(buf, at + 4, big_endian), u32(buf, at + 8, big_endian))
        sink.packet(buf, start, start + length, interface.link_type, self._time_ns)

    def _obsolete_packet(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> None:
        index = u16(buf, at, self._big_endian)
        drops = u16(buf, at + 2, self._big_endian)
        if index < len(self._interfaces) and drops != UNKNOWN_OBSOLETE_DROPS:
            self._place_drops(self._interfaces[index], drops, sink)
        self._packet(buf, at, end, index, sink)

    def _place_drops(self, interface: _Interface, count: i64, sink: PacketSink) -> None:
        if count > 0:
            interface.drops += count
            sink.note_drops(count)
            placed = min(count, self._unplaced_drops)
            self._unplaced_drops -= placed
            sink.expect_drops(-placed)

    def _statistics(self, buf: bytes, start: i64, end: i64, sink: PacketSink) -> None:
        """Its totals include the drops that packets have told of."""
        index = u32(buf, start, self._big_endian)
        if index < len(self._interfaces):
            interface = self._interfaces[index]
            new = _drops_in_statistics(buf, start, end, self._big_endian) - interface.drops
            if new > 0:
                interface.drops += new
                sink.note_drops(new)

    def _simple_packet(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> None:
        """It has no time of its own, so it takes that of the packet before."""
        start = at + 4
        if start > end or end - start > MAX_PACKET_BYTES or not self._interfaces:
            sink.skip("malformed")
            return
        interface = self._interfaces[0]
        length = min(u32(buf, at, self._big_endian), end - start)
        if interface.snap_length:
            length = min(length, interface.snap_length)
        sink.packet(buf, start, start + length, interface.link_type, self._time_ns)
