import pytest

from fuzz.catalogue import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_each_target_takes_its_seeds_whole_and_cut_in_half(name):
    target = TARGETS[name]
    seeds = list(target.seeds())
    assert seeds
    for seed in seeds:
        target.run(seed)
        target.run(seed[: len(seed) // 2])
