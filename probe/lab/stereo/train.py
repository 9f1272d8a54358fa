"""Fits each scheme's view models: ours, and the paper's network on the paper's inputs."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Final

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor

from models.neural import GOP_MEASURES, Description
from models.view import file_name
from models.view_inputs import DAMAGE_INPUTS, PAPER_INPUTS, RICH_INPUTS, SCHEMES
from probe.errors import InputError
from probe.lab.damage.export import as_regressor, averaged, describe_inputs, network_file
from probe.lab.damage.frame_network import Layers
from probe.lab.damage.paper_models import fit_networks
from probe.lab.files import write_whole
from probe.lab.metrics.full_reference import psnr_from_mse
from probe.lab.stereo.samples import Sample

Array = NDArray[np.float64]

PAPER_UNITS: Final = 20
_FEWEST_SAMPLES: Final = 10
_MEMBERS: Final = 4
_UNITS: Final = 32
_TURNS: Final = 3
_ITERATIONS: Final = 50  # in each turn
_OTHER_SCHEMES: Final = 0.6
_SCENE_STRENGTH: Final = 0.75
_DAMAGE_PENALTY: Final = 6.0
_SCENE_PENALTY: Final = 0.04


def train(samples: Sequence[Sample], output: Path, seed: int) -> None:
    samples = [sample for sample in samples if sample.inputs]
    for scheme in SCHEMES:
        if sum(sample.scheme == scheme for sample in samples) < _FEWEST_SAMPLES:
            raise InputError(f"too few damaged GOPs to train scheme {scheme}: make more --scenes or --runs")
    files = {
        file_name(scheme, kind): fit(samples, scheme, seed)
        for scheme in SCHEMES
        for kind, fit in (("default", _rich_file), ("paper", _paper_file))
    }
    output.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        write_whole(output / name, data)


def _paper_file(samples: Sequence[Sample], scheme: str, seed: int) -> bytes:
    own, names = [sample for sample in samples if sample.scheme == scheme], PAPER_INPUTS[scheme]
    inputs, (psnr, ssim) = _inputs(own, names), _truth(own).T
    return network_file(fit_networks(inputs, psnr, ssim, PAPER_UNITS, seed), _description(own, names, scheme))


def _rich_file(samples: Sequence[Sample], scheme: str, seed: int) -> bytes:
    """The mean of several networks. Each scheme also learns a little from the others."""
    inputs, targets = _inputs(samples, RICH_INPUTS), _truth(samples)
    targets[:, 1] = np.cbrt(1 - targets[:, 1])  # spreads light damage, which crowds near 1
    weights = np.array([1.0 if sample.scheme == scheme else _OTHER_SCHEMES for sample in samples])
    mean, scale = inputs.mean(axis=0), np.maximum(inputs.std(axis=0), 0.25)
    centre, spread = targets.mean(axis=0), np.maximum(targets.std(axis=0), 1e-6)
    inputs, targets = (inputs - mean) / scale, (targets - centre) / spread
    layers = averaged(
        [_fit_member(inputs, targets, weights, seed * _MEMBERS + each) for each in range(_MEMBERS)]
    )
    layers.absorb_scaling(mean, scale)
    layers.weights[-1] = (layers.weights[-1] * spread).astype(np.float32)
    layers.biases[-1] = (layers.biases[-1] * spread + centre).astype(np.float32)
    description = _description(samples, RICH_INPUTS, scheme)
    return _with_ssim_output(network_file(as_regressor(layers, "relu"), description))


def _fit_member(inputs: Array, targets: Array, weights: Array, seed: int) -> Layers:
    """A network plus a linear term for the scene, fitted in turns.

    The network gets the scene inputs weakened, which keeps it from learning the training scenes by heart.
    """
    is_scene = np.arange(inputs.shape[1]) >= len(DAMAGE_INPUTS)
    strengths = np.where(is_scene, _SCENE_STRENGTH, 1.0)
    faint, scene = inputs * strengths, inputs * is_scene
    line = Ridge(_SCENE_PENALTY * weights.sum(), fit_intercept=False)
    slopes = line.fit(inputs, targets, weights).coef_.T
    network = MLPRegressor(
        hidden_layer_sizes=[_UNITS],
        solver="lbfgs",
        alpha=_DAMAGE_PENALTY,
        max_iter=_ITERATIONS,
        warm_start=True,
        random_state=seed,
    )
    for _ in range(_TURNS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early is wanted
            network.fit(faint, targets - scene @ slopes, weights)
        slopes = line.fit(scene, targets - network.predict(faint), weights).coef_.T
    # In one ReLU network, a linear term x passes as relu(x) - relu(-x).
    both_signs = np.vstack([np.eye(2), -np.eye(2)])
    first = np.hstack([network.coefs_[0] * strengths[:, None], slopes @ both_signs.T])
    biases = [np.pad(network.intercepts_[0], (0, len(both_signs))), network.intercepts_[1]]
    return Layers([first, np.vstack([network.coefs_[1], both_signs])], biases)


def _with_ssim_output(data: bytes) -> bytes:
    """Turns the outputs (psnr, root) into (psnr, 1 - root ** 3)."""
    model = onnx.load_model_from_string(data)
    graph = model.graph
    graph.node[-1].output[0] = "fitted"
    constants = {"powers": [1, 3], "signs": [1, -1], "offsets": [0, 1]}
    graph.initializer.extend(
        numpy_helper.from_array(np.array(values, np.float32), name) for name, values in constants.items()
    )
    graph.initializer.append(numpy_helper.from_array(np.array([-1, 2], np.int64), "two_columns"))
    graph.node.extend(
        [
            helper.make_node("Reshape", ["fitted", "two_columns"], ["paired"]),
            helper.make_node("Pow", ["paired", "powers"], ["raised"]),
            helper.make_node("Mul", ["raised", "signs"], ["signed"]),
            helper.make_node("Add", ["signed", "offsets"], [graph.output[0].name]),
        ]
    )
    return bytes(model.SerializeToString())


def _inputs(samples: Sequence[Sample], names: Sequence[str]) -> Array:
    return np.array([[sample.inputs[name] for name in names] for sample in samples if sample.inputs])


def _truth(samples: Sequence[Sample]) -> Array:
    return np.array([(psnr_from_mse(sample.mse), sample.ssim) for sample in samples])


def _description(samples: Sequence[Sample], names: Sequence[str], scheme: str) -> Description:
    return Description(
        kind="gop",
        scheme=scheme,
        inputs=describe_inputs(names, _inputs(samples, names)),
        measures=list(GOP_MEASURES),
        codecs=["h264"],
        clips=sorted({sample.source for sample in samples}),
    )
