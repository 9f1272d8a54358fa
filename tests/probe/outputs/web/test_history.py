import random

import pytest

from probe.outputs.web.alert_log import MAX_SPANS, AlertLog
from probe.outputs.web.axis import Axis
from probe.outputs.web.history import History, Limits
from probe.outputs.web.page_view import PageView
from tests.support.records import START, alert, capture, gop, stream_records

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
