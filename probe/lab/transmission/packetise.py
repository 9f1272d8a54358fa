"""Access units to timed datagrams in the three carriages, and datagrams to Ethernet packets."""

import io
import ipaddress
import struct
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Final, Literal

import av
import dpkt
import msgspec
import numpy as np
from av.container import OutputContainer
from numpy.typing import NDArray

from probe.errors import InputError
from probe.lab.transmission import vpx
from probe.lab.transmission.encode import DECODERS, VPX, EncodedVideo, frame_rate

Carriage = Literal["rtp", "rtp-ts", "udp-ts"]
CARRIAGES: Final[tuple[Carriage, ...]] = ("rtp", "rtp-ts", "udp-ts")

CLOCK_HZ: Final = 90_000
START_TIME_NS: Final = 1_700_000_000 * 10**9
TS_PACKET: Final = 188
VIDEO_PID: Final = 0x100
AUDIO_PID: Final = 0x101
_PAYLOAD_TYPE_VIDEO: Final = 96
_PAYLOAD_TYPE_TS: Final = 33
_VIDEO_PES_START: Final = b"\0\0\1\xe0"
_AUDIO_HZ: Final = 48_000
_MP2_FRAME_SAMPLES: Final = 1152


class PacketSettings(msgspec.Struct, frozen=True, kw_only=True):
    carriage: Carriage = "rtp"
    max_payload: int = 1400  # of an RTP packet with NAL units
    aggregate: bool = True  # small NAL units share a packet
    ts_packets: int = 7  # in a datagram
    audio: bool = False  # TS only: a second PID with an MPEG audio tone
    mux_rate_kbps: int | None = None  # TS only: pad with null packets to a constant rate
    spread: float = 1.0  # share of the frame interval over which a frame's datagrams leave
    ssrc: int = 0x51DE0001
    first_sequence: int = 1000
    first_timestamp: int = 90_000
    start_time_ns: int = START_TIME_NS


class Datagram(msgspec.Struct, frozen=True):
    payload: bytes  # of UDP
    time_ns: int
    video_bytes: dict[int, int]  # the truth: bytes carried of each frame, by its index in decode order


class Flow(msgspec.Struct, frozen=True):
    src: str = "192.0.2.1"
    sport: int = 40_000
    dst: str = "239.1.1.1"
    dport: int = 5004


def carriages_of(codec: str) -> tuple[Carriage, ...]:
    return CARRIAGES[:1] if codec in VPX else CARRIAGES[1:] if codec == "mpeg2" else CARRIAGES


def packetise(video: EncodedVideo, settings: PacketSettings) -> list[Datagram]:
    if video.codec in VPX and settings.carriage != "rtp":
        raise InputError(f"{video.codec.upper()} is not carried in a transport stream: use rtp")
    if settings.carriage == "rtp":
        return _rtp_datagrams(video, settings)
    return _ts_datagrams(video, settings)


def ethernet_packets(datagrams: Iterable[Datagram], flow: Flow | None = None) -> Iterator[tuple[bytes, int]]:
    """Each datagram as an Ethernet packet (IPv4 or IPv6, by the flow's addresses) and its time."""
    flow = flow or Flow()
    src, dst = ipaddress.ip_address(flow.src), ipaddress.ip_address(flow.dst)
    for count, datagram in enumerate(datagrams):
        size = 8 + len(datagram.payload)
        udp = struct.pack(">HHHH", flow.sport, flow.dport, size, 0) + datagram.payload
        if dst.version == 4:
            ip = struct.pack(">BBHHHBBH", 0x45, 0, 20 + size, count & 0xFFFF, 0x4000, 64, 17, 0)
            ip += src.packed + dst.packed
            header = b"\x08\x00" + ip[:10] + struct.pack(">H", dpkt.in_cksum(ip)) + ip[12:]
        else:
            header = b"\x86\xdd" + struct.pack(">IHBB", 6 << 28, size, 17, 64) + src.packed + dst.packed
        yield b"\x02\0\0\0\0\x02\x02\0\0\0\0\x01" + header + udp, datagram.time_ns


