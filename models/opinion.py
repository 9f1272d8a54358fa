"""The headline score: coding quality, reduced by the damage, pooled over time.

docs/scores.md says where each constant comes from.
"""

import math
from typing import Final

from models.measurements import KIND_I, Gop

PSNR_CAP_DB: Final = 60.0
UNKNOWN: Final = -1.0

_HD_PIXELS: Final = 1920.0 * 1080.0
_CIF_PIXELS: Final = 352.0 * 288.0
_NOMINAL_FPS: Final = 30.0


class Logistic:
    """A falling S-curve from `high` to `low`."""

    def __init__(self, slope: float, midpoint: float, low: float = 0.0, high: float = 100.0) -> None:
        self.slope = slope
        self.midpoint = midpoint
        self.low = low
        self.high = high

    def at(self, value: float) -> float:
        return self.low + (self.high - self.low) * _falling(self.slope * (value - self.midpoint))


# Soares, Table 6.1.
DMOS_FROM_PSNR: Final = Logistic(0.1755, 36.63)
DMOS_FROM_SSIM: Final = Logistic(126.0, 0.9891)


def _falling(x: float) -> float:
    return 1.0 / (1.0 + math.exp(min(x, 700.0)))


def _log2(x: float) -> float:
    return math.log(x) * 1.4426950408889634


class CodingCurve:
    """What viewers make of a quantiser, a magnification and a frame rate."""

    def __init__(self, constants: list[float]) -> None:
        self.span = constants[0]
        self.half_qp = constants[1]
        self.qp_width = constants[2]
        self.half_magnification = constants[3]
        self.magnification_power = constants[4]
        self.fps_scale = constants[5]
        self.hevc_gain_qp = constants[6]

    def mos(self, qp: float, magnification: float, fps: float) -> float:
        fidelity = _falling((qp - self.half_qp) / self.qp_width)
        blur = max(0.0, magnification - 1.0) / self.half_magnification
        sharpness = 1.0 / (1.0 + math.pow(blur, self.magnification_power))
        return 1.0 + self.span * fidelity * sharpness * self.fluidity(fps)

    def fluidity(self, fps: float) -> float:
        return 1.0 - math.exp(-fps / self.fps_scale)


CODING: Final = CodingCurve([3.583, 37.69, 5.29, 4.675, 1.671, 8.924, 4.343])


def qp_from_rate(kbps: float, pixels: float, fps: float) -> float:
    return 26.0 - 6.0 * (_log2(kbps / 5000.0) - 0.6 * _log2(pixels / _HD_PIXELS) - 0.3 * _log2(fps / 30.0))


def assumed_pixels(kbps: float) -> float:
    """The picture size that usually goes with a bit rate, for streams that hide theirs."""
    return min(_HD_PIXELS, max(_CIF_PIXELS, _HD_PIXELS * kbps / 5000.0))


class CodingQuality:
    def __init__(self) -> None:
        self.qp_sum = 0.0
        self.qp_frames = 0.0
        self.bits = 0.0
        self.seconds = 0.0

    def update(self, gop: Gop, kbps: float, fps: float, screen_pixels: float, full_screen: bool) -> float:
        seconds = gop.duration_s or 1.0 / _NOMINAL_FPS
        kept = math.exp(-seconds / 2.0)
        self.bits = self.bits * kept + kbps * seconds
        self.seconds = self.seconds * kept + seconds
        self.qp_sum *= kept
        self.qp_frames *= kept
        for frame in gop.frames:
            if frame.qp >= 0.0:
                self.qp_sum += frame.qp + (3.0 if frame.kind == KIND_I else 0.0)
                self.qp_frames += 1.0
        if self.bits <= 0.0:
            return UNKNOWN
        fps = fps or _NOMINAL_FPS
        pixels = float(gop.width * gop.height) or assumed_pixels(self.bits / self.seconds)
        qp = qp_from_rate(self.bits / self.seconds, pixels, fps)
        if self.qp_frames > 0.01:
            qp += 0.8 * (self.qp_sum / self.qp_frames - qp)
        return CODING.mos(qp, math.pow(screen_pixels / pixels, 0.5 if full_screen else 1.0 / 3.0), fps)


def retained_after_damage(psnr_db: float) -> float:
    return (100.0 - DMOS_FROM_PSNR.at(psnr_db)) / (100.0 - DMOS_FROM_PSNR.at(PSNR_CAP_DB))


class Pool:
    """A weighted mean in constant memory."""

    def __init__(self) -> None:
        self.total = 0.0
        self.weight = 0.0

    def add(self, value: float, weight: float) -> None:
        self.total += value * weight
        self.weight += weight

    def mean(self) -> float:
        return self.total / self.weight
