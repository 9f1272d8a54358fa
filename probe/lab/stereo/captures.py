"""A run of a scene as the packets that a probe would see, and the pair that joins them."""

import heapq
import struct
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Final, NamedTuple

from probe.config.pairs import Pair
from probe.config.streams import Match
from probe.lab.stereo.losses import FU_A, RTP_HEADER, SLICE_TYPES
from probe.lab.stereo.store import Layout, Scheme, SentFlow

TEXTURE_PORT: Final = 5004
DEPTH_PORT: Final = 5006

_SLICE_EXTENSION: Final = 20


class Arrival(NamedTuple):
    time_ns: int
    dport: int
    payload: bytes


def pair_of(scheme: Scheme, layout: Layout) -> Pair:
    texture = Match(dport=TEXTURE_PORT)
    if layout == "flows":
        return Pair(scheme=scheme, texture=texture, depth=Match(dport=DEPTH_PORT))
    return Pair(scheme=scheme, texture=texture, packing=None if layout == "layers" else layout)


def arrivals(flows: Sequence[SentFlow], lost: Sequence[Collection[int]], layout: Layout) -> Iterable[Arrival]:
    """The datagrams that were not lost, in time order."""
    if layout == "layers":
        return _layered(flows, lost)
    return heapq.merge(*map(_arrived, flows, lost, (TEXTURE_PORT, DEPTH_PORT)))


def _arrived(flow: SentFlow, lost: Collection[int], dport: int) -> Iterator[Arrival]:
    missing = set(lost)
    for index, payload in enumerate(flow.payloads):
        if index not in missing:
            yield Arrival(flow.times_ns[index], dport, payload)


def _layered(flows: Sequence[SentFlow], lost: Sequence[Collection[int]]) -> Iterator[Arrival]:
    """One RTP flow in which each frame's depth slices follow its texture as an SVC layer.

    To a probe, which reads headers, this is scalable video. No decoder could use the upper layer.
    """
    texture, depth = flows
    sequence = int.from_bytes(texture.payloads[0][2:4])
    for base, upper in zip(_frames(texture), _frames(depth), strict=True):
        units = [(texture.payloads[index][RTP_HEADER:], index in lost[0]) for index in base]
        for index in upper:
            if unit := _as_extension(depth.payloads[index][RTP_HEADER:]):
                units.append((unit, index in lost[1]))
        header = texture.payloads[base[0]]
        for position, (unit, is_lost) in enumerate(units):
            marker = (position == len(units) - 1) << 7
            start = struct.pack(">BBH", header[0], marker | header[1] & 0x7F, sequence & 0xFFFF)
            sequence += 1
            if not is_lost:
                time_ns = texture.times_ns[base[min(position, len(base) - 1)]]
                yield Arrival(time_ns, TEXTURE_PORT, start + header[4:RTP_HEADER] + unit)


def _frames(flow: SentFlow) -> list[list[int]]:
    """The datagrams of each frame, which share an RTP timestamp."""
    return [list(run) for _, run in groupby(range(len(flow.payloads)), lambda at: flow.payloads[at][4:8])]


def _as_extension(payload: bytes) -> bytes | None:
    """A slice or a fragment of one as NAL type 20 with dependency_id 1 (H.264 G.7.3.1.1)."""
    is_fragment = payload[0] & 0x1F == FU_A
    at = int(is_fragment)
    unit_type = payload[at] & 0x1F
    if unit_type not in SLICE_TYPES:
        return None
    has_header = not is_fragment or payload[1] & 0x80
    extension = bytes([0x80 | (unit_type == 5) << 6, 0x10, 0x07]) if has_header else b""
    return payload[:at] + bytes([payload[at] & 0xE0 | _SLICE_EXTENSION]) + extension + payload[at + 1 :]
