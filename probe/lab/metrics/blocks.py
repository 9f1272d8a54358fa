"""Metrics over 8x8 blocks that do not overlap: box SSIM and PQM2D.

Pixels beyond the last whole block of a row or column are left out.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from probe.lab.metrics.full_reference import C1, C2, PEAK, Luma, Plane, check_shapes

BLOCK_SIZE = 8
Blocks = NDArray[np.float64]  # one value a block


class Moments(NamedTuple):
    reference_mean: Blocks
    distorted_mean: Blocks
    reference_variance: Blocks
    distorted_variance: Blocks
    covariance: Blocks


def whole_blocks(picture: NDArray[Any], size: int = BLOCK_SIZE) -> Plane:
    height, width = picture.shape
    return picture[: height - height % size, : width - width % size].astype(np.float32, copy=False)


def block_means(picture: NDArray[Any], size: int = BLOCK_SIZE) -> Blocks:
    """Exact for 8-bit pixels and their products, in blocks of up to 16x16: the sums fit float32."""
    plane = whole_blocks(picture, size)
    shape = (plane.shape[1] // size, plane.shape[0] // size)
    return cv2.resize(plane, shape, interpolation=cv2.INTER_AREA).astype(np.float64)


def mean_and_variance(picture: NDArray[Any], size: int = BLOCK_SIZE) -> tuple[Blocks, Blocks]:
    plane = whole_blocks(picture, size)
    mean = block_means(plane, size)
    return mean, np.maximum(block_means(plane * plane, size) - mean * mean, 0)


def moments(reference: NDArray[Any], distorted: NDArray[Any], size: int = BLOCK_SIZE) -> Moments:
    first, second = whole_blocks(reference, size), whole_blocks(distorted, size)
    first_mean, first_variance = mean_and_variance(first, size)
    second_mean, second_variance = mean_and_variance(second, size)
    covariance = block_means(first * second, size) - first_mean * second_mean
    return Moments(first_mean, second_mean, first_variance, second_variance, covariance)


def likeness(first: Blocks, second: Blocks, constant: float) -> Blocks:
    """SSIM's comparison of two means, or of two standard deviations."""
    return (2 * first * second + constant) / (first * first + second * second + constant)


def box_terms(reference: Luma | Plane, distorted: Luma | Plane) -> tuple[Blocks, Blocks]:
    """SSIM's luminance term and contrast-structure term of each block."""
    both = moments(reference, distorted)
    structure = (2 * both.covariance + C2) / (both.reference_variance + both.distorted_variance + C2)
    return likeness(both.reference_mean, both.distorted_mean, C1), structure


def box_ssim(reference: Luma, distorted: Luma) -> float:
    """The mean SSIM of the blocks (Gaurav, 4.2.3)."""
    check_shapes(reference, distorted, BLOCK_SIZE)
    luminance, structure = box_terms(reference, distorted)
    return float(np.mean(luminance * structure))


def pqm2d(reference: Luma, distorted: Luma) -> float:
    """PQM2D (Gaurav, equations 4.8 to 4.13): 1 is undamaged, and errors in dark blocks weigh most."""
    check_shapes(reference, distorted, BLOCK_SIZE)
    first, second = whole_blocks(reference), whole_blocks(distorted)
    mean, distorted_mean, variance, distorted_variance, covariance = moments(first, second)

    error = np.square(np.square(first - second))
    squared_mean = np.square(np.maximum(mean, 1)).astype(np.float32)
    error /= squared_mean.repeat(BLOCK_SIZE, axis=1).repeat(BLOCK_SIZE, axis=0)
    alpha = np.where(mean <= 1, distorted_mean > 1, block_means(np.minimum(error, 1)))

    spread = variance**2 + distorted_variance**2 - 2 * covariance**2
    contrast = 1 + ((variance - distorted_variance) ** 2 + PEAK) / (spread + PEAK)
    weight = np.divide(PEAK, mean, out=np.ones_like(mean), where=mean > 0)
    return max(0.0, 1 - float(np.average(contrast * alpha, weights=weight)))
