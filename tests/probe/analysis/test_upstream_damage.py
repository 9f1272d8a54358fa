"""Damage that no packet gap shows, healthy streams that look like it, and damage along named references."""

import msgspec
import pytest

from benchmarks.upstream_damage import decoded_pictures, without_frames
from probe.lab.transmission.packetise import nal_units
from tests.support import reference_streams as streams
from tests.support.bitstreams import h264_slice, interlaced_parameter_sets
from tests.support.encodings import video
from tests.support.traffic import (
    CARRIAGES,
    analyse,
    analyse_udp,
    datagrams,
    edited_units,
    on_wire,
    sent,
    timed,
    without,
)

every_carriage = pytest.mark.parametrize("carriage", CARRIAGES)
both_codecs = pytest.mark.parametrize("codec", ["h264", "hevc"])
LOW_DELAY = {"frames": 60, "gop": 20, "b_frames": 0, "qp": 30}
PYRAMID = {"frames": 51, "gop": 17, "b_frames": 3, "b_pyramid": True, "qp": 24}
SEI = {"h264": b"\x06\x05\x20" + b"U" * 32 + b"\x80", "hevc": b"\x4e\x01\x05\x20" + b"U" * 32 + b"\x80"}


def flagged(result):
    return ["upstream_damage" in flags for flags in result.each("flags")]


def states(result):
    return "".join(result.each("frame_states"))


def assert_no_fault(result):
    assert set(states(result)) == {"."} and not any(flagged(result))


def retimed(encoded, change):
    units = [
        msgspec.structs.replace(unit, pts=change(n, unit.pts), dts=change(n, unit.dts))
        for n, unit in enumerate(encoded.units)
    ]
    return msgspec.structs.replace(encoded, units=units)


def network_loses(encoded, frame):
    carried = datagrams("rtp", encoded, max_payload=1400)
    return analyse_udp(timed([each for each in carried if frame not in each.video_bytes]))


@every_carriage
@both_codecs
@pytest.mark.parametrize(
    ("settings", "dropped"),
    [
        (LOW_DELAY, range(25, 26)),
        (LOW_DELAY, range(20, 21)),
        (LOW_DELAY, range(37, 43)),
        (PYRAMID, range(22, 23)),
        (PYRAMID, range(31, 32)),
    ],
    ids=["p", "idr", "across-gops", "anchor", "reference-b"],
)
def test_dropped_frames_damage_what_the_decoder_gets_wrong(settings, dropped, codec, carriage):
    encoded = video(codec=codec, **settings)
    wrong = decoded_pictures(encoded) - decoded_pictures(without_frames(encoded, dropped))
    result = analyse_udp(sent(carriage, without_frames(encoded, dropped)))
    assert "".join(result.patterns).upper() == encoded.pattern
    assert [n for n, state in enumerate(states(result)) if state == "x"] == list(dropped)
    assert sum(result.each("frames_damaged")) == len(wrong)
    assert flagged(result) == [count > 0 for count in result.each("frames_damaged")]
    assert result.stream.packets_lost == sum(result.each("packets_lost")) == 0


@both_codecs
def test_a_relay_that_also_closes_the_timestamps(codec):
    encoded = retimed(without_frames(video(codec=codec, **LOW_DELAY), range(25, 26)), lambda n, _: n)
    result = analyse_udp(sent("rtp", encoded))
    assert (result.each("frames_damaged"), flagged(result)) == ([0, 14, 0], [False, True, False])
    assert result.gops[1].psnr_db < 45


@every_carriage
def test_a_frame_of_two_fields_is_dropped(carriage):
    frames = []
    for n in range(40):
        kinds = "PP" if n % 20 else "IP"
        fields = [
            h264_slice(kind, n % 20, 2 * (n % 20) + parity, ["top", "bottom"][parity], kind == "I")
            for parity, kind in enumerate(kinds)
        ]
        frames.append(interlaced_parameter_sets() * (n % 20 == 0) + fields)
    result = analyse_udp(sent(carriage, without_frames(streams.as_video(frames), range(30, 31))))
    assert (states(result), flagged(result)) == ("." * 30 + "x" + "d" * 9, [False, True])


