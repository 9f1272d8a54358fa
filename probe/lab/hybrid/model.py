"""The two architectures of the 3D-VQM (Soares, 7.4 and 7.5), and the file that holds their weights."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Final

import msgspec
import numpy as np
from numpy.typing import NDArray

from probe.errors import InputError
from probe.lab.hybrid.slices import INPUTS, SLICES, ViewFrame

Values = NDArray[np.float64]

FORMAT: Final = "qoe-probe hybrid model"
VERSION: Final = 1
SHIPPED: Final = Path(__file__).with_name("weights.json")
ARCHITECTURES: Final = (1, 2)
_MAX_BYTES: Final = 16 << 20


class Network(msgspec.Struct, frozen=True):
    """One layer of tanh units and a linear output, on inputs scaled by `scaled_inputs`."""

    hidden_weights: list[list[float]]
    hidden_biases: list[float]
    output_weights: list[float]
    output_bias: float


class _Label(msgspec.Struct):
    format: str
    version: int


class Model(msgspec.Struct, frozen=True, kw_only=True):
    format: str = FORMAT
    version: int = VERSION
    inputs: tuple[str, ...] = INPUTS
    sources: list[str]  # trained on
    single: Network  # architecture 1: every impaired slice, with the feedback as a last input
    initial: Network  # architecture 2: initial-loss slices, without feedback
    continued: Network  # architecture 2: the others, with it


def scaled_inputs(inputs: NDArray[np.float32]) -> Values:
    """Ours: the descriptors span orders of magnitude, and small values matter."""
    return np.asarray(np.arcsinh(inputs), np.float64)


def to_damage(ssim: Values) -> Values:
    """Ours: the networks' output and feedback. The root keeps slight damage from being rounded away."""
    return np.sqrt(np.maximum(1 - ssim, 0))


class _Evaluator:
    def __init__(self, network: Network) -> None:
        self._weights, self._biases = np.array(network.hidden_weights), np.array(network.hidden_biases)
        self._output, self._bias = np.array(network.output_weights), network.output_bias

    def damage(self, rows: Values) -> Values:
        return np.asarray(
            np.clip(np.tanh(rows @ self._weights + self._biases) @ self._output + self._bias, 0, 1)
        )


class Monitor:
    """Scores the frames of one view in order. The feedback is its own score of the previous frame."""

    def __init__(self, model: Model, architecture: int) -> None:
        self._continued = _Evaluator(model.single if architecture == 1 else model.continued)
        self._initial = None if architecture == 1 else _Evaluator(model.initial)
        self._damage: Values = np.zeros(SLICES)

    def score(self, frame: ViewFrame) -> Values:
        """The SSIM of each slice; 1 where the packets show no impairment."""
        rows = scaled_inputs(frame.inputs)
        damage = self._continued.damage(np.column_stack([rows, self._damage]))
        if self._initial:
            damage = np.where(frame.initial, self._initial.damage(rows), damage)
        self._damage = damage * frame.impaired
        return 1 - self._damage**2


def predictions(model: Model, architecture: int, frames: Iterable[ViewFrame]) -> Iterator[Values]:
    return map(Monitor(model, architecture).score, frames)


def read_model(path: Path) -> Model:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES)
    try:
        label = msgspec.json.decode(data, type=_Label)
        if label.format == FORMAT and label.version > VERSION:
            raise InputError(f"{path} has version {label.version}; this qoe-probe reads up to {VERSION}")
        model = msgspec.json.decode(data, type=Model)
        if model.inputs != INPUTS:
            raise ValueError("it takes other inputs")
        for network, feedback in ((model.single, 1), (model.initial, 0), (model.continued, 1)):
            _Evaluator(network).damage(np.zeros((1, len(INPUTS) + feedback)))
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(f"{path} is not a model from `lab hybrid train`: {error}") from error
    return model
