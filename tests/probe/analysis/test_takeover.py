"""A channel across a change of sender, and two senders at once."""

import pytest
from pytest import approx

from probe.analysis.stream.reporter import MAX_HELD_GOPS
from probe.analysis.stream.succession import MAX_DEPARTED, Channels
from probe.common.events import StreamIdentity
from probe.records import GopRecord
from probe.scoring.analyzer import Analyzer
from tests.support import traffic
from tests.support.encodings import video
from tests.support.packets import DPORT
from tests.support.traffic import CARRIAGES, on_wire
from tests.support.watching import NEWS, at, config_of, cut, later, stream, watch, watch_packets

MAIN, BACKUP = "192.0.2.1", "192.0.2.2"


def sender(src, start_s, seconds, carriage="udp-ts", **flow):
    return on_wire(later(stream(carriage, seconds), start_s), src=src, **flow)


@pytest.mark.parametrize("carriage", CARRIAGES)
def test_a_named_channel_keeps_its_id_and_totals(carriage):
    main = on_wire(cut(stream(carriage, 4), 1.5, 0.04), src=MAIN)
    backup = sender(BACKUP, 4, 5, carriage)
    seen = watch_packets(main + backup, NEWS)
    totals, gops = seen.stream, seen.of("gop")
    assert (totals.stream, totals.src, totals.gops, totals.frozen_s) == ("news", BACKUP, 9, 0)
    assert totals.packets == len(main + backup) and totals.packets_lost > 0
    assert [gop.gop for gop in gops] == list(range(9)) and sum(gop.frames for gop in gops) == 225
    assert "source_changed" in seen.fired
    assert not seen.fired & {"stream_stopped", "stream_missing", "sender_conflict", "picture_frozen"}
    (change,) = [incident for incident in seen.of("incident") if incident.kind == "source_change"]
    assert change.message == f"The source changed: {BACKUP} took over from {MAIN}"


@pytest.mark.parametrize("settings", [None, NEWS])
@pytest.mark.parametrize("live", [False, True])
def test_the_gap_before_a_takeover_is_an_outage(settings, live):
    seen = watch_packets(sender(MAIN, 0, 3) + sender(BACKUP, 8, 4), settings, live=live)
    (outage,) = [incident for incident in seen.of("incident") if incident.kind == "outage"]
    assert outage.duration_s == approx(5, abs=0.2) == sum(totals.frozen_s for totals in seen.of("stream"))
    assert outage.message.endswith("the sender stopped, and another took over")
    assert seen.alerts("stream_stopped") == [("firing", approx(6, abs=0.2)), ("cleared", approx(8, abs=0.2))]


def test_unnamed_streams_keep_their_own_ids_and_raise_no_alert():
    seen = watch_packets(sender(MAIN, 0, 3) + sender(BACKUP, 3, 6))
    assert [(totals.stream, totals.state) for totals in seen.of("stream")] == [
        (f"{MAIN}-239.1.1.1:5004_pid256", "ended"),
        (f"{BACKUP}-239.1.1.1:5004_pid256", "sending"),
    ]
    assert not seen.fired and seen.incident.kind == "source_change"


@pytest.mark.parametrize(("gap_s", "callers", "is_takeover"), [(-0.5, 0, True), (2, 0, False), (0, 1, False)])
def test_unicast_rtp_is_taken_over_only_at_once_and_on_a_port_of_its_own(gap_s, callers, is_takeover):
    senders = [(MAIN, 0, 3), (BACKUP, 3 + gap_s, 6), *[("192.0.2.3", 0, 9)] * callers]
    seen = watch_packets([packet for each in senders for packet in sender(*each, "rtp", dst="192.0.2.9")])
    assert ("stream_stopped" not in seen.fired, len(seen.of("incident"))) == (is_takeover, is_takeover)


def test_a_backup_may_begin_before_the_first_sender_stops():
    seen = watch_packets(sender(MAIN, 0, 4) + sender(BACKUP, 3, 7), NEWS)
    standby, channel = seen.of("stream")
    assert (standby.state, channel.stream, channel.src, channel.frozen_s) == ("ended", "news", BACKUP, 0)
    assert seen.fired == {"source_changed"}


def test_a_channel_can_go_back_to_its_first_sender():
    packets = on_wire(cut(stream("rtp-ts", 12), 3, 4), src=MAIN) + sender(BACKUP, 3, 4, "rtp-ts")
    seen = watch_packets(packets, NEWS)
    assert (seen.stream.src, seen.stream.packets_lost, seen.stream.frozen_s) == (MAIN, 0, 0)
    assert [incident.kind for incident in seen.of("incident")] == ["source_change"] * 2
    assert "critical" not in {alert.severity for alert in seen.of("alert")}


