"""SMPTE 2022-7: one stream sent on two paths. One leg is read, and the other fills its gaps."""

from collections import deque
from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from parsers.octets import distance
from probe.analysis.clock import NEVER, SECOND
from probe.analysis.context import HELD_OVERHEAD, Context
from probe.analysis.counters.repair import DUAL_PATH, NOT_KNOWN
from probe.analysis.feed import FED, Feed
from probe.analysis.flows.repair_link import REACH_PACKETS, REACH_TICKS, order_of, ticks_behind
from probe.analysis.flows.wire import WirePacket
from probe.analysis.order.repair.start import expect_repair
from probe.analysis.order.sequence import SequenceOrder

SILENCE: Final = SECOND  # after which a leg is down, whatever the skew
MAX_UNPLACED: Final = 16_384
RECENT: Final = 1024  # packets within which a duplicate on the second leg is recognised
SAMPLE_EVERY: Final = 16  # packets, to measure the skew
SAMPLES: Final = 1024


class _Samples:
    """When some of a leg's packets came."""

    def __init__(self) -> None:
        self.sequences = vec[i64]([-1] * SAMPLES)
        self.arrivals = vec[i64]([0] * SAMPLES)


class _Tally:
    """The loss on the leg that is not read."""

    def __init__(self) -> None:
        self._earlier: i64 = NOT_KNOWN  # before the sender last restarted
        self._first: i64 = NEVER
        self._highest: i64 = 0
        self._received: i64 = 0
        self._recent = vec[i64]([-1] * RECENT)

    def count(self, number: i64) -> None:
        if self._recent[number % RECENT] != number:
            self._recent[number % RECENT] = number
            self._received += 1
            self._first = min(self._first, number)
            self.expect_up_to(number)

    def expect_up_to(self, number: i64) -> None:
        self._highest = max(self._highest, number)

    def lost(self) -> i64:
        if self._first == NEVER:
            return self._earlier
        return max(self._earlier, 0) + max(self._highest - self._first + 1 - self._received, 0)

    def start_over(self) -> None:
        if self._first == NEVER:
            return
        self._earlier = self.lost()
        self._first = NEVER
        self._highest = self._received = 0
        self._recent = vec[i64]([-1] * RECENT)


