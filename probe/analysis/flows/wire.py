"""RTP packets as they were sent, for the repair schemes that need more than the payload."""

import struct
from typing import Final

from mypy_extensions import i64, mypyc_attr

from parsers.fec import Parity, read_ulpfec
from parsers.octets import be16
from parsers.red import NOT_RED, primary_header, primary_start
from parsers.rtp import RTP_HEADER_BYTES, SEQUENCE_MODULUS, RtpPacket

ANY_TYPE: Final = -1
ONE_BYTE_EXTENSIONS: Final = 0xBEDE
TIMING_BYTES: Final = 13
LATE_TIMING_BYTES: Final = 6  # when it left the pacer, and two times that the network may set
ULPFEC_REACH: Final = 1024  # packets by which FEC may follow what it covers
LOWEST_INNER_TYPE: Final = 33  # a transport stream; those below are audio or long out of use


@mypyc_attr(acyclic=True)
class WirePacket(RtpPacket):
    """It remembers where its header is, so a copy is of the whole packet, however it was unwrapped since."""

    def __init__(self) -> None:
        super().__init__()
        self.wire_start: i64 = 0
        self.wire_end: i64 = 0
        self.wire_size: i64 = 0

    def read_wire(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        self.read(buf, start, end, size, arrival)
        self.wire_start = start
        self.wire_end = end
        self.wire_size = size

    def copy(self) -> "WirePacket":
        other = WirePacket()
        other.read_wire(self.wire(), 0, self.wire_end - self.wire_start, self.wire_size, self.arrival)
        return other

    def wire(self) -> bytes:
        return self.buf[self.wire_start : self.wire_end]

    def is_whole(self) -> bool:
        return self.wire_end - self.wire_start == self.wire_size

    def is_padded(self) -> bool:
        return self.buf[self.wire_start] & 0x20 != 0

    def has_extension(self) -> bool:
        return self.buf[self.wire_start] & 0x10 != 0

    def has_plain_header(self) -> bool:
        return self.buf[self.wire_start] == 0x80

    def without_red(self, red_start: i64) -> bytes:
        """The packet that FEC was computed over, after `unwrap_red` took off what began at `red_start`."""
        second = bytes([0x80 * self.marker | self.payload_type])
        header = (
            self.buf[self.wire_start : self.wire_start + 1]
            + second
            + self.buf[self.wire_start + 2 : red_start]
        )
        return header + self.buf[self.start : self.wire_end]


def as_protected(wire: bytes) -> bytes:
    """A browser computes FEC before it fills in the end of its 13-byte timing extension (RFC 8285 4.2).

    Only some packets have that extension, so the difference would land in another packet's payload.
    """
    if (
        wire[0] & 0x1F != 0x10
        or len(wire) < RTP_HEADER_BYTES + 4
        or be16(wire, RTP_HEADER_BYTES) != ONE_BYTE_EXTENSIONS
    ):
        return wire
    at: i64 = RTP_HEADER_BYTES + 4
    end: i64 = min(at + 4 * be16(wire, RTP_HEADER_BYTES + 2), len(wire))
    while at < end:
        length: i64 = 0 if wire[at] == 0 else (wire[at] & 0x0F) + 1
        at += 1 + length
        if length == TIMING_BYTES and at <= end:
            return wire[: at - LATE_TIMING_BYTES] + bytes(LATE_TIMING_BYTES) + wire[at:]
    return wire


def plain_wire(packet: RtpPacket) -> bytes:
    """As it was sent, if its header had no extension."""
    second = 0x80 * packet.marker | packet.payload_type
    header = struct.pack(">BBHII", 0x80, second, packet.sequence & 0xFFFF, packet.timestamp, packet.ssrc)
    return header + packet.buf[packet.start : packet.end]


def drop_front(packet: RtpPacket, length: i64) -> None:
    packet.start += length
    packet.size -= length


def unwrap_red(packet: RtpPacket, media_type: i64) -> bool:
    """Leaves the primary block, if the payload is RED around this type or around FEC."""
    header = primary_header(packet.buf, packet.start, packet.end)
    if header == NOT_RED:
        return False
    start = primary_start(packet.buf, packet.start, header)
    inner: i64 = packet.buf[header]
    if start > packet.end or inner < LOWEST_INNER_TYPE or inner == packet.payload_type:
        return False
    if media_type != ANY_TYPE and inner != media_type and _ulpfec_at(packet, start) is None:
        return False
    drop_front(packet, start - packet.start)
    packet.payload_type = inner
    return True


def own_ulpfec(packet: RtpPacket) -> Parity | None:
    """Its parity, if it is ULPFEC that shares the sequence numbers of the packets it covers."""
    return _ulpfec_at(packet, packet.start)


def _ulpfec_at(packet: RtpPacket, start: i64) -> Parity | None:
    parity = read_ulpfec(packet.buf, start, packet.end)
    if parity is None:
        return None
    age = (packet.sequence - parity.base) % SEQUENCE_MODULUS
    return parity if parity.offsets[-1] < age <= ULPFEC_REACH else None
