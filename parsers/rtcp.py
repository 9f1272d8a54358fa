"""The RTCP packets that show a stream to be repaired by retransmission."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32

NO_FEEDBACK: Final = 0
NACK: Final = 1  # RFC 4585 6.2.1: the receiver asks for packets again
RIST_FEEDBACK: Final = 2  # VSF TR-06-1: an echo, or a request for a range

_GENERIC_NACK: Final = 0x81CD
_APPLICATION: Final = 204
_RIST_NAME: Final = 0x5249_5354


def find_feedback(buf: bytes, start: i64, end: i64) -> i64:
    """In a compound packet. SRTCP shows only its first part, which a browser's NACK is."""
    found: i64 = NO_FEEDBACK
    at = start
    while at + 12 <= end and buf[at] & 0xC0 == 0x80:
        if buf[at + 1] == _APPLICATION and be32(buf, at + 8) == _RIST_NAME:
            return RIST_FEEDBACK
        if be16(buf, at) == _GENERIC_NACK:
            found = NACK
        at += 4 + 4 * be16(buf, at + 2)
    return found
