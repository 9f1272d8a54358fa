"""The reference receiver: libavcodec with its default concealment, on one thread.

From RTP the decoder gets whole NAL units only, or whole frames of VP8 and VP9. A transport stream
goes through libavformat as it arrived. A frame that the decoder does not give repeats the last one shown.
"""

import io
import struct
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, Final, NamedTuple

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext
from numpy.typing import NDArray

from probe.lab.transmission import vpx
from probe.lab.transmission.encode import DECODERS, VPX, Codec
from probe.lab.transmission.packetise import Carriage

Luma = NDArray[np.uint8]

_START_CODE: Final = b"\0\0\0\1"
_MAX_DISORDER: Final = 16  # pictures; the largest decoded picture buffer
_GREY: Final = 128


class Decoded(NamedTuple):
    pts: int | None  # 90 kHz: the PES time stamp, or the RTP timestamp continued past its wrap
    luma: Luma
    frame: av.VideoFrame


class _RtpPacket(NamedTuple):
    sequence: int
    timestamp: int
    payload: bytes
    is_marked: bool


def decode(
    payloads: Iterable[bytes], carriage: Carriage, codec: Codec = "h264", pid: int | None = None
) -> Iterator[Decoded]:
    """Decode the UDP payloads of one flow, given in sending order without duplicates."""
    if carriage == "rtp":
        frames = _decode_units(access_units(payloads, codec), codec)
    elif carriage == "rtp-ts":
        frames = _decode_transport_stream(b"".join(packet.payload for packet in _parse_rtp(payloads)), pid)
    else:
        frames = _decode_transport_stream(b"".join(payloads), pid)
    return (Decoded(frame.pts, luma_of(frame), frame) for frame in frames)


def shown(decoded: Iterable[Decoded], timeline: Sequence[int], shape: tuple[int, ...]) -> Iterator[Luma]:
    """What is on the screen at each time stamp of `timeline` (those of the loss-free decode).

    A repeated picture is the same array object again. The screen is grey until the first one.
    """
    slots = {pts: slot for slot, pts in enumerate(timeline)}
    ready: dict[int, Luma] = {}
    screen: Luma = np.full(shape, _GREY, np.uint8)
    pictures = iter(decoded)
    latest = -1
    for slot in range(len(timeline)):
        while slot not in ready and len(ready) <= _MAX_DISORDER:
            picture = next(pictures, None)
            if picture is None:
                break
            # A picture whose PES header was lost has no time stamp and follows the one before it.
            is_stamped = picture.pts in slots
            latest = slots[picture.pts] if picture.pts in slots else latest + 1
            if latest >= slot and picture.luma.shape == shape and (is_stamped or latest not in ready):
                ready[latest] = picture.luma
        screen = ready.pop(slot, screen)
        yield screen


def luma_of(frame: av.VideoFrame) -> Luma:
    """The 8-bit luma plane, without a copy where the frame has one."""
    if frame.format.name not in ("yuv420p", "yuvj420p", "yuv422p", "yuv444p", "gray"):
        frame = frame.reformat(format="yuv420p")
    plane = frame.planes[0]
    return np.frombuffer(memoryview(plane), np.uint8).reshape(-1, plane.line_size)[
        : frame.height, : frame.width
    ]


def access_units(payloads: Iterable[bytes], codec: Codec) -> Iterator[tuple[int, bytes]]:
    """The NAL units that arrived whole, joined by RTP timestamp; or the whole frames of VP8 and VP9."""
    if codec in VPX:
        yield from _whole_frames(_parse_rtp(payloads), codec)
        return
    units = _whole_nal_units(_parse_rtp(payloads), codec == "hevc")
    for timestamp, group in groupby(units, key=lambda unit: unit[0]):
        yield timestamp, b"".join(_START_CODE + unit for _, unit in group)


