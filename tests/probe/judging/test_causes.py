import pytest

from probe.judging.causes import describe_gop
from probe.records import GopRecord


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (
            {"packets_lost": 2, "packets_lost_i": 2, "frames_hit": 1, "frames_damaged": 24},
            "2 packets lost in an I frame; 24 of 25 frames damaged",
        ),
        (
            {"packets_lost": 1, "packets_lost_b": 1, "frames_lost": 1, "frames_damaged": 1},
            "1 packet lost in a B frame; 1 of 25 frames damaged",
        ),
        ({"packets_lost": 3, "packets_lost_p": 3, "frames_hit": 2}, "3 packets lost in P frames"),
        ({"packets_lost": 2, "packets_lost_i": 1, "packets_lost_b": 1}, "2 packets lost in I and B frames"),
        ({"packets_lost": 4, "flags": ["loss_estimated"], "cc_errors": 2}, "about 4 packets lost"),
        ({"packets_lost": 0, "frames_damaged": 25}, "25 of 25 frames damaged by an earlier loss"),
        ({"cc_errors": 1}, "1 continuity error"),
        (
            {"packets_lost": 0, "bitrate_kbps": 1500.0, "fps": 29.97},
            "no loss; coded at 1,500 kbit/s, 29.97 fps",
        ),
        ({}, "no loss seen"),
        ({"packets_lost": 14, "packets_repaired": 14}, "14 packets lost, all repaired"),
        ({"packets_lost": 25, "packets_repaired": 15}, "25 packets lost, 15 repaired"),
        ({"packets_lost": 5, "packets_repaired": 3, "packets_unrepaired": 0}, "5 packets lost, all repaired"),
        ({"packets_lost": 0, "frozen_s": 2.0}, "no new picture for 2.0 s"),
        (
            {"packets_lost": 0, "frames_damaged": 20, "flags": ["upstream_damage"]},
            "20 of 25 frames damaged upstream, before the packets were numbered",
        ),
        (
            {"packets_lost": 0, "mos": 2.5, "mos_coding": 4.3},
            "no loss; the score is still recovering from earlier damage",
        ),
        (
            {"packets_lost": 9, "flags": ["capture_drops"]},
            "the probe itself dropped packets here, so viewers may have lost nothing",
        ),
    ],
)
def test_describe_gop(fields, expected):
    assert describe_gop(GopRecord(probe="p", time=0.0, stream="s", gop=0, frames=25, **fields)) == expected
