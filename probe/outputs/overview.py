"""What the closing table needs to know of any number of records, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from probe.outputs.ranking import (
    HARMLESS,
    Moment,
    gop_badness,
    lowest_score,
    stream_badness,
    worse_view,
    worst_moments,
)
from probe.outputs.running_totals import RunningTotals
from probe.records import AlertRecord, CaptureRecord, GopRecord, Record, StreamRecord, ViewRecord

MAX_STREAMS = 12_000
MOMENTS = 5


@dataclass(slots=True)
class StreamSummary:
    stream: str
    runs: RunningTotals = field(default_factory=RunningTotals)
    worst: list[Moment] = field(default_factory=list)  # worst first

    @property
    def totals(self) -> StreamRecord:
        return self.runs.record or StreamRecord(probe="", time=0.0, stream=self.stream)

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
        self.alerts = 0
        self.first_alerts: list[AlertRecord] = []
        self.streams_left_out = False

    def add(self, records: Sequence[Record]) -> None:
        for record in records:
            if isinstance(record, GopRecord):
                self._summary(record).add(record)
                self._saw(record.time)
            elif isinstance(record, StreamRecord):
                self._summary(record).runs.add(record)
                self._saw(record.start_time)
            elif isinstance(record, ViewRecord):
                self.pairs.setdefault(record.stream, PairSummary(record)).add(record)
            elif isinstance(record, CaptureRecord):
                self.capture = record
            elif isinstance(record, AlertRecord) and record.state == "firing":
                self._add_alert(record)

    def worst_first(self) -> list[StreamSummary]:
        by_id = (self.streams[stream] for stream in sorted(self.streams))
        return sorted(by_id, key=lambda summary: stream_badness(summary.totals), reverse=True)

    def moments(self) -> list[Moment]:
        return worst_moments((summary.worst for summary in self.streams.values()), MOMENTS)

    def lowest_score(self) -> Moment | None:
        return lowest_score(moment for summary in self.streams.values() for moment in summary.worst)

    def _saw(self, time: float | None) -> None:
        if time is not None and (self.start is None or time < self.start):
            self.start = time

    def _add_alert(self, alert: AlertRecord) -> None:
        self.alerts += 1
        if len(self.first_alerts) < MOMENTS:
            self.first_alerts.append(alert)

    def _summary(self, record: GopRecord | StreamRecord) -> StreamSummary:
        if record.stream not in self.streams:
            if len(self.streams) >= MAX_STREAMS:
                self._forget_the_best()
            self.streams[record.stream] = StreamSummary(record.stream)
        return self.streams[record.stream]

    def _forget_the_best(self) -> None:
        best_first = sorted(self.streams.values(), key=lambda s: s.worst[0].badness if s.worst else HARMLESS)
        for summary in best_first[: MAX_STREAMS // 10]:
            del self.streams[summary.stream]
        self.streams_left_out = True
