"""Fits the frame network end to end: through the error chain, against what the receiver showed.

scikit-learn's networks take no custom loss, so the gradient descent is done here.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from models.features import FRAME_INPUTS, STREAM_INPUTS
from models.neural import MSE_AT_CAP
from probe.lab.damage.error_chain import Array, Batch, ErrorChain
from probe.lab.damage.examples import Example

Matrix = NDArray[np.float32]

INTERVAL_TAIL: Final = 0.05
_HUBER_MISS: Final = 1.2  # about 5 dB; beyond it a miss is mostly the decoder's bad luck
_STREAM_NOISE: Final = 0.4
_WARM_UP_STEPS: Final = 50
_SHORTFALL_FLOOR: Final = 2e-4  # of 1 - similarity
# Where the outputs start, in the order of TERMS: for the mean squared error, then for a similarity.
_START_MSE: Final = (0.5, -0.5, -8.0, 2.0, -0.5)
_START_SHORTFALL: Final = (-6.5, -7.5, 0.3, 2.0, -0.5)


@dataclass(frozen=True)
class Schedule:
    hidden: tuple[int, ...] = (48, 32)
    epochs: int = 20
    batch: int = 12  # trials
    learning_rate: float = 3e-3
    weight_decay: float = 0.3
    frame_weight: float = 0.6
    interval_weight: float = 1.0
    similarity_weight: float = 60.0
    log_similarity_weight: float = 0.2
    plain_similarity_weight: float = 300.0


@dataclass
class Layers:
    """A ReLU network with a linear last layer."""

    weights: list[Matrix]
    biases: list[Matrix]

    def activations(self, inputs: Matrix) -> list[Matrix]:
        values = [inputs]
        for weights, biases in zip(self.weights, self.biases, strict=True):
            values.append(values[-1] @ weights + biases)
            if weights is not self.weights[-1]:
                np.maximum(values[-1], 0, out=values[-1])
        return values

    def gradients(self, activations: list[Matrix], of_outputs: Matrix) -> list[Matrix]:
        """By the weights, then by the biases."""
        of_weights: list[Matrix] = []
        of_biases: list[Matrix] = []
        for depth in reversed(range(len(self.weights))):
            of_weights.insert(0, activations[depth].T @ of_outputs)
            of_biases.insert(0, of_outputs.sum(axis=0))
            if depth:
                of_outputs = (of_outputs @ self.weights[depth].T) * (activations[depth] > 0)
        return of_weights + of_biases

    def plus_line(self, slopes: Matrix) -> "Layers":
        """With `inputs @ slopes` added to the outputs. It passes the ReLUs as relu(x) - relu(-x)."""
        both_signs = np.vstack([np.eye(slopes.shape[1]), -np.eye(slopes.shape[1])]).astype(np.float32)
        passing = np.eye(len(both_signs), dtype=np.float32)
        first, *middle, last = self.weights
        return Layers(
            [
                np.hstack([first, slopes @ both_signs.T]),
                *(block_diag(each, passing) for each in middle),
                np.vstack([last, both_signs]),
            ],
            [*(np.pad(each, (0, len(both_signs))) for each in self.biases[:-1]), self.biases[-1]],
        )

    def absorb_scaling(self, mean: NDArray[np.floating], scale: NDArray[np.floating]) -> None:
        """Take raw inputs from now on, instead of (inputs - mean) / scale."""
        self.biases[0] = (self.biases[0] - (mean / scale) @ self.weights[0]).astype(np.float32)
        self.weights[0] = (self.weights[0] / scale[:, None]).astype(np.float32)


class FrameNetwork(NamedTuple):
    """Its outputs are those of the layers plus `inputs @ slopes`.

    In training the layers get the stream's inputs with noise, which flattens what they make of them. The
    line cannot learn a scene by heart, so it gets them as they are.
    """

    layers: Layers
    slopes: Matrix


def fit_frame_network(examples: Sequence[Example], schedule: Schedule, seed: int) -> FrameNetwork:
    chance = np.random.default_rng(seed)
    inputs = np.concatenate([example.inputs for example in examples])
    mean, scale = (
        inputs.mean(axis=0, dtype=np.float64),
        np.maximum(inputs.std(axis=0, dtype=np.float64), 0.25),
    )
    noise = np.array([_noise_of(name) for name in FRAME_INPUTS])
    layers = _initial_layers(schedule, examples[0].gop_errors.shape[1] - 1, chance)
    steps = schedule.epochs * math.ceil(len(examples) / schedule.batch)
    slopes = np.zeros((len(mean), len(layers.biases[-1])), np.float32)
    optimiser = Adam(
        [*layers.weights, *layers.biases, slopes], schedule.weight_decay, schedule.learning_rate, steps
    )
    for batch in islice(_batches(examples, schedule.batch, chance), steps):
        offsets = (chance.normal(size=(schedule.batch, len(noise))) * noise).astype(np.float32)
        scaled = (batch.inputs - mean.astype(np.float32)) / scale.astype(np.float32)
        activations = layers.activations(scaled + offsets[batch.row_examples])
        chain = ErrorChain(batch, activations[-1] + scaled @ slopes)
        of_outputs = chain.gradient(*loss_gradients(batch, chain, schedule))
        optimiser.step([*layers.gradients(activations, of_outputs), scaled.T @ of_outputs])
    layers.absorb_scaling(mean, scale)
    layers.biases[-1] = (layers.biases[-1] - (mean / scale) @ slopes).astype(np.float32)
    return FrameNetwork(layers, (slopes / scale[:, None]).astype(np.float32))


def _noise_of(name: str) -> float:
    """In standard deviations, drawn once a trial. Else the network learns to recognise each scene."""
    if name not in STREAM_INPUTS:
        return 0.0
    is_reliable = name in ("i_size", "p_size", "p_qp", "nominal_qp", "i_texture", "p_residual")
    return 0.1 if is_reliable or name.startswith(("is_", "has_")) else _STREAM_NOISE


def gop_errors(network: FrameNetwork, examples: Sequence[Example]) -> Array:
    """For each GOP, the error in each of the network's measures."""
    layers = network.layers.plus_line(network.slopes)
    batches = (Batch(examples[start : start + 64]) for start in range(0, len(examples), 64))
    return np.concatenate(
        [ErrorChain(batch, layers.activations(batch.inputs)[-1]).gop_means for batch in batches]
    )


