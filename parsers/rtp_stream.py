"""RTP over TCP, each packet after its length (RFC 4571), as GB28181 and ICE-TCP send it."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32, distance, signed_step
from parsers.other_udp import STUN_COOKIE
from parsers.rtp import RTP_HEADER_BYTES, SEQUENCE_MODULUS
from parsers.tcp_framing import SPOILT, TcpFraming

LENGTH_BYTES: Final = 2
LEAD_BYTES: Final = LENGTH_BYTES + RTP_HEADER_BYTES
USUAL_PACKET_BYTES: Final = 1500
MAX_SEQUENCE_STEP: Final = 16  # between two frames that confirm each other
LAST_STATIC_TYPE: Final = 34
FIRST_DYNAMIC_TYPE: Final = 96


def _is_rtp_frame(buf: bytes, at: i64) -> bool:
    """A length and a plain header. `LEAD_BYTES` must be there."""
    payload_type: i64 = buf[at + 3] & 0x7F
    is_assigned = payload_type <= LAST_STATIC_TYPE or payload_type >= FIRST_DYNAMIC_TYPE
    return buf[at + 2] & 0xCF == 0x80 and is_assigned and be16(buf, at) >= RTP_HEADER_BYTES


def _is_stun_frame(buf: bytes, at: i64) -> bool:
    return be32(buf, at + 6) == STUN_COOKIE and be16(buf, at) == be16(buf, at + 4) + 20


def _follows(buf: bytes, at: i64, later: i64) -> bool:
    """Whether the frame at `later` is of the same sender, and numbered a little higher."""
    step = signed_step(be16(buf, later + 4) - be16(buf, at + 4), SEQUENCE_MODULUS)
    is_same_sender = be32(buf, at + 10) == be32(buf, later + 10)
    return (
        is_same_sender and step > 0 and distance(step, 0) <= MAX_SEQUENCE_STEP and _is_rtp_frame(buf, later)
    )


def might_be_rtp_stream(buf: bytes, start: i64, end: i64) -> bool:
    """Whether a TCP segment starts with a frame. It looks at a few bytes only."""
    if end - start < LEAD_BYTES:
        # Some senders write the length on its own.
        return end - start == LENGTH_BYTES and LEAD_BYTES < be16(buf, start) <= USUAL_PACKET_BYTES
    if not _is_rtp_frame(buf, start):
        return _is_stun_frame(buf, start)
    length = be16(buf, start)
    following = start + LENGTH_BYTES + length
    if following + LEAD_BYTES <= end:
        return _is_rtp_frame(buf, following)
    # The last test is for a frame longer than a segment that begins with a start code.
    return following == end or length <= USUAL_PACKET_BYTES or buf.startswith(b"\0\0\1", start + LEAD_BYTES)


def holds_rtp_frames(buf: bytes, start: i64, end: i64) -> bool:
    """Whether two frames follow each other anywhere in a segment. Slower."""
    for first_byte in (b"\x80", b"\x90"):
        at: i64 = buf.find(first_byte, start + LENGTH_BYTES, end) - LENGTH_BYTES
        while at >= start:
            following = at + LENGTH_BYTES + be16(buf, at)
            if following + LEAD_BYTES <= end and _is_rtp_frame(buf, at) and _follows(buf, at, following):
                return True
            at = buf.find(first_byte, at + LENGTH_BYTES + 1, end) - LENGTH_BYTES
    return False


def find_later_frame(buf: bytes, packet: i64, end: i64) -> i64:
    """Where a later RTP packet of the same sender begins inside the one at `packet`, or -1.

    A sender whose write was cut short leaves the next packet there.
    """
    if packet + RTP_HEADER_BYTES > end:
        return -1
    ssrc = buf[packet + 8 : packet + RTP_HEADER_BYTES]
    found: i64 = buf.find(ssrc, packet + LEAD_BYTES + 8, end)
    while found >= 0:
        if _follows(buf, packet - LENGTH_BYTES, found - 8 - LENGTH_BYTES):
            return found - 8
        found = buf.find(ssrc, found + 1, end)
    return -1


def _may_share_the_port(first_byte: i64) -> bool:
    """RFC 7983 7: STUN, DTLS, or RTP and RTCP."""
    return first_byte <= 1 or 20 <= first_byte <= 63 or 128 <= first_byte <= 191


class RtpStreamReader(TcpFraming):
    """Every frame is given as channel 0."""

    def __init__(self) -> None:
        super().__init__()
        self._is_at_start = True

    def gap(self) -> None:
        super().gap()
        self._is_at_start = False

    def parse(self, buf: bytes, end: i64, items: list[tuple[int, bytes]]) -> i64:
        at: i64 = 0
        while at + (LENGTH_BYTES + 1 if self.locked else LEAD_BYTES) <= end:
            length = be16(buf, at)
            following = at + LENGTH_BYTES + length
            if self.locked and length > 0 and not _may_share_the_port(buf[at + LENGTH_BYTES]):
                self.lose_lock()
            elif not self.locked and not self._may_begin(buf, at, end):
                self._is_at_start = False
                at += 1
            elif following + (0 if self.locked else LEAD_BYTES) > end:
                self.needed = following - at
                break
            else:
                self.locked = True
                at = self._take(buf, at + LENGTH_BYTES, following, end, items)
        return at

    def _may_begin(self, buf: bytes, at: i64, end: i64) -> bool:
        """Video holds such bytes by chance, so the next frame must confirm them."""
        if _is_stun_frame(buf, at):
            return True
        if not _is_rtp_frame(buf, at):
            return False
        following = at + LENGTH_BYTES + be16(buf, at)
        if following + LEAD_BYTES > end:
            return True
        return _follows(buf, at, following) or (self._is_at_start and buf[following + 2] >> 6 == 2)

    def _take(self, buf: bytes, start: i64, stop: i64, end: i64, items: list[tuple[int, bytes]]) -> i64:
        """Returns where the next frame begins."""
        if stop + LENGTH_BYTES < end and (stop + LEAD_BYTES > end or not _follows(buf, start - 2, stop)):
            later = find_later_frame(buf, start, min(stop + LEAD_BYTES, end))
            if 0 <= later < stop + LENGTH_BYTES:
                self.lost_locks += 1
                items.append((SPOILT, buf[start : later - LENGTH_BYTES]))
                return later - LENGTH_BYTES
        if stop > start:
            items.append((0, buf[start:stop]))
        return stop
