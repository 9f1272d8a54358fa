"""Program streams and MPEG-2 in RTP, RTP and transport streams in TCP, and HEVC's rarer packets."""

import struct

import pytest

from probe.analysis.flows import connection
from tests.support import traffic
from tests.support.capture_files import needs, pieces
from tests.support.encodings import video
from tests.support.frame_codecs import by_ffmpeg, decoded, frame_numbers, from_gstreamer, paced, unframed
from tests.support.program_streams import PACK, camera_frames, in_rtp, muxed, pes
from tests.support.traffic import MS, START, analyse, analyse_udp, as_rtp, over_tcp, sent, without

tools = needs("ffmpeg", "gst-launch-1.0")
HTTP_OK = b"HTTP/1.1 200 OK\r\nContent-Type: application/octet-stream\r\n"


def assert_as_decoded(result, file, codec, carriage):
    stream = result.stream
    assert (sum(result.each("frames")), stream.frames_i, stream.width, stream.height) == decoded(file)
    assert (stream.codec, stream.carriage, stream.frames_lost, stream.malformed) == (codec, carriage, 0, 0)
    assert sum(result.each("frames_damaged")) == 0 and stream.fps == pytest.approx(25, abs=0.3)


def camera(encoded=None, **quirks):
    return as_rtp([pieces(frame, 400) for frame in camera_frames(encoded or video(b_frames=0), **quirks)])


def length_framed(pairs):
    return [(struct.pack(">H", len(data)) + data, time) for data, time in pairs]


def spread(body, seconds, size=1316):
    parts = pieces(body, size)
    return [(part, START + int(n * seconds * 1000 / len(parts)) * MS) for n, part in enumerate(parts)]


@tools
@pytest.mark.parametrize(
    ("codec", "container"), [("h264", "vob"), ("hevc", "vob"), ("mpeg2", "dvd"), ("mpeg2", "mpeg")]
)
def test_ffmpegs_program_streams(codec, container):
    file = muxed(codec, container)
    assert_as_decoded(analyse_udp(in_rtp(file)), file, codec, "rtp-ps")


@tools
def test_gstreamers_program_stream():
    file = muxed("h264", "mpegts")
    stream = from_gstreamer("filesrc location=in ! tsdemux ! h264parse ! mpegpsmux", file)
    assert_as_decoded(analyse_udp(in_rtp(stream)), file, "h264", "rtp-ps")


@pytest.mark.parametrize("quirks", [{}, {"stream_type": 0x24}, {"has_length": False}], ids=str)
def test_a_cameras_program_stream(quirks):
    result = analyse_udp(camera(**quirks))
    assert (result.stream.codec, result.patterns) == ("h264", traffic.gop_patterns(video(b_frames=0)))
    assert (result.stream.malformed, sum(result.each("frames_damaged"))) == (0, 0)


@pytest.mark.parametrize("frame", [10, 14])
@pytest.mark.parametrize("part", [slice(1), slice(1, 2), slice(None)], ids=["first", "second", "all"])
def test_a_loss_in_a_program_stream_damages_the_rest_of_its_gop(frame, part):
    pairs = camera()
    lost = [index for index, number in enumerate(frame_numbers(pairs)) if number == frame][part]
    result = analyse_udp(without(pairs, lost))
    assert (result.each("frames"), result.each("frames_damaged")) == ([10] * 3, [0, 20 - frame, 0])
    assert result.stream.packets_lost == len(lost)


@pytest.mark.parametrize("position", [0, 1, -1])
def test_packet_lengths_show_what_a_relay_lost_from_a_program_stream(position):
    pairs = camera(pes_bytes=60_000)
    lost = [index for index, number in enumerate(frame_numbers(pairs)) if number == 14][position]
    numbered = traffic.rewritten(without(pairs, [lost]), lambda n, data: struct.pack_into(">H", data, 2, n))
    result = analyse_udp(numbered)
    assert (result.each("frames_damaged"), result.stream.packets_lost) == ([0, 6, 0], 0)
    assert "upstream_damage" in result.gops[1].flags


def test_a_codec_that_is_not_parsed_is_named_by_the_stream_map():
    result = analyse_udp(camera(stream_type=0x80))
    assert (result.stream.codec, sum(result.each("frames"))) == ("svac", 30)


def test_a_program_stream_of_sound_alone_is_no_video():
    frames = [[PACK + pes(0xC0, bytes([n]) * 320, 3600 * n)] for n in range(100)]
    assert analyse_udp(as_rtp(frames)).streams == []


def test_a_program_stream_under_a_short_snap_length():
    result = analyse([(frame[:200], time) for frame, time in traffic.on_wire(camera())])
    assert (result.stream.codec, result.stream.frames_lost) == ("h264", 0)
    assert "truncated" in result.stream.flags and sum(result.each("frames_damaged")) == 0


@tools
@pytest.mark.parametrize("packetiser", ["ffmpeg", "gstreamer"])
def test_mpeg2_directly_in_rtp(packetiser):
    file = muxed("mpeg2", "mpegts")
    pipeline = "filesrc location=in ! tsdemux ! mpegvideoparse ! rtpmpvpay mtu=400 ! rtpstreampay"
    pairs = by_ffmpeg(file) if packetiser == "ffmpeg" else paced(unframed(from_gstreamer(pipeline, file)))
    clean = analyse_udp(pairs)
    assert_as_decoded(clean, file, "mpeg2", "rtp")
    # The second I frame comes tenth; the next GOP opens with two B frames that refer to this one.
    result = analyse_udp(without(pairs, [frame_numbers(pairs).index(10) + 3]))
    assert result.patterns == clean.patterns and result.each("frames_damaged")[:3] == [0, 12, 2]


