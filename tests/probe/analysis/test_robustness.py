"""No input raises, no flood disturbs a stream, and every way of running gives the same records."""

import json
import random
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import msgspec
import pytest

import probe
from parsers.pcap import PcapReader
from probe.analysis.order.sequence import MAX_REORDER_PACKETS
from probe.analysis.payload.ts.services import MAX_PIDS
from probe.analysis.video.gops import MAX_FRAMES_IN_PART
from probe.lab.transmission.loss import gilbert_elliott, survivors
from probe.process.build import is_compiled
from tests.support import bitstreams, traffic
from tests.support.capture_files import pcap, pieces
from tests.support.encodings import video
from tests.support.packets import ethernet, ipv4, rtp, tcp, udp_frame
from tests.support.traffic import (
    MS,
    SECOND,
    START,
    analyse,
    analyse_udp,
    merged,
    on_wire,
    sent,
    shifted,
    without,
)
from tests.support.transport_stream import ts_packet

WAYS = [
    ("h264", "rtp"),
    ("h264", "rtp-ts"),
    ("h264", "udp-ts"),
    ("hevc", "rtp"),
    ("hevc", "udp-ts"),
    ("mpeg2", "rtp-ts"),
]
every_way = pytest.mark.parametrize(("codec", "carriage"), WAYS)


def assert_sound(result):
    """What must hold of the records, whatever came in."""
    for record in (*result.gops, *result.streams):
        for name, value in msgspec.structs.asdict(record).items():
            assert not isinstance(value, int | float) or 0 <= value < 2**53, (name, record)
        assert record.mos is None or 1 <= record.mos <= 5
        assert record.loss_pct is None or record.loss_pct <= 100
    for gop in result.gops:
        if gop.pattern:
            assert gop.frames_lost <= gop.frames_hit <= gop.frames_damaged <= gop.frames == len(gop.pattern)
            assert gop.frames_lost == sum(map(str.islower, gop.pattern))
            assert gop.damaged_area <= gop.affected_frame_rate + 1e-3 <= 1.001


def corrupted(pairs, rng):
    """Mostly in headers, where a wrong byte changes the parse."""

    def corrupt(_, data):
        while rng.random() < 0.3:
            at = rng.choice([0, 12, 188, 200]) + int(rng.expovariate(1 / 12))
            data[at % len(data)] = rng.choice([0, 1, 255, rng.randrange(256)])
        if rng.random() < 0.05:
            del data[rng.randrange(len(data)) :]

    return traffic.rewritten(pairs, corrupt)


def mixed_link(seed):
    rng = random.Random(seed)
    flows = []
    for number, (codec, carriage) in enumerate(WAYS * 2):
        pairs = survivors(sent(carriage, video(codec=codec)), gilbert_elliott(0.04, 2, seed + number))
        flows.append(
            on_wire(corrupted(pairs, rng) if number >= len(WAYS) else pairs, dport=5000 + 10 * number)
        )
    flows.append(traffic.over_tcp(traffic.interleaved(sent())))
    flows.append([(rng.randbytes(60), START + n * 30 * MS) for n in range(20)])
    return merged(*flows)


@every_way
@pytest.mark.parametrize("seed", range(8))
def test_corruption_never_raises(seed, codec, carriage):
    assert_sound(analyse_udp(corrupted(sent(carriage, video(codec=codec)), random.Random(seed))))


