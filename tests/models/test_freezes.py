"""The pictures that we expect libavcodec to withhold, against those that it does."""

import pytest

from models.freezes import unshown_frames
from probe.lab.damage.observe import analyse
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.packetise import PacketSettings, packetise, timeline
from probe.lab.transmission.receiver import decode
from probe.lab.transmission.sources import synthetic_pictures


@pytest.mark.parametrize(
    ("settings", "lost", "withheld"),
    [
        ({"b_frames": 0}, 30, 1),
        ({"b_frames": 0}, 25, 8),
        ({"b_frames": 0}, 41, 9),
        ({"b_frames": 2}, 25, 8),
        ({"b_frames": 2}, 29, 1),
        ({"b_frames": 2, "gop": 12}, 24, 1),
        ({"codec": "hevc", "preset": "ultrafast"}, 44, 6),
    ],
    ids=["P", "IDR", "frame_num wraps", "IDR with B", "P with B", "IDR, count runs on", "hevc"],
)
def test_one_lost_frame(settings, lost, withheld):
    video = encode(synthetic_pictures(64, 64, 60), EncoderSettings(**settings))
    sent = packetise(video, PacketSettings())
    received = [datagram for datagram in sent if lost not in datagram.video_bytes]
    given = {picture.pts for picture in decode([each.payload for each in received], "rtp", video.codec)}
    stamps = timeline(video, PacketSettings(), sent)
    truth = [stamps[unit.pts] not in given for unit in video.units]
    gops = analyse(received)
    frames = [frame for gop in gops for frame in gop.frames]
    assert unshown_frames(frames, video.codec, gops[0].max_poc_lsb) == truth
    assert sum(truth) == withheld