def timeline(video: EncodedVideo, settings: PacketSettings, datagrams: list[Datagram]) -> list[int]:
    """The time stamp that a receiver sees on each frame, in display order."""
    first = settings.first_timestamp
    if settings.carriage != "rtp":
        payload = next(datagram.payload for datagram in datagrams if datagram.video_bytes)
        stamp = int.from_bytes(payload[payload.index(_VIDEO_PES_START) + 9 :][:5])  # H.222.0 2.4.3.7
        first = (stamp >> 33 & 7) << 30 | (stamp >> 17 & 0x7FFF) << 15 | stamp >> 1 & 0x7FFF
    frame_ticks = CLOCK_HZ / frame_rate(video.fps)
    return [first + round(index * frame_ticks) for index in range(len(video.units))]


def nal_units(access_unit: bytes) -> list[bytes]:
    return [unit for part in access_unit.split(b"\0\0\1") if (unit := part.rstrip(b"\0"))]


def _rtp_header(settings: PacketSettings, payload_type: int, count: int, ticks: int, marker: bool) -> bytes:
    sequence = (settings.first_sequence + count) & 0xFFFF
    timestamp = (settings.first_timestamp + ticks) & 0xFFFF_FFFF
    return struct.pack(">BBHII", 0x80, marker << 7 | payload_type, sequence, timestamp, settings.ssrc)


def _departure_ns(frame: int, position: int, count: int, fps: float, settings: PacketSettings) -> int:
    return settings.start_time_ns + round((frame + settings.spread * position / count) / fps * 1e9)


def _rtp_datagrams(video: EncodedVideo, settings: PacketSettings) -> list[Datagram]:
    if video.codec == "mpeg2":
        raise InputError("MPEG-2 video is carried in a transport stream: use rtp-ts or udp-ts")
    datagrams: list[Datagram] = []
    frame_ticks = CLOCK_HZ / frame_rate(video.fps)
    for frame, unit in enumerate(video.units):
        if video.codec in VPX:
            picture = (video.width, video.height)
            payloads = list(
                vpx.payloads(unit.data, frame, unit.is_key, picture, video.codec, settings.max_payload)
            )
        else:
            payloads = list(_rtp_payloads(nal_units(unit.data), video.codec == "hevc", settings))
        ticks = round(unit.pts * frame_ticks)
        for position, (payload, size) in enumerate(payloads):
            is_last = position == len(payloads) - 1
            header = _rtp_header(settings, _PAYLOAD_TYPE_VIDEO, len(datagrams), ticks, is_last)
            time_ns = _departure_ns(frame, position, len(payloads), video.fps, settings)
            datagrams.append(Datagram(header + payload, time_ns, {frame: size}))
    return datagrams


def _rtp_payloads(units: list[bytes], is_hevc: bool, settings: PacketSettings) -> Iterator[tuple[bytes, int]]:
    """Payloads (RFC 6184 5.6 to 5.8, RFC 7798 4.4), each with the NAL unit bytes that it carries."""
    waiting: list[bytes] = []
    for unit in units:
        aggregate_size = 2 + sum(2 + len(each) for each in (*waiting, unit))
        if waiting and (not settings.aggregate or aggregate_size > settings.max_payload):
            yield _aggregate(waiting, is_hevc)
            waiting = []
        if len(unit) > settings.max_payload:
            yield from _fragments(unit, is_hevc, settings.max_payload)
        else:
            waiting.append(unit)
    if waiting:
        yield _aggregate(waiting, is_hevc)


def _aggregate(units: list[bytes], is_hevc: bool) -> tuple[bytes, int]:
    if len(units) == 1:
        return units[0], len(units[0])
    header = bytes([48 << 1, 1] if is_hevc else [max(unit[0] & 0x60 for unit in units) | 24])
    return header + b"".join(struct.pack(">H", len(unit)) + unit for unit in units), sum(map(len, units))


def _fragments(unit: bytes, is_hevc: bool, max_payload: int) -> Iterator[tuple[bytes, int]]:
    if is_hevc:
        header, unit_type = bytes([unit[0] & 0x81 | 49 << 1, unit[1]]), unit[0] >> 1 & 0x3F
    else:
        header, unit_type = bytes([unit[0] & 0xE0 | 28]), unit[0] & 0x1F
    step = max_payload - len(header) - 1
    for start in range(len(header), len(unit), step):
        is_first, is_last = start == len(header), start + step >= len(unit)
        piece = unit[start : start + step]
        flags = bytes([is_first << 7 | is_last << 6 | unit_type])
        yield header + flags + piece, len(piece) + is_first * len(header)


