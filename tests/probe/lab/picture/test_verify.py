import logging
import random
from functools import cache
from statistics import fmean

import pytest
from skimage.metrics import mean_squared_error

from probe.config import Config
from probe.errors import InputError
from probe.lab.metrics.full_reference import psnr_from_mse
from probe.lab.picture.captured_stream import Arrival, CapturedStream
from probe.lab.picture.verify import prepare, run_trial
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.packetise import (
    CARRIAGES,
    Datagram,
    PacketSettings,
    mux_transport_stream,
    packetise,
    timeline,
)
from probe.lab.transmission.receiver import shown
from tests.support.videos import lab, lab_json, pictures, write_capture

GOP = 12
QUICK = ("--loss", 8, "--runs", 1, "--jobs", 1)


@cache
def video(codec="h264"):
    settings = EncoderSettings(codec=codec, gop=GOP, b_frames=2, slices=2, bitrate_kbps=900)
    return encode(pictures(5 * GOP, 160, 128), settings)


def sent(carriage="rtp", codec="h264", **settings):
    return packetise(video(codec), PacketSettings(carriage=carriage, **settings))


@pytest.fixture
def verify(tmp_path):
    def run(flows, *options, snap_length=None):
        capture = write_capture(tmp_path / "clean.pcap", flows, snap_length)
        return lab_json("verify", capture, "--plot", tmp_path / "plot.svg", *QUICK, *options)

    return run


@pytest.mark.parametrize("carriage", CARRIAGES)
def test_each_gop_is_measured_over_its_true_frames(carriage):
    settings = PacketSettings(carriage=carriage, first_timestamp=2**32 - 50_000, first_sequence=65_500)
    datagrams = packetise(video(), settings)
    stream = CapturedStream([Arrival(each.time_ns, each.payload) for each in datagrams], carriage)
    reference = prepare(stream, "it", 0, Config())
    points = run_trial(reference, Config(), loss_pct=6, burst=2, run=0, seed=3)

    screen = shown(reference.impaired(6, 2, 3).decode(), timeline(video(), settings, datagrams), (128, 160))
    errors = [
        mean_squared_error(clean.luma, seen) for clean, seen in zip(stream.decode(), screen, strict=True)
    ]
    expected = [psnr_from_mse(fmean(errors[start : start + GOP])) for start in range(0, len(errors), GOP)]
    assert len(points) >= 3
    assert {
        point.gop: point.measured_psnr_db for point in points if point.measured_psnr_db < 60
    } == pytest.approx({gop: psnr for gop, psnr in enumerate(expected) if psnr < 60}, abs=1e-3)
    assert all(point.estimated_psnr_db < 60 for point in points if point.measured_psnr_db < 30)


@pytest.mark.parametrize(("carriage", "codec"), [("rtp", "h264"), ("rtp-ts", "hevc"), ("udp-ts", "mpeg2")])
def test_one_command_gives_figures_and_a_plot(verify, tmp_path, carriage, codec):
    result = verify({5004: sent(carriage, codec)})
    assert (result["carriage"], result["codec"], result["frames"]) == (carriage, codec, 5 * GOP)
    errors = [point["estimated_psnr_db"] - point["measured_psnr_db"] for point in result["points"]]
    assert result["psnr_db"]["bias"] == pytest.approx(fmean(errors))
    assert "measured PSNR" in (tmp_path / "plot.svg").read_text()


def test_a_transport_stream_file(tmp_path):
    (clean := tmp_path / "clean.ts").write_bytes(mux_transport_stream(video()))
    assert "160x128 over udp-ts, 60 frames" in lab("verify", clean, "--plot", tmp_path / "plot.png", *QUICK)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_reordering_and_duplicates_are_no_obstacle(verify):
    datagrams = sent()
    payloads = [each.payload for each in datagrams]
    payloads[40], payloads[41] = payloads[41], payloads[40]
    shuffled = [
        Datagram(payload, each.time_ns, {}) for payload, each in zip(payloads, datagrams, strict=True)
    ]
    measured = [
        [point["measured_psnr_db"] for point in verify({5004: flow})["points"]]
        for flow in (datagrams, [*shuffled, shuffled[60]])
    ]
    assert measured[0] == measured[1]


def test_of_several_streams_a_loss_free_one_is_taken(verify, caplog):
    lossy = sent(max_payload=500)
    del lossy[20]
    with caplog.at_level(logging.INFO):
        assert verify({5004: lossy, 5006: sent()})["stream"].endswith(":5006")
    assert ":5004" in caplog.text
    with pytest.raises(InputError, match=r"fits no stream; choose from .*:5004, .*:5006"):
        verify({5004: lossy, 5006: sent()}, "--stream", 9)


@pytest.mark.parametrize("carriage", CARRIAGES)
def test_a_lossy_capture_is_explained_with_a_way_out(verify, tmp_path, carriage):
    datagrams = sent(carriage)
    del datagrams[3]
    with pytest.raises(InputError, match="not loss-free") as refusal:
        verify({5004: datagrams})
    assert not (tmp_path / "plot.svg").exists()
    assert verify({5004: datagrams}, *str(refusal.value).split()[-4:])["frames"] >= 2 * GOP


def test_an_encrypted_capture_is_explained(verify):
    noise = random.Random(0).randbytes
    hidden = [Datagram(d.payload[:12] + noise(len(d.payload) - 2), d.time_ns, {}) for d in sent()]
    with pytest.raises(InputError, match="encrypted"):
        verify({5004: hidden})


def test_a_snap_length_is_explained(verify):
    with pytest.raises(InputError, match="snap length"):
        verify({5004: sent()}, snap_length=200)


def test_missing_parameter_sets_are_explained(verify):
    def is_parameter_set(datagram):
        return datagram.payload[12] & 0x1F in (7, 8)

    filler = b"\x0c\xff\x80"
    datagrams = sent(aggregate=False)
    bare = [Datagram(d.payload[:12] + filler, d.time_ns, {}) if is_parameter_set(d) else d for d in datagrams]
    with pytest.raises(InputError, match="parameter sets"):
        verify({5004: bare})


def test_a_capture_without_video_is_explained(verify):
    with pytest.raises(InputError, match="no video"):
        verify({53: [Datagram(b"hello", 10**18, {})]})
