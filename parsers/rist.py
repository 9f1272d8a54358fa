"""The GRE tunnel in UDP of RIST's main profile (VSF TR-06-2)."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32

NOT_RIST: Final = -1
NO_PAYLOAD: Final = -2  # a keep-alive, or a packet that is encrypted or cut short

_CHECKSUM: Final = 0x8000
_KEY: Final = 0x2000
_SEQUENCE: Final = 0x1000
_MUST_BE_ZERO: Final = 0x4F87  # the rest holds RIST's own version and key length
_REDUCED: Final = 0x88B6  # two virtual ports stand for the IP and UDP headers
_KEEP_ALIVE: Final = 0x88B5
_VSF: Final = 0xCCE0  # since 2022: a further word says which of those two it is
_IPV4: Final = 0x0800
_UDP: Final = 17


def tunnelled_start(buf: bytes, start: i64, end: i64) -> i64:
    """Where the RTP or RTCP packet begins; or NOT_RIST, or NO_PAYLOAD."""
    if end - start < 8:
        return NOT_RIST
    flags = be16(buf, start)
    protocol = be16(buf, start + 2)
    is_known = protocol == _REDUCED or protocol == _KEEP_ALIVE or protocol == _VSF or protocol == _IPV4
    if flags & _MUST_BE_ZERO or not is_known:
        return NOT_RIST
    at = start + 4 + (4 if flags & _CHECKSUM else 0) + (4 if flags & _SEQUENCE else 0)
    if protocol == _IPV4:
        return NOT_RIST if flags & _KEY else _after_udp_header(buf, at, end)
    if flags & _KEY or protocol == _KEEP_ALIVE:
        return NO_PAYLOAD
    if protocol == _VSF:
        if at + 4 > end or be32(buf, at) != 0:
            return NO_PAYLOAD
        at += 4
    return at + 4 if at + 4 <= end else i64(NO_PAYLOAD)


def _after_udp_header(buf: bytes, at: i64, end: i64) -> i64:
    if at + 28 > end or buf[at] != 0x45 or buf[at + 9] != _UDP or be16(buf, at + 6) & 0x3FFF:
        return NOT_RIST
    return at + 28
