"""VP8, VP9 and AV1 in RTP, as other people's encoders and packetisers send them and decoders show them."""

import random

import pytest

from probe.analysis.payload.vpx import MAX_SUPERFRAME_BYTES
from tests.support.capture_files import needs, pieces
from tests.support.frame_codecs import (
    LAYERED,
    by_ffmpeg,
    by_gstreamer,
    coded_frames,
    decoded,
    encoded,
    frame_numbers,
    pictures,
)
from tests.support.packets import rtp
from tests.support.traffic import (
    analyse,
    analyse_udp,
    as_rtp,
    feed,
    new_analyzer,
    on_wire,
    rewritten,
    without,
)

pytestmark = needs("ffmpeg", "gst-launch-1.0")
CODECS = ("vp8", "vp9", "av1")
LOOKING_AHEAD = "-deadline good -cpu-used 5 -lag-in-frames 16 -auto-alt-ref 1 -g 36 -keyint_min 36"
ENCODINGS = {
    **{codec: (codec, "", 1) for codec in CODECS},
    "vp8-layers": ("vp8", LAYERED, 1),
    "vp9-layers": ("vp9", LAYERED, 1),
    "vp8-hidden-frames": ("vp8", LOOKING_AHEAD, 2),
    "vp9-superframes": ("vp9", LOOKING_AHEAD, 2),
    "av1-hierarchy": ("av1", "-c:v libsvtav1 -preset 12", 1),
    "av1-tile-groups": ("av1", "-tiles 2x2 -aom-params num-tile-groups=2", 1),
}
WAYS = [(name, "ffmpeg") for name in ENCODINGS] + [(n, "gstreamer") for n in ENCODINGS if n[:2] == "vp"]


def sending(name, packetiser="ffmpeg"):
    codec, options, passes = ENCODINGS[name]
    ivf = encoded(codec, options, passes=passes)
    return codec, ivf, by_ffmpeg(ivf) if packetiser == "ffmpeg" else by_gstreamer(codec, ivf)


def damaged(result):
    return {index for index, state in enumerate("".join(result.each("frame_states"))) if state != "."}


def renumbered(pairs):
    return rewritten(pairs, lambda index, data: data.__setitem__(slice(2, 4), index.to_bytes(2)))


@pytest.mark.parametrize(("name", "packetiser"), WAYS)
def test_frames_key_frames_and_size_equal_the_decoders(name, packetiser):
    codec, ivf, pairs = sending(name, packetiser)
    result = analyse_udp(pairs)
    stream = result.stream
    assert (sum(result.each("frames")), stream.frames_i, stream.width, stream.height) == decoded(ivf)
    assert (stream.codec, stream.packets_lost, stream.malformed, damaged(result)) == (codec, 0, 0, set())
    # FFmpeg gives a hidden VP8 frame a time slot of its own.
    assert stream.fps == pytest.approx(25, abs=2 if name == "vp8-hidden-frames" else 0.3)
    assert all(0 < qp <= 51 for qp in result.each("qp")) and "frames_inferred" not in stream.flags
    assert sum(map(sum, result.each("frame_bytes"))) == pytest.approx(sum(map(len, coded_frames(ivf))), 0.02)


@pytest.mark.parametrize(("name", "packetiser"), [way for way in WAYS if way[0] != "vp8-hidden-frames"])
def test_the_damaged_frames_are_those_that_the_decoder_gets_wrong(name, packetiser):
    codec, ivf, pairs = sending(name, packetiser)
    frames, numbers = coded_frames(ivf), frame_numbers(pairs)
    clean, wrong_in_all, found_in_all = pictures(codec, frames), 0, 0
    for lost in random.Random(1).sample(range(numbers.index(13), numbers.index(33)), 6):
        shown = pictures(codec, [None if n == numbers[lost] else frame for n, frame in enumerate(frames)])
        wrong = {index for index, picture in enumerate(shown) if picture != clean[index]}
        result = analyse_udp(without(pairs, [lost]))
        assert (sum(result.each("frames")), result.stream.packets_lost) == (36, 1)
        assert wrong <= damaged(result)
        assert all(
            "damage_extrapolated" in gop.flags for gop in result.gops if gop.frames_damaged and codec == "av1"
        )
        wrong_in_all, found_in_all = wrong_in_all + len(wrong), found_in_all + len(damaged(result))
    # These list references that they never use, or lose headers with no cycle to stand in for them.
    assert found_in_all <= 1.1 * wrong_in_all or name in ("vp9-layers", "av1-hierarchy")


