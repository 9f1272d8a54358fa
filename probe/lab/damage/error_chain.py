"""The recurrence of models.propagation on whole arrays, and its gradient.

Rows are in decode order and refer a short way back, so the recurrence is a banded triangular system.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

from models.neural import activate
from models.propagation import EXPONENTIAL_TERMS, MAX_GAIN, TERMS
from probe.lab.damage.examples import NO_ROW, Example

Array = NDArray[np.float64]


class Batch:
    """Several examples end to end."""

    def __init__(self, examples: Sequence[Example]) -> None:
        first_rows = np.cumsum([0, *(len(each.inputs) for each in examples)])
        first_gops = np.cumsum([0, *(len(each.gop_frames) for each in examples)])
        sizes = np.diff(first_rows)
        self.inputs = np.concatenate([each.inputs for each in examples])
        self.row_examples = np.repeat(np.arange(len(examples)), sizes)
        references = np.concatenate([each.references for each in examples])
        self.is_linked = references != NO_ROW
        self.references = np.where(self.is_linked, references + first_rows[self.row_examples, None], 0)
        self.row_gops = np.concatenate([each.row_gops for each in examples]) + first_gops[self.row_examples]
        self.row_errors = np.concatenate([each.row_errors for each in examples])
        self.gop_frames = np.concatenate([each.gop_frames for each in examples])
        self.gop_errors = np.concatenate([each.gop_errors for each in examples])
        self.gop_starts = np.searchsorted(self.row_gops, np.arange(first_gops[-1]))


class ErrorChain:
    """`shown` and `gop_means` from a frame network's outputs, by row or GOP and then by measure."""

    def __init__(self, batch: Batch, outputs: NDArray[np.floating]) -> None:
        self._batch = batch
        self._terms = activate(outputs.astype(np.float64).reshape(len(outputs), len(TERMS), -1))
        new, passing, saturation = self._terms.transpose(1, 0, 2)[:EXPONENTIAL_TERMS]
        self._bands = self._make_bands()
        self._errors = self._solve(new, "N")
        self._total = self._errors + passing
        self.shown: Array = self._total / (1 + self._total * saturation)
        self.gop_means: Array = np.add.reduceat(self.shown, batch.gop_starts) / batch.gop_frames[:, None]

    def gradient(self, of_shown: Array, of_gop_means: Array) -> NDArray[np.float32]:
        """A loss's gradient by the network's outputs, from its gradients by `shown` and `gop_means`."""
        batch = self._batch
        of_shown = of_shown + (of_gop_means / batch.gop_frames[:, None])[batch.row_gops]
        of_total = of_shown * (self.shown / self._total) ** 2
        of_errors = self._solve(of_total, "T")
        inherited = self._errors[batch.references] * batch.is_linked[..., None]
        of_gains = of_errors[:, None] * inherited * (1 - self._terms[:, EXPONENTIAL_TERMS:] / MAX_GAIN)
        of_exponentials = np.stack([of_errors, of_total, -of_shown * self.shown**2], axis=1)
        gradient = np.concatenate([of_exponentials, of_gains], axis=1) * self._terms
        return np.asarray(gradient.reshape(len(gradient), -1), np.float32)

    def _make_bands(self) -> Array:
        batch = self._batch
        distances = (np.arange(len(batch.references))[:, None] - batch.references) * batch.is_linked
        bands = np.zeros((self._terms.shape[2], len(distances), distances.max() + 1))
        for side in range(2):
            rows = np.flatnonzero(batch.is_linked[:, side])
            gains = self._terms[rows, EXPONENTIAL_TERMS + side]
            bands[:, batch.references[rows, side], distances[rows, side]] -= gains.T
        return bands

    def _solve(self, values: Array, transpose: str) -> Array:
        return np.column_stack(
            [
                dtbtrs(band.T, column[:, None], uplo="L", trans=transpose, diag="U")[0]
                for band, column in zip(self._bands, values.T, strict=True)
            ]
        )
