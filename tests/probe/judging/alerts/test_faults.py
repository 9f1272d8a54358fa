"""The built-in rules on faults that begin and end. Each alert stays for as long as its fault does."""

import msgspec
import pytest

from probe.common.events import SILENCE, TOO_SLOW, Absence, Freeze, Presence, ProbeFault, StreamIdentity
from tests.support.alert_link import START, Link, brief, config_of

CHANNEL = StreamIdentity(stream="a", dport=5004, pid=256)


def freeze(link, seconds, is_over, cause=SILENCE):
    start = link.time - seconds
    return link.send(
        Freeze(
            stream="a",
            number=1,
            cause=cause,
            start_time=start,
            duration_s=seconds,
            added_s=0.0,
            is_over=is_over,
        )
    )


def absence(link, what, pid, is_over=False):
    return link.send(
        Absence(CHANNEL, what, "PID_error", pid, link.time - 5, link.time, is_over, what == "audio")
    )


def channel(config=""):
    link = Link(config)
    link.wait(6)
    link.send(Presence(CHANNEL, True, link.time))
    return link


def test_picture_frozen_needs_a_second_and_lasts_with_the_freeze():
    link = channel()
    assert freeze(link, 0.9, True) == freeze(link, 3, False, TOO_SLOW) == []
    (alert,) = freeze(link, 1.1, False)
    assert (alert.rule, alert.severity, alert.value, alert.threshold) == ("picture_frozen", "warning", 1.1, 1)
    assert link.wait(100) + freeze(link, 101.1, True) + link.wait(4) == []
    assert [alert.message for alert in link.wait(1.5)] == ["the picture is back after 101.1 s"]


def test_a_second_freeze_keeps_the_alert_from_clearing():
    link = channel()
    freeze(link, 2, True)
    assert link.wait(3) + freeze(link, 1.2, False) + link.wait(20) == []


def test_alerts_on_gops_clear_when_the_stream_is_no_longer_analysed():
    link = channel()
    link.gop(mos=1.0, flags=["corrupt"])
    alerts = link.gop(mos=None, flags=["shed"])
    assert brief(alerts) == [("low_mos", "cleared"), ("video_corrupt", "cleared")]
    assert all(alert.message.endswith("the probe is overloaded") for alert in alerts)


def test_leg_down():
    assert channel().course("flags", [*[["leg_down"]] * 4, *[[]] * 6]) == ".F......C."


def test_video_corrupt():
    link = channel()
    assert link.course("flags", [[], *[["corrupt"]] * 8, *[[]] * 6]) == ".F...........C."


@pytest.mark.parametrize(
    ("pid", "config", "fires"),
    [
        (256, "", True),
        (None, "", False),
        (None, "streams: [{match: {dport: 5004}, alerts: {still_picture: {enabled: true}}}]", True),
    ],
)
def test_still_picture_is_for_transport_streams_unless_asked_for(pid, config, fires):
    link = Link(config)
    link.send(Presence(msgspec.structs.replace(CHANNEL, pid=pid), True, START))
    still = ["still_picture"]
    course = link.course("flags", [*[still] * 9, [], *[still] * 14, [], []])
    assert course == ("." * 19 + "F.....C" if fires else "." * 26)


def test_video_missing_needs_no_stream():
    link = Link()
    link.wait(5)
    assert absence(link, "video", 256) + link.wait(4.5) == []
    (alert,) = link.wait(100)
    assert alert.severity == "critical"
    assert alert.message == "the PMT has listed video on PID 256 for 10.0 s, and none has come"
    assert brief(absence(link, "video", 256, True)) == [("video_missing", "cleared")]


def test_video_that_comes_within_the_hold_time_raises_nothing():
    link = channel()
    assert (
        absence(link, "video", 256) + link.wait(3) + absence(link, "video", 256, True) + link.wait(20) == []
    )


def test_audio_missing_lasts_until_every_pid_is_back():
    link = channel()
    (alert,) = absence(link, "audio", 257) + absence(link, "audio", 258)
    assert alert.message == "the PMT lists audio on PID 257, but none has come for 5.0 s"
    assert absence(link, "audio", 257, True) + link.wait(30) == []
    assert brief(absence(link, "audio", 258, True)) == [("audio_missing", "cleared")]


def test_a_lasting_transport_fault_keeps_its_alert_and_is_named():
    link = channel()
    (alert,) = link.gop(ts_errors_p1=1, ts_faults=["PAT_error on PID 0"])
    assert alert.message == "1 priority 1 transport error: PAT_error on PID 0"
    assert not any(link.gop(ts_errors_p1=0, ts_faults=["PAT_error on PID 0"]) for _ in range(20))
    alerts = [alert for _ in range(5) for alert in link.gop(ts_errors_p1=0, ts_faults=[])]
    assert brief(alerts) == [("transport_errors", "cleared")]


def test_a_message_names_each_indicator_once():
    faults = [*(f"Continuity_count_error on PID {pid}" for pid in range(6)), "Sync_byte_error"]
    (alert,) = channel().gop(ts_errors_p1=7, ts_faults=faults)
    assert alert.message.endswith(": Continuity_count_error on PID 0, 1, 2, 3 and 2 more; Sync_byte_error")


def test_a_fault_of_the_probe_lasts_while_any_part_is_in_trouble():
    link = Link()

    def fault(key, is_over):
        return link.send(ProbeFault("probe_overloaded", key, link.time, is_over, "too much"))

    (alert,) = fault("one", False) + fault("two", False)
    assert (alert.stream, alert.message) == ("probe", "too much")
    assert fault("one", True) + link.wait(20) + fault("two", True) == []
    assert brief(link.wait(6)) == [("probe_overloaded", "cleared")]


def test_a_built_in_rule_can_be_tuned_or_switched_off_while_it_fires():
    link = channel("alerts: {rules: {picture_frozen: {hold_s: 3, severity: critical}}}")
    assert freeze(link, 2, False) == []
    assert [alert.severity for alert in freeze(link, 3, False)] == ["critical"]
    assert brief(link.reconfigure("alerts: {rules: {picture_frozen: {enabled: false}}}")) == [
        ("picture_frozen", "cleared")
    ]


def test_a_built_in_rule_takes_no_condition():
    with pytest.raises(msgspec.ValidationError, match="takes only enabled"):
        config_of("alerts: {rules: {picture_frozen: {above: 3}}}")


def test_a_users_own_rule_keeps_its_meaning_under_the_name_of_a_built_in_one():
    link = channel(
        "alerts: {rules: {still_picture: {field: bitrate_kbps, below: 50},"
        " picture_frozen: {field: fps, below: 5}}}"
    )
    assert brief(link.gop(bitrate_kbps=10.0)) == [("still_picture", "firing")]
    assert freeze(link, 5, False) == []
