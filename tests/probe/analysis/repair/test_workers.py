"""A stream's repair flows and legs reach the worker that has the stream, and rest while it is shed."""

import pytest

from probe.config.leg_groups import leg_addresses
from probe.scoring.analyzer import Analyzer
from tests.support.encodings import video
from tests.support.repair import configured, over_srt, with_matrix_fec
from tests.support.traffic import MS, SECOND, START, feed, finish, merged, on_wire, sent, shifted, without


def path(name, *legs):
    return {"name": name, "legs": [leg if isinstance(leg, dict) else {"dst": leg} for leg in legs]}


def shares(packets, shards, **settings):
    results = []
    for shard in range(shards):
        analyzer = Analyzer(configured(**settings), shard=shard, shards=shards)
        feed(analyzer, packets)
        results.append(finish(analyzer))
    return results


@pytest.mark.parametrize("shards", [2, 3, 5])
def test_repair_is_the_same_with_any_number_of_workers(shards):
    pairs = sent("rtp-ts")
    packets = merged(
        with_matrix_fec(pairs, {52, 53}, 4, 4),
        over_srt(sent("udp-ts"), [40], 150 * MS, latency=None, acks=50),
        on_wire(without(pairs, {30}), dst="233.252.0.1"),
        on_wire(pairs, src="198.51.100.1", dst="233.252.0.2", dport=6000),
    )
    paths = [path("other", "233.252.1.1", "233.252.1.2"), path("news", "233.252.0.1", "233.252.0.2")]
    (alone,), spread = (shares(packets, count, dual_paths=paths) for count in (1, shards))
    assert sorted(record.packets_repaired for record in alone.streams) == [0, 1, 2]
    assert sorted((record for share in spread for record in share.streams), key=repr) == sorted(
        alone.streams, key=repr
    )
    assert sum(share.capture.packets for share in spread) == len(packets)


@pytest.mark.parametrize("dst", ["239.1.1.1", "192.0.2.200"], ids=["a group", "a named address"])
def test_every_sender_of_a_channel_reaches_one_worker(dst):
    pairs = sent("rtp-ts", video(frames=10))
    packets = merged(*(on_wire(shifted(pairs, n * MS), src=f"192.0.2.{n}", dst=dst) for n in range(1, 9)))
    named = [{"match": {"dst": "192.0.2.200"}, "name": "news"}]
    assert sorted(share.capture.packets for share in shares(packets, 3, streams=named)) == [
        0,
        0,
        len(packets),
    ]


def test_ports_spread_what_two_hosts_send_only_when_asked():
    packets = merged(*(on_wire(sent("rtp")[:5], dst="192.0.2.2", dport=5000 + 2 * n) for n in range(12)))
    busy = [
        sum(share.capture.packets > 0 for share in shares(packets, 3, capture={"spread_by": by}))
        for by in ("addresses", "ports")
    ]
    assert busy == [1, 3]


def test_paths_that_share_an_address_share_a_group():
    paths = [
        path("a", "233.252.0.1", {"dst": "233.252.0.2", "dport": 1}),
        path("b", "233.252.0.3", "233.252.0.4"),
        path("c", "233.252.0.5", {"dst": "233.252.0.2", "dport": 2}),
    ]
    groups = [leg.group for leg in leg_addresses(configured(dual_paths=paths).dual_paths)]
    assert groups == [1, 1, 0, 0, 1, 1]


@pytest.mark.parametrize("scheme", ["fec", "dual path", "srt"])
def test_a_shed_stream_comes_back_with_its_repair_and_no_false_loss(scheme):
    pairs = sent("udp-ts" if scheme == "srt" else "rtp-ts", video(frames=150))
    lost = [len(pairs) * tenths // 10 for tenths in (1, 5, 9)]  # before, during and after
    packets = {
        "fec": lambda: with_matrix_fec(pairs, lost, 4, 4),
        "dual path": lambda: merged(
            on_wire(without(pairs, lost), dst="233.252.0.1"),
            on_wire(shifted(pairs, 200 * MS), dst="233.252.0.2"),
        ),
        "srt": lambda: over_srt(pairs, lost, acks=100),
    }[scheme]()
    analyzer = Analyzer(configured(dual_paths=[path("news", "233.252.0.1", "233.252.0.2")]), live=True)
    for start_s, end_s, share in ((0, 2, 0.0), (2, 4, 1.0), (4, 9, 1.0)):
        feed(analyzer, [each for each in packets if start_s <= (each[1] - START) / SECOND < end_s])
        analyzer.engine.shedding.keep(share)
    result = finish(analyzer)
    record = result.stream
    assert (record.packets_lost, record.packets_repaired, record.restarts) == (2, 2, 0)
    assert "shed" in record.flags and not any(result.each("frames_damaged"))
    assert record.leg_packets_lost in (None, [2, 0]) and analyzer.engine.context.held_bytes == 0
