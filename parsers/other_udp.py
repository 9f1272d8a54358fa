"""Names the UDP payloads that we recognise and do not read."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32
from parsers.rtp import is_rtcp

STUN_COOKIE: Final = 0x2112A442
QUIC_V1: Final = 1
QUIC_V2: Final = 0x6B3343CF
HTTPS_PORT: Final = 443
DNS_PORT: Final = 53
SRT_HEADER_BYTES: Final = 16


def is_srt_data(buf: bytes, start: i64, end: i64, size: i64) -> bool:
    """A live-mode data packet: control bit clear, a whole message, and transport packets after it."""
    if end - start < SRT_HEADER_BYTES or size <= SRT_HEADER_BYTES or (size - SRT_HEADER_BYTES) % 188:
        return False
    return buf[start] < 0x80 and buf[start + 4] & 0xC0 == 0xC0


def name_udp(buf: bytes, start: i64, end: i64, size: i64, sport: i64, dport: i64) -> str:
    if is_rtcp(buf, start, end):
        return "rtcp"
    if is_srt_data(buf, start, end, size):
        return "srt"
    if sport == DNS_PORT or dport == DNS_PORT:
        return "dns"
    if end - start >= 8:
        first: i64 = buf[start]
        if first < 2 and be32(buf, start + 4) == STUN_COOKIE:
            return "stun"
        if 20 <= first <= 25 and be16(buf, start + 1) & 0xFFF0 == 0xFEF0:
            return "dtls"
        if first & 0x40 and (sport == HTTPS_PORT or dport == HTTPS_PORT):
            return "quic"
        version = be32(buf, start + 1)
        if first >= 0xC0 and (version == QUIC_V1 or version == QUIC_V2):
            return "quic"
    return "other_udp"
