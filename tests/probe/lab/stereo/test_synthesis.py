import cv2
import numpy as np
import pytest
import skimage.data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from probe.lab.stereo.synthesis import synthesize_view, warp
from probe.lab.transmission.sources import texture


def warp_row(values, disparities):
    return warp(np.array([values], np.uint8), np.array([disparities], np.float32))[0].tolist()


def test_the_middlebury_right_picture_is_reproduced_from_the_left():
    left, right, disparity = skimage.data.stereo_motorcycle()
    left, right = (cv2.cvtColor(each, cv2.COLOR_RGB2GRAY) for each in (left, right))
    view = warp(left, disparity)
    assert peak_signal_noise_ratio(right, view) > peak_signal_noise_ratio(right, left) + 9
    assert structural_similarity(right, view) > 0.85 > 0.3 > structural_similarity(right, left)


def test_near_pixels_cover_far_ones_and_the_hole_repeats_the_background():
    values = [10, 20, 30, 40, 200, 210, 70, 80]
    assert warp_row(values, [0, 0, 0, 0, 2, 2, 0, 0]) == [10, 20, 200, 210, 70, 70, 70, 80]


def test_the_uncovered_border_repeats_the_last_pixel():
    assert warp_row([10, 20, 30, 40], [2, 2, 2, 2]) == [30, 40, 40, 40]


def test_fractions_of_a_pixel_are_interpolated():
    assert warp_row([0, 40, 80, 120], [0.25] * 4)[:3] == [10, 50, 90]


def test_a_crack_in_a_slanted_surface_continues_it():
    assert warp_row([0, 10, 20, 30, 40, 50], [1, 1, 1, 0, 0, 0]) == [10, 20, 20, 30, 40, 50]


@pytest.mark.parametrize("unknown", [np.nan, np.inf, -np.inf])
def test_unknown_disparity_is_a_hole(unknown):
    assert warp_row([10, 20, 30], [0, unknown, 0]) == [10, 20, 30]
    assert warp_row([10, 20, 30], [unknown] * 3) == [10, 20, 30]


def test_a_negative_baseline_gives_the_left_view():
    picture, nearest = texture(100, 8, 1), np.full((8, 100), 255, np.uint8)
    assert np.array_equal(synthesize_view(picture, nearest, 0.05)[:, :-5], picture[:, 5:])
    assert np.array_equal(synthesize_view(picture, nearest, -0.05)[:, 5:], picture[:, :-5])


def test_rows_and_channels_are_independent():
    picture, depth = texture(96, 32, 1), texture(96, 32, 2)
    whole = synthesize_view(picture, depth, 0.3)
    assert np.array_equal(synthesize_view(picture[7:19], depth[7:19], 0.3), whole[7:19])
    coloured = synthesize_view(np.dstack([picture] * 3), depth, 0.3)
    assert np.abs(coloured[..., 1].astype(int) - whole).max() <= 1


def test_different_sizes_are_refused():
    with pytest.raises(ValueError, match="disparity"):
        warp(np.zeros((4, 4), np.uint8), np.zeros((4, 6), np.float32))
