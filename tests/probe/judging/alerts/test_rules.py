import gc
import tracemalloc

import pytest

from probe.common.events import Presence, StreamIdentity
from probe.records import GopRecord, ViewRecord
from tests.support.alert_link import START, Link, brief

LOSS = {
    "packets_lost": 2,
    "packets_lost_i": 2,
    "loss_pct": 1.0,
    "frames": 25,
    "frames_damaged": 24,
    "frames_hit": 1,
}


def test_default_alerts_fire_on_the_gop_that_caused_them_and_name_the_cause():
    link = Link()
    assert link.gop() == []
    low, loss = link.gop(mos=1.8, **LOSS)
    assert (low.rule, low.severity, low.value, low.threshold, low.time) == (
        "low_mos",
        "critical",
        1.8,
        2.5,
        START + 1,
    )
    assert low.message == "MOS is 1.8, below 2.5: 2 packets lost in an I frame; 24 of 25 frames damaged"
    assert (loss.rule, loss.severity) == ("packet_loss", "warning")
    cleared = [alert for _ in range(5) for alert in link.gop()]
    assert [(alert.id, alert.state) for alert in cleared] == [(low.id, "cleared"), (loss.id, "cleared")]
    assert link.monitor.firing == []


def test_low_mos_without_loss_blames_the_coding():
    (alert,) = Link().gop(mos=2.0, bitrate_kbps=300.0, width=1920, height=1080)
    assert alert.message.endswith("no loss; coded at 300 kbit/s, 1920x1080")


def test_transport_errors():
    (alert,) = Link().gop(ts_errors_p1=3, cc_errors=3)
    assert alert.rule == "transport_errors"
    assert "3 continuity errors although no packet was lost here" in alert.message


def test_hold_needs_an_unbroken_breach():
    link = Link("alerts: {rules: {low_mos: {hold_s: 3, clear_s: 2}}}")
    assert link.course("mos", [2, 2, 4, 2, 2, 2, 2, 4, 2, 4, 4]) == ".....F....C"


def test_hysteresis_keeps_a_hovering_value_from_flapping():
    link = Link("alerts: {rules: {low_mos: {below: 3, hysteresis: 0.5, clear_s: 0}}}")
    assert link.course("mos", [3.0, 2.9, 3.1, 2.9, 3.4, 3.5, 3.1]) == ".F...C."


def test_an_unknown_value_neither_fires_nor_clears():
    link = Link("alerts: {rules: {low_mos: {clear_s: 0}}}")
    assert link.course("mos", [None, 1, None, float("nan"), 4]) == ".F..C"


@pytest.mark.parametrize(
    ("condition", "field", "good", "bad"),
    [
        ("above: 30", "jitter_ms", 30.0, 31.0),
        ("equals: mpeg2", "codec", "h264", "mpeg2"),
        ("not_equals: '1080'", "height", 1080, 720),
        ("contains: encrypted", "flags", ["truncated"], ["truncated", "encrypted"]),
        ("contains: i", "pattern", "IPP", "iPP"),
        ("above: 20", "g1070_set", "mine", 21),
    ],
)
def test_rules_on_any_field(condition, field, good, bad):
    link = Link(f"alerts: {{rules: {{mine: {{field: {field}, {condition}, clear_s: 0}}}}}}")
    assert link.course(field, [good, bad, bad, good]) == ".F.C"


def test_a_rule_on_the_increase_of_a_total():
    link = Link(
        "alerts: {rules: {r: {record: stream, field: restarts, increase: true, above: 0, clear_s: 0}}}"
    )
    assert [brief(link.totals(restarts=total)) for total in (0, 2, 2)] == [
        [],
        [("r", "firing")],
        [("r", "cleared")],
    ]


def test_a_rule_on_one_reason_for_skipping_with_a_note():
    link = Link(
        "alerts: {rules: {r: {record: capture, field: skipped_by_reason.srt, above: 0, note: Call Ops}}}"
    )
    assert link.capture(skipped_by_reason={"tcp": 5}) == []
    (alert,) = link.capture(skipped_by_reason={"srt": 1})
    assert (alert.stream, alert.value, alert.message[-10:]) == ("probe", 1, ". Call Ops")


def test_a_rule_on_views_clears_when_the_pair_falls_silent():
    link = Link("alerts: {rules: {r: {record: view, field: psnr_db, below: 30}}}")
    view = ViewRecord(
        probe="test", time=START, stream="p", texture="a", depth="b", scheme="sim", gop=0, psnr_db=20.0
    )
    link.monitor._alerts.on_view(view)
    assert brief(link.wait(5)) == [("r", "firing")]
    assert brief(link.wait(10)) == [("r", "cleared")]


def test_per_stream_overrides():
    link = Link(
        """
        streams:
          - {match: {dport: 1}, alerts: {low_mos: {below: 3.5, severity: info}}}
          - {match: {dport: 2}, alerts: {low_mos: {enabled: false}}}
          - {match: {}, alerts: {low_mos: {below: 1.5}}}
        """
    )
    for stream, dport in (("strict", 1), ("muted", 2), ("other", 3)):
        link.presence(True, stream, dport)
    assert [alert.severity for alert in link.gop("strict", mos=3.0)] == ["info"]
    assert link.gop("muted", mos=1.0) == link.gop("other", mos=2.0) == []
    assert len(link.gop("other", mos=1.0)) == 1


