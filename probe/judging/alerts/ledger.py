"""Writes the alert records, and knows which alerts are firing."""

from collections.abc import Callable

from msgspec.structs import replace

from probe.config.alerts import Rule
from probe.judging.ids import repeatable_id
from probe.records import AlertRecord

Value = float | str | None


def cleared(alert: AlertRecord, time: float, message: str, value: Value = None) -> AlertRecord:
    return replace(alert, state="cleared", time=max(time, alert.time), value=value, message=message)


class Ledger:
    def __init__(self, probe: str, incident_of: Callable[[str], str | None]) -> None:
        self.probe = probe
        self._incident_of = incident_of
        self.firing: dict[tuple[str, str], AlertRecord] = {}
        self.fresh: list[AlertRecord] = []  # not yet handed on

    def fire(
        self,
        stream: str,
        name: str,
        rule: Rule,
        time: float,
        value: Value,
        threshold: Value,
        message: str,
        cause: int,
    ) -> None:
        """`cause` numbers what set it off, which keeps ids apart where a capture's clock stands still."""
        alert = AlertRecord(
            probe=self.probe,
            time=time,
            id=repeatable_id(self.probe, stream, name, time, cause),
            stream=stream,
            rule=name,
            severity=rule.severity or "warning",
            state="firing",
            value=value,
            threshold=threshold,
            message=f"{message}. {rule.note}" if rule.note else message,
            incident=self._incident_of(stream),
        )
        self.firing[stream, name] = alert
        self.fresh.append(alert)

    def clear(self, stream: str, name: str, time: float, message: str, value: Value = None) -> None:
        """Does nothing unless that alert is firing."""
        if alert := self.firing.pop((stream, name), None):
            self.fresh.append(cleared(alert, time, message, value))
