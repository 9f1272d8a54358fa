"""The records that users receive. Flat, and the same in every output; unknown is None."""

from typing import Final, Literal

import msgspec

SCHEMA: Final = 1

# The letters of `GopRecord.frame_states`.
INTACT: Final = "."
HIT: Final = "h"
INHERITED: Final = "d"
LOST: Final = "x"

# The flags that say what the viewer saw.
UPSTREAM_DAMAGE: Final = "upstream_damage"
CORRUPT: Final = "corrupt"
STILL: Final = "still_picture"
SLOW_DELIVERY: Final = "slow_delivery"

LEG_DOWN: Final = "leg_down"
SHED: Final = "shed"
# Under these the probe missed packets itself, so what seems lost may have reached the viewer.
UNCERTAIN_FLAGS: Final = frozenset(("capture_drops", SHED))

# "silent" may yet prove to be a pause or the end; "down" is a silence that counts as an outage.
StreamState = Literal["sending", "silent", "down", "ended"]
IncidentKind = Literal["damage", "outage", "stall", "corrupt", "still", "source_change"]
Where = Literal["network", "upstream", "unknown"]


class BaseRecord(msgspec.Struct, tag_field="type", kw_only=True):
    schema: int = SCHEMA
    probe: str
    time: float

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


# It holds only numbers, text and lists of them, so the garbage collector need not follow it.
class GopRecord(BaseRecord, tag="gop", kw_only=True, gc=False):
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
    frozen_s: float | None = None
    packets: int = 0
    packets_lost: int | None = None
    packets_repaired: int | None = None
    packets_unrepaired: int | None = None  # lost packets that the picture went without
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
    ts_faults: list[str] | None = None  # priority 1 indicators counted in it, or lasting through it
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
    multiplex: str | None = None  # the configured name of the multiplex, if it has several programmes
    final: bool = True
    state: StreamState | None = None
    expected: bool = False
    start_time: float | None = None
    duration_s: float | None = None
    watched_s: float | None = None
    frozen_s: float | None = None
    availability_pct: float | None = None
    interface: str | None = None
    src: str | None = None
    sport: int | None = None
    dst: str | None = None
    dport: int | None = None
    ssrc: int | None = None
    pid: int | None = None
    programme: int | None = None
    carriage: str = "rtp"
    codec: str = "unknown"
    width: int | None = None
    height: int | None = None
    fps: float | None = None
    bitrate_kbps: float | None = None
    stereo: str | None = None
    packets: int = 0
    packets_lost: int | None = None
    packets_repaired: int | None = None
    packets_unrepaired: int | None = None
    loss_pct: float | None = None
    loss_after_repair_pct: float | None = None
    repair: list[str] = []
    repairs_late: int | None = None  # copies that came after the receiver had given up
    repair_wait_ms: float | None = None  # how long the receiver waits
    repair_needed_ms: float | None = None  # how long the slowest repair took
    repair_used_pct: float | None = None  # the nearest approach to the repair's limit
    rtt_ms: float | None = None
    fec_columns: int | None = None
    fec_rows: int | None = None
    legs: list[str] | None = None
    leg_packets_lost: list[int | None] | None = None
    leg_skew_ms: float | None = None
    duplicates: int = 0
    reordered: int = 0
    late: int = 0
    malformed: int = 0
    restarts: int = 0
    repair_packets: int = 0
    mean_burst_length: float | None = None
    max_burst_length: int | None = None
    errored_seconds: int = 0
    severely_errored_seconds: int = 0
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
    incident: str | None = None  # the id of the incident that it is a symptom of


class IncidentRecord(BaseRecord, tag="incident", kw_only=True):
    """One episode of trouble on a stream. A later record with the same `id` replaces an earlier one."""

    id: str
    stream: str
    name: str | None = None
    final: bool = True
    ongoing: bool = False  # the fault had not ended at `time`
    start_time: float
    duration_s: float
    kind: IncidentKind
    where: Where = "unknown"
    packets_lost: int | None = None
    packets_repaired: int | None = None
    frames_damaged: int | None = None
    mos_min: float | None = None
    impact: float = 0.0  # how long and how bad: the seconds without a picture that it is worth
    src: str | None = None
    dst: str | None = None
    dport: int | None = None
    interface: str | None = None
    message: str


class ServiceRecord(BaseRecord, tag="service", kw_only=True):
    """One programme of a transport stream."""

    stream: str  # the multiplex's id
    final: bool = True
    programme: int
    name: str | None = None  # outside text, like the provider
    provider: str | None = None
    pmt_pid: int | None = None
    pcr_pid: int | None = None
    video_streams: list[str] = []  # the ids of its stream records
    bitrate_kbps: float | None = None
    multiplex_kbps: float | None = None
    pids: list[int] = []  # the next four lists run parallel to it
    pid_kinds: list[str] = []
    pid_codecs: list[str | None] = []
    pid_languages: list[str | None] = []
    pid_bitrates_kbps: list[float | None] = []
    ts_indicators: dict[str, int] = {}  # the multiplex's counts, by their names in TR 101 290
    ts_faults: list[str] = []  # those that last now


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
    streams_shed: int = 0  # now left out of the deep analysis
    faults: int = 0  # exceptions caught in analysis or scoring


Record = GopRecord | StreamRecord | AlertRecord | IncidentRecord | ServiceRecord | ViewRecord | CaptureRecord
