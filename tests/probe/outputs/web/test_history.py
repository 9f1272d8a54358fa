import random

import pytest
from msgspec.structs import replace

from probe.outputs.web.alert_log import MAX_SPANS, AlertLog
from probe.outputs.web.axis import Axis
from probe.outputs.web.history import History, Limits
from probe.outputs.web.live import DAY_LIMITS
from probe.outputs.web.page_view import PageView
from tests.support.records import START, alert, capture, gop, incident, service, stream_records

SMALL = Limits(streams=10, points=600, points_per_stream=100, detail_bytes=40_000)


def history_of(records, limits=SMALL):
    history = History(limits)
    for record in records:
        history.add([record])
    return history


def kept_gops(history, stream):
    return [kept.moment.gop for kept in history.tracks[stream].gops.kept]


def test_a_long_stream_keeps_its_totals_and_its_one_dip():
    gops = [gop("s", index, hit=0 if index == 777 else None) for index in range(3000)]
    points = history_of(gops).tracks["s"].timeline.points
    assert 50 <= len(points) <= 100
    assert sum(point.gops for point in points) == 3000
    assert sum(point.packets_lost for point in points) == 2
    [dip] = [point for point in points if point.harm]
    assert dip.time <= START + 777 < dip.end
    assert (dip.mos_min, dip.peak_loss_pct) == (gops[777].mos, 1.0)


def test_the_worst_gop_and_its_neighbours_outlast_endless_lesser_loss():
    history = history_of(gop("s", i, hit=0 if i == 50 else None if 45 < i < 55 else 13) for i in range(2000))
    assert {48, 49, 50, 51, 52} <= set(kept_gops(history, "s"))
    assert sum(len(kept.row) for kept in history.tracks["s"].gops.kept) <= SMALL.detail_bytes


