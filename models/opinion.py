"""What viewers would think of the damage that loss did, and of a stream as a whole.

docs/research/score-formulas.md says where each constant comes from; benchmarks/scores repeats the fits.
"""

import math
from typing import Final

from models.coding import UNKNOWN, Average
from models.measurements import Gop

PSNR_CAP_DB: Final = 60.0

# The PSNR that usually goes with another measure of damage: dB, and dB per tenfold increase.
# Lists, since mypyc leaves a final tuple of floats unset.
_DB_BY_SSIM_SHORTFALL: Final = [12.1, -12.2]
_DB_BY_DAMAGED_AREA: Final = [22.3, -13.3]
_DB_BY_LOSS_PCT: Final = [33.4, -7.1]

# Set so that `low_mos` tells severe from invisible damage in the lab's decoded pictures.
_HALF_RETAINED_DB: Final = 35.0
_RETAINED_SLOPE: Final = 0.3

# Chosen, not fitted.
_OCCASIONAL_HITS_A_SECOND: Final = 3.0
_DB_PER_DOUBLING_OF_HITS: Final = 2.5
_GLANCE_S: Final = 0.4  # damage in a shorter GOP is judged together with what came just before
_STOP_S: Final = 0.2  # a shorter freeze is only a jerk
_STANDSTILL_S: Final = 1.0  # a freeze this long counts however still the scene is
_FREEZE_SHOWS_DB: Final = 7.0  # missed motion is noticed sooner than other errors of its size
_POOLING_POWER: Final = 1.5
_BEST_MOS: Final = 5.0
_NO_PICTURE: Final = 1.0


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

_RETAINED: Final = Logistic(-_RETAINED_SLOPE, _HALF_RETAINED_DB)


def _usual_db(line: list[float], amount: float) -> float:
    return min(PSNR_CAP_DB, line[0] + line[1] * math.log10(amount)) if amount > 0.0 else PSNR_CAP_DB


def damage_db(
    psnr_db: float | None, ssim: float | None, damaged_area: float | None, loss_pct: float | None
) -> float:
    """The damage on the scale of PSNR, from the best measures that are known; the cap if undamaged."""
    total = known = 0.0
    if psnr_db is not None:
        total += min(PSNR_CAP_DB, psnr_db)
        known += 1.0
    if ssim is not None:
        total += _usual_db(_DB_BY_SSIM_SHORTFALL, 1.0 - ssim)
        known += 1.0
    if known:
        return total / known
    if damaged_area is not None:
        return _usual_db(_DB_BY_DAMAGED_AREA, damaged_area)
    return PSNR_CAP_DB if loss_pct is None else _usual_db(_DB_BY_LOSS_PCT, loss_pct)


def repetition_db(gop: Gop, seconds: float) -> float:
    """Many small glitches annoy more than one with the same mean error, since each draws the eye."""
    hits = 0.0
    is_in_gap = False  # a run of missing frames is one glitch
    for frame in gop.frames:
        if frame.hit_area > 0.0 and not is_in_gap:
            hits += 1.0
        is_in_gap = not frame.is_decodable
    excess = hits / max(seconds, _GLANCE_S) / _OCCASIONAL_HITS_A_SECOND
    return _DB_PER_DOUBLING_OF_HITS * math.log(excess) / math.log(2.0) if excess > 1.0 else 0.0


def retained_after_damage(decibels: float) -> float:
    """The share of the quality that is left: 1 at the cap, falling to 0."""
    return _RETAINED.at(decibels) / _RETAINED.at(PSNR_CAP_DB)


def damaged_mos(mos_coding: float, retained: float) -> float:
    """The two impairments add as squares, so coarse coding masks slight damage. Nothing retained gives 1."""
    if retained >= 1.0:
        return mos_coding
    coding, worst = _BEST_MOS - mos_coding, _BEST_MOS - _NO_PICTURE
    lost = 1.0 - retained
    return _BEST_MOS - math.sqrt(coding * coding + lost * lost * (worst * worst - coding * coding))


def retained_after_freezes(gop: Gop, fps: float, decibels: float) -> float:
    """A run of frames that cannot be shown counts in full once it is long enough to be seen as a stop.

    A short one counts only as far as the picture would have moved, which the GOP's damage tells.
    """
    frames = float(len(gop.frames))
    motion = 1.0 - retained_after_damage(decibels - _FREEZE_SHOWS_DB)
    felt = run = 0.0
    for frame in gop.frames:
        if not frame.is_decodable:
            run += 1.0
        elif run:
            felt, run = felt + _felt_frames(run, frames, fps, motion), 0.0
    felt += _felt_frames(run, frames, fps, motion)
    return 1.0 - felt / frames if felt else 1.0


def _felt_frames(run: float, frames: float, fps: float, motion: float) -> float:
    if run >= min(frames, _STANDSTILL_S * fps):
        return run
    return run * motion * min(1.0, run / max(1.0, min(frames, _STOP_S * fps)))


class Impression:
    """One stream's damage as it is seen: a bad frame or two is not a bad second."""

    def __init__(self) -> None:
        self._recent = UNKNOWN

    def retained(self, in_this_gop: float, seconds: float) -> float:
        share = 1.0 if self._recent == UNKNOWN else min(1.0, seconds / _GLANCE_S)
        self._recent += (in_this_gop - self._recent) * share
        return max(in_this_gop, self._recent)


class PooledMos:
    """Pools the distance from a perfect score, so that bad moments weigh more than their time.

    Time without a picture weighs most: it enters as a square.
    """

    def __init__(self) -> None:
        self._shown = Average()
        self._no_picture_s = 0.0
        self.lowest = _BEST_MOS

    def add(self, mos: float, seconds: float) -> None:
        if mos <= _NO_PICTURE:
            self._no_picture_s += seconds
        else:
            self._shown.add(math.pow(_BEST_MOS - mos, _POOLING_POWER), seconds)
        self.lowest = min(self.lowest, mos)

    def mos(self) -> float | None:
        seconds = self._shown.weight + self._no_picture_s
        if not seconds:
            return None
        shown, worst = math.pow(max(0.0, self._shown.mean), 1.0 / _POOLING_POWER), _BEST_MOS - _NO_PICTURE
        squares = shown * shown * self._shown.weight + worst * worst * self._no_picture_s
        return _BEST_MOS - math.sqrt(squares / seconds)
