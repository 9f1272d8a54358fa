"""PSNR and SSIM of the view that is synthesized from a damaged texture and depth."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from models.damage import WEIGHTS
from models.neural import PSNR_CAP_DB, ModelError, Network
from models.view_inputs import ALL_INPUTS, Span, view_inputs


class ViewEstimate(NamedTuple):
    psnr_db: float
    ssim: float
    is_outside_range: bool = False


UNDAMAGED = ViewEstimate(PSNR_CAP_DB, 1.0)


def file_name(scheme: str, kind: str) -> str:
    """`kind` is "default", or "paper" for the paper's own inputs and network."""
    return f"view-{scheme}.onnx" if kind == "default" else f"view-{scheme}-{kind}.onnx"


class ViewModel:
    def __init__(self, path: Path, scheme: str) -> None:
        try:
            self._network = Network(path, ALL_INPUTS)
            self.description = self._network.description
            if self.description.kind != "gop" or self.description.scheme != scheme:
                raise ModelError(
                    f"it is for {self.description.scheme or '2D video'}, not for scheme {scheme}"
                )
        except ModelError as error:
            raise ModelError(f"cannot use the view model {path}: {error}") from error

    def estimate(self, span: Span) -> ViewEstimate:
        return self.from_inputs(view_inputs(span))

    def from_inputs(self, inputs: dict[str, float]) -> ViewEstimate:
        [outputs], [is_outside] = self._network.run([inputs[name] for name in ALL_INPUTS])
        psnr_db, ssim = outputs[:2].tolist()
        return ViewEstimate(min(max(psnr_db, 0.0), PSNR_CAP_DB), min(max(ssim, 0.0), 1.0), is_outside)


@cache
def shipped_model(scheme: str, kind: str) -> ViewModel:
    return ViewModel(WEIGHTS / file_name(scheme, kind), scheme)
