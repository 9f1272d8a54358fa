"""Fits what bit rates, frame sizes and slice headers say about the quantiser, on x264 encodings.

The truth for an encoding is the fixed QP that gives the same pictures the same SSIM.
"""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.scores.agreement import HEADING, Vector, agreement, held_out_line, linear_fit, rmse
from benchmarks.scores.encodings import FIXED_QPS, Scene, scenes
from models.coding import CodingQuality, qp_from_rate
from probe.lab.damage.observe import analyse
from probe.lab.transmission.packetise import PacketSettings, packetise


class Sample(NamedTuple):
    clip: str
    is_fixed: bool
    true_qp: float
    kbps: float
    quality: CodingQuality  # after the probe has seen the whole encoding


def samples_of(scene: Scene) -> Iterator[Sample]:
    ladder = np.log([1 - encoding.ssim for encoding in scene.fixed])
    for encoding in (*scene.fixed, *scene.varied):
        video, error = encoding.video, np.log(1 - encoding.ssim)
        if not ladder[0] <= error <= ladder[-1]:
            continue
        kbps = sum(len(unit.data) for unit in video.units) / len(video.units) * video.fps / 125
        quality = CodingQuality()
        for gop in analyse(packetise(video, PacketSettings())):
            quality.observe(gop, len(gop.frames) / video.fps, kbps, video.fps)
        true_qp = float(np.interp(error, ladder, FIXED_QPS))
        yield Sample(scene.clip, encoding.settings.qp is not None, true_qp, kbps, quality)


def _vector(values: Iterable[float]) -> Vector:
    return np.fromiter(values, np.float64)


def fit_rate_law(samples: list[Sample], truth: Vector) -> dict[str, float]:
    """log2(bit rate) against QP, size and frame rate, with a level for each clip."""
    clips = sorted({sample.clip for sample in samples})
    inputs = [
        truth - 26,
        np.log2(_vector(sample.quality.pixels for sample in samples) / (1920 * 1080)),
        np.log2(_vector(sample.quality.fps() for sample in samples) / 30),
        *(_vector(sample.clip == clip for sample in samples) for clip in clips[1:]),
    ]
    level, per_qp, pixels, fps, *others = linear_fit(inputs, np.log2([sample.kbps for sample in samples]))
    return {
        "HD_KBPS_AT_QP_26": 2 ** (level + max([0, *others])),
        "QP_PER_RATE_DOUBLING": -1 / per_qp,
        "PIXEL_EXPONENT": pixels,
        "FPS_EXPONENT": fps,
    }


def size_inputs(samples: list[Sample]) -> list[Vector]:
    intra = _vector(sample.quality.intra_bytes.mean * 8 / sample.quality.pixels for sample in samples)
    return [np.log2(intra), np.log2(intra * _vector(sample.quality.inter_to_intra() for sample in samples))]


def header_inputs(samples: list[Sample]) -> list[Vector]:
    return [
        _vector(sample.quality.refined_intra_qp() for sample in samples),
        _vector(sample.quality.inter_qp.mean for sample in samples),
    ]


def fit_blend(samples: list[Sample], truth: Vector) -> dict[str, float]:
    sizes = size_inputs(samples)
    line = linear_fit(sizes, truth)
    by_sizes = line[0] + line[1:] @ np.array(sizes)
    offsets = [float(np.mean(truth - qp)) for qp in header_inputs(samples)]
    corrections = [qp + offset - by_sizes for qp, offset in zip(header_inputs(samples), offsets, strict=True)]
    _, intra, inter = linear_fit(corrections, truth - by_sizes)
    return {
        "QP_AT_ONE_BIT_A_PIXEL": line[0],
        "QP_PER_INTRA_DOUBLING": -line[1],
        "QP_PER_INTER_DOUBLING": -line[2],
        "USUAL_INTER_TO_INTRA": float(np.median([sample.quality.inter_to_intra() for sample in samples])),
        "INTRA_QP_OFFSET": offsets[0],
        "INTER_QP_OFFSET": offsets[1],
        "INTRA_QP_SHARE": intra / (intra + inter),
        "HEADER_QP_SHARE": intra + inter,
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scores.quantiser", description=__doc__)
    parser.add_argument("clips", type=Path, help="a folder of videos")
    parser.add_argument("--cache", type=Path, default=Path("work/scores"), help="where encodings are kept")
    arguments = parser.parse_args()
    samples = [sample for scene in scenes(arguments.clips, arguments.cache) for sample in samples_of(scene)]
    truth, clips = _vector(sample.true_qp for sample in samples), np.array([each.clip for each in samples])
    print(f"{len(samples)} encodings of {len(set(clips))} clips\n")
    for name, value in (fit_rate_law(samples, truth) | fit_blend(samples, truth)).items():
        print(f"_{name}: Final = {value:.3f}")
    sizes, headers = size_inputs(samples), header_inputs(samples)
    shipped = _vector(sample.quality.qp() for sample in samples)
    by_rate = _vector(qp_from_rate(each.kbps, each.quality.pixels, each.quality.fps()) for each in samples)
    print(f"\n{HEADING}\n{agreement('Bit rate alone, as shipped', by_rate, truth)}")
    for name, inputs in {"Frame sizes": sizes, "Slice headers": headers, "Both": sizes + headers}.items():
        print(agreement(f"{name}, clip held out", held_out_line(inputs, truth, clips), truth))
    print(agreement("Both, as shipped", shipped, truth))
    fixed = np.array([sample.is_fixed for sample in samples])
    for name, rows in {"a fixed QP": fixed, "rate control": ~fixed}.items():
        print(f"RMSE as shipped under {name}: {rmse(shipped[rows], truth[rows]):.2f}")


if __name__ == "__main__":
    main()