def test_two_senders_on_one_group_are_a_conflict_for_as_long_as_both_send():
    seen = watch_packets(sender(MAIN, 0, 16) + sender(BACKUP, 2, 9), NEWS)
    assert seen.fired == {"sender_conflict"} and not seen.of("incident")
    assert seen.alerts("sender_conflict") == [
        ("firing", approx(4, abs=0.2)),
        ("cleared", approx(11, abs=0.2)),
    ]


@pytest.mark.parametrize("flow", [{"dport": DPORT + 2}, {"dst": "239.1.1.2"}])
def test_senders_to_other_groups_or_ports_are_no_conflict_and_no_backup(flow):
    seen = watch_packets(sender(MAIN, 0, 5) + sender(BACKUP, 0, 9, **flow), NEWS)
    assert "sender_conflict" not in seen.fired and "stream_stopped" in seen.fired


def test_an_outage_of_both_senders_is_no_takeover():
    seen = watch_packets(sender(MAIN, 0, 5) + sender(BACKUP, 2.03, 3), NEWS, until_s=10, live=True)
    assert {totals.state for totals in seen.of("stream")} == {"down"} and "source_changed" not in seen.fired


def test_one_camera_does_not_cover_for_another_that_shares_its_name():
    cameras = sender(MAIN, 0, 8, "rtp", dst="192.0.2.9") + sender(BACKUP, 2, 11, "rtp", dst="192.0.2.9")
    seen = watch_packets(cameras, NEWS)
    assert {totals.src: totals.state for totals in seen.of("stream")} == {MAIN: "down", BACKUP: "sending"}


def test_an_expected_camera_that_is_back_on_another_port_is_not_down():
    sessions = sender(MAIN, 0, 3, "rtp", dst="192.0.2.9") + sender(
        MAIN, 5, 4, "rtp", dst="192.0.2.9", dport=6000
    )
    seen = watch_packets(sessions, {"streams": [{"match": {"src": MAIN}, "expected": True}]})
    assert [(each.state, each.frozen_s) for each in seen.of("stream")] == [
        ("ended", approx(2)),
        ("sending", 0),
    ]


def test_a_new_channel_does_not_cover_for_a_dead_one_under_the_same_entry():
    channels = [(0, 3, "239.1.1.1"), (0, 9, "239.1.1.2"), (4, 5, "239.1.1.3")]
    seen = watch_packets(
        [p for start, seconds, dst in channels for p in sender(MAIN, start, seconds, dst=dst)], NEWS
    )
    assert [each.state for each in seen.of("stream")] == ["down", "sending", "sending"]


def test_a_dead_expected_stream_makes_room_at_the_limit_of_streams():
    packets = sender(MAIN, 0, 2) + sender(BACKUP, 9, 2, dport=6000)
    seen = watch_packets(packets, NEWS | {"analysis": {"max_streams": 1, "stream_timeout_s": 5}}, live=True)
    assert [each.dport for each in seen.of("stream")] == [DPORT, 6000]


def test_gops_do_not_pile_up_behind_an_unsettled_name_while_time_stands_still():
    analyzer = Analyzer(config_of(NEWS), score=False)
    backup = traffic.sent("rtp", video(frames=MAX_HELD_GOPS + 30, size=(32, 32), gop=1, b_frames=0))
    traffic.feed(
        analyzer, sender(MAIN, 0, 2, "rtp") + on_wire([(data, at(2)) for data, _ in backup], src=BACKUP)
    )
    analyzer.tick(at(2.3))
    assert sum(isinstance(event, GopRecord) for event in analyzer.drain()) > MAX_HELD_GOPS


def test_a_running_stream_takes_the_name_that_a_reload_gives_it():
    sent = stream("udp-ts", 6)
    seen = watch(sent, live=True, actions=[(3.5, lambda analyzer, _: analyzer.reconfigure(config_of(NEWS)))])
    before, after = seen.of("stream")
    assert (before.state, after.stream, after.expected) == ("ended", "news", True)
    assert before.packets + after.packets == len(sent) and not seen.fired


def test_only_so_many_ended_streams_are_remembered():
    channels = Channels()
    for number in range(MAX_DEPARTED + 1):
        channels.note_departure(StreamIdentity(stream=str(number)), 5)
    assert channels.departure_of(StreamIdentity(stream="0")) < 0
    assert channels.departure_of(StreamIdentity(stream="1")) == 5
