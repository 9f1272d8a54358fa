"""How well estimates follow measurements."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_FEWEST = 3  # two points always lie on a line


class Agreement(msgspec.Struct, frozen=True):
    count: int
    pearson: float | None
    spearman: float | None
    rmse: float | None
    bias: float | None  # estimate minus measurement


def agreement(measured: Sequence[float] | Values, estimated: Sequence[float] | Values) -> Agreement:
    first, second = np.asarray(measured, np.float64), np.asarray(estimated, np.float64)
    if not first.size:
        return Agreement(0, None, None, None, None)
    errors = second - first
    return Agreement(
        first.size,
        _correlation(first, second),
        _correlation(_ranks(first), _ranks(second)),
        math.sqrt(np.mean(errors**2)),
        float(errors.mean()),
    )


def _correlation(first: Values, second: Values) -> float | None:
    if first.size < _FEWEST or not (np.ptp(first) and np.ptp(second)):
        return None
    return float(np.corrcoef(first, second)[0, 1])


def _ranks(values: Values) -> Values:
    """Equal values share the mean of their ranks."""
    _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(np.cumsum(ties) - (ties - 1) / 2, np.float64)[position]
