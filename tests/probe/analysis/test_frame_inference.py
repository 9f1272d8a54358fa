"""Frame rates, field pictures, unreadable frames, and the finer points of what a loss damages."""

import itertools

import msgspec
import pytest

from probe.lab.transmission.encode import AccessUnit, EncodedVideo
from tests.support import bitstreams, traffic
from tests.support import reference_streams as streams
from tests.support.encodings import video
from tests.support.traffic import CARRIAGES, SECOND, analyse_udp, as_rtp, datagrams, sent, timed, without

every_carriage = pytest.mark.parametrize("carriage", CARRIAGES)


def losing(carriage, encoded, frames, part=slice(None), **settings):
    carried = datagrams(carriage, encoded, ts_packets=1, **settings)
    gone = [n for n, datagram in enumerate(carried) if set(datagram.video_bytes) & set(frames)][part]
    assert gone
    return timed(without(carried, gone))


def states(result):
    return "".join(result.each("frame_states"))


def measured_frames(pairs):
    """The frames as the models get them."""
    analyzer = traffic.Analyzer(traffic.Config(probe="test"), score=False)
    traffic.feed(analyzer, traffic.on_wire(pairs))
    analyzer.engine.finish()
    events = analyzer.engine.context.events
    return [frame for event in events if hasattr(event, "measured") for frame in event.measured.frames]


class TestFrameRate:
    @pytest.mark.parametrize("b_frames", [0, 2])
    @pytest.mark.parametrize("jump_s", [-1000, -2, -0.2, 1, 2, 1000])
    def test_a_timestamp_jump_while_the_frames_keep_coming(self, jump_s, b_frames):
        carried = datagrams("rtp", video(frames=75, gop=25, b_frames=b_frames, qp=30))

        def jump(index, data):
            if max(carried[index].video_bytes) >= 37:
                data[4:8] = ((int.from_bytes(data[4:8]) + int(jump_s * 90_000)) % 2**32).to_bytes(4)

        result = analyse_udp(traffic.rewritten(timed(carried), jump))
        assert result.each("fps") == pytest.approx([25] * 3, abs=0.1) and states(result) == "." * 75

    def test_a_real_pause_lowers_the_rate(self):
        encoded = video(frames=75, gop=25, b_frames=0, qp=30)
        frames = [traffic.nal_units(unit.data) for unit in encoded.units]
        pairs = as_rtp([*frames[:37], *[[]] * 10, *frames[37:]])
        assert analyse_udp(pairs).each("duration_s") == pytest.approx([1, 1.4, 1])


def broadcast(groups=5):
    """Field pairs in groups of four frames, with the parameter sets at the third anchor, an I frame."""
    units = []
    for group, (kind, offset) in itertools.product(range(groups), [("P", 4), ("B", 1), ("B", 2), ("B", 3)]):
        slot, is_key = 4 * group + offset, group == 2 and kind == "P"
        nals = bitstreams.interlaced_parameter_sets() * is_key + [
            bitstreams.h264_slice("I" if is_key else kind, group + (kind == "B"), 2 * slot + n, field)
            for n, field in enumerate(["top", "bottom"])
            if units or n
        ]
        units.append(AccessUnit(b"".join(b"\0\0\0\1" + n for n in nals), slot, len(units), kind, is_key))
    return EncodedVideo("h264", 720, 576, 25, units)


class TestJoinedAtASecondField:
    def test_a_capture_that_ends_among_the_b_frames(self):
        encoded = broadcast()
        result = analyse_udp(sent("rtp", msgspec.structs.replace(encoded, units=encoded.units[:-3])))
        assert result.each("fps") == [25, 25] and result.patterns == ["PBBBPBBB", "IBBBPBBBP"]

    def test_both_fields_of_the_frames_before_the_parameter_sets_count(self):
        sizes = analyse_udp(sent("rtp", broadcast())).gops[0].frame_bytes
        assert sizes == pytest.approx([305] + [610] * 7, abs=6)

    def test_one_loss_invents_no_frames(self):
        result = analyse_udp(losing("rtp-ts", broadcast(), [7], slice(-1, None)))
        assert (result.stream.frames_lost, sum(result.each("frames"))) == (0, 20)


class TestHevcFields:
    def fields(self, **settings):
        return video(frames=80, codec="hevc", fps=50, size=(160, 64), extra="interlace=tff", **settings)

    @every_carriage
    @pytest.mark.parametrize(("gop", "b_frames"), [(20, 0), (20, 2), (15, 3)])
    def test_two_fields_are_one_frame(self, gop, b_frames, carriage):
        encoded = self.fields(gop=gop, b_frames=b_frames)
        result = analyse_udp(sent(carriage, encoded))
        assert (result.stream.fps, result.stream.height, states(result)) == (25, 128, "." * 40)
        assert result.stream.frames_i == encoded.pattern.count("I")

    def test_a_lost_field_hits_its_frame(self):
        result = analyse_udp(losing("rtp", self.fields(gop=20, b_frames=0), [25]))
        assert result.each("frame_states")[:2] == ["." * 10, "..hddddddd"]
        assert result.gops[1].psnr_db < 50


