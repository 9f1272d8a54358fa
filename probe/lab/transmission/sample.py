"""Generates the demo's sample: three channels of synthetic video, clean at first and then lossy."""

import gzip
import io
from collections.abc import Iterator
from typing import Final

import msgspec
import numpy as np

from probe.lab.transmission.encode import EncoderSettings, Picture, encode
from probe.lab.transmission.loss import gilbert_elliott
from probe.lab.transmission.packetise import (
    START_TIME_NS,
    Carriage,
    Flow,
    PacketSettings,
    ethernet_packets,
    packetise,
)
from probe.lab.transmission.sources import from_luma, texture
from probe.samples import DEMO_CAPTURE
from probe.sources.pcap_writer import PcapWriter

WIDTH: Final = 1280
HEIGHT: Final = 720
FPS: Final = 25
DURATION_S: Final = 14


class Channel(msgspec.Struct, frozen=True):
    carriage: Carriage
    flow: Flow
    loss_rate: float = 0.0
    lossy_s: tuple[float, float] = (0.0, 0.0)


CHANNELS: Final = (
    Channel("rtp-ts", Flow("192.0.2.1", 40_000, "239.1.1.1", 5004), loss_rate=0.3, lossy_s=(5.0, 8.0)),
    Channel("rtp", Flow("192.0.2.2", 40_002, "239.1.1.2", 5004), loss_rate=0.05, lossy_s=(10.4, 11.0)),
    Channel("udp-ts", Flow("192.0.2.3", 40_004, "239.1.1.3", 1234)),
)


def _pictures(seed: int) -> Iterator[Picture]:
    """A patch sliding over a soft, panning background: it codes well in few bytes, keeping the file small."""
    background = texture(WIDTH, HEIGHT, seed, smoothness=3.6)
    side = HEIGHT // 6
    patch = texture(side, side, seed + 100, smoothness=2.8)
    for index in range(DURATION_S * FPS):
        luma = np.roll(background, 2 * index, axis=1)
        left = int((WIDTH - side) * (0.5 + 0.4 * np.sin(index / 60 + seed)))
        top = side * (1 + seed % 3)
        luma[top : top + side, left : left + side] = patch
        yield from_luma(luma)


def _packets(channel: Channel, seed: int) -> Iterator[tuple[bytes, int]]:
    video = encode(_pictures(seed), EncoderSettings(fps=FPS, gop=FPS, qp=24))
    datagrams = packetise(video, PacketSettings(carriage=channel.carriage, ssrc=0x51DE0001 + seed))
    is_lost = gilbert_elliott(channel.loss_rate, mean_burst=1.5, seed=seed)
    first, last = channel.lossy_s
    for packet, time_ns in ethernet_packets(datagrams, channel.flow):
        if not (first <= (time_ns - START_TIME_NS) / 1e9 < last and next(is_lost)):
            yield packet, time_ns


def generate() -> bytes:
    """The sample as a pcap file."""
    packets = [packet for seed, channel in enumerate(CHANNELS) for packet in _packets(channel, seed)]
    file = io.BytesIO()
    writer = PcapWriter(file)
    for packet, time_ns in sorted(packets, key=lambda timed: timed[1]):
        writer.write(packet, time_ns)
    return file.getvalue()


if __name__ == "__main__":
    DEMO_CAPTURE.write_bytes(gzip.compress(generate(), mtime=0))
