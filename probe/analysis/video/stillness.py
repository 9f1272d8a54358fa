"""Tells from frame sizes that an encoder is being fed one picture again and again.

Its predicted frames then have next to nothing to say, and its I frames come out the same each time.
"""

from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_I, KIND_P, Frame, Gop
from probe.analysis.video.picture import Picture

MIN_FRAMES: Final = 3  # predicted reference frames, to judge by
MACROBLOCK_PIXELS: Final = 256.0
# The size of a frame in which every block is skipped.
EMPTY_FRAME_BYTES: Final = 12.0
EMPTY_SLICE_BYTES: Final = 6.0
EMPTY_MACROBLOCK_BYTES: Final = 0.01
# Beyond that, as shares of an I frame. An encoder with bits to spare keeps refining a still picture.
QUIET_SHARE: Final = 0.004  # three predicted frames in four stay under it
REFINING_SHARE: Final = 0.15  # half stay under it, where GOPs repeat
CHANGE_SHARE: Final = 0.3  # one frame above it is a new picture
# GOPs repeat when, twice running, their first two frames are nearly the size that they were.
# The I frame alone would not do: a ticker that scrolls keeps its size too.
REPEATS: Final = 2
REPEAT_BYTES: Final = 3.0  # the slice header's counters vary in length


def coded_bytes(frame: Frame) -> float:
    """Without parameter sets, SEI and padding."""
    stuffing = frame.stuffing if isinstance(frame, Picture) else i64(0)
    return float(frame.size - frame.prefix_bytes - stuffing)


class Stillness:
    def __init__(self) -> None:
        self.intra_bytes = 0.0  # of the last whole I frame
        self.second_bytes = 0.0  # of the frame after it
        self.repeats: i64 = 0

    def is_still(self, gop: Gop) -> bool:
        """To be asked of every GOP in turn. A damaged one is never called still."""
        first = gop.frames[0]
        if first.kind == KIND_I and first.hit_area == 0.0:
            self._take_start(first, coded_bytes(gop.frames[1]) if len(gop.frames) > 1 else 0.0)
        if self.intra_bytes == 0.0 or gop.width == 0:
            return False
        blocks = float(gop.width * gop.height) / MACROBLOCK_PIXELS
        empty = EMPTY_FRAME_BYTES + EMPTY_MACROBLOCK_BYTES * blocks
        is_repeated = self.repeats >= REPEATS
        limit = self.intra_bytes * (REFINING_SHARE if is_repeated else QUIET_SHARE)
        one_in: i64 = 2 if is_repeated else 4  # frames may be over the limit
        judged: i64 = 0
        busy: i64 = 0
        for frame in gop.frames:
            if frame.damaged_area > 0.0:
                return False
            if frame.kind == KIND_I:
                continue
            size = coded_bytes(frame) - empty - EMPTY_SLICE_BYTES * float(frame.slices)
            if size > CHANGE_SHARE * self.intra_bytes and not is_repeated:
                return False
            # B frames that nothing refers to are nearly empty in quiet scenes too.
            if frame.kind == KIND_P or frame.is_reference:
                judged += 1
                if size > limit:
                    busy += 1
                    if busy * one_in > len(gop.frames):
                        return False
        return judged >= MIN_FRAMES and busy * one_in <= judged

    def _take_start(self, intra: Frame, second_bytes: float) -> None:
        intra_bytes = coded_bytes(intra)
        change = max(abs(intra_bytes - self.intra_bytes), abs(second_bytes - self.second_bytes))
        self.repeats = self.repeats + 1 if change <= REPEAT_BYTES else i64(0)
        self.intra_bytes = intra_bytes
        self.second_bytes = second_bytes
