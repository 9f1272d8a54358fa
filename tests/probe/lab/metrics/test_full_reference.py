import math

import numpy as np
import pytest
from scipy.signal import correlate2d
from skimage.metrics import mean_squared_error, peak_signal_noise_ratio, structural_similarity
from skimage.transform import downscale_local_mean

from probe.lab.metrics.blocks import box_ssim, pqm2d
from probe.lab.metrics.full_reference import mse, psnr_from_mse, ssim
from probe.lab.metrics.multiscale import WEIGHTS, ms_ssim, ms_ssim_box
from probe.lab.metrics.registry import METRICS
from probe.lab.transmission.sources import texture
from tests.support.videos import noisy

C1, C2 = 6.5025, 58.5225
PICTURE = texture(1100, 203, 1)  # wide enough to be worked on in several strips


def patched(*areas):
    picture = PICTURE.copy()
    for area in areas:
        picture[area] = 255 - picture[area]
    return picture


DISTORTED = {
    "noise": noisy(PICTURE, 12),
    "shifted": np.roll(PICTURE, 3, axis=1),
    "black": np.zeros_like(PICTURE),
    "white": np.full_like(PICTURE, 255),
    "corners": patched(np.s_[:2, :2], np.s_[-1:, -1:]),
    **{f"lines {gap} apart": patched(np.s_[40, 9:700], np.s_[40 + gap, 500:]) for gap in (10, 11, 22, 23)},
}


def flat(level, side=8):
    return np.full((side, side), level, np.uint8)


def chequers(low, high, side=8):
    return np.where(np.indices((side, side)).sum(axis=0) % 2, high, low).astype(np.uint8)


@pytest.mark.parametrize("name", DISTORTED)
def test_psnr_and_ssim_agree_with_scikit_image(name):
    distorted = DISTORTED[name]
    expected = structural_similarity(
        PICTURE, distorted, gaussian_weights=True, sigma=1.5, use_sample_covariance=False
    )
    assert 1 - ssim(PICTURE, distorted) == pytest.approx(1 - expected, rel=1e-4, abs=1e-8)
    assert mse(PICTURE, distorted) == pytest.approx(mean_squared_error(PICTURE, distorted))
    decibels = min(60, peak_signal_noise_ratio(PICTURE, distorted))
    assert psnr_from_mse(mse(PICTURE, distorted)) == pytest.approx(decibels)


def test_psnr_pools_the_errors_and_not_the_decibels():
    assert METRICS["psnr_db"].pool([0, 2 * 65.025]) == pytest.approx(30)


@pytest.mark.parametrize("metric", METRICS.values(), ids=METRICS)
def test_every_metric_is_perfect_without_damage_and_falls_with_it(metric):
    picture = PICTURE[:, :301]
    faded = (np.rint(128 + contrast * (picture - 128.0)).astype(np.uint8) for contrast in (1, 0.8, 0.2))
    scores = [metric.pool([metric.measure(picture, each)]) for each in faded]
    assert scores[0] == pytest.approx(metric.perfect)
    assert scores[0] > scores[1] > scores[2]


@pytest.mark.parametrize("metric", METRICS.values(), ids=METRICS)
def test_every_metric_takes_its_smallest_picture_and_no_smaller(metric):
    picture = PICTURE[: metric.smallest, : metric.smallest]
    assert math.isfinite(metric.measure(picture, 255 - picture))
    with pytest.raises(ValueError, match="pictures"):
        metric.measure(picture[1:], picture[1:])
    with pytest.raises(ValueError, match="differ in size"):
        metric.measure(PICTURE, PICTURE[1:])


def test_box_ssim_is_the_mean_of_blocks_that_do_not_overlap():
    reference = np.hstack([flat(100), chequers(90, 110)])
    distorted = np.hstack([flat(110), chequers(95, 105)])
    brighter = (2 * 100 * 110 + C1) / (100**2 + 110**2 + C1)
    fainter = (2 * 50 + C2) / (100 + 25 + C2)
    assert box_ssim(reference, distorted) == pytest.approx((brighter + fainter) / 2)


