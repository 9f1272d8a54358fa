"""The benchmarks send what they claim and measure the right process. Nothing here is timed."""

import shutil
import sys
from collections import Counter

import dpkt
import pytest

from benchmarks import speed, workloads
from benchmarks.measure import run
from benchmarks.repaired_traffic import over_srt, with_fec
from benchmarks.traffic import SMALL, TINY, VIDEO_PORT, Track, one_packet_flows
from probe.errors import ProbeError
from probe.lab.transmission.packetise import START_TIME_NS
from tests.support.traffic import analyse


def ip_packets(packets):
    return [dpkt.ethernet.Ethernet(packet).data for _, packet in packets]


def test_a_track_repeats_without_a_seam():
    packets = ip_packets(Track(TINY, "rtp", 10).send(3, 10, loss=0))
    rtp = [dpkt.rtp.RTP(packet.data.data) for packet in packets]
    assert [each.seq for each in rtp] == list(range(rtp[0].seq, rtp[0].seq + len(rtp)))
    assert len({each.ts for each in rtp}) in (100, 101)


def test_a_mixed_link_is_in_time_order_and_mostly_other_traffic():
    packets = list(workloads.Workload(TINY, "rtp-ts", 3, other_share=0.9).packets(4))
    assert packets == sorted(packets, key=lambda packet: packet[0])
    ports = Counter(packet.data.dport for packet in ip_packets(packets))
    assert ports[VIDEO_PORT] / len(packets) == pytest.approx(0.1, abs=0.02)


def test_each_flood_packet_is_a_flow_of_its_own():
    assert len({packet.src for packet in ip_packets(one_packet_flows(1000, 1))}) == 1000


def test_peak_memory_is_the_commands_own_and_the_cap_bites(tmp_path):
    hungry = [sys.executable, "-S", "-c", "b'x' * 100_000_000"]
    assert run(["true"], tmp_path / "out").peak_mb < 30 < 100 < run(hungry, tmp_path / "out").peak_mb
    with pytest.raises(ProbeError, match="MemoryError"):
        run(hungry, tmp_path / "out", memory_cap=80_000_000)


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_both_programs_find_every_stream(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(workloads.WORKLOADS, "few", workloads.Workload(TINY, "rtp-ts", 3))
    assert speed.compare("few", workloads.capture("few", 4, tmp_path), ["read", "tshark"], repeats=1)
    assert capsys.readouterr().out.count("3 of 3") == 2


@pytest.mark.parametrize(
    ("send", "carriage", "repair"), [(over_srt, "udp-ts", "srt"), (with_fec, "rtp-ts", "fec-2022-1")]
)
def test_the_repair_workloads_lose_packets_and_get_them_back(send, carriage, repair):
    packets = workloads.Workload(SMALL._replace(kbps=2000), carriage, 4, send=send).packets(8)
    streams = analyse([(packet, START_TIME_NS + time) for time, packet in packets]).streams
    assert [stream.repair for stream in streams] == [[repair]] * 4
    assert sum(stream.packets_repaired for stream in streams) > 0
