"""Every second is shown well, shown damaged or not shown: outages, pauses, stalls and their totals."""

import random

import pytest
from pytest import approx

from probe.analysis.clock import SECOND
from probe.analysis.stream.seconds import ErroredSeconds
from probe.common.events import Freeze
from tests.support import traffic
from tests.support.traffic import CARRIAGES, START, on_wire
from tests.support.transport_stream import pid_of, split
from tests.support.watching import (
    NEWS,
    at,
    between,
    config_of,
    cut,
    later,
    steady,
    stream,
    timed_frames,
    watch,
    watch_packets,
)

NULL_PACKET = b"\x47\x1f\xff\x10" + b"\xff" * 184


def is_untroubled(seen):
    return (
        not seen.fired
        and not seen.of("incident")
        and (seen.stream.frozen_s, seen.stream.availability_pct) == (0, 100)
    )


@pytest.mark.parametrize("carriage", CARRIAGES)
def test_a_whole_stream_is_wholly_available(carriage):
    seen = watch(stream(carriage, 4))
    assert is_untroubled(seen)
    assert (seen.stream.state, seen.stream.errored_seconds, seen.stream.severely_errored_seconds) == (
        "sending",
        0,
        0,
    )
    assert {gop.frozen_s for gop in seen.of("gop")} == {0}


@pytest.mark.parametrize("carriage", CARRIAGES)
def test_an_outage_is_frozen_time_that_scores_1(carriage):
    whole = stream(carriage)
    sent = cut(whole, 2.3, 5)
    seen = watch(sent)
    totals, incident = seen.stream, seen.incident
    assert totals.frozen_s == approx(5, abs=0.2) == incident.duration_s
    assert sum(gop.frozen_s for gop in seen.of("gop")) == approx(totals.frozen_s, abs=0.01)
    assert {gop.mos for gop in seen.of("gop") if gop.frames_lost == gop.frames} == {1}
    assert totals.availability_pct == approx(50, abs=2)
    assert (totals.errored_seconds, totals.mos_min) == (6, 1) and totals.severely_errored_seconds in (5, 6)
    assert totals.mos < 2.2 < 3 < totals.mos_coding
    assert (incident.kind, incident.where, incident.mos_min) == ("outage", "network", 1)
    assert incident.start_time == approx(START / SECOND + 2.3, abs=0.2)
    assert incident.packets_lost == totals.packets_lost == approx(len(whole) - len(sent), rel=0.3)
    assert incident.message.endswith(f"{incident.packets_lost} packets lost on the way here")
    assert {"picture_frozen", "stream_stopped"} <= seen.fired


@pytest.mark.parametrize("settings", [None, NEWS])
@pytest.mark.parametrize("carriage", ["rtp", "udp-ts"])
def test_live_and_replay_give_the_same_totals_and_incidents(carriage, settings):
    sent = cut(stream(carriage), 2.3, 4)
    replayed, live = (watch(sent, settings, until_s=14, live=live) for live in (False, True))
    assert (live.stream, live.of("incident"), live.of("gop")) == (
        replayed.stream,
        replayed.of("incident"),
        replayed.of("gop"),
    )
    assert live.fired == replayed.fired and not replayed.of("incident", final=False)
    assert sum(event.added_s for event in live.events if isinstance(event, Freeze)) == approx(
        live.stream.frozen_s, abs=0.01
    )


def test_a_live_probe_tells_of_an_expected_streams_outage_while_it_lasts():
    seen = watch(cut(stream(), 2.3, 4), NEWS, live=True)
    opened = seen.of("incident", final=False)[0]
    assert (opened.id, opened.kind, opened.ongoing, opened.where) == (
        seen.incident.id,
        "outage",
        True,
        "unknown",
    )
    assert opened.duration_s < 1.3 and not seen.incident.ongoing
    assert [record.state for record in seen.of("stream", final=False)][:3] == ["silent", "down", "sending"]
    assert seen.alerts("picture_frozen")[0] == ("firing", approx(3.4, abs=0.3))
    for kind in ("incident", "stream"):
        times = [record.time for record in seen.of(kind, final=False)]
        assert len(set(times)) == len(times)
    assert {alert.incident for alert in seen.of("alert")} == {opened.id}


def test_two_outages_are_two_incidents_and_the_longer_ranks_higher():
    first, second = watch(cut(cut(stream(seconds=14), 2.2, 2), 6.2, 5)).of("incident")
    assert (first.duration_s, second.duration_s) == approx((2, 5), abs=0.1)
    assert second.impact > first.impact


