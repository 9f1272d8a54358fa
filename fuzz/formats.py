"""Fuzz targets for VP8, VP9, AV1, program streams and the framings of TCP, and their seeds."""

import io
import struct
from collections.abc import Iterator
from typing import Final

from fuzz.targets import START_NS, flows, join_packets, split_packets
from parsers.av1 import Av1Syntax
from parsers.frame_payload import Av1Descriptor, Vp8Descriptor, Vp9Descriptor
from parsers.pcapng import closing_drops
from parsers.program_stream import ProgramStream
from parsers.rtp_payload import mpeg_video_start, without_order_numbers, without_paci
from parsers.segmentation import split_merged
from parsers.vp8 import Vp8Syntax
from parsers.vp9 import Vp9Syntax, superframe_sizes
from probe.config import Config
from probe.scoring.analyzer import Analyzer

_ENCODERS: Final = {
    "libvpx": {"deadline": "realtime"},
    "libvpx-vp9": {"deadline": "realtime"},
    "libsvtav1": {"preset": "12"},
    "mpeg2video": {},
    "libx265": {"x265-params": "log-level=none:info=0"},
}
_CONFIG: Final = Config()
_OVER_TCP: Final = 1


def headers(data: bytes) -> None:
    """Each parser by itself. The control byte picks the codec."""
    syntaxes = (Vp8Syntax(), Vp9Syntax(), Av1Syntax())
    descriptors = (Vp8Descriptor(), Vp9Descriptor(), Av1Descriptor())
    program = ProgramStream()
    for control, unit in split_packets(data):
        size = len(unit)
        at = descriptors[control % 3].read(unit, 0, size, False)
        assert -1 <= at <= size
        syntax = syntaxes[control % 3]
        syntax.note_loss()
        syntax.parse(unit, max(at, 0), size)
        assert -1 <= syntax.qp <= 51 and 0 <= syntax.width <= 16384 and 0 <= syntax.frame_writes <= 0xFFFF
        assert len(superframe_sizes(unit, 0, size)) <= 8 and closing_drops(unit) >= 0
        assert len(without_order_numbers(without_paci(unit))) <= size and mpeg_video_start(unit, 0, size) >= 4
        assert all(len(packet) <= size for packet in split_merged(unit, 0, control + 1))
        at = 0
        while at < size:
            at = program.advance(unit, at, size)
        assert at == size


def carriages(data: bytes) -> None:
    """Through to the scores: the datagrams of one flow or, if the first byte is odd, TCP segments."""
    if not data or data[0] & _OVER_TCP == 0:
        flows(data[1:])
        return
    analyzer, time_ns, sequence = Analyzer(_CONFIG), START_NS, 0
    for control, payload in split_packets(data[1:]):
        time_ns += control * 10**6
        sequence += 100 * (control == 0xFF)  # the capture missed some bytes
        headers = struct.pack(
            ">BxH5xB2xIIHHI4xBB6x", 0x45, 40 + len(payload), 6, 1, 2, 80, 9, sequence, 80, 16
        )
        sequence += len(payload)
        analyzer.sink.packet(headers + payload, 0, 40 + len(payload), 101, time_ns)
    analyzer.finish()
    analyzer.drain()


class _Writes(io.RawIOBase):
    def __init__(self) -> None:
        self.pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self.pieces.append(bytes(data))
        return len(data)


def _muxed(encoder: str, container: str) -> list[bytes]:
    import av
    import numpy as np

    file = _Writes()
    options = {"strict": "experimental", "packetsize": "100"} if container == "rtp" else {}
    with av.open(file, "w", container, container_options=options) as output:
        stream = output.add_stream(encoder, 25, _ENCODERS[encoder] | {"g": "8", "b": "20k"})
        assert isinstance(stream, av.VideoStream)
        stream.width = stream.height = 64
        for number in range(18):
            picture = (np.indices((64, 64, 3)).sum(axis=0) * 2 + number * 9).astype(np.uint8)
            output.mux(stream.encode(av.VideoFrame.from_ndarray(picture)))
        output.mux(stream.encode())
    return file.pieces


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


def _program_stream() -> list[bytes]:
    payloads = _cut(b"".join(_muxed("mpeg2video", "vob")), 200)
    return [struct.pack(">BBHII", 0x80, 96, n, 900 * n, 1) + data for n, data in enumerate(payloads)]


def header_seeds() -> Iterator[bytes]:
    for index, encoder in enumerate(_ENCODERS):
        yield join_packets((index, packet[12:]) for packet in _muxed(encoder, "rtp")[1:20])
    yield join_packets((0, packet[12:]) for packet in _program_stream()[:4])
    tunnelled = struct.pack(">BxH5xB12xHH2xB19xHBxH5xB18x", 0x45, 0, 17, 4789, 0, 8, 0x800, 0x45, 0, 17)
    yield join_packets([(20, tunnelled + bytes(50)), (0, struct.pack("<II12xHHQI", 5, 36, 5, 8, 6, 36))])


def carriage_seeds() -> Iterator[bytes]:
    for packets in (*[_muxed(encoder, "rtp") for encoder in _ENCODERS], _program_stream()):
        yield b"\0" + join_packets((20, packet) for count, packet in enumerate(packets) if count != 22)
    packets = _muxed("libvpx", "rtp")[1:]
    for lead in (b"", b"$\0"):
        stream = b"".join(lead + struct.pack(">H", len(packet)) + packet for packet in packets)
        yield b"\1" + join_packets((20, piece) for piece in _cut(stream, 150))
    body = b"".join(_muxed("mpeg2video", "mpegts"))[: 20 * 188]
    chunks = [b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in _cut(body, 500)]
    head = b"HTTP/1.1 200 OK\r\nContent-Type: video/mp2t\r\nTransfer-Encoding: chunked\r\n\r\n"
    yield b"\1" + join_packets((20, piece) for piece in (head, *chunks))
    yield b"\1" + join_packets((200, piece) for piece in _cut(body, 188 * 2))
