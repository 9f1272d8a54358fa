"""From a dataset to a folder of damage models."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np
from msgspec.structs import replace
from sklearn.neural_network import MLPRegressor

from models.features import FRAME_INPUTS, PAPER_INPUTS
from models.neural import FRAME_MEASURES, GOP_MEASURES, MSE_AT_CAP, PSNR_CAP_DB, Description
from probe.errors import InputError
from probe.lab.damage import export, paper_models
from probe.lab.damage.dataset import encoding_paths, read_manifest
from probe.lab.damage.error_chain import Array
from probe.lab.damage.examples import Example, examples_of
from probe.lab.damage.frame_network import (
    INTERVAL_TAIL,
    FrameNetwork,
    Schedule,
    fit_frame_network,
    gop_errors,
)
from probe.lab.families import Families
from probe.lab.files import write_whole
from probe.lab.parallel import run_all

MODEL_FILES: Final = {
    "damage": "damage.onnx",
    "paper, 10 inputs": "paper.onnx",
    "paper, 3 inputs": "paper-3.onnx",
    "paper, 1 input": "paper-1.onnx",
}
_FOLDS: Final = 3
_MIN_TRIALS: Final = 4
_MIN_CODEC_SHARE: Final = 0.02  # of the trials; a rarer codec counts as outside the model's range

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    held_out: list[str]
    targets: list[str]
    schedule: Schedule
    members: int = 3
    seed: int = 0
    jobs: int = 1
    families: Families = field(default_factory=Families)


def choose_held_out(all_clips: Iterable[str], names: Sequence[str], families: Families) -> list[str]:
    """The families of the named clips, or the named families; by default every fourth, if two are left."""
    clips = sorted(set(all_clips))
    if not names:
        return [clip for family in families.grouped(clips)[2::4] for clip in family]
    chosen = []
    for name in names:
        matches = [clip for clip in clips if name in (clip, Path(clip).stem, families.family(clip))]
        if not matches:
            raise InputError(f"the dataset has no clip {name}; it has {', '.join(clips)}")
        chosen += matches
    return families.relatives(chosen, clips)


def train(datasets: Sequence[Path], output: Path, plan: Plan) -> None:
    for dataset in datasets:
        if missing := [name for name in plan.targets if name not in read_manifest(dataset).targets]:
            raise InputError(f"{dataset} does not hold {missing[0]}; make it with --target {missing[0]}")
    output.mkdir(parents=True, exist_ok=True)
    tasks = [(path, ["ssim", *plan.targets], plan.held_out) for path in encoding_paths(*datasets)]
    examples = [
        each for found in run_all(examples_of, tasks, plan.jobs, "probed encodings") for each in found
    ]
    for name, data in fit_models(examples, plan).items():
        write_whole(output / name, data)


def fit_models(examples: list[Example], plan: Plan) -> dict[str, bytes]:
    """The ONNX files by name."""
    clips = sorted({example.clip for example in examples})
    if len(clips) < 2 or len(examples) < _MIN_TRIALS:
        raise InputError(
            f"training needs at least 2 clips and {_MIN_TRIALS} trials with damage that are not held out; "
            f"there are {len(clips)} and {len(examples)}"
        )
    log.info(
        "training on %d damaged GOPs of %d clips", sum(len(each.gop_frames) for each in examples), len(clips)
    )
    codecs = Counter(example.codec for example in examples)
    regressor, margin = fit_ensemble(examples, clips, plan)
    description = Description(
        kind="frame",
        inputs=export.describe_inputs(FRAME_INPUTS, np.concatenate([each.inputs for each in examples])),
        measures=[*FRAME_MEASURES, *plan.targets],
        codecs=sorted(codec for codec, count in codecs.items() if count >= _MIN_CODEC_SHARE * len(examples)),
        clips=clips,
        interval_margin_db=round(margin, 3),
    )
    files = [export.network_file(regressor, description), *_paper_files(examples, description, plan.seed)]
    return dict(zip(MODEL_FILES.values(), files, strict=True))


def fit_ensemble(examples: list[Example], clips: list[str], plan: Plan) -> tuple[MLPRegressor, float]:
    """The mean of several networks, and the margin in dB that makes its interval hold on new clips.

    The margin comes from further networks, each tried on the clips that it was not fitted on.
    """
    groups = plan.families.grouped(clips)
    if len(groups) < 2:
        raise InputError("training needs clips of at least 2 families that are not held out")
    folds = [
        [clip for group in groups[start::_FOLDS] for clip in group]
        for start in range(min(_FOLDS, len(groups)))
    ]
    subsets = [[each for each in examples if each.clip not in fold] for fold in folds] + [
        examples
    ] * plan.members
    tasks = [(subset, plan.schedule, plan.seed * 100 + number) for number, subset in enumerate(subsets)]
    networks = run_all(fit_frame_network, tasks, plan.jobs, "networks")
    excesses = [
        _interval_excess(network, [each for each in examples if each.clip in fold])
        for network, fold in zip(networks, folds, strict=False)
    ]
    margin = float(np.quantile(np.concatenate(excesses), 1 - 2 * INTERVAL_TAIL))
    layers, slopes = zip(*networks[len(folds) :], strict=True)
    return export.as_regressor(export.averaged(layers).plus_line(np.mean(slopes, axis=0)), "relu"), margin


def _interval_excess(network: FrameNetwork, examples: list[Example]) -> Array:
    """How far outside its interval each GOP's PSNR lies (conformalised quantile regression)."""
    errors = gop_errors(network, examples) + MSE_AT_CAP
    truth = _psnr(np.concatenate([example.gop_errors[:, 0] for example in examples]))
    return np.maximum(_psnr(errors[:, 1]) - truth, truth - _psnr(errors[:, 2]))


def _psnr(mse: Array) -> Array:
    return np.asarray(PSNR_CAP_DB - 10 * np.log10(np.maximum(mse / MSE_AT_CAP, 1)))


def _paper_files(examples: list[Example], frame_model: Description, seed: int) -> list[bytes]:
    inputs = np.concatenate([example.paper_inputs for example in examples if example.is_plain_view])
    errors = np.concatenate([example.gop_errors for example in examples if example.is_plain_view])
    psnr, ssim = _psnr(errors[:, 0]), 1 - errors[:, 1]
    base = replace(frame_model, kind="gop", measures=list(GOP_MEASURES), interval_margin_db=0.0)
    files = []
    for names, units in ((paper_models.TEN_INPUTS, 20), (paper_models.THREE_INPUTS, 10)):
        chosen = paper_models.columns(inputs, names)
        regressor = paper_models.fit_networks(chosen, psnr, ssim, units, seed)
        files.append(
            export.network_file(regressor, replace(base, inputs=export.describe_inputs(names, chosen)))
        )
    lossy = inputs[:, 0] > 0
    curves = paper_models.fit_curves(inputs[lossy, 0], psnr[lossy], ssim[lossy])
    rate = export.describe_inputs(PAPER_INPUTS[:1], inputs[lossy, :1])
    return [*files, export.loss_rate_file(*curves, replace(base, inputs=rate))]