class DualPath:
    def __init__(self, context: Context, names: list[str]) -> None:
        self.names = names
        self.read_leg: i64 = 0  # the second only if the first was down when the stream began
        self._context = context
        self._feed: Feed | None = None
        self._read_arrival: i64 = -NEVER  # of the last packet on each leg
        self._other_arrival: i64 = -NEVER
        self._sending_since: i64 = 0  # on either leg
        self._is_leg_down = False
        self._unplaced: deque[WirePacket] = deque()  # of the other leg, while no stream fits them
        self._unplaced_count: i64 = 0
        self._tally = _Tally()
        self._samples = [_Samples(), _Samples()]
        self._widest_skew: i64 = NOT_KNOWN

    def attach(self, feed: Feed) -> None:
        """The leg that is read has begun a run."""
        if feed is self._feed:
            self._tally.start_over()
        else:
            self._tally = _Tally()
        self._feed = feed
        feed.carrier.counters.start_repair().note_leg_down(self._is_leg_down)
        expect_repair(order_of(feed), DUAL_PATH)
        feed.carrier.counters.start_repair().note_legs(self.names, self.read_leg)

    def take_read(self, packet: WirePacket) -> None:
        """A packet of the leg that is read, before its sender has it."""
        self._note_sending(packet.arrival, self._read_arrival, self._other_arrival)
        self._read_arrival = packet.arrival
        self._sample(0, packet)
        order = self._order()
        if order is None:
            return
        while self._unplaced_count > 0:
            self._place(order, self._take_unplaced())
        if packet.arrival - self._other_arrival > SILENCE:
            self._tally.expect_up_to(order.highest)
            self._report(order)

    def take_other(self, packet: WirePacket) -> list[WirePacket] | None:
        """Returns this leg's last packets if it is to be read from now on."""
        self._note_sending(packet.arrival, self._other_arrival, self._read_arrival)
        self._other_arrival = packet.arrival
        self._sample(1, packet)
        if self._feed is not None and self._feed.is_shed:
            self._feed.delivery.arrive(packet.arrival)  # the stream lives as long as either leg does
            self._context.skip("repair")
            self._tally.start_over()
            return None
        order = self._order()
        if order is not None and self._fits(order, packet):
            self._place(order, packet)
            return None
        self._unplaced.append(packet.copy())
        self._unplaced_count += 1
        self._context.held_bytes += packet.wire_end - packet.wire_start + HELD_OVERHEAD
        is_full = self._unplaced_count >= MAX_UNPLACED or not self._context.can_hold()
        if packet.arrival - self._unplaced[0].arrival < SILENCE and not is_full:
            return None
        if packet.arrival - self._read_arrival < SILENCE:
            self._take_unplaced()
            self._context.skip("repair")
            return None
        return self._change_legs()

    def end_other(self) -> list[WirePacket]:
        """The other leg has ended. Returns its last packets if they are all that there is of the stream."""
        if self._unplaced_count > 0 and self._unplaced[0].arrival - self._read_arrival >= SILENCE:
            return self._change_legs()
        self._context.skip("repair", self._unplaced_count)
        while self._unplaced_count > 0:
            self._take_unplaced()
        return []

    def _change_legs(self) -> list[WirePacket]:
        self.read_leg = 1 - self.read_leg
        self._read_arrival, self._other_arrival = self._other_arrival, self._read_arrival
        self._samples.reverse()
        self._feed = None
        return [self._take_unplaced() for _ in range(self._unplaced_count)]

    def _note_sending(self, now: i64, own_last: i64, others_last: i64) -> None:
        """After both were silent, one may be back a little before the other."""
        if now - max(own_last, others_last) > SILENCE:
            self._sending_since = now
        is_down = now - max(others_last, self._sending_since) > SILENCE
        if is_down != self._is_leg_down and self._feed is not None and not self._feed.is_shed:
            self._is_leg_down = is_down
            self._feed.carrier.counters.start_repair().note_leg_down(is_down)

    def _order(self) -> SequenceOrder | None:
        feed = self._feed
        return (
            order_of(feed) if feed is not None and feed.state == FED and order_of(feed).highest >= 0 else None
        )

    def _take_unplaced(self) -> WirePacket:
        packet = self._unplaced.popleft()
        self._unplaced_count -= 1
        self._context.held_bytes -= packet.wire_end + HELD_OVERHEAD
        return packet

    def _fits(self, order: SequenceOrder, packet: WirePacket) -> bool:
        is_near = distance(order.sequence_near(packet.sequence), order.highest) < REACH_PACKETS
        return is_near and distance(ticks_behind(order, packet), 0) <= REACH_TICKS

    def _place(self, order: SequenceOrder, packet: WirePacket) -> None:
        self._context.skip("repair")
        if self._fits(order, packet):
            self._tally.count(order.sequence_near(packet.sequence))
            order.offer(packet)
            self._report(order)

    def _report(self, order: SequenceOrder) -> None:
        order.carrier.counters.start_repair().note_second_leg(self._tally.lost(), self._widest_skew)

    def _sample(self, side: i64, packet: WirePacket) -> None:
        if packet.sequence % SAMPLE_EVERY != 0:
            return
        place = packet.sequence // SAMPLE_EVERY % SAMPLES
        own, other = self._samples[side], self._samples[1 - side]
        own.sequences[place] = packet.sequence
        own.arrivals[place] = packet.arrival
        lag = packet.arrival - other.arrivals[place]
        if other.sequences[place] != packet.sequence or lag > 2 * SILENCE:
            return
        self._widest_skew = max(self._widest_skew, distance(lag, 0))
        order = self._order()
        if order is not None and order.buffer is not None:
            order.buffer.receiver.skew = lag if side == 1 else -lag