@every_way
@pytest.mark.parametrize("by", ["sender", "snap-length"])
def test_no_truncation_raises(by, codec, carriage):
    pairs = sent(carriage, video(codec=codec), max_payload=100, ts_packets=1)
    for first in range(0, 200, 40):
        lengths = [9999 if n % 3 else (first + n // 3) % 200 for n in range(len(pairs))]
        if by == "sender":
            packets = on_wire(
                [(data[:length], time) for (data, time), length in zip(pairs, lengths, strict=True)]
            )
        else:
            packets = [
                (data[: 42 + length], time)
                for (data, time), length in zip(on_wire(pairs), lengths, strict=True)
            ]
        assert_sound(analyse(packets))


@every_way
@pytest.mark.parametrize(("rate", "burst"), [(0.02, 1), (0.1, 4), (0.4, 2)])
def test_totals_add_up_under_random_loss(rate, burst, codec, carriage):
    first, *middle, last = sent(carriage, video(frames=60, codec=codec))
    arrived = survivors(middle, gilbert_elliott(rate, burst, 1))
    result = analyse_udp([first, *arrived, last])
    assert_sound(result)
    assert result.stream.packets == sum(result.each("packets")) == len(arrived) + 2
    assert result.stream.packets_lost == sum(result.each("packets_lost"))
    assert carriage == "udp-ts" or result.stream.packets_lost == len(middle) - len(arrived)
    assert result.stream.frames_lost == sum(result.each("frames_lost"))


@pytest.mark.parametrize("size", [61, 1500, 2**18])
def test_the_way_input_is_cut_into_blocks_changes_nothing(size):
    packets = [(data, time // 1000 * 1000) for data, time in mixed_link(0)]
    analyzer, reader = traffic.new_analyzer(), PcapReader()
    for block in pieces(pcap(packets), size):
        reader.feed(block, analyzer.sink)
    assert traffic.finish(analyzer).events == analyse(packets).events


def test_how_often_records_are_drained_changes_nothing():
    analyzer, events = traffic.new_analyzer(), []
    for packet in mixed_link(1):
        traffic.feed(analyzer, [packet])
        events += analyzer.drain()
    assert events + traffic.finish(analyzer).events == analyse(mixed_link(1)).events


def test_every_packet_is_accounted_for():
    """The record's video_packets is what was not skipped, so both are held to what was sent."""
    carried = [on_wire(sent(way), dport=5000 + 10 * n) for n, way in enumerate(traffic.CARRIAGES)]
    others = {
        "not_ip": [ethernet(bytes(28), 0x0806)] * 2,
        "icmp": [ethernet(ipv4(bytes(16), 1))] * 3,
        "tcp": [ethernet(ipv4(tcp(b"hello", 1 + 5 * n, 22), 6)) for n in range(4)],
        "dns": [udp_frame(bytes(30), dport=53)] * 5,
        "rtcp": [udp_frame(b"\x80\xc8\x00\x06" + bytes(24), dport=5000)] * 6,
        "audio": [udp_frame(rtp(bytes(160), n, 160 * n, payload_type=0), dport=6000) for n in range(40)],
    }
    timed = [[(frame, START + n * 20 * MS) for n, frame in enumerate(frames)] for frames in others.values()]
    link = merged(*carried, *timed)
    result = analyse(link)
    assert result.skipped == {reason: len(frames) for reason, frames in others.items()}
    assert result.capture.video_packets == sum(map(len, carried)) == sum(s.packets for s in result.streams)
    assert result.capture.packets == len(link) == result.capture.video_packets + result.capture.skipped


@pytest.mark.parametrize("shards", [2, 3])
def test_shards_give_the_same_records(shards):
    def in_order(records):
        return sorted(map(msgspec.json.encode, records))

    packets = mixed_link(3)
    whole, parts = analyse(packets), [analyse(packets, shard=n, shards=shards) for n in range(shards)]
    assert sum(bool(part.streams) for part in parts) > 1
    assert in_order(r for part in parts for r in part.gops + part.streams) == in_order(
        whole.gops + whole.streams
    )
    assert sum(part.capture.packets for part in parts) == whole.capture.packets
    assert sum((Counter(part.skipped) for part in parts), Counter()) == whole.skipped


@pytest.mark.skipif(not is_compiled(), reason="this install is not compiled")
def test_compiled_and_uncompiled_builds_give_the_same_records(tmp_path):
    root = Path(probe.__file__).parent.parent
    for package in ("parsers", "models", "probe"):
        shutil.copytree(
            root / package, tmp_path / package, ignore=shutil.ignore_patterns("*.so", "__pycache__")
        )
    links = [shifted(mixed_link(seed), seed * 100 * SECOND) for seed in range(4)]
    (tmp_path / "link.pcap").write_bytes(pcap(merged(*links)))

    def replay(folder):
        command = [sys.executable, "-m", "probe", "replay", tmp_path / "link.pcap", "--format", "jsonl"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        return [json.loads(line) for line in run.stdout.splitlines()], "uncompiled" in run.stderr

    (compiled, first_warned), (plain, second_warned) = replay(root), replay(tmp_path)
    assert (first_warned, second_warned) == (False, True)
    assert compiled == plain and len(plain) > 100


def flood(count, payload):
    return [
        (
            udp_frame(payload(n), src=f"10.0.{n >> 8 & 255}.{n & 255}", dport=1 + n % 4999),
            START + n * SECOND // count,
        )
        for n in range(count)
    ]


@pytest.mark.parametrize("carriage", traffic.CARRIAGES)
@pytest.mark.parametrize("lookalike", ["rtp", "udp-ts", None])
def test_a_flood_of_one_packet_flows_leaves_a_stream_unchanged(lookalike, carriage):
    payload = sent(lookalike)[0][0] if lookalike else b"hello"
    packets = on_wire(without(sent(carriage), [40]))
    result = analyse(merged(packets, flood(1500, lambda _: payload)), max_flows=256)
    quiet = analyse(packets)
    assert (result.gops, result.streams, result.capture.skipped) == (quiet.gops, quiet.streams, 1500)


def test_a_flood_of_ssrcs_in_a_streams_own_flow():
    strays = [(rtp(b"\x41\x9a" + bytes(50), n, 0, 100 + n), START + 300 * MS + n * MS) for n in range(800)]
    assert analyse_udp(merged(sent(), strays)).gops == analyse_udp(sent()).gops


def test_past_the_stream_limit_new_streams_are_refused_and_counted(caplog):
    flows = [on_wire(shifted(sent(), n * 300 * MS), dport=5000 + 10 * n) for n in range(4)]
    result = analyse(merged(*flows), max_streams=2)
    assert [(stream.dport, stream.gops) for stream in result.streams] == [(5000, 3), (5010, 3)]
    assert result.skipped == {"stream_limit": 2 * len(sent())} and len(caplog.records) == 1


def test_a_stream_that_ended_makes_room():
    flows = [on_wire(shifted(sent(), n * 5 * SECOND), dport=5000 + 10 * n) for n in range(3)]
    result = analyse(merged(*flows), max_streams=1, stream_timeout_s=2)
    assert [(stream.dport, stream.gops) for stream in result.streams] == [(5000, 3), (5010, 3), (5020, 3)]


def test_the_reorder_window_is_bounded_in_count():
    units = [*bitstreams.interlaced_parameter_sets(), bitstreams.h264_slice("I", 0, 0, idr=True)]
    filler = [b"\x0c\xff\x80"] * (MAX_REORDER_PACKETS + 100)
    pairs = [(data, START) for data, _ in traffic.as_rtp([units] * 10 + [filler])]
    stream = analyse_udp([*without(pairs, [40]), pairs[40]]).stream
    assert (stream.packets_lost, stream.duplicates, stream.restarts) == (1, 0, 0)


def test_a_gop_without_end_or_time_is_cut_into_parts():
    frames = [[bitstreams.h264_slice("P", n, 2 * n, size=8)] for n in range(1, MAX_FRAMES_IN_PART + 50)]
    first = [*bitstreams.interlaced_parameter_sets(), bitstreams.h264_slice("I", 0, 0, idr=True)]
    result = analyse_udp([(data, START) for data, _ in traffic.as_rtp([first, *frames], step=0)])
    assert sum(result.each("frames")) == 1 + len(frames) and max(result.each("frames")) <= MAX_FRAMES_IN_PART


def test_a_flood_of_pids_leaves_the_video_measured():
    pids = range(0x200, 0x200 + 2 * MAX_PIDS)
    junk = [
        (ts_packet(pid, 0, b"\0\0\1\xe0\0\0\x80\0\0\0\0\1\x09\xf0", start=True), START + 500 * MS)
        for pid in pids
    ]
    result = analyse_udp(merged(sent("udp-ts"), junk))
    (ours,) = [stream for stream in result.streams if stream.pid == 0x100]
    assert [gop.pattern for gop in result.gops if gop.stream == ours.stream] == traffic.gop_patterns(video())
    assert len(result.streams) <= MAX_PIDS


def test_loss_totals_add_up_when_only_some_datagrams_are_cut():
    packets = on_wire(without(sent("udp-ts"), [20, 60, 61, 100]))
    for cut in (5, 21, 58, 110):
        result = analyse([(data[:96] if n == cut else data, time) for n, (data, time) in enumerate(packets)])
        assert (result.stream.packets_lost or 0) == sum(lost or 0 for lost in result.each("packets_lost"))
        assert (result.stream.packets_lost or 0) <= 4


def test_frames_in_one_burst_with_one_timestamp_give_no_absurd_rate():
    frames = [traffic.nal_units(unit.data) for unit in video(b_frames=0).units]
    pairs = [(data, START + n * 20_000) for n, (data, _) in enumerate(traffic.as_rtp(frames, step=0))]
    result = analyse_udp(pairs)
    assert all(fps is None or fps <= 1000 for fps in [*result.each("fps"), result.stream.fps])
