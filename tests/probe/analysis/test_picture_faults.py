"""Outages, payload that is not video, and a picture that has stopped changing."""

import functools
import itertools
import random
import subprocess

import msgspec
import numpy as np
import pytest

from probe.analysis.video.missing import MAX_FRAMES_IN_GAP
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.sources import from_luma, synthetic_pictures
from tests.support import traffic
from tests.support.capture_files import needs
from tests.support.encodings import video
from tests.support.traffic import CARRIAGES, SECOND, analyse_udp, datagrams, sent, shifted, timed

every_carriage = pytest.mark.parametrize("carriage", CARRIAGES)
LONG = {"frames": 200, "gop": 25, "qp": 26}


def having(flag, result):
    return [gop for gop in result.gops if flag in gop.flags]


def states(result):
    return "".join(gop.frame_states or "" for gop in result.gops)


class TestOutage:
    def cut(self, carriage, first, last):
        """Splits the datagrams inside frame `first` and at the start of frame `last`."""
        carried = datagrams(carriage, video(**LONG), max_payload=200, ts_packets=1)
        start = [n for n, each in enumerate(carried) if first in each.video_bytes][3]
        end = next(n for n, each in enumerate(carried) if last in each.video_bytes)
        return timed(carried[:start]), timed(carried[start:end]), timed(carried[end:])

    @every_carriage
    @pytest.mark.parametrize("last", [60, 84, 160])
    def test_the_cut_frame_the_missing_ones_and_their_heirs(self, last, carriage):
        before, _, after = self.cut(carriage, 50, last)
        result = analyse_udp(before + after)
        assert "".join(result.patterns).upper() == video(**LONG).pattern
        assert states(result) == ("." * 50 + "h" + "x" * (last - 51) + "d" * (-last % 25)).ljust(200, ".")
        assert not having("upstream_damage", result)

    def test_an_outage_too_long_to_list_still_counts_its_frames(self):
        before, _, after = self.cut("rtp", 50, 75)

        def later(_, data):
            data[2:4] = (int.from_bytes(data[2:4]) + 10_000).to_bytes(2)
            data[4:8] = (int.from_bytes(data[4:8]) + 200 * 90_000).to_bytes(4)

        after = shifted(traffic.rewritten(after, later), 200 * SECOND)
        result = analyse_udp(before + after, stream_timeout_s=600)
        assert sum(result.each("frames_lost")) == MAX_FRAMES_IN_GAP
        assert result.stream.frames_lost == pytest.approx(5024, abs=2)

    @every_carriage
    def test_a_frame_whose_rest_is_only_late_is_whole(self, carriage):
        before, middle, after = self.cut(carriage, 50, 60)
        result = analyse_udp(before + shifted(middle + after, 2 * SECOND))
        assert states(result) == "." * 200
        assert sum(result.each("bytes_i")) == sum(analyse_udp(before + middle + after).each("bytes_i"))

    @every_carriage
    def test_a_stream_that_ends_inside_a_frame_is_not_damaged(self, carriage):
        before, _, _ = self.cut(carriage, 50, 60)
        other = traffic.on_wire(shifted([(b"other", before[-1][1])], 3 * SECOND), dport=9)
        result = traffic.analyse(traffic.on_wire(before) + other)
        assert states(result) == "." * 51 and sum(result.each("packets")) == len(before)


def with_noise(carriage, codec, frames, seed=0):
    """The payload of these frames becomes noise. RTP and transport packet headers stay."""
    rng = random.Random(seed)
    carried = datagrams(carriage, video(codec=codec, **LONG), ts_packets=1)

    def scramble(index, data):
        if set(carried[index].video_bytes) & set(frames):
            at = 0 if carriage == "udp-ts" else 12
            if carriage != "rtp":
                at += 5 + data[at + 4] if data[at + 3] & 0x20 else 4
            data[at:] = rng.randbytes(len(data) - at)

    return traffic.rewritten(timed(carried), scramble)


