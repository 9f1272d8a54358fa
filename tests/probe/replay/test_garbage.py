import gc
import weakref

import pytest

from probe.process.garbage import MIN_ENDED, Collector


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def collector():
    before = gc.get_threshold()
    yield Collector()
    gc.set_threshold(*before)


@pytest.mark.parametrize(("still_open", "enough"), [(0, MIN_ENDED), (4000, 1000)])
def test_garbage_is_collected_once_enough_has_ended(collector, still_open, enough):
    for earlier in (0, enough):
        garbage = weakref.ref(Cycle())
        collector.follow(still_open, earlier + enough - 1)
        assert garbage() is not None
        collector.follow(still_open, earlier + enough)
        assert garbage() is None
