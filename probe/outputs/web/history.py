"""All that the pages know: any number of records, kept within fixed limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from probe.outputs.alert_tally import CRITICAL, gravity
from probe.outputs.incident_log import IncidentLog
from probe.outputs.ranking import HARMLESS, NO_PICTURE, Badness, gop_badness, stream_badness
from probe.outputs.running_totals import RunningTotals
from probe.outputs.web.alert_log import AlertLog
from probe.outputs.web.gop_store import GopStore
from probe.outputs.web.timeline import GopPoint, Timeline, ViewPoint
from probe.records import (
    AlertRecord,
    CaptureRecord,
    GopRecord,
    IncidentRecord,
    Record,
    ServiceRecord,
    StreamRecord,
    ViewRecord,
)

_FEWEST_POINTS = 60
_EXPIRE_EVERY_S = 5.0
# Records bear the time at which their GOP or incident began, so they step back a little all the time.
_CLOCK_SET_BACK_S = 120.0
# Shrinking to a little below the limit makes it rare.
_SHRINK_TO = 0.85
_CRITICAL_ALERT_ROOM = 20  # times the limit on streams


@dataclass(frozen=True, slots=True)
class Limits:
    streams: int = 500
    points: int = 48_000
    points_per_stream: int = 1000
    detail_bytes: int = 8_000_000
    detail_bytes_per_stream: int = 4_000_000
    incidents: int = 5000
    services: int = 2000
    window_s: float | None = None  # None keeps the whole capture


@dataclass(slots=True)
class Track:
    """One stream."""

    stream: str
    name: str | None = None  # from an incident, which may come before any totals
    runs: RunningTotals = field(default_factory=RunningTotals)
    latest: GopRecord | None = None
    ended: bool = False
    peak: Badness = HARMLESS
    timeline: Timeline[GopPoint] = field(default_factory=Timeline)
    gops: GopStore = field(default_factory=GopStore)
    flagged_at: dict[str, float] = field(default_factory=dict)

    @property
    def totals(self) -> StreamRecord | None:
        return self.runs.record


class History:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.tracks: dict[str, Track] = {}
        self.pairs: dict[str, Timeline[ViewPoint]] = {}
        self.alerts: dict[str, AlertLog] = {}  # also of the probe itself and of streams that never came
        self.incidents = IncidentLog(limits.incidents)
        self.services: dict[tuple[str, int], ServiceRecord] = {}  # by multiplex and programme
        self.services_left_out = False
        self.capture: CaptureRecord | None = None
        self.probe: str | None = None
        self.now = 0.0
        self.streams_left_out = False
        self._detail_bytes = 0
        self._expired_at = 0.0

    def add(self, records: Sequence[Record]) -> None:
        if not records:
            return
        self.probe = records[0].probe
        for record in records:
            if isinstance(record, GopRecord):
                self._add_gop(record)
            elif isinstance(record, StreamRecord):
                if track := self._track(record.stream, stream_badness(record)):
                    track.runs.add(record)
                    track.ended = record.final
            elif isinstance(record, AlertRecord):
                self._add_alert(record)
            elif isinstance(record, IncidentRecord):
                self._add_incident(record)
            elif isinstance(record, ServiceRecord):
                self._add_service(record)
            elif isinstance(record, ViewRecord):
                timeline = self.pairs.setdefault(record.stream, Timeline())
                timeline.add(ViewPoint.of(record))
                timeline.coarsen_to(self.limits.points_per_stream)
            elif isinstance(record, CaptureRecord):
                self.capture = record
        self._move_clock(records)
        window_s = self.limits.window_s
        if window_s is not None and abs(self.now - self._expired_at) >= _EXPIRE_EVERY_S:
            # The far edge matters when the clock has been set back.
            self._keep_between(self.now - window_s, self.now + window_s)
            self._expired_at = self.now

    def _move_clock(self, records: Sequence[Record]) -> None:
        latest = max(record.time for record in records)
        tells_the_time = any(not isinstance(record, IncidentRecord) for record in records)
        if latest > self.now or (tells_the_time and self.now - latest > _CLOCK_SET_BACK_S):
            self.now = latest

    def _add_incident(self, incident: IncidentRecord) -> None:
        self.incidents.add(incident)
        badness = NO_PICTURE if incident.kind in ("outage", "corrupt") else HARMLESS
        if track := self._track(incident.stream, badness):
            track.name, track.peak = incident.name, max(track.peak, badness)

    def _add_service(self, service: ServiceRecord) -> None:
        key = service.stream, service.programme
        if key in self.services or len(self.services) < self.limits.services:
            self.services[key] = service
        else:
            self.services_left_out = True

    def _add_gop(self, gop: GopRecord) -> None:
        badness = gop_badness(gop)
        track = self._track(gop.stream, badness)
        if track is None:
            return
        track.latest, track.ended, track.peak = gop, False, max(track.peak, badness)
        for flag in gop.flags:
            track.flagged_at[flag] = gop.time
        track.timeline.add(GopPoint.of(gop))
        track.timeline.coarsen_to(self._points_per_stream())
        self._detail_bytes += len(track.gops.add(gop).row)
        if track.gops.size > self.limits.detail_bytes_per_stream:
            self._shrink(track, int(self.limits.detail_bytes_per_stream * _SHRINK_TO))
        if self._detail_bytes > self.limits.detail_bytes:
            self._share_out()

    def _points_per_stream(self) -> int:
        return max(_FEWEST_POINTS, min(self.limits.points_per_stream, self.limits.points // len(self.tracks)))

    def _share_out(self) -> None:
        """Equal shares, and what a short stream leaves over goes to the longer ones."""
        room = int(self.limits.detail_bytes * _SHRINK_TO)
        for place, track in enumerate(sorted(self.tracks.values(), key=lambda track: track.gops.size)):
            self._shrink(track, room // (len(self.tracks) - place))
            room -= track.gops.size

    def _shrink(self, track: Track, size: int) -> None:
        self._detail_bytes -= track.gops.size
        track.gops.shrink_to(size)
        self._detail_bytes += track.gops.size

    def _add_alert(self, alert: AlertRecord) -> None:
        # There is always room for the streams that have a track, and lesser alerts cannot take all the rest.
        room = self.limits.streams * (_CRITICAL_ALERT_ROOM if gravity(alert.severity) == CRITICAL else 2)
        if alert.stream in self.tracks or len(self.alerts) < room:
            self.alerts.setdefault(alert.stream, AlertLog())
        if alert.stream in self.alerts:
            self.alerts[alert.stream].add(alert)

    def _track(self, stream: str, badness: Badness) -> Track | None:
        if stream in self.tracks:
            return self.tracks[stream]
        if len(self.tracks) >= self.limits.streams:
            self.streams_left_out = True
            best = min(self.tracks.values(), key=lambda track: track.peak) if badness[0] else None
            if best is None or best.peak >= badness:
                return None
            self._forget(best)
            has_room = len(self.alerts) < self.limits.streams * _CRITICAL_ALERT_ROOM
            if not (has_room and self.alerts.get(best.stream, AlertLog()).has_critical):
                self.alerts.pop(best.stream, None)
        self.tracks[stream] = Track(stream, peak=badness)
        points = self._points_per_stream()
        for track in self.tracks.values():  # those that have ended must make room too
            track.timeline.coarsen_to(points)
        return self.tracks[stream]

    def _forget(self, track: Track) -> None:
        self._detail_bytes -= track.gops.size
        del self.tracks[track.stream]

    def _forget_some_that_ended_well(self) -> None:
        """Over a day of short calls, those that are over must not keep the running ones out."""
        over = [track for track in self.tracks.values() if track.ended and not track.peak[0]]
        for track in over[: max(1, self.limits.streams // 10)]:
            self._forget(track)

    def _keep_between(self, start: float, end: float) -> None:
        self.incidents.keep_between(start, end)
        self.services = {key: each for key, each in self.services.items() if start <= each.time <= end}
        self.services_left_out &= len(self.services) >= self.limits.services
        troubled = {incident.stream for incident in self.incidents.as_of(None)}
        for track in list(self.tracks.values()):
            track.timeline.keep_between(start, end)
            track.gops.keep_between(start, end)
            track.flagged_at = {flag: time for flag, time in track.flagged_at.items() if time >= start}
            has_totals = track.totals and start <= track.totals.time <= end
            if not (track.timeline.points or has_totals or track.stream in troubled):
                del self.tracks[track.stream]
        if len(self.tracks) >= self.limits.streams:
            self._forget_some_that_ended_well()
        self._detail_bytes = sum(track.gops.size for track in self.tracks.values())
        self.streams_left_out &= len(self.tracks) >= self.limits.streams
        for timeline in self.pairs.values():
            timeline.keep_between(start, end)
        self.pairs = {name: timeline for name, timeline in self.pairs.items() if timeline.points}
        for log in self.alerts.values():
            log.keep_between(start, end)
        self.alerts = {stream: log for stream, log in self.alerts.items() if log.spans}
