"""The inputs of the damage networks, from what the packet layer measured.

Sizes are bytes per macroblock and, like counts, are given as natural logarithms.
"""

import math
from typing import Final

from librt.vecs import extend, vec
from mypy_extensions import i64

from models.freezes import unshown_frames
from models.measurements import BANDS, KIND_B, KIND_I, KIND_P, NO_FRAME, Frame, Gop

PAPER_INPUTS: Final = (
    *("loss_rate", "loss_rate_i", "loss_rate_p", "loss_rate_b"),
    *("lost_bytes_i", "lost_bytes_p", "lost_bytes_b"),
    *("bytes_i", "bytes_p", "bytes_b", "affected_frame_rate"),
)
STREAM_INPUTS: Final = (
    *("macroblocks", "has_size", "fps", "is_hevc", "is_mpeg2", "is_baseline", "is_ts", "is_loss_estimated"),
    *("is_inferred", "has_qp", "gop_frames", "b_share", "slices", "mean_size"),
    *("i_size", "i_qp", "i_size_change", "i_is_early", "i_slices"),
    *("p_size", "p_size_spread", "p_size_peak", "p_qp", "b_size", "b_qp", "p_size_change", "p_qp_change"),
    *("has_nominal_qp", "nominal_qp", "p_qp_spread", "i_texture", "p_residual"),
    *("is_vp8", "is_vp9"),
)
OWN_INPUTS: Final = (
    *("is_i", "is_b", "is_reference", "is_lost", "is_undecodable", "size", "qp_offset"),
    *("is_hit", "hit_area", "hit_area_log", "hit_centre", "hit_edges", "slices_hit"),
    *("lost_size", "lost_share", "unusable_size", "unusable_share", "packets_lost", "damaged_area"),
    *("hit_motion", "hit_detail"),
)
CONTEXT_INPUTS: Final = (
    *("position", "p_size_before", "p_size_after", "b_size_near", "past_distance", "future_distance"),
    *("past_damage", "future_damage", "past_hit_area", "future_hit_area", "past_size", "future_size"),
    *("is_unshown", "freeze_frames", "freeze_size", "missing_run", "missing_references"),
    *("hit_references", "since_hit", "i_hit_area", "i_is_undecodable"),
)
FRAME_INPUTS: Final = STREAM_INPUTS + OWN_INPUTS + CONTEXT_INPUTS

_LOOK_BACK: Final = 32  # frames of the previous GOP that give context
_LONGEST_GOP: Final = 300  # frames; a stream with intra refresh has one endless GOP
_TYPICAL_QP: Final = 28.0
_TYPICAL_MACROBLOCKS: Final = 900.0
_TYPICAL_FPS: Final = 25.0
_TYPICAL_I_TO_P: Final = 1.6  # as a logarithm, for a stream that has shown no I frame
_SLICE_OVERHEAD: Final = 7  # bytes that even a slice of skipped macroblocks takes
_SIZE_FLOOR: Final = 0.004
_AREA_FLOOR: Final = 0.01
_SIZE_PER_QP: Final = 0.1155  # ln(2) / 6: the quantiser step doubles every 6
_DEFAULT_INITIAL_QP: Final = 26
_BASELINE_PROFILE: Final = 66


def is_hit(frame: Frame) -> bool:
    return frame.hit_area > 0 or not frame.is_decodable


def is_damaged(gop: Gop) -> bool:
    for frame in gop.frames:  # noqa: SIM110
        if frame.damaged_area > 0 or is_hit(frame):
            return True
    return False


def paper_inputs(gop: Gop) -> list[float]:
    """In the order of PAPER_INPUTS: the paper's ten, after the overall loss rate."""
    sent, lost, lost_bytes, size = [0.0] * 3, [0.0] * 3, [0.0] * 3, [0.0] * 3
    affected = 0.0
    for frame in gop.frames:
        sent[frame.kind] += float(frame.packets + frame.packets_lost)
        lost[frame.kind] += float(frame.packets_lost)
        lost_bytes[frame.kind] += float(frame.lost_bytes)
        size[frame.kind] += float(frame.size)
        affected += float(frame.damaged_area > 0 or is_hit(frame))
    rates = [lost[kind] / max(sent[kind], 1.0) for kind in range(3)]
    overall = float(gop.packets_lost) / max(float(gop.packets + gop.packets_lost), 1.0)
    return [overall, *rates, *lost_bytes, *size, affected / max(len(gop.frames), 1)]


