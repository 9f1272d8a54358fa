"""The stage between a stream's order and its reader, where packets wait behind a gap for its repair."""

import logging
from collections import deque
from typing import Final

from mypy_extensions import i64

from parsers.rtp import SEQUENCE_MODULUS, RtpPacket
from probe.analysis.clock import NEVER, SECOND
from probe.analysis.context import HELD_OVERHEAD, Context
from probe.analysis.counters.repair import NOT_KNOWN, ULPFEC, RepairFacts
from probe.analysis.order.playout import Playout
from probe.analysis.order.repair.copies import Copies, kept_copy
from probe.analysis.order.repair.hidden_fec import HiddenFec
from probe.analysis.order.repair.parity import ParityDecoder
from probe.analysis.order.repair.receiver import JITTER_BUFFER, MAX_WAIT, Receiver

MAX_WAITING_PACKETS: Final = 16_384
MAX_REMEMBERED: Final = 2048  # packets that were given up, and whose repair may yet come
MATRIX_PATIENCE: Final = SECOND  # without media, after which no more of its FEC is expected
NOT_STARTED: Final = -1

# One line for each loss, with the verdict on it.
_log: Final = logging.getLogger("probe.analysis.repair")
REPAIRED_LINE: Final = "%s: packet %d was lost, and repaired"
UNREPAIRED_LINE: Final = "%s: %d packets from number %d were lost, and not repaired"


