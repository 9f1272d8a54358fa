"""Tells video that keeps coming more slowly than it plays from video that is late now and then."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import MILLISECOND, NEVER, SECOND

WINDOW: Final = SECOND
MIN_RISE: Final = 40 * MILLISECOND  # in two windows, which is 2%; clocks differ by far less
MAX_RISE: Final = 600 * MILLISECOND  # counted for one window, so that a single step proves nothing
MIN_WINDOWS: Final = 4
MIN_LAG: Final = 600 * MILLISECOND
# A multiplexer sends frames ahead by as much as the decoder's buffer holds, and may use that lead up.
MIN_LAG_IN_MULTIPLEX: Final = 2500 * MILLISECOND


class Slowness:
    """Follows the least lag of each second: jitter and bursts only ever add to the lag."""

    def __init__(self) -> None:
        self.is_slow = False
        self.since: i64 = 0  # when the lag began to grow
        self.behind: i64 = 0  # by how much it has grown since
        self.windows: i64 = 0  # on end in which it grew
        self._window_end: i64 = -NEVER
        self._least: i64 = NEVER
        self._before: i64 = NEVER  # the least of the last window, and of the one before
        self._earlier: i64 = NEVER

    def take(self, arrival: i64, lag: i64, min_lag: i64) -> None:
        if arrival >= self._window_end:
            self._close_window(arrival, min_lag)
        if lag < self._least:
            self._least = lag

    def _close_window(self, now: i64, min_lag: i64) -> None:
        least, before = self._least, self._before
        if before != NEVER and least - min(before, self._earlier) > MIN_RISE:
            if self.windows == 0:
                self.since = now - 2 * WINDOW
                self.behind = 0
            self.windows += 1
            self.behind += max(min(least - before, MAX_RISE), -self.behind)
        else:
            self.windows = 0
        self.is_slow = self.windows >= MIN_WINDOWS and (self.is_slow or self.behind >= min_lag)
        self._earlier, self._before, self._least = before, least, NEVER
        self._window_end = now + WINDOW
