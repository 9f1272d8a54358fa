"""Collects settled frames into GOPs, and cuts long GOPs into parts."""

from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_I, Gop
from probe.analysis.clock import SECOND, unix_seconds
from probe.analysis.counters.counters import Counters
from probe.analysis.counters.timing import UNMEASURED
from probe.analysis.prefetch import prefetch
from probe.analysis.video.display_order import Timeline
from probe.analysis.video.duration import Duration
from probe.analysis.video.fields import FieldJoiner
from probe.analysis.video.picture import Picture
from probe.analysis.video.stillness import Stillness

MAX_FRAMES_IN_PART: Final = 4096

UPSTREAM_DAMAGE: Final = "upstream_damage"
CORRUPT: Final = "corrupt"
STILL_PICTURE: Final = "still_picture"


class MeasuredGop(Gop):
    """A GOP with the flow's health during it."""

    def __init__(self) -> None:
        super().__init__()
        self.arrival: i64 = 0
        self.is_partial = False
        self.frames_unlisted: i64 = 0  # lost in an outage too long for each to be listed in a GOP
        self.packets_repaired: i64 = 0
        self.spare_packets_lost: i64 = 0  # of repair data and padding
        self.hidden_bursts: i64 = 0  # of the network's, that repair kept from the frames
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
        self.packets_repaired += picture.packets_repaired
        self.spare_packets_lost += picture.spare_packets_lost
        self.hidden_bursts += picture.hidden_bursts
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
        self.repaired: i64 = 0
        self.spare_lost: i64 = 0
        self.media_losses: i64 = 0
        self.hidden_bursts: i64 = 0
        self.cc_errors: i64 = 0
        self.priority_1: i64 = 0
        self.priority_2: i64 = 0

    def charge(self, picture: Picture, up_to_packet: i64) -> None:
        picture.packets = max(up_to_packet - self.packets, 0)
        self.packets += picture.packets
        delivery = self.counters.delivery
        picture.packets_repaired = delivery.repaired - self.repaired
        picture.spare_packets_lost = delivery.spare_lost - self.spare_lost
        picture.hidden_bursts = delivery.hidden_bursts - self.hidden_bursts
        self.repaired = delivery.repaired
        self.spare_lost = delivery.spare_lost
        self.hidden_bursts = delivery.hidden_bursts
        timing = self.counters.timing
        picture.jitter_ms = timing.jitter_ms
        picture.delay_factor_ms = timing.delay_factor_ms
        picture.loss_rate = timing.loss_rate_since(self.media_losses)
        self.media_losses = timing.media_losses()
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
        self.frames_unlisted: i64 = 0
        self._began_whole = False
        self._top_slot: i64 = 0
        self._corrupt_until: i64 = 0
        self.duration = Duration(timeline)
        self.fields = FieldJoiner()
        self.stillness = Stillness()
        self._has_fields = False  # the open GOP's pictures are fields

    def add_harmless_loss(self, packets: i64, bursts: i64) -> None:
        self.harmless_packets += packets
        self.harmless_bursts += bursts

    def add_unlisted(self, frames: i64) -> None:
        self.frames_unlisted += frames

    def add(self, picture: Picture, starts_gop: bool) -> None:
        gop = self.open
        if gop is not None and (starts_gop or self._is_full(picture)):
            self.close(False, picture.time)
            gop = None
        if gop is None:
            gop = self.open = self._begin(picture, starts_gop)
        gop.frames.append(picture)
        gop.add(picture)
        if gop.width == 0:
            gop.width = picture.width
            gop.height = picture.height
            self._has_fields = picture.is_field
        if picture.is_upstream and picture.damaged_area > 0.0 and UPSTREAM_DAMAGE not in gop.flags:
            gop.flags.append(UPSTREAM_DAMAGE)
        self.duration.add(picture)
        self._top_slot = max(self._top_slot, picture.display)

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
        self.duration.clear()
        self._top_slot = picture.display
        return gop

    def _is_full(self, picture: Picture) -> bool:
        if self.duration.frames >= MAX_FRAMES_IN_PART:
            return True
        return picture.display > self._top_slot and self.duration.seconds() >= self.max_seconds - 1e-3

    def close(self, is_cut_short: bool, end_time: i64) -> None:
        gop = self.open
        if gop is None:
            return
        self.open = None
        prefetch(gop.frames)
        gop.duration_s = self.duration.seconds()
        if self._has_fields:
            gop.frames = self.fields.join([frame for frame in gop.frames if isinstance(frame, Picture)])
        gop.fps = float(len(gop.frames)) / gop.duration_s if gop.duration_s > 0.0 else 0.0
        gop.is_partial = gop.is_partial or is_cut_short
        if self.timeline.syntax.knows_roles and self.stillness.is_still(gop):
            gop.flags.append(STILL_PICTURE)
        self._emit(gop, end_time)

    def add_frameless(self, counts: Picture, end_time: i64, is_corrupt: bool = False) -> None:
        """A stretch of a stream in which no frame could be told apart."""
        if counts.time < self._corrupt_until <= end_time:
            counts.arrival += self._corrupt_until - counts.time
            counts.time = self._corrupt_until
        gop = self._begin(counts, False)
        if is_corrupt:
            gop.flags.append(CORRUPT)
            self._corrupt_until = end_time
        gop.is_partial = False
        gop.add(counts)
        gop.duration_s = float(end_time - counts.time) / SECOND
        self._emit(gop, end_time)

    def _emit(self, gop: MeasuredGop, end_time: i64) -> None:
        gop.end_time = max(unix_seconds(end_time), gop.time)
        gop.packets_lost += self.harmless_packets
        gop.bursts += self.harmless_bursts
        gop.frames_unlisted = self.frames_unlisted
        self.harmless_packets = self.harmless_bursts = self.frames_unlisted = 0
        self.sink.gop(gop)
