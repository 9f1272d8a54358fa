"""PSNR and SSIM of one 8-bit luma picture against its reference."""

import math
from collections.abc import Iterator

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
_GAUSSIAN = cv2.getGaussianKernel(GAUSSIAN_SIZE, 1.5, cv2.CV_32F)
_REACH = GAUSSIAN_SIZE - 1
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
    check_shapes(reference, distorted, GAUSSIAN_SIZE)
    shortfall = 0.0
    for region in changed_regions(reference != distorted):
        luminance, structure = ssim_terms(reference[region], distorted[region])
        shortfall += luminance.size - cv2.sumElems(luminance * structure)[0]
    return 1 - shortfall / window_count(reference)


def window_count(picture: Luma | Plane) -> int:
    height, width = picture.shape
    return int((height - _REACH) * (width - _REACH))


def check_shapes(reference: Luma, distorted: Luma, smallest: int = 1) -> None:
    if reference.shape != distorted.shape:
        raise ValueError(f"the pictures differ in size: {reference.shape} and {distorted.shape}")
    if min(reference.shape) < smallest:
        raise ValueError(f"the pictures must be at least {smallest} pixels each way")


def ssim_terms(reference: Luma | Plane, distorted: Luma | Plane) -> tuple[Plane, Plane]:
    """The luminance term and the contrast-structure term of each whole window.

    Written for the sum s and the difference d of the pictures, they need four filter passes and
    not five, and lose nothing to rounding where the pictures are nearly equal:
    2xy = (s^2 - d^2) / 2 and x^2 + y^2 = (s^2 + d^2) / 2, and likewise for the variances.
    """
    first, second = reference.astype(np.float32), distorted.astype(np.float32)
    total = first + second
    total -= PEAK  # centred, so that float32 holds its square more exactly
    difference = np.subtract(first, second, out=first)
    mean_total, mean_difference = _blur(total), _blur(difference)
    variance_total = _blur(np.square(total, out=total))
    variance_difference = _blur(np.square(difference, out=difference))
    variance_total -= np.square(mean_total, out=total)
    variance_difference -= np.square(mean_difference, out=mean_difference)
    mean_total += PEAK
    luminance = _similarity(np.square(mean_total, out=mean_total), mean_difference, C1, total)
    structure = _similarity(variance_total, variance_difference, C2, difference)
    margin = GAUSSIAN_SIZE // 2
    whole = np.s_[margin:-margin, margin:-margin]
    return luminance[whole], structure[whole]


def _blur(plane: Plane) -> Plane:
    return np.asarray(cv2.sepFilter2D(plane, cv2.CV_32F, _GAUSSIAN, _GAUSSIAN), np.float32)


def _similarity(of_total: Plane, of_difference: Plane, constant: float, out: Plane) -> Plane:
    of_total += 2 * constant
    np.subtract(of_total, of_difference, out=out)
    of_total += of_difference
    out /= of_total
    return out


def changed_regions(changed: NDArray[np.bool_]) -> Iterator[tuple[slice, slice]]:
    """Rectangles that hold, once each, all the windows with a changed pixel. The others score 1."""
    height, width = changed.shape
    rows = np.flatnonzero(changed.any(axis=1))
    strip_rows = max(64, _STRIP_PIXELS // width)
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 2 * GAUSSIAN_SIZE) + 1) if rows.size else ():
        first_top, end_top = max(0, run[0] - _REACH), min(height - _REACH, run[-1] + 1)
        for top in range(first_top, end_top, strip_rows):
            strip = slice(top, min(top + strip_rows, end_top) + _REACH)
            columns = np.flatnonzero(changed[strip].any(axis=0))
            if columns.size:
                yield strip, slice(max(0, columns[0] - _REACH), columns[-1] + GAUSSIAN_SIZE)
