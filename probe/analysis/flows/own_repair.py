"""Repair that travels in a stream's own packets: RED, and ULPFEC that shares its sequence numbers."""

from typing import Final

from mypy_extensions import i64

from parsers.fec import Parity
from parsers.red import primary_header, read_copies
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS
from probe.analysis.counters.repair import RED, ULPFEC
from probe.analysis.flows.wire import WirePacket, as_protected, own_ulpfec, plain_wire, unwrap_red
from probe.analysis.order.repair.start import expect_parity, expect_repair
from probe.analysis.order.sequence import SequenceOrder
from probe.analysis.video.codec import ENCRYPTED

RED_MEMORY: Final = 16  # payloads, within which a redundant block is recognised


def add_parity(order: SequenceOrder, mechanism: str, parity: Parity, carried_by: WirePacket) -> None:
    is_first = order.buffer is None or order.buffer.decoder is None
    decoder = expect_parity(order, mechanism)
    if parity.columns > 0:
        order.carrier.counters.start_repair().note_matrix(parity.columns, parity.rows)
    if decoder is None or order.highest < 0:
        return
    # Held packets have lost their header extensions. A sender that adds any adds them to its FEC too.
    if is_first and not carried_by.has_extension():
        for earlier in order.held.whole_packets():
            decoder.keep(earlier.sequence, plain_wire(earlier))
    parity.arrival = carried_by.arrival
    decoder.add(parity, order.sequence_near(parity.base))
    order.rebuild(parity.arrival)


class OwnRepair:
    def __init__(self) -> None:
        self._recent: dict[bytes, int] = {}  # the sequence numbers of the last primary blocks
        self._distances: dict[int, int] = {}  # from a packet to the one that each of its blocks repeats

    def unwrap(self, order: SequenceOrder, packet: WirePacket) -> None:
        """Leaves a packet that the order can take: a FEC packet keeps its number, and loses its payload."""
        red_start = packet.start
        is_other = packet.payload_type != order.payload_type and order.content != ENCRYPTED
        is_red = is_other and unwrap_red(packet, order.payload_type)
        order.is_in_red = order.is_in_red or is_red
        if is_other and packet.payload_type != order.payload_type:
            parity = own_ulpfec(packet)
            if parity is not None:
                add_parity(order, ULPFEC, parity, packet)
                packet.size = 0
                packet.end = packet.start
            return
        decoder = None if order.buffer is None else order.buffer.decoder
        if decoder is not None and packet.is_whole():
            decoder.keep(
                packet.sequence, as_protected(packet.without_red(red_start) if is_red else packet.wire())
            )
        if is_red and (self._recent or packet.start > red_start + 1):
            self._offer_copies(order, packet, red_start)

    def _offer_copies(self, order: SequenceOrder, packet: WirePacket, red_start: i64) -> None:
        """A redundant block has no number, so its distance is learnt from blocks that were seen twice."""
        expect_repair(order, RED)
        copies = read_copies(packet.buf, red_start, primary_header(packet.buf, red_start, packet.end))
        for place, copy in enumerate(reversed(copies)):
            original = self._recent.get(copy.payload)
            if original is not None:
                self._distances[place] = (packet.sequence - original) % SEQUENCE_MODULUS
            elif place in self._distances and copy.payload_type == order.payload_type:
                earlier = packet.header()
                earlier.sequence = (packet.sequence - self._distances[place]) % SEQUENCE_MODULUS
                earlier.timestamp = (packet.timestamp - copy.age) % TIMESTAMP_MODULUS
                earlier.marker = copy.age > 0 and self._distances[place] == 1
                earlier.point_at(copy.payload, 0, len(copy.payload), len(copy.payload), packet.arrival)
                order.offer(earlier)
        if len(self._recent) >= RED_MEMORY:
            del self._recent[next(iter(self._recent))]
        self._recent[packet.buf[packet.start : packet.end]] = packet.sequence
