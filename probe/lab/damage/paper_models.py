"""The one-, three- and ten-input models of the packet-layer paper (Soares, sections 5.4 and 5.5)."""

import warnings
from collections.abc import Sequence
from typing import Final

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from models.features import PAPER_INPUTS
from probe.lab.damage.error_chain import Array
from probe.lab.damage.export import as_regressor, side_by_side
from probe.lab.damage.frame_network import Layers

THREE_INPUTS: Final = PAPER_INPUTS[1:4]
TEN_INPUTS: Final = PAPER_INPUTS[1:]
_ITERATIONS: Final = 400


def columns(inputs: Array, names: Sequence[str]) -> Array:
    return inputs[:, [PAPER_INPUTS.index(name) for name in names]]


def fit_curves(loss_rates: Array, psnr: Array, ssim: Array) -> tuple[float, float, float, float]:
    """The factor and power of PSNR's power law, and the slope and intercept of SSIM's line."""
    terms = np.column_stack([np.log(loss_rates), np.ones_like(loss_rates)])
    power, log_factor = np.linalg.lstsq(terms, np.log(np.maximum(psnr, 1)), rcond=None)[0]
    terms[:, 0] = loss_rates
    slope, intercept = np.linalg.lstsq(terms, ssim, rcond=None)[0]
    return float(np.exp(log_factor)), float(power), float(slope), float(intercept)


def fit_networks(inputs: Array, psnr: Array, ssim: Array, units: int, seed: int) -> MLPRegressor:
    """One tanh network for PSNR and one for SSIM, joined into one that takes raw inputs."""
    networks = [_fit_network(inputs, target, units, seed) for target in (psnr, ssim)]
    return as_regressor(side_by_side(networks), "tanh")


def _fit_network(inputs: Array, target: Array, units: int, seed: int) -> Layers:
    mean, scale = inputs.mean(axis=0), np.where(np.ptp(inputs, axis=0) > 0, inputs.std(axis=0), 1)
    spread = target.std() or 1.0
    network = MLPRegressor(
        hidden_layer_sizes=[units],
        activation="tanh",
        solver="lbfgs",
        alpha=1.0,
        max_iter=_ITERATIONS,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early is wanted
        network.fit((inputs - mean) / scale, (target - target.mean()) / spread)
    layers = Layers(
        [network.coefs_[0], (network.coefs_[1] * spread).astype(np.float32)],
        [network.intercepts_[0], (network.intercepts_[1] * spread + target.mean()).astype(np.float32)],
    )
    layers.absorb_scaling(mean, scale)
    return layers
