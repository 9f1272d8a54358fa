"""Alerts on faults that begin and end: each fires once its fault has lasted, and stays while it does."""

import math
from collections.abc import Callable

from probe.common.events import Tick
from probe.config.alerts import Rule
from probe.judging.alerts.ledger import Ledger
from probe.judging.alerts.messages import RULE_CHANGED
from probe.judging.alerts.subject import Subject

Describe = Callable[[float], str]  # is given the seconds that the fault has lasted


class _Fault:
    """One rule on one stream. Times are elapsed ones."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.parts: dict[object, tuple[float, Describe]] = {}  # what is wrong now, and since when
        self.due = math.inf  # when to fire or, with no part left, to clear
        self.parting_words = ""


class Faults:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._now = Tick(0.0, 0.0)
        self._by_stream: dict[str, dict[str, _Fault]] = {}
        self._deadline = math.inf

    def has_any(self, stream: str) -> bool:
        return stream in self._by_stream

    def report(
        self,
        subject: Subject,
        name: str,
        time: float,
        lasted_s: float,
        describe: Describe,
        *,
        part: object = None,
        runs_on: bool = False,
    ) -> None:
        """At `time` it had lasted so long. One that `runs_on` grows by itself until it is ended."""
        rule, stream = subject.fault_rule(name), subject.identity.stream
        if rule is None:
            return
        fault = self._by_stream.setdefault(stream, {}).setdefault(name, _Fault(rule))
        since = self._now.elapsed_s + (time - self._now.time) - lasted_s
        fault.parts[part] = (since, describe)
        hold_s = rule.hold_s or 0.0
        if (stream, name) in self._ledger.firing:
            fault.due = math.inf
        elif lasted_s >= hold_s:
            self._fire(stream, name, fault, time, lasted_s, describe)
        elif runs_on:
            self._schedule(fault, min(fault.due, since + hold_s))

    def end(self, stream: str, name: str, time: float, message: str, *, part: object = None) -> None:
        fault = self._by_stream.get(stream, {}).get(name)
        if fault is None or fault.parts.pop(part, None) is None or fault.parts:
            return
        if (stream, name) in self._ledger.firing and fault.rule.clear_s:
            fault.parting_words = message
            self._schedule(fault, self._now.elapsed_s + max(time - self._now.time, 0.0) + fault.rule.clear_s)
        else:
            self.drop(stream, name, time, message)

    def drop(self, stream: str, name: str, time: float, message: str) -> None:
        """Clears at once, whatever is still wrong."""
        faults = self._by_stream.get(stream, {})
        if (fault := faults.pop(name, None)) is not None:
            self._ledger.clear(
                stream,
                name,
                time,
                fault.parting_words if fault.parting_words and not fault.parts else message,
            )
            if not faults:
                del self._by_stream[stream]

    def drop_all(self, stream: str, time: float, message: str) -> None:
        for name in list(self._by_stream.get(stream, ())):
            self.drop(stream, name, time, message)

    def follow_rules(self, subject: Subject) -> None:
        stream = subject.identity.stream
        for name, fault in list(self._by_stream.get(stream, {}).items()):
            if (rule := subject.fault_rule(name)) is None:
                fault.parting_words = ""
                self.drop(stream, name, self._now.time, RULE_CHANGED)
                continue
            if fault.parts and fault.due != math.inf:
                self._schedule(fault, fault.due + (rule.hold_s or 0.0) - (fault.rule.hold_s or 0.0))
            fault.rule = rule

    def on_tick(self, tick: Tick) -> None:
        self._now = tick
        if tick.elapsed_s < self._deadline:
            return
        self._deadline = math.inf
        for stream, faults in sorted(self._by_stream.items()):
            for name, fault in list(faults.items()):
                if fault.due > tick.elapsed_s:
                    self._deadline = min(self._deadline, fault.due)
                elif fault.parts:
                    self._fire_if_held(stream, name, fault)
                else:
                    self.drop(stream, name, tick.time, fault.parting_words)

    def _fire_if_held(self, stream: str, name: str, fault: _Fault) -> None:
        """The part that set the time may have ended since, and left a younger one."""
        since, describe = min(fault.parts.values(), key=lambda part: part[0])
        due = since + (fault.rule.hold_s or 0.0)
        if due > self._now.elapsed_s:
            self._schedule(fault, due)
        else:
            self._fire(stream, name, fault, self._now.time, self._now.elapsed_s - since, describe)

    def _schedule(self, fault: _Fault, due: float) -> None:
        fault.due = due
        self._deadline = min(self._deadline, due)

    def _fire(
        self, stream: str, name: str, fault: _Fault, time: float, lasted_s: float, describe: Describe
    ) -> None:
        fault.due = math.inf
        rule = fault.rule
        self._ledger.fire(
            stream, name, rule, round(time, 6), round(lasted_s, 1), rule.hold_s, describe(lasted_s), 0
        )
