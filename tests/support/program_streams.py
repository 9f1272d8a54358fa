"""Elementary and program streams from FFmpeg, and their place in RTP."""

import functools
import struct
import subprocess

from tests.support.capture_files import pieces
from tests.support.packets import rtp
from tests.support.traffic import MS, START

ENCODERS = {
    "h264": "-c:v libx264 -preset veryfast -bf 2 -b_strategy 0 -sc_threshold 0 -qp 20",
    "hevc": "-c:v libx265 -preset ultrafast -x265-params log-level=none:scenecut=0:open-gop=0:pools=none",
    "mpeg2": "-c:v mpeg2video -bf 2 -q:v 3",
    "mpeg4": "-c:v mpeg4 -q:v 3",
}
PACK = bytes.fromhex("000001ba 440004000401 005f6b f8")


@functools.cache
def muxed(codec, container, options=""):
    """36 frames of 176x96 with a key frame every 12."""
    command = "ffmpeg -v error -f lavfi -i testsrc2=size=176x96:rate=25:d=1.44 -f lavfi -i sine=d=1.44"
    command += f" -threads 1 {ENCODERS[codec]} -g 12 -c:a mp2 -b:a 64k {options} -f {container} -"
    return subprocess.run(command.split(), check=True, capture_output=True).stdout


def in_rtp(stream, size=500, seconds=1.44):
    """As RFC 2250 sends a program stream: cut anywhere, and stamped with the time of sending."""
    payloads = pieces(stream, size)
    times = [int(n * seconds * 1000 / len(payloads)) for n in range(len(payloads))]
    return [(rtp(data, n, 90 * times[n]), START + times[n] * MS) for n, data in enumerate(payloads)]


def pes(stream_id, payload, pts=None, has_length=True):
    stamp = b""
    if pts is not None:
        stamp = struct.pack(">BHH", 0x21 | pts >> 29 & 14, pts >> 14 & 0xFFFF | 1, pts << 1 & 0xFFFF | 1)
    body = bytes([0x80, 0x80 * bool(stamp), len(stamp)]) + stamp + payload
    return b"\0\0\1" + struct.pack(">BH", stream_id, len(body) * has_length) + body


def stream_map(stream_type):
    return bytes.fromhex(f"000001bc 0012 e0ff 0000 0008 90c00000 {stream_type:02x}e00000 00000000")


def camera_frames(encoded, stream_type=0x1B, pes_bytes=1500, has_length=True):
    """One pack a frame, as GB28181 cameras send: a map before key frames, and private data after video."""
    frames = []
    for index, unit in enumerate(encoded.units):
        first, *rest = pieces(unit.data, pes_bytes)
        head = PACK + (stream_map(stream_type) if encoded.pattern[index] == "I" else b"")
        video = pes(0xE0, first, 3600 * index, has_length) + b"".join(
            pes(0xE0, data, None, has_length) for data in rest
        )
        frames.append(head + video + pes(0xBD, b"\0\0\1\x65 private") + pes(0xC0, b"\xd5" * 40, 3600 * index))
    return frames
