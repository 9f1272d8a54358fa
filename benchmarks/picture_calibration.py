"""Finds the values that the papers leave out, and prints them for probe/lab/metrics.

python -m benchmarks.picture_calibration CLIP...
"""

import random
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Final, NamedTuple

import click
import cv2
import numpy as np
from scipy.optimize import least_squares, nnls

from benchmarks.picture_trials import HEIGHT, WIDTH, Trial, trials
from models.opinion import DMOS_FROM_PSNR
from probe.lab.metrics import edge_ssim, edges, vqm_nr
from probe.lab.metrics.distortion_maps import Observation, Thresholds
from probe.lab.metrics.full_reference import Luma, mse, psnr_from_mse, ssim
from probe.lab.picture.agreement import Values, agreement
from probe.lab.stereo.losses import lost_datagrams
from probe.lab.stereo.scenes import layered_scene
from probe.lab.stereo.simulation import send
from probe.lab.stereo.truth import Receiver
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.loss import gilbert_elliott
from probe.lab.transmission.packetise import PacketSettings
from probe.lab.transmission.sources import from_luma, read_pictures

EDGE_THRESHOLDS: Final = (2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0)
MASKS: Final = [
    edge_ssim.MaskSettings(*each) for each in product((8.0, 16.0, 32.0, 64.0), (1.0, 8.0, 16.0, 32.0, 255.0))
]
CANDIDATES: Final[dict[str, Sequence[float]]] = {
    "static_correlation": (0.999, 0.9999, 1.0),
    "edge_step": (8.0, 16.0, 24.0, 32.0),
    "static_neighbours": (2, 4, 6),
    "memory": (0.25, 0.5, 0.8),
    "floor": (0.1, 0.3),
    "isolated_share": (0.0, 0.002),
    "stripe_refresh": (0.5, 0.9),
}
_SAMPLED_FRAMES: Final = 3  # of a GOP, for the edge metrics


class Watched(NamedTuple):
    components: list[list[Observation]]
    spans: list[list[int]]
    losses_pct: list[float]
    impairments: list[float]  # the published DMOS of each GOP's measured PSNR, over 100


def watch(trial: Trial) -> Watched:
    errors = [mse(sent[0], seen[0]) for sent, seen in zip(trial.sent, trial.received, strict=True)]
    spans = [span for _, span in trial.gops]
    return Watched(
        [list(each) for each in vqm_nr.observe_colour(trial.received)],
        spans,
        [record.loss_pct or 0.0 for record, _ in trial.gops],
        [DMOS_FROM_PSNR.at(psnr_from_mse(fmean(errors[at] for at in span))) / 100 for span in spans],
    )


def gop_counts(watched: Sequence[Watched], thresholds: Thresholds, components: int = 3) -> Values:
    rows = []
    for each in watched:
        frames = np.array(list(vqm_nr.frame_counts(each.components[:components], thresholds)))
        rows += [frames[span].mean(axis=0) for span in each.spans]
    return np.array(rows)


def refit(counts: Values, losses: Values, target: Values) -> tuple[Values, float]:
    """Weights of no sign but plus, for the counts and the loss; and the RMSE that they reach."""
    terms = np.column_stack([counts, losses])
    scale = np.maximum(terms.max(axis=0), 1e-9)

    def errors(weights: Values) -> Values:
        return np.asarray(np.minimum(1, np.sqrt(terms / scale @ weights + 1e-9)) - target)

    fit = least_squares(errors, nnls(terms / scale, target**2)[0] + 1e-3, bounds=(0, np.inf))
    return fit.x / scale * terms.any(axis=0), float(np.sqrt(np.mean(fit.fun**2)))


