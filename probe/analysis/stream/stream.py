"""One video stream: its pipeline from units to GOPs, its totals, and its comings and goings."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.carrier import NO_PID, Carrier
from probe.analysis.clock import MILLISECOND, SECOND
from probe.analysis.context import Context
from probe.analysis.stream.records import stream_record
from probe.analysis.stream.reporter import Reporter
from probe.analysis.video.assembler import Assembler
from probe.analysis.video.codec import Codec
from probe.analysis.video.picture import Picture
from probe.analysis.video.sequencer import Sequencer
from probe.common.events import Presence

MIN_SILENCE: Final = 600 * MILLISECOND
FIRST_SILENCE: Final = 2500 * MILLISECOND  # before the frame rate is known
MAX_SILENCE: Final = 10 * SECOND


class VideoStream:
    def __init__(self, context: Context, carrier: Carrier, codec: Codec, pid: i64 = NO_PID) -> None:
        self.context = context
        self.carrier = carrier
        self.delivery = carrier.counters.delivery
        self.pid = pid
        self.reporter = Reporter(context, carrier, pid, codec)
        self.assembler = self._new_pipeline(self.reporter, carrier, pid)
        self.name = ""  # from a service table or a session description
        self.start_time = context.clock.unix_seconds(self.delivery.first_arrival)
        self.last_arrival = self.delivery.time
        self.usual_pause: i64 = 0  # the longest of late
        self.is_silent = False
        self.frameless_since = self.delivery.time
        self.frameless_bytes: i64 = 0
        self._pictures_seen: i64 = 0
        self._take_earlier_packets()
        context.open_streams += 1
        context.streams_seen += 1
        self._announce(True)

    def _new_pipeline(self, reporter: Reporter, carrier: Carrier, pid: i64) -> Assembler:
        context = reporter.context
        sequencer = Sequencer(reporter.syntax, carrier.counters, reporter, pid != NO_PID, context.max_gop_s)
        sequencer.guesser.is_intra_only = reporter.codec.is_intra_only
        sequencer.losses.needs_first_slice = reporter.codec.needs_first_slice
        return Assembler(reporter.syntax, carrier.counters, context.clock, sequencer)

    def _take_earlier_packets(self) -> None:
        """The flow's first datagrams count for the first GOP, but not for a stream that joins it later."""
        delivery = self.delivery
        if delivery.time - delivery.first_arrival > FIRST_SILENCE:
            self.start_time = self.context.clock.unix_seconds(delivery.time)
            self.assembler.sequencer.ledger.charge(Picture(), delivery.packets)
        else:
            self.assembler.harmless_loss(delivery.lost, delivery.bursts)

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
            if pause > self.usual_pause:
                self.usual_pause = (
                    pause if self.usual_pause == 0 else min(pause, 2 * self.usual_pause + MIN_SILENCE)
                )
        if self.is_silent:
            self.is_silent = False
            self.frameless_since = self.last_arrival
            self._announce(True)

    def has_fallen_silent(self, now: i64) -> bool:
        if now - self.last_arrival <= MIN_SILENCE:
            return False
        limit = max(min(3 * self.usual_pause, MAX_SILENCE), 2 * self.context.reorder_window)
        limit = max(limit, MIN_SILENCE)
        if self.assembler.sequencer.pictures_seen() == 0:
            limit = max(limit, FIRST_SILENCE)
        if self.carrier.is_waiting_for_tcp:
            limit = MAX_SILENCE
        return not self.is_silent and now - max(self.last_arrival, self.context.blind_until) > limit

    def has_ended(self, now: i64) -> bool:
        return now - self.last_arrival > self.context.stream_timeout

    def fall_silent(self) -> None:
        self.flush()
        self.is_silent = True
        self._announce(False)

    def sweep(self) -> None:
        sequencer = self.assembler.sequencer
        sequencer.gops.max_seconds = self.context.max_gop_s
        if self.is_silent:
            return
        self.usual_pause -= self.usual_pause >> 8
        if sequencer.pictures_seen() != self._pictures_seen:
            self._pictures_seen = sequencer.pictures_seen()
            self.frameless_since = self.last_arrival
        elif float(self.last_arrival - self.frameless_since) >= self.context.max_gop_s * SECOND:
            self.flush()

    def flush(self) -> None:
        sequencer = self.assembler.sequencer
        self.assembler.flush()
        end_time = self.last_arrival - self.context.clock.offset
        if not sequencer.flush(end_time) and self.last_arrival > self.frameless_since:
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

    def report(self, is_final: bool) -> None:
        context = self.context
        reporter = self.reporter
        record = stream_record(
            context.probe, reporter.identity, reporter.totals, self.carrier, self.assembler.layers
        )
        record.final = is_final
        record.time = context.clock.unix_seconds(self.last_arrival if is_final else context.clock.now)
        record.start_time = self.start_time
        record.name = reporter.identity.name or self.name or None
        record.codec = reporter.codec.name
        record.width = record.width or reporter.syntax.width or None
        record.height = record.height or reporter.syntax.height or None
        record.stereo = context.names.stereo(reporter.identity, reporter.syntax.stereo)
        context.events.append(record)

    def close(self) -> None:
        if not self.is_silent:
            self.flush()
        self.report(True)
        self.release()

    def release(self) -> None:
        self.context.names.release(self.reporter.identity)
        self.context.open_streams -= 1

    def _announce(self, is_sending: bool) -> None:
        time = self.context.clock.unix_seconds(self.last_arrival)
        self.context.events.append(Presence(self.reporter.identity, is_sending, time))