class History:
    """What the inputs need from a stream's earlier GOPs. Adding one costs next to nothing."""

    def __init__(self) -> None:
        self.frames: list[Frame] = []  # of the last GOP or part
        self.intra: Frame | None = None  # the last I frame of which most arrived
        self.gop_frames: i64 = 0  # of the last GOP, all parts together
        self.older_gop_frames: i64 = 0

    def add(self, gop: Gop) -> None:
        self.frames = gop.frames
        if gop.part == 0:
            self.older_gop_frames, self.gop_frames = self.gop_frames, 0
        self.gop_frames += len(gop.frames)
        self.intra = _known_intra(gop) or self.intra


class DamagedFrames:
    """The damaged frames of one GOP, one a row, and the frames whose errors each inherits."""

    def __init__(self, frames: i64) -> None:
        self.frames = frames  # damaged or not
        self.indices: list[int] = []
        self.past: list[int] = []
        self.future: list[int] = []
        self.inputs = vec[float]()  # FRAME_INPUTS, row after row


def frame_inputs(gop: Gop, history: History) -> DamagedFrames:
    window = _Window(gop, history)
    stream_inputs = _stream_inputs(gop, history, window)
    damaged = DamagedFrames(len(gop.frames))
    chain = _Chain()
    inputs = vec[float](capacity=len(gop.frames) * len(FRAME_INPUTS))
    for at in range(len(window.frames)):
        frame = window.frames[at]
        if at >= window.first and (frame.damaged_area > 0 or is_hit(frame) or window.unshown[at]):
            # What an I frame lost is concealed from the picture before it.
            past = chain.last_reference if frame.kind == KIND_I else frame.past_reference
            damaged.indices.append(frame.index)
            damaged.past.append(past)
            damaged.future.append(frame.future_reference)
            inputs = extend(inputs, stream_inputs)
            inputs = extend(inputs, _own_inputs(frame, window, at))
            inputs = extend(inputs, _context_inputs(frame, window, at, past, chain))
        chain.add(frame)
    damaged.inputs = inputs
    return damaged


def _is_known(frame: Frame) -> bool:
    return not frame.is_lost and frame.lost_bytes * 2 <= frame.size


def _known_intra(gop: Gop) -> Frame | None:
    if gop.frames and gop.frames[0].kind == KIND_I and _is_known(gop.frames[0]):
        return gop.frames[0]
    return None


def _log_count(count: i64) -> float:
    return math.log(1.0 + float(max(count, 0)))


class _Summary:
    """The log sizes and the QPs of the frames of one kind."""

    def __init__(self) -> None:
        self.count = 0.0
        self.total = 0.0
        self.squares = 0.0
        self.peak = -99.0
        self.qp_count = 0.0
        self.qp_total = 0.0
        self.qp_squares = 0.0

    def add(self, size: float, qp: float) -> None:
        self.count += 1.0
        self.total += size
        self.squares += size * size
        self.peak = max(self.peak, size)
        if qp >= 0:
            self.qp_count += 1.0
            self.qp_total += qp
            self.qp_squares += qp * qp

    def size(self, otherwise: float) -> float:
        return self.total / self.count if self.count else otherwise

    def qp(self, otherwise: float) -> float:
        return self.qp_total / self.qp_count if self.qp_count else otherwise

    def qp_spread(self) -> float:
        return math.sqrt(max(0.0, self.qp_squares / max(self.qp_count, 1.0) - self.qp(0.0) ** 2))

    def spread(self) -> float:
        return math.sqrt(max(0.0, self.squares / max(self.count, 1.0) - self.size(0.0) ** 2))


