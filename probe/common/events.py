"""What the analyzer tells the monitor besides records. None of it reaches users."""

import msgspec

from models.measurements import Gop
from probe.records import CaptureRecord, GopRecord, StreamRecord


class StreamIdentity(msgspec.Struct, frozen=True, kw_only=True):
    stream: str
    name: str | None = None
    src: str | None = None
    sport: int | None = None
    dst: str | None = None
    dport: int | None = None
    ssrc: int | None = None
    pid: int | None = None


class Presence(msgspec.Struct, frozen=True):
    """A stream began or resumed (before any of its records), or fell silent (after its last GOP)."""

    identity: StreamIdentity
    sending: bool
    time: float  # of its first packet, or of the last one before the silence


class Tick(msgspec.Struct, frozen=True):
    """Capture time passed; about ten a second, and one only for a longer gap."""

    time: float
    elapsed_s: float  # since the capture began; steady even when `time` jumps or steps back


class GopDetail(msgspec.Struct, frozen=True):
    """Follows a GOP's record when the config has pairs, whose models need the frames."""

    record: GopRecord
    measured: Gop


Event = GopRecord | StreamRecord | CaptureRecord | Presence | Tick | GopDetail
