"""Decides how much of its traffic a worker can analyse in full, from how busy it is and how far behind."""

import os
import time
from collections import deque
from collections.abc import Callable
from statistics import median
from typing import Final, NamedTuple

from probe.analysis.engine import Engine
from probe.common.events import ProbeFault
from probe.sources.merge import ReaderSet

RULE: Final = "probe_overloaded"
ADVICE: Final = "raise capture.workers, narrow capture.filter, or give the probe more CPU"
LOOK_S: Final = 0.1
LOOKS_TO_SHED: Final = 3  # their median counts, so one stall of the host sheds nothing
LOOKS_TO_RESUME: Final = 10
SMALL_BACKLOG: Final = 0.1  # of the capture buffer
DANGEROUS_BACKLOG: Final = 0.6
WARNING_S: Final = 1.5  # a backlog that would not fill the buffer so soon may yet pass by itself
# How busy to leave the worker after shedding, with the buffer nearly full, and after resuming.
BUSY_AFTER_SHEDDING: Final = 0.95
BUSY_IN_DANGER: Final = 0.8
BUSY_AFTER_RESUMING: Final = 0.85
SHED_COST: Final = 0.15  # of a packet that is only read and counted, against one that is analysed


class Look(NamedTuple):
    """Running totals."""

    busy_s: float
    traffic_s: float  # the capture time up to which packets are analysed
    packets: int
    drops: int


def load_between(before: Look, after: Look) -> float:
    """Seconds of work for each second of traffic, had none been dropped."""
    packets, drops = after.packets - before.packets, after.drops - before.drops
    load = (after.busy_s - before.busy_s) / max(after.traffic_s - before.traffic_s, LOOK_S / 100)
    return load * (1 + drops / packets) if packets > 0 and drops > 0 else load


def affordable_share(load: float, share: float, busy: float) -> float:
    """Of the packets, given the load that analysing `share` of them makes."""
    full_load = load / (SHED_COST + (1 - SHED_COST) * share)
    return 1.0 if full_load <= busy else max((busy / full_load - SHED_COST) / (1 - SHED_COST), 0.0)


class Governor:
    def __init__(self) -> None:
        self._last: Look | None = None
        self._loads: deque[float] = deque(maxlen=LOOKS_TO_RESUME)
        self._backlogs: deque[tuple[float, float]] = deque(maxlen=LOOKS_TO_SHED + 1)  # with `busy_s`
        self._load = 0.0
        self._busy = 0.0

    def wants_change(self, look: Look, backlog: float, is_shedding: bool) -> bool:
        """To be asked every `LOOK_S`. If so, `next_share` says to what."""
        if self._last is not None:
            self._loads.append(load_between(self._last, look))
        self._last = look
        self._backlogs.append((backlog, look.busy_s))
        recent = list(self._loads)[-LOOKS_TO_SHED:]
        if len(recent) == LOOKS_TO_SHED and median(recent) > 1 and self._will_overflow(backlog):
            self._load = median(recent)
            self._busy = BUSY_IN_DANGER if backlog > DANGEROUS_BACKLOG else BUSY_AFTER_SHEDDING
        elif is_shedding and len(self._loads) == LOOKS_TO_RESUME and backlog <= SMALL_BACKLOG:
            self._load = sum(self._loads) / LOOKS_TO_RESUME
            self._busy = BUSY_AFTER_RESUMING
            if self._load >= self._busy:
                return False
        else:
            return False
        # The change itself is work, and what was measured before it no longer holds.
        self._loads.clear()
        self._last = None
        return True

    def _will_overflow(self, backlog: float) -> bool:
        earlier, span_s = self._backlogs[0][0], self._backlogs[-1][1] - self._backlogs[0][1]
        growth = (backlog - earlier) / max(span_s, LOOK_S)
        return backlog > DANGEROUS_BACKLOG or (backlog > SMALL_BACKLOG and backlog + growth * WARNING_S > 1)

    def next_share(self, share: float) -> float:
        """Of the video packets, to be analysed from now on in place of `share`."""
        return affordable_share(self._load, share, self._busy)


class OverloadControl:
    """Sheds and resumes one worker's streams, and raises the alert that says so."""

    def __init__(self, engine: Engine, readers: ReaderSet) -> None:
        self._engine = engine
        self._readers = readers
        self._governor = Governor()
        self._next_look = 0.0
        self._is_alerting = False

    def check(self, analysed_until_ns: int) -> None:
        now = time.monotonic()
        if now < self._next_look:
            return
        self._next_look = now + LOOK_S
        shedding, readers = self._engine.shedding, self._readers
        packets = sum(reader.packets for reader in readers.by_name.values())
        drops = sum(reader.drops for reader in readers.by_name.values())
        look = Look(now - readers.waited_s, analysed_until_ns / 1e9, packets, drops)
        if not self._engine.context.config.analysis.shed_on_overload:
            if shedding.shed:
                self._keep(lambda _: 1.0)
        elif self._governor.wants_change(look, readers.backlog(), bool(shedding.shed)):
            self._keep(self._governor.next_share)
        if self._is_alerting != bool(shedding.shed):
            self._is_alerting = not self._is_alerting
            self._tell()

    def _keep(self, next_share: Callable[[float], float]) -> None:
        shedding = self._engine.shedding
        try:
            shedding.keep(next_share(shedding.survey()))
        except Exception as error:
            self._engine.faults.report("overload control", error)

    def _tell(self) -> None:
        context, count = self._engine.context, self._engine.shedding.streams_shed()
        message = "every stream is analysed again"
        if self._is_alerting:
            message = f"the probe is overloaded and has stopped analysing {count} of its streams: {ADVICE}"
        now = context.clock.unix_seconds(context.clock.now)
        context.events.append(ProbeFault(RULE, f"worker {os.getpid()}", now, not self._is_alerting, message))