class RepairBuffer:
    """The order gives it the packets that came at the first try, in order. Numbers are unwrapped."""

    def __init__(self, context: Context, playout: Playout, receiver: Receiver, facts: RepairFacts) -> None:
        self.next: i64 = NOT_STARTED  # the number to play
        self.waiting: i64 = 0
        self.copies = Copies(context)
        self.receiver = receiver
        self.decoder: ParityDecoder | None = None
        self.hidden_fec: HiddenFec | None = None
        self.last_original: i64 = 0  # its arrival
        self._playout = playout
        self._not_before: i64 = 0  # the picture stood until then
        self._context = context
        self._facts = facts
        self._queue: deque[RtpPacket] = deque()
        self._last_queued: i64 = 0
        self._filled_to: i64 = 0  # the first gap has copies up to here
        self._is_in_burst = False  # the last packet played was a copy
        self._given_up: dict[int, int] = {}  # when each would have come, until its late copy is counted

    # From the order

    def take(self, packet: RtpPacket, number: i64) -> None:
        self.last_original = packet.arrival
        self.receiver.observe(packet)
        if self.copies.count > 0:
            self.copies.drop(number)
        if self.next == NOT_STARTED:
            self.next = number
        if self.waiting == 0 and number == self.next:
            self._play_original(packet)
        else:
            self._enqueue(packet, number)

    def take_copy(self, copy: RtpPacket) -> None:
        """One of `copies`, when no original has come that would show it to be missing."""
        self._enqueue(copy, copy.sequence)

    def offer(self, packet: RtpPacket, number: i64, is_refused: bool = False) -> None:
        """A copy of a packet that has not come. It is refused if the receiver has said that it gave up."""
        if number >= self.next and not is_refused:
            self.copies.add(packet, number)
            self._advance(packet.arrival)
            return
        if number >= self.next:
            if not self.copies.has(number) and number not in self._given_up:
                self._count_late(packet, self.receiver.on_time(packet, packet.arrival))
                self._note_given_up(number, NOT_KNOWN)
        elif self._given_up.get(number, NOT_KNOWN) != NOT_KNOWN:
            self._count_late(packet, self.receiver.on_time(packet, self._given_up.pop(number)))

    def offer_unnumbered(self, packet: RtpPacket) -> None:
        self.copies.add_unnumbered(packet)
        self._advance(packet.arrival)

    def release(self, now: i64) -> None:
        if now == NEVER:
            self._finish()
            return
        self._advance(now)
        if self.waiting > 0:
            self.copies.expire_unnumbered(self._queue[0].arrival)
        elif self.copies.count > 0:
            self.copies.expire(now - self.grace() - self.receiver.wait() - SECOND)
        self.tell_receiver()

    def tell_receiver(self) -> None:
        """Passes on what is known of the receiver, to the records and to those who judge silence."""
        receiver = self.receiver
        self._facts.note_wait(receiver.known_wait())
        self._facts.note_round_trip(receiver.round_trip())
        self._playout.carrier.receiver_buffer = i64(0) if receiver.freezes() else receiver.wait()

    def grace(self) -> i64:
        """How long a copy that is ahead of every original waits for its own."""
        wait = i64(0) if self.receiver.freezes() else min(self.receiver.wait(), SECOND // 2)
        return max(wait, self._context.reorder_window)

    def discard(self) -> None:
        while self.waiting > 0:
            self._dequeue()
        self.copies.expire(NEVER)
        if self.decoder is not None:
            self.decoder.clear()
        self.receiver.restart()
        self._given_up = {}
        self.next = NOT_STARTED
        self._filled_to = 0
        self._is_in_burst = False

    # The queue

    def _enqueue(self, packet: RtpPacket, number: i64) -> None:
        copy = kept_copy(packet, number)
        self._queue.append(copy)
        self._last_queued = number
        self.waiting += 1
        self._context.held_bytes += copy.end + HELD_OVERHEAD
        if self.waiting == 1 or self._is_full():
            self._advance(packet.arrival)

    def _dequeue(self) -> RtpPacket:
        packet = self._queue.popleft()
        self.waiting -= 1
        self._context.held_bytes -= packet.end + HELD_OVERHEAD
        return packet

    def _is_full(self) -> bool:
        return self.waiting >= MAX_WAITING_PACKETS or not self._context.can_hold()

    def _advance(self, now: i64) -> None:
        while self.waiting > 0:
            after = self._queue[0]
            if not self._is_filled(after) and not self._is_full() and not self._is_given_up(after, now):
                return
            self._play_first()

    def _finish(self) -> None:
        """At the end of a capture or a run. A repair that may still have been on its way is no damage."""
        now = self._context.clock.now
        self.release(now)
        while self.waiting > 0 and (self._is_filled(self._queue[0]) or self._is_hopeless(now)):
            self._play_first()
        delivery = self._playout.delivery
        while self.waiting > 0:
            number = self._dequeue().sequence
            delivery.count_spare_lost(number - self.next + (1 if self.copies.has(number) else 0))
            delivery.count_read(0 if self.copies.has(number) else 1)
            self.next = number + 1
        self.discard()

    # The first gap

    def _is_filled(self, after: RtpPacket) -> bool:
        if after.sequence > self.next:
            playout = self._playout
            self.copies.place_unnumbered(self.next, playout.timestamp(), playout.ends_frame, after)
        self._filled_to = max(self._filled_to, self.next)
        while self._filled_to < after.sequence and self.copies.has(self._filled_to):
            self._filled_to += 1
        return self._filled_to >= after.sequence

    def _is_given_up(self, after: RtpPacket, now: i64) -> bool:
        if now - after.arrival >= MAX_WAIT or self.receiver.has_given_up(after.sequence, now):
            return True
        if now < self.receiver.gives_up_at(after, after.arrival):
            return False
        reach = self._matrix_reach()
        return (
            reach == 0
            or self._last_queued - after.sequence >= reach
            or now - self.last_original > MATRIX_PATIENCE
        )

    def _matrix_reach(self) -> i64:
        """0 unless the receiver waits for a whole FEC matrix, however long that takes."""
        decoder = self.decoder
        return i64(0) if decoder is None or self.receiver.known_wait() != NOT_KNOWN else decoder.reach

    def _is_hopeless(self, now: i64) -> bool:
        after = self._queue[0]
        decoder = self.decoder
        if decoder is not None and not self.receiver.asks_again:
            return decoder.has_spoken_of(after.sequence - 1)
        return now - after.arrival > max(2 * self._facts.needed, JITTER_BUFFER)

    def _play_first(self) -> None:
        after = self._dequeue()
        is_copy = self.copies.has(after.sequence)
        if is_copy or after.sequence > self.next:
            self._bridge(after, is_copy)
        if not is_copy:
            self._play_original(after)

    def _bridge(self, after: RtpPacket, is_copy: bool) -> None:
        """Plays the copies that came in time, and tells the reader of the rest."""
        delivery = self._playout.delivery
        if not self._is_in_burst:
            delivery.reach_burst()
        self._is_in_burst = is_copy
        copies = self.copies.between(self.next, after.sequence + 1)
        after_time = after.arrival - (self.receiver.skew if is_copy else i64(0))
        times = [self._on_time(copy, after, after_time) for copy in copies]
        limit = NEVER if is_copy else self.receiver.gives_up_at(after, after.arrival)
        has_limit = self._matrix_reach() == 0
        in_time: list[int] = []
        for index in range(len(copies) - 1, -1, -1):
            copy = copies[index]
            self.copies.drop(copy.sequence)
            if has_limit and copy.arrival > limit:
                self._count_late(copy, times[index])
            else:
                in_time.append(index)
                limit = min(limit, self.receiver.gives_up_at(copy, times[index]))
        for index in reversed(in_time):
            self._skip_to(copies[index], times[index], copies)
            self._play_copy(copies[index], times[index])
        if not is_copy:
            self._skip_to(after, after.arrival, copies)

    def _on_time(self, copy: RtpPacket, after: RtpPacket, after_time: i64) -> i64:
        """When it would have come: with the rest of its frame, or else evenly between its neighbours."""
        time = min(self._playout.delivery.time, after_time)
        if copy.timestamp == after.timestamp:
            time = after_time
        elif copy.timestamp != self._playout.timestamp():
            time += (after_time - time) // (after.sequence - self.next + 1) * (copy.sequence - self.next + 1)
        return self.receiver.on_time(copy, time)

    def _skip_to(self, after: RtpPacket, time: i64, copies: list[RtpPacket]) -> None:
        missing = after.sequence - self.next
        if missing <= 0:
            return
        playout = self._playout
        is_media = self.decoder is not None and self.decoder.covers(self.next, after.sequence)
        if not is_media and playout.is_spare_gap(missing, after):
            playout.delivery.count_spare_lost(missing)
        elif self.hidden_fec is not None and self.hidden_fec.explains(self.next, after, self._queue):
            self._forgive(missing)
        else:
            _log.debug(UNREPAIRED_LINE, self._name(), int(missing), int(self.next % SEQUENCE_MODULUS))
            playout.lose(missing, max(time, playout.delivery.time))
            self._remember(after.sequence, time, {copy.sequence for copy in copies})
        self.next = after.sequence

    def _forgive(self, missing: i64) -> None:
        """Between frames they may have been the FEC itself. Within one, it must have rebuilt them."""
        delivery = self._playout.delivery
        if self._playout.ends_frame:
            delivery.count_spare_lost(missing)
            return
        for _ in range(missing):
            delivery.count_read(1)
            delivery.count_repaired()

    def _remember(self, end: i64, time: i64, counted: set[int]) -> None:
        for number in range(max(self.next, end - MAX_REMEMBERED), end):
            if number not in counted and number not in self._given_up:
                self._note_given_up(number, time)

    def _note_given_up(self, number: i64, time: i64) -> None:
        if len(self._given_up) >= MAX_REMEMBERED:
            del self._given_up[next(iter(self._given_up))]
        self._given_up[number] = time

    def _count_late(self, copy: RtpPacket, on_time: i64) -> None:
        self._facts.count_late()
        self._facts.note_needed(copy.arrival - on_time)

    # Playing

    def _play_original(self, packet: RtpPacket) -> None:
        self.next += 1
        self._is_in_burst = False
        if self.hidden_fec is not None and self.hidden_fec.takes(self._playout, packet, self.next):
            self._facts.note_mechanism(ULPFEC)
        time = packet.arrival
        if time < self._not_before:
            time = self._not_before
            self._playout.follows_loss = True  # so that the wait is not taken for the network's jitter
        self._playout.play(packet, time)

    def _play_copy(self, copy: RtpPacket, on_time: i64) -> None:
        playout = self._playout
        _log.debug(REPAIRED_LINE, self._name(), int(copy.sequence % SEQUENCE_MODULUS))
        self._facts.note_needed(copy.arrival - on_time)
        if not self.receiver.hides(copy.arrival - on_time) and self._matrix_reach() == 0:
            self._not_before = max(self._not_before, copy.arrival)
        self.next += 1
        playout.follows_loss = True
        playout.play(copy, max(max(on_time, self._not_before), playout.delivery.time))
        playout.delivery.count_repaired()

    def _name(self) -> str:
        return self._playout.carrier.endpoints.name()
