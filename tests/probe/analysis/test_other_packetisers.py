"""Streams packetised by FFmpeg and GStreamer, judged by FFmpeg's decoder."""

import io
import random
import re
import subprocess

import av
import pytest

from probe.lab.transmission.packetise import mux_transport_stream
from tests.support import traffic
from tests.support.capture_files import needs, pieces
from tests.support.encodings import video
from tests.support.traffic import START, analyse_udp, without

KEY = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d"
needs_gstreamer = needs("gst-launch-1.0")


def source(codec="h264"):
    return mux_transport_stream(
        video(frames=60, codec=codec, b_frames=3, adaptive_b=True, b_pyramid=True, gop=15)
    )


def decoded_patterns(stream):
    """The decoder's picture types, put back into decode order."""
    with av.open(io.BytesIO(stream)) as container:
        order, kinds = [], {}
        for packet in container.demux(video=0):
            order += [packet.pts] if packet.size else []
            kinds |= {frame.pts: " IPB"[frame.pict_type] for frame in packet.decode()}
    return re.findall("I[^I]*", "".join(kinds[pts] for pts in order))


class Writes(list):
    """libavformat writes one RTP packet a call."""

    def write(self, data):
        self.append(bytes(data))
        return len(data)


def ffmpeg(stream, carriage):
    writes = Writes()
    muxer = {"rtp": "rtp", "rtp-ts": "rtp_mpegts", "udp-ts": "mpegts"}[carriage]
    options = {"rtp": {"packetsize": "600"}, "rtp-ts": {"rtp_muxer_options": "packetsize=1328"}}.get(carriage)
    with av.open(io.BytesIO(stream)) as container, av.open(writes, "w", muxer, options) as output:
        copy = output.add_stream_from_template(container.streams.video[0])
        for packet in container.demux(video=0):
            if packet.size:
                packet.stream = copy
                output.mux(packet)
    if carriage == "udp-ts":
        return pieces(b"".join(writes), 1316)
    return [packet for packet in writes if packet[1] != 200]  # without the sender reports


def gstreamer(pipeline, stream=b""):
    """The RTP packets of a pipeline, which RFC 4571 framing keeps apart."""
    command = ["gst-launch-1.0", "-q", *pipeline.split(), "!", "rtpstreampay", "!", "fdsink", "sync=false"]
    run = subprocess.run(command, input=stream, capture_output=True, timeout=120, check=False)
    if b"no element" in run.stderr:
        pytest.skip(run.stderr.decode().strip())
    assert run.returncode == 0, run.stderr
    output, packets = io.BytesIO(run.stdout), []
    while length := output.read(2):
        packets.append(output.read(int.from_bytes(length)))
    return packets


def gstreamer_carriage(stream, carriage, codec):
    name = {"h264": "h264", "hevc": "h265", "mpeg2": "mpegvideo"}[codec]
    parse = f"fdsrc ! tsdemux ! {name}parse"
    if carriage == "rtp":
        return gstreamer(
            f"{parse} ! rtp{name}pay mtu=600 config-interval=-1 aggregate-mode=zero-latency", stream
        )
    packets = gstreamer(f"{parse} ! mpegtsmux alignment=7 ! rtpmp2tpay", stream)
    return packets if carriage == "rtp-ts" else [packet[12:] for packet in packets]


def paced(payloads, duration_s=2.4):
    return [
        (payload, START + int(n * duration_s * 1e9 / len(payloads))) for n, payload in enumerate(payloads)
    ]


WAYS = [
    (c, carriage)
    for c in ("h264", "hevc", "mpeg2")
    for carriage in traffic.CARRIAGES
    if (c, carriage) != ("mpeg2", "rtp")
]


