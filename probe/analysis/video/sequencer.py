"""Takes pictures in decode order, holds them while a loss is unclear, and adds the missing ones."""

from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_B, KIND_I, KIND_P
from parsers.rtp import VIDEO_CLOCK_HZ
from parsers.syntax import UNKNOWN, VideoSyntax
from probe.analysis.counters.counters import Counters
from probe.analysis.prefetch import State, prefetch
from probe.analysis.video.display_order import Cursor, Timeline
from probe.analysis.video.early import EarlyPictures
from probe.analysis.video.gops import Gops, GopSink, Ledger
from probe.analysis.video.guess import NEIGHBOURS, KindGuesser
from probe.analysis.video.inheritance import Inheritance
from probe.analysis.video.losses import Losses
from probe.analysis.video.missing import MAX_FRAMES_IN_GAP, GapReader, room_for_frames
from probe.analysis.video.pattern import Pattern
from probe.analysis.video.picture import NO_TIME, Gap, Picture
from probe.analysis.video.unseen import is_lossy, reconsider_upstream, unseen_gap
from probe.analysis.video.upstream import SPARE_FRAMES, Upstream, frames_in_pause

WARM_UP_PICTURES: Final = 12
HISTORY_PICTURES: Final = 32
CALIBRATE_EVERY: Final = 128
CALIBRATE_AFTER_LOSS: Final = 8  # pictures since the last time
CALIBRATE_AT_FIRST_B: Final = 4
HISTORY_TRIM: Final = 8  # pictures dropped at a time
MAX_LOOKAHEAD: Final = 24
MAX_LOOKAHEAD_TICKS: Final = VIDEO_CLOCK_HZ // 2  # so that a loss is reported within a second
MIN_OUTAGE_FRAMES: Final = 12  # a pause this long may have lost more than continuity counters show


