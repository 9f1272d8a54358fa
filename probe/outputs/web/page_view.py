"""What the pages say about all streams together: which, when and why."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from probe.judging.groups import IncidentGroup, group_incidents
from probe.outputs.alert_tally import INFO, WARNING, AlertTally
from probe.outputs.incident_log import is_lasting
from probe.outputs.ranking import Moment, lowest_score, worst_moments
from probe.outputs.standing import Standing, Toll, verdict
from probe.outputs.web.alert_log import AlertSpan
from probe.outputs.web.axis import Axis, Ribbon
from probe.outputs.web.explanations import explain_flag, skip_reason
from probe.outputs.web.history import History
from probe.outputs.web.service_view import multiplexes
from probe.outputs.web.stream_view import StreamView, anchor
from probe.outputs.web.timeline import Timeline, ViewPoint
from probe.outputs.wording import natural_order
from probe.records import IncidentRecord, StreamRecord

MOST_INCIDENTS = 100  # lines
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
class IncidentLine:
    """One incident, or several that have one cause."""

    group: IncidentGroup

    @property
    def worst(self) -> IncidentRecord:
        return self.group.incidents[0]

    @property
    def id(self) -> str:
        return "i" + anchor(min(incident.id for incident in self.group.incidents))

    @property
    def streams(self) -> list[str]:
        return sorted(self.group.streams, key=natural_order)

    @property
    def is_lasting(self) -> bool:
        return any(map(is_lasting, self.group.incidents))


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
    def __init__(self, history: History, now: float | None = None) -> None:
        """`now` is for the live page, whose clock runs on while no record comes."""
        self.probe = history.probe
        self.capture = history.capture
        self.window_s = history.limits.window_s
        self.streams_left_out = history.streams_left_out
        live = self.window_s is not None
        now = history.now if now is None else now
        incidents = history.incidents.as_of(now if live else None)
        self.axis = Axis(_spans(history, incidents, now))
        self.has_timeline = bool(incidents) or any(track.timeline.points for track in history.tracks.values())
        alerts = {stream: log.spans for stream, log in history.alerts.items()}
        incidents_of = defaultdict(list)
        for incident in incidents:
            incidents_of[incident.stream].append(incident)
        self.by_stream = {
            stream: StreamView(track, alerts.pop(stream, []), incidents_of[stream], self.axis, live)
            for stream, track in sorted(history.tracks.items(), key=lambda entry: natural_order(entry[0]))
        }
        names = Counter(view.name for view in self.by_stream.values())
        for view in self.by_stream.values():
            view.shares_name = names[view.name] > 1
        self.streams = sorted(
            self.by_stream.values(),
            key=lambda view: (
                live and view.lasting is not None,
                live and view.alert_gravity > WARNING,
                view.standing.rank,
            ),
            reverse=True,
        )
        self.pairs = [PairView.of(name, history.pairs[name], self.axis) for name in sorted(history.pairs)]
        self.multiplexes = multiplexes(history.services.values(), self.by_stream)
        self.multiplex_of = {stream: each for each in self.multiplexes for stream in each.video_streams}
        self.services_left_out = history.services_left_out
        others = (span for spans in alerts.values() for span in spans)
        self.other_alerts = sorted(others, key=lambda span: (-span.gravity, -span.start))
        self._tally_alerts([span for log in history.alerts.values() for span in log.spans], live)
        self._list_incidents(incidents, history.incidents.left_out)
        self.headline, self.tone = verdict(self._standings(incidents_of, live), self.rules, live)
        worst = [[kept.moment for kept in view.worst] for view in self.streams]
        self.moments = [self._view(moment) for moment in worst_moments(worst, _MOMENTS)]
        lowest = lowest_score(moment for moments in worst for moment in moments)
        self.worst = self.moments[0] if self.moments else lowest and self._view(lowest)
        self.lossy = sum(view.standing.is_lossy for view in self.streams)

    @property
    def _watched(self) -> int:
        return max(len(self.streams), self.capture.streams if self.capture and self.streams_left_out else 0)

    def _standings(self, incidents_of: Mapping[str, list[IncidentRecord]], live: bool) -> list[Standing]:
        """The headline also counts the streams that have no row, by their incidents."""
        standings = [view.standing for view in self.streams]
        unknown = StreamRecord(probe="", time=0.0, stream="")
        for stream in incidents_of.keys() - self.by_stream.keys():
            standings.append(Standing.of(unknown, Toll.of(incidents_of[stream], live), None))
        return standings + [Standing.of(unknown, Toll(), None)] * (self._watched - len(standings))

    def _tally_alerts(self, spans: list[AlertSpan], live: bool) -> None:
        """Live, the summary has those that fire now."""
        self.times_fired = sum(span.times for span in spans)
        self.firing = [span for span in spans if span.end is None]
        tally = AlertTally()
        for span in sorted(self.firing if live else spans, key=lambda span: (span.start, span.alert.stream)):
            tally.add(span.alert, 1 if live else span.times)
        self.rules = tally.by_gravity()
        self.alert_gravity = self.rules[0].gravity if self.rules else INFO

    def _list_incidents(self, incidents: list[IncidentRecord], left_out: int) -> None:
        # Apart, so that a line which says "now" names only streams that are still hit.
        lasting = [each for each in incidents if is_lasting(each)]
        past = [each for each in incidents if not is_lasting(each)]
        groups = [*group_incidents(lasting, self._watched), *group_incidents(past, self._watched)]
        self.incidents = [IncidentLine(group) for group in groups[:MOST_INCIDENTS]]
        self.incidents_left_out = left_out + sum(len(group.incidents) for group in groups[MOST_INCIDENTS:])

    def _view(self, moment: Moment) -> MomentView:
        return MomentView(moment, self.by_stream[moment.stream])

    @property
    def open_at_first(self) -> list[str]:
        """The worst stream, unless its details would push a long list out of sight."""
        return [view.id for view in self.streams[:1] if len(self.streams) <= _LONGEST_SHORT_LIST]

    @property
    def skipped(self) -> list[tuple[str, int]]:
        by_reason = self.capture.skipped_by_reason if self.capture else {}
        most_first = sorted(by_reason.items(), key=lambda entry: (-entry[1], entry[0]))
        return [(skip_reason(reason), packets) for reason, packets in most_first if packets]


def _spans(
    history: History, incidents: Sequence[IncidentRecord], now: float
) -> Iterator[tuple[float, float]]:
    earliest = -math.inf if history.limits.window_s is None else now - history.limits.window_s
    yield from ((max(each.start_time, earliest), each.time) for each in incidents if each.time >= earliest)
    for track in history.tracks.values():
        yield from ((point.time, point.end) for point in track.timeline.points)
    for timeline in history.pairs.values():
        yield from ((point.time, point.end) for point in timeline.points)
    for stream in history.tracks.keys() & history.alerts.keys():
        yield from ((span.start, span.start) for span in history.alerts[stream].spans if span.end is not None)
    if history.limits.window_s is not None and history.tracks:
        yield now, now  # so that a stream that has stopped falls behind
