"""Seeded floors under the loss inference, scored against the known truth as the loss benchmark does."""

import pytest

from benchmarks.loss_inference import Score, loss_pattern, score
from probe.lab.transmission.packetise import PacketSettings, packetise
from tests.support.encodings import video

SEEDS = range(4)


def scored(carriage, burst, **settings):
    encoded = video(frames=100, size=(320, 192))
    sent = packetise(encoded, PacketSettings(carriage=carriage, **settings))
    total = Score()
    for seed in SEEDS:
        total.add(score(encoded, sent, loss_pattern(sent, 0.05, burst, seed)))
    assert total.gops >= 2 * len(SEEDS)
    return total


@pytest.mark.parametrize(("carriage", "most_error"), [("rtp", 0.1), ("rtp-ts", 0.05), ("udp-ts", 0.08)])
def test_short_bursts_are_sized_and_their_frames_counted(carriage, most_error):
    total = scored(carriage, 2.0, audio=True)
    assert total.bytes_error <= most_error * total.bytes_lost
    assert total.counts_right >= 0.95 * total.gops


def test_even_pacing_sizes_the_bursts_that_null_packets_hide_from_the_counters():
    total = scored("udp-ts", 6.0, audio=True, mux_rate_kbps=2500)
    assert total.packets_error <= 0.1 * total.packets_lost
