"""The view models' estimates beside the measured views, on unseen sources or under a random split."""

import random
import tempfile
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Final

from models.neural import ModelError
from models.view import UNDAMAGED, ViewModel, file_name
from models.view_inputs import PAPER_INPUTS, SCHEMES
from probe.errors import InputError
from probe.lab.damage.evaluate import Case, Scores
from probe.lab.metrics.full_reference import PEAK, psnr_from_mse
from probe.lab.stereo.samples import Sample
from probe.lab.stereo.train import train

# Soares 5.5. The 20% between them halt its training; ours follows a fixed schedule and leaves them out.
TRAINING_SHARE: Final = 0.5
TEST_SHARE: Final = 0.3

Cases = dict[str, list[Case]]  # by scheme


def on_unseen_sources(samples: Sequence[Sample], folder: Path) -> Cases:
    models = _open_models(folder)
    seen = {clip for own in models.values() for model in own.values() for clip in model.description.clips}
    unseen = [sample for sample in samples if sample.source not in seen]
    if not unseen:
        raise InputError("the models were trained on every source of the dataset; try --random-split")
    return _cases(unseen, models)


def under_random_split(samples: Sequence[Sample], seed: int) -> Cases:
    """Fresh models, tested on other transmissions of the scenes that they were fitted on."""
    runs = _runs(samples)
    random.Random(seed).shuffle(runs)
    training, test = runs[: round(len(runs) * TRAINING_SHARE)], runs[round(len(runs) * (1 - TEST_SHARE)) :]
    with tempfile.TemporaryDirectory() as folder:
        train([sample for run in training for sample in run], Path(folder), seed)
        return _cases([sample for run in test for sample in run], _open_models(Path(folder)))


def _open_models(folder: Path) -> dict[str, dict[str, ViewModel]]:
    try:
        return {
            scheme: {
                "default": ViewModel(folder / file_name(scheme, "default"), scheme),
                f"paper, {len(PAPER_INPUTS[scheme])} inputs": ViewModel(
                    folder / file_name(scheme, "paper"), scheme
                ),
            }
            for scheme in SCHEMES
        }
    except ModelError as error:
        raise InputError(str(error)) from error


def _runs(samples: Sequence[Sample]) -> list[list[Sample]]:
    return [list(run) for _, run in groupby(samples, lambda sample: (sample.scene, sample.run))]


def _cases(samples: Sequence[Sample], models: dict[str, dict[str, ViewModel]]) -> Cases:
    cases: Cases = {scheme: [] for scheme in SCHEMES}
    for run in _runs(samples):
        cases[run[0].scheme] += _run_cases(run, models[run[0].scheme])
    return {scheme: own for scheme, own in cases.items() if own}


def _run_cases(run: list[Sample], models: dict[str, ViewModel]) -> Iterator[Case]:
    """Each GOP with damage, whether or not the probe saw it, and then the whole run."""
    facts = (run[0].source, "h264", run[0].carriage, run[0].height, False, False)
    truths = [{"psnr_db": psnr_from_mse(sample.mse), "ssim": sample.ssim} for sample in run]
    estimates = {name: [_estimate(model, sample) for sample in run] for name, model in models.items()}
    for at, sample in enumerate(run):
        if sample.inputs or sample.mse:
            yield Case("gop", *facts, truths[at], {name: own[at] for name, own in estimates.items()})
    weights = [sample.frames for sample in run]
    pooled = {name: _pooled(own, weights) for name, own in estimates.items()}
    yield Case("sequence", *facts, _pooled(truths, weights), pooled)


def _estimate(model: ViewModel, sample: Sample) -> Scores:
    estimate = model.from_inputs(sample.inputs) if sample.inputs else UNDAMAGED
    return {"psnr_db": estimate.psnr_db, "ssim": estimate.ssim}


def _pooled(gops: list[Scores], frames: list[int]) -> Scores:
    """PSNR from the mean squared error (Soares, equations 5.1 and 5.2)."""
    error = fmean([PEAK**2 / 10 ** (gop["psnr_db"] / 10) for gop in gops], frames)
    return {"psnr_db": psnr_from_mse(error), "ssim": fmean([gop["ssim"] for gop in gops], frames)}
