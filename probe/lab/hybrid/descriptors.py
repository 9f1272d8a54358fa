"""What the monitor measures in one slice of a decoded picture (Soares, 7.3)."""

import math
from typing import Final

import cv2
import numpy as np

from probe.lab.metrics.full_reference import Luma

MACROBLOCK: Final = 16
_VISIBLE_STEP: Final = 5  # grey levels; annex H
_LEVELS: Final = np.arange(256.0)


def complexity(pixels: Luma) -> tuple[float, float, float, float]:
    """Mean, standard deviation, standard deviation of the macroblocks' means, and entropy in bits."""
    shares = cv2.calcHist([pixels], [0], None, [256], [0, 256]).ravel().astype(np.float64) / pixels.size
    mean = float(shares @ _LEVELS)
    deviation = math.sqrt(shares @ (_LEVELS - mean) ** 2)
    present = shares[shares > 0]
    height, width = pixels.shape
    rows, columns = np.arange(0, height, MACROBLOCK), np.arange(0, width, MACROBLOCK)
    sums = np.add.reduceat(np.add.reduceat(pixels, columns, axis=1, dtype=np.int32), rows)
    means = sums / np.outer(np.diff(rows, append=height), np.diff(columns, append=width))
    return mean, deviation, float(means.std()), float(-present @ np.log2(present))


def discontinuity(picture: Luma, rows: slice, columns: slice) -> float:
    """The root mean square of the visible steps across macroblock borders, within part of a picture."""
    tops, lefts = (_borders(span) for span in (rows, columns))
    down = picture[tops, columns].astype(np.int32) - picture[tops - 1, columns]
    across = picture[rows, lefts].astype(np.int32) - picture[rows, lefts - 1]
    energy = sum(float(np.square(step[np.abs(step) > _VISIBLE_STEP]).sum()) for step in (down, across))
    border_pixels = down.size + across.size - tops.size * lefts.size
    return math.sqrt(energy / border_pixels) if border_pixels else 0.0


def _borders(span: slice) -> np.typing.NDArray[np.int64]:
    first = max(1, math.ceil(span.start / MACROBLOCK)) * MACROBLOCK
    return np.arange(first, span.stop, MACROBLOCK, dtype=np.int64)
