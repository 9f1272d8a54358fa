import subprocess
import sys
from itertools import groupby, islice

import dpkt
import pytest

from probe.errors import InputError
from probe.lab.transmission.capture_output import write_capture
from probe.lab.transmission.impair import Impairments, Tally, impair
from probe.lab.transmission.loss import gilbert_elliott, read_trace
from probe.lab.transmission.packetise import Datagram, Flow, ethernet_packets
from probe.sources.collect import CapturedPacket, read_packets


def packets(count, port=5004):
    datagrams = [Datagram(number.to_bytes(4), 10**18 + number * 1000, {}) for number in range(count)]
    return [CapturedPacket(data, 1, time) for data, time in ethernet_packets(datagrams, Flow(dport=port))]


def numbers(captured):
    return [int.from_bytes(packet.data[-4:]) for packet in captured]


def run(*arguments):
    command = [sys.executable, "-m", "probe", "lab", "impair", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture
def capture(tmp_path):
    path = tmp_path / "in.pcap"
    with path.open("wb") as file:
        write_capture(file, packets(200), ".pcap")
    return path


@pytest.mark.parametrize(("rate", "burst"), [(0.01, 1), (0.05, 3), (0.2, 8)])
def test_the_chain_has_the_asked_rate_and_mean_burst(rate, burst):
    pattern = list(islice(gilbert_elliott(rate, burst, seed=1), 200_000))
    bursts = sum(is_lost for is_lost, _ in groupby(pattern))
    assert sum(pattern) / len(pattern) == pytest.approx(rate, rel=0.08)
    assert sum(pattern) / bursts == pytest.approx(burst, rel=0.05)


@pytest.mark.parametrize(("rate", "burst"), [(-0.1, 1), (float("nan"), 1), (0.1, 0.5), (0.8, 1)])
def test_an_impossible_chain_is_refused(rate, burst):
    with pytest.raises(InputError):
        gilbert_elliott(rate, burst)


def test_a_trace_repeats_and_ignores_separators(tmp_path):
    (tmp_path / "trace").write_bytes(b"\xef\xbb\xbf0, 1\r\n1\n")
    assert list(islice(read_trace(tmp_path / "trace"), 5)) == [False, True, True, False, True]


def test_reordering_and_duplication_lose_nothing_and_keep_time_in_order():
    tally = Tally()
    impairments = Impairments(gilbert_elliott(0), reorder_rate=0.1, duplicate_rate=0.05)
    result = list(impair(packets(2000), impairments, tally))
    order = numbers(result)
    assert set(order) == set(range(2000))
    assert len(order) - 2000 == tally.duplicated == pytest.approx(100, abs=30)
    first_arrivals = list(dict.fromkeys(order))
    late = sum(
        number < max(first_arrivals[max(0, at - 20) : at + 1]) for at, number in enumerate(first_arrivals)
    )
    assert late == tally.reordered == pytest.approx(200, abs=45)
    assert [each.time_ns for each in result] == sorted(each.time_ns for each in result)


def test_other_ports_pass_untouched():
    others = packets(5, port=53)
    impairments = Impairments(gilbert_elliott(1), ports=frozenset([5004]))
    assert list(impair(packets(5) + others, impairments, Tally())) == others


@pytest.mark.parametrize(
    ("name", "reader"), [("out.pcap", dpkt.pcap.Reader), ("out.pcapng", dpkt.pcapng.Reader)]
)
def test_the_command_applies_a_trace_and_dpkt_reads_the_result(capture, tmp_path, name, reader):
    (tmp_path / "trace").write_text("0001")
    result = run(capture, tmp_path / name, "--trace", tmp_path / "trace")
    assert "50 lost (25.00%)" in result.stderr
    with (tmp_path / name).open("rb") as file:
        assert [data for _, data in reader(file)] == [
            p.data for n, p in enumerate(packets(200)) if n % 4 != 3
        ]


def test_the_seed_decides_the_result(capture, tmp_path):
    outputs = [tmp_path / f"{number}.pcap" for number in range(3)]
    for output, seed in zip(outputs, (1, 1, 2), strict=True):
        run(capture, output, "--loss", 10, "--burst", 2, "--seed", seed)
    assert outputs[0].read_bytes() == outputs[1].read_bytes() != outputs[2].read_bytes()


def test_several_link_types_need_pcapng_and_a_failure_keeps_the_old_output(tmp_path):
    mixed = [*packets(2), CapturedPacket(packets(1)[0].data[14:], 101, 2 * 10**18)]
    with (tmp_path / "mixed.pcapng").open("wb") as file:
        write_capture(file, mixed, ".pcapng")
    assert list(read_packets([str(tmp_path / "mixed.pcapng")])) == mixed
    (tmp_path / "out.pcap").write_text("old")
    result = run(tmp_path / "mixed.pcapng", tmp_path / "out.pcap", "--loss", 0)
    assert (result.returncode, (tmp_path / "out.pcap").read_text()) == (2, "old")
    assert ".pcapng" in result.stderr


def test_bad_usage_is_named(capture, tmp_path):
    (tmp_path / "trace").write_text("012")
    before = capture.read_bytes()
    for arguments, message in (
        ((capture, "--loss", 1), "is the input"),
        ((tmp_path / "out",), "Give --loss"),
        ((tmp_path / "out", "--trace", tmp_path / "trace"), "only 0 and 1"),
    ):
        result = run(capture, *arguments)
        assert result.returncode == 2
        assert message in result.stderr
    assert capture.read_bytes() == before