def test_clean_gops_are_kept_from_all_over_the_stream():
    kept = kept_gops(history_of(gop("s", index) for index in range(2000)), "s")
    assert {index // 250 for index in kept} == set(range(8))


def test_a_busy_stream_leaves_a_short_one_whole():
    history = history_of([*stream_records("short", 20), *(gop("busy", i, hit=0) for i in range(1000))])
    assert kept_gops(history, "short") == list(range(20))


def test_past_the_limit_a_lossy_stream_displaces_a_clean_one():
    history = history_of([*(gop(f"clean{index}") for index in range(30)), gop("lossy", hit=0)])
    assert len(history.tracks) == SMALL.streams
    assert "lossy" in history.tracks
    assert history.streams_left_out


def test_a_wild_clock_stays_bounded():
    noise = random.Random(1)
    history = history_of(gop("s", index, time=noise.uniform(-1e15, 1e15)) for index in range(1000))
    assert len(history.tracks["s"].timeline.points) <= SMALL.points_per_stream
    assert PageView(history).streams[0].gops_seen == 1000


def test_the_axis_closes_up_a_jump_of_decades_but_not_a_pause():
    jumped = Axis([(0.0, 10.0), (1e9, 1e9 + 10)])
    assert jumped.position(10) == pytest.approx(0.5, abs=0.02)
    assert jumped.position(1e9 + 5) == pytest.approx(0.75, abs=0.02)
    assert Axis([(0.0, 10.0), (90.0, 100.0)]).position(10) == pytest.approx(0.1)


def test_the_window_forgets_old_loss_and_ended_streams_but_not_a_firing_alert():
    old = [*stream_records("gone", 5), gop("s", 0, hit=0), alert("s", 0), alert("s", 1, "cleared", id="s-0")]
    records = [*old, alert("probe", 2), *(gop("s", index) for index in range(1, 200))]
    history = history_of(records, Limits(window_s=60))
    page = PageView(history)
    assert list(history.tracks) == ["s"]
    assert min(kept_gops(history, "s")) >= 130
    assert (page.lossy, page.streams[0].alerts) == (0, [])
    assert [span.alert.stream for span in page.firing] == ["probe"]


def test_a_stream_that_stopped_is_silent_rather_than_well():
    records = [gop("stopped", 0), *(gop("s", index) for index in range(31))]
    page = PageView(history_of(records, Limits(window_s=60)))
    assert {view.stream: view.silent_s for view in page.streams} == {"stopped": 30.0, "s": None}


def test_the_window_follows_a_clock_that_is_set_back():
    history = history_of([gop("s", 0), capture(time=START - 86_400)], Limits(window_s=60))
    assert history.tracks == {}


def test_many_alerts_merge_and_a_lone_one_stays_apart():
    log = AlertLog()
    for index in [0, *range(10_000, 11_000, 2)]:
        log.add(alert("s", index))
        log.add(alert("s", index + 1, "cleared", id=f"s-{index}"))
    assert len(log.spans) == MAX_SPANS
    assert sum(span.times for span in log.spans) == 501
    assert (log.spans[0].start, log.spans[0].end) == (START, START + 1)
    assert log.spans[-1].end == START + 10_999


def test_incidents_and_services_are_bounded_and_the_worst_and_the_lasting_stay():
    brief = [incident("s", 10 * n, 1.0) for n in range(2, 300)]
    records = [incident("s", 0, 9.0), incident("t", 0, 0.1, final=False, ongoing=True), *brief]
    history = history_of([*records, *(service(f"m{n}") for n in range(9))], Limits(incidents=20, services=5))
    kept = history.incidents.as_of(None)
    assert len(kept) <= 20 and len(kept) + history.incidents.left_out == 300
    assert {9.0, 0.1} <= {each.duration_s for each in kept}
    assert (len(history.services), history.services_left_out) == (5, True)


def test_an_incident_that_closes_late_does_not_turn_the_clock_back():
    history = history_of([gop("s", 500), incident("s", 0, 1.0, "still")], Limits(window_s=60))
    assert (history.now, kept_gops(history, "s")) == (START + 500, [500])


def test_an_outage_longer_than_the_window_fills_it():
    records = [gop("s", 0), incident("s", 1, 1.0, final=False, ongoing=True), capture(time=START + 9000)]
    page = PageView(history_of(records, Limits(window_s=60)))
    [view] = page.streams
    assert (view.standing.condition, view.figures.availability_pct, view.figures.mos) == ("down", 0, 1)
    assert page.axis.seconds == 60
    assert page.incidents[0].group.message.startswith("No picture for 2 h 30 min")


def test_three_days_leave_one_in_coarse_steps():
    history, usual = History(DAY_LIMITS), gop("s", duration_s=60.0)
    for minute in range(3 * 1440):
        history.add([replace(usual, time=START + 60 * minute)])
        if minute % 720 == 100:
            history.add([incident("s", 60 * minute)])
    track = history.tracks["s"]
    assert 100 <= len(track.timeline.points) <= DAY_LIMITS.points_per_stream
    assert sum(point.gops for point in track.timeline.points) == pytest.approx(1440, abs=10)
    assert track.gops.size <= DAY_LIMITS.detail_bytes_per_stream
    assert len(history.incidents.as_of(None)) == 2


def test_calls_that_are_over_make_room_for_one_that_runs():
    over = [record for n in range(10) for record in stream_records(f"call{n}", 1)]
    history = history_of([*over, *(gop("running", n) for n in range(20))], Limits(streams=10, window_s=600))
    assert "running" in history.tracks


def test_a_stream_that_ended_and_came_back_is_on_air_before_its_next_totals():
    ended = stream_records("s", 3, state="ended")
    for records, condition in ((ended, "ended"), ([*ended, gop("s", 90)], "sending")):
        assert PageView(history_of(records, Limits(window_s=600))).streams[0].standing.condition == condition


def test_streams_that_do_not_fit_still_count_in_the_headline_and_keep_their_critical_alerts():
    streams = [f"s{number}" for number in range(50)]
    warnings = [alert(stream, severity="warning", rule="lesser") for stream in streams]
    dead = [incident(stream, ongoing=True) for stream in streams[:30]]
    records = [*map(gop, streams), *warnings, *dead, alert("s49", 9, rule="grave"), capture(streams=50)]
    page = PageView(history_of(records))
    assert (len(page.streams), page.headline) == (10, "30 of 50 streams had no picture at the end")
    assert [rule.name for rule in page.rules] == ["grave", "lesser"]
