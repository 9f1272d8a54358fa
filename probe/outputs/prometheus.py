"""Prometheus metrics of the streams that exist now. A stream's series go with its final record."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Final, NamedTuple, get_args

from msgspec.structs import replace
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from probe.common.events import Event, Freeze, Presence, ProbeFault, StreamIdentity
from probe.common.text import printable
from probe.judging.causes import is_uncertain, unrepaired
from probe.outputs.ranking import WORST_MOS, shown_mos, shown_seconds
from probe.records import (
    CORRUPT,
    SHED,
    AlertRecord,
    CaptureRecord,
    GopRecord,
    IncidentKind,
    IncidentRecord,
    Record,
    StreamRecord,
    ViewRecord,
)

_OVERLOAD_RULE: Final = "probe_overloaded"
MAX_LABEL_LENGTH: Final = 200


class _Series(NamedTuple):
    name: str
    field: str
    help: str
    scale: float = 1.0


_LAST_GOP: Final = (
    _Series("mos", "mos", "Opinion score of the last GOP, 1 to 5; 1 while the picture is frozen"),
    _Series("mos_coding", "mos_coding", "Opinion score that the last GOP would have without loss"),
    _Series("psnr_decibels", "psnr_db", "Estimated PSNR of the last GOP against its loss-free decode"),
    _Series("ssim", "ssim", "Estimated SSIM of the last GOP against its loss-free decode"),
    _Series("damaged_area_ratio", "damaged_area", "Share of the last GOP's picture area that is damaged"),
    _Series("bitrate_bits_per_second", "bitrate_kbps", "Video bit rate of the last GOP", 1000),
    _Series("frames_per_second", "fps", "Frame rate of the last GOP"),
    _Series("jitter_seconds", "jitter_ms", "RFC 3550 jitter at the last GOP", 0.001),
    _Series("delay_factor_seconds", "mdi_df_ms", "RFC 4445 delay factor at the last GOP", 0.001),
)
_RECEIVED: Final = (
    _Series("packets", "packets", "Datagrams received"),
    _Series("frames", "frames", "Frames sent"),
)
# Not counted in an uncertain GOP, where the probe cannot tell the network's loss from its own.
_LOSSES: Final = (
    _Series("packets_lost", "packets_lost", "Datagrams lost by the network, before any repair"),
    _Series("packets_repaired", "packets_repaired", "Lost datagrams that a receiver got back in time"),
    _Series("frames_lost", "frames_lost", "Frames wholly lost"),
    _Series("frames_damaged", "frames_damaged", "Frames hit by loss or inheriting damage"),
    _Series("continuity_errors", "cc_errors", "Transport stream continuity errors"),
    _Series("ts_priority1_errors", "ts_errors_p1", "TR 101 290 priority 1 errors"),
    _Series("ts_priority2_errors", "ts_errors_p2", "TR 101 290 priority 2 errors"),
)
_DERIVED: Final = {
    "gops": "GOP records",
    "uncertain_gops": "GOP records flagged capture_drops or shed, which the loss counters and scores omit",
    "scored_seconds": "Seconds that have an opinion score, frozen ones included",
    "mos_seconds": "Opinion score times seconds; divide its rate by that of scored_seconds for a mean",
    "watched_seconds": "Seconds in which a picture was due",
    "frozen_seconds": "Seconds in which a new picture was due and none could be shown",
    "unavailable_seconds": "Seconds that were frozen or corrupt",
    "incidents": "Incidents that began, changes of source aside",
}
_UNREPAIRED: Final = {"packets_unrepaired": "Lost datagrams that the picture went without"}
_SO_FAR: Final = (
    _Series("availability_ratio", "availability_pct", "Share of its time not frozen or corrupt", 0.01),
    _Series("repair_used_ratio", "repair_used_pct", "Nearest approach to the limit of its repair", 0.01),
)
_LAST_VIEW: Final = (
    _Series("psnr_decibels", "psnr_db", "Estimated PSNR of the last synthesized view"),
    _Series("ssim", "ssim", "Estimated SSIM of the last synthesized view"),
    _Series("dmos", "dmos", "Estimated DMOS of the last synthesized view, 0 to 100"),
)
_INFO_LABELS: Final = ("name", "src", "dst", "dport", "codec", "width", "height")


def label(value: object) -> str:
    return "" if value is None else printable(str(value))[:MAX_LABEL_LENGTH]


class _Stream:
    def __init__(self, identity: StreamIdentity) -> None:
        self.identity = identity
        self.sending = True
        self.is_frozen = False
        self.is_shed = False
        self.last: GopRecord | None = None
        self.so_far: StreamRecord | None = None
        self.totals = defaultdict(float, dict.fromkeys(_DERIVED, 0.0))

    def add(self, gop: GopRecord) -> None:
        certain = not is_uncertain(gop)
        self.is_shed = SHED in gop.flags
        self.totals["gops"] += 1
        self.totals["uncertain_gops"] += not certain
        for series in (*_RECEIVED, *_LOSSES) if certain else _RECEIVED:
            if (value := getattr(gop, series.field)) is not None:
                self.totals[series.name] += value
        if certain:
            self.last = gop
            if gop.packets_lost is not None:
                self.totals["packets_unrepaired"] += unrepaired(gop)
            # Its frozen part has been counted as it happened.
            self._spend(shown_seconds(gop), shown_mos(gop), is_available=CORRUPT not in gop.flags)

    def freeze(self, freeze: Freeze) -> None:
        self.is_frozen = not freeze.is_over
        seconds = max(freeze.added_s, 0.0)  # a counter that fell would read as a restart
        self.totals["frozen_seconds"] += seconds
        self._spend(seconds, WORST_MOS, is_available=False)

    def _spend(self, seconds: float, mos: float | None, is_available: bool) -> None:
        self.totals["watched_seconds"] += seconds
        if not is_available:
            self.totals["unavailable_seconds"] += seconds
        if mos is not None:
            self.totals["scored_seconds"] += seconds
            self.totals["mos_seconds"] += mos * seconds

    def now(self) -> GopRecord | None:
        """What the gauges show. A frozen picture has the worst score, and no other figure."""
        if self.is_frozen:
            return GopRecord(probe="", time=0, stream="", gop=0, mos=WORST_MOS)
        return self.last if self.sending and not self.is_shed else None

    def info(self) -> list[str]:
        return [label(getattr(self.identity, key, getattr(self.last, key, None))) for key in _INFO_LABELS]


class StreamMetrics:
    def __init__(self, probe: str) -> None:
        self._probe = label(probe)
        self._streams: dict[str, _Stream] = {}
        self._views: dict[str, ViewRecord] = {}
        self._alerts: dict[tuple[str, str], AlertRecord] = {}
        self._open: dict[str, IncidentRecord] = {}  # by id
        self._ended: Counter[str] = Counter(dict.fromkeys(get_args(IncidentKind), 0))
        self._overloads: set[str] = set()
        self._capture = CaptureRecord(probe=probe, time=0)

    def observe(self, events: Sequence[Event]) -> None:
        """Takes the analyzer's events, before the records made from them."""
        for event in events:
            if isinstance(event, Presence):
                stream = self._streams.setdefault(event.identity.stream, _Stream(event.identity))
                stream.identity = replace(event.identity, name=event.identity.name or stream.identity.name)
                stream.sending = event.sending
            elif isinstance(event, GopRecord) and event.stream in self._streams:
                self._streams[event.stream].add(event)
            elif isinstance(event, Freeze) and event.stream in self._streams:
                self._streams[event.stream].freeze(event)
            elif isinstance(event, ProbeFault) and event.rule == _OVERLOAD_RULE:
                (self._overloads.discard if event.is_over else self._overloads.add)(event.key)
            elif isinstance(event, StreamRecord) and event.final:
                self._streams.pop(event.stream, None)
            elif isinstance(event, StreamRecord) and (known := self._streams.get(event.stream)):
                known.identity = replace(known.identity, name=event.name)  # a service's name comes late
                known.so_far = event
            elif isinstance(event, CaptureRecord):
                self._capture = event

    def write(self, records: Sequence[Record]) -> None:
        for record in records:
            if isinstance(record, ViewRecord):
                self._views[record.stream] = record
            elif isinstance(record, IncidentRecord):
                self._add_incident(record)
            elif isinstance(record, AlertRecord) and record.state == "firing":
                self._alerts[record.stream, record.rule] = record
            elif isinstance(record, AlertRecord):
                self._alerts.pop((record.stream, record.rule), None)
        self._views = {name: view for name, view in self._views.items() if self._has_sender(view)}

    def collect(self) -> Iterator[Metric]:
        yield from self._stream_state()
        yield from self._stream_totals()
        streams = self._streams.items()
        yield from self._gauges(
            "qoe_stream", _LAST_GOP, {name: gop for name, s in streams if (gop := s.now())}
        )
        yield from self._gauges("qoe_stream", _SO_FAR, {name: s.so_far for name, s in streams if s.so_far})
        yield from self._incidents()
        yield from self._probe_state()
        yield from self._gauges("qoe_view", _LAST_VIEW, self._views)
        alerts = GaugeMetricFamily(
            "qoe_alert_firing", "Alerts that are firing", labels=("probe", "stream", "rule", "severity")
        )
        for alert in self._alerts.values():
            alerts.add_metric([self._probe, *map(label, (alert.stream, alert.rule, alert.severity))], 1)
        yield alerts
        skipped = CounterMetricFamily("qoe_skipped_packets", "Packets not video", labels=("probe", "reason"))
        for reason, count in self._capture.skipped_by_reason.items():
            skipped.add_metric([self._probe, label(reason)], count)
        yield skipped

    def _add_incident(self, incident: IncidentRecord) -> None:
        is_new = self._open.pop(incident.id, None) is None
        if is_new and incident.kind != "source_change" and incident.stream in self._streams:
            self._streams[incident.stream].totals["incidents"] += 1
        if incident.final:
            self._ended[incident.kind] += 1
        else:
            self._open[incident.id] = incident

    def _incidents(self) -> Iterator[Metric]:
        now_open = GaugeMetricFamily(
            "qoe_incident_open", "Incidents that have not ended", labels=("probe", "stream", "kind")
        )
        for stream, kind in dict.fromkeys((each.stream, each.kind) for each in self._open.values()):
            now_open.add_metric([self._probe, label(stream), kind], 1)
        ended = CounterMetricFamily("qoe_incidents", "Incidents that have ended", labels=("probe", "kind"))
        for name, count in self._ended.items():
            ended.add_metric([self._probe, name], count)
        return iter((now_open, ended))

    def _probe_state(self) -> Iterator[Metric]:
        advice = "add capture.workers or processors, or narrow capture.filter"
        figures: list[tuple[type[GaugeMetricFamily | CounterMetricFamily], str, str, float]] = [
            (
                GaugeMetricFamily,
                "overloaded",
                f"1 while the probe cannot keep up; {advice}",
                bool(self._overloads),
            ),
            (GaugeMetricFamily, "streams_shed", "Streams not analysed in full", self._capture.streams_shed),
            (CounterMetricFamily, "analysis_faults", "Faults of the probe's own", self._capture.faults),
        ]
        for kind, name, text, value in figures:
            family = kind(f"qoe_{name}", text, labels=("probe",))
            family.add_metric([self._probe], value)
            yield family

    def _has_sender(self, view: ViewRecord) -> bool:
        streams = (self._streams.get(name or "") for name in (view.texture, view.depth))
        return any(stream is not None and stream.sending for stream in streams)

    def _stream_state(self) -> Iterator[Metric]:
        info = GaugeMetricFamily(
            "qoe_stream_info", "What a stream is", labels=("probe", "stream", *_INFO_LABELS)
        )
        up = GaugeMetricFamily("qoe_stream_up", "Whether a stream is sending", labels=("probe", "stream"))
        frozen = GaugeMetricFamily(
            "qoe_stream_frozen", "Whether its picture stands", labels=("probe", "stream")
        )
        shed = GaugeMetricFamily(
            "qoe_stream_shed", "Whether the overloaded probe has shed it", labels=("probe", "stream")
        )
        for name, stream in self._streams.items():
            labels = [self._probe, label(name)]
            info.add_metric([*labels, *stream.info()], 1)
            up.add_metric(labels, stream.sending)
            frozen.add_metric(labels, stream.is_frozen)
            shed.add_metric(labels, stream.is_shed)
        awaited = {each.stream for each in self._open.values() if each.kind == "outage" and each.ongoing}
        for name in sorted(awaited - self._streams.keys()):  # they have never come
            up.add_metric([self._probe, label(name)], 0)
        return iter((info, up, frozen, shed))

    def _stream_totals(self) -> Iterator[Metric]:
        for total, text in (
            {s.name: s.help for s in (*_RECEIVED, *_LOSSES)} | _UNREPAIRED | _DERIVED
        ).items():
            family = CounterMetricFamily(f"qoe_stream_{total}", text, labels=("probe", "stream"))
            for name, stream in self._streams.items():
                if total in stream.totals:
                    family.add_metric([self._probe, label(name)], stream.totals[total])
            yield family

    def _gauges(
        self, prefix: str, table: Sequence[_Series], latest: Mapping[str, Record]
    ) -> Iterator[Metric]:
        for series in table:
            family = GaugeMetricFamily(f"{prefix}_{series.name}", series.help, labels=("probe", "stream"))
            for name, record in latest.items():
                if (value := getattr(record, series.field)) is not None:
                    family.add_metric([self._probe, label(name)], value * series.scale)
            yield family
