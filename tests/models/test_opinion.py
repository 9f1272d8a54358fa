import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.opinion import (
    DMOS_FROM_PSNR,
    DMOS_FROM_SSIM,
    PooledMos,
    damage_db,
    damaged_mos,
    repetition_db,
    retained_after_damage,
    retained_after_freezes,
)
from tests.support.gops import measured_gop


def test_dmos_check_values():
    assert DMOS_FROM_PSNR.at(30) == pytest.approx(76.20, abs=0.005)
    assert DMOS_FROM_PSNR.at(45) == pytest.approx(18.71, abs=0.005)
    assert DMOS_FROM_SSIM.at(0.9891) == 50
    assert DMOS_FROM_SSIM.at(0.98) == pytest.approx(75.89, abs=0.005)


def test_no_damage_costs_nothing():
    assert retained_after_damage(damage_db(60.0, 1.0, 0.0, 0.0)) == 1
    assert retained_after_damage(damage_db(None, None, None, None)) == 1


def test_loss_counts_only_when_nothing_better_is_known():
    assert damage_db(60.0, 1.0, 0.0, 2.0) == 60  # the lost packets held only audio
    assert damage_db(None, None, None, 5.0) < damage_db(None, None, None, 0.5) < 60


def ordered(low, high):
    return st.lists(st.floats(low, high), min_size=2, max_size=2).map(sorted) | st.just([None, None])


@given(psnr=ordered(0, 60), ssim=ordered(-1, 1), area=ordered(0, 1), loss=ordered(0, 100))
def test_more_damage_never_leaves_more_quality(psnr, ssim, area, loss):
    worse = retained_after_damage(damage_db(psnr[0], ssim[0], area[1], loss[1]))
    better = retained_after_damage(damage_db(psnr[1], ssim[1], area[0], loss[0]))
    assert 0 <= worse <= better <= 1


@given(st.floats(1, 5), st.floats(0, 1))
def test_damage_takes_the_score_from_the_coding_score_down_to_one(coding, retained):
    assert damaged_mos(coding, 0.0) == pytest.approx(1)
    assert damaged_mos(coding, 1.0) == coding
    assert 1 - 1e-9 <= damaged_mos(coding, retained) <= coding + 1e-9


@pytest.mark.parametrize("coding", [3.0, 3.8, 4.7])
def test_plain_damage_alarms_and_faint_damage_does_not_whatever_the_coding(coding):
    assert (
        damaged_mos(coding, retained_after_damage(32)) < 2.5 < damaged_mos(coding, retained_after_damage(38))
    )
    assert damaged_mos(coding, retained_after_damage(45)) > coding - 0.1


def test_many_glitches_cost_more_than_a_few():
    costs = [repetition_db(measured_gop(dict.fromkeys(range(hits), 0.25)), 1.0) for hits in (1, 3, 6, 12)]
    assert costs == pytest.approx([0, 0, 2.5, 5])


def test_one_long_freeze_costs_more_than_as_many_scattered_frames():
    scattered, together = (measured_gop(dict.fromkeys(lost, 1)) for lost in (range(2, 12, 2), range(2, 7)))
    assert retained_after_freezes(measured_gop(), 25, 60) == 1
    assert retained_after_freezes(scattered, 25, 10) == pytest.approx(0.95, abs=1e-4)
    assert retained_after_freezes(together, 25, 10) == pytest.approx(0.75, abs=1e-4)


def test_a_run_of_missing_frames_is_one_glitch():
    assert repetition_db(measured_gop(dict.fromkeys(range(2, 14), 1)), 1.0) == 0
    assert repetition_db(measured_gop(dict.fromkeys(range(2, 14, 2), 1)), 1.0) == pytest.approx(2.5)


def test_a_short_freeze_of_a_still_picture_is_not_seen_but_a_standstill_is():
    def retained(frozen, frames):
        return retained_after_freezes(measured_gop(dict.fromkeys(range(frozen), 1), frames=frames), 25, 55)

    assert retained(15, 25) > 0.98
    assert retained(25, 50) == 0.5
    assert retained(12, 12) == 0


def pooled(*moments):
    pool = PooledMos()
    for mos, seconds in moments:
        pool.add(mos, seconds)
    return pool.mos()


def test_pooling_weighs_bad_moments_more_than_their_time():
    assert pooled() is None
    assert pooled((4.0, 1), (4.0, 3)) == pytest.approx(4)
    assert pooled((4.0, 9), (1.0, 1)) == pytest.approx(5 - 2.5**0.5)  # the plain mean is 3.7
    assert 3.5 < pooled((4.0, 9), (1.01, 1)) < 3.65  # a spoilt picture weighs less than none
    assert pooled((4.0, 9), (1.0, 1)) == pytest.approx(pooled((1.0, 0.5), (4.0, 9), (1.0, 0.5)))


@given(st.lists(st.tuples(st.floats(1, 5), st.floats(0.01, 5)), max_size=20), st.floats(1, 4.9))
def test_a_worse_moment_lowers_the_pooled_score(others, mos):
    assert pooled(*others, (mos, 1)) < pooled(*others, (mos + 0.1, 1))
