"""The governor against a simulated worker, and shedding against real streams."""

from itertools import pairwise

import pytest

from probe.config import load_config
from probe.config.capture import CaptureConfig
from probe.daemon.governor import LOOK_S, Governor, Look
from probe.judging.monitor import Monitor
from probe.records import AlertRecord, GopRecord, IncidentRecord
from probe.scoring.analyzer import Analyzer
from probe.sources.interface import ring_mb
from tests.support import traffic
from tests.support.encodings import video
from tests.support.traffic import MS, SECOND, START, merged, on_wire, shifted


def simulate(offered, seconds, shed_cost=0.2, stall_at=None, buffer_s=0.5, quota=False, rate=None):
    """Each step's share and drops. `offered(t)` is the work that a second of traffic takes in full.

    Under a `quota` the worker runs ten times as fast, and is then made to wait.
    """
    governor, behind, busy, packets, drops, now, steps = Governor(), 0.0, 0.0, 0, 0, 0.0, []
    for step in range(round(seconds / LOOK_S)):
        cost = offered(now) * (shed_cost + (1 - shed_cost) * governor.share)
        per_second = 1e5 * (rate or offered)(now)
        stall = 0.3 if step == stall_at else 0.0
        done = min(behind + LOOK_S + stall, LOOK_S / cost)
        now, behind = now + LOOK_S + stall, behind + LOOK_S + stall - done
        busy += stall + done * cost / (10 if quota and behind < 1e-9 else 1)
        packets += round(done * per_second)
        drops += round(max(behind - buffer_s, 0) * per_second)
        behind = min(behind, buffer_s)
        governor.changes_share(Look(busy, now - behind, packets, drops, behind / buffer_s))
        steps.append((governor.share, drops))
    return steps


@pytest.mark.parametrize("quota", [False, True])
@pytest.mark.parametrize("shed_cost", [0.05, 0.15, 0.25])
def test_half_stays_analysed_at_one_and_a_half_times_and_all_returns_afterwards(shed_cost, quota):
    steps = simulate(lambda t: 1.5 if 2 < t < 32 else 0.5, 36, shed_cost, quota=quota)
    assert 0.5 <= min(share for share, _ in steps) < 0.7
    assert steps[-1] == (1.0, 0)


def test_under_a_quota_trials_that_fail_become_rare():
    shares = [share for share, _ in simulate(lambda t: 1.5, 240, quota=True)[2400:]]
    assert sum(after < before for before, after in pairwise(shares)) <= 4


def test_all_returns_when_the_same_traffic_becomes_less_work():
    steps = simulate(lambda t: 1.5 if t < 10 else 0.5, 15, rate=lambda t: 1)
    assert steps[180][0] < 0.7 and steps[-1] == (1.0, 0)


def test_a_sudden_threefold_load_stops_dropping_within_two_seconds():
    steps = simulate(lambda t: 3.0, 10)
    assert steps[40][1] == steps[-1][1] and steps[-1][0] > 0.05


@pytest.mark.parametrize("load", [0.2, 0.7, 0.97])
def test_a_busy_worker_and_a_stall_of_the_host_shed_nothing(load):
    assert {share for share, _ in simulate(lambda t: load, 10, stall_at=60)} == {1.0}


def test_a_spell_of_overload_that_the_buffer_can_hold_sheds_nothing():
    steps = simulate(lambda t: 2.0 if 1 < t < 2 else 0.3, 6, buffer_s=5)
    assert set(steps) == {(1.0, 0)}


def link(carriage, ports=(5000, 5010, 5020, 5030)):
    pairs = traffic.sent(carriage, video(frames=200))
    return merged(*[on_wire(shifted(pairs, n * MS), dport=port) for n, port in enumerate(ports)])


