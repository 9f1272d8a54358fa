"""The pcap file format (draft-ietf-opsawg-pcap)."""

from typing import Final

from mypy_extensions import i64

from parsers.reader import MAX_PACKET_BYTES, NS_PER_SECOND, CaptureReader, CorruptCapture, u32
from parsers.sink import PacketSink

MAGIC_MICROSECONDS: Final = 0xA1B2C3D4
MAGIC_NANOSECONDS: Final = 0xA1B23C4D
MAGIC_MODIFIED: Final = 0xA1B2CD34  # patched Linux libpcap, still written by some routers
FILE_HEADER: Final = 24
RECORD_HEADER: Final = 16
MODIFIED_RECORD_HEADER: Final = 24


def _is_magic(magic: i64) -> bool:
    return magic in (MAGIC_MICROSECONDS, MAGIC_NANOSECONDS, MAGIC_MODIFIED)


def is_pcap(head: bytes) -> bool:
    return len(head) >= 4 and (_is_magic(u32(head, 0, True)) or _is_magic(u32(head, 0, False)))


class PcapReader(CaptureReader):
    def __init__(self) -> None:
        super().__init__()
        self._big_endian = False
        self._ns_per_tick: i64 = 0  # 0 until the file header is read
        self._record_header: i64 = RECORD_HEADER
        self._link_type: i64 = 0

    def parse(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> i64:
        if self._ns_per_tick:
            at = self._parse_records(buf, at, end, sink)
        while not self._ns_per_tick or self._starts_next_file(buf, at, end):
            self._ns_per_tick = 0
            if end - at < FILE_HEADER:
                self.needed = FILE_HEADER
                return at
            self._read_file_header(buf, at)
            at = self._parse_records(buf, at + FILE_HEADER, end, sink)
        return at

    def _parse_records(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> i64:
        big_endian = self._big_endian
        header = self._record_header
        while end - at >= header:
            length = u32(buf, at + 8, big_endian)
            seconds = u32(buf, at, big_endian)
            if length == 0 and self._starts_next_file(buf, at, end):
                break
            if length > MAX_PACKET_BYTES or (length == 0 and seconds == 0):
                raise CorruptCapture(f"a packet record claims {length} bytes")
            start = at + header
            if start + length > end:
                self.needed = header + length
                return at
            time_ns = seconds * NS_PER_SECOND + u32(buf, at + 4, big_endian) * self._ns_per_tick
            at = start + length
            sink.packet(buf, start, at, self._link_type, time_ns)
        self.needed = header
        return at

    def _starts_next_file(self, buf: bytes, at: i64, end: i64) -> bool:
        """`cat a.pcap b.pcap` leaves a file header where a record should be, and it reads as an empty one."""
        return end - at >= self._record_header and u32(buf, at + 8, True) == 0 and is_pcap(buf[at : at + 4])

    def _read_file_header(self, buf: bytes, at: i64) -> None:
        self._big_endian = _is_magic(u32(buf, at, True))
        magic = u32(buf, at, self._big_endian)
        if not _is_magic(magic):
            raise CorruptCapture("no pcap file header")
        self._ns_per_tick = 1 if magic == MAGIC_NANOSECONDS else 1000
        self._record_header = MODIFIED_RECORD_HEADER if magic == MAGIC_MODIFIED else RECORD_HEADER
        self._link_type = u32(buf, at + 20, self._big_endian) & 0xFFFF  # the upper half describes the FCS
