"""What the analyzer tells the monitor besides records. None of it reaches users."""

from typing import Final

import msgspec

from models.measurements import Gop
from probe.records import CaptureRecord, GopRecord, ServiceRecord, StreamRecord


class StreamIdentity(msgspec.Struct, frozen=True, kw_only=True):
    stream: str
    name: str | None = None
    src: str | None = None
    sport: int | None = None
    dst: str | None = None
    dport: int | None = None
    ssrc: int | None = None
    pid: int | None = None
    programme: int | None = None
    interface: str | None = None


class Presence(msgspec.Struct, frozen=True):
    """A stream began or resumed (before any of its records), or fell silent (after its last GOP)."""

    identity: StreamIdentity
    sending: bool
    time: float  # of its first packet, or of the last one before the silence
    pauses_by_habit: bool = False  # it sends only when its picture changes, so silence is no fault


class Naming(msgspec.Struct, frozen=True):
    """A service table or a session description has given a stream its name."""

    stream: str
    name: str | None


class Freeze(msgspec.Struct, frozen=True, kw_only=True):
    """The picture stood. Told as it grows; a later one with the same `number` corrects the earlier."""

    stream: str
    number: int
    cause: str  # one of the names below
    start_time: float
    duration_s: float
    added_s: float  # frozen time that no earlier event has told of, for running sums
    is_over: bool


FRAMES_LOST: Final = "frames_lost"  # they were sent, and did not come or could not be decoded
SENDER_PAUSED: Final = "sender_paused"  # none were sent
SENDER_RESTARTED: Final = "sender_restarted"
SENDER_REPLACED: Final = "sender_replaced"
VIDEO_ABSENT: Final = "video_absent"  # the rest of the multiplex keeps coming
SILENCE: Final = "silence"  # nothing comes, and nothing shows why
CAME_LATE: Final = "came_late"
TOO_SLOW: Final = "too_slow"  # many short waits, as the video comes slower than it plays


class Takeover(msgspec.Struct, frozen=True):
    """Another sender carries on where a stream stopped. Only a named stream keeps its id."""

    stream: str
    old: StreamIdentity
    new: StreamIdentity
    time: float


class Absence(msgspec.Struct, frozen=True):
    """Something that a running multiplex must repeat has stopped, or (`is_over`) is back or no longer due."""

    identity: StreamIdentity  # the programme's video stream, or the id that it would have
    what: str  # "pat", "pmt", "video", "audio", "pcr" or "pts"
    indicator: str  # its name in TR 101 290
    pid: int
    since: float  # last seen, or first listed
    time: float
    is_over: bool
    was_seen: bool  # False if not one packet of it ever came
    is_back: bool = True  # why it is over; False if it was withdrawn, or the multiplex has ended


class ProbeFault(msgspec.Struct, frozen=True):
    """The probe itself is in trouble, or (`is_over`) no longer is."""

    rule: str  # the alert rule that tells of it
    key: str  # what is in trouble; the alert lasts while any key is
    time: float
    is_over: bool
    message: str


class Tick(msgspec.Struct, frozen=True):
    """Capture time passed; about ten a second, and one only for a longer gap."""

    time: float
    elapsed_s: float  # since the capture began; steady even when `time` jumps or steps back


class GopDetail(msgspec.Struct, frozen=True):
    """Follows a GOP's record when the config has pairs, whose models need the frames."""

    record: GopRecord
    measured: Gop


Event = (
    GopRecord
    | StreamRecord
    | ServiceRecord
    | CaptureRecord
    | Presence
    | Naming
    | Freeze
    | Takeover
    | Absence
    | ProbeFault
    | Tick
    | GopDetail
)
