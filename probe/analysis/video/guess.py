"""The type of a picture without a readable slice header: encrypted, of another codec, or its header lost."""

from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_B, KIND_I
from parsers.syntax import UNKNOWN
from probe.analysis.video.display_order import Timeline
from probe.analysis.video.missing import Starts, mark_gop_start
from probe.analysis.video.pattern import Pattern
from probe.analysis.video.picture import Picture
from probe.analysis.video.sizes import Sizes

# The frames on each side that a frame is compared with: enough to hold a P frame.
NEIGHBOURS: Final = 5
BROADCAST_NEIGHBOURS: Final = 8  # a transport stream may have seven B frames in a row
# An I frame is this many times the size of its largest neighbour; less will do where one is due.
INTRA_RATIO: Final = 1.9
DUE_INTRA_RATIO: Final = 1.15
# For so many frames after one that the multiplexer marked, an I frame must come near that one's size.
MARK_MEMORY: Final = 300
MARKED_SHARE: Final = 0.7


class KindGuesser:
    def __init__(self, pattern: Pattern, timeline: Timeline, sizes: Sizes, is_byte_stream: bool) -> None:
        self.pattern = pattern
        self.timeline = timeline
        self.sizes = sizes
        self.is_intra_only = False
        self.recent: list[float] = []  # sizes of the last frames that were not I frames
        self.neighbours: i64 = BROADCAST_NEIGHBOURS if is_byte_stream else NEIGHBOURS
        self.marked_size = 0.0
        self.marked_slot: i64 = 0

    def note_marked(self, picture: Picture) -> None:
        """An unreadable picture that its packets call a random access point."""
        self.marked_size = self._size(picture)
        self.marked_slot = picture.display

    def guess(self, picture: Picture, top: i64, ahead: list[Picture]) -> None:
        """`ahead` begins with the picture; `top` is the highest slot before it."""
        pattern = self.pattern
        if self.is_intra_only or picture.is_idr:
            picture.kind = KIND_I
        elif pattern.started and picture.display < top:
            picture.kind = KIND_B
            if not picture.has_role:
                picture.is_reference = len(ahead) > 1 and ahead[1].display < picture.display
        elif picture.has_role:
            self._guess_anchor(picture, top, ahead)
        elif self._looks_intra(picture, ahead):
            picture.kind = KIND_I
        if picture.kind != KIND_I:
            self.recent.append(self._size(picture))
        elif self.recent and self.neighbours > NEIGHBOURS:
            self.recent.append(max(self.recent))  # for the P frame whose place it takes
        del self.recent[: -self.neighbours]

    def _guess_anchor(self, picture: Picture, top: i64, ahead: list[Picture]) -> None:
        pattern = self.pattern
        picture.kind = pattern.anchor_kind if picture.is_reference or not self.timeline.reorders else KIND_B
        starts = Starts(pattern, self.timeline, ahead)
        would_be_idr = starts.are_closed and pattern.recovery_frames == UNKNOWN
        if not would_be_idr and starts.within(top, picture.display):
            mark_gop_start(picture, pattern)

    def _looks_intra(self, picture: Picture, ahead: list[Picture]) -> bool:
        is_due = picture.display - self.pattern.last_start == self.pattern.period() > 1
        if is_due and (picture.gap is not None or picture.awaits_gap):
            return True
        size = self._size(picture)
        if picture.display - self.marked_slot < MARK_MEMORY and size < MARKED_SHARE * self.marked_size:
            return False
        reach = i64(NEIGHBOURS) if is_due else self.neighbours
        around = self.recent[-reach:] + [float(later.size) for later in ahead[1 : reach + 1]]
        return len(around) > 0 and size > (DUE_INTRA_RATIO if is_due else INTRA_RATIO) * max(around)

    def _size(self, picture: Picture) -> float:
        size = float(picture.size)
        for hole in picture.holes or []:
            size += float(hole.lost_bytes) or float(hole.packets) * self.sizes.full_payload()
        return size