@pytest.mark.parametrize(("codec", "carriage"), WAYS)
@pytest.mark.parametrize("program", ["ffmpeg", pytest.param("gstreamer", marks=needs_gstreamer)])
def test_patterns_equal_the_decoders_and_rtp_loss_is_exact(program, codec, carriage):
    stream = source(codec)
    pairs = paced(
        ffmpeg(stream, carriage) if program == "ffmpeg" else gstreamer_carriage(stream, carriage, codec)
    )
    result = analyse_udp(pairs)
    assert result.patterns == decoded_patterns(stream)
    assert (result.stream.carriage, result.stream.codec, result.stream.fps) == (carriage, codec, 25)
    assert result.stream.packets_lost == 0 and not any(result.each("frames_damaged"))
    if carriage != "udp-ts":
        for seed, share in enumerate([0.03, 0.1, 0.3]):
            gone = random.Random(seed).sample(range(1, len(pairs) - 1), round(share * len(pairs)))
            lossy = analyse_udp(without(pairs, gone))
            assert lossy.stream.packets_lost == sum(lossy.each("packets_lost")) == len(gone)
            assert lossy.stream.packets == sum(lossy.each("packets")) == len(pairs) - len(gone)


FORMAT = "video/x-raw,format=I420,width=176,height=144,framerate=25/1"
PICTURES = f"videotestsrc num-buffers=60 horizontal-speed=2 ! {FORMAT}"
SOUND = "audiotestsrc num-buffers=120 wave=pink-noise"


@needs_gstreamer
@pytest.mark.parametrize(
    ("pipeline", "names"),
    [
        ("jpegenc ! rtpjpegpay", ["jpeg", "mjpeg", "unknown"]),
        ("rtpvrawpay", ["raw", "unknown"]),
    ],
    ids=["jpeg", "raw"],
)
def test_codecs_that_we_do_not_parse_are_named_and_measured(pipeline, names):
    pairs = paced(gstreamer(f"{PICTURES} ! {pipeline}"))
    result = analyse_udp(without(pairs, [len(pairs) // 2]))
    assert result.stream.codec in names
    assert (result.stream.packets, result.stream.packets_lost, result.stream.fps) == (len(pairs) - 1, 1, 25)
    assert sum(result.each("frames")) == 60 and all(
        "frames_inferred" in flags for flags in result.each("flags")
    )
    assert result.stream.bitrate_kbps == pytest.approx(
        sum(len(data) - 12 for data, _ in pairs) * 8 / 2400, rel=0.1
    )


@needs_gstreamer
def test_srtp_video_has_its_frames_and_gops_inferred():
    stream = mux_transport_stream(video(frames=60))
    pairs = paced(gstreamer(f"fdsrc ! tsdemux ! h264parse ! rtph264pay mtu=500 ! srtpenc key={KEY}", stream))
    result = analyse_udp(without(pairs, [len(pairs) // 2 + 3]))
    assert (result.stream.codec, result.stream.packets_lost, result.stream.fps) == ("encrypted", 1, 25)
    assert result.each("frames") == [10] * 6 and {pattern[0] for pattern in result.patterns} == {"I"}
    assert all("encrypted" in flags for flags in result.each("flags")) and result.stream.width is None


@needs_gstreamer
@pytest.mark.parametrize("protection", ["", f"! srtpenc key={KEY}"], ids=["clear", "srtp"])
@pytest.mark.parametrize(
    "pipeline",
    [
        "opusenc ! rtpopuspay",
        "opusenc bitrate=256000 bitrate-type=vbr frame-size=60 ! rtpopuspay",
        "mulawenc ! rtppcmupay",
        "audioconvert ! audio/x-raw,rate=48000,channels=2 ! rtpL24pay",
        "lamemp3enc ! rtpmpapay",
    ],
    ids=["opus", "opus-large", "g711", "l24", "mp3"],
)
def test_audio_is_never_video(pipeline, protection):
    result = analyse_udp(paced(gstreamer(f"{SOUND} ! {pipeline} {protection}"), 2.6))
    assert result.streams == [] and result.capture.skipped == result.capture.packets > 0
