"""What the pages say about all streams together: which, when and why."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from probe.outputs.ranking import Moment, lowest_score, stream_badness, worst_moments
from probe.outputs.web.alert_log import AlertSpan
from probe.outputs.web.axis import Axis, Ribbon
from probe.outputs.web.explanations import explain_flag, skip_reason
from probe.outputs.web.history import History
from probe.outputs.web.stream_view import StreamView
from probe.outputs.web.timeline import Timeline, ViewPoint

_MOMENTS = 5
_LONGEST_SHORT_LIST = 8


@dataclass(frozen=True, slots=True)
class MomentView:
    moment: Moment
    stream: StreamView

    @property
    def serial(self) -> int:
        return next(kept.serial for kept in self.stream.worst if kept.moment is self.moment)


@dataclass(frozen=True, slots=True)
class PairView:
    name: str
    whole: ViewPoint
    ribbon: Ribbon

    @classmethod
    def of(cls, name: str, timeline: Timeline[ViewPoint], axis: Axis) -> "PairView":
        first = timeline.points[0]
        whole = ViewPoint(first.time, first.end, 0, 0, first.worst)
        for point in timeline.points:
            whole.absorb(point)
        return cls(name, whole, Ribbon.of(timeline.points, axis))

    @property
    def caveats(self) -> list[str]:
        return [explain_flag(flag)[0] for flag in sorted(self.whole.flags)]


class PageView:
    def __init__(self, history: History) -> None:
        self.probe = history.probe
        self.capture = history.capture
        self.window_s = history.limits.window_s
        self.streams_left_out = history.streams_left_out
        self.axis = Axis(_spans(history))
        self.has_timeline = any(track.timeline.points for track in history.tracks.values())
        live = self.window_s is not None
        alerts = {stream: log.spans for stream, log in history.alerts.items()}
        self.by_stream = {
            stream: StreamView(history.tracks[stream], alerts.pop(stream, []), self.axis, live)
            for stream in sorted(history.tracks)
        }
        names = Counter(view.name for view in self.by_stream.values())
        for view in self.by_stream.values():
            view.shares_name = names[view.name] > 1
        self.streams = sorted(
            self.by_stream.values(),
            key=lambda view: (live and view.firing > 0, view.lossy, stream_badness(view.figures)),
            reverse=True,
        )
        self.pairs = [PairView.of(name, history.pairs[name], self.axis) for name in sorted(history.pairs)]
        self.other_alerts = sorted((s for spans in alerts.values() for s in spans), key=lambda s: -s.start)
        every_alert = [span for log in history.alerts.values() for span in log.spans]
        self.times_fired = sum(span.times for span in every_alert)
        self.firing: list[AlertSpan] = sorted(
            (span for span in every_alert if span.end is None), key=lambda s: (-s.gravity, -s.start)
        )
        worst = [[kept.moment for kept in view.worst] for view in self.streams]
        self.moments = [self._view(moment) for moment in worst_moments(worst, _MOMENTS)]
        lowest = lowest_score(moment for moments in worst for moment in moments)
        self.worst = self.moments[0] if self.moments else lowest and self._view(lowest)
        self.lossy = sum(view.lossy for view in self.streams)
        self.measures_loss = bool(self.lossy) or any(v.figures.packets_lost is not None for v in self.streams)

    def _view(self, moment: Moment) -> MomentView:
        return MomentView(moment, self.by_stream[moment.stream])

    @property
    def headline(self) -> str:
        total = len(self.streams)
        if not total:
            return "No video was found" if self.window_s is None else "Waiting for video"
        if not self.measures_loss:
            return "Loss could not be measured"
        if not self.lossy:
            return f"No loss was seen in {'the stream' if total == 1 else 'any stream'}"
        if self.moments and self.moments[0].moment.own_drops:
            return "The probe dropped packets; the network may have lost none"
        if self.lossy < total:
            return f"{self.lossy:,} of {total:,} streams had loss"
        return {1: "The stream had loss", 2: "Both streams had loss"}.get(
            total, f"All {total:,} streams had loss"
        )

    @property
    def open_at_first(self) -> list[str]:
        """The worst stream, unless its details would push a long list out of sight."""
        return [view.id for view in self.streams[:1] if len(self.streams) <= _LONGEST_SHORT_LIST]

    @property
    def skipped(self) -> list[tuple[str, int]]:
        by_reason = self.capture.skipped_by_reason if self.capture else {}
        most_first = sorted(by_reason.items(), key=lambda entry: (-entry[1], entry[0]))
        return [(skip_reason(reason), packets) for reason, packets in most_first if packets]


def _spans(history: History) -> Iterator[tuple[float, float]]:
    for track in history.tracks.values():
        yield from ((point.time, point.end) for point in track.timeline.points)
    for timeline in history.pairs.values():
        yield from ((point.time, point.end) for point in timeline.points)
    for stream in history.tracks.keys() & history.alerts.keys():
        yield from ((span.start, span.start) for span in history.alerts[stream].spans if span.end is not None)
    if history.limits.window_s is not None and history.tracks:
        yield history.now, history.now  # so that a stream that has stopped falls behind
