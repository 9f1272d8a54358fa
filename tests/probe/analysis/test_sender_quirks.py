"""Cameras, WebRTC stacks and playout systems: what is legal or common must not read as loss or as video."""

import random
import struct

import msgspec
import pytest

from tests.support import traffic
from tests.support.encodings import video
from tests.support.packets import rtp
from tests.support.traffic import (
    CARRIAGES,
    MS,
    SECOND,
    START,
    analyse,
    analyse_udp,
    merged,
    on_wire,
    sent,
    without,
)

every_carriage = pytest.mark.parametrize("carriage", CARRIAGES)


def assert_clean(result, encoded):
    assert result.patterns == traffic.gop_patterns(encoded)
    assert not result.stream.packets_lost and not any(result.each("frames_damaged"))


def retimed(encoded, when):
    units = [msgspec.structs.replace(unit, pts=when(unit.pts), dts=when(unit.dts)) for unit in encoded.units]
    return msgspec.structs.replace(encoded, units=units)


def renumbered(pairs):
    return traffic.rewritten(pairs, lambda n, data: struct.pack_into(">H", data, 2, n))


@every_carriage
def test_a_splice_that_steps_the_timestamps_is_no_loss(carriage):
    encoded = retimed(video(b_frames=0), lambda frame: frame + 2500 * (frame >= 20))
    pairs = sent(carriage, encoded)
    result = analyse_udp(pairs)
    assert_clean(result, encoded)
    assert result.each("fps") == [25] * 3