def test_defaults_can_be_switched_off_and_taken_back_by_name():
    assert brief(Link("alerts: {defaults: false, rules: {packet_loss: {}}}").gop(mos=1.0, **LOSS)) == [
        ("packet_loss", "firing")
    ]


def test_our_own_drops_page_nobody_as_network_loss():
    link = Link("alerts: {rules: {total: {record: stream, field: packets_lost, increase: true, above: 0}}}")
    assert link.gop(mos=1.0, ts_errors_p1=4, flags=["capture_drops"], **LOSS) == []
    assert link.totals(packets_lost=2) == link.totals(packets_lost=2) == []
    (alert,) = link.capture(capture_drops=2)
    assert (alert.rule, alert.stream) == ("capture_drops", "probe")
    assert "the probe itself dropped 2 packets" in alert.message
    assert brief(link.totals(packets_lost=3)) == [("total", "firing")]


def test_a_stream_that_stops_and_returns():
    link = Link()
    link.presence(True)
    link.gop(**LOSS)
    link.presence(False)
    assert link.wait(2.5) == []
    assert brief(alerts := link.wait(30)) == [("packet_loss", "cleared"), ("stream_stopped", "firing")]
    assert alerts[1].message == "the stream has stopped: no video from 192.0.2.1 for 3 s"
    assert [alert.message for alert in link.presence(True)] == ["the stream is back after 32.5 s"]


def test_a_short_pause_is_no_stop():
    link = Link()
    assert (
        link.presence(True) + link.presence(False) + link.wait(2) + link.presence(True) + link.wait(10) == []
    )


def test_a_jump_of_the_clock_is_no_stop():
    link = Link()
    link.presence(True)
    last_packet = link.time
    link.offset += 1e9
    link.wait(0.5)
    assert link.send(Presence(StreamIdentity(stream="a"), False, last_packet)) + link.wait(1) == []


def test_the_end_of_a_capture_stops_no_stream_but_clears_its_alerts():
    link = Link("streams: [{match: {dport: 5004}, expected: true}]")
    link.presence(True)
    link.wait(20)
    link.gop(**LOSS)
    assert brief(link.presence(False) + link.totals(final=True)) == [("packet_loss", "cleared")]
    assert link.monitor.finish() == []


def test_an_expected_stream_never_comes_then_comes_then_goes():
    link = Link("streams: [{match: {dport: 5004}, name: news/1, expected: true}]")
    link.presence(True, "other", dport=1)
    assert link.wait(9.5) == []
    (alert,) = link.wait(60)
    assert (alert.stream, alert.rule) == ("news-1", "stream_missing")
    assert alert.message == "the expected stream never came: no video with dport 5004 for 10 s"
    assert brief(link.presence(True)) == [("stream_missing", "cleared")]
    assert brief(link.presence(False) + link.wait(60)) == [("stream_stopped", "firing")]
    alerts = link.totals(final=True) + link.wait(0.5)
    assert brief(alerts) == [("stream_stopped", "cleared"), ("stream_missing", "firing")]
    assert brief(link.monitor.finish()) == [("stream_missing", "cleared")]


def test_ids_repeat_across_runs_and_differ_between_episodes():
    def ids():
        link = Link("alerts: {rules: {low_mos: {clear_s: 0}}}")
        gops = [GopRecord(probe="test", time=START, stream="a", gop=0, mos=mos) for mos in (1, 4, 1, 4)]
        return [alert.id for alert in link.send(*gops)]

    first, first_cleared, second, second_cleared = ids()
    assert first == first_cleared != second == second_cleared
    assert ids()[0] == first


def test_a_reload_keeps_alerts_and_hold_times_and_clears_removed_rules():
    expected = "streams: [{match: {dport: 9}, expected: true}]\n"
    link = Link(expected + "alerts: {rules: {low_mos: {hold_s: 3}}}")
    link.wait(10)
    assert brief(link.gop(mos=1.0, **LOSS) + link.gop(mos=1.0, **LOSS)) == [("packet_loss", "firing")]
    assert link.reconfigure(expected + "alerts: {rules: {low_mos: {hold_s: 3, below: 2}}}") == []
    assert brief(link.gop(mos=1.0, **LOSS)) == [("low_mos", "firing")]
    alerts = link.reconfigure("alerts: {rules: {packet_loss: {enabled: false}}}")
    assert brief(alerts) == [("packet_loss", "cleared"), ("stream_missing", "cleared")]
    assert brief(link.monitor.firing) == [("low_mos", "firing")]


def test_a_rule_added_by_a_reload_does_not_take_an_old_total_for_an_increase():
    link = Link()
    link.totals(restarts=7)
    link.reconfigure("alerts: {rules: {r: {record: stream, field: restarts, increase: true, above: 0}}}")
    assert [len(link.totals(restarts=total)) for total in (7, 8)] == [0, 1]


def test_streams_that_come_and_go_leave_nothing_behind():
    link = Link("streams: [{match: {}, expected: true}]")

    def churn(numbers):
        for stream in map(str, numbers):
            link.presence(True, stream), link.gop(stream, **LOSS), link.presence(False, stream)
            link.wait(4), link.totals(stream, final=True)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = churn(range(100)), churn(range(100, 600))
    finally:
        tracemalloc.stop()
    assert after - before < 10_000


@pytest.mark.parametrize(("mos", "shown"), [(2.004, "2.0"), (2.1234, "2.12"), (2.499, "2.499")])
def test_a_message_never_rounds_a_value_onto_its_threshold(mos, shown):
    assert Link().gop(mos=mos)[0].message.startswith(f"MOS is {shown}, below 2.5")
