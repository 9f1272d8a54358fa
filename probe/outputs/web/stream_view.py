"""What the pages say about one stream."""

import hashlib
from dataclasses import dataclass

import msgspec

from probe.common.text import printable
from probe.outputs import wording
from probe.outputs.ranking import ROUTINE_FLAGS, has_loss
from probe.outputs.web.alert_log import AlertSpan
from probe.outputs.web.axis import Axis, Ribbon
from probe.outputs.web.explanations import codec_name, explain_flag
from probe.outputs.web.facts import Fact, endpoint, fact_groups
from probe.outputs.web.gop_store import rounded
from probe.outputs.web.history import Track
from probe.outputs.web.timeline import GopPoint
from probe.records import StreamRecord

POINT_COLUMNS = (
    "time",
    "duration_s",
    "gops",
    "mos",
    "mos_coding",
    "bitrate_kbps",
    "loss_pct",
    "packets_lost",
)
_BEST_MOS, _WORST_MOS = 5.0, 1.0
_NEGLIGIBLE_MOS = 0.005
_SHORTEST_SILENCE_S = 10.0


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
        return cls(mos, max(0.0, mos_coding - mos), _BEST_MOS - max(mos, mos_coding))

    @property
    def shares(self) -> tuple[float, ...]:
        """Kept, network and coding, in percent of the scale."""
        parts = (self.mos - _WORST_MOS, self.network, self.coding)
        return tuple(round(100 * max(0.0, part) / (_BEST_MOS - _WORST_MOS), 2) for part in parts)

    @property
    def network_pct(self) -> float:
        """The network's share of the lost quality."""
        return 100 * self.network / (self.network + self.coding) if self.network >= _NEGLIGIBLE_MOS else 0.0


class StreamView:
    def __init__(self, track: Track, alerts: list[AlertSpan], axis: Axis, windowed: bool) -> None:
        self.stream = track.stream
        self.id = anchor(track.stream)
        self.totals = track.totals
        self.ended = track.ended
        self.shares_name = False
        self.alerts = alerts
        self.firing = sum(span.end is None for span in alerts)
        self.times_fired = sum(span.times for span in alerts)
        self.figures = track.totals if track.totals and not windowed else _figures_of_timeline(track)
        self.latest_mos = track.latest.mos if track.latest else None
        self.worst = track.gops.worst()
        self.ribbon = Ribbon.of(track.timeline.points, axis)
        self.split = Split.of(self.figures.mos, self.figures.mos_coding)
        self.lossy = has_loss(self.figures) or any(kept.moment.impaired for kept in self.worst)
        self.silent_s = _silence(track, axis.end)
        self._track = track
        self._flags = sorted({*track.flagged_at, *self.figures.flags})

    @property
    def name(self) -> str:
        return self.figures.name or self.stream

    @property
    def label(self) -> str:
        """The name where it alone tells which stream is meant; many encoders call theirs Service01."""
        return self.stream if self.shares_name else self.name

    @property
    def address(self) -> str | None:
        """The id of a named stream, or its destination where the config made the name its id."""
        figures = self.figures
        if self.name != self.stream:
            return self.stream
        return endpoint(figures.dst, figures.dport) if figures.name and figures.dst else None

    @property
    def worst_split(self) -> Split | None:
        moment = self.worst[0].moment if self.worst else None
        return Split.of(moment.mos, moment.mos_coding) if moment and moment.impaired else None

    @property
    def video(self) -> str:
        figures = self.figures
        facts = [codec_name(figures.codec), wording.picture_size(figures)]
        if figures.fps:
            facts.append(f"{round(figures.fps, 1):g} fps")
        if figures.bitrate_kbps:
            facts.append(wording.bit_rate(figures.bitrate_kbps))
        return " · ".join(filter(None, facts))

    @property
    def caveats(self) -> list[tuple[str, str]]:
        return [explain_flag(flag) for flag in self._flags]

    @property
    def doubtful(self) -> bool:
        return any(flag not in ROUTINE_FLAGS for flag in self._flags)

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
        return {
            "points": [_point_row(point) for point in self._track.timeline.points],
            "gops": [msgspec.Raw(kept.row) for kept in self._track.gops.kept],
            "alerts": [(span.start, span.end, printable(span.alert.rule)) for span in self.alerts],
            "flags": {flag: explain_flag(flag)[0] for flag in self._flags},
            "worst": self.worst[0].serial if self.worst and self.worst[0].moment.impaired else None,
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
    )


def _figures_of_timeline(track: Track) -> StreamRecord:
    """The stream's figures over the time that is kept, which is not all of it on the live page."""
    figures = track.totals or StreamRecord(probe="", time=0.0, stream=track.stream)
    latest = track.latest
    if latest is None or not track.timeline.points:
        return figures
    whole = GopPoint(0.0, 0.0)
    for point in track.timeline.points:
        whole.absorb(point)
    lost = whole.packets_lost
    return msgspec.structs.replace(
        figures,
        codec=latest.codec,
        width=latest.width,
        height=latest.height,
        fps=figures.fps or latest.fps,
        bitrate_kbps=whole.bitrate_kbps.value,
        packets=whole.packets,
        packets_lost=lost,
        loss_pct=lost and 100 * lost / (whole.packets + lost),
        frames_lost=None,
        cc_errors=None,
        mos=whole.mos.value,
        mos_min=whole.mos_min,
        mos_coding=whole.mos_coding.value,
        flags=[],
    )