def layered_vp8(drop_layer=None):
    """With the layer fields that WebRTC sends, and renumbered as a forwarder does after dropping a layer."""
    packets = []
    for index, frame in enumerate(coded_frames(encoded("vp8", LAYERED))):
        layer, parts = (0, 2, 1, 2)[index % 4], pieces(frame, 300)
        fields = bytes([0xE0, 0x80, index, index // 4, layer << 6])
        for position, part in enumerate(parts if layer != drop_layer else []):
            payload = bytes([0x80 if position else 0x90]) + fields + part
            packet = rtp(payload, len(packets), 3600 * index, marker=position == len(parts) - 1)
            packets.append((packet, 10**18 + 40_000_000 * index))
    return packets


@pytest.mark.parametrize(("frame", "spoilt"), [(17, {17}), (18, {18, 19}), (16, set(range(16, 24)))])
@pytest.mark.parametrize("whole", [True, False])
def test_a_loss_stays_within_its_temporal_layer(frame, spoilt, whole):
    pairs = layered_vp8()
    own = [index for index, number in enumerate(frame_numbers(pairs)) if number == frame]
    lost = own if whole else own[:1]
    result = analyse_udp(without(pairs, lost))
    stream, layer = result.stream, ("base", "S0T2", "S0T1")[frame - 16]
    assert damaged(result) == spoilt
    assert sorted(stream.layers) == ["S0T1", "S0T2", "base"] and sum(stream.layer_packets) == stream.packets
    assert stream.layer_packets_lost == [len(lost) * (name == layer) for name in stream.layers]


def test_vp8_layers_that_no_descriptor_declares_show_in_the_probabilities():
    pairs = sending("vp8-layers")[2]
    assert damaged(analyse_udp(without(pairs, [frame_numbers(pairs).index(14) + 1]))) == {14, 15}


def test_a_forwarder_that_drops_a_layer_does_no_damage():
    result = analyse_udp(layered_vp8(drop_layer=2))
    assert (sum(result.each("frames")), damaged(result), result.stream.fps) == (18, set(), 12.5)


def test_a_base_picture_that_a_relay_lost_is_upstream_damage():
    pairs = layered_vp8()
    result = analyse_udp(renumbered([p for p, n in zip(pairs, frame_numbers(pairs), strict=True) if n != 16]))
    assert damaged(result) == set(range(16, 24)) and result.stream.packets_lost == 0
    assert "upstream_damage" in result.stream.flags


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("which", [0, -1], ids=["first", "last"])
def test_fragment_bits_show_a_loss_before_the_numbering(codec, which):
    _, _, pairs = sending(codec)
    lost = [index for index, number in enumerate(frame_numbers(pairs)) if number == 12][which]
    result = analyse_udp(renumbered(without(pairs, [lost])))
    assert damaged(result) == set(range(12, 24)) and result.stream.packets_lost == 0
    assert "upstream_damage" in result.stream.flags


@pytest.mark.parametrize("codec", CODECS)
def test_joined_between_key_frames(codec):
    _, _, pairs = sending(codec)
    numbers = frame_numbers(pairs)
    stream = analyse_udp(pairs[numbers.index(1) : numbers.index(12)]).stream
    assert (stream.codec, stream.frames_i, stream.frames_p, stream.frames_lost) == (codec, 0, 11, 0)


def test_ffmpegs_bare_vp9_descriptor_is_not_taken_for_hevc():
    pairs = sending("vp9-layers")[2]
    assert {analyse_udp(pairs[at : at + 70]).stream.codec for at in range(1, 180, 3)} == {"vp9"}


@pytest.mark.parametrize("codec", CODECS)
def test_one_key_frame_is_enough_to_name_the_codec(codec):
    assert analyse_udp(sending(codec)[2][:5]).stream.codec == codec


@pytest.mark.parametrize("name", ENCODINGS)
def test_a_short_snap_length_is_no_damage(name):
    codec, ivf, pairs = sending(name)
    result = analyse([(frame[:96], time) for frame, time in on_wire(pairs)])
    stream = result.stream
    assert (sum(result.each("frames")), stream.frames_i, stream.width, stream.height) == decoded(ivf)
    assert (stream.codec, stream.malformed, damaged(result)) == (codec, 0, set())


@pytest.mark.parametrize("name", ["vp8", "vp9-superframes", "av1-hierarchy"])
def test_no_truncation_or_wrong_byte_raises(name):
    pairs, rng = sending(name)[2], random.Random(name)

    def spoil(index, data):
        if index > 20 and rng.random() < 0.3:
            data[min(12 + int(rng.expovariate(0.2)), len(data) - 1)] = rng.randrange(256)
        if index > 20 and rng.random() < 0.3:
            del data[12 + rng.randrange(30) :]

    for _ in range(4):
        assert analyse_udp(rewritten(pairs, spoil)).stream.packets == len(pairs)
    for length in range(54, 70):
        analyse([(data[: length if n > 20 else None], time) for n, (data, time) in enumerate(on_wire(pairs))])


def test_av1_headers_that_straddle_packets():
    ivf = encoded("av1", frames=4)
    result = analyse_udp(by_ffmpeg(ivf, size=24))
    assert result.each("qp") == analyse_udp(by_ffmpeg(ivf)).each("qp") and result.stream.malformed == 0


def test_a_change_of_size_at_a_key_frame():
    frames = coded_frames(encoded("vp8")) + coded_frames(encoded("vp8", frames=4, size=(96, 64)))
    result = analyse_udp(as_rtp([[b"\x10" + frame] for frame in frames]))
    assert result.each("width") == [176, 176, 176, 96]


def spatial_vp9():
    """Each picture as two spatial layers. The frames are real, but only the descriptors make them layers."""
    low, high = (coded_frames(encoded("vp9", size=size)) for size in ((88, 50), (176, 100)))
    frames = []
    for index, (small, large) in enumerate(zip(low, high, strict=True)):
        frames.append([])
        for layer, parts in enumerate((pieces(small, 300), pieces(large, 300))):
            for position, part in enumerate(parts):
                first = (
                    0xA0 | bool(index % 12) << 6 | (position == 0) << 3 | (position == len(parts) - 1) << 2
                )
                frames[-1].append(bytes([first, index, layer << 1, index]) + part)
    return as_rtp(frames[:12])


def test_spatial_layers_make_one_picture_of_the_highest_size():
    pairs = spatial_vp9()
    stream = analyse_udp(pairs).stream
    assert (stream.frames_i, stream.frames_p, stream.width, stream.layers) == (1, 11, 176, ["base", "S1T0"])
    for layer in (0, 1):
        lost = [n for n, (data, _) in enumerate(pairs) if (data[13], data[14]) == (7, layer << 1)]
        result = analyse_udp(without(pairs, lost))
        assert (sum(result.each("frames")), damaged(result)) == (12, set(range(7, 12)))


def test_vp9_references_that_a_layer_cannot_use_pass_no_damage():
    """libvpx lists three references in every header, whatever the layer."""
    frames = []
    for index, frame in enumerate(coded_frames(encoded("vp9", LAYERED))):
        layer, distance = ((0, 4), (2, 1), (1, 2), (2, 1))[index % 4]
        references = bytes([distance << 1] * bool(index % 12))
        frames.append([bytes([0xBC | len(references) << 6, index, layer << 5]) + references + frame])
    assert damaged(analyse_udp(without(as_rtp(frames), [14]))) == {14, 15}


def test_a_superframe_without_end_is_not_held_without_limit():
    hidden = next(frame for frame in coded_frames(sending("vp9-superframes")[1]) if not frame[0] & 2)
    endless = [b"\x08" + hidden[:300], *[bytes(60_000)] * 50]
    pairs = as_rtp([*([b"\x0c" + frame] for frame in coded_frames(encoded("vp9"))[:12]), endless])
    analyzer, most = new_analyzer(reorder_window_ms=0), 0
    for packet in on_wire(pairs):
        feed(analyzer, [packet])
        most = max([most, *(each.reader.held for each in analyzer.engine.registry.feeds)])
    assert MAX_SUPERFRAME_BYTES // 2 < most <= MAX_SUPERFRAME_BYTES + 60_000