def loss_gradients(batch: Batch, chain: ErrorChain, schedule: Schedule) -> tuple[Array, Array]:
    """By each frame's and each GOP's errors.

    PSNR has a Huber loss and its interval a pinball loss. A similarity is fitted on its shortfall's
    log, which suits light damage, on its plain value, which users compare, and on its root in between.
    Each frame's own error guides the network too, since a GOP's mean does not say which loss did it.
    """
    means, truth = chain.gop_means, batch.gop_errors
    of_means = np.empty_like(means)
    mse = means[:, :3] + MSE_AT_CAP
    miss = np.log(mse / np.maximum(truth[:, :1], MSE_AT_CAP))
    below = np.array([1 - INTERVAL_TAIL, INTERVAL_TAIL])  # the low PSNR is the high error
    of_means[:, 0] = 2 * miss[:, 0].clip(-_HUBER_MISS, _HUBER_MISS) / mse[:, 0]
    of_means[:, 1:3] = 2 * schedule.interval_weight * ((miss[:, 1:] > 0) - below) / mse[:, 1:]
    shortfall, true_shortfall = means[:, 3:] + _SHORTFALL_FLOOR, truth[:, 1:] + _SHORTFALL_FLOOR
    of_means[:, 3:] = schedule.similarity_weight * (1 - np.sqrt(true_shortfall / shortfall))
    of_means[:, 3:] += 2 * schedule.log_similarity_weight * np.log(shortfall / true_shortfall) / shortfall
    of_means[:, 3:] += schedule.plain_similarity_weight * (shortfall - true_shortfall)

    columns = [0, *range(3, means.shape[1])]
    floors = np.array([MSE_AT_CAP, *[_SHORTFALL_FLOOR] * (len(columns) - 1)])
    shown = chain.shown[:, columns] + floors
    frame_miss = np.nan_to_num(np.log(shown / (batch.row_errors + floors))).clip(-2, 2)
    weights = schedule.frame_weight / np.bincount(batch.row_gops)[batch.row_gops, None]
    of_shown = np.zeros_like(chain.shown)
    of_shown[:, columns] = 2 * weights * frame_miss / shown
    return of_shown / len(means), of_means / len(means)


def _initial_layers(schedule: Schedule, similarities: int, chance: np.random.Generator) -> Layers:
    start = np.array([*[_START_MSE] * 3, *[_START_SHORTFALL] * similarities], np.float32).T.ravel()
    sizes = [len(FRAME_INPUTS), *schedule.hidden, len(start)]
    weights = [
        chance.normal(0, math.sqrt(1 / shape[0]), shape).astype(np.float32) for shape in pairwise(sizes)
    ]
    weights[-1] *= 0.1
    return Layers(weights, [*(np.zeros(size, np.float32) for size in schedule.hidden), start])


def _batches(examples: Sequence[Example], size: int, chance: np.random.Generator) -> Iterator[Batch]:
    while True:
        order = chance.permutation(len(examples))
        for start in range(0, max(1, len(order) - size + 1), size):
            yield Batch([examples[at] for at in order[start : start + size]])


class Adam:
    """With decoupled weight decay (Loshchilov and Hutter, 2019) and a cap on the gradient's length.

    The rate climbs to about `peak_rate` in the first steps, and falls to nothing over all `steps`.
    """

    def __init__(self, parameters: list[Matrix], weight_decay: float, peak_rate: float, steps: int) -> None:
        self._parameters = parameters
        self._weight_decay = weight_decay
        self._peak_rate = peak_rate
        self._all_steps = steps
        self._means = [np.zeros_like(each) for each in parameters]
        self._squares = [np.zeros_like(each) for each in parameters]
        self._steps = 0

    def step(self, gradients: list[Matrix]) -> None:
        rate = (
            self._peak_rate * min((self._steps + 1) / _WARM_UP_STEPS, 1) * (1 - self._steps / self._all_steps)
        )
        self._steps += 1
        shrink = 1 / max(1.0, math.sqrt(sum(float(np.vdot(each, each)) for each in gradients)) / 5)
        unbias = math.sqrt(1 - 0.99**self._steps) / (1 - 0.9**self._steps)
        for value, gradient, mean, square in zip(
            self._parameters, gradients, self._means, self._squares, strict=True
        ):
            mean += 0.1 * (gradient * shrink - mean)
            square += 0.01 * ((gradient * shrink) ** 2 - square)
            if value.ndim == 2:
                value *= 1 - rate * self._weight_decay
            value -= rate * unbias * mean / (np.sqrt(square) + 1e-8)
