"""Training samples: the probe's own inputs for each GOP of a run, beside the measured view."""

import logging
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Final, NamedTuple

from models.view_inputs import is_damaged, view_inputs
from probe.config import Config
from probe.lab.parallel import run_all
from probe.lab.stereo.captures import arrivals, pair_of
from probe.lab.stereo.store import Run, Scene, Scheme, read_scene, scene_paths
from probe.lab.transmission.packetise import START_TIME_NS
from probe.scoring.analyzer import Analyzer
from probe.scoring.pairs.alignment import Aligned
from probe.scoring.pairs.joiner import Joiner

_NEAR_FRAMES: Final = 3


class Sample(NamedTuple):
    scheme: Scheme
    source: str
    scene: int
    run: int
    carriage: str
    height: int
    frames: int
    mse: float
    ssim: float
    # None when the probe saw no damage, and so says 60 dB and 1 without asking a model.
    inputs: dict[str, float] | None


def read_samples(folder: Path, jobs: int) -> list[Sample]:
    found = run_all(scene_samples, [(path,) for path in scene_paths(folder)], jobs, "probed scenes")
    return [sample for samples in found for sample in samples]


def scene_samples(path: Path) -> list[Sample]:
    scene = read_scene(path)
    logging.disable(logging.WARNING)  # the probe's warnings are about damage that we did on purpose
    try:
        return [sample for number in range(len(scene.runs)) for sample in _run_samples(scene, number)]
    finally:
        logging.disable(logging.NOTSET)


def _run_samples(scene: Scene, number: int) -> Iterator[Sample]:
    run = scene.runs[number]
    config = Config(pairs=(pair_of(run.scheme, run.layout),))
    joiner = Joiner(config.pairs[0], config.analysis)
    facts = (run.scheme, scene.source, scene.number, number, scene.flows[run.flows[0]].carriage, scene.height)
    for aligned in _replay(scene, run, config, joiner):
        span = joiner.span(aligned)
        if aligned.texture is None or span is None:
            continue
        first, end = (_frame_at(time, scene, run) for time in (aligned.texture.start, aligned.texture.end))
        if first < end:
            inputs = view_inputs(span) if is_damaged(span.texture) or is_damaged(span.depth) else None
            error, similarity = fmean(run.mse[first:end]), fmean(run.ssim[first:end])
            yield Sample(*facts, end - first, error, similarity, inputs)


def _replay(scene: Scene, run: Run, config: Config, joiner: Joiner) -> list[Aligned]:
    analyzer = Analyzer(config, details=True, score=False)
    for arrival in arrivals([scene.flows[index] for index in run.flows], run.lost, run.layout):
        analyzer.datagram("192.0.2.1", 40_000, "239.1.1.1", arrival.dport, arrival.payload, arrival.time_ns)
    analyzer.finish()
    return [aligned for event in analyzer.drain() for aligned in joiner.process(event)] + joiner.finish()


def _frame_at(time: float, scene: Scene, run: Run) -> int:
    """The frame sent at a capture time; near a true GOP boundary, that boundary."""
    frame = (time - START_TIME_NS / 1e9) * scene.fps
    boundaries = [*scene.flows[run.flows[0]].key_frames, len(run.mse)]
    nearest = min(boundaries, key=lambda boundary: abs(boundary - frame))
    return nearest if abs(nearest - frame) <= _NEAR_FRAMES else min(len(run.mse), max(0, round(frame)))
