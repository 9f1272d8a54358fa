from msgspec.structs import replace

from probe.judging.groups import group_alerts, group_incidents
from probe.records import AlertRecord, IncidentRecord


def incident(number, start=100.0, seconds=5.0, **fields):
    values = {
        "kind": "outage",
        "src": f"10.0.{number}.1",
        "dst": f"239.1.1.{number}",
        "where": "network",
    } | fields
    return IncidentRecord(
        probe="p", time=start + seconds, id=f"{number} {start}", stream=f"s{number}", start_time=start,
        duration_s=seconds, impact=seconds, packets_lost=10, message="its own words", **values,
    )  # fmt: skip


def test_an_outage_of_everything_is_one_line():
    (group,) = group_incidents([incident(n, 100 + n / 200) for n in range(216)], 216)
    assert (group.shared, len(group.streams), group.impact) == ("everything", 216, 1080)
    assert (
        group.message
        == "All 216 streams: no picture for about 5.0 s, with 2,160 packets lost on the way here"
    )


def test_a_group_names_what_its_streams_share():
    (sender,) = group_incidents([incident(n, src="192.0.2.7", where="upstream") for n in range(3)], 200)
    assert sender.message == "3 streams from 192.0.2.7: no picture for about 5.0 s, caused upstream"
    (link,) = group_incidents([incident(n, interface="eth1") for n in range(20)], 200)
    assert link.shared == "interface" and link.message.startswith("20 streams on eth1")


def test_the_loss_of_a_multiplex_counts_once():
    (group,) = group_incidents([incident(n, src="192.0.2.7", dst="239.1.1.1") for n in range(8)], 200)
    assert "with 10 packets lost" in group.message


def test_a_group_keeps_a_cause_that_all_its_incidents_have():
    stopped = [
        replace(incident(n, src="192.0.2.7", where="upstream"), message=f"No picture for {n} s: it stopped")
        for n in range(2)
    ]
    assert group_incidents(stopped, 9)[0].message.endswith("no picture for about 5.0 s; it stopped")


def test_what_has_another_time_kind_or_sender_stays_apart_and_the_worst_comes_first():
    apart = [
        incident(1, seconds=2),
        incident(2, seconds=9),
        incident(3, 200.0),
        incident(4, kind="damage", seconds=1),
    ]
    groups = group_incidents(apart, 200)
    assert [group.streams for group in groups] == [["s2"], ["s3"], ["s1"], ["s4"]]
    assert {(group.shared, group.message) for group in groups} == {(None, "its own words")}


def test_two_incidents_of_one_stream_are_no_group():
    assert len(group_incidents([incident(1, 100.0, 0.3), incident(1, 101.0, 0.3)], 1)) == 2


def test_alerts_of_one_rule_at_one_time_are_one_line_and_the_critical_come_first():
    def alert(number, rule, severity, time):
        return AlertRecord(
            probe="p",
            time=time,
            id="",
            stream=f"s{number}",
            rule=rule,
            severity=severity,
            state="firing",
            message="why",
        )

    alerts = [alert(n, "packet_loss", "warning", 1.0 + n / 100) for n in range(200)]
    critical, many = group_alerts([*alerts, alert(7, "low_mos", "critical", 9.0)])
    assert (critical.message, many.message) == ("why", "200 streams, such as s0: why")
