"""The kernel hands both legs of a dual path, and every sender of a group, to one worker."""

from contextlib import ExitStack

import pytest

from probe.config.capture import CaptureConfig
from probe.sources.interface import open_rings
from probe.sources.links import require_link
from tests.support.mosquitto import wait_until
from tests.support.network import private_wire
from tests.support.packets import udp_frame
from tests.support.repair import configured

SOL_PACKET, PACKET_STATISTICS = 263, 6
WORKERS = 3


def workers_reached(batches, dual_paths=()):
    """For each batch of frames, the workers that got any."""
    config = configured(dual_paths=list(dual_paths))
    capture = CaptureConfig(workers=WORKERS, buffer_mb=1, filter="udp")
    with private_wire() as wire, ExitStack() as sockets:
        rings = [
            sockets.enter_context(ring)
            for ring in open_rings(require_link("rx0"), capture, config.dual_paths)
        ]
        sender = sockets.enter_context(wire.raw_sender())
        return [_send(sender, frames, rings) for frames in batches]


def _send(sender, frames, rings):
    counts = [0] * WORKERS

    def have_all_come():
        for worker, ring in enumerate(rings):
            counts[worker] += int.from_bytes(ring.getsockopt(SOL_PACKET, PACKET_STATISTICS, 12)[:4], "little")
        return sum(counts) >= len(frames)

    for frame in frames:
        sender.send(frame)
    wait_until(have_all_come, "the frames")
    return {worker for worker, count in enumerate(counts) if count}


@pytest.mark.parametrize(("src", "group"), [("192.0.2.{}", "233.252.0.{}"), ("2001:db8::{}", "ff3e::{}")])
def test_legs_go_together_and_paths_are_spread(src, group):
    pairs = [(group.format(n), group.format(n + 10 * n)) for n in range(1, 7)]
    paths = [{"name": first, "legs": [{"dst": first}, {"dst": second}]} for first, second in pairs]
    batches = [[udp_frame(b"x", src=src.format(n), dst=dst) for n, dst in enumerate(pair)] for pair in pairs]
    assert workers_reached(batches, paths) == [{n % WORKERS} for n in range(6)]
    assert any(len(workers) == 2 for workers in workers_reached(batches))


@pytest.mark.parametrize(("src", "group"), [("192.0.2.{}", "233.252.0.1"), ("2001:db8::{}", "ff3e::1")])
def test_every_sender_of_a_group_reaches_one_worker(src, group):
    to_group = [udp_frame(b"x", src=src.format(n), dst=group) for n in range(1, 20)]
    to_host = [udp_frame(b"x", src=src.format(n), dst=src.format(99)) for n in range(1, 20)]
    assert [len(workers) for workers in workers_reached([to_group, to_host])] == [1, WORKERS]
