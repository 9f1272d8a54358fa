from itertools import pairwise, product

import pytest

from models.g1070 import SETS, choose_set


@pytest.mark.parametrize(
    ("number", "kbps", "fps", "loss_pct", "mos"),
    [
        (1, 512, 15, 1, 3.2527),
        (5, 1000, 30, 0, 3.7991),
        (5, 1000, 30, 1, 2.9300),
        (20, 2048, 30, 0, 4.2957),
        (21, 4096, 30, 1, 2.7607),
    ],
)
def test_check_values(number, kbps, fps, loss_pct, mos):
    assert SETS[number].mos(kbps, fps, loss_pct) == pytest.approx(mos, abs=5e-5)


@pytest.mark.parametrize("number", range(1, 22))
def test_every_set_stays_on_the_scale_and_falls_with_loss(number):
    for kbps, fps in product((0.01, 64, 2743.487, 8000, 3e6), (0.05, 8, 30, 1000)):
        scores = [SETS[number].mos(kbps, fps, loss) for loss in (0, 0.1, 3, 100)]
        assert all(5 >= better >= worse >= 1 for better, worse in pairwise(scores))


def test_set_4_is_held_and_out_of_range_around_its_pole():
    scores = [SETS[4].mos(kbps, 25, 0) for kbps in (2600, 2743, 2.738 / 0.000998, 2744, 9000)]
    assert scores == sorted(scores)
    assert scores[0] > 3
    assert SETS[4].covers(2000, 25, 0)
    assert not SETS[4].covers(2743, 25, 0)


@pytest.mark.parametrize(
    ("codec", "profile", "size", "large", "small"),
    [
        ("h264", 66, (352, 288), 14, 6),
        ("h264", 66, (720, 576), 15, 7),
        ("h264", 66, (1280, 720), 16, 8),
        ("h264", 66, (1920, 1080), 17, 9),
        ("h264", 100, (640, 480), 18, 10),
        ("h264", 77, (704, 576), 19, 11),
        ("h264", 100, (1280, 720), 20, 12),
        ("h264", 110, (3840, 2160), 21, 13),
        ("hevc", 1, (1920, 1080), 21, 13),
        ("mpeg2", 4, (720, 576), 3, 3),
        ("mpeg4", 0, (320, 240), 1, 1),
        ("mpeg4", 0, (1280, 720), 4, 4),
        ("h263", 0, (176, 144), 2, 2),
    ],
)
def test_choice_of_set(codec, profile, size, large, small):
    chosen = [choose_set(codec, profile, size[0] * size[1], is_large).name for is_large in (True, False)]
    assert chosen == [large, small]


@pytest.mark.parametrize(
    ("kbps", "fps", "loss_pct", "inside"),
    [
        (256, 8, 0, True),
        (3200, 30.1, 3, True),
        (255, 25, 0, False),
        (3201, 25, 0, False),
        (1000, 5, 0, False),
        (1000, 50, 0, False),
        (1000, 25, 3.1, False),
    ],
)
def test_fitted_range(kbps, fps, loss_pct, inside):
    assert SETS[20].covers(kbps, fps, loss_pct) == inside


def test_a_set_suits_its_own_codec_and_size():
    assert SETS[21].suits("h264", 1440 * 1080)
    assert not SETS[21].suits("hevc", 1920 * 1080)
    assert not SETS[21].suits("h264", 3840 * 2160)
    assert not SETS[21].suits("h264", 0)
