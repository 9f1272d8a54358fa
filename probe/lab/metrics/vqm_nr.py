"""VQM_NR (Battisti et al., 2014): impairment from 0 (none) to 1, without a reference."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import tee
from operator import itemgetter
from typing import Final, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from probe.lab.metrics.distortion_maps import Observation, Thresholds, count_distortion, observe
from probe.lab.metrics.full_reference import Luma

Vector = NDArray[np.float64]

BLOCK_SIZES: Final = (16, 8, 8)  # ours: a macroblock's Y, Cb and Cr
SMALLEST: Final = 48
MAX_LOSS_PCT: Final = 20.0  # the most that the paper's matrices were fitted on

# Tables 1 and 3 of the paper.
GREY_MATRIX: Final = np.array([
    [-0.0328, -0.0740, -0.0074,  0.1138,  0.0383],
    [-0.0740,  0.0072,  0.0007,  0.0392, -0.0006],
    [-0.0074,  0.0007,  0.0006,  0.0137,  0.0000],
    [ 0.1138,  0.0392,  0.0137, -0.1077, -0.0099],
    [ 0.0383, -0.0006,  0.0000, -0.0099, -0.0012],
])  # fmt: skip
COLOUR_MATRIX: Final = np.array([
    [ 0.0094,  0.0728,  0.0101,  0.0099, -0.0202, -0.0003,  0.0768,  0.1929, -0.0065,  0.0195,  0.0266],
    [ 0.0728, -0.0085, -0.0011, -0.0520, -0.0633,  0.0013,  0.0071,  0.0000, -0.0245,  0.2121, -0.0022],
    [ 0.0101, -0.0011, -0.0009,  0.0039, -0.0119,  0.0007,  0.0041,  0.0000, -0.0043,  0.0071,  0.0001],
    [ 0.0099, -0.0520,  0.0039, -0.0052,  0.0855, -0.0016, -0.0524,  0.0000, -0.0254,  0.0329,  0.0008],
    [-0.0202, -0.0633, -0.0119,  0.0855, -0.0242, -0.0456,  0.1776,  0.0000,  0.2104, -0.4598,  0.0080],
    [-0.0003,  0.0013,  0.0007, -0.0016, -0.0456, -0.0005, -0.0030, -0.0094,  0.0012, -0.0013,  0.0004],
    [ 0.0768,  0.0071,  0.0041, -0.0524,  0.1776, -0.0030, -0.1082, -0.1023, -0.0038,  0.1061, -0.0007],
    [ 0.1929,  0.0000,  0.0000,  0.0000,  0.0000, -0.0094, -0.1023, -0.0120,  0.0224, -0.3094,  0.0109],
    [-0.0065, -0.0245, -0.0043, -0.0254,  0.2104,  0.0012, -0.0038,  0.0224,  0.0091,  0.0220, -0.0006],
    [ 0.0195,  0.2121,  0.0071,  0.0329, -0.4598, -0.0013,  0.1061, -0.3094,  0.0220, -0.1038, -0.0078],
    [ 0.0266, -0.0022,  0.0001,  0.0008,  0.0080,  0.0004, -0.0007,  0.0109, -0.0006, -0.0078, -0.0011],
])  # fmt: skip


class Form(NamedTuple):
    """Equations 21 and 22."""

    matrix: Vector
    count_scale: float  # turns a share of the blocks into the paper's count, whose unit it does not give
    gain: float  # alpha
    offset: float  # beta

    def quadratic(self, counts: Vector, loss_pct: float) -> float:
        terms = np.concatenate([[1], self.count_scale * counts[: len(self.matrix) - 2], [loss_pct]])
        return float(terms @ self.matrix @ terms)

    def score(self, counts: Vector, loss_pct: float) -> float:
        """The published matrices can make the quadratic form negative; it then counts as 0."""
        root = math.sqrt(max(0.0, self.quadratic(counts, loss_pct)))
        return min(1.0, max(0.0, self.gain * root + self.offset))


def linear_form(weights: Sequence[float]) -> Form:
    """The form whose square is a weighted sum of 1, the nine counts and the loss."""
    matrix = np.zeros((len(weights), len(weights)))
    matrix[0] = weights
    return Form(matrix, 1.0, 1.0, 0.0)


# From benchmarks/picture_calibration.py, but for the matrices and the colour form's gain and offset.
FORMS: Final = {
    "vqm_nr_grey": Form(GREY_MATRIX, 1200.0, 0.3, 0.0),
    "vqm_nr_colour": Form(COLOUR_MATRIX, 30.0, 1.0419, -0.0465),
    "vqm_nr_refitted": linear_form([0, 12.316, 0, 0, 0, 5.752, 0, 3.031, 7.931, 0, 0.00393]),
}
THRESHOLDS: Final = Thresholds()


def observe_colour(frames: Iterable[Sequence[Luma]]) -> list[Iterator[Observation]]:
    """For Y, Cb and Cr. Advance the three together, or the frames pile up."""
    copies = tee(map(_with_half_size_chroma, frames), len(BLOCK_SIZES))
    return [observe(map(itemgetter(index), copies[index]), size) for index, size in enumerate(BLOCK_SIZES)]


def frame_counts(
    components: Sequence[Iterable[Observation]], thresholds: Thresholds = THRESHOLDS
) -> Iterator[Vector]:
    """The nine counts of equation 23, for each frame. A video's score is that of their mean."""
    for counts in zip(*(count_distortion(each, thresholds) for each in components), strict=True):
        yield np.ravel(counts)


def _with_half_size_chroma(planes: Sequence[Luma]) -> list[Luma]:
    size = (planes[0].shape[1] // 2, planes[0].shape[0] // 2)
    chroma = (cv2.resize(plane, size, interpolation=cv2.INTER_AREA) for plane in planes[1:])
    return [planes[0], *(np.asarray(plane, np.uint8) for plane in chroma)]
