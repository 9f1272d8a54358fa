"""MPEG-2 video (H.262 6.2): sequence, picture and slice headers. MPEG-1 is a subset."""

import math
from typing import Final

from mypy_extensions import i64

from parsers.syntax import (
    BIPREDICTED,
    NEUTRAL,
    PREFIX,
    SLICE,
    STRAY,
    UNKNOWN,
    WHOLE_FRAME,
    VideoSyntax,
)

PICTURE_START: Final = 0x00
LAST_SLICE_START: Final = 0xAF
SEQUENCE_HEADER: Final = 0xB3
EXTENSION_START: Final = 0xB5
GROUP_START: Final = 0xB8
SEQUENCE_EXTENSION: Final = 1
PICTURE_CODING_EXTENSION: Final = 8
FRAME_STRUCTURE: Final = 3
HEADER_BYTES: Final = 8
TEMPORAL_REFERENCES: Final = 1024


def _h264_qp(scale: int) -> float:
    """The H.264 QP with the same quantiser step: 1 at QP 4, doubling every 6."""
    return 4.0 + 6.0 * math.log2(max(scale, 1))


# Table 7-6, by quantiser_scale_code.
_NON_LINEAR_SCALES: Final = [*range(9), *range(10, 25, 2), *range(28, 57, 4), *range(64, 113, 8)]
LINEAR_QP: Final = [_h264_qp(2 * code) for code in range(32)]
NON_LINEAR_QP: Final = [_h264_qp(scale) for scale in _NON_LINEAR_SCALES]


class Mpeg2Syntax(VideoSyntax):
    def __init__(self) -> None:
        super().__init__()
        self.bits.escaped = False
        self.order_modulus = TEMPORAL_REFERENCES
        self.order_restarts_at_idr = False  # it restarts at each GOP header, open or closed
        self.in_picture = False
        self.awaits_first_slice = False
        self.after_loss = False
        self.closed_gop = False
        self.non_linear = False

    def wanted(self, first_byte: i64) -> i64:
        return HEADER_BYTES

    def note_loss(self) -> None:
        self.after_loss = True

    def parse(self, buf: bytes, start: i64, end: i64) -> i64:
        self.bits.open(buf, start, end)
        role = self._read_unit(self.bits.u(8))
        self.bits.close()
        return role

    def _read_unit(self, code: i64) -> i64:
        bits = self.bits
        if code == PICTURE_START:
            return self._read_picture()
        if code <= LAST_SLICE_START:
            return self._read_slice(code - 1)
        if code == SEQUENCE_HEADER:
            width = bits.u(12)
            height = bits.u(12)
            if bits.failed or width == 0 or height == 0:
                return self.malformed("sequence_header")
            self.width = width
            self.height = height
            self.has_parameters = True
            return PREFIX
        if code == GROUP_START:
            bits.u(25)  # time_code
            self.closed_gop = bits.flag()
            return PREFIX
        if code == EXTENSION_START:
            self._read_extension()
        return NEUTRAL

    def _read_picture(self) -> i64:
        temporal_reference = self.bits.u(10)
        coding_type = self.bits.u(3)
        self.in_picture = not self.bits.failed and 1 <= coding_type <= 3
        if not self.in_picture:
            return self.malformed("picture_coding_type")
        self.forget_slice()
        self.order = temporal_reference
        self.kind = coding_type - 1
        self.is_reference = self.kind != BIPREDICTED
        self.is_idr = self.closed_gop and coding_type == 1
        self.closed_gop = False
        self.awaits_first_slice = True
        self.position = UNKNOWN
        return PREFIX

    def _read_extension(self) -> None:
        bits = self.bits
        identifier = bits.u(4)
        if identifier == SEQUENCE_EXTENSION:
            self.profile = bits.u(8) >> 4 & 7
        elif identifier == PICTURE_CODING_EXTENSION and self.awaits_first_slice:
            bits.u(18)  # f_code, intra_dc_precision
            structure = bits.u(2)
            self.field = WHOLE_FRAME if structure == FRAME_STRUCTURE else structure
            self.non_linear = bits.u(4) & 1 == 1

    def _read_slice(self, row: i64) -> i64:
        # A slice says nothing about its picture. One that steps back up belongs to another.
        if row < self.position or (self.after_loss and row == self.position and row == 0):
            self.in_picture = False
        self.after_loss = False
        if not self.in_picture:
            return STRAY
        self.is_first = self.awaits_first_slice
        self.awaits_first_slice = False
        self.position = row
        rows = (self.height + 15) >> 4 if self.field == WHOLE_FRAME else (self.height + 31) >> 5
        self.blocks = row + 1 if 0 < rows <= row else rows
        self.lacks_parameters = not self.has_parameters
        code = self.bits.u(5)
        self.qp = -1.0 if code == 0 else NON_LINEAR_QP[code] if self.non_linear else LINEAR_QP[code]
        return SLICE
