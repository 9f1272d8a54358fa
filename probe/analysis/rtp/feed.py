"""Puts RTP packets in order, and tells loss from lateness, duplicates and a restarted sender."""

from typing import Final

from librt.strings import BytesWriter, read_u16_be
from mypy_extensions import i64, u8

from parsers.datagram import Datagram
from parsers.octets import distance, signed_step
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ, RtpPacket
from parsers.sdp import Media
from probe.analysis.clock import NEVER, SECOND
from probe.analysis.context import Context
from probe.analysis.feed import Feed
from probe.analysis.origin import Origin
from probe.analysis.prefetch import State
from probe.analysis.route import Route
from probe.analysis.rtp.held import HeldPackets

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
NS_PER_TICK: Final = 1e9 / 90_000
JITTER_CLOCK_MASK: Final = (1 << 40) - 1
TIME_BASE: Final = 1 << 40  # keeps unwrapped timestamps positive


def fingerprint(packet: RtpPacket) -> i64:
    value = packet.timestamp + packet.size * 7
    if packet.end - packet.start >= 2:
        value += i64(read_u16_be(packet.buf, packet.end - 2))
    return max(value * FINGERPRINT_FACTOR >> 16 & 0xFF, MISSING + 1)


class RtpFeed(Feed):
    def __init__(self, context: Context, origin: Origin, content: str) -> None:
        super().__init__(context, origin, content)
        self.payload_type: i64 = 0
        self.hints: list[Media] = []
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
        self.top_pts: i64 = 0
        self.steps_back = False
        self.follows_loss = False

    def read_payload(self, packet: RtpPacket) -> None:
        raise NotImplementedError

    def packet_state(self) -> State:
        return (*super().packet_state(), self.history)

    def lose(self, packets: i64) -> None:
        raise NotImplementedError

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

    def restart(self, route: Route) -> None:
        super().restart(route)
        self.is_in_step = self.has_started = False
        self.highest = -1
        self.pts = self.top_pts = 0
        self.other_type_run = 0

    def receive(self, datagram: Datagram) -> None:
        assert isinstance(datagram, RtpPacket)
        if self.is_in_step and datagram.sequence == self.next & (SEQUENCE_MODULUS - 1):
            self.transport.arrive(datagram.arrival, datagram.size)
            self.highest = self.next
            self.last_timestamp = datagram.timestamp
            self._read(datagram)
        else:
            self._receive_out_of_step(datagram)
        if self.other_type_run >= OTHER_TYPE_RUN and not self.rejected:
            self.other_type_run = 0
            self.rejected = [datagram.copy()]
            self.transport.packets -= 1

    def _receive_out_of_step(self, packet: RtpPacket) -> None:
        self._read_due(packet.arrival)
        if self.highest < 0:
            self.next = self.highest = SEQUENCE_MODULUS + packet.sequence
            self.last_timestamp = packet.timestamp
        number = self.sequence_near(packet.sequence)
        if not self._belongs(packet, number):
            self._suspect(packet)
        else:
            self._clear_suspects()
            if number >= self.next or not self.has_started:
                self._hold(packet, number)
            else:
                self._count_old(packet, number)
        self._update_step()

    def _update_step(self) -> None:
        self.is_in_step = self.has_started and self.held.count() == 0 and not self.suspects

    def _belongs(self, packet: RtpPacket, number: i64) -> bool:
        """Whether it can be of the same run as the packets before it."""
        media_s = (
            float(signed_step(packet.timestamp - self.last_timestamp, TIMESTAMP_MODULUS)) / VIDEO_CLOCK_HZ
        )
        elapsed_s = float(packet.arrival - self.transport.last_arrival) / SECOND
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
        transport = self.transport
        if not -CLOCK_SLACK_S <= media_s <= 2.0 * elapsed_s + CLOCK_SLACK_S + 0.2 * float(jump):
            return False
        age_s = float(transport.last_arrival - transport.first_arrival) / SECOND
        if age_s < 1.0:
            return jump < MAX_DROPOUT
        packets_per_s = float(transport.packets + transport.lost) / age_s
        if jump >= MAX_DROPOUT:
            return float(jump) < 3.0 * packets_per_s * min(elapsed_s, media_s + 0.1)
        return float(jump) < 200.0 + 8.0 * packets_per_s * (max(media_s, elapsed_s) + 0.2)

    def _suspect(self, packet: RtpPacket) -> None:
        if self.suspects:
            step = signed_step(packet.sequence - self.suspects[-1].sequence, SEQUENCE_MODULUS)
            if distance(step, 0) > CONFIRMATION_REACH or len(self.suspects) >= CONFIRMATION_REACH:
                self._clear_suspects()
        self.suspects.append(packet.copy())
        # The same packets after a silence are a capture played again.
        is_replay = float(self.suspects[0].arrival - self.transport.last_arrival) >= CLOCK_SLACK_S * SECOND
        new = {suspect.sequence for suspect in self.suspects if is_replay or not self._is_copy(suspect)}
        if len(new) >= CONFIRMATIONS:
            self.rejected = list(self.suspects)
            self.suspects = []

    def _is_copy(self, packet: RtpPacket) -> bool:
        return 0 < self.next - self.sequence_near(packet.sequence) < HISTORY and self.has_read(packet)

    def _clear_suspects(self) -> None:
        if self.suspects:
            copies = sum(1 for suspect in self.suspects if self._is_copy(suspect))
            self.transport.duplicates += copies
            self.transport.malformed += len(self.suspects) - copies
            self.suspects = []

    def _count_old(self, packet: RtpPacket, number: i64) -> None:
        if number >= self.first and self.history[number % HISTORY] != MISSING:
            self.transport.duplicates += 1
            return
        self.history[number % HISTORY] = u8(fingerprint(packet))
        self.transport.late += 1
        self.transport.reordered += 1

    def _hold(self, packet: RtpPacket, number: i64) -> None:
        if self.held.find(number) is not None:
            self.transport.duplicates += 1
            return
        self.transport.arrive(packet.arrival, packet.size)
        if number < self.highest:
            if self.held.count() > 1 or self.highest - number <= CONFIRMATION_REACH:
                self.transport.count_reordered()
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
            self.transport.malformed += 1
            self.highest = self.next - 1
            self.last_timestamp = self.pts & (TIMESTAMP_MODULUS - 1)
            return
        elif lowest > self.next:
            for number in range(max(self.next, lowest - HISTORY), lowest):
                self.history[number % HISTORY] = MISSING
            self.transport.time = packet.arrival
            self.transport.count_loss(lowest - self.next)
            self.follows_loss = True
            self.lose(lowest - self.next)
        self.next = lowest
        self._read_run()

    def _is_stray(self, packet: RtpPacket) -> bool:
        """Alone and far ahead, while the stream went on behind it."""
        is_overtaken = self.transport.time > packet.arrival
        return self.held.count() == 1 and packet.sequence - self.next > ALWAYS_LOSS and is_overtaken

    def _read_run(self) -> None:
        for packet in self.held.take_run(self.next):
            self._read(packet)
        if self.held.count() > 0:
            self.deadline = self.held.earliest_arrival() + self.context.reorder_window

    def _read(self, packet: RtpPacket) -> None:
        transport = self.transport
        self.history[self.next & (HISTORY - 1)] = u8(fingerprint(packet))
        self.next += 1
        transport.time = packet.arrival
        if packet.is_malformed:
            transport.malformed += 1
        elif packet.payload_type != self.payload_type:
            self.other_type_run += 1 if packet.size > 0 else 0
        elif packet.size > 0:
            self.other_type_run = 0
            if packet.end - packet.start < packet.size:
                transport.is_truncated = True
            if packet.timestamp != self.pts & (TIMESTAMP_MODULUS - 1) or self.pts == 0:
                self._new_timestamp(packet.timestamp)
            self.follows_loss = False
            self.read_payload(packet)
        transport.packets += 1

    def _new_timestamp(self, timestamp: i64) -> None:
        """Jitter is sampled here, on the first packet of a frame that is not shown before earlier ones."""
        if self.pts == 0:
            self.pts = self.top_pts = TIME_BASE + timestamp
        else:
            self.pts += signed_step(timestamp - self.pts, TIMESTAMP_MODULUS)
        if self.follows_loss:
            self.transport.break_jitter()
        if self.pts < self.top_pts - VIDEO_CLOCK_HZ * 2:
            self.top_pts = self.pts
        if self.pts < self.top_pts:
            if not self.steps_back:
                self.steps_back = True
                self.transport.forget_jitter()
            return
        if not self.follows_loss:
            # With B frames an anchor is sent when the anchor before it is due, not at its own time.
            due = self.top_pts if self.steps_back else self.pts
            self.transport.sample_jitter(i64(float((due - TIME_BASE) & JITTER_CLOCK_MASK) * NS_PER_TICK))
        self.top_pts = self.pts
