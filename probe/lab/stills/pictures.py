"""Decoded pictures with the capture's times, and as JPEG."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Final, NamedTuple

import av
from av.video.codeccontext import VideoCodecContext

from parsers.pes import PES_FIXED_BYTES, read_pts, stream_id
from probe.lab.picture.captured_stream import CapturedStream

WIDEST: Final = 960  # pixels
_JPEG_QUANTISER: Final = "3"  # fine enough that its own blocks are not taken for damage
_TS_PACKET: Final = 188
_PTS_BYTES: Final = 5
_STAMP_RANGE: Final = 1 << 32  # RTP's; a PTS has one bit more, which an excerpt does not need


class Picture(NamedTuple):
    time: float  # when its first packet arrived
    frame: av.VideoFrame


def pictures_of(stream: CapturedStream) -> Iterator[Picture]:
    """In display order. One whose time stamp was lost takes the time of the one before it."""
    arrivals: dict[int, float] = {}
    for time_ns, payload in stream.datagrams:
        for stamp in _stamps(payload, stream):
            arrivals.setdefault(stamp % _STAMP_RANGE, time_ns / 1e9)
    time = stream.datagrams[0].time_ns / 1e9 if stream.datagrams else 0.0
    for decoded in stream.decode():
        if decoded.pts is not None:
            time = arrivals.get(decoded.pts % _STAMP_RANGE, time)
        yield Picture(time, decoded.frame)


def _stamps(payload: bytes, stream: CapturedStream) -> Iterator[int]:
    if stream.carriage == "rtp":
        yield int.from_bytes(payload[4:8])
        return
    # An RTP header, if there is one, is what is left over before the transport packets.
    for at in range(len(payload) % _TS_PACKET, len(payload), _TS_PACKET):
        packet = payload[at : at + _TS_PACKET]
        starts_pes, pid = packet[1] & 0x40, int.from_bytes(packet[1:3]) & 0x1FFF
        start = 5 + packet[4] if packet[3] & 0x20 else 4
        has_room = start + PES_FIXED_BYTES + _PTS_BYTES <= _TS_PACKET
        if starts_pes and pid == stream.pid and has_room and stream_id(packet, start, _TS_PACKET) >= 0:
            yield read_pts(packet, start)


def as_jpeg(frame: av.VideoFrame) -> bytes:
    width = min(frame.width, WIDEST)
    height = max(1, round(frame.height * width / frame.width))
    encoder = av.CodecContext.create("mjpeg", "w")
    assert isinstance(encoder, VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuvj420p"
    encoder.time_base, encoder.thread_count = Fraction(1, 25), 1
    encoder.options = {"qmin": _JPEG_QUANTISER, "qmax": _JPEG_QUANTISER}
    # JPEG has one colour matrix and range, whatever the video's are.
    scaled = frame.reformat(width, height, "rgb24").reformat(format="yuvj420p", dst_colorspace="ITU601")
    scaled.pts = None
    return b"".join(bytes(packet) for packet in [*encoder.encode(scaled), *encoder.encode(None)])