class _Window:
    """A GOP's frames after the last few before it, with what is worked out once for all of them."""

    def __init__(self, gop: Gop, history: History) -> None:
        self.frames = history.frames[-_LOOK_BACK:] + gop.frames
        self.first: i64 = len(self.frames) - len(gop.frames)
        self.frames_before: i64 = history.gop_frames if gop.part else 0
        pixels = float(gop.width * gop.height)
        self.macroblocks = pixels / 256 if pixels > 0 else _TYPICAL_MACROBLOCKS
        self.sizes = [self.frame_size(frame) for frame in self.frames]
        self.p, self.b, self.earlier_p = _Summary(), _Summary(), _Summary()
        self.all = _Summary()
        self._summarise()
        self.p_size = self.p.size(self.earlier_p.size(self.all.size(0.0)))
        self.b_size = self.b.size(self.p_size)
        self.qp = self.p.qp(self.earlier_p.qp(self.all.qp(_TYPICAL_QP)))
        self.unshown = unshown_frames(self.frames, gop.codec, gop.max_poc_lsb)
        self.ranks: list[int] = [at - self.first for at in range(len(self.frames))]
        self.freeze_frames: list[int] = [0] * len(self.frames)
        self.freeze_bytes: list[int] = [0] * len(self.frames)
        self._follow_display_order()

    def size(self, size: i64) -> float:
        return math.log(_SIZE_FLOOR + float(max(size, 0)) / self.macroblocks)

    def frame_size(self, frame: Frame) -> float:
        return self.size(frame.size - _SLICE_OVERHEAD * frame.slices)

    def find(self, index: i64, at: i64) -> i64:
        """Where the frame with this index is, looking back from `at`; -1 if it is not here."""
        place = at - (self.frames[at].index - index)
        if index != NO_FRAME and 0 <= place < at and self.frames[place].index == index:
            return place
        return -1

    def nearest_size(self, at: i64, step: i64, kind: i64, otherwise: float) -> float:
        for _ in range(8):
            at += step
            if not 0 <= at < len(self.frames):
                break
            if self.frames[at].kind == kind and _is_known(self.frames[at]):
                return self.sizes[at]
        return otherwise

    def _summarise(self) -> None:
        for at in range(len(self.frames)):
            frame = self.frames[at]
            self.all.add(self.sizes[at], frame.qp)
            if frame.kind == KIND_P and _is_known(frame):
                (self.p if at >= self.first else self.earlier_p).add(self.sizes[at], frame.qp)
            elif frame.kind == KIND_B and at >= self.first and _is_known(frame):
                self.b.add(self.sizes[at], frame.qp)

    def _follow_display_order(self) -> None:
        own = sorted([(self.frames[at].display, at) for at in range(self.first, len(self.frames))])
        order = [*range(self.first), *[at for _, at in own]]
        run: i64 = 0
        run_bytes: i64 = 0
        for rank in range(len(order)):
            at = order[rank]
            if self.unshown[at]:
                run, run_bytes = run + 1, run_bytes + self.frames[at].size
            else:
                run = run_bytes = 0
            self.ranks[at], self.freeze_frames[at], self.freeze_bytes[at] = rank - self.first, run, run_bytes


class _Chain:
    """What has happened to the reference frames since the last I frame."""

    def __init__(self) -> None:
        self.last_reference: i64 = NO_FRAME
        self.missing_run: i64 = 0
        self.missing: i64 = 0
        self.hit_area = 0.0
        self.since_hit: i64 = _LOOK_BACK
        self.i_hit_area = 0.0
        self.i_is_undecodable = False

    def add(self, frame: Frame) -> None:
        if frame.kind == KIND_I:
            self.missing, self.hit_area = 0, 0.0
            self.i_hit_area, self.i_is_undecodable = frame.hit_area, not frame.is_decodable
        self.since_hit = min(self.since_hit + 1, _LOOK_BACK)
        if not frame.is_reference:
            return
        if frame.kind != KIND_B:
            self.last_reference = frame.index
        self.missing_run = 0 if frame.is_decodable else self.missing_run + 1
        self.missing += int(not frame.is_decodable)
        self.hit_area += frame.hit_area
        if is_hit(frame):
            self.since_hit = 0


def _stream_inputs(gop: Gop, history: History, window: _Window) -> vec[float]:
    b_frames = slices = counted = total = 0.0
    for frame in gop.frames:
        b_frames += float(frame.kind == KIND_B)
        total += float(frame.size)
        if not frame.is_lost:
            slices += float(frame.slices)
            counted += 1.0
    count = float(len(gop.frames))
    intra = _known_intra(gop) or history.intra
    i_size = window.frame_size(intra) if intra else window.p_size + _TYPICAL_I_TO_P
    # Slice headers give one macroblock's QP. An encoder at constant quality may give its target in the PPS.
    has_nominal_qp = gop.initial_qp > 0 and gop.initial_qp != _DEFAULT_INITIAL_QP
    qp = float(gop.initial_qp) if has_nominal_qp else window.qp
    usual_frames = max(history.older_gop_frames, len(gop.frames))
    return vec[float](
        [
            math.log(window.macroblocks),
            float(gop.width * gop.height > 0),
            math.log(gop.fps if gop.fps > 0 else _TYPICAL_FPS),
            float(gop.codec == "hevc"),
            float(gop.codec == "mpeg2"),
            float(gop.codec == "h264" and gop.profile == _BASELINE_PROFILE),
            float(gop.carriage in ("rtp-ts", "udp-ts", "ts-file")),
            float(gop.carriage in ("udp-ts", "ts-file")),
            float("frames_inferred" in gop.flags or "encrypted" in gop.flags),
            float(window.all.qp_count > 0),
            math.log(min(max(count, float(history.gop_frames)), float(_LONGEST_GOP))),
            b_frames / count,
            math.log(max(1.0, slices / max(counted, 1.0))),
            window.size(int(total / count)),
            i_size,
            intra.qp if intra and intra.qp >= 0 else window.qp,
            abs(i_size - window.frame_size(history.intra)) if history.intra else 0.0,
            float(gop.part == 0 and 0 < history.gop_frames < usual_frames - 3),
            _log_count(intra.slices if intra else 1),
            window.p_size,
            window.p.spread(),
            max(window.p.peak - window.p_size, 0.0),
            window.qp,
            window.b_size,
            window.b.qp(window.qp),
            window.earlier_p.size(window.p_size) - window.p_size,
            window.earlier_p.qp(window.qp) - window.qp,
            float(has_nominal_qp),
            qp,
            window.p.qp_spread(),
            i_size + _SIZE_PER_QP * (qp - _TYPICAL_QP),
            window.p_size + _SIZE_PER_QP * (qp - _TYPICAL_QP),
            float(gop.codec == "vp8"),
            float(gop.codec == "vp9"),
        ]
    )


