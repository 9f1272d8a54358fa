"""Training examples: the probe's observations of a dataset, as arrays."""

from dataclasses import dataclass
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import NDArray

from models.features import FRAME_INPUTS, PAPER_INPUTS, History, frame_inputs, is_damaged, paper_inputs
from models.measurements import UNKNOWN_QP
from probe.lab.damage.dataset import read_encoding
from probe.lab.damage.observe import Observation, observe

NO_ROW: Final = -1
# One trial in so many is also seen with less to go on, as real streams are.
_BLIND_EVERY: Final = 12
_ENCRYPTED_EVERY: Final = 4  # of those in plain RTP


@dataclass(frozen=True)
class Example:
    """The damaged GOPs of one trial. Errors are the mean squared error, then 1 minus each similarity."""

    clip: str
    codec: str
    is_plain_view: bool  # nothing was hidden from the probe
    inputs: NDArray[np.float32]  # a row of FRAME_INPUTS for each damaged frame
    references: NDArray[np.int64]  # for each row, those of its past and future references
    row_gops: NDArray[np.int64]
    row_errors: NDArray[np.float64]  # NaN where the probe's frames are not the true ones
    gop_frames: NDArray[np.int64]
    gop_errors: NDArray[np.float64]
    paper_inputs: NDArray[np.float64]


def examples_of(path: Path, similarities: list[str], left_out: list[str]) -> list[Example]:
    encoding = read_encoding(path)
    if not encoding.clips.isdisjoint(left_out):
        return []
    examples = []
    for number, trial in enumerate(encoding.trials, int(path.stem) if path.stem.isdigit() else 0):
        observations = observe(encoding, trial)
        examples.append(build_example(observations, similarities, encoding.clip, encoding.video.codec, True))
        if number % _BLIND_EVERY == 0:
            _forget_parameter_sets(observations)
        elif number % _ENCRYPTED_EVERY == 1 and trial.packets.carriage == "rtp":
            observations = observe(encoding, trial, encrypt=True)
        else:
            continue
        examples.append(build_example(observations, similarities, encoding.clip, encoding.video.codec, False))
    return [example for example in examples if len(example.inputs)]


def _forget_parameter_sets(observations: list[Observation]) -> None:
    for observation in observations:
        gop = observation.gop
        gop.width = gop.height = gop.profile = gop.max_poc_lsb = gop.initial_qp = 0
        for frame in gop.frames:
            frame.qp = UNKNOWN_QP
            frame.frame_num = frame.poc_lsb = -1


def build_example(
    observations: list[Observation], similarities: list[str], clip: str, codec: str, is_plain_view: bool
) -> Example:
    history = History()
    values: list[float] = []
    references: list[tuple[int, int]] = []
    row_gops: list[int] = []
    row_errors: list[NDArray[np.float64]] = []
    gop_frames: list[int] = []
    gop_errors, paper = [], []
    rows: dict[int, int] = {}  # by frame index; like the probe, this looks back one GOP only
    for observation in observations:
        gop, earlier, rows = observation.gop, rows, {}
        if is_damaged(gop):
            damaged = frame_inputs(gop, history)
            values += damaged.inputs
            errors = _errors(observation, similarities)
            is_aligned = observation.frames == len(gop.frames)
            places = {frame.index: place for place, frame in enumerate(gop.frames)}
            for index, past, future in zip(damaged.indices, damaged.past, damaged.future, strict=True):
                found = [rows.get(each, earlier.get(each, NO_ROW)) for each in (past, future)]
                rows[index] = len(references)
                references.append((found[0], found[1]))
                row_gops.append(len(gop_frames))
                row_errors.append(errors[places[index]] if is_aligned else errors[0] * np.nan)
            gop_frames.append(damaged.frames)
            gop_errors.append(errors.mean(axis=0))
            paper.append(paper_inputs(gop))
        history.add(gop)
    measures = 1 + len(similarities)
    return Example(
        clip,
        codec,
        is_plain_view,
        np.array(values, np.float32).reshape(-1, len(FRAME_INPUTS)),
        np.array(references, np.int64).reshape(-1, 2),
        np.array(row_gops, np.int64),
        np.array(row_errors).reshape(-1, measures),
        np.array(gop_frames, np.int64),
        np.array(gop_errors).reshape(-1, measures),
        np.array(paper).reshape(-1, len(PAPER_INPUTS)),
    )


def _errors(observation: Observation, similarities: list[str]) -> NDArray[np.float64]:
    shortfalls = [1 - np.array(observation.measured[name]) for name in similarities]
    return np.column_stack([observation.measured["mse"], *shortfalls]).clip(0)
