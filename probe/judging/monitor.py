"""Turns the analyzer's events into the records that users receive, adding views and alerts."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from probe.common.events import Event, Presence, Tick
from probe.config import Config
from probe.judging.alerts.engine import AlertEngine
from probe.judging.alerts.messages import CAPTURE_ENDED, PROBE_STOPPED
from probe.records import AlertRecord, CaptureRecord, GopRecord, Record, StreamRecord, ViewRecord

if TYPE_CHECKING:
    from probe.scoring.pairs import Pairing


class Monitor:
    """An alert comes right after the record that caused it."""

    def __init__(self, config: Config, *, live: bool = False) -> None:
        self._alerts = AlertEngine(config)
        self._pairing = _new_pairing(config)
        self._ending = PROBE_STOPPED if live else CAPTURE_ENDED

    @property
    def firing(self) -> list[AlertRecord]:
        return list(self._alerts.ledger.firing.values())

    def process(self, events: Iterable[Event]) -> list[Record]:
        alerts, pairing = self._alerts, self._pairing
        records: list[Record] = []
        self._take_alerts(records)  # those that a new config cleared
        for event in events:
            if pairing is not None:
                self._add_views(pairing.process(event), records)
            if isinstance(event, GopRecord):
                records.append(event)
                alerts.on_gop(event)
            elif isinstance(event, Tick):
                alerts.on_tick(event)
            elif isinstance(event, Presence):
                alerts.on_presence(event)
            elif isinstance(event, StreamRecord):
                records.append(event)
                alerts.on_stream(event)
            elif isinstance(event, CaptureRecord):
                self._add_capture(event, records)
            if alerts.ledger.fresh:
                self._take_alerts(records)
        return records

    def reconfigure(self, config: Config) -> None:
        if self._pairing is None:
            self._pairing = _new_pairing(config)
        else:
            self._pairing.reconfigure(config)
        self._alerts.reconfigure(config)

    def finish(self) -> list[Record]:
        """The views still waiting, and a `cleared` record for every alert still firing."""
        records: list[Record] = []
        if self._pairing is not None:
            self._add_views(self._pairing.finish(), records)
        self._alerts.clear_everything(self._ending)
        self._take_alerts(records)
        return records

    def _add_capture(self, record: CaptureRecord, records: list[Record]) -> None:
        self._alerts.on_capture(record)
        if record.final:  # it stays the last record of all
            self._take_alerts(records)
            records += self.finish()
        records.append(record)

    def _add_views(self, views: list[ViewRecord], records: list[Record]) -> None:
        for view in views:
            records.append(view)
            self._alerts.on_view(view)
            self._take_alerts(records)

    def _take_alerts(self, records: list[Record]) -> None:
        records += self._alerts.ledger.fresh
        self._alerts.ledger.fresh.clear()


def _new_pairing(config: Config) -> "Pairing | None":
    if not config.pairs:
        return None
    from probe.scoring.pairs import Pairing

    return Pairing(config)