def test_a_whole_cycle_of_frame_num_shows_in_the_order_count():
    frames = [[*streams.h264_parameters(), streams.h264_picture(0, 0, 0, "IDR")]]
    frames += [[streams.h264_picture(n, n, 2 * n)] for n in range(1, 50)]
    result = analyse_udp(sent("rtp", without_frames(streams.as_video(frames), range(20, 36))))
    assert states(result) == "." * 20 + "x" * 16 + "d" * 14


@both_codecs
def test_a_switch_of_size_without_a_key_frame(codec):
    large, small = video(codec=codec, size=(256, 128), **LOW_DELAY), video(codec=codec, **LOW_DELAY)
    sets = b"".join(b"\0\0\0\1" + unit for unit in nal_units(small.units[20].data)[:-1])
    first = msgspec.structs.replace(small.units[28], data=sets + small.units[28].data)
    encoded = msgspec.structs.replace(large, units=[*large.units[:28], first, *small.units[29:]])
    result = analyse_udp(sent("rtp", encoded))
    assert (result.each("frames_damaged"), flagged(result)) == ([0, 12, 0], [False, True, False])


def test_the_flag_stays_with_the_damage_through_the_parts_of_a_long_gop():
    result = analyse_udp(sent("rtp", without_frames(video(**LOW_DELAY), range(25, 26))), max_gop_s=0.4)
    assert flagged(result) == [False, False, True, True, False, False]


@every_carriage
@both_codecs
def test_what_the_network_lost_is_not_upstream(codec, carriage):
    carried = datagrams(carriage, video(codec=codec, **LOW_DELAY), ts_packets=1)
    result = analyse_udp(timed(without(carried, [n for n, d in enumerate(carried) if 25 in d.video_bytes])))
    assert result.each("frames_damaged") == [0, 15, 0] and not any(flagged(result))


class TestNoFault:
    @every_carriage
    @both_codecs
    @pytest.mark.parametrize("skip", [1, 16, 40, 9000])
    def test_an_encoder_that_skips_pictures(self, skip, codec, carriage):
        encoded = retimed(video(codec=codec, **LOW_DELAY), lambda n, time: time + skip * (n > 30))
        assert_no_fault(analyse_udp(sent(carriage, encoded)))

    @every_carriage
    @both_codecs
    def test_b_frames_that_nothing_needs_are_dropped(self, codec, carriage):
        encoded = video(codec=codec, frames=50)
        units = [unit for n, unit in enumerate(encoded.units) if n < 20 or unit.kind != "B"]
        assert_no_fault(analyse_udp(sent(carriage, msgspec.structs.replace(encoded, units=units))))

    @pytest.mark.parametrize("gaps_allowed", [True, False])
    @pytest.mark.parametrize("step", [2, 4])
    def test_upper_temporal_layers_are_dropped(self, step, gaps_allowed):
        frames = streams.three_temporal_layers(72, gaps_allowed=gaps_allowed)
        kept = [n for n in range(72) if not 16 < n < 60 or n % step == 0]
        assert_no_fault(analyse_udp(sent("rtp", streams.as_video([frames[n] for n in kept], times=kept))))

    @every_carriage
    @both_codecs
    @pytest.mark.parametrize("jump", [0, 5000])
    def test_a_splice_at_an_open_gop(self, jump, codec, carriage):
        encoded = video(frames=72, codec=codec, open_gop=True, gop=12, qp=30)
        starts = [n for n, kind in enumerate(encoded.pattern) if kind == "I"]
        spliced = without_frames(encoded, range(starts[2], starts[3]))
        spliced = retimed(spliced, lambda n, time: time + (jump - 12) * (n >= starts[2]))
        assert_no_fault(analyse_udp(sent(carriage, spliced)))

    @pytest.mark.parametrize(
        "frame_num",
        [lambda n: 0, lambda n: n % 15, lambda n: 2 * n],
        ids=["stands-still", "wraps-early", "steps-by-two"],
    )
    def test_a_careless_frame_num(self, frame_num):
        frames = [[*streams.h264_parameters(), streams.h264_picture(0, 0, 0, "IDR")]]
        frames += [[streams.h264_picture(n, frame_num(n), 2 * n)] for n in range(1, 50)]
        assert_no_fault(analyse_udp(sent("rtp", streams.as_video(frames))))

    @both_codecs
    @pytest.mark.parametrize("captured", [56, 60, 64, 70, 96])
    def test_a_short_snap_length_hides_some_headers(self, captured, codec):
        encoded = edited_units(
            video(codec=codec, **LOW_DELAY), lambda n, units: [SEI[codec]] * (n % 7 == 3) + units
        )
        packets = on_wire(sent("rtp", encoded, max_payload=1400))
        result = analyse(
            [(data if n < 12 else data[:captured], time) for n, (data, time) in enumerate(packets)]
        )
        assert_no_fault(result)

    def test_marking_that_resets_frame_num(self):
        frames = [[*streams.h264_parameters(), streams.h264_picture(0, 0, 0, "IDR")]]
        frames += [[streams.h264_picture(n, n, 2 * n, marking=[(5,)] * (n == 20))] for n in range(1, 21)]
        frames += [[streams.h264_picture(20 + n, n, 2 * n)] for n in range(1, 20)]
        assert_no_fault(analyse_udp(sent("rtp", streams.as_video(frames))))


