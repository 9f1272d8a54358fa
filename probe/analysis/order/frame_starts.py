"""Tells from its first bytes whether an RTP payload is surely the first of its frame."""

from typing import Final

from mypy_extensions import i64

from parsers.rtp import RtpPacket

_FRAGMENT_START: Final = 0x80
_FIRST_SLICE: Final = 0x80  # the first bit of a slice header, in H.264 and HEVC alike
_H264_OPENERS: Final = (7, 9)  # a sequence parameter set, or a delimiter
_AV1_OPENERS: Final = (1, 3, 6)  # a sequence header, a frame header or a frame
_HEVC_OPENERS: Final = (32, 35)  # a video parameter set, or a delimiter


def starts_frame(content: str, packet: RtpPacket) -> bool:
    head = packet.buf[packet.start : min(packet.start + 8, packet.end)].ljust(8, b"\0")
    if packet.end == packet.start:
        return False
    if content == "h264":
        return _starts_h264(head)
    if content == "hevc":
        return _starts_hevc(head)
    if content == "vp8":
        return head[0] & 0x17 == 0x10  # RFC 7741 4.2: the start of partition 0
    if content == "vp9":
        return head[0] & 0x28 == 0x08  # RFC 9628 4.2: the B bit, with no layers that could come before it
    return content == "av1" and _starts_av1(head)


def _starts_av1(head: bytes) -> bool:
    """It continues no earlier unit, and no lower spatial layer could have come before it."""
    if head[0] & 0x80:
        return False
    at: i64 = 1 if head[0] & 0x30 == 0x10 else 2 if head[1] < 0x80 else 3  # past the first unit's length
    is_base_layer = head[at] & 4 == 0 or head[at + 1] & 0x18 == 0
    return is_base_layer and head[at] >> 3 & 15 in _AV1_OPENERS


def _starts_h264(head: bytes) -> bool:
    """An IDR slice is not enough, since its parameter sets may have come before it (RFC 6184 5.2)."""
    kind: i64 = head[0] & 0x1F
    at: i64 = 1
    if kind == 24:
        kind, at = head[3] & 0x1F, 4
    elif kind == 28 and head[1] & _FRAGMENT_START:
        kind, at = head[1] & 0x1F, 2
    return kind in _H264_OPENERS or (kind == 1 and head[at] & _FIRST_SLICE != 0)


def _starts_hevc(head: bytes) -> bool:
    """RFC 7798 4.4."""
    kind: i64 = head[0] >> 1 & 0x3F
    at: i64 = 2
    if kind == 48:
        kind, at = head[4] >> 1 & 0x3F, 6
    elif kind == 49 and head[2] & _FRAGMENT_START:
        kind, at = head[2] & 0x3F, 3
    return kind in _HEVC_OPENERS or (kind <= 9 and head[at] & _FIRST_SLICE != 0)
