"""The records that users receive. Flat, and the same in every output; unknown is None."""

from typing import Final, Literal

import msgspec

SCHEMA: Final = 1

# The letters of `GopRecord.frame_states`.
INTACT: Final = "."
HIT: Final = "h"
INHERITED: Final = "d"
LOST: Final = "x"


class BaseRecord(msgspec.Struct, tag_field="type", kw_only=True):
    schema: int = SCHEMA
    probe: str
    time: float

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


class GopRecord(BaseRecord, tag="gop", kw_only=True):
    stream: str
    gop: int
    part: int = 0
    duration_s: float | None = None
    codec: str = "unknown"
    width: int | None = None
    height: int | None = None
    fps: float | None = None
    bitrate_kbps: float | None = None
    qp: float | None = None
    stereo: str | None = None
    pattern: str | None = None
    frames: int | None = None
    slices_per_frame: float | None = None
    frames_lost: int | None = None
    frames_hit: int | None = None
    frames_damaged: int | None = None
    packets: int = 0
    packets_lost: int | None = None
    packets_lost_i: int | None = None
    packets_lost_p: int | None = None
    packets_lost_b: int | None = None
    loss_pct: float | None = None
    mean_burst_length: float | None = None
    jitter_ms: float | None = None
    loss_pct_i: float | None = None
    loss_pct_p: float | None = None
    loss_pct_b: float | None = None
    bytes_i: int | None = None
    bytes_p: int | None = None
    bytes_b: int | None = None
    lost_bytes: int | None = None
    lost_bytes_i: int | None = None
    lost_bytes_p: int | None = None
    lost_bytes_b: int | None = None
    affected_frame_rate: float | None = None
    damaged_area: float | None = None
    cc_errors: int | None = None
    ts_errors_p1: int | None = None
    ts_errors_p2: int | None = None
    mdi_df_ms: float | None = None
    mdi_mlr: float | None = None
    psnr_db: float | None = None
    psnr_low_db: float | None = None
    psnr_high_db: float | None = None
    ssim: float | None = None
    target: str | None = None  # the further metric that a user's own model estimates
    target_value: float | None = None
    dmos: float | None = None
    mos_g1070: float | None = None
    g1070_set: int | str | None = None
    mos_nvqm: float | None = None
    mos: float | None = None
    mos_coding: float | None = None
    flags: list[str] = []
    frame_states: str | None = None
    frame_bytes: list[int] | None = None


class StreamRecord(BaseRecord, tag="stream", kw_only=True):
    stream: str
    name: str | None = None  # outside text: from the config, a service table or an SDP
    final: bool = True
    start_time: float | None = None
    duration_s: float | None = None
    src: str | None = None
    sport: int | None = None
    dst: str | None = None
    dport: int | None = None
    ssrc: int | None = None
    pid: int | None = None
    carriage: str = "rtp"
    codec: str = "unknown"
    width: int | None = None
    height: int | None = None
    fps: float | None = None
    bitrate_kbps: float | None = None
    stereo: str | None = None
    packets: int = 0
    packets_lost: int | None = None
    loss_pct: float | None = None
    duplicates: int = 0
    reordered: int = 0
    late: int = 0
    malformed: int = 0
    restarts: int = 0
    repair_packets: int = 0
    mean_burst_length: float | None = None
    max_burst_length: int | None = None
    errored_seconds: int = 0
    jitter_ms: float | None = None
    mdi_df_ms: float | None = None
    mdi_mlr: float | None = None
    cc_errors: int | None = None
    ts_sync_losses: int | None = None
    ts_sync_byte_errors: int | None = None
    ts_pat_errors: int | None = None
    ts_pmt_errors: int | None = None
    ts_pid_errors: int | None = None
    ts_transport_errors: int | None = None
    ts_crc_errors: int | None = None
    ts_pcr_repetition_errors: int | None = None
    ts_pcr_discontinuity_errors: int | None = None
    ts_pts_errors: int | None = None
    ts_cat_errors: int | None = None
    frames_i: int | None = None
    frames_p: int | None = None
    frames_b: int | None = None
    frames_lost: int | None = None
    gops: int = 0
    layers: list[str] | None = None
    layer_packets: list[int] | None = None
    layer_packets_lost: list[int] | None = None
    mos: float | None = None
    mos_min: float | None = None
    mos_coding: float | None = None
    psnr_db: float | None = None
    ssim: float | None = None
    flags: list[str] = []


class AlertRecord(BaseRecord, tag="alert", kw_only=True):
    id: str
    stream: str
    rule: str
    severity: str
    state: Literal["firing", "cleared"]
    value: float | str | None = None
    threshold: float | str | None = None
    message: str


class ViewRecord(BaseRecord, tag="view", kw_only=True):
    stream: str  # the pair's own id
    texture: str | None
    depth: str | None
    scheme: str
    gop: int
    part: int = 0
    duration_s: float | None = None
    psnr_db: float | None = None
    ssim: float | None = None
    dmos: float | None = None
    flags: list[str] = []


class CaptureRecord(BaseRecord, tag="capture", kw_only=True):
    final: bool = True
    packets: int = 0
    video_packets: int = 0
    skipped: int = 0
    skipped_by_reason: dict[str, int] = {}
    capture_drops: int = 0
    streams: int = 0


Record = GopRecord | StreamRecord | AlertRecord | ViewRecord | CaptureRecord
