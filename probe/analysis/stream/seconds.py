"""Counts the seconds of a stream that had a fault in them, each second once."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import SECOND

REMEMBERED: Final = 128  # seconds; faults are marked within a GOP or two of when they happened


class ErroredSeconds:
    """The flow counts its own seconds with loss, so this adds only those that the flow has not."""

    def __init__(self, origin: i64) -> None:
        self.origin = origin  # where the first second begins
        self.added: i64 = 0
        self.severe: i64 = 0  # mostly without a picture
        self._unseen: dict[int, int] = {}  # by second: the time in it without a picture
        self._of_flow: list[int] = []

    def note_flow_error(self, time: i64) -> None:
        second = int((time - self.origin) // SECOND)
        if second not in self._of_flow:
            self._of_flow.append(second)
            del self._of_flow[:-REMEMBERED]
            if second in self._unseen:
                self.added -= 1

    def mark_unseen(self, start: i64, end: i64) -> None:
        first, last = (start - self.origin) // SECOND, (end - 1 - self.origin) // SECOND
        if last - first > 2 * REMEMBERED:
            between = last - first - 2 * REMEMBERED
            self.mark_unseen(start, self.origin + (first + REMEMBERED) * SECOND)
            self.added += between
            self.severe += between
            first += REMEMBERED + between
        for second in range(first, last + 1):
            begins = self.origin + second * SECOND
            self._mark(int(second), min(end, begins + SECOND) - max(start, begins))

    def mark_errored(self, time: i64) -> None:
        self._mark(int((time - self.origin) // SECOND), 0)

    def _mark(self, second: int, unseen: i64) -> None:
        if second not in self._unseen:
            self._unseen[second] = 0
            self.added += 0 if second in self._of_flow else 1
        before: i64 = self._unseen[second]
        self._unseen[second] = before + unseen
        if before <= SECOND // 2 < before + unseen:
            self.severe += 1
        if len(self._unseen) > REMEMBERED:
            del self._unseen[next(iter(self._unseen))]
