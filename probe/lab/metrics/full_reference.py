"""PSNR and SSIM of one 8-bit luma picture against its reference."""

import math
from collections.abc import Callable, Iterator

import cv2
import numpy as np
from numpy.typing import NDArray

Luma = NDArray[np.uint8]
Plane = NDArray[np.float32]

PSNR_CAP_DB = 60.0
PEAK = 255.0
C1 = (0.01 * PEAK) ** 2
C2 = (0.03 * PEAK) ** 2
GAUSSIAN_SIZE = 11
BOX_SIZE = 8
_GAUSSIAN = cv2.getGaussianKernel(GAUSSIAN_SIZE, 1.5, cv2.CV_32F)
_STRIP_PIXELS = 65_536  # the working planes of one strip stay in the processor's cache


def mse(reference: Luma, distorted: Luma) -> float:
    """Mean squared error."""
    check_shapes(reference, distorted)
    return cv2.norm(reference, distorted, cv2.NORM_L2SQR) / reference.size


def psnr_from_mse(error: float) -> float:
    """PSNR in dB, capped so that identical pictures have a finite score."""
    if error <= 0:
        return PSNR_CAP_DB
    return min(PSNR_CAP_DB, 10 * math.log10(PEAK * PEAK / error))


def ssim(reference: Luma, distorted: Luma) -> float:
    """SSIM (Wang et al., 2004): the mean over every whole 11x11 Gaussian window, sigma 1.5."""
    return _mean_ssim(reference, distorted, gaussian_mean, GAUSSIAN_SIZE)


def box_ssim(reference: Luma, distorted: Luma) -> float:
    """SSIM over every whole 8x8 window, all its pixels weighing the same."""
    return _mean_ssim(reference, distorted, box_mean, BOX_SIZE)


def check_shapes(reference: Luma, distorted: Luma, smallest: int = 1) -> None:
    if reference.shape != distorted.shape:
        raise ValueError(f"the pictures differ in size: {reference.shape} and {distorted.shape}")
    if min(reference.shape) < smallest:
        raise ValueError(f"the pictures must be at least {smallest} pixels each way")


def gaussian_mean(plane: Plane) -> Plane:
    """The weighted mean of the window around each pixel."""
    return np.asarray(cv2.sepFilter2D(plane, cv2.CV_32F, _GAUSSIAN, _GAUSSIAN), np.float32)


def box_mean(plane: Plane) -> Plane:
    return np.asarray(cv2.blur(plane, (BOX_SIZE, BOX_SIZE)), np.float32)


def ssim_terms(
    reference: Luma | Plane, distorted: Luma | Plane, mean: Callable[[Plane], Plane], size: int
) -> tuple[Plane, Plane]:
    """The luminance term and the contrast-structure term of each whole window.

    Written for the sum s and the difference d of the pictures, they need four filter passes and
    not five, and lose nothing to rounding where the pictures are nearly equal:
    2xy = (s^2 - d^2) / 2 and x^2 + y^2 = (s^2 + d^2) / 2, and likewise for the variances.
    """
    first, second = reference.astype(np.float32), distorted.astype(np.float32)
    total = first + second
    total -= PEAK  # centred, so that float32 holds its square more exactly
    difference = np.subtract(first, second, out=first)
    mean_total, mean_difference = mean(total), mean(difference)
    variance_total = mean(np.square(total, out=total))
    variance_difference = mean(np.square(difference, out=difference))
    variance_total -= np.square(mean_total, out=total)
    variance_difference -= np.square(mean_difference, out=mean_difference)
    mean_total += PEAK
    luminance = _similarity(np.square(mean_total, out=mean_total), mean_difference, C1, total)
    structure = _similarity(variance_total, variance_difference, C2, difference)
    before, after = size // 2, (size - 1) // 2
    whole = np.s_[before:-after, before:-after]
    return luminance[whole], structure[whole]


def _similarity(of_total: Plane, of_difference: Plane, constant: float, out: Plane) -> Plane:
    of_total += 2 * constant
    np.subtract(of_total, of_difference, out=out)
    of_total += of_difference
    out /= of_total
    return out


def _mean_ssim(reference: Luma, distorted: Luma, mean: Callable[[Plane], Plane], size: int) -> float:
    check_shapes(reference, distorted, size)
    shortfall = 0.0
    for region in _changed_regions(reference != distorted, size):
        luminance, structure = ssim_terms(reference[region], distorted[region], mean, size)
        shortfall += luminance.size - cv2.sumElems(luminance * structure)[0]
    height, width = reference.shape
    return 1 - shortfall / int((height - size + 1) * (width - size + 1))


def _changed_regions(changed: NDArray[np.bool_], size: int) -> Iterator[tuple[slice, slice]]:
    """Rectangles that hold, once each, all the windows with a changed pixel. The others score 1."""
    height, width = changed.shape
    reach = size - 1
    rows = np.flatnonzero(changed.any(axis=1))
    strip_rows = max(64, _STRIP_PIXELS // width)
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 2 * size) + 1) if rows.size else ():
        first_top, end_top = max(0, run[0] - reach), min(height - reach, run[-1] + 1)
        for top in range(first_top, end_top, strip_rows):
            strip = slice(top, min(top + strip_rows, end_top) + reach)
            columns = np.flatnonzero(changed[strip].any(axis=0))
            if columns.size:
                yield strip, slice(max(0, columns[0] - reach), columns[-1] + size)
