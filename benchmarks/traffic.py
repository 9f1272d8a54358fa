"""Generated traffic: one x264 encoding sent by many flows at once, and packets that are not video."""

import heapq
import math
import random
import struct
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from itertools import count
from typing import IO, Final, NamedTuple

import dpkt
import msgspec
import numpy as np

from probe.lab.transmission.encode import EncodedVideo, EncoderSettings, encode
from probe.lab.transmission.loss import gilbert_elliott
from probe.lab.transmission.packetise import START_TIME_NS, Carriage, PacketSettings, packetise
from probe.lab.transmission.sources import synthetic_pictures
from probe.sources.pcap_writer import PcapWriter

Packet = tuple[int, bytes]  # nanoseconds since the capture began, and the Ethernet packet

SECOND: Final = 10**9
VIDEO_PORT: Final = 5004
LIGHT_LOSS: Final = 0.001
MEAN_BURST: Final = 1.5
_UDP: Final = 17
_TCP: Final = 6
_ENCODED_SECONDS: Final = 4
_ETHERNET: Final = b"\x02\0\0\0\0\x02\x02\0\0\0\0\x01\x08\x00"
_PRIVATE_NET: Final = 10 << 24
_MULTICAST_NET: Final = 239 << 24
_SERVER_NET: Final = 0xC612_0000  # 198.18.0.0/15, set aside for benchmarks (RFC 2544)


class Format(NamedTuple):
    width: int
    height: int
    fps: int
    kbps: int


BROADCAST: Final = Format(1920, 1080, 25, 6000)
SMALL: Final = Format(320, 180, 15, 150)
TINY: Final = Format(176, 144, 10, 30)


@cache
def _encoded(form: Format) -> EncodedVideo:
    """A GOP a second. Grain makes the pictures need their bit rate, as a camera's do."""
    grain = np.random.default_rng(0)
    pictures = (
        np.minimum(picture, 250) + grain.integers(0, 5, picture.shape, np.uint8)
        for picture in synthetic_pictures(form.width, form.height, _ENCODED_SECONDS * form.fps)
    )
    rate = EncoderSettings(fps=form.fps, gop=form.fps, bitrate_kbps=form.kbps, constant_bitrate=True)
    return encode(pictures, rate)


def _phase(flow: int) -> int:
    return random.Random(flow).randrange(_ENCODED_SECONDS * SECOND)


class Track:
    """The datagrams of one encoding, repeated without a seam for at least `seconds`."""

    def __init__(self, form: Format, carriage: Carriage, seconds: float) -> None:
        video = _encoded(form)
        repeats = math.ceil(seconds / _ENCODED_SECONDS) + 1  # one more, since flows start at any phase
        units = [
            msgspec.structs.replace(unit, pts=unit.pts + shift, dts=unit.dts + shift)
            for shift in range(0, repeats * len(video.units), len(video.units))
            for unit in video.units
        ]
        settings = PacketSettings(carriage=carriage, audio=form == BROADCAST, start_time_ns=0)
        datagrams = packetise(msgspec.structs.replace(video, units=units), settings)
        self._times = [datagram.time_ns for datagram in datagrams]
        self.payloads = [datagram.payload for datagram in datagrams]
        self._has_rtp = carriage != "udp-ts"

    def first_index(self, flow: int) -> int:
        return bisect_left(self._times, _phase(flow))

    def send(
        self, flow: int, seconds: float, start_s: float = 0.0, loss: float = LIGHT_LOSS
    ) -> Iterator[Packet]:
        """Flow number `flow`, which has its own addresses, SSRC, phase in the GOP and losses."""
        phase = _phase(flow)
        first, end = (bisect_left(self._times, phase + time * SECOND) for time in (0, seconds))
        shift = round(start_s * SECOND) - phase
        ssrc = struct.pack(">I", 0x5000_0000 + flow)
        headers: dict[int, bytes] = {}
        for index, is_lost in zip(range(first, end), gilbert_elliott(loss, MEAN_BURST, flow), strict=False):
            if is_lost:
                continue
            payload = self.payloads[index]
            size = len(payload)
            if size not in headers:
                addresses = (_PRIVATE_NET + 1 + flow, _MULTICAST_NET + 0x10001 + flow)
                headers[size] = udp_headers(*addresses, 40_000, VIDEO_PORT, size)
            parts = (payload[:8], ssrc, payload[12:]) if self._has_rtp else (payload,)
            yield self._times[index] + shift, b"".join((headers[size], *parts))


def merge(flows: Iterable[Iterable[Packet]]) -> Iterator[Packet]:
    return heapq.merge(*flows)


