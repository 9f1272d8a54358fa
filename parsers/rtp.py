"""The RTP header (RFC 3550 5.1), and what else shares its ports."""

from typing import Final

from librt.strings import read_u16_be, read_u32_be
from mypy_extensions import i64, mypyc_attr

from parsers.datagram import Datagram
from parsers.mpegts import SYNC, TS_BYTES
from parsers.octets import be16, be32, distance, find_be32, signed_step

RTP_HEADER_BYTES: Final = 12
SEQUENCE_MODULUS: Final = 1 << 16
TIMESTAMP_MODULUS: Final = 1 << 32
VIDEO_CLOCK_HZ: Final = 90_000
MAX_MERGED_STEP: Final = 64
MAX_MERGED_TICKS: Final = VIDEO_CLOCK_HZ // 2
MAX_SMALL_SSRC: Final = 0xFFFF
SENDER_REPORT: Final = 200
EXTENDED_REPORT: Final = 207


def is_rtp(buf: bytes, start: i64, end: i64) -> bool:
    if end - start < RTP_HEADER_BYTES:
        return False
    word = i64(read_u16_be(buf, start))
    return word >> 14 == 2 and word & 0xE0 != 0xC0


def is_rtcp(buf: bytes, start: i64, end: i64) -> bool:
    """RFC 5761 4."""
    return end - start >= 8 and buf[start] & 0xC0 == 0x80 and 192 <= buf[start + 1] <= 223


def is_marked_rtp(buf: bytes, start: i64, end: i64, size: i64, sender_type: i64 = -1) -> bool:
    """Whether what `is_rtcp` takes for RTCP is RTP of a payload type from 64 to 95, with the marker set.

    `sender_type` is the payload type already seen under this SSRC. Without it, RTCP's length field decides.
    """
    if end - start < RTP_HEADER_BYTES or not is_rtcp(buf, start, end):
        return False
    following = start + 4 + 4 * be16(buf, start + 2)
    if buf[start + 1] & 0x7F == sender_type or following > start + size:
        return True
    # SRTCP hides what follows the first of its packets.
    if SENDER_REPORT <= buf[start + 1] <= EXTENDED_REPORT:
        return False
    return following < end and not is_rtcp(buf, following, end)


def spoilt_packet(packet: bytes) -> bytes:
    """Only the header of an RTP packet whose payload cannot be used, made to read as malformed."""
    return b"\x8f" + packet[1:RTP_HEADER_BYTES]  # it lists 15 contributing sources, and has none


@mypyc_attr(acyclic=True)
class RtpPacket(Datagram):
    """The header's fields; the datagram is the payload."""

    def __init__(self) -> None:
        super().__init__()
        self.marker = False
        self.payload_type: i64 = 0
        self.sequence: i64 = 0
        self.timestamp: i64 = 0
        self.pts: i64 = 0  # the timestamp unwrapped, once the packet is in order
        self.ssrc: i64 = 0
        self.is_malformed = False  # its header overruns it, so only the fixed fields hold

    def read(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        """Fill in from a datagram of `size` bytes for which `is_rtp` holds."""
        word = i64(read_u32_be(buf, start))
        first = word >> 24
        self.marker = word & 0x800000 != 0
        self.payload_type = word >> 16 & 0x7F
        self.sequence = word & 0xFFFF
        self.timestamp = i64(read_u32_be(buf, start + 4))
        self.ssrc = i64(read_u32_be(buf, start + 8))
        payload = start + RTP_HEADER_BYTES + 4 * (first & 0x0F)
        sent_end = start + size
        if first & 0x10:
            payload += 4 + (4 * be16(buf, payload + 2) if payload + 4 <= end else i64(0))
        # Under SRTP the last byte belongs to the tag, so an impossible count is ignored.
        padding: i64 = buf[end - 1] if first & 0x20 and end == sent_end else 0
        if 0 < padding <= end - payload:
            end -= padding
            sent_end = end
        self.is_malformed = payload > sent_end
        self.point_at(buf, min(payload, end), end, max(sent_end - payload, 0), arrival)

    def copy(self) -> "RtpPacket":
        other = self.header()
        self.copy_into(other)
        return other

    def header(self) -> "RtpPacket":
        """A copy without the payload."""
        other = RtpPacket()
        other.marker = self.marker
        other.payload_type = self.payload_type
        other.sequence = self.sequence
        other.timestamp = self.timestamp
        other.ssrc = self.ssrc
        other.is_malformed = self.is_malformed
        return other


def merged_length(buf: bytes, start: i64, end: i64) -> i64:
    """The first packet's length if offload joined RTP packets into this datagram, else 0."""
    if _is_whole_transport_stream(buf, start + RTP_HEADER_BYTES, end):
        return 0
    ssrc = be32(buf, start + 8)
    found = find_be32(buf, ssrc, start + RTP_HEADER_BYTES + 8, end)
    while found >= 0:
        if buf[found - 8] & 0xC0 == 0x80 and _is_neighbour(buf, start, found - 8):
            return found - 8 - start
        found = find_be32(buf, ssrc, found + 1, end)
    return 0


def _is_neighbour(buf: bytes, header: i64, other: i64) -> bool:
    """A packet may have been lost or overtaken between two that were joined.

    A small SSRC turns up in video by itself, 1 in every start code, so then only the next packet will do.
    """
    if (buf[header + 1] ^ buf[other + 1]) & 0x7F != 0 or (buf[header] ^ buf[other]) & 0x0F != 0:
        return False
    ticks = signed_step(be32(buf, other + 4) - be32(buf, header + 4), TIMESTAMP_MODULUS)
    step = signed_step(be16(buf, other + 2) - be16(buf, header + 2), SEQUENCE_MODULUS)
    reach = MAX_MERGED_STEP if be32(buf, header + 8) > MAX_SMALL_SSRC else i64(0)
    return distance(ticks, 0) <= MAX_MERGED_TICKS and (step == 1 or 0 < distance(step, 0) <= reach)


def _is_whole_transport_stream(buf: bytes, start: i64, end: i64) -> bool:
    if (end - start) % TS_BYTES != 0:
        return False
    while start < end and buf[start] == SYNC:
        start += TS_BYTES
    return start == end
