"""A frame while it is being worked out, and the losses in and around it."""

from typing import Final

from mypy_extensions import i64, mypyc_attr

from models.measurements import ALL_BANDS, KIND_B, Frame
from parsers.references import ALL_BUFFERS, UNDECLARED, References
from parsers.syntax import UNKNOWN, WHOLE_FRAME, VideoSyntax

NO_TIME: Final = -1  # timestamps are unwrapped and positive
TIME_BASE: Final = 1 << 40  # added to them, to keep them so
BASE_LAYER: Final = 0


@mypyc_attr(acyclic=True)
class Hole:
    """The stretch of one picture between two slice headers that arrived, with a loss in it."""

    def __init__(self, start: float = 0.0) -> None:
        self.start = start  # shares of the picture, in coding order
        self.end = 1.0
        self.layer: i64 = BASE_LAYER
        self.has_first = False  # the header of the slice at `start` arrived
        self.first_is_cut = False  # and the rest of it did not
        self.first_bytes: i64 = 0  # of that slice, before the loss
        self.packets: i64 = 0  # lost
        self.lost_bytes: i64 = 0
        self.stray_bytes: i64 = 0  # arrived, but without their slice's start
        self.stray_ends: i64 = 0  # slices whose last fragment is among those
        self.fragment_size: i64 = 0  # of a full fragment beside the loss; 0 when there is none
        self.lacks_prefix = False  # the picture's delimiter and parameter sets were in it


@mypyc_attr(acyclic=True)
class Gap:
    """Loss that is not yet placed: at first any, later only what lies between two pictures."""

    def __init__(self) -> None:
        self.packets: i64 = 0
        self.bursts: i64 = 0
        self.room: i64 = 0  # the most whole frames that it can have held
        self.packets_before: i64 = 0  # the flow's count when it began
        self.time: i64 = 0
        self.is_upstream = False  # it opened before the packets were numbered
        self.is_sized = False  # its packets were estimated from more than continuity counters
        self.cuts_unit = False
        self.takes_tail = False  # the picture before it had not ended
        self.follows_prefix = False
        self.layer: i64 = BASE_LAYER  # of the unit before it
        self.fragment_size: i64 = 0
        # Only a byte stream knows its lost bytes up front, and cannot tell whose the strays are.
        self.lost_bytes: i64 = 0
        self.fewer_turns: i64 = 0  # turns of the continuity counter that may have been other PIDs'
        self.more_turns: i64 = 0  # and turns given to other PIDs that may have been the video's
        self.stray_bytes: i64 = 0
        self.last_stray_bytes: i64 = 0  # those after the last of its losses
        self.stray_packets: i64 = 0
        self.tail_bytes: i64 = 0  # the rest of the open PES packet, if it gave its length
        self.tail: Hole | None = None  # in the picture before it
        self.head: Hole | None = None  # in the picture after it


@mypyc_attr(acyclic=True)
class Picture(Frame):
    """Its flags stand together to keep it within 512 bytes, beyond which Python allocates far more slowly."""

    def __init__(self) -> None:
        super().__init__()
        self.time: i64 = 0  # capture time of the first packet
        self.arrival: i64 = 0  # the same on the steady clock
        self.pts: i64 = NO_TIME
        self.dts: i64 = NO_TIME
        self.order: i64 = UNKNOWN
        self.recovery_frames: i64 = UNKNOWN
        self.past_references: i64 = 1
        self.future_references: i64 = 1
        # Masks of the decoder's buffers, as in `References`.
        self.reads: i64 = UNDECLARED
        self.writes: i64 = 0
        self.keeps: i64 = ALL_BUFFERS
        self.lost_writes: i64 = 0
        self.missing: i64 = 0
        self.lost_before: i64 = UNKNOWN  # frames lost whole in its gap, where the payload counts them
        self.is_doubtful = False
        self.follows_loss = False  # packets were lost since the last picture header
        self.is_upstream = False  # some of its damage was done before the packets were numbered
        self.precedes_silence = False  # the stream fell silent in the middle of it
        self.has_kind = False  # a header gave it
        self.has_role = False  # a header said whether it is a reference and an IDR
        self.lost_parameters = False
        self.is_field = False  # half a frame, coded as a picture of its own
        self.lacks_field = False  # one field of its pair has come, so its order count may be odd
        self.awaits_gap = False  # one follows, and may take its tail
        self.unread_header = b""  # of its first slice, while no parameter set has come
        self.slices_received: i64 = 0
        self.prefix_packets: i64 = 0
        self.stuffing: i64 = 0  # zero bytes in `size` that only keep the bitrate up
        self.bursts: i64 = 0
        self.width: i64 = 0
        self.height: i64 = 0
        self.gap: Gap | None = None  # just before it
        self.holes: list[Hole] | None = None
        self.damaged_bands: i64 = 0
        # The flow's health while it arrived.
        self.packets_repaired: i64 = 0
        self.spare_packets_lost: i64 = 0
        self.hidden_bursts: i64 = 0
        self.cc_errors: i64 = 0
        self.priority_1: i64 = 0
        self.priority_2: i64 = 0
        self.jitter_ms = -1.0
        self.delay_factor_ms = -1.0
        self.loss_rate = -1.0

    def add_hole(self, hole: Hole) -> Hole:
        if self.holes is None:
            self.holes = [hole]
        else:
            self.holes.append(hole)
        return hole

    def take_header(self, syntax: VideoSyntax) -> None:
        """What its first slice says of the whole picture."""
        self.order = syntax.order
        self.frame_num = syntax.frame_num
        self.poc_lsb = syntax.order if syntax.max_poc_lsb else i64(UNKNOWN)
        self.past_references = syntax.past_references
        self.future_references = syntax.future_references
        self.width = syntax.width
        self.height = syntax.height
        self.is_field = syntax.pictures_are_fields
        self.lacks_field = syntax.field != WHOLE_FRAME

    def take_references(self, references: References) -> None:
        self.reads = references.reads
        self.writes = references.writes
        self.keeps = references.keeps
        self.lost_writes = references.lost_writes
        self.missing = references.missing
        self.is_doubtful = references.is_doubtful

    def spoil(self) -> None:
        """Nothing of it can be decoded."""
        self.is_decodable = False
        self.hit_area = self.hit_motion = self.hit_detail = 1.0
        self.hit_bands = ALL_BANDS
        self.slices = self.slices_hit = max(self.slices, 1)
        self.unusable_bytes = self.size

    def size_class(self) -> i64:
        """I, P, reference B and other B frames each have sizes of their own."""
        return self.kind + i64(self.kind == KIND_B and not self.is_reference)
