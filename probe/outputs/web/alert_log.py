"""A stream's alerts as spans of time. Past a cap, the nearest spans of a rule merge, so none vanishes."""

from dataclasses import dataclass

from probe.outputs.alert_tally import CRITICAL, gravity
from probe.records import AlertRecord

MAX_SPANS = 40


@dataclass(slots=True)
class AlertSpan:
    alert: AlertRecord  # of merged spans, the first of the gravest
    open_id: str | None
    start: float
    end: float | None = None
    times: int = 1

    @property
    def gravity(self) -> int:
        return gravity(self.alert.severity)

    def absorb(self, later: "AlertSpan") -> None:
        if later.gravity > self.gravity:
            self.alert = later.alert
        self.open_id, self.end = later.open_id, later.end
        self.times += later.times


class AlertLog:
    def __init__(self) -> None:
        self.spans: list[AlertSpan] = []

    @property
    def has_critical(self) -> bool:
        return any(span.gravity == CRITICAL for span in self.spans)

    def add(self, alert: AlertRecord) -> None:
        span = next((span for span in reversed(self.spans) if span.open_id == alert.id), None)
        if alert.state == "cleared":
            if span is not None:
                span.open_id, span.end = None, alert.time
        elif span is None:
            self.spans.append(AlertSpan(alert, alert.id, alert.time))
            if len(self.spans) > MAX_SPANS:
                self._merge_nearest()

    def keep_between(self, start: float, end: float) -> None:
        self.spans = [span for span in self.spans if span.end is None or start <= span.end <= end]

    def _merge_nearest(self) -> None:
        latest_of_rule: dict[str, AlertSpan] = {}
        neighbours = []
        for index, span in enumerate(self.spans):
            if earlier := latest_of_rule.get(span.alert.rule):
                neighbours.append((abs(span.start - earlier.start), index, earlier))
            latest_of_rule[span.alert.rule] = span
        if neighbours:  # else each span has its own rule, and the config bounds those
            _, index, earlier = min(neighbours)
            earlier.absorb(self.spans.pop(index))