def _parse_rtp(datagrams: Iterable[bytes]) -> Iterator[_RtpPacket]:
    clock: int | None = None
    for data in datagrams:
        if len(data) < 12 or data[0] >> 6 != 2:
            continue
        sequence, timestamp = struct.unpack_from(">HI", data, 2)
        clock = timestamp if clock is None else clock + (timestamp - clock + 2**31) % 2**32 - 2**31
        start = 12 + 4 * (data[0] & 0x0F)
        if data[0] & 0x10:
            start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
        padding = data[-1] if data[0] & 0x20 else 0
        yield _RtpPacket(sequence, clock, data[start : max(0, len(data) - padding)], data[1] > 0x7F)


def _whole_frames(packets: Iterable[_RtpPacket], codec: Codec) -> Iterator[tuple[int, bytes]]:
    pieces: list[bytes] = []
    expected = -1
    for sequence, timestamp, payload, is_marked in packets:
        starts, piece = vpx.unwrap(payload, codec)
        if starts:
            pieces = [piece]
        elif pieces and sequence == expected:
            pieces.append(piece)
        else:
            pieces = []
        expected = (sequence + 1) & 0xFFFF
        if is_marked and pieces:
            yield timestamp, b"".join(pieces)
            pieces = []


def _whole_nal_units(packets: Iterable[_RtpPacket], is_hevc: bool) -> Iterator[tuple[int, bytes]]:
    header_size, aggregate_type, fragment_type = (2, 48, 49) if is_hevc else (1, 24, 28)
    fragments: list[bytes] = []
    expected = -1
    for sequence, timestamp, payload, _ in packets:
        if sequence != expected:
            fragments = []
        expected = (sequence + 1) & 0xFFFF
        if len(payload) <= header_size:
            continue
        unit_type = payload[0] >> 1 & 0x3F if is_hevc else payload[0] & 0x1F
        if unit_type == aggregate_type:
            yield from ((timestamp, unit) for unit in _aggregated(payload, header_size))
        elif unit_type == fragment_type:
            flags = payload[header_size]
            if flags & 0x80 and is_hevc:
                fragments = [bytes([payload[0] & 0x81 | (flags & 0x3F) << 1, payload[1]])]
            elif flags & 0x80:
                fragments = [bytes([payload[0] & 0xE0 | flags & 0x1F])]
            if fragments:
                fragments.append(payload[header_size + 1 :])
                if flags & 0x40:
                    yield timestamp, b"".join(fragments)
                    fragments = []
        else:
            yield timestamp, payload


def _aggregated(payload: bytes, offset: int) -> Iterator[bytes]:
    while offset + 2 < len(payload):
        end = offset + 2 + int.from_bytes(payload[offset : offset + 2])
        if end <= len(payload):
            yield payload[offset + 2 : end]
        offset = end


def _decode_units(units: Iterable[tuple[int, bytes]], codec: Codec) -> Iterator[av.VideoFrame]:
    decoder = av.CodecContext.create(DECODERS[codec], "r")
    assert isinstance(decoder, VideoCodecContext)
    decoder.thread_count = 1
    for timestamp, data in units:
        packet = av.Packet(data)
        packet.pts = timestamp
        yield from _decode_packet(decoder, packet)
    yield from _decode_packet(decoder, None)


def _decode_transport_stream(data: bytes, pid: int | None) -> Iterator[av.VideoFrame]:
    try:
        demuxer = av.open(io.BytesIO(data), "r", format="mpegts", metadata_errors="ignore")
    except av.FFmpegError:
        return
    with demuxer:
        stream = next((each for each in demuxer.streams.video if pid in (None, each.id)), None)
        if stream is None:
            return
        decoder = stream.codec_context
        decoder.thread_count = 1
        for packet in demuxer.demux(stream):
            yield from _decode_packet(decoder, packet)


def _decode_packet(decoder: VideoCodecContext, packet: "av.Packet[Any] | None") -> list[av.VideoFrame]:
    try:
        return decoder.decode(packet)
    except av.FFmpegError:  # a player carries on after a picture that it cannot decode
        return []
