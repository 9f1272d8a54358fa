"""How a scene is coded, carried and impaired: widely varied, or fixed as in the paper."""

import random
from collections.abc import Iterator
from typing import Final, Literal

import msgspec
from msgspec.structs import replace

from probe.lab.stereo.store import Layout, Scheme
from probe.lab.transmission.encode import EncoderSettings
from probe.lab.transmission.loss import gilbert_elliott
from probe.lab.transmission.packetise import PacketSettings
from probe.lab.transmission.scenes import Shot, log_uniform

SetupName = Literal["varied", "paper"]

# Mostly small, because the cost of the ground truth grows with the area; the values are weights.
_SIZES: Final = {
    (320, 192): 35,
    (384, 216): 28,
    (352, 288): 17,
    (480, 272): 10,
    (640, 360): 6,
    (768, 432): 3,
    (1024, 768): 1,
}
_GOP_LENGTHS: Final = (8, 12, 15, 16, 24, 25, 30, 32, 48)


class Setup(msgspec.Struct, frozen=True, kw_only=True):
    name: SetupName
    size: tuple[int, int]
    shot: Shot  # how a clip becomes the footage of the scene
    texture: EncoderSettings
    depth: EncoderSettings
    has_half_size_depth: bool = False
    packets: PacketSettings
    packing: Layout = "side-by-side"

    def loss_pattern(self, scheme: Scheme, chance: random.Random) -> Iterator[bool]:
        if self.name == "varied":
            rate, burst = log_uniform(chance, 0.004, 0.2 if scheme == "dol" else 0.12), chance.uniform(1, 5)
        elif scheme == "dol":
            rate, burst = log_uniform(chance, 0.001, 0.2), chance.randint(3, 7)
        else:
            rate, burst = chance.choice([0.02, 0.08]), chance.choice([3, 5])
        pattern = gilbert_elliott(rate, burst, chance.getrandbits(32))
        return pattern if self.name == "varied" else _shortened(pattern, self.texture.slices - 1)


def choose_setup(name: SetupName, chance: random.Random) -> Setup:
    return _varied(chance) if name == "varied" else _paper()


def _paper() -> Setup:
    """Soares, Table 5.4, with smaller pictures; one slice a packet."""
    texture = EncoderSettings(fps=30, gop=30, b_frames=3, references=2, slices=8, qp=30)
    texture = replace(texture, extra="ipratio=1.26:pbratio=1")
    return Setup(
        name="paper",
        size=(320, 240),
        shot=Shot(frames=120, start=0.3),
        texture=texture,
        depth=replace(texture, qp=38, extra="ipratio=1.26:pbratio=1.12"),
        packets=PacketSettings(max_payload=60_000, aggregate=False),
    )


def _varied(chance: random.Random) -> Setup:
    [size] = chance.choices(list(_SIZES), list(_SIZES.values()))
    fps = chance.choice([24, 25, 30])
    texture = _varied_encoder(fps, chance.randint(21, 34), chance)
    depth = _varied_encoder(fps, chance.randint(24, 40), chance)
    if chance.random() < 0.5:
        depth = replace(texture, gop=depth.gop, crf=depth.crf, qp=depth.qp)
    packets = PacketSettings(
        carriage=chance.choice(["rtp", "rtp", "rtp", "rtp", "rtp-ts", "udp-ts"]),
        max_payload=chance.choice([600, 1200, 1400]),
        aggregate=chance.random() < 0.3,
    )
    return Setup(
        name="varied",
        size=size,
        shot=_varied_shot(chance),
        texture=texture,
        depth=depth,
        has_half_size_depth=chance.random() < 0.15,
        packets=packets,
        packing="top-bottom" if chance.random() < 0.35 else "side-by-side",
    )


def _varied_shot(chance: random.Random) -> Shot:
    return Shot(
        frames=64,
        seed=chance.getrandbits(32),
        start=chance.random(),
        zoom=log_uniform(chance, 0.8, 2.0),
        flip=chance.random() < 0.3,
        contrast=chance.choice([1.0, log_uniform(chance, 0.7, 1.8)]),
        softness=chance.choice([1.0, 1.0, 1.0, log_uniform(chance, 1.3, 2.5)]),
        noise=chance.choice([0.0, 0.0, 0.0, chance.uniform(1, 4)]),
    )


def _varied_encoder(fps: float, quantiser: int, chance: random.Random) -> EncoderSettings:
    b_frames = chance.choice([0, 0, 1, 2, 3, 3])
    slices = chance.choice([0, 1, 1, 2, 4, 4, 8, 8])
    return EncoderSettings(
        fps=fps,
        gop=chance.choice(_GOP_LENGTHS),
        b_frames=b_frames,
        b_pyramid=b_frames > 1 and chance.random() < 0.4,
        references=chance.randint(1, 3),
        slices=max(1, slices),
        slice_max_bytes=None if slices else chance.choice([500, 1100]),
        crf=quantiser - 3,
        qp=quantiser if chance.random() < 0.5 else None,
    )


def _shortened(pattern: Iterator[bool], longest: int) -> Iterator[bool]:
    """The paper keeps bursts shorter than a frame (its footnote 5)."""
    burst = 0
    for is_lost in pattern:
        burst = burst + 1 if is_lost and burst < longest else 0
        yield burst > 0
