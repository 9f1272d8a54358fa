import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from probe.common.events import SILENCE, Freeze, Presence, ProbeFault, StreamIdentity
from probe.config import Config
from probe.outputs.prometheus import StreamMetrics
from probe.records import StreamRecord, ViewRecord
from probe.scoring.analyzer import Analyzer
from tests.support import traffic
from tests.support.encodings import video
from tests.support.records import alert, capture, gop, incident, repaired_records, totals


def presence(sending=True, **fields):
    return Presence(StreamIdentity(stream="a", **fields), sending, 0)


def scrape(metrics):
    families = text_string_to_metric_families(generate_latest(metrics).decode())
    return {sample.name: sample for family in families for sample in family.samples}


def test_the_hosts_own_drops_stay_out_of_loss_and_scores():
    metrics = StreamMetrics("edge")
    lossy = gop("a", 0, hit=3, lost=2)
    metrics.observe([presence(), lossy, gop("a", 1, hit=0, lost=50, flags=["capture_drops"])])
    found = scrape(metrics)
    assert found["qoe_stream_packets_lost_total"].value == 2
    assert found["qoe_stream_mos"].value == lossy.mos
    assert found["qoe_stream_bitrate_bits_per_second"].value == lossy.bitrate_kbps * 1000
    assert (found["qoe_stream_gops_total"].value, found["qoe_stream_uncertain_gops_total"].value) == (2, 1)


def test_what_is_unknown_has_no_series():
    metrics = StreamMetrics("edge")
    metrics.observe([presence(), gop("a", mos=None, packets_lost=None)])
    assert not {"qoe_stream_mos", "qoe_stream_packets_lost_total"} & set(scrape(metrics))


def test_scores_go_when_a_stream_falls_silent_and_the_rest_when_it_ends():
    metrics = StreamMetrics("edge")
    view = ViewRecord(
        probe="edge", time=0, stream="pair", texture="a", depth=None, scheme="sim", gop=0, ssim=1
    )
    metrics.observe([presence(), gop("a")])
    metrics.write([view, alert("a")])
    assert {"qoe_stream_mos", "qoe_view_ssim", "qoe_alert_firing"} <= set(scrape(metrics))
    metrics.observe([presence(sending=False)])
    metrics.write([alert("a", state="cleared")])
    assert not {"qoe_stream_mos", "qoe_view_ssim", "qoe_alert_firing"} & set(scrape(metrics))
    assert scrape(metrics)["qoe_stream_up"].value == 0
    metrics.observe([totals([gop("a")])])
    assert [name for name, sample in scrape(metrics).items() if "stream" in sample.labels] == []


def test_a_name_from_the_network_stays_a_label():
    metrics = StreamMetrics("edge")
    metrics.observe(
        [
            presence(),
            totals([gop("a")], final=False, name='x"} 1\nforged 1\n\udc80' + "y" * 500),
            presence(sending=False),
        ]
    )
    found = scrape(metrics)
    assert "forged" not in found
    assert found["qoe_stream_info"].labels["name"].startswith('x"} 1\\nforged')
    assert len(found["qoe_stream_info"].labels["name"]) == 200


def freeze(seconds, added_s, is_over=False):
    times = {"start_time": 1, "duration_s": seconds, "added_s": added_s}
    return Freeze(stream="a", number=0, cause=SILENCE, is_over=is_over, **times)


def values(metrics):
    return {name.removeprefix("qoe_stream_"): sample.value for name, sample in scrape(metrics).items()}


def test_frozen_time_scores_1_while_it_lasts_and_counts_once():
    metrics = StreamMetrics("edge")
    metrics.observe([presence(), gop("a", coding=4.0), presence(sending=False), freeze(1, 1), freeze(2, 1)])
    during = values(metrics)
    assert (during["mos"], during["frozen"], during["frozen_seconds_total"]) == (1, 1, 2)
    assert during["mos_seconds_total"] / during["scored_seconds_total"] == 2
    lost_frames = gop("a", 1, duration_s=3.0, frozen_s=3.0, frames_damaged=25, mos=1.0)
    metrics.observe([presence(), freeze(3, 1, is_over=True), lost_frames, gop("a", 4, coding=4.0)])
    after = values(metrics)
    assert (after["mos"], after["frozen"]) == (4, 0)
    assert (after["mos_seconds_total"], after["scored_seconds_total"]) == (11, 5)
    assert (after["unavailable_seconds_total"], after["watched_seconds_total"]) == (3, 5)


