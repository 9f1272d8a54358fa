"""One video stream: its pipeline from units to GOPs, its totals, and its comings and goings."""

from typing import Final

from mypy_extensions import i64

from parsers.h264 import H264Syntax
from parsers.hevc import HevcSyntax
from parsers.mpeg2 import Mpeg2Syntax
from parsers.syntax import OpaqueSyntax, VideoSyntax
from probe.analysis.clock import MILLISECOND, SECOND
from probe.analysis.context import Context
from probe.analysis.origin import NO_PID, Origin
from probe.analysis.reporting import gop_record, stream_record
from probe.analysis.route import UDP_TS
from probe.analysis.totals import Totals
from probe.analysis.video.assembler import Assembler
from probe.analysis.video.gops import GopSink, MeasuredGop
from probe.analysis.video.picture import Picture
from probe.analysis.video.sequencer import Sequencer
from probe.common.events import GopDetail, Presence

ENCRYPTED: Final = "encrypted"
INTRA_ONLY_CODECS: Final = ("raw", "jpeg", "jpeg2000", "jpegxs")
MIN_SILENCE: Final = 600 * MILLISECOND
FIRST_SILENCE: Final = 2500 * MILLISECOND  # before the frame rate is known
MAX_SILENCE: Final = 10 * SECOND
DROP_SHADOW: Final = 500 * MILLISECOND  # the kernel reports drops per batch, not per packet


def syntax_for(codec: str) -> VideoSyntax:
    if codec == "h264":
        return H264Syntax()
    if codec == "hevc":
        return HevcSyntax()
    return Mpeg2Syntax() if codec == "mpeg2" else OpaqueSyntax()


class Reporter(GopSink):
    """Turns a stream's GOPs into events."""

    def __init__(self, context: Context, origin: Origin, pid: i64, codec: str) -> None:
        self.context = context
        self.origin = origin
        self.codec = codec
        self.syntax = syntax_for(codec)
        self.identity = context.names.claim(origin.identity(pid), origin.tie_breakers())
        self.totals = Totals()
        self.carries_drop_damage = False

    def gop(self, gop: MeasuredGop) -> None:
        syntax = self.syntax
        gop.codec = self.codec
        gop.carriage = self.origin.carriage
        gop.profile = syntax.profile
        gop.max_poc_lsb = syntax.max_poc_lsb
        gop.initial_qp = syntax.initial_qp
        gop.stereo = self.context.names.stereo(self.identity, syntax.stereo) or ""
        if gop.width == 0:
            gop.width = syntax.width
            gop.height = syntax.height
        self._flag(gop)
        self.totals.add(gop)
        self.context.events.append(
            GopDetail(gop_record(self.context.probe, self.identity, gop, self.origin), gop)
        )

    def _flag(self, gop: MeasuredGop) -> None:
        flags = gop.flags
        if (
            self.carries_drop_damage
            or max(self.context.last_drop, self.origin.last_drop) >= gop.arrival - DROP_SHADOW
        ):
            flags.append("capture_drops")
            self.carries_drop_damage = bool(gop.frames) and gop.frames[-1].damaged_area > 0.0
        if self.origin.transport.is_truncated:
            flags.append("truncated")
        if self.codec == ENCRYPTED:
            flags.append(ENCRYPTED)
        if gop.frames and not self.syntax.knows_roles:
            flags.append("frames_inferred")
        elif gop.frames and gop.width == 0:
            flags.append("no_parameter_sets")
        if gop.is_partial:
            flags.append("partial_gop")
        if self.origin.carriage == UDP_TS and gop.packets_lost > 0:
            flags.append("loss_estimated")


class VideoStream:
    def __init__(self, context: Context, origin: Origin, codec: str, pid: i64 = NO_PID) -> None:
        self.context = context
        self.origin = origin
        self.transport = origin.transport
        self.pid = pid
        self.reporter = Reporter(context, origin, pid, codec)
        self.assembler = self._new_pipeline(self.reporter, origin, pid)
        self.name = ""  # from a service table or a session description
        self.start_time = context.clock.unix_seconds(self.transport.first_arrival)
        self.last_arrival = self.transport.time
        self.usual_pause: i64 = 0  # the longest of late
        self.is_silent = False
        self.frameless_since = self.transport.time
        self.frameless_bytes: i64 = 0
        self._pictures_seen: i64 = 0
        self._take_earlier_packets()
        context.open_streams += 1
        context.streams_seen += 1
        self._announce(True)

    def _new_pipeline(self, reporter: Reporter, origin: Origin, pid: i64) -> Assembler:
        context = reporter.context
        sequencer = Sequencer(reporter.syntax, origin.transport, reporter, pid != NO_PID, context.max_gop_s)
        sequencer.guesser.is_intra_only = reporter.codec in INTRA_ONLY_CODECS
        sequencer.losses.needs_first_slice = reporter.codec == "hevc"
        return Assembler(reporter.syntax, origin.transport, context.clock, sequencer)

    def _take_earlier_packets(self) -> None:
        """The flow's first datagrams count for the first GOP, but not for a stream that joins it later."""
        transport = self.transport
        if transport.time - transport.first_arrival > FIRST_SILENCE:
            self.start_time = self.context.clock.unix_seconds(transport.time)
            self.assembler.sequencer.ledger.charge(Picture(), transport.packets)
        else:
            self.assembler.harmless_loss(transport.lost, transport.bursts)

    def change_codec(self, codec: str) -> None:
        old = self.assembler.sequencer
        if old.pictures_seen() > 0:
            self.flush()
        self.reporter.codec = codec
        self.reporter.syntax = syntax_for(codec)
        self.assembler = self._new_pipeline(self.reporter, self.origin, self.pid)
        self.assembler.sequencer.carry_on_from(old)

    def touch(self) -> None:
        """The datagram being read holds some of this stream."""
        pause = self.transport.time - self.last_arrival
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
        if self.origin.is_waiting_for_tcp:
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
            sequencer.ledger.charge(counts, self.transport.packets)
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
            context.probe, reporter.identity, reporter.totals, self.origin, self.assembler.layers
        )
        record.final = is_final
        record.time = context.clock.unix_seconds(self.last_arrival if is_final else context.clock.now)
        record.start_time = self.start_time
        record.name = reporter.identity.name or self.name or None
        record.codec = reporter.codec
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
