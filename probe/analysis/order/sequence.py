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
from probe.analysis.order.base import Order
from probe.analysis.order.held import HeldPackets
from probe.analysis.order.timestamps import Timestamps
from probe.analysis.payload.base import PayloadReader
from probe.analysis.prefetch import State

MAX_REORDER_PACKETS: Final = 2048
HISTORY: Final = 2048  # packets within which a duplicate is recognised
MISSING: Final = 0
FINGERPRINT_FACTOR: Final = 0x9E3779  # spreads every input bit over the byte that is kept
ALWAYS_LOSS: Final = 16  # a shorter jump needs no support from the clocks
MAX_DROPOUT: Final = 3000  # RFC 3550 A.1; we allow more when the time that passed accounts for it
CLOCK_SLACK_S: Final = 2.0
MAX_LATE_S: Final = 10.0
CONFIRMATIONS: Final = 3
CONFIRMATION_REACH: Final = 64
OTHER_TYPE_RUN: Final = 32  # packets of another payload type that mean the codec has changed


def fingerprint(packet: RtpPacket) -> i64:
    value = packet.timestamp + packet.size * 7
    if packet.end - packet.start >= 2:
        value += i64(read_u16_be(packet.buf, packet.end - 2))
    return max(value * FINGERPRINT_FACTOR >> 16 & 0xFF, MISSING + 1)


class SequenceOrder(Order):
    def __init__(self, context: Context, carrier: Carrier, reader: PayloadReader) -> None:
        super().__init__(carrier.counters)
        self.context = context
        self.carrier = carrier
        self.reader = reader
        self.payload_type = carrier.payload_type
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
        self.other_type_run: i64 = 0
        self.pts: i64 = 0  # unwrapped, of the packet being read
        self.timestamps = Timestamps(self.timing)
        self.follows_loss = False

    def packet_state(self) -> State:
        return (*super().packet_state(), self.history)

    def sequence_near(self, sequence: i64) -> i64:
        return self.next + signed_step(sequence - self.next, SEQUENCE_MODULUS)

    def is_missing(self, sequence: i64) -> bool:
        number = self.sequence_near(sequence)
        if number >= self.next:
            return self.has_started and number < self.highest and self.held.find(number) is None
        return self.has_started and number >= self.first and self.history[number % HISTORY] == MISSING

    def has_read(self, packet: RtpPacket) -> bool:
        number = self.sequence_near(packet.sequence)
        other = self.held.find(number)
        known = i64(self.history[number % HISTORY]) if other is None else fingerprint(other)
        return known == fingerprint(packet)

    def restart(self) -> None:
        self.payload_type = self.carrier.payload_type
        self.is_in_step = self.has_started = False
        self.highest = -1
        self.pts = 0
        self.timestamps.restart()
        self.other_type_run = 0

    def discard(self) -> None:
        self.held.discard()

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
        if not self._belongs(packet, number):
            return self._suspect(packet)
        self._clear_suspects()
        if number >= self.next or not self.has_started:
            self._hold(packet, number)
        else:
            self._count_old(packet, number)
        return None

    def _update_step(self) -> None:
        self.is_in_step = self.has_started and self.held.count() == 0 and not self.suspects

    def _belongs(self, packet: RtpPacket, number: i64) -> bool:
        """Whether it can be of the same run as the packets before it."""
        media_s = (
            float(signed_step(packet.timestamp - self.last_timestamp, TIMESTAMP_MODULUS)) / VIDEO_CLOCK_HZ
        )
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
        delivery = self.delivery
        if not -CLOCK_SLACK_S <= media_s <= 2.0 * elapsed_s + CLOCK_SLACK_S + 0.2 * float(jump):
            return False
        age_s = float(delivery.last_arrival - delivery.first_arrival) / SECOND
        if age_s < 1.0:
            return jump < MAX_DROPOUT
        packets_per_s = float(delivery.packets + delivery.lost) / age_s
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

    def release(self, now: i64) -> None:
        if self.is_in_step:
            return
        self._read_due(now)
        if now == NEVER:
            self._clear_suspects()
        self._update_step()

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
            self.last_timestamp = self.pts & (TIMESTAMP_MODULUS - 1)
            return
        elif lowest > self.next:
            for number in range(max(self.next, lowest - HISTORY), lowest):
                self.history[number % HISTORY] = MISSING
            self.delivery.begin_reading(packet.arrival)
            self.delivery.count_loss(lowest - self.next)
            self.follows_loss = True
            self.reader.lose(lowest - self.next)
        self.next = lowest
        self._read_run()

    def _is_stray(self, packet: RtpPacket) -> bool:
        """Alone and far ahead, while the stream went on behind it."""
        is_overtaken = self.delivery.time > packet.arrival
        return self.held.count() == 1 and packet.sequence - self.next > ALWAYS_LOSS and is_overtaken

    def _read_run(self) -> None:
        for packet in self.held.take_run(self.next):
            self._read(packet)
        if self.held.count() > 0:
            self.deadline = self.held.earliest_arrival() + self.context.reorder_window

    def _read(self, packet: RtpPacket) -> None:
        delivery = self.delivery
        self.history[self.next & (HISTORY - 1)] = u8(fingerprint(packet))
        self.next += 1
        delivery.begin_reading(packet.arrival)
        if packet.is_malformed:
            delivery.count_strays(1)
        elif packet.payload_type != self.payload_type:
            self.other_type_run += 1 if packet.size > 0 else 0
        elif packet.size > 0:
            self.other_type_run = 0
            if packet.timestamp != self.pts & (TIMESTAMP_MODULUS - 1) or self.pts == 0:
                self.pts = self.timestamps.advance(packet.timestamp, self.follows_loss)
            self.follows_loss = False
            packet.pts = self.pts
            self.reader.read(packet)
        delivery.count_read(1)
