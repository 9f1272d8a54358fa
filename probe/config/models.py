"""The `models` section."""

import math
from typing import Annotated, Literal

from msgspec import Meta

from probe.config.section import Section

_Rate = Annotated[float, Meta(ge=0, le=1e9)]


class G1070Set(Section, frozen=True):
    """A user's own coefficients, and the ranges outside which records are flagged."""

    coefficients: Annotated[tuple[float, ...], Meta(min_length=12, max_length=12)]  # v1 to v12
    name: Annotated[str, Meta(min_length=1, max_length=64)] = "custom"
    min_kbps: _Rate = 0.0
    max_kbps: _Rate = 1e9
    min_fps: _Rate = 1.0
    max_fps: _Rate = 30.0
    max_loss_pct: Annotated[float, Meta(ge=0, le=100)] = 100.0

    def __post_init__(self) -> None:
        for number, value in enumerate(self.coefficients, start=1):
            if not math.isfinite(value):
                raise ValueError(f"coefficient v{number} must be a finite number")
            if number in (4, 8, 9) and value < 0.001:
                raise ValueError(f"coefficient v{number} is a divisor and must be at least 0.001")
            if number == 5 and not 0 < value <= 10:
                raise ValueError("coefficient v5 is an exponent and must be above 0 and at most 10")
        if self.min_kbps > self.max_kbps or self.min_fps > self.max_fps:
            raise ValueError("min_kbps and min_fps must not exceed max_kbps and max_fps")


class DmosCurve(Section, frozen=True):
    """dmos = low + (high - low) / (1 + exp(slope * (metric - midpoint)))"""

    metric: Literal["psnr_db", "ssim"]
    slope: Annotated[float, Meta(gt=0, le=1e6)]
    midpoint: Annotated[float, Meta(ge=-1e6, le=1e6)]
    low: Annotated[float, Meta(ge=-1e6, le=1e6)] = 0.0
    high: Annotated[float, Meta(ge=-1e6, le=1e6)] = 100.0

    def __post_init__(self) -> None:
        if self.low >= self.high:
            raise ValueError("low must be below high")


class ModelsConfig(Section, frozen=True):
    # "default", "paper", or the path of a model from `lab train`
    damage: Annotated[str, Meta(extra={"path_unless": ("default", "paper")})] = "default"
    display: Literal["large", "small"] = "large"
    # Lines of the 16:9 screen that every stream fills; unset, small pictures get smaller windows.
    screen_height: Annotated[int, Meta(ge=120, le=4320)] | None = None
    g1070: Annotated[int, Meta(ge=1, le=21)] | G1070Set | None = None  # unset: chosen per stream
    dmos: Literal["psnr_db", "ssim"] | DmosCurve = "psnr_db"  # a published curve, or the user's
