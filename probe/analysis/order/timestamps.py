"""Unwraps RTP timestamps, and picks the packets on which jitter is sampled."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import signed_step
from parsers.rtp import TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ
from probe.analysis.counters.timing import Timing
from probe.analysis.video.picture import TIME_BASE

NS_PER_TICK: Final = 1e9 / 90_000
JITTER_CLOCK_MASK: Final = (1 << 40) - 1
MAX_REORDER_TICKS: Final = 2 * VIDEO_CLOCK_HZ  # a longer step back is a jump of the clock, not a B frame


class Timestamps:
    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.pts: i64 = 0
        self.top_pts: i64 = 0
        self.steps_back = False
        self.step: i64 = 0  # between the last two frames that no loss parted

    def restart(self) -> None:
        self.pts = self.top_pts = 0

    def is_one_frame(self, step: i64) -> bool:
        """Whether a timestamp so far on leaves no room for a frame between. With B frames it cannot tell."""
        return not self.steps_back and 0 < 2 * step < 3 * self.step

    def advance(self, timestamp: i64, follows_loss: bool) -> i64:
        """Take a timestamp that differs from the last, and return it unwrapped."""
        if self.pts == 0:
            self.pts = self.top_pts = TIME_BASE + timestamp
        else:
            step = signed_step(timestamp - self.pts, TIMESTAMP_MODULUS)
            self.pts += step
            if not follows_loss:
                self.step = step
        self._sample_jitter(follows_loss)
        return self.pts

    def _sample_jitter(self, follows_loss: bool) -> None:
        """On the first packet of a frame that is not shown before earlier ones."""
        if follows_loss:
            self.timing.break_jitter()
        if self.pts < self.top_pts - MAX_REORDER_TICKS:
            self.top_pts = self.pts
        if self.pts < self.top_pts:
            if not self.steps_back:
                self.steps_back = True
                self.timing.forget_jitter()
            return
        if not follows_loss:
            # With B frames an anchor is sent when the anchor before it is due, not at its own time.
            due = self.top_pts if self.steps_back else self.pts
            self.timing.sample_jitter(i64(float((due - TIME_BASE) & JITTER_CLOCK_MASK) * NS_PER_TICK))
        self.top_pts = self.pts
