"""One video stream: its pipeline from units to GOPs, and its silences."""

from typing import Final

from msgspec.structs import replace
from mypy_extensions import i64

from probe.analysis.carrier import NO_PID, Carrier
from probe.analysis.clock import MILLISECOND, SECOND
from probe.analysis.context import Context
from probe.analysis.faults import FAILED
from probe.analysis.stream.pace import MIN_PAUSE
from probe.analysis.stream.reporter import Reporter
from probe.analysis.stream.tenure import UNSETTLED, Tenure
from probe.analysis.video.assembler import Assembler
from probe.analysis.video.codec import Codec
from probe.analysis.video.picture import Picture
from probe.analysis.video.sequencer import Sequencer
from probe.common.events import SENDER_RESTARTED

NO_PROGRAMME: Final = -1
MIN_SILENCE: Final = 600 * MILLISECOND
FIRST_SILENCE: Final = 2500 * MILLISECOND  # before the frame rate is known
SILENT_PAUSES: Final = 3  # a silence is longer than so many of the usual pauses
FORGETTING_TIME: Final = 25 * SECOND  # in which the usual pause falls to a third
MAX_SILENCE: Final = 10 * SECOND


class VideoStream:
    def __init__(self, context: Context, carrier: Carrier, codec: Codec, pid: i64, programme: i64) -> None:
        self.context = context
        self.carrier = carrier
        self.delivery = carrier.counters.delivery
        self.pid = pid
        self.reporter = Reporter(context, carrier, codec)
        self.assembler = self._new_pipeline(self.reporter, carrier, pid)
        self.name = ""  # from a service table or a session description
        self.programmes: i64 = 0  # in its multiplex
        self.last_arrival = self.delivery.time
        self.usual_pause: i64 = 0  # the longest of late
        self._notable_pause: i64 = 0  # a shorter one changes nothing
        self.is_silent = False
        self._stands_for_flow = False
        self._swept_at = self.last_arrival
        self._has_new_pictures = False
        self.frameless_since = self.delivery.time
        self.frameless_bytes: i64 = 0
        self._pictures_seen: i64 = 0
        identity = replace(
            carrier.identity(pid),
            programme=None if programme <= 0 else programme,
            interface=context.interface or None,
        )
        joins_late = self.delivery.time - self.delivery.first_arrival > FIRST_SILENCE
        began = self.delivery.time if joins_late else self.delivery.first_arrival
        self.tenure = Tenure(self.reporter, identity, began, joins_late)
        self._take_earlier_packets(joins_late)
        context.open_streams += 1
        self._brief_tenure()
        self.tenure.settle(self.last_arrival, False)

    def _new_pipeline(self, reporter: Reporter, carrier: Carrier, pid: i64) -> Assembler:
        context = reporter.context
        is_byte_stream = pid != NO_PID or carrier.is_byte_stream
        sequencer = Sequencer(reporter.syntax, carrier.counters, reporter, is_byte_stream, context.max_gop_s)
        sequencer.guesser.is_intra_only = reporter.codec.is_intra_only
        sequencer.losses.needs_first_slice = reporter.codec.needs_first_slice
        return Assembler(reporter.syntax, carrier.counters, context.clock, sequencer)

    def _take_earlier_packets(self, joins_late: bool) -> None:
        """The flow's first datagrams count for the first GOP, but not for a stream that joins it later."""
        delivery = self.delivery
        if joins_late:
            self.assembler.sequencer.ledger.charge(Picture(), delivery.packets)
        else:
            self.assembler.harmless_loss(delivery.unrepaired, delivery.bursts - delivery.hidden_bursts)

    def change_codec(self, codec: Codec) -> None:
        old = self.assembler.sequencer
        if old.pictures_seen() > 0:
            self.flush()
        self.reporter.codec = codec
        self.reporter.syntax = codec.new_syntax()
        self.assembler = self._new_pipeline(self.reporter, self.carrier, self.pid)
        self.assembler.sequencer.carry_on_from(old)

    def touch(self) -> None:
        """The datagram being read holds some of this stream."""
        pause = self.delivery.time - self.last_arrival
        if pause > 0:
            self.last_arrival += pause
            if pause > self._notable_pause:
                self._note_pause(pause)
        if self.is_silent:
            self.is_silent = False
            self.frameless_since = self.last_arrival
            self.tenure.resume(self.last_arrival)

    def _note_pause(self, pause: i64) -> None:
        usual = self.usual_pause
        if pause > usual:
            self.usual_pause = pause if usual == 0 else min(pause, 2 * usual + MIN_SILENCE)
        self._notable_pause = MIN_SILENCE // SILENT_PAUSES
        account = self.reporter.account
        if pause > MIN_PAUSE and account is not None:
            account.screen.note_silence(self.last_arrival - pause, self.last_arrival)

    def has_fallen_silent(self, now: i64) -> bool:
        if now - self.last_arrival <= MIN_SILENCE:
            return False
        limit = max(min(SILENT_PAUSES * self.usual_pause, MAX_SILENCE), 2 * self.context.reorder_window)
        limit = max(limit, MIN_SILENCE)
        if self.assembler.sequencer.pictures_seen() == 0:
            limit = max(limit, FIRST_SILENCE)
        limit = max(limit, self.carrier.receiver_buffer)
        if self.carrier.is_waiting_for_tcp or self.carrier.is_holding:
            limit = MAX_SILENCE
        return not self.is_silent and now - max(self.last_arrival, self.context.blind_until) > limit

    def has_ended(self, now: i64) -> bool:
        return self.tenure.has_ended(now)

    def fall_silent(self, now: i64) -> None:
        self.assembler.pause()
        self._flush_frames()
        self.is_silent = True
        self._brief_tenure()
        self.tenure.fall_silent(now)

    def sweep(self, now: i64) -> None:
        self._brief_tenure()
        if self.is_silent and self.assembler.holds_picture() and self.tenure.seat.heir() is not None:
            self.flush()
        self.tenure.sweep(now)
        sequencer = self.assembler.sequencer
        sequencer.gops.max_seconds = self.context.max_gop_s
        elapsed = max(min(now - self._swept_at, MIN_SILENCE), 0)
        self._swept_at = now
        self._has_new_pictures = sequencer.pictures_seen() != self._pictures_seen
        if self.is_silent:
            return
        self.usual_pause -= i64(float(self.usual_pause) * float(elapsed) / FORGETTING_TIME)
        if self._has_new_pictures:
            self._pictures_seen = sequencer.pictures_seen()
            self.frameless_since = self.last_arrival
        elif float(self.last_arrival - self.frameless_since) >= self.context.max_gop_s * SECOND:
            self.flush()

    def next_duty(self) -> i64:
        """Until then a sweep would find nothing to do."""
        is_healthy = self._has_new_pictures and not self.is_silent and self.tenure.is_at_rest()
        return self.last_arrival + MIN_SILENCE if is_healthy else i64(0)

    def flush(self) -> None:
        self.assembler.flush()
        self._flush_frames()

    def _flush_frames(self) -> None:
        sequencer = self.assembler.sequencer
        end_time = self.last_arrival - self.context.clock.offset
        has_frames = sequencer.flush(end_time) or self.assembler.holds_picture()
        if not has_frames and self.last_arrival > self.frameless_since:
            counts = Picture()
            counts.arrival = self.frameless_since
            counts.time = counts.arrival - self.context.clock.offset
            counts.size = self.frameless_bytes
            sequencer.ledger.charge(counts, self.delivery.packets)
            sequencer.gops.add_frameless(counts, end_time)
        self.frameless_since = self.last_arrival
        self.frameless_bytes = 0
        self._pictures_seen = sequencer.pictures_seen()

    def restart(self) -> None:
        self.flush()
        self.assembler.restart()
        self.assembler.sequencer.restart()
        account = self.reporter.account
        if account is not None and not self.reporter.is_shed:
            account.screen.note_new_sender(SENDER_RESTARTED)

    # What a multiplex tells

    def set_programme(self, number: i64) -> None:
        seat = self.tenure.seat
        seat.identity = replace(seat.identity, programme=number)
        if self.tenure.state == UNSETTLED:
            self.tenure.settle(self.last_arrival, False)
        account = self.reporter.account
        if account is not None:
            account.identity = replace(account.identity, programme=number)

    def is_named(self) -> bool:
        return self.context.names.listing(self.tenure.seat.identity).name is not None

    def move_to(self, pid: i64) -> None:
        """The programme's video goes on, on another PID."""
        self.pid = self.tenure.pid = pid

    def hand_over(self) -> None:
        """The multiplex no longer lists it, so it ends without a fault."""
        self.tenure.is_withdrawn = True

    # Overload

    def shed(self) -> None:
        if not self.is_silent or self.assembler.holds_picture():
            self.flush()
        self.reporter.is_shed = True
        self._stands_for_flow = self.delivery.last_arrival - self.last_arrival <= MIN_SILENCE

    def follow_shed_flow(self) -> None:
        """Its packets are not read, so those of its flow stand for them."""
        if self._stands_for_flow and self.delivery.last_arrival > self.last_arrival:
            self.delivery.begin_reading(self.delivery.last_arrival)
            self.touch()

    # Reports

    def report(self, is_final: bool) -> None:
        self._brief_tenure()
        if is_final:
            self.tenure.close(self.context.clock.now)
        else:
            self.tenure.report()

    def close(self) -> None:
        if not self.is_silent or self.assembler.holds_picture():
            self.flush()
        self.report(True)
        self.context.open_streams -= 1

    def abandon(self) -> None:
        """Report the totals so far, without touching what may be broken."""
        if self.reporter.account is not None:
            self.reporter.account.totals.flags.append(FAILED)
        self.reporter.held = []
        self.report(True)
        self.context.open_streams -= 1

    def _brief_tenure(self) -> None:
        tenure = self.tenure
        tenure.seat.last_arrival = self.last_arrival
        tenure.service_name = self.name
        tenure.programmes = self.programmes
        declared = self.assembler.declared_layers
        tenure.layers = declared if declared.upper else self.assembler.layers
