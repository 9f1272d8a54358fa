"""What the pages say about one stream."""

import hashlib
from dataclasses import dataclass

import msgspec

from probe.common.text import printable, topic_level
from probe.outputs import wording
from probe.outputs.alert_tally import INFO
from probe.outputs.incident_log import is_blank, is_lasting, is_slow_delivery
from probe.outputs.ranking import BEST_MOS, ROUTINE_FLAGS, WORST_MOS, Badness, grade, loss_after_repair_pct
from probe.outputs.standing import Standing, Toll
from probe.outputs.web.alert_log import AlertSpan
from probe.outputs.web.axis import Axis, Ribbon
from probe.outputs.web.explanations import FINDINGS, codec_name, explain_flag
from probe.outputs.web.facts import Fact, endpoint, fact_groups
from probe.outputs.web.gop_store import KeptGop, rounded
from probe.outputs.web.history import Track
from probe.outputs.web.repair_view import RepairView
from probe.outputs.web.timeline import GopPoint
from probe.outputs.web.window import figures_of_window
from probe.records import IncidentRecord

POINT_COLUMNS = (
    "time",
    "duration_s",
    "gops",
    "mos",
    "mos_coding",
    "bitrate_kbps",
    "loss_pct",
    "packets_lost",
    "unrepaired_pct",
)
_NEGLIGIBLE_MOS = 0.005
_SHORTEST_SILENCE_S = 10.0
_MOST_BANDS = 300  # incidents drawn on one stream's charts


def anchor(stream: str) -> str:
    """An element id that is the same in every rendering and holds no outside text."""
    return "s" + hashlib.sha256(stream.encode(errors="replace")).hexdigest()[:12]


@dataclass(frozen=True, slots=True)
class Split:
    """The way from the best score down to the stream's, in MOS points."""

    mos: float
    network: float
    coding: float

    @classmethod
    def of(cls, mos: float | None, mos_coding: float | None) -> "Split | None":
        if mos is None or mos_coding is None:
            return None
        return cls(mos, max(0.0, mos_coding - mos), BEST_MOS - max(mos, mos_coding))

    @property
    def shares(self) -> tuple[float, ...]:
        """Kept, network and coding, in percent of the scale."""
        parts = (self.mos - WORST_MOS, self.network, self.coding)
        return tuple(round(100 * max(0.0, part) / (BEST_MOS - WORST_MOS), 2) for part in parts)

    @property
    def network_pct(self) -> float:
        """The network's share of the lost quality."""
        return 100 * self.network / (self.network + self.coding) if self.network >= _NEGLIGIBLE_MOS else 0.0


