"""The PES packet header (H.222.0 2.4.3.6), and the codec that its payload shows."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32

PES_FIXED_BYTES: Final = 9
PTS_MODULUS: Final = 1 << 33
NO_TIMESTAMP: Final = -1
START_CODE: Final = b"\x00\x00\x01"
# Units that only one codec has: extensions and sequence headers, delimiters and parameter sets.
_SURE_SIGNS: Final = [
    (b"\xb5", "mpeg2"),
    (b"\xb3", "mpeg2"),
    (b"\x46\x01", "hevc"),
    (b"\x40\x01\x0c", "hevc"),
    *[(bytes([0x09, kinds << 5 | 0x10, 0]), "h264") for kinds in range(8)],
    *[(bytes([header, profile]), "h264") for header in (0x27, 0x67) for profile in (66, 77, 100)],
]


def stream_id(buf: bytes, start: i64, end: i64) -> i64:
    """-1 when no PES packet starts here."""
    if end - start < 4:
        return -1
    word = be32(buf, start)
    return word & 0xFF if word >> 8 == 1 else i64(-1)


def is_video_id(identifier: i64) -> bool:
    return 0xE0 <= identifier <= 0xEF


def header_length(buf: bytes, start: i64, end: i64) -> i64:
    """More than `end - start` when the header goes on in the next transport packet."""
    return PES_FIXED_BYTES + (buf[start + 8] if end - start >= PES_FIXED_BYTES else 0)


def payload_length(buf: bytes, start: i64) -> i64:
    """Negative when unbounded, as video may be."""
    return be16(buf, start + 4) - 3 - buf[start + 8]


def is_scrambled(buf: bytes, start: i64) -> bool:
    return buf[start + 6] & 0x30 != 0


def read_pts(buf: bytes, start: i64) -> i64:
    if buf[start + 7] & 0x80 and buf[start + 8] >= 5:
        return _timestamp(buf, start + 9)
    return NO_TIMESTAMP


def read_dts(buf: bytes, start: i64) -> i64:
    if buf[start + 7] & 0xC0 == 0xC0 and buf[start + 8] >= 10:
        return _timestamp(buf, start + 14)
    return read_pts(buf, start)


def _timestamp(buf: bytes, at: i64) -> i64:
    high: i64 = buf[at] >> 1 & 7
    return high << 30 | be16(buf, at + 1) >> 1 << 15 | be16(buf, at + 3) >> 1


def sniff_codec(buf: bytes, start: i64, end: i64, starts_pes: bool) -> str:
    """The codec that a stretch of video shows; "" when it does not tell."""
    at: i64 = buf.find(START_CODE, start, end)
    if at < 0 or at + 5 > end:
        return ""
    codec = _codec_by_first_unit(buf[at + 3], buf[at + 4]) if starts_pes and at <= start + 4 else ""
    for marker, name in _SURE_SIGNS:
        if not codec and buf.find(START_CODE + marker, start, end) >= 0:
            codec = name
    return codec


def _codec_by_first_unit(first: i64, second: i64) -> str:
    # An HEVC header's second byte is a small temporal id; delimiters, VPS, SEI and slices begin pictures.
    if 1 <= second <= 7 and first in (0x46, 0x40, 0x4E, 0x02, 0x26, 0x28, 0x2A):
        return "hevc"
    if first == 0xB3 or first == 0xB8:
        return "mpeg2"
    if first == 0:
        return "mpeg2" if second != 1 else ""
    return "h264" if first < 0x80 and first & 0x1F in (1, 5, 6, 7, 9) else ""
