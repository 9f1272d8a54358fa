"""Decides what share of its packets a worker analyses in full, from how busy it is and how far behind."""

from collections import deque
from statistics import median
from typing import Final, NamedTuple

LOOK_S: Final = 0.1
SHED_COST: Final = 0.2  # of a packet that is only read and counted, against one that is analysed

LOOKS_TO_SHED: Final = 3  # their median counts, so one stall of the host sheds nothing
SMALL_BACKLOG: Final = 0.1  # of the capture buffer
DANGEROUS_BACKLOG: Final = 0.85
WARNING_S: Final = 1.5  # a backlog that would not fill the buffer so soon may yet pass by itself
BUSY_AFTER_SHEDDING: Final = 0.98
BUSY_IN_DANGER: Final = 0.85
# The load is overrated while new streams warm up, and a stream once shed has lost its exact totals.
LEAST_KEPT_IN_A_STEP: Final = 0.56

LOOKS_TO_RESUME: Final = 10
BUSY_AFTER_RESUMING: Final = 0.85
TRAFFIC_HAS_FALLEN: Final = 0.8  # of the packet rate when streams were last shed
FIRST_TRIAL: Final = 0.05  # more of the packets; each trial that succeeds doubles the next
MAX_HOLD_LOOKS: Final = 320


class Look(NamedTuple):
    """Running totals, and the share of the capture buffer that is full."""

    busy_s: float
    traffic_s: float  # the capture time up to which packets are analysed
    packets: int
    drops: int
    backlog: float


def _traffic_s(before: Look, after: Look) -> float:
    return max(after.traffic_s - before.traffic_s, LOOK_S / 100)


def _load(before: Look, after: Look) -> float:
    """Seconds of work for each second of traffic, had none been dropped."""
    packets, drops = after.packets - before.packets, after.drops - before.drops
    load = (after.busy_s - before.busy_s) / _traffic_s(before, after)
    return load * (1 + drops / packets) if packets > 0 and drops > 0 else load


def _packet_rate(before: Look, after: Look) -> float:
    return (after.packets + after.drops - before.packets - before.drops) / _traffic_s(before, after)


def _scaled(share: float, factor: float) -> float:
    """The share that takes `factor` times the work of this one."""
    cost = (SHED_COST + (1 - SHED_COST) * share) * factor
    return min(max((cost - SHED_COST) / (1 - SHED_COST), 0.0), 1.0)


class Governor:
    """Under a CPU quota a worker looks idle until it meets the limit, so it takes streams back by trial."""

    def __init__(self) -> None:
        self.share = 1.0
        self._looks: deque[Look] = deque(maxlen=LOOKS_TO_RESUME + 1)  # since the last change
        self._rate = 0.0  # of packets, which `share` was chosen for
        self._before_trial: float | None = None
        self._trial = FIRST_TRIAL
        self._hold = LOOKS_TO_RESUME  # looks until a trial; it doubles when one fails
        self._calm = 0

    def changes_share(self, look: Look) -> bool:
        """To be asked every `LOOK_S`."""
        self._looks.append(look)
        self._calm = self._calm + 1 if look.backlog <= SMALL_BACKLOG else 0
        before = self.share
        if len(self._looks) > LOOKS_TO_SHED and look.backlog > SMALL_BACKLOG:
            self._consider_shedding(list(self._looks)[-LOOKS_TO_SHED - 1 :])
        elif self.share < 1 and len(self._looks) > LOOKS_TO_RESUME and self._calm >= LOOKS_TO_RESUME:
            self._consider_resuming(self._looks[0], look)
        elif self._calm > MAX_HOLD_LOOKS:
            self._before_trial, self._hold = None, LOOKS_TO_RESUME
        if self.share == before:
            return False
        # The change itself is work, and what was measured before it no longer holds.
        self._looks.clear()
        self._calm = 0
        return True

    def _consider_shedding(self, looks: list[Look]) -> None:
        first, last = looks[0], looks[-1]
        load = median(map(_load, looks, looks[1:]))
        growth = (last.backlog - first.backlog) / max(last.busy_s - first.busy_s, LOOK_S)
        is_in_danger = last.backlog > DANGEROUS_BACKLOG
        if load <= 1 or not (is_in_danger or last.backlog + growth * WARNING_S > DANGEROUS_BACKLOG):
            return
        if self._before_trial is not None and last.drops == first.drops:
            self.share = self._before_trial
            self._hold = min(2 * self._hold, MAX_HOLD_LOOKS)
        elif is_in_danger:
            self.share = _scaled(self.share, BUSY_IN_DANGER / load)
        else:
            self.share = max(
                _scaled(self.share, BUSY_AFTER_SHEDDING / load), self.share * LEAST_KEPT_IN_A_STEP
            )
        self._rate = _packet_rate(first, last)
        self._before_trial, self._trial = None, FIRST_TRIAL

    def _consider_resuming(self, first: Look, last: Look) -> None:
        rate, load = _packet_rate(first, last), _load(first, last)
        if rate < TRAFFIC_HAS_FALLEN * self._rate:
            self.share = _scaled(self.share, self._rate / rate) if rate > 0 else 1.0
            self._rate, self._before_trial, self._hold = rate, None, LOOKS_TO_RESUME
        elif load < BUSY_AFTER_RESUMING and (self._before_trial is not None or self._calm >= self._hold):
            affordable = _scaled(self.share, BUSY_AFTER_RESUMING / load) if load > 0 else 1.0
            share = min(self.share + self._trial, affordable)
            if share >= min(self.share + FIRST_TRIAL, 1.0):
                self._before_trial, self.share = self.share, share
                self._trial *= 2
