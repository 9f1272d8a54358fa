"""The RTP payload formats of H.264 (RFC 6184) and HEVC (RFC 7798): single units, aggregates, fragments."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16

SINGLE: Final = 0
AGGREGATE: Final = 1
FRAGMENT: Final = 2
UNREAD: Final = 3  # interleaved mode, and PACI

FRAGMENT_START: Final = 0x80
FRAGMENT_END: Final = 0x40

STAP_A: Final = 24
FU_A: Final = 28
FU_B: Final = 29
HEVC_AP: Final = 48
HEVC_FU: Final = 49


class PayloadFormat:
    def __init__(self, is_hevc: bool) -> None:
        self.is_hevc = is_hevc
        self.header_bytes: i64 = 2 if is_hevc else 1  # of a NAL unit

    def structure(self, first_byte: i64) -> i64:
        if self.is_hevc:
            nal_type = first_byte >> 1 & 0x3F
            if nal_type < HEVC_AP:
                return SINGLE
            return AGGREGATE if nal_type == HEVC_AP else FRAGMENT if nal_type == HEVC_FU else UNREAD
        nal_type = first_byte & 0x1F
        if nal_type < STAP_A or nal_type > FU_B:
            return SINGLE
        return AGGREGATE if nal_type == STAP_A else FRAGMENT if nal_type == FU_A else UNREAD

    def fragment_flags(self, buf: bytes, start: i64) -> i64:
        return buf[start + self.header_bytes]

    def fragmented_header(self, buf: bytes, start: i64) -> i64:
        """The NAL header of the unit that this fragment is part of."""
        flags = self.fragment_flags(buf, start)
        if self.is_hevc:
            return be16(buf, start) & 0x81FF | (flags & 0x3F) << 9
        return buf[start] & 0xE0 | flags & 0x1F

    def fragmented_start(self, buf: bytes, start: i64, end: i64) -> bytes:
        """The unit's own header, then `buf` up to `end`."""
        header = self.fragmented_header(buf, start)
        lead = _OCTETS[header >> 8] + _OCTETS[header & 0xFF] if self.is_hevc else _OCTETS[header]
        return lead + buf[start + self.header_bytes + 1 : end]


_OCTETS: Final = [bytes([value]) for value in range(256)]
