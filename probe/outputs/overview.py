"""What the closing table needs to know of any number of records, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from probe.outputs.ranking import Badness, gop_badness, is_impaired, stream_badness
from probe.records import AlertRecord, CaptureRecord, GopRecord, Record, StreamRecord, ViewRecord

MAX_STREAMS = 5000
MOMENTS = 5


@dataclass(slots=True)
class StreamSummary:
    totals: StreamRecord
    worst: list[tuple[Badness, GopRecord]] = field(default_factory=list)  # worst first
    alerts: int = 0

    def add(self, gop: GopRecord) -> None:
        badness = gop_badness(gop)
        if len(self.worst) < MOMENTS or badness > self.worst[-1][0]:
            self.worst.append((badness, gop))
            self.worst.sort(key=lambda entry: entry[0], reverse=True)
            del self.worst[MOMENTS:]


@dataclass(slots=True)
class PairSummary:
    worst: ViewRecord
    gops: int = 0

    def add(self, view: ViewRecord) -> None:
        self.gops += 1
        if view.psnr_db is not None and (self.worst.psnr_db is None or view.psnr_db < self.worst.psnr_db):
            self.worst = view


class Overview:
    def __init__(self) -> None:
        self.streams: dict[str, StreamSummary] = {}
        self.pairs: dict[str, PairSummary] = {}  # the config bounds these
        self.capture: CaptureRecord | None = None
        self.start: float | None = None
        self.alerts = 0
        self.first_alerts: list[AlertRecord] = []
        self.streams_left_out = 0

    def add(self, records: Sequence[Record]) -> None:
        for record in records:
            if isinstance(record, GopRecord):
                self._summary(record).add(record)
                self._saw(record.time)
            elif isinstance(record, StreamRecord):
                self._summary(record).totals = record
                self._saw(record.start_time)
            elif isinstance(record, ViewRecord):
                self.pairs.setdefault(record.stream, PairSummary(record)).add(record)
            elif isinstance(record, CaptureRecord):
                self.capture = record
            elif record.state == "firing":
                self._add_alert(record)

    def worst_first(self) -> list[StreamSummary]:
        by_id = (self.streams[stream] for stream in sorted(self.streams))
        return sorted(by_id, key=lambda summary: stream_badness(summary.totals), reverse=True)

    def moments(self) -> list[GopRecord]:
        return worst_moments([[gop for _, gop in s.worst] for s in self.streams.values()], MOMENTS)

    def lowest_score(self) -> GopRecord | None:
        scored = (gop for s in self.streams.values() for _, gop in s.worst if gop.mos is not None)
        return min(scored, key=lambda gop: (gop.mos, gop.time, gop.stream), default=None)

    def _saw(self, time: float | None) -> None:
        if time is not None and (self.start is None or time < self.start):
            self.start = time

    def _add_alert(self, alert: AlertRecord) -> None:
        self.alerts += 1
        if alert.stream in self.streams:
            self.streams[alert.stream].alerts += 1
        if len(self.first_alerts) < MOMENTS:
            self.first_alerts.append(alert)

    def _summary(self, record: GopRecord | StreamRecord) -> StreamSummary:
        if record.stream not in self.streams:
            if len(self.streams) >= MAX_STREAMS:
                self._forget_the_best()
            totals = StreamRecord(probe=record.probe, time=record.time, stream=record.stream, final=False)
            self.streams[record.stream] = StreamSummary(totals)
        return self.streams[record.stream]

    def _forget_the_best(self) -> None:
        best_first = sorted(self.streams.values(), key=lambda s: s.worst[0][0] if s.worst else (0, 0.0, 0.0))
        for summary in best_first[: MAX_STREAMS // 10]:
            del self.streams[summary.totals.stream]
            self.streams_left_out += 1


def worst_moments(worst_by_stream: Sequence[Sequence[GopRecord]], limit: int) -> list[GopRecord]:
    """The worst impaired GOPs, worst first. Each stream's worst is chosen before any stream's second."""
    candidates = [
        (place, gop) for worst in worst_by_stream for place, gop in enumerate(worst) if is_impaired(gop)
    ]
    candidates.sort(key=lambda entry: (entry[1].time, entry[1].stream))
    candidates.sort(key=lambda entry: (entry[0] == 0, gop_badness(entry[1])), reverse=True)
    return sorted((gop for _, gop in candidates[:limit]), key=gop_badness, reverse=True)
