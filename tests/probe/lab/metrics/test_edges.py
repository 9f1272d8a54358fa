import numpy as np
import pytest
from scipy import ndimage

from probe.lab.metrics import edges
from probe.lab.metrics.edge_ssim import MaskSettings, block_summary, score_blocks
from probe.lab.transmission.sources import texture

C1, C2, C3 = 6.5025, 58.5225, 29.26125
SIDE = 20  # of a block


def test_sobel_edges_agree_with_scipy():
    picture = texture(64, 48, 3)
    gradient = np.hypot(*(ndimage.sobel(picture.astype(float), axis, mode="nearest") for axis in (0, 1)))
    found = edges.sobel_edges(picture, 60.5)
    assert 0.1 < found.mean() < 0.9
    assert np.array_equal(found, gradient > 60.5)


def test_the_reports_picture_size_gives_its_side_information():
    assert edges.pattern_edges(texture(768, 512, 0)).shape == (12, 19, 32)


def test_the_pattern_is_symmetric_about_the_centre():
    assert {(17 - row, 15 - column) for row, column in edges.PATTERN} == set(edges.PATTERN)


def scores_of_a_line(sent_at, received_at):
    """One block of the twelve holds a vertical edge; columns count from that block's left."""
    sent = np.zeros((12, SIDE, SIDE), bool)
    sent[0, :, sent_at] = True
    received = np.zeros((18 * SIDE, 16 * SIDE), bool)
    row, column = edges.PATTERN[0]
    received[row * SIDE : (row + 1) * SIDE, column * SIDE + received_at] = True
    return edges.compare_edges(sent, received)


@pytest.mark.parametrize(("moved", "weight"), [(0, 0.6), (1, 0.6), (2, 0.4), (5, 0.4), (6, 0)])
def test_a_moved_edge(moved, weight):
    scores = scores_of_a_line(8, 8 + moved)
    changed = 2 * SIDE if moved else 0
    assert scores.edge_similarity == pytest.approx((11 + 1 - changed / SIDE**2) / 12)
    assert scores.edge_displacement == pytest.approx(weight * SIDE / SIDE**2 / 12)
    assert scores.edge_displacement_ratio == pytest.approx(weight / 0.6)


def test_an_edge_that_left_its_block_is_still_found():
    assert scores_of_a_line(0, -1).edge_displacement_ratio == 1


def test_a_picture_without_edges_has_none_to_lose():
    blank = np.full((72, 96), 80, np.uint8)
    assert edges.score_edges(edges.pattern_edges(blank), blank) == (1, 0, 1)


def step(low, high, at=4):
    block = np.full((8, 8), low, np.uint8)
    block[:, at:] = high
    return block


def test_colour_plus_depth_luminance_and_contrast():
    sent, mask = step(80, 120), MaskSettings(32, 16)  # mean 100, deviation 20
    score = score_blocks(block_summary(sent), edges.sobel_edges(sent, 32), step(100, 120), mask)
    luminance = (2 * 100 * 110 + C1) / (100**2 + 110**2 + C1)
    assert score == pytest.approx(luminance * (2 * 20 * 10 + C2) / (20**2 + 10**2 + C2))


def test_colour_plus_depth_takes_structure_from_the_depth_edges():
    colour = step(80, 120)  # edges in columns 3 and 4
    depth_edges = edges.sobel_edges(step(0, 200, at=6), 32)  # in columns 5 and 6
    covariance, deviations = 16**2 * (0 - 1 / 16), 16**2 * (1 / 4 * 3 / 4)
    score = score_blocks(block_summary(colour), depth_edges, colour, MaskSettings(32, 16))
    assert score == pytest.approx((covariance + C3) / (deviations + C3))
