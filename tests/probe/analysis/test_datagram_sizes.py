"""However a sender cuts a multiplex into datagrams, and wherever a capture joins it, no loss is made up."""

import random

import pytest

from tests.support.multiplexes import KINDS, by_frame, in_sizes, multiplex, padded
from tests.support.traffic import analyse_udp, without
from tests.support.watching import watch

CUTS = ("whole", "any", "small", "large", "random", "shifted", "ffmpeg", "ffmpeg-1316", "padding")


def datagrams(kind, cut, rng):
    packets = multiplex(kind)
    sizes = {
        "whole": [188 * rng.randint(1, 7)],
        "any": [rng.randint(376, 1500)],
        "small": [rng.randint(60, 375)],
        "large": [rng.choice([188 * 16, 188 * 32, rng.randint(1500, 8000)])],
        "random": [rng.randint(1, 1500) for _ in range(500)],
    }
    if cut in sizes:
        pairs = in_sizes(packets, sizes[cut])
    elif cut == "shifted":
        pairs = in_sizes(packets, [188 * rng.randint(1, 7)], rng.randint(1, 187))
    elif cut == "padding":
        pairs = padded(by_frame(packets, 1316), rng.choice([1316, 1400]), rng.choice([b"\0", b"\xff"]))
    else:
        pairs = by_frame(packets, 1472 if cut == "ffmpeg" else 1316)
    return pairs[rng.choice([0, rng.randrange(len(pairs) // 3)]) :]


def faults_without_loss(kind, cut, seed):
    seen = watch(datagrams(kind, cut, random.Random(f"{kind} {cut} {seed}")))
    fields = ("packets_lost", "duplicates", "reordered", "cc_errors", "frames_lost", "restarts")
    return {name: getattr(seen.stream, name) for name in fields if getattr(seen.stream, name)}, seen.fired


def lost_for_one_removed(kind, cut, seed):
    rng = random.Random(f"{kind} {cut} {seed} removed")
    pairs = datagrams(kind, cut, rng)
    place = rng.choice([rng.randint(1, 12), rng.randrange(1, len(pairs) - 1)])
    stream = analyse_udp(without(pairs, [place])).stream
    return stream.packets_lost, stream.duplicates


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cut", CUTS)
def test_a_whole_stream_shows_no_loss_duplicate_or_alert(cut, kind):
    for seed in range(2):
        assert faults_without_loss(kind, cut, seed) == ({}, set())


@pytest.mark.parametrize("cut", CUTS)
def test_one_datagram_removed_is_at_most_two_lost(cut):
    results = [lost_for_one_removed(kind, cut, seed) for kind in KINDS for seed in range(4)]
    assert all(lost <= 2 and duplicates == 0 for lost, duplicates in results), results
    # Null packets leave no trace, nor does a datagram before the stream is recognised.
    assert sum(lost == 1 for lost, _ in results) >= len(results) // 3
