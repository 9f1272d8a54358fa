import gc
import weakref

import pytest

from probe.process.garbage import FEWEST_OBJECTS, collect_garbage_on_request, collect_if_due
from tests.support import traffic
from tests.support.packets import rtp, udp_frame


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture(autouse=True)
def on_request():
    before = gc.get_threshold()
    collect_garbage_on_request()
    yield
    gc.unfreeze()
    gc.set_threshold(*before)


@pytest.mark.parametrize(("streams", "is_collected"), [(0, True), (2000, False)])
def test_more_garbage_is_put_up_with_among_many_streams(streams, is_collected):
    garbage = [weakref.ref(Cycle()) for _ in range(FEWEST_OBJECTS)]
    collect_if_due(streams, streams)
    assert (garbage[0]() is None) == is_collected


def test_flows_without_video_leave_no_garbage():
    analyzer = traffic.new_analyzer(max_flows=16)
    gc.collect()
    stray = rtp(b"\x65\x88", 1, 0)
    traffic.feed(analyzer, [(udp_frame(stray, sport=2000 + n), traffic.START) for n in range(1000)])
    assert gc.collect() < 100
