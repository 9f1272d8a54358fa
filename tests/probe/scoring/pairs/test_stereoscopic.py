"""Stereoscopic and layered streams are recognised, and only stereoscopic ones get NVQM."""

from functools import cache

import pytest
from msgspec.structs import replace

import probe
from probe.lab.stereo.captures import arrivals
from probe.lab.stereo.example import write_capture
from probe.lab.stereo.simulation import send
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.packetise import CARRIAGES, PacketSettings, nal_units
from probe.lab.transmission.sources import synthetic_pictures

START_CODE = b"\0\0\0\1"
# NAL unit header extensions (H.264 G.7.3.1.1, H.7.3.1.1).
SVC_BASE, SVC_SPATIAL, SVC_QUALITY = b"\x80\x80\x07", b"\x80\x10\x07", b"\x80\x11\x07"
MVC_BASE, MVC_SECOND_VIEW = b"\x40\x00\x03", b"\x40\x00\x41"


@cache
def video(extra=""):
    return encode(synthetic_pictures(128, 96, 40), EncoderSettings(gop=10, b_frames=0, extra=extra))


def layered(base, uppers):
    """A prefix unit before each slice, and after it a copy in each upper layer."""
    units = []
    for unit in video().units:
        *headers, picture = nal_units(unit.data)
        copies = [bytes([picture[0] & 0xE0 | 20]) + upper + picture[1:] for upper in uppers]
        parts = [*headers, b"\x6e" + base + b"\x20", picture, *copies]
        units.append(replace(unit, data=b"".join(START_CODE + part for part in parts)))
    return replace(video(), units=units)


def sent(encoded, carriage="rtp"):
    return send(encoded, PacketSettings(carriage=carriage, aggregate=False, max_payload=9000))


def in_layer(flow, upper):
    return [at for at, data in enumerate(flow.payloads) if data[12] & 0x1F == 20 and data[13:16] == upper]


@pytest.fixture
def replay(tmp_path):
    def records(flow, lost=(), config="{}"):
        write_capture(tmp_path / "3d.pcap", arrivals([flow], [lost], "flows"))
        (tmp_path / "3d.yaml").write_text(config)
        found = list(probe.analyze(tmp_path / "3d.pcap", None if config == "{}" else tmp_path / "3d.yaml"))
        [stream] = [record for record in found if record.type == "stream"]
        gops = [record for record in found if record.type == "gop"]
        assert len(gops) == 4
        return gops, stream

    return records


@pytest.mark.parametrize("carriage", CARRIAGES)
def test_side_by_side_gets_nvqm_without_a_config_and_2d_gets_none(replay, carriage):
    gops, stream = replay(sent(video("frame-packing=3"), carriage))
    assert {gop.stereo for gop in gops} == {stream.stereo} == {"side-by-side"}
    assert [gop.mos_nvqm for gop in gops] == pytest.approx([3.1822] * 4, abs=0.01)  # the 2000 kbit/s set
    gops, _ = replay(sent(video(), carriage))
    assert {(gop.stereo, gop.mos_nvqm) for gop in gops} == {(None, None)}


@pytest.mark.parametrize(("packing", "stereo"), [(4, "top-bottom"), (5, "frame-sequential"), (6, None)])
def test_other_packings(replay, packing, stereo):
    gops, _ = replay(sent(video(f"frame-packing={packing}")))
    assert {(gop.stereo, gop.mos_nvqm is None) for gop in gops} == {(stereo, stereo is None)}


def test_loss_lowers_nvqm(replay):
    gops, _ = replay(sent(video("frame-packing=3")), lost=[22])
    assert gops[1].mos_nvqm < gops[0].mos_nvqm - 0.5


def test_the_config_overrides_the_signal_both_ways(replay):
    override = "streams: [{match: {dport: 5004}, stereo: %s}]"
    assert all(gop.mos_nvqm for gop in replay(sent(video()), config=override % "side-by-side")[0])
    assert not any(
        gop.mos_nvqm for gop in replay(sent(video("frame-packing=3")), config=override % "none")[0]
    )


@pytest.mark.parametrize("carriage", CARRIAGES)
def test_mvc_is_stereoscopic_and_svc_is_not(replay, carriage):
    gops, stream = replay(sent(layered(MVC_BASE, [MVC_SECOND_VIEW]), carriage))
    assert all(gop.stereo == "mvc" and gop.mos_nvqm and gop.frames == 10 for gop in gops)
    assert len(stream.layers) == 2
    gops, stream = replay(sent(layered(SVC_BASE, [SVC_SPATIAL]), carriage))
    assert all(gop.stereo is None and gop.mos_nvqm is None and gop.frames == 10 for gop in gops)
    assert len(stream.layers) == 2


@pytest.mark.parametrize("layer", [1, 2])
def test_loss_is_counted_in_the_layer_that_had_it(replay, layer):
    uppers = [SVC_SPATIAL, SVC_QUALITY]
    flow = sent(layered(SVC_BASE, uppers))
    gops, stream = replay(flow, lost=in_layer(flow, uppers[layer - 1])[12:36:8])
    assert stream.layer_packets_lost == [3 * (number == layer) for number in range(3)]
    assert stream.layer_packets[1:] == [40 - 3 * (number == layer) for number in (1, 2)]
    assert [gop.frames_hit for gop in gops] == [0] * 4


def test_loss_in_the_base_layer_is_counted_there(replay):
    flow = sent(layered(SVC_BASE, [SVC_SPATIAL]))
    gops, stream = replay(flow, lost=[in_layer(flow, SVC_SPATIAL)[14] - 1])
    assert stream.layer_packets_lost == [1, 0]
    assert [gop.frames_damaged for gop in gops] == [0, 6, 0, 0]
