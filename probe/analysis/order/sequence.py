"""Puts RTP packets in order, and tells loss from lateness, duplicates and a restarted sender."""

from typing import Final

from librt.strings import BytesWriter, read_u16_be
from mypy_extensions import i64, u8

from parsers.datagram import Datagram
from parsers.octets import distance, signed_step
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ, RtpPacket
from probe.analysis.carrier import Carrier
from probe.analysis.clock import NEVER, SECOND
from probe.analysis.context import Context
from probe.analysis.order.held import HeldPackets
from probe.analysis.order.playout import Playout
from probe.analysis.order.repair.buffer import RepairBuffer
from probe.analysis.payload.base import PayloadReader
from probe.analysis.prefetch import State, prefetch_span

MAX_REORDER_PACKETS: Final = 2048
HISTORY: Final = 2048  # packets within which a duplicate is recognised
MAX_PREFETCHED: Final = 1500  # bytes of a held packet
MISSING: Final = 0
NO_TYPE: Final = -1
FINGERPRINT_FACTOR: Final = 0x9E3779  # spreads every input bit over the byte that is kept
ALWAYS_LOSS: Final = 16  # a shorter jump needs no support from the clocks
MAX_DROPOUT: Final = 3000  # RFC 3550 A.1; we allow more when the time that passed accounts for it
CLOCK_SLACK_S: Final = 2.0
MAX_LATE_S: Final = 10.0
RATE_SLACK: Final = 0.5  # by so much the packet rate may have risen during an outage
CONFIRMATIONS: Final = 3
CONFIRMATION_REACH: Final = 64
OTHER_TYPE_RUN: Final = 32  # packets of another payload type that mean the codec has changed


def fingerprint(packet: RtpPacket) -> i64:
    value = packet.timestamp + packet.size * 7
    if packet.end - packet.start >= 2:
        value += i64(read_u16_be(packet.buf, packet.end - 2))
    return max(value * FINGERPRINT_FACTOR >> 16 & 0xFF, MISSING + 1)


