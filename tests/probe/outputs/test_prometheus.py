from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from probe.common.events import Presence, StreamIdentity
from probe.outputs.prometheus import StreamMetrics
from probe.records import ViewRecord
from tests.support.records import alert, gop, totals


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
    assert scrape(metrics) == {}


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
