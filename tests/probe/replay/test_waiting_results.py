import pytest

from probe.config import Config
from probe.records import GopRecord
from probe.replay.files import Replay
from tests.support import traffic
from tests.support.capture_files import pcap
from tests.support.encodings import video


@pytest.mark.parametrize("workers", [1, 2])
def test_a_thin_link_is_scored_as_it_is_read(tmp_path, workers):
    """A few megabytes hold many minutes of it."""
    pairs = traffic.sent("rtp", video(frames=200))
    visits = [
        traffic.on_wire(traffic.shifted(pairs, 20 * n * traffic.SECOND), dport=6000 + 10 * n)
        for n in range(40)
    ]
    (path := tmp_path / "thin.pcap").write_bytes(pcap(traffic.merged(*visits)))
    replay, gops_by_position = Replay([str(path)], Config(), workers=workers), {}
    for batch in replay.batches():
        gops = sum(isinstance(record, GopRecord) for record in batch)
        gops_by_position[replay.bytes_read] = gops_by_position.get(replay.bytes_read, 0) + gops
    total = sum(gops_by_position.values())
    assert 0 < max(gops_by_position.values()) < total / 3
