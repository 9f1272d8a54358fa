"""Writes measurements into records. The models fill in the quality fields afterwards."""

from typing import Final

from librt.strings import StringWriter
from mypy_extensions import i64, mypyc_attr

from models.measurements import KIND_I, KIND_LETTERS, KIND_P, Frame
from probe.analysis.carrier import NO_SSRC, Carrier
from probe.analysis.counters.health import TsHealth
from probe.analysis.endpoints import NO_PORT, TS_FILE
from probe.analysis.stream.repair_fields import add_gop_repair, add_stream_repair
from probe.analysis.stream.totals import Totals
from probe.analysis.video.gops import MeasuredGop
from probe.analysis.video.layers import Layers
from probe.common.events import StreamIdentity
from probe.records import HIT, INHERITED, INTACT, LOST, GopRecord, StreamRecord

_LETTERS: Final = (KIND_LETTERS + KIND_LETTERS.lower()).encode()
_ZERO: Final[float | None] = 0.0  # one object for all records, since most ratios are zero


def rounded(value: float, scale: float) -> float:
    """Far cheaper than round(), which goes through decimal text."""
    return float(i64(value * scale + 0.5)) / scale


def _measured(value: float) -> float | None:
    return rounded(value, 1e3) if value >= 0.0 else None


def _ratio(part: float, whole: float) -> float | None:
    if whole <= 0.0:
        return None
    return _ZERO if part == 0.0 else rounded(part / whole, 1e4)


def _loss_pct(lost: i64, received: i64) -> float | None:
    return _ratio(100.0 * float(lost), float(lost + received))


def _kbps(size: i64, seconds: float) -> float | None:
    return rounded(float(size) * 0.008 / seconds, 10.0) if seconds > 0.0 and size > 0 else None


@mypyc_attr(acyclic=True)
class _KindSums:
    def __init__(self) -> None:
        self.packets: i64 = 0
        self.packets_lost: i64 = 0
        self.size: i64 = 0
        self.lost_bytes: i64 = 0

    def add(self, frame: Frame) -> None:
        self.packets += frame.packets
        self.packets_lost += frame.packets_lost
        self.size += frame.size
        self.lost_bytes += frame.lost_bytes


def gop_record(probe: str, identity: StreamIdentity, gop: MeasuredGop, carrier: Carrier) -> GopRecord:
    record = GopRecord(probe=probe, time=gop.time, stream=identity.stream, gop=gop.number)
    if gop.part > 0:
        record.part = gop.part
    record.duration_s = rounded(gop.duration_s, 1e6) or None
    record.codec = gop.codec
    record.width = gop.width or None
    record.height = gop.height or None
    record.fps = rounded(gop.fps, 1e3) or None
    record.bitrate_kbps = _kbps(gop.size, gop.duration_s)
    if gop.stereo:
        record.stereo = gop.stereo
    record.packets = gop.packets
    if gop.flags:
        record.flags = list(gop.flags)
    if carrier.counters.delivery.sees_loss:
        record.packets_lost = gop.packets_lost
        record.loss_pct = _loss_pct(gop.packets_lost, gop.packets)
        record.mean_burst_length = _ratio(float(gop.packets_lost), float(gop.bursts))
        add_gop_repair(record, gop.packets_repaired, gop.spare_packets_lost, gop.bursts + gop.hidden_bursts)
    if carrier.carriage != TS_FILE:
        record.jitter_ms = _measured(gop.jitter_ms)
        record.mdi_df_ms = _measured(gop.delay_factor_ms)
        record.mdi_mlr = _measured(gop.loss_rate)
    if carrier.counters.health is not None:
        record.cc_errors = gop.cc_errors
        record.ts_errors_p1 = gop.priority_1
        record.ts_errors_p2 = gop.priority_2
    if gop.frames:
        _add_frames(record, gop)
        _add_damage(record, gop.frames)
    return record


def _add_frames(record: GopRecord, gop: MeasuredGop) -> None:
    i, p, b = _KindSums(), _KindSums(), _KindSums()
    pattern = StringWriter()
    slices: i64 = 0
    qp_sum = 0.0
    qp_count = 0.0
    for frame in gop.frames:
        (i if frame.kind == KIND_I else p if frame.kind == KIND_P else b).add(frame)
        pattern.append(_LETTERS[frame.kind + (3 if frame.is_lost else 0)])
        slices += frame.slices
        if frame.qp >= 0.0:
            qp_sum += frame.qp
            qp_count += 1.0
    record.frames = len(gop.frames)
    record.pattern = pattern.getvalue()
    record.frame_bytes = [frame.size for frame in gop.frames]
    record.qp = rounded(qp_sum / qp_count, 100.0) if qp_count > 0.0 else None
    if "frames_inferred" not in gop.flags:
        record.slices_per_frame = rounded(float(slices) / float(len(gop.frames)), 100.0)
    record.bytes_i, record.bytes_p, record.bytes_b = i.size, p.size, b.size
    record.lost_bytes = gop.lost_bytes
    record.lost_bytes_i, record.lost_bytes_p, record.lost_bytes_b = i.lost_bytes, p.lost_bytes, b.lost_bytes
    record.packets_lost_i = i.packets_lost
    record.packets_lost_p = p.packets_lost
    record.packets_lost_b = b.packets_lost
    record.loss_pct_i = _loss_pct(i.packets_lost, i.packets)
    record.loss_pct_p = _loss_pct(p.packets_lost, p.packets)
    record.loss_pct_b = _loss_pct(b.packets_lost, b.packets)