class StreamView:
    def __init__(
        self,
        track: Track,
        alerts: list[AlertSpan],
        incidents: list[IncidentRecord],
        axis: Axis,
        windowed: bool,
    ) -> None:
        self.stream = track.stream
        self.id = anchor(track.stream)
        self.totals = track.totals
        self.shares_name = False
        self.alerts = sorted(
            alerts, key=lambda s: (-s.gravity, s.end is not None, -s.start if windowed else s.start)
        )
        self.firing = sum(span.end is None for span in alerts)
        self.times_fired = sum(span.times for span in alerts)
        self.alert_gravity = max((s.gravity for s in alerts if s.end is None or not windowed), default=INFO)
        self.incidents = sorted(incidents, key=lambda each: (is_lasting(each), each.impact), reverse=True)
        is_whole = track.totals is not None and not windowed
        self.figures = (
            track.totals if track.totals and is_whole else figures_of_window(track, incidents, axis.start)
        )
        self.latest_mos = track.latest.mos if track.latest else None
        self.worst = track.gops.worst()
        self.ribbon = Ribbon.of(track.timeline.points, axis, incidents)
        self.split = Split.of(self.figures.mos, self.figures.mos_coding)
        self.silent_s = _silence(track, axis.end)
        self.standing = self._standing(track, windowed)
        self._track = track
        self._flags = sorted({*track.flagged_at, *self.figures.flags})

    def _standing(self, track: Track, windowed: bool) -> Standing:
        toll = Toll.of(self.incidents, windowed)
        standing = Standing.of(self.figures, toll, self.worst[0].moment if self.worst else None)
        if not windowed and track.totals is None and track.latest is None:
            return standing._replace(condition="down")  # no video ever came
        if windowed and standing.condition == "sending" and self.silent_s:
            return standing._replace(condition="silent")
        return standing

    @property
    def lasting(self) -> IncidentRecord | None:
        """The fault that the stream is in, or was in at the end."""
        is_faulty = self.standing.has_no_picture or self.standing.condition == "still"
        return (
            next((each for each in self.incidents if each.ongoing and not is_slow_delivery(each)), None)
            if is_faulty
            else None
        )

    def worst_gop_of(self, incident: IncidentRecord) -> KeptGop | None:
        """Of the GOPs that are kept, the worst that the incident touches, or else the nearest."""

        def fitness(kept: KeptGop) -> tuple[float, Badness]:
            start, end = kept.moment.troubled
            return -max(0.0, start - incident.time, incident.start_time - end), kept.moment.badness

        return max(self._track.gops.kept, key=fitness, default=None)

    @property
    def _first_shown(self) -> KeptGop | None:
        if self.incidents:
            return self.worst_gop_of(self.incidents[0])
        return self.worst[0] if self.worst and self.worst[0].moment.impaired else None

    def grade(self, mos: float | None) -> str:
        """The good score of a stream that has stopped is history, and so is not green."""
        return (
            "unscored" if grade(mos) in ("good", "excellent") and not self.standing.is_on_air else grade(mos)
        )

    @property
    def last_seen(self) -> float | None:
        points = self._track.timeline.points
        return points[-1].end if points else None

    @property
    def loss_pct(self) -> float | None:
        return loss_after_repair_pct(self.figures)

    @property
    def repair(self) -> RepairView | None:
        return RepairView(self.totals) if self.totals and self.totals.repair else None

    @property
    def name(self) -> str:
        return self.figures.name or self._track.name or self.stream

    @property
    def label(self) -> str:
        """The name where it alone tells which stream is meant; many encoders call theirs Service01."""
        return self.stream if self.shares_name else self.name

    @property
    def address(self) -> str | None:
        """The id of a named stream, or its destination where the config made the name its id."""
        figures = self.figures
        if topic_level(self.name) != topic_level(self.stream):
            return self.stream
        return endpoint(figures.dst, figures.dport) if figures.name and figures.dst else None

    @property
    def worst_split(self) -> Split | None:
        moment = self.worst[0].moment if self.worst else None
        return Split.of(moment.mos, moment.mos_coding) if moment and moment.impaired else None

    @property
    def video(self) -> str:
        figures = self.figures
        if self.totals is None and self._track.latest is None:
            return "no video came"
        facts = [codec_name(figures.codec), wording.picture_size(figures)]
        if figures.fps:
            facts.append(f"{round(figures.fps, 1):g} fps")
        if figures.bitrate_kbps:
            facts.append(wording.bit_rate(figures.bitrate_kbps))
        return " · ".join(filter(None, facts))

    @property
    def caveats(self) -> list[tuple[str, str]]:
        return [explain_flag(flag) for flag in self._flags if flag not in FINDINGS]

    @property
    def doubtful(self) -> bool:
        return any(flag not in (*ROUTINE_FLAGS, *FINDINGS) for flag in self._flags)

    @property
    def facts(self) -> list[tuple[str, list[Fact]]]:
        return fact_groups(self.totals) if self.totals else []

    @property
    def has_gops(self) -> bool:
        return bool(self._track.gops.kept and self._track.timeline.points)

    @property
    def gops_seen(self) -> int:
        return sum(point.gops for point in self._track.timeline.points)

    @property
    def gops_kept(self) -> int:
        return len(self._track.gops.kept)

    @property
    def drawing_data(self) -> dict[str, object]:
        first_shown = self._first_shown
        return {
            "points": [_point_row(point) for point in self._track.timeline.points],
            "gops": [msgspec.Raw(kept.row) for kept in self._track.gops.kept],
            "alerts": [
                (span.start, span.end, printable(span.alert.rule), span.gravity) for span in self.alerts
            ],
            "incidents": [
                (each.start_time, each.time, each.kind, printable(each.message))
                for each in self.incidents[:_MOST_BANDS]
                if is_blank(each) or each.kind == "still"
            ],
            "flags": {flag: explain_flag(flag)[0] for flag in self._flags},
            "worst": first_shown.serial if first_shown else None,
        }


def _silence(track: Track, now: float) -> float | None:
    """For how long no GOP has come, if that is longer than one could take."""
    if track.latest is None:
        return None
    seconds = track.latest.duration_s or 0.0
    silent_s = now - track.latest.time - seconds
    return silent_s if silent_s > max(_SHORTEST_SILENCE_S, 2 * seconds) else None


def _point_row(point: GopPoint) -> tuple[float | None, ...]:
    return (
        rounded(point.time, 3),
        rounded(point.end - point.time, 3),
        point.gops,
        rounded(point.mos_min, 2),
        rounded(point.coding_at_min, 2),
        rounded(point.bitrate_kbps.value, 0),
        rounded(point.peak_loss_pct, 3),
        point.packets_lost,
        rounded(point.peak_unrepaired_pct, 3),
    )
