"""Fitted networks to ONNX files that describe their own inputs."""

from collections.abc import Sequence
from typing import Final

import msgspec
import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper
from scipy.linalg import block_diag
from skl2onnx import to_onnx
from skl2onnx.common.data_types import FloatTensorType
from sklearn.neural_network import MLPRegressor

from models.neural import METADATA_KEY, Description, Input
from probe.lab.damage.frame_network import Layers

OPSET: Final = 17
_IR_VERSION: Final = 8


def describe_inputs(names: Sequence[str], rows: NDArray[np.floating]) -> list[Input]:
    ranges = zip(names, rows.min(axis=0).tolist(), rows.max(axis=0).tolist(), strict=True)
    return [Input(name, low, high) for name, low, high in ranges]


def side_by_side(networks: Sequence[Layers]) -> Layers:
    """One network that gives the outputs of several, which share their inputs."""
    first, *later = zip(*(network.weights for network in networks), strict=True)
    biases = zip(*(network.biases for network in networks), strict=True)
    return Layers(
        [np.hstack(first), *(block_diag(*each) for each in later)], [np.hstack(each) for each in biases]
    )


def averaged(networks: Sequence[Layers]) -> Layers:
    joined = side_by_side(networks)
    joined.weights[-1] = np.vstack([network.weights[-1] for network in networks]) / np.float32(len(networks))
    joined.biases[-1] = np.mean([network.biases[-1] for network in networks], axis=0)
    return joined


def as_regressor(layers: Layers, activation: str) -> MLPRegressor:
    regressor = MLPRegressor(
        hidden_layer_sizes=[len(each) for each in layers.biases[:-1]], activation=activation
    )
    regressor.coefs_, regressor.intercepts_ = layers.weights, layers.biases
    regressor.n_features_in_, regressor.n_outputs_ = len(layers.weights[0]), len(layers.biases[-1])
    regressor.n_layers_, regressor.out_activation_ = len(layers.weights) + 1, "identity"
    return regressor


def network_file(regressor: MLPRegressor, description: Description) -> bytes:
    model = to_onnx(
        regressor,
        name="damage",
        initial_types=[("inputs", FloatTensorType([None, regressor.n_features_in_]))],
        final_types=[("outputs", FloatTensorType([None, regressor.n_outputs_]))],
        target_opset=OPSET,
    )
    return _described(model, description)


def loss_rate_file(
    factor: float, power: float, slope: float, intercept: float, description: Description
) -> bytes:
    """PSNR = factor * rate ** power and SSIM = slope * rate + intercept."""
    constants = {"powers": [power, 1], "factors": [factor, slope], "offsets": [0, intercept]}
    graph = helper.make_graph(
        [
            helper.make_node("Pow", ["inputs", "powers"], ["raised"]),
            helper.make_node("Mul", ["raised", "factors"], ["scaled"]),
            helper.make_node("Add", ["scaled", "offsets"], ["outputs"]),
        ],
        "damage",
        [helper.make_tensor_value_info("inputs", onnx.TensorProto.FLOAT, [None, 1])],
        [helper.make_tensor_value_info("outputs", onnx.TensorProto.FLOAT, [None, 2])],
        [numpy_helper.from_array(np.array(values, np.float32), name) for name, values in constants.items()],
    )
    return _described(helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)]), description)


def _described(model: onnx.ModelProto, description: Description) -> bytes:
    model.ir_version = _IR_VERSION
    helper.set_model_props(model, {METADATA_KEY: msgspec.json.encode(description).decode()})
    return bytes(model.SerializeToString())
