"""MS-SSIM over five scales, with Gaussian windows or with 8x8 blocks (Gaurav, equation 4.7)."""

import math
from collections.abc import Callable

import cv2
import numpy as np

from probe.lab.metrics.blocks import BLOCK_SIZE, box_terms, whole_blocks
from probe.lab.metrics.full_reference import (
    GAUSSIAN_SIZE,
    Luma,
    Plane,
    changed_regions,
    check_shapes,
    ssim_terms,
    window_count,
)

# The thesis prints the first weight again in fourth place; with 0.2363 they sum to 1.
WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
SMALLEST_GAUSSIAN = GAUSSIAN_SIZE << len(WEIGHTS) - 1
SMALLEST_BOX = BLOCK_SIZE << len(WEIGHTS) - 1


def ms_ssim(reference: Luma, distorted: Luma) -> float:
    check_shapes(reference, distorted, SMALLEST_GAUSSIAN)
    return _over_scales(reference, distorted, _gaussian_term)


def ms_ssim_box(reference: Luma, distorted: Luma) -> float:
    check_shapes(reference, distorted, SMALLEST_BOX)
    return _over_scales(reference, distorted, _box_term)


def _over_scales(reference: Luma, distorted: Luma, term: Callable[[Plane, Plane, bool], float]) -> float:
    first, second = reference.astype(np.float32), distorted.astype(np.float32)
    terms = []
    for _ in WEIGHTS[1:]:
        terms.append(term(first, second, False))
        first, second = _halve(first), _halve(second)
    terms.append(term(first, second, True))
    # A negative term has no real power; the pictures are then as unlike as they can be.
    return math.prod(math.pow(max(0.0, value), weight) for value, weight in zip(terms, WEIGHTS, strict=True))


def _halve(plane: Plane) -> Plane:
    halved = cv2.resize(whole_blocks(plane, 2), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return np.asarray(halved, np.float32)


def _gaussian_term(reference: Plane, distorted: Plane, with_luminance: bool) -> float:
    shortfall = 0.0
    for region in changed_regions(reference != distorted):
        luminance, structure = ssim_terms(reference[region], distorted[region])
        shortfall += structure.size - cv2.sumElems(luminance * structure if with_luminance else structure)[0]
    return 1 - shortfall / window_count(reference)


def _box_term(reference: Plane, distorted: Plane, with_luminance: bool) -> float:
    luminance, structure = box_terms(reference, distorted)
    return float(np.mean(luminance * structure if with_luminance else structure))
