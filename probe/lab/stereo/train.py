"""Fits each scheme's view models: ours, and the paper's network on the paper's inputs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Final

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper

from models.neural import GOP_MEASURES, Description
from models.view import file_name
from models.view_inputs import PAPER_INPUTS, RICH_INPUTS, SCHEMES
from probe.errors import InputError
from probe.lab.damage.export import as_regressor, describe_inputs, network_file
from probe.lab.damage.paper_models import fit_networks
from probe.lab.files import write_whole
from probe.lab.metrics.full_reference import psnr_from_mse
from probe.lab.stereo.network import fit_view_networks
from probe.lab.stereo.samples import Sample

Array = NDArray[np.float64]

PAPER_UNITS: Final = 20
_FEWEST_SAMPLES: Final = 10


def train(samples: Sequence[Sample], output: Path, seed: int) -> None:
    samples = [sample for sample in samples if sample.inputs]
    for scheme in SCHEMES:
        if sum(sample.scheme == scheme for sample in samples) < _FEWEST_SAMPLES:
            raise InputError(f"too few damaged GOPs to train scheme {scheme}: make more --scenes or --runs")
    files = {file_name(scheme, "default"): data for scheme, data in _rich_files(samples, seed).items()}
    files |= {file_name(scheme, "paper"): _paper_file(samples, scheme, seed) for scheme in SCHEMES}
    output.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        write_whole(output / name, data)


def _paper_file(samples: Sequence[Sample], scheme: str, seed: int) -> bytes:
    own, names = [sample for sample in samples if sample.scheme == scheme], PAPER_INPUTS[scheme]
    inputs, (psnr, ssim) = _inputs(own, names), _truth(own).T
    return network_file(fit_networks(inputs, psnr, ssim, PAPER_UNITS, seed), _description(own, names, scheme))


def _rich_files(samples: Sequence[Sample], seed: int) -> dict[str, bytes]:
    """By scheme. They share one ensemble, which is told the scheme."""
    schemes = np.array([SCHEMES.index(sample.scheme) for sample in samples])
    ensembles = fit_view_networks(_inputs(samples, RICH_INPUTS), schemes, _truth(samples), seed)
    return {
        scheme: _with_ssim_output(
            network_file(as_regressor(layers, "relu"), _description(samples, RICH_INPUTS, scheme))
        )
        for scheme, layers in zip(SCHEMES, ensembles, strict=True)
    }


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
