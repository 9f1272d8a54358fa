"""Sheds and resumes one worker's streams, and raises the alert that says so."""

import os
import time
from typing import Final

from probe.analysis.engine import Engine
from probe.common.events import ProbeFault
from probe.config.alerts import PROBE_OVERLOADED
from probe.daemon.governor import LOOK_S, Governor, Look
from probe.sources.readers import ReaderSet

MAX_LAG_S: Final = 4.0  # being so far behind counts as a full buffer, however large that is
ADVICE: Final = "raise capture.workers, narrow capture.filter, or give the probe more CPU"


class OverloadControl:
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
        self._next_look = now + 0.8 * LOOK_S  # the worker's tick may come a little early
        if not self._engine.context.config.analysis.shed_on_overload:
            if self._governor.share < 1:
                self._governor = Governor()
                self._apply_share()
        elif self._governor.changes_share(self._look(now, analysed_until_ns)):
            self._apply_share()
        if self._is_alerting != bool(self._engine.shedding.shed):
            self._is_alerting = not self._is_alerting
            self._tell()

    def _look(self, now: float, analysed_until_ns: int) -> Look:
        readers = self._readers
        packets = sum(reader.packets for reader in readers.by_name.values())
        drops = sum(reader.drops for reader in readers.by_name.values())
        backlog = readers.backlog()
        if backlog > 0:
            backlog = max(backlog, min((time.time_ns() - analysed_until_ns) / 1e9 / MAX_LAG_S, 1.0))
        return Look(now - readers.waited_s, analysed_until_ns / 1e9, packets, drops, backlog)

    def _apply_share(self) -> None:
        try:
            self._engine.shedding.keep(self._governor.share)
        except Exception as error:
            self._engine.faults.report("overload control", error)

    def _tell(self) -> None:
        context, count = self._engine.context, self._engine.shedding.streams_shed()
        message = "every stream is analysed again"
        if self._is_alerting:
            message = f"the probe is overloaded and has stopped analysing {count} of its streams: {ADVICE}"
        now = context.clock.unix_seconds(context.clock.now)
        context.events.append(
            ProbeFault(PROBE_OVERLOADED, f"worker {os.getpid()}", now, not self._is_alerting, message)
        )
