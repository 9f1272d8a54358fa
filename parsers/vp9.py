"""The uncompressed header of a VP9 frame, and the index of a superframe (VP9 6.2 and annex B)."""

from typing import Final

from mypy_extensions import i64

from parsers.coded_frames import PICTURE_BUFFERS, FrameSyntax, StoredFrames
from parsers.quantisers import VP9_QP

FRAME_MARKER: Final = 2
SYNC_CODE: Final = 0x498342
RGB: Final = 7
REFERENCES: Final = 3
RESETS_ONE_CONTEXT: Final = 2
RESETS_ALL_CONTEXTS: Final = 3

# Beside its pictures a decoder keeps four sets of probabilities, and the last frame's motion vectors.
FIRST_CONTEXT: Final = 0x100
ALL_CONTEXTS: Final = 0xF00
PREVIOUS_FRAME: Final = 0x1000


def superframe_index_bytes(last_byte: i64) -> i64:
    """The length of the index that ends with this byte; 0 if none does."""
    if last_byte & 0xE0 != 0xC0:
        return 0
    return 2 + ((last_byte & 7) + 1) * ((last_byte >> 3 & 3) + 1)


def superframe_sizes(buf: bytes, start: i64, end: i64) -> list[int]:
    """The size of each frame, if these bytes end with an index."""
    length = superframe_index_bytes(buf[end - 1]) if end > start else i64(0)
    if length == 0 or length > end - start or buf[end - length] != buf[end - 1]:
        return []
    width: i64 = (buf[end - 1] >> 3 & 3) + 1
    return [int.from_bytes(buf[at : at + width], "little") for at in range(end - length + 1, end - 1, width)]


class Vp9Syntax(FrameSyntax):
    def __init__(self) -> None:
        super().__init__()
        self.stored = StoredFrames()
        self.frame_width: i64 = 0
        self.frame_height: i64 = 0

    def read_header(self) -> None:
        bits = self.bits
        marker = bits.u(2)
        profile = bits.u(1)
        profile |= bits.u(1) << 1
        if marker != FRAME_MARKER or (profile == 3 and bits.flag()):
            self.problem = "frame_marker"
        elif bits.flag():
            self._show_existing(bits.u(3))
        else:
            self._read_new_frame(profile)

    def _show_existing(self, index: i64) -> None:
        self.frame_reads = 1 << index
        self.frame_writes = 0
        self.qp = self.stored.get(index).qp

    def _read_new_frame(self, profile: i64) -> None:
        bits = self.bits
        self.is_key = not bits.flag()
        self.is_shown = bits.flag()
        is_resilient = bits.flag()
        is_intra = self.is_key or (not self.is_shown and bits.flag())
        reset = RESETS_ALL_CONTEXTS if self.is_key or is_resilient else bits.u(2)
        self.frame_reads = 0
        if is_intra:
            self._read_intra(profile)
        else:
            self._read_inter()
        keeps_context = not is_resilient and bits.u(2) >> 1 == 1  # refresh_frame_context
        context = FIRST_CONTEXT << bits.u(2)
        if is_intra or is_resilient:
            self.frame_writes |= ALL_CONTEXTS if reset == RESETS_ALL_CONTEXTS else 0
            self.frame_writes |= context if reset == RESETS_ONE_CONTEXT else 0
            context = FIRST_CONTEXT
        else:
            self.frame_reads |= context | PREVIOUS_FRAME
        self.frame_writes |= PREVIOUS_FRAME | (context if keeps_context else 0)
        self._skip_loop_filter()
        index = bits.u(8)
        if not bits.failed and not self.problem:
            self.profile = profile
            self.quantiser = index
            self.qp = VP9_QP[index]
            self.stored.store(self.frame_writes, self.frame_width, self.frame_height, self.qp, self.is_key)

    def _read_intra(self, profile: i64) -> None:
        bits = self.bits
        if bits.u(24) != SYNC_CODE and not bits.failed:
            self.problem = "frame_sync_code"
            return
        if self.is_key or profile > 0:
            self._skip_colour(profile)
        self.frame_writes = PICTURE_BUFFERS if self.is_key else bits.u(8)
        self._read_size()
        self._skip_render_size()

    def _skip_colour(self, profile: i64) -> None:
        bits = self.bits
        if profile >= 2:
            bits.flag()  # ten_or_twelve_bit
        if bits.u(3) != RGB:
            bits.u(4 if profile & 1 else 1)  # color_range, and the subsampling of odd profiles
        elif profile & 1:
            bits.flag()

    def _read_inter(self) -> None:
        bits = self.bits
        self.frame_writes = bits.u(8)
        references = bits.u(4 * REFERENCES)  # each an index and a sign bias
        has_size = False
        for position in range(REFERENCES):
            index = references >> (4 * (REFERENCES - position) - 3) & 7
            self.frame_reads |= 1 << index
            if not has_size and bits.flag():
                has_size = True
                self._take_stored_size(index)
        if not has_size:
            self._read_size()
        self._skip_render_size()
        bits.flag()  # allow_high_precision_mv
        if not bits.flag():
            bits.u(2)  # raw_interpolation_filter

    def _take_stored_size(self, index: i64) -> None:
        stored = self.stored.get(index)
        self.frame_width = stored.width
        self.frame_height = stored.height
        if stored.width > 0:
            self.take_size(stored.width, stored.height)

    def _read_size(self) -> None:
        self.frame_width = self.bits.u(16) + 1
        self.frame_height = self.bits.u(16) + 1
        if not self.bits.failed:
            self.take_size(self.frame_width, self.frame_height)

    def _skip_render_size(self) -> None:
        if self.bits.flag():
            self.bits.u(32)

    def _skip_loop_filter(self) -> None:
        bits = self.bits
        bits.u(9)  # loop_filter_level, loop_filter_sharpness
        if bits.flag() and bits.flag():
            for _ in range(6):
                if bits.flag():
                    bits.u(7)