class TestCorrupt:
    @every_carriage
    @pytest.mark.parametrize("codec", ["h264", "hevc"])
    def test_noise_is_corrupt_for_as_long_as_it_lasts(self, codec, carriage):
        pairs = with_noise(carriage, codec, range(50, 125))
        result = analyse_udp(pairs)
        parts = having("corrupt", result)
        assert sum(gop.duration_s for gop in parts) == pytest.approx(3, abs=0.3)
        assert all(gop.duration_s < 1.2 and gop.frames is None for gop in parts)
        assert sum(result.each("duration_s")) == pytest.approx(8, abs=0.4)
        assert sum(result.each("packets")) == len(pairs) and result.stream.layers is None
        assert result.each("frame_states")[-3:] == ["." * 25] * 3

    @every_carriage
    def test_frames_after_the_noise_lack_their_references(self, carriage):
        result = analyse_udp(with_noise(carriage, "h264", range(50, 105)))
        resumed = result.gops[-4]
        assert resumed.frames_damaged == resumed.frames >= 10 and not resumed.frames_lost

    @every_carriage
    def test_noise_to_the_end(self, carriage):
        parts = having("corrupt", analyse_udp(with_noise(carriage, "h264", range(50, 200))))
        assert sum(gop.duration_s for gop in parts) == pytest.approx(6, abs=0.3)

    @every_carriage
    def test_one_frame_of_noise_is_only_damage(self, carriage):
        result = analyse_udp(with_noise(carriage, "h264", [54]))
        assert not having("corrupt", result) and result.gops[2].frames_damaged

    @every_carriage
    def test_a_camera_with_an_odd_unit_in_every_frame(self, carriage):
        encoded = traffic.edited_units(video(**LONG), lambda n, units: [*units, *[b"\x9f\x55"] * (n > 20)])
        result = analyse_udp(sent(carriage, encoded))
        assert result.stream.malformed > 100
        assert not having("corrupt", result) and states(result) == "." * 200


def freezing(pictures, at):
    moving = list(itertools.islice(pictures, at))
    return moving + [moving[-1]] * (90 - at)


@functools.cache
def encoding(scene, **settings):
    still = next(iter(synthetic_pictures(160, 96, 1)))
    rng = np.random.default_rng(1)

    def with_ticker(number):
        picture = still.copy()
        picture[80:96] = np.roll(still[80:96], 2 * number, axis=1)
        return picture

    pictures = {
        "freezes": lambda: freezing(synthetic_pictures(160, 96, 30, speed=3), 30),
        "black": lambda: [from_luma(np.full((96, 160), 16, np.uint8))] * 90,
        "ticker": lambda: [with_ticker(number) for number in range(90)],
        "grain": lambda: [
            np.clip(still + rng.normal(0, 8, still.shape), 0, 255).astype(np.uint8) for _ in range(90)
        ],
    }[scene]()
    return encode(pictures, EncoderSettings(gop=13, **settings))


def still_gops(result):
    return ["still_picture" in flags for flags in result.each("flags")]


ENCODERS = {
    "h264": {},
    "baseline": {"profile": "baseline", "b_frames": 0, "slices": 3},
    "hevc": {"codec": "hevc"},
    "mpeg2": {"codec": "mpeg2", "crf": 20},
    "filler": {"bitrate_kbps": 1500, "constant_bitrate": True, "extra": "nal-hrd=cbr"},
}


class TestStill:
    @pytest.mark.parametrize("encoder", ENCODERS)
    def test_a_picture_that_freezes(self, encoder):
        found = still_gops(
            analyse_udp(sent("udp-ts", encoding("freezes", **ENCODERS[encoder]), ts_packets=7))
        )
        assert found[:2] == [False, False] and found[-2:] == [True, True]

    @pytest.mark.parametrize("encoder", ["h264", "hevc", "mpeg2"])
    def test_black(self, encoder):
        assert all(still_gops(analyse_udp(sent("udp-ts", encoding("black", **ENCODERS[encoder]))))[2:])

    @pytest.mark.parametrize("encoder", ["h264", "hevc", "mpeg2"])
    @pytest.mark.parametrize("scene", ["ticker", "grain"])
    def test_a_still_scene_with_some_life_in_it(self, scene, encoder):
        assert not any(still_gops(analyse_udp(sent("udp-ts", encoding(scene, **ENCODERS[encoder])))))

    def test_lost_frames_are_not_a_still_picture(self):
        encoded = encoding("black")
        units = [unit for n, unit in enumerate(encoded.units) if n != 43]
        found = still_gops(analyse_udp(sent("rtp", msgspec.structs.replace(encoded, units=units))))
        assert found[2:5] == [True, False, True]

    @needs("ffmpeg")
    @pytest.mark.parametrize(("source", "is_still"), [("smptebars", True), ("testsrc2", False)])
    def test_ffmpegs_mpeg2_padded_with_zeros(self, source, is_still, tmp_path):
        command = f"ffmpeg -v error -f lavfi -i {source}=s=160x96:d=3 -c:v mpeg2video -bf 2 -g 12"
        command += " -b:v 1500k -minrate 1500k -maxrate 1500k -bufsize 200k -f mpegts -"
        stream = subprocess.run(command.split(), capture_output=True, check=True).stdout
        result = traffic.analyse_files(tmp_path, stream)
        assert result.gops[3].bitrate_kbps > 1300
        assert still_gops(result)[3:5] == [is_still] * 2
