"""Alerts added up by rule. The config bounds the rules, so all fit in a summary and none hides another."""

from dataclasses import dataclass, field

from probe.records import AlertRecord

MAX_STREAMS_A_RULE = 12_000
INFO, WARNING, CRITICAL = range(3)
_GRAVITIES = {"info": INFO, "warning": WARNING, "critical": CRITICAL}


def gravity(severity: str) -> int:
    return _GRAVITIES.get(severity, WARNING)


@dataclass(slots=True)
class FiredRule:
    first: AlertRecord
    times: int = 0
    streams: dict[str, None] = field(default_factory=dict)  # in the order in which they fired

    @property
    def name(self) -> str:
        return self.first.rule

    @property
    def severity(self) -> str:
        return self.first.severity

    @property
    def gravity(self) -> int:
        return gravity(self.severity)


class AlertTally:
    def __init__(self) -> None:
        self._rules: dict[tuple[str, str], FiredRule] = {}

    def add(self, alert: AlertRecord, times: int = 1) -> None:
        rule = self._rules.setdefault((alert.rule, alert.severity), FiredRule(alert))
        rule.times += times
        if alert.time < rule.first.time:  # those about an outage come only when it is over
            rule.first = alert
        if len(rule.streams) < MAX_STREAMS_A_RULE:
            rule.streams[alert.stream] = None

    def by_gravity(self) -> list[FiredRule]:
        return sorted(self._rules.values(), key=lambda rule: (-rule.gravity, rule.first.time, rule.name))
