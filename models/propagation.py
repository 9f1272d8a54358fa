"""Follows each frame's error along the references and averages what is shown over the GOP.

For each frame and each measure the network gives five positive terms:

    error = new + past_gain * error[past reference] + future_gain * error[future reference]
    total = error + passing
    shown = total / (1 + total * saturation)

`passing` is error that no later frame inherits, such as that of a frozen picture.
"""

from typing import Final

from librt.strings import read_f64_le
from librt.vecs import append, vec
from mypy_extensions import i64

from models.features import DamagedFrames

TERMS: Final = ("new", "passing", "saturation", "past_gain", "future_gain")
EXPONENTIAL_TERMS: Final = 3  # the first three are exp(output); the gains are MAX_GAIN * sigmoid(output)
MAX_GAIN: Final = 1.05
MAX_OUTPUT: Final = 25.0
_TERM_BYTES: Final = 8
_MAX_ERROR: Final = 1e12  # a stream may never refresh


class Errors:
    """The errors of one stream's latest frames, which its next GOP may inherit."""

    def __init__(self) -> None:
        self._by_frame: dict[int, vec[float]] = {}

    def clear(self) -> None:
        self._by_frame.clear()

    def follow(self, damaged: DamagedFrames, terms: bytes, measures: i64) -> list[float]:
        """The GOP's mean of each measure. `terms` holds doubles, by row, then term, then measure."""
        inherited, own = self._by_frame, dict[int, vec[float]]()
        zeros = vec[float]([0.0] * measures)
        means = vec[float]([0.0] * measures)
        step = _TERM_BYTES * measures
        for row in range(i64(len(damaged.indices))):
            past = own.get(damaged.past[row], inherited.get(damaged.past[row], zeros))
            future = own.get(damaged.future[row], inherited.get(damaged.future[row], zeros))
            errors = vec[float](capacity=measures)
            for measure in range(measures):
                at = row * len(TERMS) * step + measure * _TERM_BYTES
                error = read_f64_le(terms, at) + read_f64_le(terms, at + 3 * step) * past[measure]
                error = min(error + read_f64_le(terms, at + 4 * step) * future[measure], _MAX_ERROR)
                errors = append(errors, error)
                total = error + read_f64_le(terms, at + step)
                shown = total / (1.0 + total * read_f64_le(terms, at + 2 * step))
                means[measure] += shown / float(damaged.frames)
            own[damaged.indices[row]] = errors
        self._by_frame = own
        return list(means)
