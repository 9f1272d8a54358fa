"""Real x264 streams, through capture files and the whole probe."""

import io
import json
import random
import subprocess
import sys
from fractions import Fraction
from functools import cache

import av
import pytest
from msgspec.structs import replace

import probe
from probe.lab.metrics.full_reference import psnr_from_mse
from probe.lab.stereo.captures import Arrival, arrivals
from probe.lab.stereo.example import write_capture
from probe.lab.stereo.scenes import layered_scene
from probe.lab.stereo.simulation import send
from probe.lab.stereo.truth import Receiver, Viewer, pack
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.packetise import START_TIME_NS, PacketSettings
from probe.lab.transmission.sources import from_luma, synthetic_pictures
from tests.support.transport_stream import pid_of, split

FRAMES = 60
SLICES = 4
SETTINGS = EncoderSettings(gop=15, b_frames=2, slices=SLICES, qp=28)
TWO_FLOWS = "pairs:\n  - {scheme: %s, texture: {dport: 5004}, depth: {dport: 5006}}\n"
ONE_FLOW = "pairs: [{scheme: %s, texture: {dport: 5004}}]"


@cache
def scene():
    return list(layered_scene(synthetic_pictures(320, 192, FRAMES), seed=3))


@cache
def video(half, gop=15):
    if half == "texture":
        return encode((frame.texture for frame in scene()), SETTINGS)
    if half == "depth":
        return encode((from_luma(frame.depth) for frame in scene()), replace(SETTINGS, gop=gop, qp=34))
    packing = {"side-by-side": 3, "top-bottom": 4}[half]
    return encode(
        (pack(frame, half) for frame in scene()), replace(SETTINGS, extra=f"frame-packing={packing}")
    )


def flow(half, gop=15):
    """One slice a packet; the depth has its own RTP clock and sequence numbers."""
    own = {"ssrc": 7, "first_timestamp": 2**32 - 50_000, "first_sequence": 65_500} if half == "depth" else {}
    return send(video(half, gop), PacketSettings(aggregate=False, max_payload=20_000, **own))


def slices(sent, places):
    """The datagrams of the slices at these (frame, slice) places."""
    all_slices = [at for at, payload in enumerate(sent.payloads) if payload[12] & 0x1F in (1, 5)]
    return [all_slices[frame * SLICES + number] for frame, number in places]


def places(count):
    """Each larger count loses the slices of a smaller one, and more."""
    every = [(frame, number) for frame in range(1, FRAMES - 1) for number in (1, 2)]
    return random.Random(1).sample(every, len(every))[:count]


def pooled_psnr(views):
    return psnr_from_mse(sum(255**2 / 10 ** (view.psnr_db / 10) for view in views) / len(views))


@pytest.fixture
def replay(tmp_path):
    def records(arrived, config, kind="view"):
        write_capture(tmp_path / "pair.pcap", arrived)
        (tmp_path / "pair.yaml").write_text(config)
        found = probe.analyze(tmp_path / "pair.pcap", tmp_path / "pair.yaml")
        return [record for record in found if record.type == kind]

    return records


def simulcast(texture_lost=(), depth_lost=(), depth_gop=20):
    flows = [flow("texture"), flow("depth", depth_gop)]
    return arrivals(flows, [slices(flows[0], texture_lost), slices(flows[1], depth_lost)], "flows")


@pytest.mark.parametrize("scheme", ["dol", "sim"])
def test_clean_gives_60_and_more_depth_loss_gives_less(replay, scheme):
    clean, *lossy = (replay(simulcast(depth_lost=places(n)), TWO_FLOWS % scheme) for n in (0, 4, 16, 64))
    assert [(view.gop, view.psnr_db, view.ssim) for view in clean] == [(gop, 60, 1) for gop in range(4)]
    light, medium, heavy = map(pooled_psnr, lossy)
    assert 60 > light > medium > heavy


@pytest.mark.parametrize("count", [4, 16])
def test_the_same_loss_costs_more_in_the_texture_than_in_the_depth(replay, count):
    flows = [flow("texture"), flow("depth")]
    viewer = Viewer([Receiver(each) for each in flows], "flows")
    estimated, measured = [], []
    for lost in ([slices(flows[0], places(count)), []], [[], slices(flows[1], places(count))]):
        estimated.append(pooled_psnr(replay(arrivals(flows, lost, "flows"), TWO_FLOWS % "sim")))
        measured.append(psnr_from_mse(sum(viewer.measure(lost)[0]) / FRAMES))
    assert measured[0] < measured[1]
    assert estimated[0] < estimated[1] - 2
    assert estimated == pytest.approx(measured, abs=7)


