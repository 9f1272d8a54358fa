"""Generated flows whose losses are repaired, or that go off the air."""

import heapq
import random
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Final

from benchmarks.repair.packets import matrix_fec, srt_ack, srt_data, srt_handshake
from benchmarks.traffic import LIGHT_LOSS, MEAN_BURST, SECOND, VIDEO_PORT, Packet, Track, udp_headers
from probe.lab.transmission.loss import gilbert_elliott

ROUND_TRIP: Final = SECOND // 50
ACK_INTERVAL: Final = SECOND // 100
LATENCY_MS: Final = 120
MATRIX_SIDE: Final = 10
OUTAGE_EVERY_S: Final = 10
_HEADERS: Final = 42  # Ethernet, IPv4 and UDP
_SENDERS: Final = 0x0A40_0001
_RECEIVERS: Final = 0x0A80_0001
_SOURCE_PORT: Final = 40_000


def _forward(flow: int, port_step: int, payload: bytes) -> bytes:
    ports = _SOURCE_PORT + port_step, VIDEO_PORT + port_step
    return udp_headers(_SENDERS + flow, _RECEIVERS + flow, *ports, len(payload)) + payload


def over_srt(track: Track, flow: int, seconds: float) -> Iterator[Packet]:
    """Both directions. Each lost packet is sent again a round trip later."""
    yield 0, _forward(flow, 0, srt_handshake(LATENCY_MS))
    resends: list[tuple[int, int, bytes]] = []
    next_ack = ACK_INTERVAL
    losses = gilbert_elliott(LIGHT_LOSS, MEAN_BURST, flow)
    for number, (time, packet) in enumerate(track.send(flow, seconds, loss=0)):
        while resends and resends[0][0] <= time:
            due, _, resend = heapq.heappop(resends)
            yield due, _forward(flow, 0, resend)
        if time >= next_ack:
            next_ack = time + ACK_INTERVAL
            ack = srt_ack(resends[0][1] if resends else number, ROUND_TRIP // 1000)
            yield (
                time,
                udp_headers(_RECEIVERS + flow, _SENDERS + flow, VIDEO_PORT, _SOURCE_PORT, len(ack)) + ack,
            )
        is_lost = next(losses)
        data = srt_data(packet[_HEADERS:], number, time // 1000, resent=is_lost)
        if is_lost:
            heapq.heappush(resends, (time + ROUND_TRIP, number, data))
        else:
            yield time, _forward(flow, 0, data)


def with_fec(track: Track, flow: int, seconds: float) -> Iterator[Packet]:
    """SMPTE 2022-1 rows and columns. The sums leave the SSRC out, so the track works them out only once."""
    fec = _fec_of(track)
    losses = gilbert_elliott(LIGHT_LOSS, MEAN_BURST, flow)
    for index, (time, packet) in enumerate(track.send(flow, seconds, loss=0), track.first_index(flow)):
        if not next(losses):
            yield time, _forward(flow, 0, packet[_HEADERS:])
        for port_step, payload in fec.get(index, ()):
            yield time, _forward(flow, port_step, payload)


@lru_cache(maxsize=1)
def _fec_of(track: Track) -> dict[int, list[tuple[int, bytes]]]:
    by_index: dict[int, list[tuple[int, bytes]]] = {}
    for fec in matrix_fec(track.payloads, MATRIX_SIDE, MATRIX_SIDE):
        by_index.setdefault(fec.after, []).append((fec.port_step, fec.packet))
    return by_index


def with_outages(packets: Iterable[Packet], flow: int) -> Iterator[Packet]:
    """Off the air for one to three seconds in every ten."""
    chance = random.Random(flow)
    start, length = chance.uniform(2, 6), chance.uniform(1, 3)
    return (packet for packet in packets if not 0 <= packet[0] / SECOND % OUTAGE_EVERY_S - start < length)
