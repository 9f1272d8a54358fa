"""Something that alerts are about (a stream, a pair or the probe), with its watchers."""

from collections.abc import Mapping
from typing import Final

from probe.common.events import StreamIdentity
from probe.config.alerts import Rule
from probe.judging.alerts.ledger import Ledger
from probe.judging.alerts.messages import RULE_CHANGED
from probe.judging.alerts.watcher import Watcher
from probe.records import UNCERTAIN_FLAGS, CaptureRecord, GopRecord, StreamRecord, ViewRecord

_LONGEST_SPAN_S: Final = 86_400.0  # beyond this the capture's clock has jumped
_UNKNOWN_GOP_SPAN_S: Final = 1.0


class Subject:
    def __init__(self, ledger: Ledger, identity: StreamIdentity, records: tuple[str, ...]) -> None:
        self.identity = identity
        self.rules: Mapping[str, Rule] = {}
        self._ledger = ledger
        self._records = records
        self._on_gops: list[Watcher] = []
        self._on_totals: list[Watcher] = []
        self._totals_time: float | None = None
        self._drops_since_totals = False
        self._drops_ever = False

    def set_rules(self, rules: Mapping[str, Rule], time: float) -> None:
        """A rule that still watches the same thing keeps its state, whatever its new threshold."""
        self.rules = rules
        wanted = {name: rule for name, rule in rules.items() if rule.record in self._records}
        kept = {}
        for watcher in (*self._on_gops, *self._on_totals):
            rule = wanted.get(watcher.name)
            if rule is not None and _watched(rule) == _watched(watcher.rule):
                watcher.set_rule(rule)
                kept[watcher.name] = watcher
            else:
                watcher.clear(time, RULE_CHANGED)
        watchers = [kept.get(name) or self._new_watcher(name, rule) for name, rule in wanted.items()]
        self._on_gops = [watcher for watcher in watchers if watcher.rule.record in ("gop", "view")]
        self._on_totals = [watcher for watcher in watchers if watcher.rule.record in ("stream", "capture")]

    def _new_watcher(self, name: str, rule: Rule) -> Watcher:
        watcher = Watcher(self._ledger, self.identity.stream, name, rule)
        if self._totals_time is not None:
            watcher.join_midway()
        return watcher

    def observe_gop(self, record: GopRecord | ViewRecord) -> None:
        has_drops = not UNCERTAIN_FLAGS.isdisjoint(record.flags)
        if has_drops:
            self._drops_since_totals = self._drops_ever = True
        span_s = record.duration_s or _UNKNOWN_GOP_SPAN_S
        for watcher in self._on_gops:
            watcher.observe(record, span_s, has_drops)

    def observe_totals(self, record: StreamRecord | CaptureRecord) -> None:
        if self._totals_time is None:
            span_s = (record.duration_s or 0.0) if isinstance(record, StreamRecord) else 0.0
        else:
            span_s = record.time - self._totals_time
            span_s = span_s if 0 <= span_s <= _LONGEST_SPAN_S else 0.0
        for watcher in self._on_totals:
            # A total stays wrong for good after a drop; its increase only for one report.
            has_drops = self._drops_since_totals if watcher.rule.increase else self._drops_ever
            watcher.observe(record, span_s, has_drops)
        self._totals_time, self._drops_since_totals = record.time, False

    def fault_rule(self, name: str) -> Rule | None:
        """A built-in rule, unless it is off or a user's own rule has its name."""
        rule = self.rules.get(name)
        return rule if rule is not None and rule.field is None else None

    def clear_gop_alerts(self, time: float, message: str) -> None:
        for watcher in self._on_gops:
            watcher.clear(time, message)

    def clear_all(self, time: float, message: str) -> None:
        for watcher in (*self._on_gops, *self._on_totals):
            watcher.clear(time, message)


def _watched(rule: Rule) -> tuple[object, ...]:
    return rule.record, rule.field, bool(rule.increase), rule.conditions