def test_one_lost_frame_is_damage_and_no_frozen_time():
    seen = watch(cut(stream(b_frames=0), 2.2, 0.04))
    assert (seen.stream.frames_lost, seen.stream.frozen_s, seen.incident.kind) == (1, 0, "damage")
    assert seen.incident.duration_s == approx(0.8, abs=0.05)


def test_an_expected_stream_that_dies_is_unavailable_beyond_its_timeout():
    seen = watch(stream("udp-ts", 4), NEWS | {"analysis": {"stream_timeout_s": 20}}, until_s=400, live=True)
    totals = seen.stream
    assert (totals.state, totals.availability_pct) == ("down", approx(1, abs=0.1))
    assert totals.mos < 1.1 and totals.severely_errored_seconds == approx(396, abs=1)
    assert seen.incident.ongoing and seen.incident.duration_s == approx(396, abs=0.3)
    for rule in ("picture_frozen", "stream_stopped", "stream_missing"):
        assert [state for state, _ in seen.alerts(rule)] == ["firing", "cleared"]
        assert seen.alerts(rule)[1][1] > 399


@pytest.mark.parametrize("carriage", ["rtp", "udp-ts"])
def test_any_other_stream_that_stops_has_ended(carriage):
    seen = watch(stream(carriage, 4), until_s=30, live=True)
    assert (seen.stream.state, seen.stream.frozen_s, seen.stream.availability_pct) == ("ended", 0, 100)
    assert (
        seen.fired == {"stream_stopped"} and not seen.of("incident") and not seen.of("incident", final=False)
    )


@pytest.mark.parametrize(("away_s", "frozen_s"), [(90, 90), (900, 0)])
def test_a_stream_that_is_back_soon_after_its_timeout_was_in_an_outage(away_s, frozen_s):
    sent = stream("udp-ts", 4)
    seen = watch(sent + later(sent, 4 + away_s))
    assert [record.frozen_s for record in seen.of("stream")] == [0, approx(frozen_s, abs=0.2)]


def test_an_expected_stream_that_never_comes_has_an_outage():
    seen = watch_packets(on_wire(stream(seconds=2), dport=6000), NEWS, until_s=30, live=True)
    assert (seen.incident.stream, seen.incident.kind, seen.incident.duration_s) == (
        "news",
        "outage",
        approx(30, abs=0.2),
    )


def test_a_stream_taken_off_the_list_ends_quietly():
    def reload(analyzer, monitor):
        analyzer.reconfigure(config_of({}))
        monitor.reconfigure(config_of({}))

    seen = watch(stream("udp-ts", 4), NEWS, until_s=20, live=True, actions=[(3.5, reload)])
    assert is_untroubled(seen) and seen.stream.state == "ended"


def test_a_steady_sender_that_hangs_is_an_outage_upstream():
    seen = watch(timed_frames(steady(0, 3) + steady(5, 7)))
    assert (seen.incident.kind, seen.incident.where, seen.incident.duration_s) == (
        "outage",
        "upstream",
        approx(2),
    )
    assert seen.fired == {"picture_frozen"}
    after = seen.of("gop")[3]
    assert after.frozen_s == approx(2) and after.mos < 2


def test_a_sender_that_restarts_after_a_pause_is_an_outage():
    again = stream(seconds=3, ssrc=7, first_sequence=40_000, first_timestamp=5)
    incident = watch(stream(seconds=3) + later(again, 4.5)).incident
    assert incident.message == "No picture for 1.5 s: the sender stopped and started again"


def test_video_that_stops_in_a_running_multiplex_is_down():
    def without_video(payload):
        return b"".join(NULL_PACKET if pid_of(packet) == 0x100 else packet for packet in split(payload))

    sent = [
        (without_video(data) if time > at(3) else data, time) for data, time in stream("udp-ts", audio=True)
    ]
    seen = watch(sent, {"analysis": {"stream_timeout_s": 4}})
    assert (seen.stream.state, seen.stream.frozen_s) == ("down", approx(7, abs=0.5))
    assert (seen.incident.where, seen.incident.ongoing) == ("upstream", True)


SCREEN_SHARE = steady(0, 0.8) + steady(2.3, 3.5) + steady(8, 9) + steady(12, 15) + steady(17, 18)
NO_FAULTS = {
    "a screen share": SCREEN_SHARE,
    "a lower frame rate at night": steady(0, 4) + steady(4, 16, fps=1) + steady(16, 18),
    "a very low frame rate": steady(0, 4) + steady(4, 24, fps=0.5),
    "dropped temporal layers": steady(0, 3) + steady(3, 7, fps=6.25) + steady(7, 9),
    "skipped pictures": [time for n, time in enumerate(steady(0, 6)) if n % 17 not in (5, 6)],
}


