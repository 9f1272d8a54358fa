"""The rtpdump format of rtptools. It stores no IP or UDP header, so they are made from its first line."""

import ipaddress
import struct
from typing import Final

from mypy_extensions import i64

from parsers.reader import NS_PER_SECOND, CaptureReader, CorruptCapture, u16, u32
from parsers.sink import LINK_RAW_IP, PacketSink

MAGIC: Final = b"#!rtpplay1.0 "
MAX_FIRST_LINE: Final = 256
FILE_HEADER: Final = 16
RECORD_HEADER: Final = 8
MAX_PAYLOAD: Final = 65507
_IP_AND_UDP: Final = struct.Struct(">BxH4xBB2x4s4sHHH2x")


def is_rtpdump(head: bytes) -> bool:
    return head.startswith(MAGIC)


class RtpdumpReader(CaptureReader):
    def __init__(self) -> None:
        super().__init__()
        self._start_ns: i64 = -1  # until the file header is read
        self._src = bytes(4)
        self._dst = bytes(4)
        self._sport: i64 = 0
        self._dport: i64 = 0

    def parse(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> i64:
        if self._start_ns < 0:
            line_end: i64 = buf.find(b"\n", at, min(end, at + MAX_FIRST_LINE))
            if line_end < 0 and end - at >= MAX_FIRST_LINE:
                raise CorruptCapture("the first line does not end")
            if line_end < 0 or line_end + 1 + FILE_HEADER > end:
                self.needed = end - at + 1
                return at
            self._read_destination(buf[at + len(MAGIC) : line_end].decode("latin-1"))
            self._read_file_header(buf, line_end + 1)
            at = line_end + 1 + FILE_HEADER
        while end - at >= RECORD_HEADER:
            length = u16(buf, at, True)
            if length < RECORD_HEADER:
                raise CorruptCapture(f"a packet record claims {length} bytes")
            if at + length > end:
                self.needed = length
                return at
            self._packet(buf, at, at + length, sink)
            at += length
        self.needed = RECORD_HEADER
        return at

    def _read_destination(self, text: str) -> None:
        address, _, port = text.strip().partition("/")
        try:
            self._dport = int(port) & 0xFFFF
            self._dst = ipaddress.IPv4Address(address).packed
        except ValueError:
            pass  # a host name or an IPv6 address: the packets are still good

    def _read_file_header(self, buf: bytes, at: i64) -> None:
        self._start_ns = u32(buf, at, True) * NS_PER_SECOND + u32(buf, at + 4, True) * 1000
        self._src = buf[at + 8 : at + 12]
        self._sport = u16(buf, at + 12, True)

    def _packet(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> None:
        # The original length is 0 for RTCP, and exceeds the record where only headers were kept.
        size = max(u16(buf, at + 2, True), end - at - RECORD_HEADER)
        if size > MAX_PAYLOAD:
            sink.skip("malformed")
            return
        headers = _IP_AND_UDP.pack(
            0x45, size + 28, 64, 17, self._src, self._dst, self._sport, self._dport, size + 8
        )
        packet = headers + buf[at + RECORD_HEADER : end]
        sink.packet(packet, 0, len(packet), LINK_RAW_IP, self._start_ns + u32(buf, at + 4, True) * 1_000_000)
