"""The named inputs of the view models, from the frames of both halves over one span of time."""

from collections.abc import Sequence
from math import log, sqrt
from statistics import fmean
from typing import Final, NamedTuple

from models.measurements import KIND_B, KIND_LETTERS
from models.view_frames import CARRIED, ViewFrame

SCHEMES: Final = ("dol", "sim", "fra", "sca")

_KINDS: Final = KIND_LETTERS.lower()
# SSIM grows with the area that an error covers, and more slowly than PSNR with its strength.
_ROOTED: Final = ("intra_energy", "inter_energy", "local_motion", "local_detail")
_FLOOR: Final = 1e-4  # keeps logarithms finite; far below the smallest real damage


class Span(NamedTuple):
    """The frames of both halves, in display order, for the time of one texture GOP."""

    texture: Sequence[ViewFrame]
    depth: Sequence[ViewFrame]
    layout: str  # flows, layers, side-by-side or top-bottom
    is_transport_stream: bool


def _per_kind(half: str, *measures: str) -> tuple[str, ...]:
    return tuple(f"{half}_{measure}_{kind}" for measure in measures for kind in _KINDS)


_DEPTH: Final = _per_kind("depth", "loss_pct", "lost_bytes", "bytes")
_BOTH: Final = (*_DEPTH, *_per_kind("texture", "loss_pct", "lost_bytes", "bytes"), "affected_frame_rate")

# Soares, Table 5.5: 10, 19, 16 and 19 inputs.
PAPER_INPUTS: Final = {
    "dol": (*_DEPTH, "affected_frame_rate"),
    "sim": _BOTH,
    "fra": (*_DEPTH, *_per_kind("texture", "lost_bytes", "bytes"), "affected_frame_rate"),
    "sca": _BOTH,
}


def _per_half(*names: str) -> tuple[str, ...]:
    return tuple(f"{half}_{name}" for half in ("texture", "depth") for name in names)


# What was lost, and how far it spread.
DAMAGE_INPUTS: Final = (
    *_per_half(*(f"log_{name}" for name in CARRIED)),
    *_per_half("log_damaged_area", "damaged_area", "damaged_frames", "log_hit_area"),
    *_per_half("log_frozen_frames", "log_frozen_motion"),
    *_per_half(*(f"root_{name}" for name in _ROOTED)),
    *("is_side_by_side", "is_top_bottom", "is_layered"),
)
# What the scene and its coding are like, with or without loss.
SCENE_INPUTS: Final = (
    *_per_half(*(f"{name}_{kind}" for name in ("log_level", "qp") for kind in _KINDS)),
    *_per_half("log_macroblocks", "log_slices", "b_share"),
    "is_transport_stream",
)
RICH_INPUTS: Final = (*DAMAGE_INPUTS, *SCENE_INPUTS)
ALL_INPUTS: Final = (*_BOTH, *RICH_INPUTS)


def is_damaged(frames: Sequence[ViewFrame]) -> bool:
    return any(frame.damaged_area for frame in frames)


def view_inputs(span: Span) -> dict[str, float]:
    inputs = {
        "affected_frame_rate": _affected_frame_rate(span.texture, span.depth),
        "is_side_by_side": float(span.layout == "side-by-side"),
        "is_top_bottom": float(span.layout == "top-bottom"),
        "is_layered": float(span.layout == "layers"),
        "is_transport_stream": float(span.is_transport_stream),
    }
    for half, frames in (("texture", span.texture), ("depth", span.depth)):
        for name, value in (_paper_inputs(frames) | _rich_inputs(frames)).items():
            inputs[f"{half}_{name}"] = value
    return inputs


def _affected_frame_rate(texture: Sequence[ViewFrame], depth: Sequence[ViewFrame]) -> float:
    """Frames with damage in either half; the halves' frame rates may differ."""
    count = max(len(texture), len(depth))
    return fmean(
        any(half[index * len(half) // count].damaged_area for half in (texture, depth))
        for index in range(count)
    )


def _paper_inputs(frames: Sequence[ViewFrame]) -> dict[str, float]:
    inputs = {}
    for kind, letter in enumerate(_KINDS):
        chosen = [frame for frame in frames if frame.kind == kind]
        sent = sum(frame.packets for frame in chosen)
        inputs[f"loss_pct_{letter}"] = 100 * sum(frame.packets_lost for frame in chosen) / max(1, sent)
        inputs[f"lost_bytes_{letter}"] = sum(frame.lost_bytes for frame in chosen)
        inputs[f"bytes_{letter}"] = sum(frame.size for frame in chosen)
    return inputs


def _rich_inputs(frames: Sequence[ViewFrame]) -> dict[str, float]:
    damaged_area = fmean(frame.damaged_area for frame in frames)
    inputs = {
        "log_damaged_area": log(_FLOOR + damaged_area),
        "damaged_area": damaged_area,
        "damaged_frames": fmean(frame.damaged_area > 0 for frame in frames),
        "log_hit_area": _log_mean([frame.hit_area for frame in frames]),
        "log_frozen_frames": _log_mean([frame.frozen_motion > 0 for frame in frames]),
        "log_frozen_motion": _log_mean([frame.frozen_motion for frame in frames]),
        "log_macroblocks": log(frames[-1].macroblocks),
        "log_slices": log(max(1, fmean(frame.slices for frame in frames))),
        "b_share": fmean(frame.kind == KIND_B for frame in frames),
    }
    for name, values in zip(CARRIED, zip(*(frame.carried for frame in frames), strict=True), strict=True):
        inputs[f"log_{name}"] = _log_mean(values)
        if name in _ROOTED:
            spread = (value * frame.damaged_area for value, frame in zip(values, frames, strict=True))
            inputs[f"root_{name}"] = sqrt(fmean(sqrt(max(0.0, each)) for each in spread))
    for kind, letter in enumerate(_KINDS):
        # Without B frames, P frames stand in for them.
        inputs[f"log_level_{letter}"] = _log_mean([f.levels[kind] or f.levels[kind - 1] for f in frames])
        inputs[f"qp_{letter}"] = fmean(f.qps[kind if f.levels[kind] else kind - 1] for f in frames)
    return inputs


def _log_mean(values: Sequence[float]) -> float:
    return log(_FLOOR + max(0.0, fmean(values)))