class TestScrambled:
    def patterns(self, sizes, marked=()):
        frames = [[bitstreams.nal(0x41, "1", size=size)] for size in sizes]
        encoded = streams.as_video(frames)
        units = [msgspec.structs.replace(u, is_key=n in marked) for n, u in enumerate(encoded.units)]
        carried = datagrams("udp-ts", msgspec.structs.replace(encoded, units=units), ts_packets=1)

        def scramble(index, data):
            if carried[index].video_bytes:
                at = 5 + data[4] if data[3] & 0x20 else 4
                data[3] |= 0x80
                data[at:] = bitstreams.noise(len(data) - at, index)

        return "".join(analyse_udp(traffic.rewritten(timed(carried), scramble)).patterns)

    GROUP = (3000, 1000, 400, 400, 1000, 400, 400, 400)

    def test_p_frames_among_seven_b_frames_are_not_i_frames(self):
        sizes = [9000 if n % 24 == 16 else size for n, size in enumerate(self.GROUP * 7)]
        assert self.patterns(sizes) == "".join("I" if size == 9000 else "P" for size in sizes)

    def test_the_multiplexers_mark_outweighs_a_large_p_frame(self):
        sizes = [*self.GROUP * 2, 5000, *self.GROUP[1:], *self.GROUP[:4]]
        assert self.patterns(sizes, marked=[16]) == "P" * 16 + "I" + "P" * 11


class TestWhatALossDamages:
    def test_a_p_frame_inherits_from_each_of_its_references(self):
        """These name a long-term picture that is not there, so the nearest references stand in."""
        frames = [[*streams.h264_parameters(), streams.h264_picture(0, 0, 0, "IDR")]]
        frames += [[streams.h264_picture(n, n, 2 * n, modify=[(2, 7)], used=2)] for n in range(1, 21)]
        frames += [[streams.h264_picture(21, 21, 42, modify=[(0, 2)])]]
        frames += [[streams.h264_picture(22, 22, 44, modify=[(2, 7)], used=2)]]
        assert states(analyse_udp(losing("rtp", streams.as_video(frames), [20]))) == "." * 20 + "x.d"

    def test_an_i_frame_that_is_no_idr_ends_the_damage(self):
        frames = [[*streams.h264_parameters(), streams.h264_picture(0, 0, 0, "IDR")]]
        frames += [
            [streams.h264_picture(n, n, 2 * n, "I" if n == 24 else "P", used=min(n, 3))] for n in range(1, 30)
        ]
        assert (
            states(analyse_udp(losing("rtp", streams.as_video(frames), [20]))) == "." * 20 + "xddd" + "." * 6
        )

    def test_damage_fades_over_an_intra_refresh_wave(self):
        encoded = video(frames=60, intra_refresh=True, b_frames=0, references=1)
        areas = analyse_udp(losing("rtp", encoded, [14])).each("damaged_area")
        assert 0.2 < areas[2] < 0.7 and areas[3] == 0

    def test_hevc_shows_nothing_of_a_picture_without_its_first_slice(self):
        areas = {}
        for codec in ("h264", "hevc"):
            encoded = video(frames=40, codec=codec, slices=2, size=(256, 128))
            pairs = losing("rtp", encoded, [22], slice(0, 1), aggregate=False, max_payload=60000)
            areas[codec] = analyse_udp(pairs).gops[2].damaged_area
        assert areas == pytest.approx({"h264": 0.05, "hevc": 0.1})

    def test_frames_whose_parameter_sets_were_lost(self):
        first, second = video(), video(extra="sps-id=3")
        later = [msgspec.structs.replace(u, pts=u.pts + 30, dts=u.dts + 30) for u in second.units]
        encoded = msgspec.structs.replace(first, units=first.units + later)
        result = analyse_udp(losing("rtp", encoded, [30], slice(0, 1)))
        assert result.each("frames_damaged") == [0, 0, 0, 10, 0, 0]

    def test_a_lost_p_frame_that_frame_num_does_not_count_harms_no_other(self):
        frames = measured_frames(losing("rtp", streams.as_video(streams.three_temporal_layers()), [29]))
        assert [frame.is_reference for frame in frames[28:31]] == [True, False, True]

    def test_the_models_are_told_the_reference_that_a_frame_really_reads(self):
        frames = measured_frames(losing("rtp", streams.as_video(streams.three_temporal_layers()), [28]))
        assert [frame.past_reference for frame in frames[29:37]] == [28, 28, 30, 28, 32, 32, 34, 32]

    def test_lost_frames_are_timed_between_their_neighbours(self):
        pairs = losing("rtp", video(frames=40), range(18, 23))
        result = analyse_udp(pairs)
        assert result.gops[2].time - pairs[0][1] / SECOND == pytest.approx(0.8, abs=0.03)

    def test_a_gap_is_not_blamed_for_a_frame_that_was_left_out_before_it(self):
        encoded = video(frames=40, size=(320, 192))
        encoded = msgspec.structs.replace(encoded, units=without(encoded.units, [22]))
        result = analyse_udp(losing("rtp-ts", encoded, [22], slice(1, None)))
        assert (result.patterns[2], result.gops[2].frame_states) == ("IPBPBBPBB", "..h......")

    def test_a_loss_of_audio_alone_still_counts_in_the_gop(self):
        carried = datagrams("rtp-ts", video(frames=40), ts_packets=1, audio=True)
        audio = [n for n, each in enumerate(carried) if each.payload[13:15] == b"\x01\x01"]
        result = analyse_udp(timed(without(carried, [audio[len(audio) // 2]])))
        assert sum(result.each("packets_lost")) == 1 and states(result) == "." * 40

    def test_an_encrypted_b_frame_is_a_reference_only_if_an_earlier_one_follows(self):
        def encrypt(index, data):
            data[12:] = bitstreams.noise(len(data) - 12, index)

        frames = measured_frames(
            traffic.rewritten(sent("rtp", video(frames=39, b_frames=3, b_pyramid=True, gop=13)), encrypt)
        )
        assert [frame.is_reference for frame in frames[14:22]] == [True, True, False, False] * 2
