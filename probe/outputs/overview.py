"""What the closing table needs to know of any number of records, in bounded memory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from probe.outputs.alert_tally import AlertTally
from probe.outputs.incident_log import IncidentLog
from probe.outputs.ranking import (
    HARMLESS,
    Moment,
    gop_badness,
    lowest_score,
    worse_view,
    worst_moments,
)
from probe.outputs.running_totals import RunningTotals
from probe.outputs.standing import Standing, Toll
from probe.outputs.wording import natural_order, spelled
from probe.records import (
    AlertRecord,
    CaptureRecord,
    GopRecord,
    IncidentRecord,
    Record,
    StreamRecord,
    ViewRecord,
)

MAX_STREAMS = 12_000
MAX_INCIDENTS = 20_000
MOMENTS = 5


@dataclass(slots=True)
class StreamSummary:
    stream: str
    runs: RunningTotals = field(default_factory=RunningTotals)
    worst: list[Moment] = field(default_factory=list)  # worst first
    toll: Toll = field(default_factory=Toll)
    name: str | None = None  # from an incident, for a stream that never came

    @property
    def totals(self) -> StreamRecord:
        return self.runs.record or StreamRecord(probe="", time=0.0, stream=self.stream, name=self.name)

    @property
    def label(self) -> str:
        return spelled(self.stream, self.totals.name)

    @property
    def standing(self) -> Standing:
        standing = Standing.of(self.totals, self.toll, self.worst[0] if self.worst else None)
        never_came = self.runs.record is None and not self.worst
        return standing._replace(condition="down") if never_came else standing

    def add(self, gop: GopRecord) -> None:
        if len(self.worst) < MOMENTS or gop_badness(gop) > self.worst[-1].badness:
            self.worst.append(Moment.of(gop))
            self.worst.sort(key=lambda moment: moment.badness, reverse=True)
            del self.worst[MOMENTS:]


@dataclass(slots=True)
class PairSummary:
    worst: ViewRecord
    gops: int = 0

    def add(self, view: ViewRecord) -> None:
        self.gops += 1
        self.worst = worse_view(self.worst, view)


class Overview:
    def __init__(self) -> None:
        self.streams: dict[str, StreamSummary] = {}
        self.pairs: dict[str, PairSummary] = {}  # the config bounds these
        self.capture: CaptureRecord | None = None
        self.start: float | None = None
        self.alerts = AlertTally()
        self.incidents = IncidentLog(MAX_INCIDENTS)
        self.streams_left_out = False

    def add(self, records: Sequence[Record]) -> None:
        for record in records:
            if isinstance(record, GopRecord):
                self._summary(record).add(record)
                self._saw(record.time)
            elif isinstance(record, StreamRecord):
                self._summary(record).runs.add(record)
                self._saw(record.start_time)
            elif isinstance(record, IncidentRecord):
                self._add_incident(record)
            elif isinstance(record, ViewRecord):
                self.pairs.setdefault(record.stream, PairSummary(record)).add(record)
            elif isinstance(record, CaptureRecord):
                self.capture = record
            elif isinstance(record, AlertRecord) and record.state == "firing":
                self.alerts.add(record)

    def worst_first(self) -> list[StreamSummary]:
        by_id = (self.streams[stream] for stream in sorted(self.streams, key=natural_order))
        return sorted(by_id, key=lambda summary: summary.standing.rank, reverse=True)

    def labels(self, streams: Iterable[str]) -> list[str]:
        known = self.streams
        return sorted((known[each].label if each in known else each for each in streams), key=natural_order)

    def moments(self) -> list[Moment]:
        return worst_moments((summary.worst for summary in self.streams.values()), MOMENTS)

    def lowest_score(self) -> Moment | None:
        return lowest_score(moment for summary in self.streams.values() for moment in summary.worst)

    def _saw(self, time: float | None) -> None:
        if time is not None and (self.start is None or time < self.start):
            self.start = time

    def _add_incident(self, incident: IncidentRecord) -> None:
        self.incidents.add(incident)
        self._saw(incident.start_time)
        if incident.final:
            summary = self._summary(incident)
            summary.toll.add(incident)
            summary.name = incident.name

    def _summary(self, record: GopRecord | StreamRecord | IncidentRecord) -> StreamSummary:
        if record.stream not in self.streams:
            if len(self.streams) >= MAX_STREAMS:
                self._forget_the_best()
            self.streams[record.stream] = StreamSummary(record.stream)
        return self.streams[record.stream]

    def _forget_the_best(self) -> None:
        best_first = sorted(
            self.streams.values(), key=lambda s: (s.toll.impact, s.worst[0].badness if s.worst else HARMLESS)
        )
        for summary in best_first[: MAX_STREAMS // 10]:
            del self.streams[summary.stream]
        self.streams_left_out = True
