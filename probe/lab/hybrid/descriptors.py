"""What the monitor measures in one slice of a decoded picture (Soares, 7.3)."""

import math
from functools import lru_cache
from typing import Final

import cv2
import numpy as np
from numpy.typing import NDArray

from probe.lab.metrics.full_reference import Luma

Positions = NDArray[np.int64]

MACROBLOCK: Final = 16
_VISIBLE_STEP: Final = 5  # grey levels; annex H
_LEVELS: Final = np.arange(256.0)


def complexity(pixels: Luma) -> tuple[float, float, float, float]:
    """Mean, standard deviation, standard deviation of the macroblocks' means, and entropy in bits."""
    shares = cv2.calcHist([pixels], [0], None, [256], [0, 256]).ravel().astype(np.float64) / pixels.size
    mean = float(shares @ _LEVELS)
    deviation = math.sqrt(shares @ (_LEVELS - mean) ** 2)
    present = shares[shares > 0]
    return mean, deviation, float(_macroblock_means(pixels).std()), float(-present @ np.log2(present))


def _macroblock_means(pixels: Luma) -> NDArray[np.float64]:
    corners, areas = _grid(*pixels.shape)
    sums = cv2.integral(pixels)[corners]
    return np.asarray((sums[1:, 1:] - sums[1:, :-1] - sums[:-1, 1:] + sums[:-1, :-1]) / areas, np.float64)


@lru_cache(maxsize=16)
def _grid(height: int, width: int) -> tuple[tuple[Positions, ...], Positions]:
    """The blocks' corners and areas; the last of a row or column may be smaller."""
    rows, columns = ([*range(0, size, MACROBLOCK), size] for size in (height, width))
    return np.ix_(rows, columns), np.outer(np.diff(rows), np.diff(columns))


def discontinuity(picture: Luma, rows: slice, columns: slice) -> float:
    """The root mean square of the visible steps across macroblock borders, within part of a picture."""
    tops, lefts = (_borders(span) for span in (rows, columns))
    down = picture[tops, columns].astype(np.int32) - picture[tops - 1, columns]
    across = picture[rows, lefts].astype(np.int32) - picture[rows, lefts - 1]
    energy = sum(float(np.square(step[np.abs(step) > _VISIBLE_STEP]).sum()) for step in (down, across))
    border_pixels = down.size + across.size - tops.size * lefts.size
    return math.sqrt(energy / border_pixels) if border_pixels else 0.0


def _borders(span: slice) -> Positions:
    first = max(1, math.ceil(span.start / MACROBLOCK)) * MACROBLOCK
    return np.arange(first, span.stop, MACROBLOCK, dtype=np.int64)