class TestNamedReferences:
    @pytest.mark.parametrize(
        ("frame", "damaged"), [(29, 1), (30, 2), (32, 16)], ids=["top", "middle", "base"]
    )
    def test_a_loss_in_a_temporal_layer(self, frame, damaged):
        result = network_loses(streams.as_video(streams.three_temporal_layers(72)), frame)
        assert states(result) == ("." * frame + "x" + "d" * (damaged - 1)).ljust(72, ".")

    def test_a_middle_layer_dropped_under_the_top_one_is_a_fault(self):
        encoded = without_frames(streams.as_video(streams.three_temporal_layers(72)), range(30, 31))
        result = analyse_udp(sent("rtp", encoded))
        assert (states(result), flagged(result)) == ("." * 30 + "xd" + "." * 40, [False, True, False])

    def test_h264_recovers_from_a_long_term_reference(self):
        frames = [[*streams.h264_parameters(), streams.h264_picture(0, 0, 0, "IDR", marking=True)]]
        frames += [[streams.h264_picture(n, n, 2 * n, modify=[(2, 0)] * (n == 25))] for n in range(1, 40)]
        assert states(network_loses(streams.as_video(frames), 20)) == "." * 20 + "xdddd" + "." * 15

    def test_hevc_recovers_from_a_long_term_reference(self):
        frames = [[*streams.hevc_parameters(), streams.hevc_idr()], [streams.hevc_picture(1, [(0, True)])]]
        frames += [
            [streams.hevc_picture(n, [(n - 1, True)], [(0, True)], entry=int(n == 25))] for n in range(2, 40)
        ]
        assert states(network_loses(streams.as_video(frames, "hevc"), 20)) == "." * 20 + "xdddd" + "." * 15

    def test_an_anchor_that_is_sent_before_the_last_groups_b_frame(self):
        frames = [[*interlaced_parameter_sets(), h264_slice("I", 0, 0, idr=True)], [h264_slice("P", 1, 4)]]
        times = [0, 2]
        for n in range(2, 25):
            frames += [[h264_slice("P", n, 4 * n)], [h264_slice("B", n + 1, 4 * n - 6)]]
            times += [2 * n, 2 * n - 3]
        result = network_loses(streams.as_video(frames, times=times), 30)
        assert "".join(result.patterns) == "IP" + "PB" * 14 + "pB" + "PB" * 8