def calibrate_no_reference(watched: Sequence[Watched]) -> None:
    losses = np.concatenate([each.losses_pct for each in watched])
    target = np.concatenate([each.impairments for each in watched])
    best = Thresholds(0.999, 4, 16.0, 0.5, 0.8, 0.3, 0.002)
    for name, values in CANDIDATES.items():
        tried = [best._replace(**{name: value}) for value in values]  # type: ignore[arg-type]
        errors = [refit(gop_counts(watched, each, components=1), losses, target)[1] for each in tried]
        print(f"  {name}: RMSE", dict(zip(values, np.round(errors, 4).tolist(), strict=True)), flush=True)
        best = tried[int(np.argmin(errors))]
    print(best)
    counts = gop_counts(watched, best)
    weights, error = refit(counts, losses, target)
    print(f"refitted: RMSE {error:.3f}, weights", [0.0, *(round(float(each), 5) for each in weights)])

    def rmse(form: vqm_nr.Form) -> float:
        return agreement(target, list(map(form.score, counts, losses))).rmse or 0.0

    scales = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1200)
    gains, offsets = np.arange(0.1, 2.5, 0.1).round(2).tolist(), [0.0]  # an unimpaired video must score 0
    for name, forms in (
        ("grey", [vqm_nr.Form(vqm_nr.GREY_MATRIX, *each) for each in product(scales, gains, offsets)]),
        ("colour", [vqm_nr.FORMS["vqm_nr_colour"]._replace(count_scale=scale) for scale in scales]),
    ):
        form = min(forms, key=rmse)
        print(f"{name}: RMSE {rmse(form):.3f}, count scale, gain and offset", form[1:], f"{len(target)} GOPs")


def edge_rows(trial: Trial, chance: random.Random) -> list[list[float]]:
    """For each GOP, over a few of its frames: SSIM, then both edge metrics at each threshold."""

    def scores(sent: Luma, seen: Luma) -> list[float]:
        found = [edges.score_edges(edges.pattern_edges(sent, each), seen, each) for each in EDGE_THRESHOLDS]
        return [ssim(sent, seen), *(each.edge_similarity for each in found), *(each[2] for each in found)]

    samples = (chance.choices(span, k=_SAMPLED_FRAMES) for _, span in trial.gops)
    return [
        np.mean([scores(trial.sent[at][0], trial.received[at][0]) for at in each], 0).tolist()
        for each in samples
    ]


def mask_rows(clip: Path, number: int) -> list[list[float]]:
    """For some colour pictures and depth maps of a lossy scene: SSIM, then the metric with each mask."""
    scene = list(layered_scene(read_pictures(clip, (WIDTH, HEIGHT), count=48), number))
    settings = EncoderSettings(gop=16, slices=4, qp=26 + number % 8)
    planes = ([frame.texture for frame in scene], [from_luma(frame.depth) for frame in scene])
    flows = [send(encode(pictures, settings), PacketSettings(aggregate=False)) for pictures in planes]
    receivers = [Receiver(flow) for flow in flows]
    depths = list(receivers[1].pictures())
    rows = []
    for flow, receiver in zip(flows, receivers, strict=True):
        lost = lost_datagrams(flow, gilbert_elliott(0.03 + number % 4 * 0.04, 2, number), settings.fps)
        for sent, seen, depth in list(zip(receiver.pictures(), receiver.pictures(lost), depths, strict=True))[
            7::8
        ]:
            summary = edge_ssim.block_summary(sent)
            scores = (
                edge_ssim.score_blocks(summary, edges.sobel_edges(depth, m.threshold), seen, m) for m in MASKS
            )
            rows.append([ssim(sent, seen), *scores])
    return rows


def print_best(title: str, candidates: Sequence[object], merit: Callable[[int], float]) -> None:
    merits = [round(merit(index), 3) for index in range(len(candidates))]
    print(f"  {title}:", dict(zip(map(str, candidates), merits, strict=True)))
    print(f"{title}:", candidates[int(np.argmax(merits))], flush=True)


@click.command()
@click.argument(
    "clips", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--encodings", default=30, show_default=True)
def main(clips: tuple[Path, ...], encodings: int) -> None:
    """Calibrate the edge metrics to SSIM, and VQM_NR to the DMOS of the measured PSNR."""
    cv2.setNumThreads(1)
    chance = random.Random(0)
    watched, rows = [], []
    for trial in trials(clips, encodings, runs=2, config=None):
        watched.append(watch(trial))
        rows += edge_rows(trial, chance)
    truth, *columns = np.array(rows).T
    # By rank: Pearson would follow a few wrecked GOPs, and pick a threshold that is blind to the rest.
    both = [agreement(truth, column).spearman or 0.0 for column in columns]
    print_best(
        "edge threshold (mean Spearman of both metrics)",
        EDGE_THRESHOLDS,
        lambda at: fmean(both[at :: len(EDGE_THRESHOLDS)]),
    )
    truth, *columns = np.vstack([mask_rows(clip, number) for number, clip in enumerate(clips)]).T
    print_best("mask (Pearson)", MASKS, lambda at: agreement(truth, columns[at]).pearson or 0.0)
    calibrate_no_reference(watched)


if __name__ == "__main__":
    main()