def run(packets, shares, config=None):
    """`shares` maps seconds to the share that is analysed from then on."""
    config = load_config(config)
    analyzer, due = Analyzer(config, live=True), sorted(shares.items())
    for packet in packets:
        if due and packet[1] >= START + due[0][0] * SECOND:
            analyzer.engine.shedding.keep(due.pop(0)[1])
        traffic.feed(analyzer, [packet])
    analyzer.finish()
    return Monitor(config).process(analyzer.drain())


def gops(records, port):
    return [r for r in records if isinstance(r, GopRecord) and f":{port}" in r.stream]


def shed_ports(records):
    return [port for port in range(5000, 5040, 10) if any("shed" in gop.flags for gop in gops(records, port))]


@pytest.mark.parametrize("carriage", traffic.CARRIAGES)
def test_the_newest_streams_are_shed_raise_nothing_and_come_back(carriage):
    packets = link(carriage)
    whole, records = run(packets, {}), run(packets, {2.3: 0.55, 4.7: 1.0})
    assert shed_ports(records) == [5020, 5030]
    assert gops(records, 5000) == gops(whole, 5000)
    assert not any(gop.packets_lost or gop.frames_damaged or gop.frozen_s for gop in gops(records, 5030))
    assert [r for r in records if isinstance(r, AlertRecord | IncidentRecord)] == []
    last, exact = gops(records, 5030)[-1], gops(whole, 5030)[-1]
    assert (last.flags, last.pattern, last.mos) == (exact.flags, exact.pattern, exact.mos)


def test_an_expected_stream_is_shed_last(tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text("streams: [{match: {dport: 5030}, expected: true}]")
    assert shed_ports(run(link("rtp"), {2: 0.3}, config)) == [5000, 5010, 5020]


def test_a_shed_stream_that_dies_still_raises_its_alert():
    dying = [pair for pair in link("rtp-ts", [5030]) if pair[1] < START + 3 * SECOND]
    records = run(merged(link("rtp-ts", [5000]), shifted(dying, 5 * MS)), {1.5: 0.7})
    assert shed_ports(records) == [5030]
    assert "stream_stopped" in {r.rule for r in records if isinstance(r, AlertRecord) and ":5030" in r.stream}


def test_a_burst_of_starting_streams_is_shed_before_the_established_ones():
    pairs = traffic.sent("rtp-ts", video(frames=200))
    late = [pair for pair in pairs if pair[1] >= START + 2 * SECOND]
    newcomers = [on_wire(shifted(late, n * MS), dport=port) for n, port in enumerate((5020, 5030))]
    records = run(merged(link("rtp-ts", [5000, 5010]), *newcomers), {2.15: 0.6, 5: 1.0})
    assert shed_ports(records) in ([5020, 5030], [5030])
    assert [r for r in records if isinstance(r, AlertRecord | IncidentRecord)] == []


def test_a_stream_that_begins_under_overload_is_shed_too_and_is_still_reported():
    late = [pair for pair in link("rtp", [5030]) if pair[1] >= START + 3 * SECOND]
    assert shed_ports(run(merged(link("rtp", [5000, 5010, 5020]), late), {2: 0.55})) == [5010, 5020, 5030]


def test_a_mild_overload_sheds_few_streams():
    steps = simulate(lambda t: 1.1, 20)
    assert 0.8 <= min(share for share, _ in steps) < 0.9 and steps[-1][1] == 0


def test_the_work_of_a_start_does_not_cost_the_second_half():
    steps = simulate(lambda t: 6.0 if t < 0.85 else 1.5, 20, buffer_s=1)
    assert min(share for share, _ in steps) >= 0.5 and steps[-1][1] == 0


@pytest.mark.parametrize(
    ("settings", "memory_gb", "size"),
    [({}, 1, 64), ({}, 8, 128), ({}, 512, 256), ({"workers": 4}, 32, 128), ({"buffer_mb": 16}, 512, 16)],
)
def test_a_ring_grows_with_the_hosts_memory_unless_it_is_set(settings, memory_gb, size):
    assert ring_mb(CaptureConfig(**settings), memory_gb << 30) == size