def _own_inputs(frame: Frame, window: _Window, at: i64) -> vec[float]:
    size = float(max(frame.size, 1))
    return vec[float](
        [
            float(frame.kind == KIND_I),
            float(frame.kind == KIND_B),
            float(frame.is_reference),
            float(frame.is_lost),
            float(not frame.is_decodable),
            window.sizes[at],
            frame.qp - window.qp if frame.qp >= 0 else 0.0,
            float(is_hit(frame)),
            frame.hit_area,
            math.log(_AREA_FLOOR + frame.hit_area),
            _centrality(frame.hit_bands),
            float(frame.hit_bands & 1) - float(frame.hit_bands >> (BANDS - 1) & 1),
            _log_count(frame.slices_hit),
            window.size(frame.lost_bytes),
            min(1.0, float(frame.lost_bytes) / size),
            window.size(frame.unusable_bytes),
            min(1.0, float(frame.unusable_bytes) / size),
            _log_count(frame.packets_lost),
            frame.damaged_area,
            math.log((_AREA_FLOOR + frame.hit_motion) / (_AREA_FLOOR + frame.hit_area)),
            math.log((_AREA_FLOOR + frame.hit_detail) / (_AREA_FLOOR + frame.hit_area)),
        ]
    )


def _centrality(bands: i64) -> float:
    """1 for bands in the middle of the picture, where the action tends to be; 0 at its edges."""
    total = count = 0.0
    band = 0.5
    while bands > 0:
        if bands & 1:
            total += 1.0 - abs(2.0 * band / BANDS - 1.0)
            count += 1.0
        bands >>= 1
        band += 1.0
    return total / count if count else 0.5


def _context_inputs(frame: Frame, window: _Window, at: i64, past_index: i64, chain: _Chain) -> vec[float]:
    past, future = window.find(past_index, at), window.find(frame.future_reference, at)
    b_before = window.nearest_size(at, -1, KIND_B, window.b_size)
    return vec[float](
        [
            _log_count(min(window.frames_before + at - window.first, _LONGEST_GOP)),
            window.nearest_size(at, -1, KIND_P, window.p_size),
            window.nearest_size(at, 1, KIND_P, window.p_size),
            (b_before + window.nearest_size(at, 1, KIND_B, b_before)) / 2,
            _log_count(window.ranks[at] - window.ranks[past] if past >= 0 else 1),
            _log_count(window.ranks[future] - window.ranks[at] if future >= 0 else 0),
            window.frames[past].damaged_area if past >= 0 else 0.0,
            window.frames[future].damaged_area if future >= 0 else 0.0,
            window.frames[past].hit_area if past >= 0 else 0.0,
            window.frames[future].hit_area if future >= 0 else 0.0,
            window.sizes[past] if past >= 0 else window.p_size,
            window.sizes[future] if future >= 0 else window.p_size,
            float(window.unshown[at]),
            _log_count(window.freeze_frames[at]),
            window.size(window.freeze_bytes[at]),
            _log_count(chain.missing_run),
            _log_count(chain.missing),
            math.log(1.0 + chain.hit_area),
            _log_count(chain.since_hit),
            chain.i_hit_area,
            float(chain.i_is_undecodable),
        ]
    )
