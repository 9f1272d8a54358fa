"""Small valid inputs for the fuzzer to start from."""

import io
import struct
from collections.abc import Iterator

import dpkt

from fuzz.targets import join_packets
from probe.lab.transmission.encode import Codec, EncodedVideo, EncoderSettings, encode
from probe.lab.transmission.packetise import (
    CARRIAGES,
    PacketSettings,
    ethernet_packets,
    mux_transport_stream,
    packetise,
)
from probe.lab.transmission.sources import synthetic_pictures

_CODECS: tuple[Codec, ...] = ("h264", "hevc", "mpeg2")
_SDP = b"v=0\r\ns=x\r\nc=IN IP4 0.0.0.2\r\nm=video 5004 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
_FMTP = b"a=fmtp:96 sprop-parameter-sets=Z0IAHg==,aM4=\r\n"


def _video(codec: Codec, rich: bool) -> EncodedVideo:
    settings = EncoderSettings(codec=codec, gop=6, qp=40, b_pyramid=rich, open_gop=rich, slices=1 + rich)
    video = encode(synthetic_pictures(64, 128, 14), settings)
    # x264 signs its first frame with 600 bytes of text, on which mutations would be wasted.
    first = video.units[0]
    units = [unit for unit in first.data.split(b"\0\0\1") if b"x264" not in unit]
    video.units[0] = type(first)(b"\0\0\1".join(units), first.pts, first.dts, first.kind, first.is_key)
    return video


def _ip(protocol: int, payload: bytes, fragment: int = 0) -> bytes:
    return struct.pack(">BxHHHxB2xII", 0x45, 20 + len(payload), 1, fragment, protocol, 1, 2) + payload


def _udp(port: int, payload: bytes) -> bytes:
    return struct.pack(">HHH2x", 4000, port, 8 + len(payload)) + payload


def _layers() -> Iterator[bytes]:
    datagram = _udp(5060, b"SIP/2.0 200 OK\r\n\r\n" + _SDP + _FMTP)
    inner = _ip(17, _udp(5004, bytes(12)))
    frame = bytes(12) + b"\x81\0\0\1\x08\0" + inner
    yield join_packets([(1, frame), (113, bytes(14) + b"\x88\x47\0\1\1\x40" + inner), (9, b"\0\x21" + inner)])
    yield join_packets([(101, _ip(17, datagram[:32], 0x2000)), (101, _ip(17, datagram[32:], 4))])
    yield join_packets(
        [(101, b"\x60\0\0\0\0\x18\0\x40" + bytes(32) + b"\x11" + bytes(7) + _udp(1, bytes(8)))]
    )
    for header in (b"\0\0\x88\xbe", b"\x10\0\x22\xeb" + bytes(16)):
        yield join_packets([(101, _ip(47, header + frame))])
    for port, header in (
        (4789, b"\x08" + bytes(7)),
        (6081, b"\0\0\x65\x58" + bytes(4)),
        (37008, b"\1\0\0\1\1"),
    ):
        yield join_packets([(101, _ip(17, _udp(port, header + frame)))])
    yield join_packets([(101, _ip(17, _udp(2152, struct.pack(">BBH4x", 0x30, 255, len(inner)) + inner)))])
    stream = b"RTSP/1.0 200 OK\r\nContent-Length: 3\r\n\r\nabc" + (b"$\0\0\x0c\x80" + bytes(11)) * 4
    segments = [struct.pack(">HHI4xBB6x", 554, 9, at, 0x50, 16) + stream[at : at + 40] for at in (0, 80, 40)]
    yield join_packets((101, _ip(6, segment)) for segment in segments)


def _files(video: EncodedVideo) -> Iterator[bytes]:
    packets = list(ethernet_packets(packetise(video, PacketSettings())))[2:6]
    for index, writer_type in enumerate((dpkt.pcap.Writer, dpkt.pcapng.Writer)):
        file = io.BytesIO()
        writer = writer_type(file)
        for packet, time_ns in packets:
            writer.writepkt(packet, time_ns / 1e9)
        yield bytes([index, 20]) + file.getvalue()
    yield b"\2\7#!rtpplay1.0 0.0.0.2/5004\n" + bytes(16) + (struct.pack(">HHI", 20, 12, 5) + bytes(12)) * 3
    yield b"\3\x60" + mux_transport_stream(video)[: 14 * 188]


def seeds(target: str) -> Iterator[bytes]:
    if target == "layers":
        yield from _layers()
    elif target == "files":
        yield from _files(_video("h264", False))
    else:
        for index, codec in enumerate(_CODECS):
            for rich in (False, True):
                video = _video(codec, rich)
                if target == "flows":
                    yield from _flows(video)
                else:
                    units = b"".join(unit.data for unit in video.units[:4]).split(b"\0\0\1")[1:]
                    yield join_packets((index, unit[:60]) for unit in units)


def _flows(video: EncodedVideo) -> Iterator[bytes]:
    for carriage in CARRIAGES[video.codec == "mpeg2" :]:
        datagrams = packetise(video, PacketSettings(carriage=carriage, max_payload=60, ts_packets=2))
        yield join_packets((20, datagram.payload) for count, datagram in enumerate(datagrams) if count != 12)
