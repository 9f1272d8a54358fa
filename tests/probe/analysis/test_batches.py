"""Reading a flow's packets in batches must change no event, nor the tick that it comes before."""

import random

import pytest

from probe.analysis.flows.batching import MAX_WAITING_BYTES
from probe.analysis.order.batch import MAX_BATCH_PACKETS
from probe.records import GopRecord
from tests.support import traffic
from tests.support.encodings import video
from tests.support.traffic import MS, SECOND, merged, on_wire, rewritten, shifted, without

NO_CROWD = 10**6


@pytest.fixture(scope="module")
def pairs():
    return traffic.sent("rtp", video(frames=200))


def waiting(analyzer):
    return sum(feed.batch.count for feed in analyzer.engine.registry.feeds if feed.batch is not None)


def events_of(packets, crowd, steps=None):
    """Also the most packets that waited at once. `steps` are done before the packets with their numbers."""
    analyzer, events, most = traffic.new_analyzer(), [], 0
    analyzer.engine.crowd = crowd
    for number, packet in enumerate(packets):
        if steps and number in steps:
            events += steps[number](analyzer) or []
        traffic.feed(analyzer, [packet])
        most = max(most, waiting(analyzer))
    analyzer.finish()
    return events + analyzer.drain(), most


def assert_unchanged(packets, steps=None):
    (batched, most), (plain, none) = (events_of(packets, crowd, steps) for crowd in (0, NO_CROWD))
    assert most > 10 and none == 0
    assert sum(isinstance(event, GopRecord) for event in plain) > 3
    assert batched == plain


def beside_a_healthy_one(pairs, packets):
    return merged(on_wire(shifted(pairs, 3 * MS), dport=6000), packets)


def as_ssrc(pairs, ssrc):
    def change(_, data):
        data[8:12] = ssrc.to_bytes(4, "big")

    return rewritten(pairs, change)


def renumbered(pairs):
    def change(index, data):
        data[2:4] = index.to_bytes(2, "big")

    return rewritten(pairs, change)


def with_swap(pairs, at):
    return [*pairs[:at], (pairs[at + 1][0], pairs[at][1]), (pairs[at][0], pairs[at + 1][1]), *pairs[at + 2 :]]


TROUBLES = {
    "none": lambda pairs: on_wire(pairs),
    "loss": lambda pairs: on_wire(without(pairs, [150, 151, 400])),
    "loss upstream": lambda pairs: on_wire(renumbered(without(pairs, range(200, 230)))),
    "reordering": lambda pairs: on_wire(with_swap(pairs, 300)),
    "a duplicate": lambda pairs: on_wire([*pairs[:300], *pairs[299:]]),
    "a pause": lambda pairs: on_wire(pairs[:250] + shifted(pairs[250:], 2 * SECOND)),
    "death": lambda pairs: on_wire(pairs[:250]),
    "a restart": lambda pairs: on_wire(pairs[:250] + as_ssrc(pairs[250:], 7)),
    "a restart from another port": lambda pairs: on_wire(pairs[:250]) + on_wire(pairs[250:], sport=41000),
    "a move to another port and back": lambda pairs: (
        on_wire(pairs[:150]) + on_wire(pairs[150:400], sport=41000) + on_wire(pairs[400:])
    ),
    "a successor": lambda pairs: on_wire(pairs[:250]) + on_wire(pairs[250:], src="10.9.9.9"),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_trouble_in_one_flow(pairs, trouble):
    assert_unchanged(beside_a_healthy_one(pairs, TROUBLES[trouble](pairs)))


@pytest.mark.parametrize("at", range(250, 320, 17))
def test_a_second_sender_between_the_same_hosts(pairs, at):
    assert_unchanged(merged(on_wire(pairs), on_wire(shifted(as_ssrc(pairs[at:], 7), MS), sport=41000)))


@pytest.mark.parametrize("at", [500, 560, 620])
@pytest.mark.parametrize("jump", [-3600 * SECOND, -300 * MS, 10**6 * SECOND])
def test_a_jump_of_the_captures_clock(pairs, jump, at):
    packets = beside_a_healthy_one(pairs, on_wire(pairs))
    assert_unchanged(packets[:at] + shifted(packets[at:], jump))


def test_a_packet_stamped_before_the_last_one_does_not_wait(pairs):
    late = [*pairs[:300], (pairs[300][0], pairs[300][1] - 700 * MS), *pairs[301:]]
    counts = []
    steps = {at: lambda analyzer: counts.append(waiting(analyzer)) for at in (300, 301)}
    assert_unchanged(on_wire(late), steps)
    assert counts[0] > 0 and counts[1] == 0


def test_drops_by_the_host_and_events_taken_midway(pairs):
    steps = {at: lambda analyzer: analyzer.drain() for at in range(100, 1000, 170)}
    steps |= {at: lambda analyzer: analyzer.capture_drops(2) for at in range(333, 1000, 111)}
    assert_unchanged(beside_a_healthy_one(pairs, on_wire(pairs)), steps)


@pytest.mark.parametrize("seed", range(8))
def test_random_bytes_in_headers(pairs, seed):
    chance = random.Random(seed)

    def spoil(_, data):
        if chance.random() < 0.02:
            data[chance.randrange(min(len(data), 18))] = chance.randrange(256)

    assert_unchanged(beside_a_healthy_one(pairs, on_wire(rewritten(pairs, spoil))))


def test_a_batch_has_a_cap_even_when_time_stands_still(pairs):
    still = pairs[:200] + [(data, pairs[200][1]) for data, _ in pairs[200:]]
    assert events_of(on_wire(still), 0)[1] == MAX_BATCH_PACKETS


def test_the_blocks_that_packets_wait_in_have_a_cap(pairs):
    analyzer, other = traffic.new_analyzer(), bytes(900_000)
    analyzer.engine.crowd = 0
    flows = [on_wire(pairs[:220], dport=6000 + 10 * n) for n in range(8)]
    most = 0
    for data, time_ns in merged(*flows):
        analyzer.sink.packet(data + other, 0, len(data), 1, time_ns)
        most = max(most, waiting(analyzer) * len(other))
    assert MAX_WAITING_BYTES // 2 < most <= MAX_WAITING_BYTES


def test_a_live_probe_lets_no_packet_wait(pairs):
    analyzer = traffic.new_analyzer(live=True)
    analyzer.engine.crowd = 0
    traffic.feed(analyzer, on_wire(pairs))
    assert waiting(analyzer) == 0


def test_events_taken_in_parts_are_the_same(pairs):
    packets = merged(*[on_wire(without(pairs, [100 + 30 * n]), dport=6000 + 10 * n) for n in range(12)])
    analyzer = traffic.new_analyzer()
    traffic.feed(analyzer, packets)
    analyzer.finish()
    parts = list(analyzer.drain_in_parts())
    assert len(parts) > 2
    assert [event for part in parts for event in part] == traffic.analyse(packets).events
