"""Trains the 3D-VQM's networks, and evaluates them with their own predictions fed back."""

import warnings
from collections.abc import Sequence
from typing import Final

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from probe.errors import InputError
from probe.lab.hybrid.examples import Example
from probe.lab.hybrid.model import (
    ARCHITECTURES,
    Model,
    Network,
    Values,
    predictions,
    scaled_inputs,
    to_damage,
)
from probe.lab.picture.agreement import Agreement, agreement

HIDDEN_UNITS: Final = 25  # as in the thesis
_FEWEST_SLICES: Final = 30
_EPOCHS: Final = 40
_WEIGHT_DECAY: Final = 0.3
_REFITS: Final = 3
_DIGITS: Final = 6


def train(examples: Sequence[Example], seed: int) -> Model:
    """The first fit's feedback is the measured SSIM, as in the thesis.

    A network that has only seen the truth trusts its feedback, and in service its errors pile up. So it is
    fitted again on what all its earlier versions fed back.
    """
    frames = [frame for example in examples for frame in example.frames]
    impaired = np.array([frame.impaired for frame in frames], np.bool_)
    initial = np.array([frame.initial for frame in frames], np.bool_)[impaired]
    if min(initial.sum(), (~initial).sum()) < _FEWEST_SLICES:
        raise InputError(f"the dataset has only {len(initial)} impaired slices to train on; make more scenes")
    rows = scaled_inputs(np.array([frame.inputs for frame in frames])[impaired])
    target = to_damage(np.vstack([example.measured for example in examples])[impaired])
    sources = sorted({example.source for example in examples})
    without_feedback = _fit(rows[initial], target[initial], seed)

    def fit_with(single_feedback: Values, continued_feedback: Values) -> Model:
        return Model(
            sources=sources,
            single=_fit(np.column_stack([rows, single_feedback]), target, seed),
            initial=without_feedback,
            continued=_fit(np.column_stack([rows, continued_feedback])[~initial], target[~initial], seed),
        )

    measured = np.vstack([_damage_before(example, example.measured) for example in examples])[impaired]
    model = fit_with(measured, measured)
    chance = np.random.default_rng(seed)
    fed_back: list[list[Values]] = []  # by version, then by architecture
    for _ in range(_REFITS):
        fed_back.append([_own_feedback(model, each, examples)[impaired] for each in ARCHITECTURES])
        versions = chance.integers(len(fed_back), size=len(rows))
        model = fit_with(*np.choose(versions, np.array(fed_back)))
    return model


def _own_feedback(model: Model, architecture: int, examples: Sequence[Example]) -> Values:
    return np.vstack(
        [
            _damage_before(each, np.array([*predictions(model, architecture, each.frames)]))
            for each in examples
        ]
    )


def _damage_before(example: Example, ssim: Values) -> Values:
    """Zero after a slice that the packets show unimpaired, as it is when the monitor runs."""
    damage = to_damage(ssim) * [frame.impaired for frame in example.frames]
    return np.vstack([np.zeros_like(damage[:1]), damage[:-1]])


def _fit(rows: Values, target: Values, seed: int) -> Network:
    mean, scale = rows.mean(axis=0), np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1)
    spread = float(target.std()) or 1.0
    network = MLPRegressor(
        hidden_layer_sizes=[HIDDEN_UNITS],
        activation="tanh",
        alpha=_WEIGHT_DECAY,
        batch_size=min(len(rows), max(32, len(rows) // 200)),
        learning_rate_init=0.002,
        max_iter=_EPOCHS,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early is wanted
        network.fit((rows - mean) / scale, (target - target.mean()) / spread)
    weights = network.coefs_[0] / scale[:, None]
    return Network(
        weights.round(_DIGITS).tolist(),
        (network.intercepts_[0] - mean @ weights).round(_DIGITS).tolist(),
        (network.coefs_[1].ravel() * spread).round(_DIGITS).tolist(),
        round(float(network.intercepts_[1][0] * spread + target.mean()), _DIGITS),
    )


def evaluate(model: Model, architecture: int, examples: Sequence[Example]) -> Agreement:
    """Over the slices that the packets show impaired or that are damaged in truth."""
    measured = np.vstack([example.measured for example in examples])
    predicted = np.array([each for e in examples for each in predictions(model, architecture, e.frames)])
    counted = (measured < 1) | [frame.impaired for example in examples for frame in example.frames]
    return agreement(measured[counted], predicted[counted])
