"""The VP8 frame header (RFC 6386 9 and 19)."""

from typing import Final

from mypy_extensions import i64

from parsers.coded_frames import FrameSyntax
from parsers.quantisers import VP8_QP
from parsers.reader import u16
from parsers.vp8_bools import TOKEN_UPDATE_PROBABILITIES, BoolReader

LAST: Final = 1
GOLDEN: Final = 2
ALTERNATE: Final = 4
PROBABILITIES: Final = 0x100

TAG_BYTES: Final = 3
KEY_TAG_BYTES: Final = 10
KEY_START_CODE: Final = b"\x9d\x01\x2a"
MAX_VERSION: Final = 3
SIDE_MASK: Final = 0x3FFF  # the two bits above ask for scaling after decoding
# The probabilities that an encoder writes for a choice that its blocks always make, or never.
ALWAYS: Final = 255
NEVER: Final = 1


class Vp8Syntax(FrameSyntax):
    def __init__(self) -> None:
        super().__init__()
        self.bools = BoolReader()
        self.first_partition_bytes: i64 = 0
        # The references in use lie a thousand bits into the header, and matter only after a loss.
        self.follows_references = False

    def note_loss(self) -> None:
        self.follows_references = True

    def read_frame(self, buf: bytes, start: i64, end: i64) -> None:
        if end - start < TAG_BYTES:
            self.is_cut_short = True
            return
        tag = u16(buf, start, False) | i64(buf[start + 2]) << 16
        self.is_key = tag & 1 == 0
        self.is_shown = tag & 0x10 != 0
        self.first_partition_bytes = tag >> 5
        if tag >> 1 & 7 > MAX_VERSION or self.first_partition_bytes == 0:
            self.problem = "frame tag"
            return
        if self.is_key:
            self._read_key_tag(buf, start, end)
            self.profile = tag >> 1 & 7
        at = start + (KEY_TAG_BYTES if self.is_key else TAG_BYTES)
        self.bools.open(buf, at, min(at + self.first_partition_bytes, end))
        self._read_header()
        self.bools.close()

    def _read_key_tag(self, buf: bytes, start: i64, end: i64) -> None:
        self.frame_reads = 0
        if end - start < KEY_TAG_BYTES:
            return
        if buf[start + TAG_BYTES : start + 6] != KEY_START_CODE:
            self.problem = "start code"
            return
        self.follows_references = False
        self.take_size(u16(buf, start + 6, False) & SIDE_MASK, u16(buf, start + 8, False) & SIDE_MASK)

    def _read_header(self) -> None:
        bools = self.bools
        if self.is_key:
            bools.u(2)  # color_space, clamping_type
        if bools.flag():
            self._skip_segmentation()
        bools.u(10)  # filter_type, loop_filter_level, sharpness_level
        if bools.flag() and bools.flag():
            bools.skip_optional(8, 7)  # the loop filter's adjustments
        bools.u(2)  # log2_nbr_of_dct_partitions
        index = bools.u(7)
        self.is_cut_short = bools.failed
        if bools.failed:
            return
        self.quantiser = index
        self.qp = VP8_QP[index]
        if not self.is_key:
            bools.skip_optional(5, 5)  # the other quantisers, as differences
            self._read_buffers()

    def _skip_segmentation(self) -> None:
        bools = self.bools
        updates_map = bools.flag()
        if bools.flag():
            bools.flag()  # segment_feature_mode
            bools.skip_optional(4, 8)  # quantisers
            bools.skip_optional(4, 7)  # loop filter levels
        if updates_map:
            bools.skip_optional(3, 8)

    def _read_buffers(self) -> None:
        """9.7. A buffer that is copied into another counts as read, and the other as replaced."""
        bools = self.bools
        writes = bools.u(1) * GOLDEN
        writes |= bools.u(1) * ALTERNATE
        reads: i64 = PROBABILITIES
        for buffer in (GOLDEN, ALTERNATE):
            source = bools.u(2) if writes & buffer == 0 else i64(0)
            if source != 0:
                writes |= buffer
                reads |= LAST if source == 1 else (GOLDEN | ALTERNATE) ^ buffer
        bools.u(2)  # sign_bias_golden, sign_bias_alternate
        writes |= bools.u(1) * PROBABILITIES
        writes |= bools.u(1) * LAST
        self.is_cut_short = bools.failed
        if not bools.failed:
            self.frame_writes = writes
            self.frame_reads = reads | self._references()

    def _references(self) -> i64:
        """No field names them, but the probability of each shows whether any block chose it (9.10)."""
        bools = self.bools
        if not self.follows_references:
            return LAST | GOLDEN | ALTERNATE
        for index in range(len(TOKEN_UPDATE_PROBABILITIES)):
            if bools.read(TOKEN_UPDATE_PROBABILITIES[index]):
                bools.u(8)
        bools.skip_optional(1, 8)  # prob_skip_false
        intra = bools.u(8)
        last = bools.u(8)
        golden = bools.u(8)
        if bools.failed:
            return LAST | GOLDEN | ALTERNATE
        if intra == ALWAYS:
            return 0
        if last == ALWAYS:
            return LAST
        return LAST * i64(last > NEVER) | GOLDEN * i64(golden > NEVER) | ALTERNATE * i64(golden < ALWAYS)
