"""Turns the analyzer's events into the records that users receive, adding views, incidents and alerts."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Final

from probe.common.events import Absence, Event, Freeze, Naming, Presence, ProbeFault, Takeover, Tick
from probe.config import Config
from probe.judging.alerts.engine import AlertEngine
from probe.judging.alerts.messages import CAPTURE_ENDED, PROBE_STOPPED
from probe.judging.incidents.tracker import Incidents
from probe.judging.twins import Twins
from probe.records import (
    AlertRecord,
    CaptureRecord,
    GopRecord,
    Record,
    ServiceRecord,
    StreamRecord,
    ViewRecord,
)

if TYPE_CHECKING:
    from probe.scoring.pairs import Pairing

_PASSED_ON: Final = (GopRecord, StreamRecord, ServiceRecord)


class Monitor:
    """An alert comes right after the record that caused it."""

    def __init__(self, config: Config, *, live: bool = False) -> None:
        incidents = self._incidents = Incidents(config.probe, live)
        alerts = self._alerts = AlertEngine(config, incidents)
        twins = self._twins = Twins(config)
        # Incidents come first, so that an alert can name the one that it belongs to.
        self._handlers: dict[type, tuple[Callable[[Any], None], ...]] = {
            GopRecord: (incidents.on_gop, alerts.on_gop, twins.on_gop),
            Tick: (incidents.on_tick, alerts.on_tick),
            Presence: (incidents.on_presence, alerts.on_presence, twins.on_presence),
            Freeze: (incidents.on_freeze, alerts.on_freeze),
            Takeover: (incidents.on_takeover, alerts.on_takeover),
            Absence: (incidents.on_absence, alerts.on_absence),
            StreamRecord: (incidents.on_stream, alerts.on_stream, twins.on_stream),
            ProbeFault: (alerts.on_probe_fault,),
            Naming: (incidents.on_naming,),
            ServiceRecord: (),
        }
        self._pairing = _new_pairing(config)
        self._ending = PROBE_STOPPED if live else CAPTURE_ENDED

    @property
    def firing(self) -> list[AlertRecord]:
        return list(self._alerts.ledger.firing.values())

    def process(self, events: Iterable[Event]) -> list[Record]:
        alerts, pairing = self._alerts, self._pairing
        records: list[Record] = []
        self._take_verdicts(records)  # those that a new config cleared
        for event in events:
            if pairing is not None:
                self._add_views(pairing.process(event), records)
            if type(event) is CaptureRecord:
                self._add_capture(event, records)
            elif (handlers := self._handlers.get(type(event))) is not None:
                if isinstance(event, _PASSED_ON):
                    records.append(event)
                for handle in handlers:
                    handle(event)
            if alerts.ledger.fresh or self._incidents.fresh:
                self._take_verdicts(records)
        return records

    def reconfigure(self, config: Config) -> None:
        if self._pairing is None:
            self._pairing = _new_pairing(config)
        else:
            self._pairing.reconfigure(config)
        self._twins.config = config
        self._incidents.probe = config.probe
        self._alerts.reconfigure(config)

    def finish(self) -> list[Record]:
        """The views still waiting, the open incidents, and a `cleared` record for each firing alert."""
        records: list[Record] = []
        if self._pairing is not None:
            self._add_views(self._pairing.finish(), records)
        self._incidents.finish()
        self._alerts.clear_everything(self._ending)
        self._take_verdicts(records)
        return records

    def _add_capture(self, record: CaptureRecord, records: list[Record]) -> None:
        self._alerts.on_capture(record)
        if record.final:  # it stays the last record of all
            self._take_verdicts(records)
            records += self.finish()
        else:
            self._incidents.report_open()
        records.append(record)

    def _add_views(self, views: list[ViewRecord], records: list[Record]) -> None:
        for view in views:
            records.append(view)
            self._alerts.on_view(view)
            self._take_verdicts(records)

    def _take_verdicts(self, records: list[Record]) -> None:
        records += self._alerts.ledger.fresh
        self._alerts.ledger.fresh.clear()
        records += self._incidents.fresh
        self._incidents.fresh.clear()


def _new_pairing(config: Config) -> "Pairing | None":
    if not config.pairs:
        return None
    from probe.scoring.pairs import Pairing

    return Pairing(config)