@every_carriage
def test_a_variable_frame_rate_is_no_loss(carriage):
    encoded = retimed(video(b_frames=0), lambda frame: frame * 5 // 2 + frame // 7)
    assert_clean(analyse_udp(sent(carriage, encoded)), encoded)


def test_a_paused_sender_resumes_its_stream():
    pairs = sent()
    first = next(n for n, datagram in enumerate(traffic.datagrams()) if 20 in datagram.video_bytes)
    paused = sent(first_timestamp=90_000 * 31)[first:]
    result = analyse_udp(pairs[:first] + traffic.shifted(paused, 30 * SECOND))
    assert_clean(result, video())
    assert result.each("fps") == [25] * 3 and result.each("bitrate_kbps") == analyse_udp(pairs).each(
        "bitrate_kbps"
    )


@pytest.mark.parametrize("carriage", ["rtp", "rtp-ts"])
def test_two_copies_that_lost_different_packets_make_a_whole(carriage):
    pairs = sent(carriage)
    both = merged(
        without(pairs, range(5, 999, 10)), traffic.shifted(without(pairs, range(8, 999, 10)), 30 * MS)
    )
    assert_clean(analyse_udp(both), video())


def test_start_codes_left_in_the_rtp_payload():
    encoded = video(b_frames=0)
    frames = [[b"\0\0\0\1" + nal for nal in traffic.nal_units(unit.data)] for unit in encoded.units]
    assert_clean(analyse_udp(traffic.as_rtp(frames)), encoded)


def test_fec_inside_the_videos_own_sequence():
    pairs = []
    for data, time in sent():
        pairs.append((data, time))
        if data[1] & 0x80:
            pairs.append((data[:1] + b"\x75" + data[2:12] + random.Random(time).randbytes(400), time))
    assert_clean(analyse_udp(renumbered(pairs)), video())


def test_bandwidth_probes_are_no_stream():
    probes = [
        (b"\xa0" + rtp(bytes(254) + b"\xff", n, n // 5 * 3600, 5, 97)[1:], START + n * 8 * MS)
        for n in range(150)
    ]
    assert analyse_udp(merged(sent(), probes)).gops == analyse_udp(sent()).gops


def test_the_codec_changes_under_one_ssrc():
    second = sent("rtp", video(codec="hevc"), first_timestamp=90_000 + 30 * 3600)
    second = traffic.rewritten(second, lambda _, data: data.__setitem__(1, data[1] & 0x80 | 98))
    result = analyse_udp(renumbered(sent() + traffic.shifted(second, 1200 * MS)))
    assert result.each("codec")[:3] + result.each("codec")[-2:] == ["h264"] * 3 + ["hevc"] * 2
    assert not any(result.each("packets_lost"))


def test_two_cameras_behind_one_recorder():
    first = traffic.over_tcp(traffic.interleaved(sent(ssrc=0)))
    second = traffic.over_tcp(traffic.interleaved(sent("rtp", video(qp=30), ssrc=0)), 777)
    second = [(data[:36] + b"\x9c\x41" + data[38:], time) for data, time in second]
    result = analyse(merged(first, second))
    assert len({stream.stream for stream in result.streams}) == 2
    assert [(stream.gops, stream.packets_lost, stream.restarts) for stream in result.streams] == [
        (3, 0, 0)
    ] * 2


def test_a_sender_that_comes_back_on_another_port_keeps_its_stream():
    again = on_wire(traffic.shifted(sent(ssrc=5, first_sequence=9), 2 * SECOND), sport=40002)
    stream = analyse(on_wire(sent()) + again).stream
    assert (stream.gops, stream.restarts, stream.packets_lost) == (6, 1, 0)


@pytest.mark.parametrize("carriage", ["rtp-ts", "udp-ts"])
def test_a_looped_transport_stream_is_one_break_not_an_outage(carriage):
    once = sent(carriage, video(frames=60))
    looped = once + traffic.shifted(once, 2400 * MS)
    result = analyse_udp(renumbered(looped) if carriage == "rtp-ts" else looped)
    assert [pattern.upper() for pattern in result.patterns] == traffic.gop_patterns(video(frames=60)) * 2
    assert result.stream.duplicates == 0 and result.stream.packets_lost <= 16


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_lost_parameter_sets_of_a_new_size_damage_their_gop(codec):
    small, large = video(codec=codec), video(codec=codec, size=(256, 128), slices=2)
    second = traffic.shifted(sent("rtp", large, first_timestamp=90_000 + 30 * 3600), 1200 * MS)
    result = analyse_udp(without(renumbered(sent("rtp", small) + second), [len(sent("rtp", small))]))
    assert [pattern.upper() for pattern in result.patterns] == ["IPBBPBBPBB"] * 6
    assert result.each("frames_damaged")[4:] == [0, 0] and result.each("width")[4:] == [256, 256]


@pytest.mark.parametrize("carriage", ["rtp", "rtp-ts"])
def test_sixteen_lost_frames_bring_frame_num_round(carriage):
    encoded = video(frames=60, gop=50, b_frames=0)
    carried = traffic.datagrams(carriage, encoded, ts_packets=1)
    result = analyse_udp(traffic.timed(d for d in carried if not set(d.video_bytes) & set(range(20, 36))))
    assert "".join(gop.pattern for gop in result.gops if gop.gop == 0) == "I" + "P" * 19 + "p" * 16 + "P" * 14


def onvif_metadata(rng, n):
    text = (
        b'<?xml version="1.0"?><tt:MetadataStream>'
        + b"<tt:Object/>" * rng.randrange(40)
        + b"</tt:MetadataStream>"
    )
    return rtp(text, n, n * 3600, payload_type=107, marker=True)


def klv_metadata(rng, n):
    value = rng.randbytes(rng.randrange(60, 120))
    key = bytes.fromhex("060e2b34020b01010e01030101000000")
    return rtp(key + bytes([len(value)]) + value, n, n * 3600, marker=True)


def ancillary_data(rng, n):
    """RFC 8331 2.1."""
    count = rng.randrange(6)
    return rtp(
        struct.pack(">HHB3x", 0, 32 * count, count) + rng.randbytes(32 * count), n, n * 3600, 1, 100, True
    )


def aac(rng, n):
    """RFC 3640 3.3.6, with as many frames a packet as fit."""
    sizes = [rng.randrange(200, 260) for _ in range(5)]
    headers = struct.pack(">6H", 80, *(size << 3 for size in sizes))
    return rtp(headers + rng.randbytes(sum(sizes)), n, n * 5 * 1024, payload_type=97, marker=True)


def mpeg_audio_on_the_video_clock(rng, n):
    return rtp(
        bytes(4) + b"\xff\xfb" + rng.randbytes(rng.randrange(300, 900)),
        n,
        n * 3600,
        marker=True,
        payload_type=14,
    )


NOT_VIDEO = {
    "onvif-metadata": onvif_metadata,
    "klv-metadata": klv_metadata,
    "ancillary-data": ancillary_data,
    "aac": aac,
    "mpeg-audio": mpeg_audio_on_the_video_clock,
    "opus-with-silences": lambda rng, n: rtp(
        b"\x78" + rng.randbytes(70), n, (n + n // 3 * 19) * 960, 1, 111, n % 3 == 0
    ),
    "telephone-events": lambda rng, n: rtp(struct.pack(">BBH", 5, 10, n % 8 * 160), n, n // 8 * 4000, 1, 101),
    "esp-in-udp": lambda rng, n: struct.pack(">II", 0x80601234, n) + rng.randbytes(1200),
    "random": lambda rng, n: rng.randbytes(rng.choice([188, 1316, 1328, 200])),
}


@pytest.mark.parametrize("kind", NOT_VIDEO)
def test_what_only_resembles_video(kind):
    rng = random.Random(0)
    result = analyse_udp([(NOT_VIDEO[kind](rng, n), START + n * 40 * MS) for n in range(300)])
    assert [stream.codec for stream in result.streams] == [] and result.capture.skipped == 300