def _add_damage(record: GopRecord, frames: list[Frame]) -> None:
    lost: i64 = 0
    hit: i64 = 0
    damaged: i64 = 0
    area = 0.0
    for frame in frames:
        lost += 1 if frame.is_lost else 0
        hit += 1 if frame.hit_area > 0.0 else 0
        damaged += 1 if frame.damaged_area > 0.0 else 0
        area += frame.damaged_area
    record.frames_lost = lost
    record.frames_hit = hit
    record.frames_damaged = damaged
    record.affected_frame_rate = _ratio(float(damaged), float(len(frames)))
    record.damaged_area = rounded(area / float(len(frames)), 1e6)
    record.frame_states = "".join([_state(frame) for frame in frames]) if damaged else INTACT * len(frames)


def _state(frame: Frame) -> str:
    if frame.is_lost:
        return LOST
    if frame.hit_area > 0.0:
        return HIT
    return INHERITED if frame.damaged_area > 0.0 else INTACT


def stream_record(
    probe: str, identity: StreamIdentity, totals: Totals, carrier: Carrier, layers: Layers
) -> StreamRecord:
    endpoints = carrier.endpoints
    record = StreamRecord(
        probe=probe,
        time=0.0,
        stream=identity.stream,
        src=identity.src,
        sport=None if endpoints.sport == NO_PORT else endpoints.sport,
        dst=identity.dst,
        dport=None if endpoints.dport == NO_PORT else endpoints.dport,
        ssrc=None if carrier.ssrc == NO_SSRC else carrier.ssrc,
        pid=identity.pid,
        carriage=carrier.carriage,
        duration_s=rounded(totals.duration_s, 1e6) or None,
        width=totals.width or None,
        height=totals.height or None,
        bitrate_kbps=_kbps(totals.timed_bytes, totals.timed_s),
        gops=totals.gops,
        flags=list(totals.flags),
    )
    if totals.has_frames():
        record.fps = _measured(float(totals.timed_frames) / totals.timed_s) if totals.timed_frames else None
        record.frames_i, record.frames_p, record.frames_b = totals.frames_i, totals.frames_p, totals.frames_b
        record.frames_lost = totals.frames_lost
    _add_delivery(record, carrier)
    add_stream_repair(record, carrier.counters)
    counters = carrier.counters
    if counters.health is not None:
        _add_health(record, counters.health, counters.payloads.is_truncated)
    if layers.upper:
        received = [layer.packets for layer in layers.upper]
        lost = [layer.packets_lost for layer in layers.upper]
        record.layers = ["base", *[layer.name for layer in layers.upper]]
        record.layer_packets = [max(counters.delivery.packets - sum(received), 0), *received]
        record.layer_packets_lost = [max(counters.delivery.unrepaired - sum(lost), 0), *lost]
    return record


def _add_delivery(record: StreamRecord, carrier: Carrier) -> None:
    counters = carrier.counters
    delivery, timing = counters.delivery, counters.timing
    record.packets = delivery.packets + delivery.late
    record.duplicates = delivery.duplicates
    record.reordered = delivery.reordered + delivery.late
    record.late = delivery.late
    record.malformed = delivery.strays + counters.payloads.malformed
    record.restarts = delivery.restarts
    record.repair_packets = delivery.repair_packets
    record.errored_seconds = delivery.errored_seconds
    if delivery.sees_loss:
        lost = delivery.lost + counters.lost_unseen
        record.packets_lost = lost
        record.loss_pct = _loss_pct(lost, delivery.packets)
        record.mean_burst_length = _ratio(float(lost), float(delivery.bursts))
        record.max_burst_length = delivery.longest_burst
    if carrier.carriage != TS_FILE:
        record.jitter_ms = _measured(timing.jitter_ms)
        record.mdi_df_ms = _measured(timing.worst_delay_factor_ms)
        record.mdi_mlr = _measured(timing.worst_loss_rate)


def _add_health(record: StreamRecord, health: TsHealth, is_truncated: bool) -> None:
    record.cc_errors = health.cc_errors
    if is_truncated:
        return
    record.ts_sync_losses = health.sync_losses
    record.ts_sync_byte_errors = health.sync_byte_errors
    record.ts_pat_errors = health.pat_errors
    record.ts_pmt_errors = health.pmt_errors
    record.ts_pid_errors = health.pid_errors
    record.ts_transport_errors = health.transport_errors
    record.ts_crc_errors = health.crc_errors
    record.ts_pcr_repetition_errors = health.pcr_repetition_errors
    record.ts_pcr_discontinuity_errors = health.pcr_discontinuity_errors
    record.ts_pts_errors = health.pts_errors
    record.ts_cat_errors = health.cat_errors