@tools
@pytest.mark.parametrize("segment", [100, 1448])
def test_gstreamers_rtp_over_tcp(segment):
    file = muxed("h264", "mpegts")
    stream = from_gstreamer("filesrc location=in ! tsdemux ! h264parse ! rtph264pay ! rtpstreampay", file)
    result = analyse(over_tcp(spread(stream, 1.44, segment), segment=segment, sport=5000))
    assert_as_decoded(result, file, "h264", "rtp-tcp")
    assert result.stream.stream == "192.0.2.1:5000-192.0.2.2_tcp"


def test_a_camera_that_connects_to_its_server_and_writes_lengths_on_their_own():
    writes = [(part, time) for data, time in length_framed(camera()) for part in (data[:2], data[2:])]
    result = analyse(over_tcp(writes, sport=50000))
    assert (result.stream.stream, result.stream.frames_i) == ("192.0.2.1-192.0.2.2:40000_tcp", 3)


@pytest.mark.parametrize("framed", [length_framed, traffic.interleaved])
def test_a_write_cut_short_is_damage_from_upstream(framed):
    pairs = sent(encoded=video(b_frames=0))
    writes, cut = framed(pairs), frame_numbers(pairs).index(10) + 4
    writes[cut] = (writes[cut][0][:150], writes[cut][1])
    result = analyse(over_tcp(writes))
    assert (result.each("frames_damaged"), result.stream.packets_lost) == ([0, 10, 0], 0)
    assert "upstream_damage" in result.gops[1].flags


@tools
@pytest.mark.parametrize("chunked", [False, True])
def test_a_transport_stream_over_http(chunked):
    file = muxed("h264", "mpegts")
    body = b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in pieces(file, 5000)) if chunked else file
    head = HTTP_OK + b"Transfer-Encoding: chunked\r\n" * chunked + b"\r\n"
    result = analyse(over_tcp([(head, START), *spread(body, 1.44)], sport=4022))
    assert_as_decoded(result, file, "h264", "http-ts")
    assert (result.stream.stream, result.stream.cc_errors) == ("192.0.2.1:4022-192.0.2.2_http_pid256", 0)


def test_a_body_joined_midway_is_a_stream_only_if_it_keeps_coming():
    body = b"".join(data for data, _ in sent("udp-ts"))
    assert analyse(over_tcp(spread(body, 1.2), segment=1316, sport=80)).stream.frames_i == 3
    assert analyse(over_tcp(spread(body, 0.1), segment=1316, sport=80)).streams == []


def test_hls_segments_are_no_stream():
    body = b"".join(data for data, _ in sent("udp-ts"))
    segment = [(HTTP_OK + b"Content-Length: %d\r\n\r\n" % len(body), START), *spread(body, 0.1)]
    link = over_tcp([(data, time + n * 1200 * MS) for n in range(4) for data, time in segment], segment=1316)
    for packets in (link, link[5:]):
        result = analyse(packets)
        assert (result.streams, result.skipped) == ([], {"tcp": len(packets)})


def test_a_fast_download_is_not_held_without_limit():
    analyzer, part = traffic.new_analyzer(), sent("udp-ts")[5][0] * 100
    context, most = analyzer.engine.context, 0
    for packet in over_tcp(
        [(part, START)] * (connection.MAX_TRIAL_BYTES // len(part) + 20), segment=len(part)
    ):
        traffic.feed(analyzer, [packet])
        most = max(most, context.held_bytes)
    assert connection.MAX_TRIAL_BYTES // 2 < most <= connection.MAX_TRIAL_BYTES
    assert traffic.finish(analyzer).streams == [] and context.held_bytes == 0


def with_order_numbers(pairs):
    number = 65530

    def insert(_, data):
        nonlocal number
        kind = data[12] >> 1
        at = 15 if kind == 49 else 14
        if kind == 49 and not data[14] & 0x80:
            return
        data[at:at] = (number % 65536).to_bytes(2)
        number, at = number + 1, at + 2
        while kind == 48 and (at := at + 2 + int.from_bytes(data[at : at + 2])) < len(data):
            data.insert(at, 0)
            number, at = number + 1, at + 1

    return traffic.rewritten(pairs, insert)


def in_paci(pairs):
    def wrap(_, data):
        data[12:14] = bytes([50 << 1, data[13], data[12] & 0x7E, 3 << 4 | 8, 1, 2, 3])

    return traffic.rewritten(pairs, wrap)


@tools
@pytest.mark.parametrize("wraps", [[with_order_numbers], [in_paci], [with_order_numbers, in_paci]])
def test_hevc_with_order_numbers_and_paci(wraps):
    file = muxed("hevc", "mpegts")
    pairs = plain = by_ffmpeg(file)
    assert {48, 49} <= {data[12] >> 1 for data, _ in plain}
    for wrap in wraps:
        pairs = wrap(pairs)
    result = analyse_udp(pairs)
    assert_as_decoded(result, file, "hevc", "rtp")
    assert result.each("frame_bytes") == analyse_udp(plain).each("frame_bytes")
    for length in range(12, 24):
        analyse_udp([(data[: length if n > 20 and n % 2 else None], t) for n, (data, t) in enumerate(pairs)])


def test_dolby_vision_units_are_not_malformed():
    encoded = traffic.edited_units(
        video(codec="hevc"), lambda _, units: [*units, b"\x7c\x01\x19\x08\x09" * 9]
    )
    result = analyse_udp(sent(encoded=encoded, aggregate=False))
    assert (result.stream.codec, result.stream.malformed) == ("hevc", 0)
    assert result.patterns == traffic.gop_patterns(encoded)
