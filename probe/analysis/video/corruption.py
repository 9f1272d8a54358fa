"""Notices when a stream's payload stops being video, as after a failed descrambler."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import MILLISECOND, SECOND, Clock
from probe.analysis.counters.delivery import Delivery
from probe.analysis.video.picture import Picture
from probe.analysis.video.sequencer import Sequencer

# Each piece of garbage adds one to a score, and each slice takes some off. Noise in RTP passes for a
# slice once in ten pieces of garbage, and a camera with one odd unit in every frame stays at zero.
SLICE_CREDIT: Final = 4
NOISY_SCORE: Final = 8  # from here on, what looks like a slice is taken for chance
MAX_SCORE: Final = 32
MIN_CORRUPT_TIME: Final = 200 * MILLISECOND  # anything shorter is damage to a few frames
PART_TIME: Final = SECOND


class Corruption:
    def __init__(self, sequencer: Sequencer, delivery: Delivery, clock: Clock) -> None:
        self.sequencer = sequencer
        self.delivery = delivery
        self.clock = clock
        self.score: i64 = 0
        self.is_corrupt = False
        self.since: i64 = 0  # arrival time from which nothing has been reported
        self.until: i64 = 0  # of the last garbage
        self.is_paused = False

    def count_garbage(self) -> bool:
        """True if the stream has just proved corrupt."""
        self.until = self.delivery.time
        if self.is_paused or (self.score <= 1 and not self.is_corrupt):
            self.since = self.until
        self.is_paused = False
        self.score = min(self.score + 1, MAX_SCORE)
        if not self.is_corrupt:
            return self.score >= NOISY_SCORE and self.until - self.since >= MIN_CORRUPT_TIME
        if self.until - self.since >= PART_TIME:
            self._report()
        return False

    def begin(self) -> None:
        """The frames before the noise are reported, and those after it will have no bearing on them."""
        self.sequencer.flush(self.since - self.clock.offset)
        self.sequencer.restart()
        self.is_corrupt = True

    def admits_slice(self, is_key_frame: bool) -> bool:
        """False while slices are more likely to be chance."""
        self.score = 0 if is_key_frame else max(self.score - SLICE_CREDIT, 0)
        if self.is_corrupt and self.score == 0:
            self.is_corrupt = False
            if not self.is_paused:
                self.until = self.delivery.time
                self._report()
        return not self.is_noisy()

    def is_noisy(self) -> bool:
        return self.is_corrupt or self.score >= NOISY_SCORE

    def flush(self) -> None:
        if self.is_corrupt:
            self._report()
        self.is_paused = True

    def _report(self) -> None:
        if self.until > self.since:
            counts = Picture()
            counts.arrival = self.since
            counts.time = self.since - self.clock.offset
            self.sequencer.add_corrupt(counts, self.until - self.clock.offset)
            self.since = self.until
