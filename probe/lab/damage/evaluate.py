"""Scores a dataset's GOPs with damage models, through the code that the probe runs."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import fmean

from models.damage import DamageModel, Estimate, StreamState
from probe.config import Config
from probe.errors import InputError
from probe.lab.damage.dataset import clips_in, encoding_paths, read_encoding
from probe.lab.damage.observe import Observation, observe
from probe.lab.families import Families
from probe.lab.metrics.full_reference import PEAK, psnr_from_mse
from probe.lab.parallel import run_all
from probe.scoring.damage import open_model
from probe.scoring.opinion import OpinionEstimator

Scores = dict[str, float]  # by metric


@dataclass(frozen=True)
class Case:
    """A GOP with loss, or a whole trial."""

    level: str  # "gop" or "sequence"
    clip: str
    codec: str
    carriage: str
    height: int
    is_plain: bool  # the clip as it is, with no crop, move or cut
    is_encrypted: bool
    truth: Scores
    estimates: dict[str, Scores]  # by model; empty where the probe gave none
    kind: str = ""  # of the clip


def evaluate(datasets: Sequence[Path], models: dict[str, Path], jobs: int, families: Families) -> list[Case]:
    """Only clips of families that none of the models was trained on count."""
    all_clips = clips_in(datasets)
    seen = {clip for path in models.values() for clip in open_model(str(path)).network.description.clips}
    clips = [clip for clip in all_clips if clip not in families.relatives(seen, [clip])]
    if not clips:
        raise InputError("the model was trained on every one of these clips; figures need others")
    tasks = [(path, clips, models, families) for path in encoding_paths(*datasets)]
    try:
        cases = [case for found in run_all(_cases_of, tasks, jobs, "scored encodings") for case in found]
    finally:
        _model.cache_clear()
    if not any(case.level == "gop" for case in cases):
        raise InputError(f"there is no GOP with loss from {', '.join(clips)}; make more --encodings")
    return cases


@cache
def _model(path: Path) -> DamageModel:
    return DamageModel(path)


def _cases_of(path: Path, clips: list[str], models: dict[str, Path], families: Families) -> list[Case]:
    encoding = read_encoding(path)
    if not encoding.clips.issubset(clips):
        return []
    video, shots = encoding.video, encoding.recipe.shots
    kind, cases = families.kind(encoding.clip), []
    for trial in encoding.trials:
        for encrypt in (False, True) if trial.packets.carriage == "rtp" else (False,):
            observations = observe(encoding, trial, encrypt)
            if not observations:
                continue
            facts = (
                encoding.clip,
                video.codec,
                trial.packets.carriage,
                video.height,
                len(shots) == 1 and shots[0].is_plain,
                encrypt,
            )
            truths = [_truth(each) for each in observations]
            estimates = {name: _estimates(_model(file), observations) for name, file in models.items()}
            for at, observation in enumerate(observations):
                if observation.has_loss:
                    cases.append(
                        Case("gop", *facts, truths[at], {name: estimates[name][at] for name in models}, kind)
                    )
            frames = [each.frames for each in observations]
            pooled = {name: _pool(estimates[name], frames) for name in models}
            cases.append(Case("sequence", *facts, _pool(truths, frames), pooled, kind))
    return cases


def _truth(observation: Observation) -> Scores:
    means = {name: observation.mean(name) for name in observation.measured}
    return {"psnr_db": psnr_from_mse(means.pop("mse")), **means}


def _estimates(model: DamageModel, observations: list[Observation]) -> list[Scores]:
    state = StreamState()
    estimates = model.estimate([(observation.gop, state) for observation in observations])
    opinion = OpinionEstimator(Config())
    all_scores = []
    for observation, estimate in zip(observations, estimates, strict=True):
        scores, record = _scores(estimate, model.targets) if estimate else {}, copy(observation.record)
        record.psnr_db, record.ssim = scores.get("psnr_db"), scores.get("ssim")
        opinion.score(observation.gop, record)
        if scores and record.mos is not None and record.mos_coding is not None:
            scores |= {"mos": record.mos, "mos_coding": record.mos_coding}
        all_scores.append(scores)
    return all_scores


def _scores(estimate: Estimate, targets: list[str]) -> Scores:
    scores = dict.fromkeys(targets, 1.0) | dict(zip(targets, estimate.targets, strict=False))
    if estimate.psnr_low_db is not None and estimate.psnr_high_db is not None:
        scores |= {"psnr_low_db": estimate.psnr_low_db, "psnr_high_db": estimate.psnr_high_db}
    return {"psnr_db": estimate.psnr_db, "ssim": estimate.ssim, **scores}


def _pool(gops: list[Scores], frames: list[int]) -> Scores:
    if not all(gops):
        return {}
    similarities = [name for name in gops[0] if not name.startswith(("psnr", "mos"))]
    mse = fmean([PEAK**2 / 10 ** (gop["psnr_db"] / 10) for gop in gops], frames)
    pooled = {name: fmean([gop[name] for gop in gops], frames) for name in similarities}
    return {"psnr_db": psnr_from_mse(mse), **pooled}
