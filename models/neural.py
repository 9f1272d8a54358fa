"""Runs a damage model from its ONNX file. Importing this loads numpy and onnxruntime."""

import math
import os
from collections.abc import Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Annotated, Final, Literal

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import msgspec
import numpy as np
import onnxruntime
from librt.vecs import vec
from numpy.typing import ArrayLike, NDArray

from models.features import FRAME_INPUTS, PAPER_INPUTS
from models.propagation import EXPONENTIAL_TERMS, MAX_GAIN, MAX_OUTPUT, TERMS

VERSION: Final = 1
METADATA_KEY: Final = "qoe-probe"
MAX_MODEL_BYTES: Final = 64 << 20
# The measures of a frame model; any further ones are 1 minus a similarity, like the last.
FRAME_MEASURES: Final = ("psnr_db", "psnr_low_db", "psnr_high_db", "ssim")
GOP_MEASURES: Final = ("psnr_db", "ssim")
PSNR_CAP_DB: Final = 60.0
MSE_AT_CAP: Final = 255.0**2 / 10 ** (PSNR_CAP_DB / 10)
_RANGE_TOLERANCE: Final = 0.2  # of an input's span in training


class ModelError(Exception):
    """The file is not a damage model that this version can run."""


class Input(msgspec.Struct, frozen=True):
    name: str
    low: float
    high: float


class Description(msgspec.Struct, frozen=True, kw_only=True):
    """Stored as JSON in the ONNX file's metadata."""

    version: int = VERSION
    kind: Literal["frame", "gop"]  # a row for each damaged frame, or the paper's one for each GOP
    inputs: Annotated[list[Input], msgspec.Meta(min_length=1)]
    measures: list[str]
    codecs: list[str]
    clips: list[str]  # trained or calibrated on
    interval_margin_db: float = 0.0
    scheme: str | None = None  # of a texture-plus-depth model


class _Versioned(msgspec.Struct):
    version: int


class Network:
    def __init__(self, path: Path, known: Sequence[str] | None = None) -> None:
        """`known` names the values of a row given to `run`; by default those of the model's kind."""
        self._session = _open_session(path)
        self.description = description = _read_description(self._session)
        known = known or (FRAME_INPUTS if description.kind == "frame" else PAPER_INPUTS)
        if unknown := [each.name for each in description.inputs if each.name not in known]:
            raise ModelError(f"it needs inputs that this version does not measure: {', '.join(unknown)}")
        needed = FRAME_MEASURES if description.kind == "frame" else GOP_MEASURES
        if tuple(description.measures[: len(needed)]) != needed:
            raise ModelError(f"its measures must begin with {', '.join(needed)}")
        self._width = len(known)
        self._columns = np.array([known.index(each.name) for each in description.inputs])
        self._low = np.array([each.low for each in description.inputs], np.float32)
        self._high = np.array([each.high for each in description.inputs], np.float32)
        self._check_shape()

    def run(self, values: ArrayLike) -> tuple[NDArray[np.float64], list[bool]]:
        """For rows of every known input, flat or not: their outputs, and which are out of range."""
        rows = np.asarray(values, np.float32).reshape(-1, self._width)[:, self._columns]
        held = np.clip(rows, self._low, self._high)
        is_outside = (np.abs(rows - held) > _RANGE_TOLERANCE * (self._high - self._low)).any(axis=1)
        outputs = np.nan_to_num(self._infer(held).astype(np.float64))
        if self.description.kind == "frame":
            outputs = activate(outputs.reshape(len(rows), len(TERMS), -1))
        return outputs, is_outside.tolist()

    def run_each(self, groups: Sequence[vec[float]]) -> list[tuple[NDArray[np.float64], bool]]:
        """One run for several groups of rows: each one's outputs, and whether any row is out of range."""
        outputs, is_outside = self.run(
            np.concatenate([np.asarray(group) for group in groups], dtype=np.float32)
        )
        bounds = accumulate((len(group) // self._width for group in groups), initial=0)
        return [(outputs[start:end], any(is_outside[start:end])) for start, end in pairwise(bounds)]

    def _infer(self, rows: NDArray[np.float32]) -> NDArray[np.float32]:
        # A lone row would take another kernel, which rounds differently.
        padded = np.vstack([rows, rows]) if len(rows) == 1 else np.ascontiguousarray(rows)
        outputs: NDArray[np.float32] = self._session.run(None, {self._session.get_inputs()[0].name: padded})[
            0
        ]
        return outputs.reshape(len(padded), -1)[: len(rows)]

    def _check_shape(self) -> None:
        description = self.description
        expected = len(description.measures) * (len(TERMS) if description.kind == "frame" else 1)
        try:
            found = self._infer(self._low[None]).shape[1]
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise ModelError(
                f"its network does not take the {len(self._low)} inputs that it names"
            ) from error
        if found != expected:
            raise ModelError(f"its network has {found} outputs instead of {expected}")


def activate(outputs: NDArray[np.float64]) -> NDArray[np.float64]:
    """A frame network's outputs, shaped (rows, TERMS, measures), as the positive terms."""
    terms = np.exp(np.clip(outputs, -MAX_OUTPUT, MAX_OUTPUT))
    gains = terms[:, EXPONENTIAL_TERMS:]
    gains *= MAX_GAIN / (1 + gains)
    return terms


def psnr_of(error: float) -> float:
    """A frame model's mean squared error counts from that of the cap, so it nears 60 dB smoothly."""
    return max(0.0, 10 * math.log10(255.0**2 / (error + MSE_AT_CAP)))


def _open_session(path: Path) -> onnxruntime.InferenceSession:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_MODEL_BYTES + 1)
    except OSError as error:
        raise ModelError(error.strerror) from error
    if len(data) > MAX_MODEL_BYTES:
        raise ModelError(f"it is larger than {MAX_MODEL_BYTES >> 20} MiB")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_cpu_mem_arena = False  # an arena would keep the largest batch's memory for good
    try:
        return onnxruntime.InferenceSession(data, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise ModelError("it is not an ONNX model that onnxruntime can load") from error


def _read_description(session: onnxruntime.InferenceSession) -> Description:
    text = session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
    if text is None:
        names = ", ".join(each.name for each in session.get_inputs())
        raise ModelError(f"it was not made by `qoe-probe lab train`: nothing describes its inputs ({names})")
    try:
        version = msgspec.json.decode(text, type=_Versioned).version
        if version > VERSION:
            raise ModelError(f"it has version {version}; this qoe-probe reads up to {VERSION}")
        return msgspec.json.decode(text, type=Description)
    except msgspec.DecodeError as error:
        raise ModelError(f"its description is damaged: {error}") from error
