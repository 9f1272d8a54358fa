"""Transport stream packets (H.222.0 2.4.3) and how datagrams hold them."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32
from parsers.pes import NO_TIMESTAMP, header_length, read_dts, stream_id

TS_BYTES: Final = 188
TS_PAYLOAD_BYTES: Final = 184
HEADER_BYTES: Final = 4
COUNTER_MODULUS: Final = 16
SYNC: Final = 0x47
NULL_PID: Final = 0x1FFF
STRIDES: Final = (188, 204, 192)
MAX_VENDOR_HEADER: Final = 128

# Bits of the 32-bit packet header.
TRANSPORT_ERROR: Final = 0x800000
UNIT_START: Final = 0x400000
PRIORITY: Final = 0x200000
SCRAMBLED: Final = 0xC0
HAS_ADAPTATION: Final = 0x20
HAS_PAYLOAD: Final = 0x10

# Bits of the adaptation field's flags.
DISCONTINUITY: Final = 0x80
RANDOM_ACCESS: Final = 0x40
HAS_PCR: Final = 0x10

PCR_HZ: Final = 27_000_000
PCR_MODULUS: Final = 300 << 33


def pid_of(header: i64) -> i64:
    return header >> 8 & 0x1FFF


def adaptation_flags(buf: bytes, packet: i64, header: i64) -> i64:
    return buf[packet + 5] if header & HAS_ADAPTATION and buf[packet + 4] > 0 else 0


def packets_missing(buf: bytes, packet: i64, header: i64, counter: i64) -> i64:
    """Since the PID's packet with this counter, modulo 16 (H.222.0 2.4.3.3)."""
    missing = (header - counter - (1 if header & HAS_PAYLOAD else 0)) & 0xF
    if missing != 0 and adaptation_flags(buf, packet, header) & DISCONTINUITY:
        return 0
    return missing


def payload_start(buf: bytes, packet: i64, header: i64) -> i64:
    """Beyond the packet's end if its adaptation field is malformed."""
    return packet + 5 + buf[packet + 4] if header & HAS_ADAPTATION else packet + HEADER_BYTES


def unit_stamp(buf: bytes, packet: i64, header: i64) -> i64:
    """The decoding time of the PES packet that starts in this one, if it can be read."""
    start = payload_start(buf, packet, header)
    end = packet + TS_BYTES
    if header & SCRAMBLED or stream_id(buf, start, end) < 0 or start + header_length(buf, start, end) > end:
        return NO_TIMESTAMP
    return read_dts(buf, start)


def has_pcr(buf: bytes, packet: i64, header: i64) -> bool:
    return adaptation_flags(buf, packet, header) & HAS_PCR != 0 and buf[packet + 4] >= 7


def read_pcr(buf: bytes, packet: i64) -> i64:
    low = be16(buf, packet + 10)
    return (be32(buf, packet + 6) << 1 | low >> 15) * 300 + (low & 0x1FF)


def pcr_step(pcr: i64, previous: i64) -> i64:
    half: i64 = PCR_MODULUS >> 1
    return (pcr - previous + half) % PCR_MODULUS - half


def is_stuffed(buf: bytes, packet: i64) -> bool:
    """Whether its adaptation field pads the packet, as it does where a PES packet ends."""
    length: i64 = buf[packet + 4]
    if length == 0 or buf[packet + 5] == 0:
        return True
    return length > (7 if buf[packet + 5] & HAS_PCR else 1) and buf[packet + 4 + length] == 0xFF


def syncs_hold(buf: bytes, first: i64, end: i64, stride: i64) -> bool:
    at = first
    while at < end:
        if buf[at] != SYNC:
            return False
        at += stride
    return first < end


def find_sync(buf: bytes, start: i64, end: i64, needed: i64) -> i64:
    """The offset from which `needed` or more 188-byte packets run to the end, or -1."""
    limit = end - (needed - 1) * TS_BYTES
    if limit > start + TS_BYTES:
        limit = start + TS_BYTES
    at = start
    while at < limit:
        if buf[at] == SYNC and syncs_hold(buf, at, end, TS_BYTES):
            return at - start
        at += 1
    return -1


def count_syncs(buf: bytes, first: i64, end: i64) -> i64:
    count: i64 = 0
    at = first
    while at < end:
        if buf[at] == SYNC:
            count += 1
        at += TS_BYTES
    return count


def find_packets(buf: bytes, start: i64, end: i64, needed: i64) -> i64:
    """Where the first `needed` packet headers in a row begin, or -1. The last packet may be cut."""
    limit = end - (needed - 1) * TS_BYTES
    at: i64 = buf.find(b"G", start, max(limit, start))
    while at >= 0:
        # adaptation_field_control 00 is reserved, which rules out a run of the letter G.
        is_header = at + 3 >= end or buf[at + 3] & (HAS_ADAPTATION | HAS_PAYLOAD) != 0
        if is_header and syncs_hold(buf, at, at + (needed - 1) * TS_BYTES + 1, TS_BYTES):
            return at
        at = buf.find(b"G", at + 1, limit)
    return -1


def padding_start(buf: bytes, start: i64, end: i64) -> i64:
    """Where whole packets give way to nothing but zeros or 0xFF; `end` if they do not."""
    at = start
    while at + TS_BYTES <= end and buf[at] == SYNC:
        at += TS_BYTES
    if at == start or at == end or (buf[at] != 0 and buf[at] != 0xFF):
        return end
    return at if buf.count(buf[at : at + 1], at, end) == end - at else end


class Framing:
    """Where the packets lie in a flow's datagrams."""

    def __init__(self) -> None:
        self.offset: i64 = 0
        self.stride: i64 = TS_BYTES

    def is_plain(self) -> bool:
        return self.offset == 0 and self.stride == TS_BYTES

    def header_bytes(self) -> i64:
        """Before the first packet. The four bytes in front of a 192-byte packet are its own."""
        return self.offset - 4 if self.stride == 192 else self.offset

    def fits(self, buf: bytes, start: i64, end: i64) -> bool:
        return start + self.offset < end and buf[start + self.offset] == SYNC

    def packets_in(self, size: i64) -> i64:
        return (size - self.offset + self.stride - TS_BYTES) // self.stride

    def detect(self, buf: bytes, start: i64, end: i64, size: i64) -> bool:
        """Adopt the framing of this payload, if it is whole packets after at most a short header."""
        for candidate in STRIDES:
            stride: i64 = candidate
            # A 192-byte packet has its four extra bytes in front.
            offset = size % stride + (4 if stride == 192 else 0)
            fits = size >= stride and offset <= MAX_VENDOR_HEADER
            if fits and syncs_hold(buf, start + offset, end, stride):
                self.offset = offset
                self.stride = stride
                return True
        return False
