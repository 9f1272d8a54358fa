"""What viewers would think of the damage that loss did, and of a stream as a whole.

docs/scores.md says where each constant comes from; benchmarks/scores repeats the fits.
"""

import math
from typing import Final

from models.coding import CURVE, UNKNOWN, Average
from models.measurements import Gop

PSNR_CAP_DB: Final = 60.0

# The PSNR that usually goes with another measure of damage: dB, and dB per tenfold increase.
# Lists, since mypyc leaves a final tuple of floats unset.
_DB_BY_SSIM_SHORTFALL: Final = [12.1, -12.2]
_DB_BY_DAMAGED_AREA: Final = [22.3, -13.3]
_DB_BY_LOSS_PCT: Final = [33.4, -7.1]

# Chosen, not fitted.
_GLANCE_S: Final = 0.4  # damage in a shorter GOP is judged together with what came just before
_BEST_MOS: Final = 5.0


class Logistic:
    """A falling S-curve from `high` to `low`."""

    def __init__(self, slope: float, midpoint: float, low: float = 0.0, high: float = 100.0) -> None:
        self._slope = slope
        self._midpoint = midpoint
        self._low = low
        self._high = high

    def at(self, value: float) -> float:
        exponent = min(700.0, self._slope * (value - self._midpoint))
        return self._low + (self._high - self._low) / (1.0 + math.exp(exponent))


# Soares, Table 6.1: fitted on viewers' scores.
DMOS_FROM_PSNR: Final = Logistic(0.1755, 36.63)
DMOS_FROM_SSIM: Final = Logistic(126.0, 0.9891)


def _usual_db(line: list[float], amount: float) -> float:
    return min(PSNR_CAP_DB, line[0] + line[1] * math.log10(amount)) if amount > 0.0 else PSNR_CAP_DB


def damage_db(
    psnr_db: float | None, ssim: float | None, damaged_area: float | None, loss_pct: float | None
) -> float:
    """The mean of the known measures of damage, each put on the scale of PSNR; the cap if undamaged.

    They err on different content, so their mean is steadier than any one. Loss is the last resort.
    """
    total = known = 0.0
    if psnr_db is not None:
        total += min(PSNR_CAP_DB, psnr_db)
        known += 1.0
    if ssim is not None:
        total += _usual_db(_DB_BY_SSIM_SHORTFALL, 1.0 - ssim)
        known += 1.0
    if damaged_area is not None:
        total += _usual_db(_DB_BY_DAMAGED_AREA, damaged_area)
        known += 1.0
    if known:
        return total / known
    return PSNR_CAP_DB if loss_pct is None else _usual_db(_DB_BY_LOSS_PCT, loss_pct)


def retained_after_damage(decibels: float) -> float:
    """The share of the coding quality that is left: 1 at the cap, falling to 0."""
    return (100.0 - DMOS_FROM_PSNR.at(decibels)) / (100.0 - DMOS_FROM_PSNR.at(PSNR_CAP_DB))


def retained_after_freezes(gop: Gop, fps: float) -> float:
    """Frames that cannot be shown lower the frame rate."""
    frozen = 0.0
    for frame in gop.frames:
        if not frame.is_decodable:
            frozen += 1.0
    if not frozen:
        return 1.0
    return CURVE.fluidity(fps * (1.0 - frozen / len(gop.frames))) / CURVE.fluidity(fps)


class Impression:
    """One stream's damage as it is seen: a bad frame or two is not a bad second."""

    def __init__(self) -> None:
        self._recent = UNKNOWN

    def retained(self, in_this_gop: float, seconds: float) -> float:
        share = 1.0 if self._recent == UNKNOWN else min(1.0, seconds / _GLANCE_S)
        self._recent += (in_this_gop - self._recent) * share
        return max(in_this_gop, self._recent)


class PooledMos:
    """The root mean square of the distance from a perfect score, so that bad moments weigh more."""

    def __init__(self) -> None:
        self._squares = Average()
        self.lowest = _BEST_MOS

    def add(self, mos: float, seconds: float) -> None:
        self._squares.add((_BEST_MOS - mos) * (_BEST_MOS - mos), seconds)
        self.lowest = min(self.lowest, mos)

    def mos(self) -> float | None:
        return _BEST_MOS - math.sqrt(max(0.0, self._squares.mean)) if self._squares.weight else None
