"""The RTP payload formats of H.264 (RFC 6184), HEVC (RFC 7798) and MPEG-2 video (RFC 2250)."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16

SINGLE: Final = 0
AGGREGATE: Final = 1
FRAGMENT: Final = 2
UNREAD: Final = 3  # H.264's interleaved mode, and HEVC's PACI until it is unwrapped

FRAGMENT_START: Final = 0x80
FRAGMENT_END: Final = 0x40

STAP_A: Final = 24
FU_A: Final = 28
FU_B: Final = 29
HEVC_AP: Final = 48
HEVC_FU: Final = 49
HEVC_PACI: Final = 50
DOLBY_VISION_RPU: Final = 62  # 63 is its enhancement layer
DONL_BYTES: Final = 2


class NalFraming:
    """What differs between the two formats."""

    def __init__(self, encoding: str, header_bytes: i64, reserved_flags: i64, base_layer_leads: bool) -> None:
        self.header_bytes = header_bytes  # of a NAL unit
        self.encoding = encoding  # how its name in SDP begins
        self.reserved_flags = reserved_flags  # in a fragment's header
        self.base_layer_leads = base_layer_leads  # an upper layer before any slice speaks against the format

    def structure(self, first_byte: i64) -> i64:
        raise NotImplementedError

    def fragmented_header(self, buf: bytes, start: i64) -> i64:
        """The NAL header of the unit that this fragment is part of."""
        raise NotImplementedError

    def header_holds(self, buf: bytes, start: i64) -> bool:
        """Whether the payload header has no forbidden value."""
        raise NotImplementedError

    def is_in_use(self, first_byte: i64) -> bool:
        """Whether encoders send units that begin so."""
        raise NotImplementedError

    def first_byte(self, header: i64) -> i64:
        return header >> 8 if self.header_bytes == 2 else header

    def fragment_flags(self, buf: bytes, start: i64) -> i64:
        return buf[start + self.header_bytes]

    def fragmented_start(self, buf: bytes, start: i64, end: i64) -> bytes:
        """The unit's own header, then `buf` up to `end`."""
        header = self.fragmented_header(buf, start)
        lead = _OCTETS[header >> 8] + _OCTETS[header & 0xFF] if self.header_bytes == 2 else _OCTETS[header]
        return lead + buf[start + self.header_bytes + 1 : end]


class H264Framing(NalFraming):
    def __init__(self) -> None:
        super().__init__("h264", 1, 0x20, False)

    def structure(self, first_byte: i64) -> i64:
        nal_type = first_byte & 0x1F
        if nal_type < STAP_A or nal_type > FU_B:
            return SINGLE
        return AGGREGATE if nal_type == STAP_A else FRAGMENT if nal_type == FU_A else UNREAD

    def fragmented_header(self, buf: bytes, start: i64) -> i64:
        return buf[start] & 0xE0 | self.fragment_flags(buf, start) & 0x1F

    def header_holds(self, buf: bytes, start: i64) -> bool:
        return buf[start] & 0x80 == 0

    def is_in_use(self, first_byte: i64) -> bool:
        return first_byte & 0x1F in (1, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 20, 30)


class HevcFraming(NalFraming):
    def __init__(self) -> None:
        super().__init__("h265", 2, 0, True)

    def structure(self, first_byte: i64) -> i64:
        nal_type = first_byte >> 1 & 0x3F
        if nal_type < HEVC_AP or nal_type > HEVC_PACI:
            return SINGLE
        return AGGREGATE if nal_type == HEVC_AP else FRAGMENT if nal_type == HEVC_FU else UNREAD

    def fragmented_header(self, buf: bytes, start: i64) -> i64:
        return be16(buf, start) & 0x81FF | (self.fragment_flags(buf, start) & 0x3F) << 9

    def header_holds(self, buf: bytes, start: i64) -> bool:
        return buf[start] & 0x80 == 0 and buf[start + 1] & 7 != 0

    def is_in_use(self, first_byte: i64) -> bool:
        nal_type = first_byte >> 1 & 0x3F
        is_standard = nal_type <= 9 or 16 <= nal_type <= 21 or 32 <= nal_type <= 40
        return first_byte & 1 == 0 and (is_standard or nal_type >= DOLBY_VISION_RPU)


def without_paci(payload: bytes) -> bytes:
    """RFC 7798 4.4.4: the packet that a PACI packet wraps. Anything else, or one cut short, is unchanged."""
    if len(payload) < 4 or payload[0] >> 1 & 0x3F != HEVC_PACI:
        return payload
    inside = 4 + (be16(payload, 2) >> 4 & 0x1F)
    if inside > len(payload):
        return payload
    return _OCTETS[payload[2] & 0xFE | payload[0] & 1] + payload[1:2] + payload[inside:]


def order_number_at(payload: bytes) -> i64:
    """Where an HEVC packet has its DONL field, if the stream has them; 0 in a later fragment."""
    if len(payload) < 3:
        return 0
    if payload[0] >> 1 & 0x3F != HEVC_FU:
        return 2
    return 3 if payload[2] & FRAGMENT_START else 0


def without_order_numbers(payload: bytes) -> bytes:
    """RFC 7798 4.4.1 to 4.4.3: the packet as it would be without its DONL and DOND fields."""
    at = order_number_at(payload)
    if at == 0:
        return payload
    parts = [payload[:at]]
    at += DONL_BYTES
    while payload[0] >> 1 & 0x3F == HEVC_AP and at + 2 <= len(payload):
        unit_end = at + 2 + be16(payload, at)
        parts.append(payload[at:unit_end])
        at = unit_end + 1
    return b"".join(parts) + payload[at:]


def mpeg_video_start(buf: bytes, start: i64, end: i64) -> i64:
    """RFC 2250 3.4: where the video begins, which is beyond `end` if the headers are cut short."""
    at = start + 4
    if at > end or buf[start] & 0x04 == 0:
        return at
    at += 4  # the MPEG-2 extension
    if at > end:
        return at
    has_more = buf[start + 4] & 0x40 != 0
    at += 4 * (buf[at - 1] & 1)  # composite display information
    if has_more:
        at += 4 * max(buf[at], 1) if at < end else 1
    return at


_OCTETS: Final = [bytes([value]) for value in range(256)]
