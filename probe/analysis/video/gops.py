"""Collects settled frames into GOPs, and cuts long GOPs into parts."""

from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_I, Gop
from parsers.rtp import VIDEO_CLOCK_HZ
from probe.analysis.clock import SECOND, unix_seconds
from probe.analysis.counters.counters import Counters
from probe.analysis.counters.timing import UNMEASURED
from probe.analysis.video.display_order import MIN_FRAME_TICKS, Timeline
from probe.analysis.video.picture import NO_TIME, Picture

MAX_FRAMES_IN_PART: Final = 4096
# Timestamps may stretch a GOP to this multiple of its usual length. Beyond it the arrivals must agree.
MAX_STRETCH: Final = 4.0


class MeasuredGop(Gop):
    """A GOP with the flow's health during it."""

    def __init__(self) -> None:
        super().__init__()
        self.arrival: i64 = 0
        self.is_partial = False
        self.cc_errors: i64 = 0
        self.priority_1: i64 = 0
        self.priority_2: i64 = 0
        self.jitter_ms = UNMEASURED
        self.delay_factor_ms = UNMEASURED
        self.loss_rate = UNMEASURED

    def add(self, picture: Picture) -> None:
        self.size += picture.size
        self.lost_bytes += picture.lost_bytes
        self.packets += picture.packets + picture.extension_packets
        self.packets_lost += picture.packets_lost + picture.extension_packets_lost
        self.bursts += picture.bursts
        self.cc_errors += picture.cc_errors
        self.priority_1 += picture.priority_1
        self.priority_2 += picture.priority_2
        if picture.jitter_ms >= 0.0:
            self.jitter_ms = picture.jitter_ms
        self.delay_factor_ms = max(self.delay_factor_ms, picture.delay_factor_ms)
        self.loss_rate = max(self.loss_rate, picture.loss_rate)


class Ledger:
    """Hands out the flow's counters to pictures, each count once."""

    def __init__(self, counters: Counters) -> None:
        self.counters = counters
        self.packets: i64 = 0
        self.cc_errors: i64 = 0
        self.priority_1: i64 = 0
        self.priority_2: i64 = 0

    def charge(self, picture: Picture, up_to_packet: i64) -> None:
        picture.packets = max(up_to_packet - self.packets, 0)
        self.packets += picture.packets
        timing = self.counters.timing
        picture.jitter_ms = timing.jitter_ms
        picture.delay_factor_ms = timing.delay_factor_ms
        picture.loss_rate = timing.loss_rate
        health = self.counters.health
        if health is not None:
            picture.cc_errors = health.cc_errors - self.cc_errors
            picture.priority_1 = health.priority_1 - self.priority_1
            picture.priority_2 = health.priority_2 - self.priority_2
            self.cc_errors = health.cc_errors
            self.priority_1 = health.priority_1
            self.priority_2 = health.priority_2


class GopSink:
    def gop(self, gop: MeasuredGop) -> None:
        raise NotImplementedError


class Gops:
    def __init__(self, timeline: Timeline, sink: GopSink, max_seconds: float) -> None:
        self.timeline = timeline
        self.sink = sink
        self.max_seconds = max_seconds
        self.open: MeasuredGop | None = None
        self.count: i64 = 0  # GOPs begun
        self.part: i64 = 0
        self.harmless_packets: i64 = 0
        self.harmless_bursts: i64 = 0
        self._began_whole = False
        self._first_pts: i64 = NO_TIME
        self._last_pts: i64 = NO_TIME
        self._top_slot: i64 = 0
        self._last_arrival: i64 = 0

    def add_harmless_loss(self, packets: i64, bursts: i64) -> None:
        self.harmless_packets += packets
        self.harmless_bursts += bursts

    def add(self, picture: Picture, starts_gop: bool) -> None:
        gop = self.open
        if gop is not None and (starts_gop or self._is_full(gop, picture)):
            self.close(False, picture.time)
            gop = None
        if gop is None:
            gop = self.open = self._begin(picture, starts_gop)
        gop.frames.append(picture)
        gop.add(picture)
        if gop.width == 0:
            gop.width = picture.width
            gop.height = picture.height
        if picture.pts != NO_TIME:
            self._first_pts = picture.pts if self._first_pts == NO_TIME else min(self._first_pts, picture.pts)
            self._last_pts = max(self._last_pts, picture.pts)
        self._top_slot = max(self._top_slot, picture.display)
        self._last_arrival = picture.arrival

    def _begin(self, picture: Picture, starts_gop: bool) -> MeasuredGop:
        if starts_gop or self.count == 0:
            self.count += 1
            self.part = 0
            self._began_whole = starts_gop or picture.kind == KIND_I
        gop = MeasuredGop()
        gop.number = self.count - 1
        gop.part = self.part
        gop.time = unix_seconds(picture.time)
        gop.arrival = picture.arrival
        gop.is_partial = not self._began_whole and self.part == 0
        self.part += 1
        self._first_pts = self._last_pts = NO_TIME
        self._top_slot = picture.display
        return gop

    def _is_full(self, gop: MeasuredGop, picture: Picture) -> bool:
        if len(gop.frames) >= MAX_FRAMES_IN_PART:
            return True
        return picture.display > self._top_slot and self._duration(gop) >= self.max_seconds - 1e-3

    def _duration(self, gop: MeasuredGop) -> float:
        """By the media clock where there is one."""
        frames = float(len(gop.frames))
        ticks = self.timeline.frame_ticks
        arrival_seconds = float(self._last_arrival - gop.arrival) / SECOND
        if ticks == 0.0:
            is_paced = frames > 1.0 and arrival_seconds * VIDEO_CLOCK_HZ >= (frames - 1.0) * MIN_FRAME_TICKS
            return arrival_seconds * frames / (frames - 1.0) if is_paced else 0.0
        nominal = frames * ticks / VIDEO_CLOCK_HZ
        if self._first_pts == NO_TIME:
            return nominal
        span = (float(self._last_pts - self._first_pts) + ticks) / VIDEO_CLOCK_HZ
        if self.timeline.time_is_steady and (self.timeline.reorders or span < nominal):
            return nominal
        return span if span < MAX_STRETCH * nominal or span < 2.0 * arrival_seconds else nominal

    def close(self, is_cut_short: bool, end_time: i64) -> None:
        gop = self.open
        if gop is None:
            return
        self.open = None
        gop.duration_s = self._duration(gop)
        gop.fps = float(len(gop.frames)) / gop.duration_s if gop.duration_s > 0.0 else 0.0
        gop.is_partial = gop.is_partial or is_cut_short
        self._emit(gop, end_time)

    def add_frameless(self, counts: Picture, end_time: i64) -> None:
        """A stretch of a stream in which no frame could be told apart."""
        gop = self._begin(counts, False)
        gop.is_partial = False
        gop.add(counts)
        gop.duration_s = float(end_time - counts.time) / SECOND
        self._emit(gop, end_time)

    def _emit(self, gop: MeasuredGop, end_time: i64) -> None:
        gop.end_time = max(unix_seconds(end_time), gop.time)
        gop.packets_lost += self.harmless_packets
        gop.bursts += self.harmless_bursts
        self.harmless_packets = self.harmless_bursts = 0
        self.sink.gop(gop)
