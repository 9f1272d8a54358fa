"""Which first-priority indicators a transport stream has raised of late, and on which PIDs."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import MILLISECOND, NEVER, SECOND

ANY_PID: Final = -1
WHOLE_MULTIPLEX: Final = 0  # no programme has this number
MAX_FAULTS: Final = 64
EPISODE_GAP: Final = 2 * SECOND  # errors this close together are kept as one fault
TIME_SLACK: Final = MILLISECOND  # a GOP's times are rounded


class Fault:
    def __init__(self, indicator: str, pid: i64, programme: i64, now: i64) -> None:
        self.label = indicator if pid == ANY_PID else f"{indicator} on PID {pid}"
        self.programme = programme
        self.first = now
        self.last = now  # NEVER while it lasts
        self.is_absence = False  # it stands for the whole time, rather than for single errors

    def concerns(self, programme: i64) -> bool:
        return programme == self.programme or WHOLE_MULTIPLEX in (programme, self.programme)


class Faults:
    def __init__(self) -> None:
        self._faults: list[Fault] = []  # the oldest first
        self._latest: dict[tuple[str, int], Fault] = {}  # of single errors

    def note(self, indicator: str, pid: i64, now: i64) -> None:
        fault = self._latest.get((indicator, pid))
        if fault is not None and now - fault.last <= EPISODE_GAP:
            fault.last = max(now, fault.last)
            return
        if len(self._latest) >= MAX_FAULTS:
            self._latest.clear()
        self._latest[indicator, pid] = self._add(Fault(indicator, pid, WHOLE_MULTIPLEX, now))

    def begin(self, indicator: str, pid: i64, programme: i64, now: i64) -> Fault:
        """An absence, which lasts until its `last` is set."""
        fault = self._add(Fault(indicator, pid, programme, now))
        fault.last = NEVER
        fault.is_absence = True
        return fault

    def _add(self, fault: Fault) -> Fault:
        """Those that last are never dropped. There is at most one for each PID and table."""
        over = [other for other in self._faults if other.last != NEVER]
        if len(over) >= MAX_FAULTS:
            oldest = min(over, key=lambda other: other.last)
            self._faults.remove(oldest)
            self._latest = {key: other for key, other in self._latest.items() if other is not oldest}
        self._faults.append(fault)
        return fault

    def during(self, start: i64, end: i64, has_errors: bool, programme: i64) -> list[str]:
        """`has_errors` says that errors were counted then. Those are the whole multiplex's."""
        labels: list[str] = []
        for fault in self._faults:
            is_counted = has_errors and fault.first <= end + TIME_SLACK and fault.last >= start - TIME_SLACK
            lasts = (
                fault.is_absence and fault.first < end and fault.last > start and fault.concerns(programme)
            )
            if (is_counted or lasts) and fault.label not in labels:
                labels.append(fault.label)
        return labels

    def lasting(self, programme: i64) -> list[str]:
        return [fault.label for fault in self._faults if fault.last == NEVER and fault.concerns(programme)]
