import math

import numpy as np
import pytest

from probe.lab.metrics.distortion_maps import Observation, Thresholds, count_distortion, observe
from probe.lab.metrics.vqm_nr import COLOUR_MATRIX, FORMS, GREY_MATRIX, Form
from probe.lab.transmission.sources import texture

LIMITS = Thresholds(
    static_correlation=0.99,
    static_neighbours=4,
    edge_step=8,
    stripe_refresh=0.5,
    memory=1.0,
    floor=0.3,
    isolated_share=0.015,
)


def frame(correlation=0.5, changed=(), frozen=(), step=20.0, striped_rows=0):
    """10 by 10 blocks of medium change, but for those listed."""
    blocks = np.full((10, 10), 0.6)
    for places, value in ((changed, 0.1), (frozen, 0.95)):
        for place in places:
            blocks[place] = value
    striped = np.arange(10)[:, None].repeat(10, axis=1) >= 10 - striped_rows
    return Observation(correlation, blocks, np.full((10, 10), step), striped)


def counts(*frames):
    """In blocks."""
    return (np.array(list(count_distortion(frames, LIMITS))) * 100).round(6).tolist()


def test_correlations_agree_with_numpy():
    first, second = texture(64, 48, 1), texture(64, 48, 1) // 2 + texture(64, 48, 2) // 2
    seen = list(observe([first, second], 16))[1]
    assert seen.correlation == pytest.approx(np.corrcoef(first.ravel(), second.ravel())[0, 1])
    block = np.s_[16:32, 48:]
    assert seen.block_correlation[1, 3] == pytest.approx(
        np.corrcoef(first[block].ravel(), second[block].ravel())[0, 1]
    )


def test_a_misplaced_block_has_inconsistent_edges():
    picture = np.tile(np.arange(80, dtype=np.uint8), (80, 1))  # every step to the right is 1
    picture[32:48, 32:48] += 30
    expected = np.zeros((5, 5))
    expected[2, 1:4] = 30, 30, 28  # |31 - 1| on its left and |29 - 1| on its right
    expected[[1, 3], 2] = 30
    assert next(observe([picture], 16)).edge_step == pytest.approx(expected)


def test_repeated_lines_need_texture_and_must_reach_the_bottom():
    picture = np.random.default_rng(0).integers(0, 255, (64, 48), np.uint8)
    smeared, blank, banded = picture.copy(), picture.copy(), picture.copy()
    smeared[32:], blank[32:], banded[16:48] = picture[31], 16, picture[15]
    found = [each.striped[:, 0].tolist() for each in observe([smeared, blank, banded], 16)]
    assert found == [[False, False, True, True], [False] * 4, [False] * 4]


def test_clustered_isolated_and_repeated_blocks():
    assert counts(frame(changed=[(1, 1), (2, 2)], frozen=[(7, 7)], striped_rows=1)) == [[2, 2, 10]]


def test_few_isolated_blocks_are_forgiven():
    assert counts(frame(changed=[(1, 1)])) == [[0, 0, 0]]


def test_blocks_with_consistent_edges_are_not_corrupted():
    assert counts(frame(changed=[(1, 1), (2, 2)], step=7)) == [[0, 0, 0]]


def test_a_static_region_is_not_corrupted():
    # Of a 3x3 patch only the corners have four unchanged neighbours or fewer.
    assert counts(frame(frozen=[np.s_[3:6, 3:6]])) == [[0, 8, 0]]


def test_distortion_fades_saturates_and_vanishes():
    pair = [(1, 1), (1, 2)]
    assert [row[0] for row in counts(frame(changed=pair), frame(), frame())] == [2, 1, 0]
    assert [row[0] for row in counts(*[frame(0.9, changed=pair)] * 3)] == [2, 3.8, 4]


def test_a_static_shot_inherits_the_map_of_its_first_frame():
    still = [frame(0.999, changed=[(5, 5), (5, 6)])] * 3
    assert [row[0] for row in counts(frame(0.98, changed=[(1, 1), (1, 2)]), *still)] == [2, 4, 4, 4]


def test_an_i_frame_clears_the_maps():
    def clustered_at_dip(depth):
        damaged = [frame(0.98, changed=[(1, 1), (1, 2)])] * 8
        return counts(*damaged, frame(0.98 - depth), *[frame(0.98)] * 8)[8][0]

    assert clustered_at_dip(0) == pytest.approx(4 * 0.98)
    assert clustered_at_dip(0.2) == 0


def test_the_grey_form_of_equation_21():
    square = -0.0328 + 2 * (-0.0740 * 30 + 0.0383 * 2 - 0.0006 * 30 * 2) + 0.0072 * 30**2 - 0.0012 * 2**2
    score = Form(GREY_MATRIX, 100, 0.5, 0.1).score(np.array([0.3, 0, 0]), 2)
    assert score == pytest.approx(0.5 * math.sqrt(square) + 0.1)


def test_the_colour_form_of_equation_22():
    form = FORMS["vqm_nr_colour"]._replace(count_scale=1)
    square = 0.0094 + 2 * (0.1929 + 0.0266 * 3 + 0.0109 * 3) - 0.0120 - 0.0011 * 3**2
    clustered_in_cr = np.eye(9)[6]
    assert form.score(clustered_in_cr, 3) == pytest.approx(1.0419 * math.sqrt(square) - 0.0465)


def test_a_negative_square_counts_as_none():
    form = Form(GREY_MATRIX, 1, 1, 0)
    assert form.quadratic(np.zeros(3), 0) < 0
    assert form.score(np.zeros(3), 0) == 0


@pytest.mark.parametrize("matrix", [GREY_MATRIX, COLOUR_MATRIX])
def test_the_matrices_are_symmetric(matrix):
    assert np.array_equal(matrix, matrix.T)
