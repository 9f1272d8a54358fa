"""How long the frames of a GOP last, whatever jumps their timestamps make."""

from typing import Final

from mypy_extensions import i64

from parsers.rtp import VIDEO_CLOCK_HZ
from probe.analysis.clock import SECOND
from probe.analysis.video.display_order import MAX_REORDER, MIN_FRAME_TICKS, Timeline
from probe.analysis.video.picture import NO_TIME, Picture

# Timestamps may stretch a GOP to this multiple of its usual length. Beyond it the arrivals must agree.
MAX_STRETCH: Final = 4.0
LONG_STEP_FRAMES: Final = 8.0  # a longer step is a pause or a jump, and the arrivals tell which


class Duration:
    """Of the pictures added since `clear`."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.frames: i64 = 0
        self.first_arrival: i64 = 0
        self.last_arrival: i64 = 0
        self.first_pts: i64 = NO_TIME
        self.last_pts: i64 = NO_TIME
        self.long_steps: i64 = 0  # the ticks by which they exceeded a frame
        self.follows_silence = False

    def clear(self) -> None:
        self.frames = self.long_steps = 0
        self.first_pts = self.last_pts = NO_TIME
        self.follows_silence = False

    def add(self, picture: Picture) -> None:
        if self.frames == 0:
            self.first_arrival = picture.arrival
        self.frames += 1
        self.last_arrival = picture.arrival
        if picture.pts != NO_TIME:
            if self.first_pts == NO_TIME:
                self.first_pts = self.last_pts = picture.pts
            else:
                self._step_to(picture.pts)
        self.follows_silence = picture.precedes_silence

    def _step_to(self, pts: i64) -> None:
        ticks = self.timeline.frame_ticks
        step = pts - self.last_pts
        is_long = float(step) > LONG_STEP_FRAMES * ticks
        furthest_back = ticks * (float(MAX_REORDER) if self.timeline.reorders else 1.0)
        if float(-step) > furthest_back or (is_long and self.follows_silence):
            # The clock was set back, or the stream was silent, which is no part of any GOP.
            self.first_pts += step - i64(ticks)
            self.last_pts = pts
            return
        if is_long:
            self.long_steps += step - i64(ticks)
        self.first_pts = min(self.first_pts, pts)
        self.last_pts = max(self.last_pts, pts)

    def seconds(self) -> float:
        """By the media clock where there is one; 0 when unknown."""
        timeline = self.timeline
        frames = float(self.frames)
        ticks = timeline.frame_ticks
        arrivals = float(self.last_arrival - self.first_arrival) / SECOND
        if ticks == 0.0:
            is_paced = frames > 1.0 and arrivals * VIDEO_CLOCK_HZ >= (frames - 1.0) * MIN_FRAME_TICKS
            return arrivals * frames / (frames - 1.0) if is_paced else 0.0
        nominal = frames * ticks / VIDEO_CLOCK_HZ
        if self.first_pts == NO_TIME:
            return nominal
        span = (float(self.last_pts - self.first_pts) + ticks) / VIDEO_CLOCK_HZ
        if timeline.time_is_steady and (timeline.reorders or span < nominal):
            return nominal
        jumps = float(self.long_steps) / VIDEO_CLOCK_HZ
        if jumps > 0.0 and 0.5 * (span - jumps) < arrivals < span - 0.5 * jumps:
            span -= jumps  # the frames kept coming at their pace
        return span if span < MAX_STRETCH * nominal or span < 2.0 * arrivals else nominal