class Sequencer:
    def __init__(
        self, syntax: VideoSyntax, counters: Counters, sink: GopSink, is_byte_stream: bool, max_gop_s: float
    ) -> None:
        self.timeline = Timeline(syntax)
        self.early = EarlyPictures(syntax)
        self.pattern = Pattern()
        self.losses = Losses(counters, is_byte_stream)
        self.inheritance = Inheritance()
        self.ledger = Ledger(counters)
        self.gops = Gops(self.timeline, sink, max_gop_s)
        self.guesser = KindGuesser(self.pattern, self.timeline, self.losses.sizes, is_byte_stream)
        self.upstream = Upstream(self.timeline, self.pattern)
        self.pictures: i64 = 0  # taken in
        self.corrupt_parts: i64 = 0
        self._flushed_parts: i64 = 0
        self.waiting: list[Picture] = []
        self.history: list[Picture] = []
        self.unsettled: Picture | None = None  # placed, but the gap after it is not yet shared out
        self._calibrated_at: i64 = 0
        self._next_index: i64 = 0
        self._last_dts: i64 = NO_TIME
        self._frames_since_dts: i64 = 0
        self._last_arrival: i64 = 0

    def frame_state(self) -> State:
        """What every frame reads, for `prefetch`."""
        timeline, losses = self.timeline, self.losses
        parts = (
            self,
            timeline,
            timeline.cursor,
            self.early,
            self.ledger,
            self.gops,
            self.guesser,
            self.upstream,
            self.gops.duration,
        )
        lists = (self.history, self.waiting, losses.sizes.classes)
        sizes = (losses, losses.sizes, *losses.sizes.classes[1:])
        return (*parts, *lists, *sizes, *self.pattern.frame_state(), *self.inheritance.frame_state())

    def add(self, picture: Picture, next_packet: i64) -> None:
        self.ledger.charge(picture, next_packet)
        if self.early.is_open and self.early.holds(picture, self.gops.max_seconds):
            return
        self._take_early()
        self._take(picture)

    def _take_early(self) -> None:
        if self.early.is_open:
            for picture in self.early.release():
                self._take(picture)

    def _take(self, picture: Picture) -> None:
        if self.history and self._may_hide_loss(picture):
            self._find_hidden_loss(self.history[-1], picture)
        self.upstream.advance(picture)
        self.pictures += 1
        self.history.append(picture)
        if len(self.history) >= HISTORY_PICTURES + HISTORY_TRIM:
            prefetch(self.history[:HISTORY_TRIM])
            del self.history[:HISTORY_TRIM]
        if picture.kind == KIND_B and not self.timeline.reorders:
            self._calibrate_if_older(CALIBRATE_AT_FIRST_B)
        if (
            self.waiting
            or picture.gap is not None
            or not picture.has_kind
            or self.pictures <= WARM_UP_PICTURES
        ):
            self.waiting.append(picture)
            self._release(False)
            return
        self._calibrate_if_older(min(self._calibrated_at, CALIBRATE_EVERY))
        if self.timeline.cursor.room > 0:
            self.timeline.place_all([picture])
        else:
            self.timeline.place_next(picture)
        self._commit(picture)

    def _may_hide_loss(self, picture: Picture) -> bool:
        if picture.gap is not None or self.upstream.is_suspect(picture):
            return True
        return self.losses.is_byte_stream and is_lossy(self.losses.counters)

    def _find_hidden_loss(self, before: Picture, picture: Picture) -> None:
        """Frames can go missing without a packet gap, or more of them than the gap has room for."""
        counters = self.losses.counters
        gap = picture.gap
        if gap is not None:
            paused = frames_in_pause(before, picture, self.timeline)
            if gap.is_upstream or (counters.delivery.counts_by_continuity and paused >= MIN_OUTAGE_FRAMES):
                gap.room = max(gap.room, paused + SPARE_FRAMES)
            gap.room = max(gap.room, picture.lost_before)
            return
        if self.losses.is_byte_stream and (picture.follows_loss or counters.delivery.counts_by_continuity):
            picture.gap = unseen_gap(before, picture, self.timeline, counters)
        if picture.gap is None and not picture.follows_loss and self.upstream.is_suspect(picture):
            picture.gap = self.upstream.gap_before(picture, before)

    def is_intact(self) -> bool:
        """No picture so far can pass damage on."""
        if self.waiting or self.unsettled is not None or self.early.is_open:
            return False
        return self.inheritance.is_intact()

    def add_corrupt(self, counts: Picture, end_time: i64) -> None:
        """A stretch in which the payload was not video."""
        self.ledger.charge(counts, self.losses.counters.delivery.packets)
        self.gops.add_frameless(counts, end_time, True)
        self.corrupt_parts += 1

    def pictures_seen(self) -> i64:
        return self.pictures + len(self.early.pictures) + self.corrupt_parts

    def carry_on_from(self, earlier: "Sequencer") -> None:
        """Keep the counts of a stream whose codec has changed."""
        self.ledger = earlier.ledger
        self.gops.count = earlier.gops.count
        self.gops.part = earlier.gops.part
        self.gops.add_harmless_loss(earlier.gops.harmless_packets, earlier.gops.harmless_bursts)
        self._next_index = earlier._next_index

    def flush(self, end_time: i64) -> bool:
        """False if there was nothing to report."""
        was_corrupt = self.corrupt_parts > self._flushed_parts
        self._flushed_parts = self.corrupt_parts
        self._take_early()
        self._release(True)
        self._settle_last()
        if self.gops.open is None:
            return was_corrupt
        length = self.pattern.anchor - self.pattern.last_start + 1
        self.gops.close(length < self.pattern.period(), end_time)
        return True

    def restart(self) -> None:
        """After a flush: what follows has no bearing on what came before."""
        top = self.timeline.cursor.top
        cursor = self.timeline.cursor = Cursor()
        cursor.started = True
        cursor.top = top
        self.timeline.restarts.clear()
        self.history.clear()
        self._calibrated_at = 0
        self.pattern.has_start = False
        self.pattern.frame_num = UNKNOWN
        self.inheritance.reset()
        self.timeline.syntax.forget_references()
        self.upstream.top_pts = NO_TIME
        self._last_dts = NO_TIME

    def _calibrate_if_older(self, pictures: i64) -> None:
        if len(self.history) < WARM_UP_PICTURES and len(self.history) < self.pictures:
            return  # a few pictures after a restart would teach the wrong frame rate
        if self.pictures - self._calibrated_at >= max(pictures, 1):
            self._calibrated_at = self.pictures
            prefetch(self.history)
            self.timeline.calibrate(self.history)

    def _release(self, everything: bool) -> None:
        while self.waiting and (everything or self._has_enough_ahead()):
            picture = self.waiting[0]
            gap = picture.gap
            self._calibrate_if_older(1 if self.pictures <= WARM_UP_PICTURES + 1 else CALIBRATE_AFTER_LOSS)
            if gap is None and picture.has_kind and self.timeline.cursor.room == 0:
                self.timeline.place_next(picture)
            else:
                self.timeline.place_all(self.waiting)
            if gap is not None:
                self._resolve(gap, picture)
            elif not picture.has_kind:
                self.guesser.guess(picture, self.pattern.anchor, self.waiting)
            self.waiting.pop(0)
            self._commit(picture)

    def _has_enough_ahead(self) -> bool:
        waiting = self.waiting
        first = waiting[0]
        if self.pictures <= WARM_UP_PICTURES:
            return first.pts != NO_TIME and waiting[-1].pts - first.pts > MAX_LOOKAHEAD_TICKS
        if first.gap is None and first.has_kind:
            return True
        if len(waiting) >= MAX_LOOKAHEAD or len(waiting) * self.timeline.frame_ticks > MAX_LOOKAHEAD_TICKS:
            return True
        anchors: i64 = 0
        for picture in waiting[1:]:
            anchors += 1 if picture.kind != KIND_B and picture.slices_received > 0 else 0
        if not first.has_role and first.gap is None:
            return len(waiting) > self.guesser.neighbours
        return anchors >= 2 and (first.has_role or len(waiting) > 2 * NEIGHBOURS)

    def _resolve(self, gap: Gap, after: Picture) -> None:
        if gap.is_upstream:
            reconsider_upstream(gap, self.losses.counters)
            after.follows_loss = not gap.is_upstream
        self.timeline.cursor.room += gap.room + 1
        if after.has_role and not after.has_kind and not after.is_reference and self.timeline.reorders:
            after.kind = KIND_B
        counted = self.timeline.frames_between(after.dts, self._last_dts) - self._frames_since_dts
        if counted > room_for_frames(gap) + MAX_LOOKAHEAD:
            counted = -1  # the timestamps jumped
        if after.lost_before != UNKNOWN:
            counted = after.lost_before
        lost = GapReader(self.pattern, self.timeline, gap, self.waiting, counted).read()
        top = self.pattern.anchor
        if len(lost) == MAX_FRAMES_IN_GAP:
            total = counted if counted >= 0 else min(after.display - top - 1, gap.room)
            self.gops.add_unlisted(max(total - len(lost), 0))
        for picture in lost:
            if after.writes != 0 and after.order == UNKNOWN and after.frame_num == UNKNOWN:
                picture.is_reference = after.lost_writes != 0  # the payload format alone can tell
            top = max(top, picture.display)
        if not after.has_kind:
            self.guesser.guess(after, top, self.waiting)
        self._find_lost_recovery_point(after)
        self.losses.sizes.look_ahead(self.waiting)
        self.losses.share(gap, self.unsettled, lost, after)
        self._time_lost_frames(lost, after)
        for picture in lost:
            self._commit(picture)

    def _time_lost_frames(self, lost: list[Picture], after: Picture) -> None:
        """They would have arrived evenly between their neighbours."""
        first = min(self._last_arrival, after.arrival)
        for index, picture in enumerate(lost):
            picture.arrival = first + (after.arrival - first) * (index + 1) // (len(lost) + 1)
            picture.time = after.time - (after.arrival - picture.arrival)

    def _find_lost_recovery_point(self, picture: Picture) -> None:
        pattern = self.pattern
        due = picture.display - pattern.last_start == pattern.period()
        if due and pattern.recovery_frames != UNKNOWN and picture.kind == KIND_P:
            picture.recovery_frames = pattern.recovery_frames

    def _commit(self, picture: Picture) -> None:
        self._settle_last()
        picture.index = self._next_index
        self._next_index += 1
        self._last_arrival = picture.arrival
        self._frames_since_dts += 1
        if picture.dts != NO_TIME:
            self._last_dts = picture.dts
            self._frames_since_dts = 0
        if picture.size > 0 and (picture.slices_received > 0 or picture.has_role):
            self.timeline.cursor.advance(picture)
        else:
            self.timeline.cursor.top = max(self.timeline.cursor.top, picture.display)
        if picture.kind == KIND_I and picture.has_kind and not picture.has_role:
            self.guesser.note_marked(picture)
        self.pattern.advance(picture, self._starts_gop(picture))
        if picture.awaits_gap:
            self.unsettled = picture
        else:
            self._settle(picture)

    def _starts_gop(self, picture: Picture) -> bool:
        if self.guesser.is_intra_only:
            return False
        return picture.kind == KIND_I or (picture.recovery_frames != UNKNOWN and picture.kind != KIND_B)

    def _settle_last(self) -> None:
        picture = self.unsettled
        if picture is not None:
            self.unsettled = None
            self._settle(picture)

    def _settle(self, picture: Picture) -> None:
        self.losses.settle(picture)
        self.inheritance.follow(picture)
        self.gops.add(picture, self._starts_gop(picture))