def test_depth_damage_lasts_to_the_end_of_the_depth_gop(replay):
    views = replay(simulcast(depth_lost=[(21, 1), (21, 2)]), TWO_FLOWS % "sim")
    assert [view.psnr_db < 60 for view in views] == [False, True, True, False]


def test_two_pids_of_one_multiplex(replay):
    file = io.BytesIO()
    with av.open(file, "w", format="mpegts") as muxer:
        streams = [muxer.add_mux_stream("h264", 25, width=320, height=192) for _ in range(2)]
        for units in zip(video("texture").units, video("depth", 20).units, strict=True):
            for stream, unit in zip(streams, units, strict=True):
                packet = av.Packet(unit.data)
                packet.stream, packet.time_base = stream, Fraction(1, 25)
                packet.pts, packet.dts, packet.is_keyframe = unit.pts + 2, unit.dts + 2, unit.is_key
                muxer.mux(packet)
    arrived, frame, has_lost = [], -1, False
    for count, packet in enumerate(split(file.getvalue())):
        is_start = packet[1] & 0x40
        frame += bool(is_start and pid_of(packet) == 256)
        if frame == 40 and pid_of(packet) == 257 and not is_start and not has_lost:
            has_lost = True
        else:
            arrived.append(Arrival(START_TIME_NS + max(frame, 0) * 40_000_000 + count, 5004, packet))
    views = replay(arrived, "pairs: [{scheme: sim, texture: {pid: 256}, depth: {pid: 257}}]")
    assert [view.psnr_db < 60 for view in views] == [False, False, True, True]
    assert views[0].texture != views[0].depth


def test_two_layers_of_one_stream(replay):
    flows = [flow("texture"), flow("depth")]
    upper = slices(flows[1], [(16, 1), (16, 2)])
    clean, depth_only, coupled = (
        replay(arrivals(flows, lost, "layers"), ONE_FLOW % "sca")
        for lost in ([[], []], [[], upper], [slices(flows[0], [(16, 1), (16, 2)]), upper])
    )
    assert [view.psnr_db for view in clean] == [60] * 4
    assert [view.psnr_db < 60 for view in depth_only] == [False, True, False, False]
    assert coupled[1].psnr_db < depth_only[1].psnr_db


def test_the_halves_of_one_frame(replay):
    def second_view(layout, number):
        sent = flow(layout)
        views = replay(arrivals([sent], [slices(sent, [(16, number)])], layout), ONE_FLOW % "fra")
        assert [view.psnr_db < 60 for view in views] == [False, True, False, False]
        return views[1].psnr_db

    assert second_view("side-by-side", 1) < 50
    assert second_view("top-bottom", 1) < second_view("top-bottom", 2)


def test_without_its_depth_the_texture_is_still_measured(replay):
    arrived = [each for each in simulcast(texture_lost=[(16, 1)]) if each.dport == 5004]
    config = (
        TWO_FLOWS % "sim" + "alerts: {rules: {flat: {record: view, field: flags, contains: depth_missing}}}"
    )
    assert [(v.psnr_db, "depth_missing" in v.flags) for v in replay(arrived, config)] == [(None, True)] * 4
    assert [gop.psnr_db < 60 for gop in replay(arrived, config, "gop")] == [False, True, False, False]
    assert ("flat", "firing") in [(alert.rule, alert.state) for alert in replay(arrived, config, "alert")]


def test_the_command_alerts_on_a_view_and_workers_change_nothing(tmp_path):
    write_capture(tmp_path / "pair.pcap", simulcast(texture_lost=places(16), depth_lost=places(16)))
    rule = "alerts: {rules: {bad_view: {record: view, field: psnr_db, below: 45}}}"
    (tmp_path / "pair.yaml").write_text(TWO_FLOWS % "sim" + rule)
    command = [sys.executable, "-m", "probe", "replay", tmp_path / "pair.pcap", "--format", "jsonl"]
    command += ["--config", tmp_path / "pair.yaml", "--workers"]
    alone, shared = (
        [json.loads(line) for line in subprocess.check_output([*command, workers]).splitlines()]
        for workers in ("1", "2")
    )
    views = [record for record in alone if record["type"] == "view"]
    assert len(views) == 4
    assert views == [record for record in shared if record["type"] == "view"]
    firing = next(record for record in alone if record.get("rule") == "bad_view")
    assert (firing["stream"], firing["state"]) == ("sim-5004-5006", "firing")