def write_capture(packets: Iterable[Packet], file: IO[bytes]) -> tuple[int, int]:
    """Writes a pcap; returns the number of packets and of their bytes."""
    writer = PcapWriter(file)
    total = size = 0
    for time_ns, packet in packets:
        writer.write(packet, START_TIME_NS + time_ns)
        total += 1
        size += len(packet)
    return total, size


def other_traffic(packets_per_s: float, seconds: float) -> Iterator[Packet]:
    """By packets: 60% TCP downloads, 25% QUIC, 10% telephone calls, 5% DNS queries from fresh ports."""
    chance = random.Random(1)
    noise = chance.randbytes(1 << 16)
    downloads = [_download(number, noise) for number in range(2000)]
    quic = [_quic(number, noise) for number in range(500)]
    calls = [_call(number, noise) for number in range(max(1, round(packets_per_s * 0.1 / 50)))]
    kinds = [downloads] * 12 + [quic] * 5 + [calls] * 2 + [[_dns_queries()]]
    for index in range(round(packets_per_s * seconds)):
        yield round(index * SECOND / packets_per_s), next(chance.choice(chance.choice(kinds)))


def one_packet_flows(flows: int, seconds: float) -> Iterator[Packet]:
    """Each from a new address; two in three look like the start of a video stream."""
    chance = random.Random(2)
    for index in range(flows):
        payload = chance.randbytes(188)
        if index % 3 == 0:
            payload = b"\x80\x60" + payload[2:12] + b"\x65\x88" + payload[14:]  # RTP with an IDR slice
        elif index % 3 == 1:
            payload = b"\x47\x41\x00\x10\0\0\1\xe0" + payload[8:]  # TS with a video PES header
        headers = udp_headers(_PRIVATE_NET + 0x10_0000 + index, _SERVER_NET + 1, 50_000, VIDEO_PORT, 188)
        yield round(index * seconds * SECOND / flows), headers + payload


def _ip_headers(src: int, dst: int, protocol: int, size: int) -> bytes:
    ip = struct.pack(">BBHHHBBHII", 0x45, 0, 20 + size, 0, 0x4000, 64, protocol, 0, src, dst)
    return _ETHERNET + ip[:10] + struct.pack(">H", dpkt.in_cksum(ip)) + ip[12:]


@lru_cache(maxsize=4096)
def udp_headers(src: int, dst: int, sport: int, dport: int, size: int) -> bytes:
    return _ip_headers(src, dst, _UDP, 8 + size) + struct.pack(">HHHH", sport, dport, 8 + size, 0)


def _hosts(number: int) -> tuple[int, int]:
    return _SERVER_NET + 1 + number % 250, _PRIVATE_NET + 0x80_0001 + number


def _slice(noise: bytes, seed: int, size: int) -> bytes:
    start = seed * 7919 % (len(noise) - size)
    return noise[start : start + size]


def _download(number: int, noise: bytes) -> Iterator[bytes]:
    """Two segments, each one TLS record, then their acknowledgement."""
    server, client = _hosts(number)
    down, up = _ip_headers(server, client, _TCP, 1480), _ip_headers(client, server, _TCP, 20)
    sequence = 1
    while True:
        for _ in range(2):
            tcp = struct.pack(">HHIIBBHI", 443, 50_000, sequence, 1, 0x50, 0x10, 65535, 0)
            yield down + tcp + b"\x17\x03\x03\x05\xaf" + _slice(noise, sequence + number, 1455)
            sequence = (sequence + 1460) & 0xFFFF_FFFF
        yield up + struct.pack(">HHIIBBHI", 50_000, 443, 1, sequence, 0x50, 0x10, 65535, 0)


def _quic(number: int, noise: bytes) -> Iterator[bytes]:
    headers = udp_headers(*_hosts(number), 443, 51_000, 1250)
    for index in count():
        yield headers + struct.pack(">BQ", 0x40 | index * 11 & 0x3F, number) + _slice(noise, index, 1241)


def _call(number: int, noise: bytes) -> Iterator[bytes]:
    headers = udp_headers(*_hosts(number), 16_384, 16_386, 172)
    for index in count():
        rtp = struct.pack(">BBHII", 0x80, 8, index & 0xFFFF, index * 160 & 0xFFFF_FFFF, 1 + number)
        yield headers + rtp + _slice(noise, index, 160)


def _dns_queries() -> Iterator[bytes]:
    question = b"\x01\0\0\x01\0\0\0\0\0\0\x03www\x07example\x03com\0\0\x01\0\x01"
    for index in count():
        server, client = _hosts(index % 2000)
        headers = udp_headers(client, server, 32_768 + index % 28_001, 53, 2 + len(question))
        yield headers + struct.pack(">H", index & 0xFFFF) + question
