"""Decides what share of its packets a worker analyses in full, from how busy it is and how far behind."""

from collections import deque
from itertools import pairwise
from math import ceil
from typing import Final, NamedTuple

LOOK_S: Final = 0.05
SHED_COST: Final = 0.2  # of a packet that is only read and counted, against one that is analysed

LOOKS_TO_SHED: Final = 2  # it must fall behind in each, so that one stall of the host sheds nothing
SMALL_BACKLOG: Final = 0.1  # of the capture buffer
# The most that is analysed while the backlog grows, by how full the buffer is. So the share falls until the
# growth stops, whatever packets cost. A stream once shed has lost its exact totals, so the second half
# is kept for as long as is safe. A full buffer would cost every stream its own.
SHARE_BY_BACKLOG: Final = ((0.15, 1.0), (0.3, 0.65), (0.45, 0.52), (0.85, 0.52), (0.97, 0.0))
STEPS: Final = 25  # in which the share falls from 1 to 0

LOOKS_TO_RESUME: Final = 20
BUSY_AFTER_RESUMING: Final = 0.85
TRAFFIC_HAS_FALLEN: Final = 0.8  # of the packet rate when streams were last shed
FIRST_TRIAL: Final = 0.05  # more of the packets; each trial that succeeds doubles the next
MAX_HOLD_LOOKS: Final = 640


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


def _share_allowed(backlog: float) -> float:
    for (low, most), (high, least) in pairwise(SHARE_BY_BACKLOG):
        if backlog <= high:
            share = most - (most - least) * max(backlog - low, 0.0) / (high - low)
            return ceil(round(share * STEPS, 6)) / STEPS
    return 0.0


class Governor:
    """Under a CPU quota a worker looks idle until it meets the limit, so it takes streams back by trial."""

    def __init__(self) -> None:
        self.share = 1.0
        self._looks: deque[Look] = deque(maxlen=LOOKS_TO_RESUME + 1)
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
        if self.share != before:
            self._calm = 0
        return self.share != before

    def _consider_shedding(self, looks: list[Look]) -> None:
        first, last = looks[0], looks[-1]
        if min(map(_load, looks, looks[1:])) <= 1:
            return
        share = min(self.share, _share_allowed(last.backlog))
        if self._before_trial is not None:
            share = min(share, self._before_trial)
            self._hold = min(2 * self._hold, MAX_HOLD_LOOKS)
        if share < self.share:
            self.share, self._rate = share, _packet_rate(first, last)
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
