"""Follows the slice headers of one picture: whether the next belongs to it, and where it lies."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import distance
from parsers.syntax import TOP_FIELD, UNKNOWN, WHOLE_FRAME, VideoSyntax
from probe.analysis.video.picture import Picture

NO_SLICE: Final = -1.0
UNPLACED_STEP: Final = 0.1  # for a slice whose position cannot be read


class SliceCursor:
    """The last slice taken. Each method compares it with the one that `syntax` has just read."""

    def __init__(self, syntax: VideoSyntax) -> None:
        self.syntax = syntax
        self.start = NO_SLICE  # as a share of the frame; a second field is its second half
        self.position: i64 = 0
        self.order: i64 = UNKNOWN
        self.field: i64 = WHOLE_FRAME
        self.in_second_field = False
        self.size: i64 = 0  # so far
        self.first_field: i64 = TOP_FIELD  # the field that this stream usually sends first
        self.blocks_seen: i64 = 1  # stands in for the picture's size until a parameter set gives it
        self.qp_sum = 0.0
        self.qp_count = 0.0

    def clear(self) -> None:
        self.start = NO_SLICE
        self.order = UNKNOWN
        self.field = WHOLE_FRAME
        self.in_second_field = False
        self.qp_sum = self.qp_count = 0.0

    def has_slice(self) -> bool:
        return self.start != NO_SLICE

    def starts_second_field(self, picture: Picture) -> bool:
        syntax = self.syntax
        if syntax.field == WHOLE_FRAME or self.field == WHOLE_FRAME or syntax.field == self.field:
            return False
        if self.in_second_field or syntax.is_idr or syntax.frame_num != picture.frame_num:
            return False
        if syntax.frame_num == UNKNOWN:
            return syntax.order == self.order
        if syntax.is_reference and picture.is_reference:
            self.first_field = self.field
            return True
        # Consecutive non-reference frames share a frame_num.
        near = distance(syntax.order, self.order) <= 1
        return near and (self.field == self.first_field or syntax.order >> 1 == self.order >> 1)

    def has_second_parity(self) -> bool:
        return self.syntax.field != WHOLE_FRAME and self.syntax.field != self.first_field

    def is_of(self, picture: Picture) -> bool:
        """H.264 7.4.1.2.4, and its like in the other codecs."""
        syntax = self.syntax
        if _differ(syntax.order, self.order) or _differ(syntax.frame_num, picture.frame_num):
            return False
        return syntax.field == self.field

    def lies_further_on(self) -> bool:
        return self.syntax.position > self.position or self.syntax.position == UNKNOWN

    def locate(self, follows_loss: bool) -> float:
        syntax = self.syntax
        if syntax.position == UNKNOWN:
            return min(max(self.start, 0.0) + UNPLACED_STEP, 1.0 - UNPLACED_STEP)
        blocks = syntax.blocks
        if blocks == 0:
            step = syntax.position - (self.position if self.has_slice() else 0)
            needed = syntax.position + (step if step > 0 and not follows_loss else 1)
            blocks = self.blocks_seen = max(self.blocks_seen, needed)
        start = float(syntax.position) / float(blocks)
        if syntax.field == WHOLE_FRAME:
            return start
        return 0.5 * start + (0.5 if self.in_second_field else 0.0)

    def take(self, picture: Picture, start: float) -> None:
        syntax = self.syntax
        # A frame whose first field is intra starts a GOP, whatever its second field is.
        if syntax.kind != UNKNOWN and (not picture.has_kind or not self.in_second_field):
            picture.kind = max(picture.kind, syntax.kind) if picture.has_kind else syntax.kind
            picture.has_kind = True
        if syntax.qp >= 0.0:
            self.qp_sum += syntax.qp
            self.qp_count += 1.0
            picture.qp = self.qp_sum / self.qp_count
        if syntax.order != UNKNOWN:
            self.order = syntax.order
        picture.slices_received += 1
        self.start = start
        self.position = syntax.position
        self.field = syntax.field
        self.size = 0


def _differ(a: i64, b: i64) -> bool:
    return a != UNKNOWN and b != UNKNOWN and a != b
