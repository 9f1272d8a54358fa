"""Finds the frames that were dropped before the packets were numbered.

A timestamp that skips proves nothing, since encoders leave pictures out and servers drop temporal
layers. A fault needs a picture whose reference never came.
"""

from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_B, KIND_I
from parsers.references import ALL_BUFFERS, UNDECLARED
from parsers.rtp import VIDEO_CLOCK_HZ
from parsers.syntax import UNKNOWN
from probe.analysis.clock import SECOND
from probe.analysis.video.display_order import Timeline, nearest
from probe.analysis.video.pattern import Pattern
from probe.analysis.video.picture import NO_TIME, Gap, Picture

# Pictures that must follow each other properly before a stream's headers are believed.
PROVING_PICTURES: Final = 8
# Timestamps that skip further than the arrivals paused, by more than this, jumped.
SPARE_FRAMES: Final = 50
PAUSE_MARGIN: Final = 1.5  # a sender's buffer makes its pause shorter or longer than the video it lost
MAX_SPLICE_SKIP: Final = 16  # frames before a key frame that count as lost without a pause


def frames_in_pause(before: Picture, after: Picture, timeline: Timeline) -> i64:
    """The most frames that can have been due between two arrivals."""
    if timeline.frame_ticks == 0.0:
        return 0
    ticks = float(max(after.arrival - before.arrival, 0)) / SECOND * VIDEO_CLOCK_HZ
    return i64(PAUSE_MARGIN * ticks / timeline.frame_ticks)


class Upstream:
    def __init__(self, timeline: Timeline, pattern: Pattern) -> None:
        self.timeline = timeline
        self.pattern = pattern
        self.proven: i64 = 0  # pictures since a header that was not believed
        self.top_pts: i64 = NO_TIME  # of the picture to be shown last
        self.top_order: i64 = UNKNOWN

    def is_suspect(self, picture: Picture) -> bool:
        """False for nearly every picture of a healthy stream."""
        if picture.missing > 0:
            return True
        reach = self.timeline.frame_ticks * (float(self.pattern.longest_group) + 0.5)
        return float(picture.pts - self.top_pts) > reach

    def advance(self, picture: Picture) -> None:
        self.proven += 1
        # An anchor without a timestamp leaves the top unknown until the next one.
        if picture.kind != KIND_B or not self.timeline.reorders or picture.pts > self.top_pts > NO_TIME:
            self.top_pts = picture.pts
            self.top_order = picture.order

    def gap_before(self, picture: Picture, before: Picture) -> Gap | None:
        """For a picture with no packet lost since `before`."""
        paused = frames_in_pause(before, picture, self.timeline)
        skipped = self._frames_skipped(picture, before)
        if skipped > paused + SPARE_FRAMES:
            skipped = 0
        if picture.missing == 0:
            if skipped > paused + MAX_SPLICE_SKIP or not self._order_shows_loss(picture, skipped):
                return None
            picture.reads = UNDECLARED
            picture.lost_writes = ALL_BUFFERS
        elif not self._is_believed(picture, skipped, paused):
            picture.lost_writes = 0
            self.proven = 0
            return None
        gap = Gap()
        gap.is_upstream = True
        gap.room = paused + SPARE_FRAMES
        return gap

    def _frames_skipped(self, picture: Picture, before: Picture) -> i64:
        """At least, by the timestamps."""
        timeline = self.timeline
        if not timeline.time_is_steady or timeline.frame_ticks == 0.0:
            return 0
        counted = timeline.frames_between(picture.dts, before.dts)
        if counted >= 0:
            return counted
        if picture.pts == NO_TIME or self.top_pts == NO_TIME:
            return 0
        ahead = nearest(float(picture.pts - self.top_pts) / timeline.frame_ticks)
        return max(ahead - (i64(0) if self._trails_anchor(picture) else self.pattern.longest_group), 0)

    def _trails_anchor(self, picture: Picture) -> bool:
        return picture.kind == KIND_B and self.timeline.reorders and self.pattern.anchor_kind != KIND_B

    def _is_believed(self, picture: Picture, skipped: i64, paused: i64) -> bool:
        if picture.kind == KIND_I or picture.recovery_frames != UNKNOWN:
            return 0 < skipped <= max(paused, MAX_SPLICE_SKIP)  # else it is a splice
        return self.proven >= PROVING_PICTURES and (skipped > 0 or not picture.is_doubtful)

    def _order_shows_loss(self, picture: Picture, skipped: i64) -> bool:
        """H.264's frame_num misses a loss of one whole cycle, and of an IDR picture where it wraps."""
        timeline = self.timeline
        syntax = timeline.syntax
        if skipped == 0 or picture.kind == KIND_I or picture.lost_writes != 0 or syntax.max_poc_lsb == 0:
            return False
        if not timeline.order_is_steady or picture.order == UNKNOWN or self.top_order == UNKNOWN:
            return False
        steps = timeline.order_steps(picture.order, self.top_order)
        if 0 < (-steps if self._trails_anchor(picture) else steps) <= self.pattern.longest_group:
            return False
        if picture.frame_num == 1 and steps < 0 and self.pattern.starts_are_idr:
            return True
        # A server that drops temporal layers leaves short gaps in the order count, never one this long.
        return skipped >= syntax.frame_num_modulus and self.proven >= PROVING_PICTURES
