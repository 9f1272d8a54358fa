"""Compares when frames came with when they were due, as a player would."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import MILLISECOND, NEVER, SECOND

UNSTAMPED: Final = -1
FIRST_STEP: Final = 40 * MILLISECOND  # until the frames show their own
MIN_PAUSE: Final = 300 * MILLISECOND  # viewers take a shorter one for uneven motion
MIN_STALL: Final = 500 * MILLISECOND  # a player's buffer is taken to hide a shorter one
PAUSE_STEPS: Final = 3  # a pause is longer than so many frames
MAX_REORDER: Final = SECOND  # a timestamp further back than this is a jump
MAX_LEAD: Final = 2 * SECOND  # and so is one that runs further ahead of the arrivals
STEADY_TIME: Final = 2 * SECOND
# A sender that has paused twice while unsteady sends on change, and has more to prove.
HABIT_PAUSES: Final = 2
STEADY_TIME_AGAINST_HABIT: Final = 10 * SECOND
FLOWING_GAP: Final = 100 * MILLISECOND  # between frames that flow, rather than come in bursts


def are_alike(step: i64, other: i64) -> bool:
    """Loose enough for a frame left out, and for a camera that stamps frames as they leave."""
    return 2 * step <= 5 * other and 2 * other <= 5 * step


class Pace:
    """`take` each frame that can be shown, in decode order; `paused` and `stalled` then tell of its wait."""

    def __init__(self) -> None:
        self.last_arrival: i64 = -NEVER
        self.usual_step: i64 = FIRST_STEP
        self.step: i64 = 0  # to the last frame
        self.paused: i64 = 0  # time for which no frames were sent
        self.stalled: i64 = 0  # time for which those that were sent came too late
        self.was_steady = False  # before the last frame
        self.lag: i64 = 0  # of arrivals behind timestamps, stalls aside; only its changes mean anything
        self.idle_pauses: i64 = 0
        self._stamp: i64 = UNSTAMPED  # the highest
        self._steady_for: i64 = 0
        self._reorders = False
        self._most_lag: i64 = 0  # of late, which is what the player's buffer has grown to bridge
        self._longest_gap: i64 = 0  # of late

    def is_steady(self) -> bool:
        needed = STEADY_TIME_AGAINST_HABIT if self.idle_pauses >= HABIT_PAUSES else STEADY_TIME
        return self._steady_for + self.usual_step >= needed

    def next_due(self) -> i64:
        """When the player runs out of frames."""
        return self.last_arrival + self.usual_step + self._most_lag - self.lag

    def break_clock(self) -> None:
        """The next timestamp has nothing to do with the last."""
        self._stamp = UNSTAMPED
        self._longest_gap = 0

    def skip_to(self, time: i64) -> None:
        """What came until then cannot be judged."""
        self.last_arrival = time
        self._stamp = UNSTAMPED

    def take(self, arrival: i64, stamp: i64, frame_time: i64, missed: i64, silence: i64, buffer: i64) -> None:
        """Since the last frame, `missed` is the time of frames lost, and `silence` that without packets."""
        self.paused = self.stalled = 0
        if self.last_arrival == -NEVER:
            self.last_arrival, self._stamp = arrival, stamp
            return
        gap = max(arrival - self.last_arrival, 0)
        self.last_arrival += gap
        played = self._played(gap, stamp, frame_time + missed, silence)
        self.lag += gap - played
        if gap > MIN_PAUSE:
            self._judge_wait(gap, played, missed, silence, buffer)
        # While frames flow, a player sheds the delay that it no longer needs.
        flowed = min(gap, FLOWING_GAP)
        self._most_lag = max(self._most_lag - flowed // 2, self.lag)
        self._longest_gap = max(self._longest_gap - flowed // 2, gap)
        if missed == 0:
            self._learn_step(gap if self._reorders else played)

    def _played(self, gap: i64, stamp: i64, expected: i64, silence: i64) -> i64:
        """How far the video moved on."""
        last = self._stamp
        if stamp != UNSTAMPED and last != UNSTAMPED:
            played = stamp - last
            if -MAX_REORDER < played <= 0:
                self._reorders = self._reorders or played < 0
                return 0
            if 0 < played <= gap + expected + MAX_LEAD:
                self._stamp = stamp
                return played
        self._stamp = last + expected if stamp == UNSTAMPED and last != UNSTAMPED else stamp
        # With no clock to go by, only a silence far beyond the usual shows that time was skipped.
        is_skipped = stamp != UNSTAMPED or last == UNSTAMPED
        if is_skipped and silence > max(MIN_PAUSE, PAUSE_STEPS * self._longest_gap):
            return gap
        if is_skipped:
            self.lag -= gap - expected
        return expected

    def _judge_wait(self, gap: i64, played: i64, missed: i64, silence: i64, buffer: i64) -> None:
        self.was_steady = self.is_steady()
        skipped = min(gap, played) - missed
        if skipped > max(MIN_PAUSE + self.usual_step, PAUSE_STEPS * self.usual_step):
            self.paused = skipped - self.usual_step
        # A large frame takes long to send, but its packets keep coming.
        late = min(self.lag - self._most_lag - buffer, silence)
        if late > MIN_STALL:
            self.stalled = late
            self.lag -= late

    def _learn_step(self, step: i64) -> None:
        if step == 0:
            return
        if are_alike(step, self.usual_step) or (self._reorders and step < MIN_PAUSE):
            self.usual_step += (step - self.usual_step) // 8
            self._steady_for += step
            if self._steady_for > STEADY_TIME_AGAINST_HABIT:
                self.idle_pauses = 0
        else:
            # One hitch does not make a steady sender one that sends on change.
            self._steady_for = STEADY_TIME if self._steady_for > 2 * STEADY_TIME else 0
            if are_alike(step, self.step):
                self.usual_step = step
                self._steady_for = 0
        self.step = step