@pytest.mark.parametrize("name", NO_FAULTS)
def test_pauses_that_are_no_fault(name):
    assert is_untroubled(
        watch(timed_frames(NO_FAULTS[name]), {"alerts": {"rules": {"low_mos": {"enabled": False}}}})
    )


def test_every_pause_of_an_expected_stream_is_a_freeze():
    assert watch(timed_frames(SCREEN_SHARE), NEWS).stream.frozen_s == approx(1.5 + 4.5 + 3 + 2, abs=0.1)


@pytest.mark.parametrize("jump_s", [-500, -0.8, 1.5, 500])
def test_a_timestamp_that_jumps_while_frames_keep_coming_is_no_fault(jump_s):
    arrivals = steady(0, 9)
    seen = watch(timed_frames([1000 + time + jump_s * (time > 3.5) for time in arrivals], arrivals))
    assert is_untroubled(seen) and "slow_delivery" not in seen.stream.flags


@pytest.mark.parametrize("catches_up", [True, False])
def test_a_stall_over_tcp(catches_up):
    times = steady(0, 8)
    arrivals = [time if time < 3.3 else max(time, 5.3) if catches_up else time + 2 for time in times]
    seen = watch_packets(traffic.over_tcp(traffic.interleaved(timed_frames(times, arrivals))))
    assert (seen.incident.kind, seen.incident.duration_s) == ("stall", approx(2, abs=0.1))
    assert (seen.stream.frames_lost, seen.stream.packets_lost) == (0, 0)
    assert "picture_frozen" in seen.fired and "slow_delivery" not in seen.stream.flags


def test_delivery_in_regular_bursts_or_with_jitter_is_no_stall():
    times, chance = steady(0, 14), random.Random(1)
    rules = {"alerts": {"rules": {"stream_stopped": {"enabled": False}}}}
    for arrivals in (
        [time // 2 * 2 for time in times],
        sorted(time + chance.uniform(0, 0.3) for time in times),
    ):
        seen = watch(timed_frames(times, arrivals), rules)
        assert is_untroubled(seen) and "slow_delivery" not in seen.stream.flags


@pytest.mark.parametrize("carriage", CARRIAGES)
@pytest.mark.parametrize(("pace", "is_slow"), [(1.2, True), (1.002, False), (0.8, False)])
def test_delivery_slower_than_real_time(carriage, pace, is_slow):
    seen = watch([(data, START + round((time - START) * pace)) for data, time in stream(carriage, 8)])
    assert ("slow_delivery" in seen.stream.flags) == is_slow
    assert seen.stream.frozen_s == approx(1.3 * is_slow, abs=0.3)
    assert [incident.kind for incident in seen.of("incident")] == ["stall"] * is_slow
    assert "picture_frozen" not in seen.fired


def test_a_gap_that_the_probe_itself_caused_is_no_outage():
    actions = [(2.3, lambda analyzer, _: analyzer.capture_drops(50))]
    seen = watch(cut(stream(), 2.3, 2), NEWS, actions=actions)
    assert seen.fired == {"capture_drops"} and not seen.of("incident") and seen.stream.frozen_s == 0


def test_the_end_of_a_capture_is_no_outage():
    assert is_untroubled(watch(between(stream("udp-ts"), 0, 3.5), NEWS, until_s=4.2))


def test_each_errored_second_counts_once_in_bounded_memory():
    seconds = ErroredSeconds(0)
    seconds.note_flow_error(SECOND // 10)
    seconds.mark_unseen(SECOND * 6 // 10, 100_000 * SECOND + 1)
    seconds.note_flow_error(100_000 * SECOND + 5)
    assert (seconds.added, seconds.severe) == (99_999, 99_999)
    assert len(seconds._unseen) <= 128


@pytest.mark.parametrize("live", [False, True])
def test_the_time_that_a_restarted_sender_waits_to_be_recognised_is_not_frozen(live):
    again = stream(seconds=3, ssrc=7, first_sequence=40_000, first_timestamp=5)
    seen = watch(stream(seconds=3) + later(again, 4.8), NEWS, live=live)
    assert seen.stream.frozen_s == approx(1.8, abs=0.05)


def test_a_stall_in_the_middle_of_a_frame_is_one_freeze():
    sent = stream(seconds=6, b_frames=0)
    inside_key_frame = next(n for n, (_, time) in enumerate(sent) if time >= at(3)) + 3
    seen = watch(sent[:inside_key_frame] + later(sent[inside_key_frame:], 3), NEWS, live=True)
    assert (seen.incident.kind, seen.stream.frozen_s) == ("stall", approx(3, abs=0.1))
