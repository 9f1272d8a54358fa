"""Loses, reorders and duplicates the packets of a capture."""

import heapq
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count

from parsers.dissector import UDP, Dissector
from probe.sources.collect import CapturedPacket


@dataclass(frozen=True)
class Impairments:
    losses: Iterator[bool]
    reorder_rate: float = 0.0
    reorder_depth: int = 3  # a delayed packet falls behind 1 to this many others
    duplicate_rate: float = 0.0
    ports: frozenset[int] = frozenset()  # UDP destination ports; empty for every packet
    seed: int = 0


@dataclass
class Tally:
    packets: int = 0
    eligible: int = 0
    lost: int = 0
    bursts: int = 0
    reordered: int = 0
    duplicated: int = 0


def impair(
    packets: Iterable[CapturedPacket], impairments: Impairments, tally: Tally
) -> Iterator[CapturedPacket]:
    """A delayed packet takes the time of the one that it follows, so times keep their order."""
    chance = random.Random(f"impair/{impairments.seed}")
    dissector = Dissector()
    delayed: list[tuple[int, int, CapturedPacket]] = []  # by how many must have passed first
    arrival = count()
    passed = time_ns = 0
    was_lost = False
    for packet in packets:
        tally.packets += 1
        time_ns = packet.time_ns
        if impairments.ports and _udp_port(dissector, packet) not in impairments.ports:
            yield packet
            continue
        tally.eligible += 1
        is_lost = next(impairments.losses)
        tally.lost += is_lost
        tally.bursts += is_lost and not was_lost
        was_lost = is_lost
        if is_lost:
            continue
        if chance.random() < impairments.duplicate_rate:
            tally.duplicated += 1
            heapq.heappush(delayed, (passed + 1, next(arrival), packet))
        if chance.random() < impairments.reorder_rate:
            tally.reordered += 1
            heapq.heappush(
                delayed, (passed + chance.randint(1, impairments.reorder_depth), next(arrival), packet)
            )
            continue
        yield packet
        passed += 1
        while delayed and delayed[0][0] <= passed:
            yield heapq.heappop(delayed)[2]._replace(time_ns=time_ns)
    for _, _, packet in sorted(delayed):
        yield packet._replace(time_ns=time_ns)


def _udp_port(dissector: Dissector, packet: CapturedPacket) -> int | None:
    found = dissector.dissect(packet.data, 0, len(packet.data), packet.link_type, packet.time_ns)
    return dissector.dport if found and dissector.protocol == UDP else None
