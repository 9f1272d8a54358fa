"""Fits our view networks. Their outputs are the PSNR and the cube root of 1 - SSIM.

The root spreads light damage, which crowds near 1. Half of its loss is still taken on the SSIM itself,
which is what users compare.
"""

import math
from itertools import pairwise
from typing import Final

import numpy as np
from numpy.typing import NDArray

from models.view_inputs import DAMAGE_INPUTS, SCHEMES
from probe.lab.damage.export import averaged
from probe.lab.damage.frame_network import Adam, Layers, Matrix

Array = NDArray[np.float64]

_MEMBERS: Final = 4
_HIDDEN: Final = (48, 32)
_EPOCHS: Final = 160
_MOST_STEPS: Final = 8000
_BATCH: Final = 128
_LEARNING_RATE: Final = 5e-3
_WEIGHT_DECAY: Final = 0.3
_SCENE_NOISE: Final = 0.6  # in standard deviations; else the network learns to recognise each scene
_MAX_SSIM_PULL: Final = 6.0
_OUTPUTS: Final = 2


def fit_view_networks(inputs: Array, schemes: NDArray[np.int64], truth: Array, seed: int) -> list[Layers]:
    """One for each of SCHEMES, from rows of RICH_INPUTS, their schemes' numbers, and their PSNR and SSIM."""
    mean, scale = inputs.mean(axis=0), np.maximum(inputs.std(axis=0), 0.25)
    rows = np.hstack([(inputs - mean) / scale, np.eye(len(SCHEMES))[schemes]]).astype(np.float32)
    targets = _Targets(truth, schemes)
    joint = averaged([_fit_member(rows, targets, seed * _MEMBERS + each) for each in range(_MEMBERS)])
    last_weights = (joint.weights[-1] * targets.spread).astype(np.float32)
    last_biases = (joint.biases[-1] * targets.spread + targets.centre).astype(np.float32)
    of_inputs, of_schemes = np.split(joint.weights[0], [len(mean)])
    networks = [
        Layers(
            [of_inputs, *joint.weights[1:-1], last_weights],
            [joint.biases[0] + of_scheme, *joint.biases[1:-1], last_biases],
        )
        for of_scheme in of_schemes
    ]
    for network in networks:
        network.absorb_scaling(mean, scale)
    return networks


class _Targets:
    def __init__(self, truth: Array, schemes: NDArray[np.int64]) -> None:
        self._shortfall = np.maximum(1 - truth[:, 1], 0)
        values = np.column_stack([truth[:, 0], np.cbrt(self._shortfall)])
        self.centre, self.spread = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-6)
        self._scaled = (values - self.centre) / self.spread
        # Lost depth alone moves the SSIM far less than lost texture, and counts as much.
        variances = [self._shortfall[schemes == number].var() for number in range(len(SCHEMES))]
        self._variance = np.maximum(variances, 1e-12)[schemes]

    def gradient(self, outputs: Matrix, chosen: NDArray[np.int64]) -> Matrix:
        """Of the loss, by the scaled outputs for the chosen rows."""
        pulls = (outputs - self._scaled[chosen]).clip(-1, 1)
        root = np.maximum(outputs[:, 1] * self.spread[1] + self.centre[1], 0)
        on_ssim = (root**3 - self._shortfall[chosen]) * 3 * root**2 * self.spread[1] / self._variance[chosen]
        pulls[:, 1] = (pulls[:, 1] + on_ssim.clip(-_MAX_SSIM_PULL, _MAX_SSIM_PULL)) / 2
        return np.asarray(pulls / len(chosen), np.float32)


def _fit_member(rows: Matrix, targets: _Targets, seed: int) -> Layers:
    """A network that gets the scene inputs with noise, plus a linear term that gets them as they are."""
    chance = np.random.default_rng(seed)
    sizes = [rows.shape[1], *_HIDDEN, _OUTPUTS]
    weights = [chance.normal(0, shape[0] ** -0.5, shape).astype(np.float32) for shape in pairwise(sizes)]
    weights[-1] *= 0.2
    layers = Layers(weights, [np.zeros(size, np.float32) for size in sizes[1:]])
    slopes = np.zeros((sizes[0], _OUTPUTS), np.float32)
    scene = np.s_[:, len(DAMAGE_INPUTS) : -len(SCHEMES)]
    steps = min(_MOST_STEPS, _EPOCHS * math.ceil(len(rows) / _BATCH))
    optimiser = Adam([*layers.weights, *layers.biases, slopes], _WEIGHT_DECAY, _LEARNING_RATE, steps)
    for _ in range(steps):
        chosen = chance.integers(len(rows), size=_BATCH)
        exact, noisy = rows[chosen], rows[chosen]
        noisy[scene] += _SCENE_NOISE * chance.standard_normal(noisy[scene].shape, np.float32)
        activations = layers.activations(noisy)
        of_outputs = targets.gradient(activations[-1] + exact @ slopes, chosen)
        optimiser.step([*layers.gradients(activations, of_outputs), exact.T @ of_outputs])
    return layers.plus_line(slopes)