class SequenceOrder(Playout):
    """It counts what the network did. A repair buffer, if there is one, decides what the reader misses."""

    def __init__(self, context: Context, carrier: Carrier, reader: PayloadReader, content: str) -> None:
        super().__init__(carrier, reader, content)
        self.buffer: RepairBuffer | None = None
        self.plain_type: i64 = NO_TYPE  # packets of any other type need a closer look first
        self.is_in_red = False
        self.is_in_step = False  # started, with nothing held and no doubt about the sender
        self.has_started = False  # the first packets may be out of order too, so they wait a window
        self.first: i64 = 0  # sequence numbers, unwrapped
        self.next: i64 = 0
        self.highest: i64 = -1
        self.last_timestamp: i64 = 0  # of the highest
        self.held = HeldPackets(context)
        self.deadline: i64 = NEVER
        self.suspects: list[RtpPacket] = []
        self.history = BytesWriter()
        self.history.write(bytes(HISTORY))
        self.written_off_to: i64 = -1  # the end of the last loss
        self.context = context

    def packet_state(self) -> State:
        return (*super().packet_state(), self.timestamps, self.history)

    def sequence_near(self, sequence: i64) -> i64:
        return self.next + signed_step(sequence - self.next, SEQUENCE_MODULUS)

    def is_missing(self, sequence: i64) -> bool:
        number = self.sequence_near(sequence)
        if number >= self.next:
            is_inside = self.has_started or (self.held.count() > 0 and number > self.held.packets[0].sequence)
            return is_inside and number < self.highest and self.held.find(number) is None
        return self.has_started and number >= self.first and self.history[number % HISTORY] == MISSING

    def has_gap(self) -> bool:
        """Whether a packet is missing that has not yet been counted as lost."""
        count = self.held.count()
        return count > 0 and (self.has_started or self.highest - self.held.packets[0].sequence >= count)

    def has_read(self, packet: RtpPacket) -> bool:
        number = self.sequence_near(packet.sequence)
        other = self.held.find(number)
        known = i64(self.history[number % HISTORY]) if other is None else fingerprint(other)
        return known == fingerprint(packet)

    def restart(self) -> None:
        super().restart()
        self.is_in_step = self.has_started = False
        self.highest = self.written_off_to = -1

    def discard(self) -> None:
        self.held.discard()
        if self.buffer is not None:
            self.buffer.discard()

    def push(self, datagram: Datagram) -> list[Datagram] | None:
        assert isinstance(datagram, RtpPacket)
        if self.is_in_step and datagram.sequence == self.next & (SEQUENCE_MODULUS - 1):
            self.arrive(datagram)
            self.highest = self.next
            self.last_timestamp = datagram.timestamp
            self._read(datagram)
        else:
            new_run = self._push_out_of_step(datagram)
            self._update_step()
            if new_run is not None:
                return new_run
        if self.other_type_run < OTHER_TYPE_RUN:
            return None
        self.other_type_run = 0
        self.delivery.count_read(-1)  # it will be read again
        return [datagram.copy()]

    def _push_out_of_step(self, packet: RtpPacket) -> list[Datagram] | None:
        self._read_due(packet.arrival)
        if self.highest < 0:
            self.next = self.highest = SEQUENCE_MODULUS + packet.sequence
            self.last_timestamp = packet.timestamp
        number = self.sequence_near(packet.sequence)
        after_long_outage = self._number_after_long_outage(packet)
        if after_long_outage >= 0:
            number = after_long_outage
        elif not self._belongs(packet, number):
            return self._suspect(packet)
        self._clear_suspects()
        if number >= self.next or not self.has_started:
            self._hold(packet, number)
        else:
            self._count_old(packet, number)
        return None

    def _update_step(self) -> None:
        self.is_in_step = self.has_started and self.held.count() == 0 and not self.suspects

    def _media_seconds_to(self, packet: RtpPacket) -> float:
        return float(signed_step(packet.timestamp - self.last_timestamp, TIMESTAMP_MODULUS)) / VIDEO_CLOCK_HZ

    def _packets_per_second(self) -> float:
        """0 until it has run for a second."""
        age = self.delivery.last_arrival - self.delivery.first_arrival
        sent = self.delivery.packets + self.delivery.lost - self.delivery.repaired + self.held.count()
        if self.buffer is not None:
            sent += self.buffer.waiting
        return float(sent) * SECOND / float(age) if age >= SECOND else 0.0

    def _number_after_long_outage(self, packet: RtpPacket) -> i64:
        """-1 unless the counter went half round or more, while the timestamp kept pace with the silence."""
        if packet.arrival - self.delivery.last_arrival < SECOND // 10 or not self.has_started:
            return -1
        elapsed_s = float(packet.arrival - self.delivery.last_arrival) / SECOND
        expected = self._packets_per_second() * elapsed_s
        if abs(self._media_seconds_to(packet) - elapsed_s) > CLOCK_SLACK_S + 0.01 * elapsed_s:
            return -1
        guess = self.highest + i64(expected)
        number = guess + signed_step(packet.sequence - guess, SEQUENCE_MODULUS)
        is_long = number - self.next >= SEQUENCE_MODULUS // 2
        # A sender that paused goes on where it stopped, which looks like whole turns.
        has_paused = 0 <= signed_step(packet.sequence - self.highest, SEQUENCE_MODULUS) <= ALWAYS_LOSS
        return (
            number
            if is_long and not has_paused and float(number - guess) < RATE_SLACK * expected
            else i64(-1)
        )

    def _belongs(self, packet: RtpPacket, number: i64) -> bool:
        """Whether it can be of the same run as the packets before it."""
        media_s = self._media_seconds_to(packet)
        elapsed_s = float(packet.arrival - self.delivery.last_arrival) / SECOND
        if number > self.highest:
            return number - self.highest <= ALWAYS_LOSS or self._is_outage(
                number - self.highest, media_s, elapsed_s
            )
        other = self.held.find(number)
        if other is not None:
            return fingerprint(other) == fingerprint(packet)
        if number >= self.next:
            return True
        if self.next - number >= (
            HISTORY if number >= self.first and self.has_started else MAX_DROPOUT // 10
        ):
            return False
        known = i64(self.history[number % HISTORY]) if self.has_started and number >= self.first else MISSING
        if known == MISSING:
            return -MAX_LATE_S < media_s < CLOCK_SLACK_S
        # An old copy may be the first packet of a restart that begins as the last run did.
        return (
            known == fingerprint(packet)
            and self.next - number <= CONFIRMATION_REACH
            and elapsed_s < CLOCK_SLACK_S
        )

    def _is_outage(self, jump: i64, media_s: float, elapsed_s: float) -> bool:
        if not -CLOCK_SLACK_S <= media_s <= 2.0 * elapsed_s + CLOCK_SLACK_S + 0.2 * float(jump):
            return False
        packets_per_s = self._packets_per_second()
        if packets_per_s == 0.0:
            return jump < MAX_DROPOUT
        if jump >= MAX_DROPOUT:
            return float(jump) < 3.0 * packets_per_s * min(elapsed_s, media_s + 0.1)
        return float(jump) < 200.0 + 8.0 * packets_per_s * (max(media_s, elapsed_s) + 0.2)

    def _suspect(self, packet: RtpPacket) -> list[Datagram] | None:
        """Returns the suspects once they confirm one another."""
        if self.suspects:
            step = signed_step(packet.sequence - self.suspects[-1].sequence, SEQUENCE_MODULUS)
            if distance(step, 0) > CONFIRMATION_REACH or len(self.suspects) >= CONFIRMATION_REACH:
                self._clear_suspects()
        self.suspects.append(packet.copy())
        # The same packets after a silence are a capture played again.
        is_replay = float(self.suspects[0].arrival - self.delivery.last_arrival) >= CLOCK_SLACK_S * SECOND
        new = {suspect.sequence for suspect in self.suspects if is_replay or not self._is_copy(suspect)}
        if len(new) < CONFIRMATIONS:
            return None
        new_run: list[Datagram] = list(self.suspects)
        self.suspects = []
        return new_run

    def _is_copy(self, packet: RtpPacket) -> bool:
        return 0 < self.next - self.sequence_near(packet.sequence) < HISTORY and self.has_read(packet)

    def _clear_suspects(self) -> None:
        if self.suspects:
            copies = sum(1 for suspect in self.suspects if self._is_copy(suspect))
            self.delivery.count_duplicates(copies)
            self.delivery.count_strays(len(self.suspects) - copies)
            self.suspects = []

    def _count_old(self, packet: RtpPacket, number: i64) -> None:
        if number >= self.first and self.history[number % HISTORY] != MISSING:
            self.delivery.count_duplicates(1)
            return
        self.history[number % HISTORY] = u8(fingerprint(packet))
        self.delivery.count_late()
        if self.buffer is not None:
            self.buffer.offer(packet, number)

    def _hold(self, packet: RtpPacket, number: i64) -> None:
        if self.held.find(number) is not None:
            self.delivery.count_duplicates(1)
            return
        self.arrive(packet)
        if number < self.highest:
            if self.held.count() > 1 or self.highest - number <= CONFIRMATION_REACH:
                self.delivery.count_reordered()
        else:
            self.highest = number
            self.last_timestamp = packet.timestamp
        if self.held.count() == 0:
            self.deadline = packet.arrival + self.context.reorder_window
        self.held.add(packet, number)
        if self.has_started and number == self.next:
            self._read_run()
        elif self.held.count() >= MAX_REORDER_PACKETS or not self.context.can_hold():
            self._give_up_gap()
        elif number - self.next >= SEQUENCE_MODULUS // 2:
            self._give_up_gap()  # or the next packet could not be numbered

    def release(self, now: i64) -> None:
        if not self.is_in_step:
            self._read_due(now)
            if now == NEVER:
                self._clear_suspects()
            self._update_step()
        buffer = self.buffer
        if buffer is not None:
            time = min(now, self.context.clock.now)
            self.rebuild(time)
            self._go_on_with_copies(buffer, time)
            buffer.release(now)
            self.carrier.is_holding = (
                buffer.waiting + self.held.count() > 0 or buffer.copies.has_any_numbered()
            )

    def hurry(self) -> None:
        if not self.has_started and self.held.count() > 0 and not self.has_gap():
            self._give_up_gap()
            self._update_step()

    def offer(self, packet: RtpPacket, is_refused: bool = False) -> None:
        """A copy that was resent, rebuilt or sent on another path."""
        buffer = self.buffer
        if buffer is None or self.highest < 0:
            return
        number = self.sequence_near(packet.sequence)
        if number > self.highest or self.is_missing(packet.sequence):
            buffer.offer(packet, number, is_refused)

    def rebuild(self, now: i64) -> None:
        """Offers what the FEC that has come so far can rebuild."""
        decoder = None if self.buffer is None else self.buffer.decoder
        if decoder is None or not decoder.is_waiting():
            return
        for rebuilt in decoder.solve(self.highest, now - self.context.reorder_window, self.carrier.ssrc):
            packet = RtpPacket()
            packet.read(rebuilt.wire, 0, len(rebuilt.wire), len(rebuilt.wire), rebuilt.time)
            self.offer(packet)

    def _go_on_with_copies(self, buffer: RepairBuffer, now: i64) -> None:
        """The originals have stopped, as when one of two paths fails, so only copies show what was lost."""
        overdue = now - buffer.grace()
        if buffer.copies.count == 0 or not self.is_in_step or buffer.last_original > overdue:
            return
        for copy in buffer.copies.between(self.next, NEVER):
            if copy.arrival > overdue:
                break
            self._write_off(copy.sequence + 1)
            self.highest = copy.sequence
            self.last_timestamp = copy.timestamp
            self.delivery.arrive(copy.arrival)
            buffer.take_copy(copy)

    def _read_due(self, now: i64) -> None:
        while now >= self.deadline and self.held.count() > 0:
            self._give_up_gap()

    def _give_up_gap(self) -> None:
        packet = self.held.packets[0]
        lowest = packet.sequence
        if not self.has_started:
            self.has_started = True
            self.first = lowest
        elif self._is_stray(packet):
            self.held.take_run(lowest)
            self.delivery.count_strays(1)
            self.highest = self.next - 1
            self.last_timestamp = self.timestamp()
            return
        elif lowest > self.next:
            missing = lowest - self.next
            self._write_off(lowest)
            if self.buffer is None:
                self._skip(missing, packet)
        self.next = lowest
        self._read_run()

    def _write_off(self, end: i64) -> None:
        """The network has lost everything before this number that has not come."""
        for number in range(max(self.next, end - HISTORY), end):
            self.history[number % HISTORY] = MISSING
        self.delivery.count_network_loss(end - self.next, self.next == self.written_off_to)
        self.next = self.written_off_to = end

    def _skip(self, missing: i64, after: RtpPacket) -> None:
        self.delivery.reach_burst()
        may_be_spare = self.has_spares or after.size == 0
        if may_be_spare and self.context.config.analysis.repair and self._is_spare(missing, after.sequence):
            self.delivery.count_spare_lost(missing)
        else:
            self.lose(missing, after.arrival)

    def _is_spare(self, missing: i64, number: i64) -> bool:
        after = self.held.find(number)
        return after is not None and self.is_spare_gap(missing, after)

    def _is_stray(self, packet: RtpPacket) -> bool:
        """Alone and far ahead, while the stream went on behind it."""
        last_read = self.delivery.time if self.buffer is None else self.buffer.last_original
        is_overtaken = last_read > packet.arrival and packet.sequence - self.next < SEQUENCE_MODULUS // 2
        return self.held.count() == 1 and packet.sequence - self.next > ALWAYS_LOSS and is_overtaken

    def _read_run(self) -> None:
        run = self.held.take_run(self.next)
        for index in range(i64(len(run))):
            if index + 1 < len(run):
                prefetch_span(run[index + 1].buf, 0, min(run[index + 1].end, MAX_PREFETCHED))
            self._read(run[index])
        if self.held.count() > 0:
            self.deadline = self.held.earliest_arrival() + self.context.reorder_window

    def _read(self, packet: RtpPacket) -> None:
        self.history[self.next & (HISTORY - 1)] = u8(fingerprint(packet))
        self.next += 1
        buffer = self.buffer
        if buffer is None:
            self.play(packet, packet.arrival)
        else:
            buffer.take(packet, self.next - 1)
