"""VP8, VP9 and AV1 from real encoders, packetised by FFmpeg's libraries or GStreamer, and decoded again."""

import functools
import io
import struct
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import av

from tests.support.traffic import MS, START

SOURCE = "testsrc2=size={}x{}:rate=25"
ENCODERS = {
    "vp8": "-c:v libvpx -deadline realtime -cpu-used 8",
    "vp9": "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -lag-in-frames 0",
    "av1": "-c:v libaom-av1 -usage realtime -cpu-used 8 -lag-in-frames 0",
}
# Three temporal layers in the pattern 0, 2, 1, 2.
LAYERED = (
    "-error-resilient 1 -ts-parameters ts_number_layers=3:ts_target_bitrate=100,150,300:"
    "ts_rate_decimator=4,2,1:ts_periodicity=4:ts_layer_id=0,2,1,2:ts_layering_mode=3"
)


class Decoded(NamedTuple):
    frames: int
    key_frames: int
    width: int
    height: int


@functools.cache
def encoded(codec, options="", frames=36, size=(176, 100), gop=12, passes=1):
    """An IVF file."""
    with tempfile.TemporaryDirectory() as folder:
        command = f"ffmpeg -y -v error -f lavfi -i {SOURCE.format(*size)} -frames:v {frames} -threads 1"
        command += f" {ENCODERS[codec]} -b:v 300k -g {gop} -keyint_min {gop} {options}"
        for number in range(1, passes + 1):
            which = ["-pass", str(number)] if passes > 1 else []
            subprocess.run([*command.split(), *which, "out.ivf"], cwd=folder, check=True, capture_output=True)
        return Path(folder, "out.ivf").read_bytes()


def coded_frames(ivf):
    frames, at = [], 32
    while at < len(ivf):
        (size,) = struct.unpack_from("<I", ivf, at)
        frames.append(ivf[at + 12 : at + 12 + size])
        at += 12 + size
    return frames


def decoded(file):
    with av.open(io.BytesIO(file)) as container:
        frames = list(container.decode(video=0))
    return Decoded(len(frames), sum(frame.key_frame for frame in frames), frames[-1].width, frames[-1].height)


def pictures(codec, frames):
    """What the decoder shows for each coded frame; None for one that is left out or refused."""
    decoder = av.CodecContext.create("libdav1d" if codec == "av1" else codec, "r")
    decoder.thread_count = 1
    shown = [None] * len(frames)
    for index, frame in enumerate(frames):
        if frame is not None:
            packet = av.Packet(frame)
            packet.pts = index
            try:
                for picture in decoder.decode(packet):
                    shown[picture.pts] = picture.to_ndarray().tobytes()
            except av.FFmpegError:
                pass
    return shown


class _Datagrams:
    def __init__(self):
        self.written = []

    def write(self, data):
        self.written.append(bytes(data))


def paced(packets):
    """(packet, time) pairs, sent as their timestamps fall due."""
    packets = [packet for packet in packets if not 200 <= packet[1] <= 204]
    first, latest, pairs = int.from_bytes(packets[0][4:8]), 0, []
    for index, packet in enumerate(packets):
        latest = max(latest, (int.from_bytes(packet[4:8]) - first + 2**31) % 2**32 - 2**31)
        pairs.append((packet, START + latest * MS // 90 + index * 1000))
    return pairs


@functools.cache
def by_ffmpeg(file, size=400):
    sink = _Datagrams()
    options = {"strict": "experimental", "packetsize": str(size), "ssrc": "7", "seq": "100"}
    with av.open(io.BytesIO(file)) as source, av.open(sink, "w", "rtp", container_options=options) as target:
        stream = target.add_stream_from_template(source.streams.video[0], opaque=True)
        for packet in source.demux(video=0):
            if packet.size:
                packet.stream = stream
                target.mux(packet)
    return paced(sink.written)


@functools.cache
def from_gstreamer(pipeline, file=b""):
    """The bytes that a pipeline gives. It may read `file` under the name `in`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_bytes(file)
        command = ["gst-launch-1.0", "-q", *pipeline.split(), "!", "filesink", "location=out"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return Path(folder, "out").read_bytes()


def unframed(stream):
    """The packets of an RFC 4571 stream."""
    packets, at = [], 0
    while at < len(stream):
        size = int.from_bytes(stream[at : at + 2])
        packets.append(stream[at + 2 : at + 2 + size])
        at += 2 + size
    return packets


def by_gstreamer(codec, ivf, options="picture-id-mode=15-bit"):
    pipeline = f"filesrc location=in ! ivfparse ! rtp{codec}pay mtu=400 {options} ! rtpstreampay"
    return paced(unframed(from_gstreamer(pipeline, ivf)))


def frame_numbers(pairs):
    """For each packet, how many timestamps came before its own."""
    stamps = list(dict.fromkeys(packet[4:8] for packet, _ in pairs))
    return [stamps.index(packet[4:8]) for packet, _ in pairs]
