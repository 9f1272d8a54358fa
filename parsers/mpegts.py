"""Transport stream packets (H.222.0 2.4.3) and how datagrams hold them."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32

TS_BYTES: Final = 188
TS_PAYLOAD_BYTES: Final = 184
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


class Framing:
    """Where the packets lie in a flow's datagrams."""

    def __init__(self) -> None:
        self.offset: i64 = 0
        self.stride: i64 = TS_BYTES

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
