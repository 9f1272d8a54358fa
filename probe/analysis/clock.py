"""Capture time made steady."""

from typing import Final

from mypy_extensions import i64

MILLISECOND: Final = 1_000_000
SECOND: Final = 1_000_000_000
NEVER: Final = 1 << 62

# Beyond these the capture's clock was set, rather than time passing or packets being out of order.
MAX_STEP_BACK: Final = SECOND
MAX_STEP_FORWARD: Final = 86_400 * SECOND


class Clock:
    """Steady time is capture time plus an offset that absorbs its jumps."""

    def __init__(self) -> None:
        self.started = False
        self.origin: i64 = 0
        self.now: i64 = 0  # the latest steady time
        self.offset: i64 = 0
        self.other_offset: i64 = 0  # before the last jump: merged captures alternate between two clocks

    def may_jump(self, capture_time: i64) -> bool:
        return (
            not self.started or not -MAX_STEP_BACK <= capture_time + self.offset - self.now <= MAX_STEP_BACK
        )

    def steady(self, capture_time: i64) -> i64:
        time = capture_time + self.offset
        if self.may_jump(capture_time):
            time = self._after_jump(capture_time)
        if time > self.now:
            self.now = time
        return time

    def _after_jump(self, capture_time: i64) -> i64:
        if not self.started:
            self.started = True
            self.origin = self.now = capture_time
            return capture_time
        offset = self.offset
        if -MAX_STEP_BACK <= capture_time + self.other_offset - self.now <= MAX_STEP_BACK:
            self.offset = self.other_offset
        elif not 0 <= capture_time + offset - self.now <= MAX_STEP_FORWARD:
            self.offset = self.now - capture_time
        if self.offset != offset:
            self.other_offset = offset
        return capture_time + self.offset

    def unix_seconds(self, steady_time: i64) -> float:
        return unix_seconds(steady_time - self.offset)


def unix_seconds(capture_time: i64) -> float:
    """To the microsecond, which every capture format holds."""
    return float(max(capture_time, 0) // 1000) / 1e6