@pytest.mark.parametrize("measure", [ms_ssim, ms_ssim_box])
def test_ms_ssim_compares_luminance_at_the_last_scale_only(measure):
    luminance = (2 * 100 * 140 + C1) / (100**2 + 140**2 + C1)
    assert measure(flat(100, 176), flat(140, 176)) == pytest.approx(luminance**0.1333, abs=1e-5)


@pytest.mark.parametrize("scale", range(5))
def test_box_ms_ssim_weighs_each_scale(scale):
    # Squares of 2**scale pixels are flat within blocks at no scale up to theirs, and vanish beyond it.
    pattern = chequers(90, 110, 128 >> scale).repeat(1 << scale, axis=0).repeat(1 << scale, axis=1)
    textured = [level for level in range(scale + 1) if 1 << (scale - level) < 8]
    exponent = sum((0.0448, 0.2856, 0.3001, 0.2363, 0.1333)[level] for level in textured)
    assert ms_ssim_box(flat(100, 128), pattern) == pytest.approx((C2 / (100 + C2)) ** exponent)


def test_gaussian_ms_ssim_follows_the_equations_written_out():
    bell = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
    window = np.outer(bell, bell) / bell.sum() ** 2
    reference, distorted = PICTURE[:176, :192], DISTORTED["noise"][:176, :192]
    x, y, expected = reference.astype(float), distorted.astype(float), 1
    for scale, weight in enumerate(WEIGHTS):
        mx, my, xx, yy, xy = (correlate2d(each, window, "valid") for each in (x, y, x * x, y * y, x * y))
        sx, sy = np.sqrt(xx - mx**2), np.sqrt(yy - my**2)
        term = (2 * sx * sy + C2) / (sx**2 + sy**2 + C2) * (xy - mx * my + C2 / 2) / (sx * sy + C2 / 2)
        if scale == 4:
            term *= (2 * mx * my + C1) / (mx**2 + my**2 + C1)
        expected *= term.mean() ** weight
        x, y = downscale_local_mean(x, 2), downscale_local_mean(y, 2)
    assert ms_ssim(reference, distorted) == pytest.approx(expected, abs=1e-5)


def test_ms_ssim_of_a_negative_is_zero():
    assert ms_ssim(PICTURE, 255 - PICTURE) == 0


@pytest.mark.parametrize(
    ("reference", "distorted", "expected"),
    [
        # alpha = 5**4 / 100**2, and two flat blocks have K = 2.
        (flat(100), flat(105), 1 - 2 * 0.0625),
        # Variances 100 and 25, covariance 50.
        (chequers(90, 110), chequers(95, 105), 1 - (1 + (75**2 + 255) / (10_625 - 5000 + 255)) * 0.0625),
        # Variances 4 and 0: K = 1 + (16 + 255) / (16 + 255).
        (chequers(98, 102), flat(100), 1 - 2 * 16 / 100**2),
        # Variances 4 and 4, covariance -4: K = 1 + 255 / 255.
        (chequers(98, 102), chequers(102, 98), 1 - 2 * 256 / 100**2),
        # Black stays black.
        (flat(0), flat(1), 1),
        # Black lights up: the distortion is 2, and the score stops at 0.
        (flat(1), flat(2), 0),
        # The weights are 255 / 50 and 255 / 200; alpha stops at 1.
        (np.hstack([flat(50), flat(200)]), np.hstack([flat(50), flat(100)]), 1 - 2 * 1.275 / 6.375),
        # A black block weighs 1.
        (np.hstack([flat(0), flat(51)]), np.hstack([flat(9), flat(51)]), 1 - 2 / 6),
    ],
)
def test_pqm2d_of_small_cases(reference, distorted, expected):
    assert pqm2d(reference, distorted) == pytest.approx(expected)


def test_pqm2d_contrast_term_of_unrelated_textures():
    stripes = np.tile(np.array([96, 104], np.uint8), (8, 4))
    # Variances 16 and 16, covariance 0; half the pixels differ by 8.
    assert pqm2d(stripes, stripes.T) == pytest.approx(1 - (1 + 255 / (512 + 255)) * 8**4 / 100**2 / 2)
