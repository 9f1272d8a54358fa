"""What the view models know about each frame of a texture or of a depth map.

The two halves rarely share GOP boundaries, so damage is followed frame by frame, and any run of frames
can then be summed up.
"""

import math
from typing import Final, Literal, NamedTuple

from models.freezes import unshown_frames
from models.measurements import BANDS, KIND_B, KIND_I, KIND_P, Frame, Gop

# Where a half lies in its stream.
Region = Literal["whole", "left", "right", "top", "bottom", "extension"]

# The measures of a loss that are carried along the references, in the order of `ViewFrame.carried`.
CARRIED: Final = (
    "area",
    "intra_area",
    "intra_energy",
    "inter_energy",
    "dense_energy",
    "motion",
    "skipped_motion",
    "central_area",
    "upper_area",
    "local_motion",
    "local_detail",
)

# Of a packed picture's bytes, which headers do not tell apart; the mean of Soares, Table 5.4.
DEPTH_BYTE_SHARE: Final = 0.15

_NOTHING: Final = (0.0,) * len(CARRIED)
_ASSUMED_PIXELS: Final = 1024 * 768
_ASSUMED_QP: Final = 30.0
_REMEMBERED_REFERENCES: Final = 32
_TOP_BANDS: Final = (1 << BANDS // 2) - 1
_MIDDLE_BANDS: Final = _TOP_BANDS << BANDS // 4
_LEARNING_RATES: Final = (0.8, 0.3, 0.3)  # I frames are rare
_SLICE_OVERHEAD: Final = 9  # bytes that even a slice of skipped macroblocks takes


class ViewFrame(NamedTuple):
    kind: int
    packets: float  # as sent
    packets_lost: float
    size: float  # bytes as sent
    lost_bytes: float
    macroblocks: float
    slices: int
    qp: float
    hit_area: float
    damaged_area: float
    levels: tuple[float, ...]  # recent bytes per macroblock of I, P and B frames
    qps: tuple[float, ...]  # and their recent QPs
    carried: tuple[float, ...]
    frozen_motion: float = 0.0  # missed since the last new picture, while the decoder gives none


class _Share(NamedTuple):
    """The part of a frame that belongs to one half."""

    packets: float
    packets_lost: float
    size: float
    content: float  # the size without headers
    lost_bytes: float
    unusable_bytes: float
    hit_area: float
    is_missing: bool  # no slice is usable


class FrameTracker:
    """Follows one half from GOP to GOP."""

    def __init__(self) -> None:
        self._references: dict[int, ViewFrame] = {}
        self._last_anchor: ViewFrame | None = None
        self._levels = [0.0, 0.0, 0.0]
        self._qp = _ASSUMED_QP
        self._qps = [_ASSUMED_QP] * 3
        self._earlier: list[Frame] = []
        self._frozen_motion = 0.0

    def follow(self, gop: Gop, region: Region) -> list[ViewFrame]:
        """The GOP's frames in display order."""
        macroblocks = (gop.width * gop.height or _ASSUMED_PIXELS) / 256
        if region not in ("whole", "extension"):
            macroblocks /= 2
        shares = [_share(frame, region) for frame in gop.frames]
        for frame, share in zip(gop.frames, shares, strict=True):
            if not self._levels[frame.kind]:
                self._learn(frame, share.content / macroblocks, 1.0)
        followed = [
            self._follow_frame(frame, share, macroblocks, region == "extension")
            for frame, share in zip(gop.frames, shares, strict=True)
        ]
        unshown = unshown_frames(self._earlier + gop.frames, gop.codec, gop.max_poc_lsb)[len(self._earlier) :]
        self._earlier = gop.frames[-_REMEMBERED_REFERENCES:]
        order = sorted(range(len(followed)), key=lambda at: gop.frames[at].display)
        return [self._display(followed[at], unshown[at] or shares[at].is_missing) for at in order]

    def _display(self, frame: ViewFrame, is_unshown: bool) -> ViewFrame:
        if not is_unshown:
            self._frozen_motion = 0.0
            return frame
        self._frozen_motion += frame.levels[KIND_P] * _step(frame.qp)
        return frame._replace(damaged_area=1.0, frozen_motion=self._frozen_motion)

    def _follow_frame(self, frame: Frame, share: _Share, macroblocks: float, is_layer: bool) -> ViewFrame:
        if frame.qp >= 0:
            self._qp = frame.qp
        if not share.hit_area:
            self._learn(frame, share.content / macroblocks, _LEARNING_RATES[frame.kind])
        sources = self._sources(frame)
        # An I frame inherits only where its lost parts are concealed from the picture before.
        weight = (share.hit_area if frame.kind == KIND_I else 1.0) / max(1, len(sources))
        carried = self._own_damage(frame, share, macroblocks)
        for source in sources:
            if source.damaged_area:
                carried = tuple(
                    own + weight * more for own, more in zip(carried, source.carried, strict=True)
                )
        if is_layer:
            inherited = 0.0 if frame.kind == KIND_I else max((s.damaged_area for s in sources), default=0.0)
            damaged_area = 1 - (1 - share.hit_area) * (1 - inherited)
        else:
            damaged_area = max(frame.damaged_area, frame.hit_area)
        followed = ViewFrame(
            kind=frame.kind,
            packets=share.packets,
            packets_lost=share.packets_lost,
            size=share.size,
            lost_bytes=share.lost_bytes,
            macroblocks=macroblocks,
            slices=frame.slices,
            qp=self._qp,
            hit_area=share.hit_area,
            damaged_area=damaged_area,
            levels=tuple(self._levels),
            qps=tuple(self._qps),
            carried=carried if damaged_area else _NOTHING,
        )
        self._remember(frame, followed)
        return followed

    def _learn(self, frame: Frame, level: float, rate: float) -> None:
        self._levels[frame.kind] += rate * (level - self._levels[frame.kind])
        if frame.qp >= 0:
            self._qps[frame.kind] += rate * (frame.qp - self._qps[frame.kind])

    def _sources(self, frame: Frame) -> list[ViewFrame]:
        if frame.kind == KIND_I:
            return [self._last_anchor] if self._last_anchor else []
        indices = (frame.past_reference, frame.future_reference)
        return [self._references[index] for index in indices if index in self._references]

    def _own_damage(self, frame: Frame, share: _Share, macroblocks: float) -> tuple[float, ...]:
        area = share.hit_area
        if not area:
            return _NOTHING
        step = _step(self._qp)
        headers = (share.size - share.content) * area
        energy = max(share.unusable_bytes - headers, 0.5) / macroblocks * step
        is_intra = frame.kind == KIND_I
        motion = area * step * self._levels[KIND_P if is_intra else frame.kind]
        detail = area * step * self._levels[KIND_I]
        return (
            area,
            area * is_intra,
            energy * is_intra,
            energy * (not is_intra),
            energy * (not is_intra) * energy / area,
            motion,
            motion * share.is_missing,
            area * _share_within(frame.hit_bands, _MIDDLE_BANDS),  # where objects tend to be
            area * _share_within(frame.hit_bands, _TOP_BANDS),
            motion * frame.hit_motion / frame.hit_area if frame.hit_area else motion,
            detail * frame.hit_detail / frame.hit_area if frame.hit_area else detail,
        )

    def _remember(self, frame: Frame, followed: ViewFrame) -> None:
        if frame.kind != KIND_B:
            self._last_anchor = followed
        if frame.is_reference:
            self._references[frame.index] = followed
            if len(self._references) > _REMEMBERED_REFERENCES:
                del self._references[next(iter(self._references))]


def _step(qp: float) -> float:
    """Bytes times the quantiser's step stand for an amount of signal, whatever the bit rate."""
    return math.pow(2, (qp - _ASSUMED_QP) / 6)


def _content(size: float, frame: Frame) -> float:
    return max(size - _SLICE_OVERHEAD * float(frame.slices), 1.0)


def _share_within(bands: int, part: int) -> float:
    return (bands & part).bit_count() / bands.bit_count() if bands else 0.5


def _share(frame: Frame, region: Region) -> _Share:
    if region == "extension":
        return _extension_share(frame)
    area, size_share = frame.hit_area, 1.0
    if region != "whole":
        size_share = DEPTH_BYTE_SHARE if region in ("right", "bottom") else 1 - DEPTH_BYTE_SHARE
    loss_share = size_share
    if region in ("top", "bottom"):
        top = _share_within(frame.hit_bands, _TOP_BANDS)
        own = top if region == "top" else 1 - top
        area = min(1.0, 2 * area * own)
        loss_share = own * size_share / (own * size_share + (1 - own) * (1 - size_share))
    return _Share(
        packets=float(frame.packets + frame.packets_lost),
        packets_lost=float(frame.packets_lost),
        size=float(frame.size) * size_share,
        content=_content(float(frame.size - frame.prefix_bytes), frame) * size_share,
        lost_bytes=float(frame.lost_bytes) * loss_share,
        unusable_bytes=float(frame.unusable_bytes) * loss_share,
        hit_area=area,
        is_missing=not frame.is_decodable,
    )


def _extension_share(frame: Frame) -> _Share:
    """An upper layer is predicted from the base, so it is unusable wherever the base is."""
    size, lost_bytes = float(frame.extension_bytes), float(frame.extension_lost_bytes)
    packets_lost = float(frame.extension_packets_lost)
    packets = float(frame.extension_packets) + packets_lost
    area = max(frame.hit_area, packets_lost / max(1.0, packets))
    return _Share(
        packets=packets,
        packets_lost=packets_lost,
        size=size,
        content=_content(size, frame),
        lost_bytes=lost_bytes,
        unusable_bytes=max(lost_bytes, area * size),
        hit_area=area,
        is_missing=area >= 1,
    )
