"""Which datagrams each scheme loses."""

import random
from collections.abc import Iterator
from typing import Final

from probe.lab.stereo.store import SentFlow

TEXTURE_LOSS_GIVEN_DEPTH_LOSS: Final = 0.75  # Soares, equation 5.6

RTP_HEADER: Final = 12
FU_A: Final = 28
SLICE_TYPES: Final = (1, 5)


def lost_datagrams(flow: SentFlow, pattern: Iterator[bool], fps: float) -> list[int]:
    """The first frame and the last datagram always arrive: no receiver could notice their loss."""
    start_ns = flow.times_ns[0] + 1e9 / fps
    exposed = [index for index, time_ns in enumerate(flow.times_ns[:-1]) if time_ns >= start_ns]
    return [index for index, is_lost in zip(exposed, pattern, strict=False) if is_lost]


def coupled_losses(
    texture: SentFlow, depth: SentFlow, pattern: Iterator[bool], slices_per_frame: int, chance: random.Random
) -> list[list[int]]:
    """Scalable coding as two RTP flows with equal slices: depth is lost whenever its texture is."""
    lost: list[list[int]] = [[], []]
    slices = list(zip(_slices(texture), _slices(depth), strict=True))[slices_per_frame:-1]
    for (texture_slice, depth_slice), is_lost in zip(slices, pattern, strict=False):
        if is_lost:
            lost[1].append(chance.choice(depth_slice))
            if chance.random() < TEXTURE_LOSS_GIVEN_DEPTH_LOSS:
                lost[0].append(chance.choice(texture_slice))
    return lost


def _slices(flow: SentFlow) -> list[list[int]]:
    """The datagrams of each slice, in a flow without aggregation packets."""
    slices: list[list[int]] = []
    for index, payload in enumerate(flow.payloads):
        unit_type, fragment = payload[RTP_HEADER] & 0x1F, payload[RTP_HEADER + 1]
        if unit_type in SLICE_TYPES:
            slices.append([index])
        elif unit_type == FU_A and fragment & 0x1F in SLICE_TYPES:
            if fragment & 0x80:
                slices.append([])
            slices[-1].append(index)
    return slices
