from itertools import pairwise

import pytest

from models import nvqm


@pytest.mark.parametrize(
    ("kbps", "scores"), [(4000, [3.7070, 2.7030, 1.5322]), (2000, [3.1822, 2.5271, 1.5600])]
)
def test_check_values(kbps, scores):
    assert [nvqm.mos(kbps, loss) for loss in (0, 1, 4)] == pytest.approx(scores, abs=5e-5)


def test_interpolates_between_the_sets():
    assert nvqm.mos(2500, 1) == pytest.approx(0.75 * 2.5271 + 0.25 * 2.7030, abs=1e-4)
    assert nvqm.covers(2500, 1)
    assert not nvqm.covers(2500, 11)


@pytest.mark.parametrize(("kbps", "held"), [(300, 2000), (4539, 4000), (4889, 4000), (50_000, 4000)])
def test_holds_the_nearer_set_outside_and_past_the_poles(kbps, held):
    scores = [nvqm.mos(kbps, loss) for loss in (0, 1, 4, 10)]
    assert scores == [nvqm.mos(held, loss) for loss in (0, 1, 4, 10)]
    assert all(better > worse for better, worse in pairwise(scores))
    assert not nvqm.covers(kbps, 0)