@pytest.mark.parametrize("carriage", ["rtp", "rtp-ts"])
@pytest.mark.parametrize("fault", ["pause", "cut"])
def test_the_sums_agree_with_the_streams_own_totals(carriage, fault):
    pairs = traffic.sent(carriage, video(150))
    late = [pair for pair in pairs if pair[1] >= traffic.START + 4 * traffic.SECOND]
    early = pairs[: -len(late)]
    if fault == "cut":
        pairs = [pair for pair in early if pair[1] < traffic.START + 2.8 * traffic.SECOND] + late
    else:
        pairs = early + traffic.shifted(late, 2 * traffic.SECOND)
    analyzer = Analyzer(Config())
    traffic.feed(analyzer, traffic.on_wire(pairs))
    analyzer.finish()
    events = analyzer.drain()
    [whole] = [event for event in events if isinstance(event, StreamRecord) and event.final]
    metrics = StreamMetrics("edge")
    metrics.observe([event for event in events if event is not whole])
    found = values(metrics)
    assert found["frozen_seconds_total"] == pytest.approx(whole.frozen_s, abs=0.01) and whole.frozen_s > 1
    assert found["watched_seconds_total"] == pytest.approx(whole.watched_s, abs=0.1)
    plain_sum = whole.mos_coding * (whole.watched_s - whole.frozen_s) + whole.frozen_s
    assert found["mos_seconds_total"] == pytest.approx(plain_sum, rel=0.02)


def test_corrupt_time_is_unavailable_but_not_frozen():
    metrics = StreamMetrics("edge")
    so_far = totals([gop("a")], final=False, availability_pct=50.0)
    metrics.observe([presence(), gop("a"), gop("a", 1, flags=["corrupt"], mos=1.0), so_far])
    found = values(metrics)
    assert (found["unavailable_seconds_total"], found["frozen_seconds_total"]) == (1, 0)
    assert found["availability_ratio"] == 0.5


def test_an_incident_counts_once_however_often_it_is_told():
    metrics = StreamMetrics("edge")
    metrics.observe([presence()])
    metrics.write([incident("a", final=False, ongoing=True)] * 3)
    assert scrape(metrics)["qoe_incident_open"].labels == {"probe": "edge", "stream": "a", "kind": "outage"}
    metrics.write([incident("a")])
    assert values(metrics)["incidents_total"] == 1
    assert "qoe_incident_open" not in scrape(metrics)
    assert b'qoe_incidents_total{kind="outage",probe="edge"} 1.0' in generate_latest(metrics)


def test_an_expected_stream_that_never_came_is_not_up():
    metrics = StreamMetrics("edge")
    metrics.write([incident("a", final=False, ongoing=True)])
    assert values(metrics)["up"] == 0


def test_loss_before_and_after_repair():
    metrics = StreamMetrics("edge")
    metrics.observe([presence(), *repaired_records("a", 3, final=False), gop("a", 3, hit=0, lost=2)])
    found = values(metrics)
    assert [found[f"packets_{kind}_total"] for kind in ("lost", "repaired", "unrepaired")] == [14, 12, 2]
    assert found["repair_used_ratio"] == pytest.approx(0.72)


def test_overload_lasts_while_any_worker_has_it_and_a_shed_stream_has_no_score():
    def overload(worker, is_over):
        return ProbeFault("probe_overloaded", worker, 0, is_over, "")

    metrics = StreamMetrics("edge")
    metrics.observe([presence(), gop("a"), gop("a", 1, flags=["shed"], mos=None), capture(streams_shed=1)])
    metrics.observe([overload("0", False), overload("1", False), overload("0", True)])
    found = values(metrics)
    assert (found["qoe_overloaded"], found["qoe_streams_shed"], found["shed"]) == (1, 1, 1)
    assert "mos" not in found
    metrics.observe([overload("1", True), gop("a", 2)])
    assert (values(metrics)["qoe_overloaded"], values(metrics)["shed"]) == (0, 0)
