"""SMPTE 2022-7."""

import pytest
import yaml

from benchmarks.repair.packets import matrix_fec
from probe.judging.monitor import Monitor
from tests.support.encodings import video
from tests.support.repair import analyse_with, assert_whole, configured, damaged
from tests.support.traffic import MS, SECOND, merged, on_wire, sent, shifted, without

FIRST = {"src": "192.0.2.1", "dst": "233.252.0.1"}
SECOND_LEG = {"src": "198.51.100.1", "dst": "233.252.0.2"}
PATHS = [{"name": "news", "legs": [{"dst": leg["dst"], "dport": 5004} for leg in (FIRST, SECOND_LEG)]}]


def stream(**settings):
    return sent("rtp-ts", video(frames=100), **({"first_sequence": 65_400} | settings))


def legs(first, second, skew_ms=30):
    return merged(on_wire(first, **FIRST), on_wire(shifted(second, skew_ms * MS), **SECOND_LEG))


def run(packets, **settings):
    return analyse_with(packets, dual_paths=PATHS, **settings)


def between(pairs, start_s, end_s):
    return {n for n, (_, time) in enumerate(pairs) if start_s <= (time - pairs[0][1]) / SECOND < end_s}


def notices(caplog, packets, **settings):
    Monitor(configured(**settings)).process(analyse_with(packets, **settings).events)
    return [message for message in caplog.messages if "2022-7" in message]


@pytest.mark.parametrize("skew_ms", [0, 30, 450, -450])
def test_each_leg_fills_the_others_gaps(skew_ms):
    pairs, lost = stream(), {5, 100, 101, 102, 300}
    result = run(legs(without(pairs, lost), without(pairs, {50, 99, 103}), skew_ms))
    assert_whole(result, run(legs(pairs, pairs)), len(lost))
    record = result.stream
    assert (record.stream, record.repair, record.leg_packets_lost) == ("news", ["2022-7"], [5, 3])
    assert (record.legs, record.leg_skew_ms) == (["233.252.0.1:5004", "233.252.0.2:5004"], abs(skew_ms))


def test_what_both_legs_lose_is_damage():
    pairs = stream()
    result = run(legs(without(pairs, {100, 200}), without(pairs, {200})))
    assert (result.stream.packets_repaired, result.stream.packets_unrepaired) == (1, 1)
    assert result.each("frame_states") == analyse_with(on_wire(without(pairs, {200}))).each("frame_states")


@pytest.mark.parametrize("skew_ms", [30, 450, -450])
@pytest.mark.parametrize("end_s", [3, 99], ids=["for a while", "for good"])
def test_the_first_leg_fails(skew_ms, end_s):
    pairs = stream()
    lost = between(pairs, 1, end_s)
    result = run(legs(without(pairs, lost), pairs, skew_ms), then_s=2)
    assert_whole(result, run(legs(pairs, pairs), then_s=2), len(lost))
    assert (result.stream.leg_packets_lost, result.stream.max_burst_length) == ([len(lost), 0], len(lost))


def test_the_second_leg_fails():
    pairs = stream()
    lost = between(pairs, 1, 99)
    record = run(legs(pairs, without(pairs, lost))).stream
    assert record.packets_lost == 0 and record.leg_packets_lost[1] == pytest.approx(len(lost), abs=1)


@pytest.mark.parametrize(("alive", "packets"), [(0, 999), (1, 999), (1, 40)])
def test_one_leg_is_down_from_the_start(alive, packets):
    pairs = stream()[:packets]
    result = run(legs(*[pairs if leg == alive else [] for leg in (0, 1)]))
    assert (result.stream.stream, result.stream.packets, damaged(result)) == ("news", len(pairs), 0)
    assert result.stream.leg_packets_lost == [0 if leg == alive else None for leg in (0, 1)]


@pytest.mark.parametrize("down", [0, 1, None], ids=["first", "second", "both, and one is back first"])
def test_a_leg_that_is_down_raises_an_alert(down):
    pairs = sent("rtp-ts", video(frames=150))
    gone = between(pairs, 1, 99 if down is not None else 3)
    packets = legs(*[without(pairs, gone if down in (leg, None) else ()) for leg in (0, 1)], skew_ms=450)
    records = Monitor(configured(dual_paths=PATHS)).process(run(packets).events)
    fired = {record.rule for record in records if record.type == "alert"}
    assert ("leg_down" in fired, "low_mos" in fired or "picture_frozen" in fired) == (
        down is not None,
        down is None,
    )


def test_the_sender_restarts():
    again = shifted(stream(first_sequence=9000, ssrc=5, first_timestamp=10**9), 4100 * MS)
    pairs = stream() + again
    result = run(legs(without(pairs, {100, len(pairs) - 100}), without(pairs, {7, len(pairs) - 50})))
    record = result.stream
    assert (record.restarts, record.packets_repaired, record.leg_packets_lost, damaged(result)) == (
        1,
        2,
        [2, 2],
        0,
    )


def test_fec_rebuilds_what_both_legs_lose():
    """Its payload type is the video's, and the legs are given without their ports."""
    pairs = sent("rtp", video(frames=100), first_sequence=0)
    fec = list(matrix_fec([packet for packet, _ in pairs], 5, 5))
    packets = legs(without(pairs, {100, 200}), without(pairs, {200}))
    for leg in (FIRST, SECOND_LEG):
        for each in fec:
            packet = each.packet[:4] + pairs[each.after][0][4:8] + each.packet[8:]
            packets += on_wire([(packet, pairs[each.after][1])], dport=5004 + each.port_step, **leg)
    paths = [{"name": "news", "legs": [{"dst": leg["dst"]} for leg in (FIRST, SECOND_LEG)]}]
    result = analyse_with(merged(packets), dual_paths=paths)
    assert_whole(result, run(legs(pairs, pairs)), 2)
    assert (result.stream.leg_packets_lost, result.skipped["fec"]) == ([2, 1], 2 * len(fec))


def test_a_skew_beyond_the_receivers_wait_repairs_nothing():
    pairs = stream()
    record = run(legs(without(pairs, {100}), pairs, 150), analysis={"repair_wait_ms": 50}).stream
    assert (record.packets_repaired, record.repairs_late) == (0, 1) and record.repair_used_pct > 250


def test_with_repair_switched_off_the_legs_stay_apart():
    pairs = stream()
    result = run(legs(without(pairs, {100}), pairs), analysis={"repair": False})
    assert sorted(record.packets_unrepaired for record in result.streams) == [0, 1]


def test_two_streams_that_look_like_legs_are_pointed_out_once_with_a_config_that_works(caplog):
    pairs = stream()
    packets = legs(without(pairs, {100}), pairs, 450)
    (notice,) = notices(caplog, packets)
    settings = yaml.safe_load(notice[notice.index("dual_paths") :])
    assert analyse_with(packets, **settings).stream.packets_repaired == 1


@pytest.mark.parametrize("kind", ["another programme", "three copies", "two viewers", "already joined"])
def test_other_pairs_are_not(caplog, kind):
    pairs = stream()
    packets = {
        "another programme": lambda: legs(pairs, sent("rtp-ts", video(frames=100, b_frames=0))),
        "three copies": lambda: merged(legs(pairs, pairs), on_wire(pairs)),
        "two viewers": lambda: merged(on_wire(pairs, dst="192.0.2.8"), on_wire(pairs, dst="192.0.2.9")),
        "already joined": lambda: legs(pairs, pairs),
    }[kind]()
    assert notices(caplog, packets, dual_paths=PATHS if kind == "already joined" else []) == []
