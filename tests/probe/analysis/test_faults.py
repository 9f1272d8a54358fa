"""A fault in the probe's own code. Compiled classes cannot be patched, so faults are planted around them."""

import logging

import pytest

from fuzz import seeds, targets
from models.neural import Network
from parsers.sink import LINK_MPEG_TS
from probe.analysis.faults import MAX_BACK_OFF, BackOff
from probe.config import Config
from probe.config.matching import MatchIndex
from probe.judging.monitor import Monitor
from probe.records import AlertRecord
from tests.support import traffic
from tests.support.encodings import video
from tests.support.traffic import SECOND, analyse, merged, on_wire, sent, without


@pytest.fixture
def in_service(monkeypatch):
    monkeypatch.delenv("QOE_PROBE_STRICT")


@pytest.fixture
def odd_packets_explode():
    """The warning about an odd packet on port 5010 raises."""

    def explode(record):
        if "5010" in record.getMessage() and "failed" not in record.getMessage():
            raise RuntimeError("planted")
        return True

    logger = logging.getLogger("probe.analysis")
    logger.addFilter(explode)
    yield
    logger.removeFilter(explode)


@pytest.fixture
def broken_model(monkeypatch):
    def explode(*_):
        raise RuntimeError("planted")

    monkeypatch.setattr(Network, "run_each", explode)


def with_odd_packet(pairs, place=50):
    def overrun(n, data):
        if n == place:
            data[12:] = b"\x78\xff\xff\x41\x9a\x20"

    return on_wire(traffic.rewritten(pairs, overrun), dport=5010)


def ten_seconds():
    return traffic.as_rtp([traffic.nal_units(unit.data) for unit in video(b_frames=0).units[:25]] * 10)


def survive(packets):
    analyzer = traffic.new_analyzer()
    traffic.feed(analyzer, packets)
    return traffic.finish(analyzer, may_fail=True), analyzer


def test_a_failure_in_one_flow_costs_only_that_flow(in_service, odd_packets_explode, caplog):
    good = on_wire(without(sent(), [40]))
    result, _ = survive(merged(good, with_odd_packet(sent())))
    alone = analyse(good)
    assert result.gop_fields(stream=alone.stream.stream) == alone.gop_fields()
    assert alone.stream in result.streams
    assert result.skipped["analysis_failed"] > 0 and result.capture.faults == 1
    assert len(caplog.records) == 1 and "planted" in caplog.text and "test_faults.py" in caplog.text


def test_a_failed_flow_is_analysed_again_and_the_probe_raises_an_alert(in_service, odd_packets_explode):
    result, _ = survive(with_odd_packet(ten_seconds()))
    failed, again = result.streams
    assert "analysis_failed" in failed.flags and "analysis_failed" not in again.flags
    assert again.stream == failed.stream and again.duration_s > 6
    assert result.capture.video_packets > 0.85 * result.capture.packets
    alerts = [
        record for record in Monitor(Config()).process(result.events) if isinstance(record, AlertRecord)
    ]
    about_probe = [(alert.rule, alert.state) for alert in alerts if alert.stream == "probe"]
    assert about_probe == [("analysis_failed", "firing"), ("analysis_failed", "cleared")]


def test_the_wait_doubles_up_to_a_minute_and_is_forgiven():
    back_off, waits = BackOff(), []
    for _ in range(8):
        back_off.begin(max(back_off.until, 0))
        waits.append(back_off.wait // SECOND)
    assert waits == [1, 2, 4, 8, 16, 32, 60, 60]
    back_off.begin(back_off.until + 10 * MAX_BACK_OFF)
    assert back_off.wait == SECOND


@pytest.mark.parametrize("carriage", traffic.CARRIAGES)
def test_an_abandoned_feed_gives_back_the_bytes_that_it_held(carriage):
    analyzer = traffic.new_analyzer()
    traffic.feed(analyzer, on_wire(without(sent(carriage)[:104], [100])))
    engine = analyzer.engine
    assert engine.context.held_bytes > 0
    engine.registry.feeds[0].abandon()
    assert engine.context.held_bytes == 0


def test_in_tests_a_failure_in_a_flow_is_raised(odd_packets_explode):
    with pytest.raises(RuntimeError, match="planted"):
        survive(with_odd_packet(sent()))


def test_in_service_a_failing_model_is_counted_flagged_and_logged(in_service, broken_model, caplog):
    result = analyse(on_wire(without(sent(), [40])))
    (damaged,) = [gop for gop in result.gops if gop.packets_lost]
    assert "scoring_failed" in damaged.flags and damaged.psnr_db is None
    assert result.capture.faults > 0 and "planted" in caplog.text and "test_faults.py" in caplog.text


def test_the_fuzz_target_finds_a_failing_model(in_service, broken_model):
    with pytest.raises(RuntimeError, match="planted"):
        for seed in seeds.seeds("flows"):
            targets.flows(seed)


def test_a_fault_outside_the_flows_own_turn_rests_it_too(in_service, odd_packets_explode):
    analyzer = traffic.new_analyzer()
    analyzer.engine.crowd = 0
    traffic.feed(analyzer, with_odd_packet(ten_seconds()))
    result = traffic.finish(analyzer, may_fail=True)
    failed, again = result.streams
    assert "analysis_failed" in failed.flags and "analysis_failed" not in again.flags
    assert result.capture.faults == 1 and result.skipped["analysis_failed"] >= 25


def test_a_transport_stream_file_that_keeps_failing_is_tried_less_and_less(in_service, monkeypatch):
    def explode(*_):
        raise RuntimeError("planted")

    monkeypatch.setattr(MatchIndex, "matching", explode)
    analyzer = traffic.new_analyzer()
    traffic.feed(analyzer, sent("udp-ts", video(frames=200)), LINK_MPEG_TS)
    assert 2 <= traffic.finish(analyzer, may_fail=True).capture.faults <= 4
