"""A paired capture of a generated scene, for trying `pairs` without 3D material."""

from collections.abc import Iterable
from pathlib import Path
from typing import Final

from probe.lab.files import replacing
from probe.lab.stereo.captures import Arrival, arrivals
from probe.lab.stereo.scenes import layered_scene
from probe.lab.stereo.simulation import send
from probe.lab.stereo.store import SentFlow
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.loss import gilbert_elliott
from probe.lab.transmission.packetise import START_TIME_NS, Datagram, Flow, PacketSettings, ethernet_packets
from probe.lab.transmission.sources import from_luma, synthetic_pictures
from probe.sources.pcap_writer import PcapWriter

_SIZE: Final = (480, 272)
_FPS: Final = 25
_SECONDS: Final = 8
_LOSS_RATE: Final = 0.04
_LOSSY_S: Final = ((6.1, 6.9), (2.1, 3.5))  # of the texture, and of the depth


def write_example(path: Path) -> None:
    frames = list(layered_scene(synthetic_pictures(*_SIZE, _FPS * _SECONDS, speed=1), seed=1))
    texture = encode((frame.texture for frame in frames), EncoderSettings(gop=25, slices=4, qp=28))
    depth = encode((from_luma(frame.depth) for frame in frames), EncoderSettings(gop=40, slices=4, qp=34))
    flows = [
        send(texture, PacketSettings(aggregate=False)),
        send(depth, PacketSettings(aggregate=False, ssrc=0x51DE0002, first_timestamp=7_654_321)),
    ]
    write_capture(path, arrivals(flows, list(map(_losses, flows, _LOSSY_S)), "flows"))


def write_capture(path: Path, arrived: Iterable[Arrival]) -> None:
    with replacing(path) as file:
        writer = PcapWriter(file)
        for time_ns, dport, payload in arrived:
            for packet, _ in ethernet_packets([Datagram(payload, time_ns, {})], Flow(dport=dport)):
                writer.write(packet, time_ns)


def _losses(flow: SentFlow, lossy_s: tuple[float, float]) -> list[int]:
    is_lost = gilbert_elliott(_LOSS_RATE, mean_burst=1.5, seed=1)
    seconds = ((time_ns - START_TIME_NS) / 1e9 for time_ns in flow.times_ns)
    return [index for index, at in enumerate(seconds) if lossy_s[0] <= at < lossy_s[1] and next(is_lost)]
