"""Follows each frame's error along the references and averages what is shown over the GOP.

For each frame and each measure the network gives five positive terms:

    error = new + past_gain * error[past reference] + future_gain * error[future reference]
    total = error + passing
    shown = total / (1 + total * saturation)

`passing` is error that no later frame inherits, such as that of a frozen picture.
"""

from typing import Final

from mypy_extensions import i64

from models.features import Links

TERMS: Final = ("new", "passing", "saturation", "past_gain", "future_gain")
EXPONENTIAL_TERMS: Final = 3  # the first three are exp(output); the gains are MAX_GAIN * sigmoid(output)
MAX_GAIN: Final = 1.05
MAX_OUTPUT: Final = 25.0
_MAX_ERROR: Final = 1e12  # a stream may never refresh


class Errors:
    """The errors of one stream's latest frames, which its next GOP may inherit."""

    def __init__(self) -> None:
        self._by_frame: dict[int, list[float]] = {}

    def clear(self) -> None:
        self._by_frame.clear()

    def follow(self, links: Links, terms: list[float], first_row: i64, measures: i64) -> list[float]:
        """The GOP's mean of each measure. `terms` is laid out by row, then term, then measure."""
        inherited, own = self._by_frame, dict[int, list[float]]()
        zeros = [0.0] * measures
        means = [0.0] * measures
        for row in range(len(links.indices)):
            past = own.get(links.past[row]) or inherited.get(links.past[row], zeros)
            future = own.get(links.future[row]) or inherited.get(links.future[row], zeros)
            errors = [0.0] * measures
            for measure in range(measures):
                at = (first_row + row) * len(TERMS) * measures + measure
                error = terms[at] + terms[at + 3 * measures] * past[measure]
                error = min(error + terms[at + 4 * measures] * future[measure], _MAX_ERROR)
                errors[measure] = error
                total = error + terms[at + measures]
                means[measure] += total / (1.0 + total * terms[at + 2 * measures]) / float(links.frames)
            own[links.indices[row]] = errors
        self._by_frame = own
        return means