def mux_transport_stream(video: EncodedVideo, audio: bool = False, mux_rate_kbps: int | None = None) -> bytes:
    """One program, one PES packet a frame, written by libavformat."""
    file = io.BytesIO()
    options = {"max_delay": "700000"} | ({"muxrate": str(mux_rate_kbps * 1000)} if mux_rate_kbps else {})
    rate = frame_rate(video.fps)
    with av.open(file, "w", format="mpegts", options=options) as muxer:
        stream = muxer.add_mux_stream(DECODERS[video.codec], rate, width=video.width, height=video.height)
        tone = _Tone(muxer) if audio else None
        delay = -video.units[0].dts
        for unit in video.units:
            packet = av.Packet(unit.data)
            packet.stream, packet.time_base, packet.is_keyframe = stream, 1 / rate, unit.is_key
            packet.pts, packet.dts = unit.pts + delay, unit.dts + delay
            muxer.mux(packet)
            if tone:
                tone.play_until((unit.dts + delay) / rate)
    return file.getvalue()


class _Tone:
    def __init__(self, muxer: OutputContainer) -> None:
        self._muxer = muxer
        stream = muxer.add_stream("mp2", _AUDIO_HZ, layout="mono", bit_rate=128_000)
        assert isinstance(stream, av.AudioStream)
        self._stream = stream
        self._samples = 0
        wave = 3000 * np.sin(np.arange(_MP2_FRAME_SAMPLES) * 2 * np.pi / 96)
        self._wave = wave.astype(np.int16)[None]

    def play_until(self, seconds: Fraction) -> None:
        while self._samples <= seconds * _AUDIO_HZ:
            frame = av.AudioFrame.from_ndarray(self._wave, format="s16", layout="mono")
            frame.sample_rate, frame.pts = _AUDIO_HZ, self._samples
            self._muxer.mux(self._stream.encode(frame))
            self._samples += _MP2_FRAME_SAMPLES


def _video_bytes(stream: bytes) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each transport packet, the frame being sent and how many of its bytes the packet holds."""
    packets = np.frombuffer(stream, np.uint8).reshape(-1, TS_PACKET)
    header = packets[:, :5].astype(np.int64)
    is_video = ((header[:, 1] & 0x1F) << 8 | header[:, 2] == VIDEO_PID) & (header[:, 3] & 0x10 > 0)
    offsets = np.where(header[:, 3] & 0x20, 5 + header[:, 4], 4)
    starts_frame = is_video & (header[:, 1] & 0x40 > 0)
    offsets[starts_frame] += packets[starts_frame, offsets[starts_frame] + 8].astype(np.int64) + 9
    return np.maximum(np.cumsum(starts_frame) - 1, 0), np.where(is_video, TS_PACKET - offsets, 0)


def _ts_datagrams(video: EncodedVideo, settings: PacketSettings) -> list[Datagram]:
    stream = mux_transport_stream(video, settings.audio, settings.mux_rate_kbps)
    frames, sizes = _video_bytes(stream)
    places = np.arange(len(frames))
    if settings.mux_rate_kbps:
        seconds = places * TS_PACKET * 8 / (settings.mux_rate_kbps * 1000)
    else:
        progress = (places - np.searchsorted(frames, frames)) / np.bincount(frames)[frames]
        seconds = (frames + settings.spread * progress) / video.fps
    carried = list(zip(frames.tolist(), sizes.tolist(), strict=True))
    datagrams: list[Datagram] = []
    for first in range(0, len(carried), settings.ts_packets):
        end = min(first + settings.ts_packets, len(carried))
        payload, elapsed_ns = (
            stream[first * TS_PACKET : end * TS_PACKET],
            round(float(seconds[end - 1]) * 1e9),
        )
        if settings.carriage == "rtp-ts":
            ticks = elapsed_ns * CLOCK_HZ // 10**9  # RFC 2250 2.1: the time of sending
            payload = _rtp_header(settings, _PAYLOAD_TYPE_TS, len(datagrams), ticks, False) + payload
        video_bytes: dict[int, int] = {}
        for frame, size in carried[first:end]:
            if size:
                video_bytes[frame] = video_bytes.get(frame, 0) + size
        datagrams.append(Datagram(payload, settings.start_time_ns + elapsed_ns, video_bytes))
    return datagrams
