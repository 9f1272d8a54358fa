"""Prometheus metrics of the streams that exist now. A stream's series go with its final record."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Final, NamedTuple

from msgspec.structs import replace
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from probe.common.events import Event, Presence, StreamIdentity
from probe.common.text import printable
from probe.records import AlertRecord, CaptureRecord, GopRecord, Record, StreamRecord, ViewRecord

MAX_LABEL_LENGTH: Final = 200


class _Series(NamedTuple):
    name: str
    field: str
    help: str
    scale: float = 1.0


_LAST_GOP: Final = (
    _Series("mos", "mos", "Opinion score of the last GOP, 1 to 5"),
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
# Not counted in a GOP flagged capture_drops, where the probe cannot tell the network's loss from its own.
_LOSSES: Final = (
    _Series("packets_lost", "packets_lost", "Datagrams lost by the network"),
    _Series("frames_lost", "frames_lost", "Frames wholly lost"),
    _Series("frames_damaged", "frames_damaged", "Frames hit by loss or inheriting damage"),
    _Series("continuity_errors", "cc_errors", "Transport stream continuity errors"),
    _Series("ts_priority1_errors", "ts_errors_p1", "TR 101 290 priority 1 errors"),
    _Series("ts_priority2_errors", "ts_errors_p2", "TR 101 290 priority 2 errors"),
)
_DERIVED: Final = {
    "gops": "GOP records",
    "uncertain_gops": "GOP records flagged capture_drops, which the loss counters and scores leave out",
    "scored_seconds": "Seconds of video that have an opinion score",
    "mos_seconds": "Opinion score times seconds; divide its rate by that of scored_seconds for a mean",
}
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
        self.last: GopRecord | None = None
        self.totals = defaultdict(float, dict.fromkeys(_DERIVED, 0.0))

    def add(self, gop: GopRecord) -> None:
        certain = "capture_drops" not in gop.flags
        self.totals["gops"] += 1
        self.totals["uncertain_gops"] += not certain
        for series in (*_RECEIVED, *_LOSSES) if certain else _RECEIVED:
            if (value := getattr(gop, series.field)) is not None:
                self.totals[series.name] += value
        if certain:
            self.last = gop
            if gop.mos is not None and gop.duration_s:
                self.totals["scored_seconds"] += gop.duration_s
                self.totals["mos_seconds"] += gop.mos * gop.duration_s

    def info(self) -> list[str]:
        return [label(getattr(self.identity, key, getattr(self.last, key, None))) for key in _INFO_LABELS]


class StreamMetrics:
    def __init__(self, probe: str) -> None:
        self._probe = label(probe)
        self._streams: dict[str, _Stream] = {}
        self._views: dict[str, ViewRecord] = {}
        self._alerts: dict[tuple[str, str], AlertRecord] = {}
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
            elif isinstance(event, StreamRecord) and event.final:
                self._streams.pop(event.stream, None)
            elif isinstance(event, StreamRecord) and (known := self._streams.get(event.stream)):
                known.identity = replace(known.identity, name=event.name)  # a service's name comes late
            elif isinstance(event, CaptureRecord):
                self._capture = event

    def write(self, records: Sequence[Record]) -> None:
        for record in records:
            if isinstance(record, ViewRecord):
                self._views[record.stream] = record
            elif isinstance(record, AlertRecord) and record.state == "firing":
                self._alerts[record.stream, record.rule] = record
            elif isinstance(record, AlertRecord):
                self._alerts.pop((record.stream, record.rule), None)
        self._views = {name: view for name, view in self._views.items() if self._has_sender(view)}

    def collect(self) -> Iterator[Metric]:
        yield from self._stream_state()
        yield from self._stream_totals()
        sending = {name: s.last for name, s in self._streams.items() if s.sending and s.last is not None}
        yield from self._gauges("qoe_stream", _LAST_GOP, sending)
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

    def _has_sender(self, view: ViewRecord) -> bool:
        streams = (self._streams.get(name or "") for name in (view.texture, view.depth))
        return any(stream is not None and stream.sending for stream in streams)

    def _stream_state(self) -> Iterator[Metric]:
        info = GaugeMetricFamily(
            "qoe_stream_info", "What a stream is", labels=("probe", "stream", *_INFO_LABELS)
        )
        up = GaugeMetricFamily("qoe_stream_up", "Whether a stream is sending", labels=("probe", "stream"))
        for name, stream in self._streams.items():
            info.add_metric([self._probe, label(name), *stream.info()], 1)
            up.add_metric([self._probe, label(name)], stream.sending)
        return iter((info, up))

    def _stream_totals(self) -> Iterator[Metric]:
        for total, text in ({s.name: s.help for s in (*_RECEIVED, *_LOSSES)} | _DERIVED).items():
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
