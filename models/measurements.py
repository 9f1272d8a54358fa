"""What the packet layer measured about frames and GOPs: the input of every model."""

from typing import Final

from mypy_extensions import i64, mypyc_attr

KIND_I: Final = 0
KIND_P: Final = 1
KIND_B: Final = 2
KIND_LETTERS: Final = "IPB"

NO_FRAME: Final = -1
UNKNOWN_QP: Final = -1.0

# A picture is tracked as this many equal bands in coding order; bit 0 of a mask is the top one.
BANDS: Final = 48
ALL_BANDS: Final = (1 << BANDS) - 1


@mypyc_attr(acyclic=True)
class Frame:
    """One picture (or pair of fields) as it was sent: what arrived plus what is inferred lost."""

    def __init__(self) -> None:
        self.index: i64 = 0  # in decode order, counted over the whole stream
        self.display: i64 = 0  # sorts the frames of a GOP into display order
        self.kind: i64 = KIND_P
        self.is_reference = True
        self.is_idr = False  # nothing after it refers to anything before it
        self.is_lost = False  # no slice or picture header arrived, so `kind` is inferred
        # False when no slice is usable: the decoder gives no picture and the last one stays.
        self.is_decodable = True
        self.packets: i64 = 0  # datagrams received
        self.packets_lost: i64 = 0
        self.size: i64 = 0  # video bytes as sent
        self.prefix_bytes: i64 = 0  # of those: delimiter, parameter sets and SEI
        self.lost_bytes: i64 = 0
        self.unusable_bytes: i64 = 0  # lost, or received in a slice that the loss broke
        self.slices: i64 = 0
        self.slices_hit: i64 = 0
        self.frame_num: i64 = -1  # H.264's, as its slice headers give it; -1 when none did
        self.poc_lsb: i64 = -1  # likewise, with picture order count type 0
        self.qp: float = UNKNOWN_QP  # mean of the slice headers, on H.264's scale
        self.hit_area: float = 0.0  # share of the picture that lost its own data
        self.hit_bands: i64 = 0
        # The share of their bytes that recent predicted frames, and I frames, spent on the hit area.
        self.hit_motion: float = 0.0
        self.hit_detail: float = 0.0
        self.damaged_area: float = 0.0  # hit, or predicted from damaged references
        # `index` of the nearest references before and after it in display order; they may lie in
        # the previous GOP.
        self.past_reference: i64 = NO_FRAME
        self.future_reference: i64 = NO_FRAME
        # SVC or MVC layers above the base; not included in `size` and `lost_bytes`.
        self.extension_bytes: i64 = 0
        self.extension_lost_bytes: i64 = 0
        self.extension_packets: i64 = 0
        self.extension_packets_lost: i64 = 0


class Gop:
    """One GOP, or one part of a long one."""

    def __init__(self) -> None:
        self.number: i64 = 0
        self.part: i64 = 0
        self.time: float = 0.0  # capture time of the first packet, Unix seconds
        self.end_time: float = 0.0  # of the next GOP's first packet, or of the stream's last
        self.duration_s: float = 0.0  # 0 when unknown, like the size and the rate below
        self.codec = "unknown"
        self.carriage = "rtp"
        self.profile: i64 = 0  # profile_idc
        self.max_poc_lsb: i64 = 0  # H.264 with picture order count type 0 only
        self.initial_qp: i64 = 0  # from the picture parameter set; 0 when unknown
        self.width: i64 = 0
        self.height: i64 = 0
        self.fps: float = 0.0
        self.stereo = ""  # as signalled: side-by-side, top-bottom, mvc, ...
        self.frames: list[Frame] = []  # decode order; empty when frames cannot be told apart
        self.size: i64 = 0  # video bytes as sent
        self.lost_bytes: i64 = 0
        self.packets: i64 = 0
        self.packets_lost: i64 = 0
        self.bursts: i64 = 0
        self.flags: list[str] = []
