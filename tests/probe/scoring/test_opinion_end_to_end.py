"""The headline score of real x264 encodings, through the whole probe."""

import random

import pytest

import probe
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.packetise import CARRIAGES, PacketSettings, ethernet_packets, packetise
from probe.lab.transmission.sources import synthetic_pictures
from probe.sources.pcap_writer import PcapWriter


def replay(datagrams, folder):
    path = folder / "capture.pcap"
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for packet, time_ns in ethernet_packets(datagrams):
            writer.write(packet, time_ns)
    records = list(probe.analyze(path))
    (stream,) = (record for record in records if record.type == "stream")
    return stream, [record.rule for record in records if record.type == "alert"]


def encoded(frames=50, speed=2, **settings):
    return encode(synthetic_pictures(352, 288, frames, speed=speed), EncoderSettings(**settings))


def test_a_still_scene_at_a_low_bit_rate_raises_no_alert(tmp_path):
    video = encoded(frames=100, speed=0, fps=10, gop=50, crf=28)
    stream, alerts = replay(packetise(video, PacketSettings()), tmp_path)
    assert stream.bitrate_kbps < 100
    assert stream.mos_min > 3
    assert alerts == []


def test_a_starved_encoder_raises_the_alert(tmp_path):
    stream, alerts = replay(packetise(encoded(qp=46), PacketSettings()), tmp_path)
    assert stream.mos == stream.mos_coding < 2.5
    assert "low_mos" in alerts


@pytest.mark.parametrize("carriage", CARRIAGES)
def test_more_loss_lowers_the_score_and_leaves_the_coding_score(tmp_path, carriage):
    datagrams = packetise(encoded(frames=100, slices=4, qp=24), PacketSettings(carriage=carriage))
    order = random.Random(1).sample(range(40, len(datagrams) - 5), len(datagrams) // 10)
    streams = []
    for lost in (set(), set(order[:1]), set(order[:6]), set(order)):
        streams.append(replay([each for at, each in enumerate(datagrams) if at not in lost], tmp_path)[0])
    scores = [stream.mos for stream in streams]
    assert scores == sorted(set(scores), reverse=True)
    assert [stream.mos_coding for stream in streams] == pytest.approx([scores[0]] * 4, abs=0.1)
