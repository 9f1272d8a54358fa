"""Accounts for a stream's time on the viewer's screen: when the picture stood, for how long, and why."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import MILLISECOND, NEVER, SECOND, Clock
from probe.analysis.stream.pace import UNSTAMPED, Pace, are_alike
from probe.analysis.stream.seconds import ErroredSeconds
from probe.analysis.stream.slowness import MIN_LAG, MIN_LAG_IN_MULTIPLEX, Slowness
from probe.analysis.video.gops import MeasuredGop
from probe.analysis.video.picture import NO_TIME, Picture
from probe.common.events import (
    CAME_LATE,
    FRAMES_LOST,
    SENDER_PAUSED,
    SILENCE,
    TOO_SLOW,
    VIDEO_ABSENT,
    Event,
    Freeze,
)
from probe.records import CORRUPT, SHED, SLOW_DELIVERY, UPSTREAM_DAMAGE

# Fewer frames missing on end are damage: the picture jerks, but does not stand.
MIN_FREEZE: Final = 200 * MILLISECOND
MIN_FREEZE_FRAMES: Final = 3
TELL_EVERY: Final = SECOND  # while a silence lasts; the first is told when it is longer than this
# Packets that end a silence may wait this long to be put in order or recognised.
UNSURE_TIME: Final = SECOND
LONGEST_FRAME: Final = 10 * SECOND  # a longer pause is never just a lower frame rate
MAX_SILENCES: Final = 256  # that wait for their frames to be reported


def _seconds(time: i64) -> float:
    return float(time // 1000) / 1e6


def _stamp_of(picture: Picture) -> i64:
    """In nanoseconds. Frames are sent in the order of their decode timestamps, where they have any."""
    ticks = picture.dts if picture.dts != NO_TIME else picture.pts
    return i64(UNSTAMPED) if ticks == NO_TIME else ticks * 100_000 // 9


class Standstill:
    """One freeze, which may be told several times as it grows."""

    def __init__(self, number: i64, cause: str, start: i64) -> None:
        self.number = number
        self.cause = cause
        self.start = start
        self.counted: i64 = 0  # in the totals, from which nothing can be taken back
        self.told: i64 = 0  # of that, in events
        self.shown: i64 = 0  # its length in the last event
        self.booked: i64 = 0  # in GOP records
        self.is_over = False


class Screen:
    def __init__(self, clock: Clock, events: list[Event], start: i64, origin: i64) -> None:
        self.clock = clock
        self.events = events
        self.stream = ""
        self.is_multiplexed = False
        self.is_expected = False
        self.receiver_buffer: i64 = 0
        self.start = start
        self.end = start  # of the time that is accounted for
        self.frozen: i64 = 0
        self.corrupt: i64 = 0
        self.unwatched: i64 = 0  # while the probe was overloaded
        self.seconds = ErroredSeconds(origin)
        self.pace = Pace()
        self._slowness = Slowness()
        self._freezes: i64 = 0
        self._open: Standstill | None = None
        self._slow: Standstill | None = None
        self._doubtful: Standstill | None = None  # a pause, unless the next frame shows a lower frame rate
        self._doubtful_time: i64 = 0
        self._missed: i64 = 0  # the time of the frames since the last one that could be shown
        self._missed_frames: i64 = 0
        self._silences: list[tuple[int, int]] = []
        self._next_cause = ""  # of the wait for the next frame, where the flow knows it
        self._in_gop: i64 = 0
        self._transit: i64 = 0  # when frames last kept pace
        self._clock_is_slow = False

    def pause_is_freeze(self) -> bool:
        return self.is_multiplexed or self.is_expected or self.pace.is_steady()

    def pauses_by_habit(self) -> bool:
        return self.pace.idle_pauses > 0 and not self.pause_is_freeze()

    def is_down(self) -> bool:
        return self._open is not None and not self._open.is_over

    # What the stream tells as it happens

    def note_silence(self, start: i64, end: i64) -> None:
        """Its packets came again at `end`."""
        self._silences.append((start, end))
        del self._silences[:-MAX_SILENCES]
        freeze = self._open
        if freeze is not None and freeze.cause != FRAMES_LOST and not freeze.is_over:
            freeze.cause = self._next_cause or freeze.cause
            self._tell(freeze, end - freeze.start, True)

    def note_new_sender(self, cause: str) -> None:
        self._next_cause = cause
        self.pace.break_clock()

    def note_absence(self, until: i64, cause: str, is_last: bool) -> None:
        """No packet of it has come up to `until`, and that is known to be a fault."""
        freeze = self._open
        if freeze is None:
            due = self.start if self.pace.last_arrival == -NEVER else self.pace.next_due()
            due += self.receiver_buffer
            if until - due <= TELL_EVERY:
                return
            self._confirm_doubtful()
            freeze = self._begin(cause, due)
        length = until - freeze.start
        if is_last:
            self._tell(freeze, length, False)
        elif length - freeze.shown >= TELL_EVERY:
            freeze.cause = cause
            self._count(freeze, length - UNSURE_TIME)
            self._announce(freeze, length, False)

    def note_replacement(self, time: i64, cause: str) -> None:
        """Another stream carries on from `time`."""
        self.pace.break_clock()
        self._next_cause = cause
        self.note_silence(self.pace.last_arrival, time)
        self._show(time, UNSTAMPED, self.pace.usual_step)

    def note_return(self, departure: i64, time: i64) -> None:
        """It had been given up for ended, but it is back."""
        self._finish(self._begin(SILENCE, departure), time - departure)

    def note_transit(self, transit: i64) -> None:
        """How far packets arrive behind the flow's own clock, which in a multiplex is its PCR."""
        if self._slowness.windows == 0:
            self._transit = transit
        self._clock_is_slow = transit - self._transit > MIN_LAG // 2

    def close(self) -> None:
        self._confirm_doubtful()
        if self._slow is not None:
            self._end_slowness(self._slow)

    # What its GOPs show afterwards

    def follow(self, gop: MeasuredGop, is_uncertain: bool) -> float | None:
        """Returns the frozen time to report with the GOP; None where the probe's own drops hide it."""
        duration = i64(gop.duration_s * 1e9)
        if SHED in gop.flags and not gop.frames:
            self.unwatched += duration
        if is_uncertain and self._open is None:
            self._pass_over(gop, duration)
            return self._take_booked() or None
        if CORRUPT in gop.flags or not gop.frames:
            if self._open is not None or self._silence_before(gop.arrival) > 0:
                self._show(gop.arrival, UNSTAMPED, self.pace.usual_step)
            self._pass_over(gop, duration)
        else:
            self._follow_frames(gop, duration // len(gop.frames) or self.pace.usual_step)
        if CORRUPT in gop.flags:
            self.corrupt += duration
            self.seconds.mark_unseen(gop.arrival, gop.arrival + duration)
        return self._take_booked()

    def _take_booked(self) -> float:
        booked, self._in_gop = self._in_gop, 0
        return _seconds(booked)

    def _pass_over(self, gop: MeasuredGop, duration: i64) -> None:
        last = gop.frames[-1] if gop.frames else None
        end = last.arrival if isinstance(last, Picture) else gop.arrival + duration
        self._confirm_doubtful()
        self._missed = self._missed_frames = 0
        self.pace.skip_to(end)
        self.end = max(self.end, end)

    def _follow_frames(self, gop: MeasuredGop, frame_time: i64) -> None:
        is_spoilt_upstream = UPSTREAM_DAMAGE in gop.flags
        for frame in gop.frames:
            assert isinstance(frame, Picture)
            if frame.is_decodable and not frame.is_lost:
                self._show(frame.arrival, _stamp_of(frame), frame_time)
            elif self.pace.last_arrival != -NEVER:
                self._missed += frame_time
                self._missed_frames += 1
            if is_spoilt_upstream and frame.hit_area > 0.0:
                self.seconds.mark_errored(frame.arrival)
        if self._lacks_many_frames():
            self._tell_missed_frames()
        self.end = max(self.end, self.pace.last_arrival + frame_time)
        if self._slowness.is_slow:
            gop.flags.append(SLOW_DELIVERY)
        if self._slowness.is_slow or self._slow is not None:
            self._follow_slowness()

    def _lacks_many_frames(self) -> bool:
        return self._missed >= MIN_FREEZE and self._missed_frames >= MIN_FREEZE_FRAMES

    def _tell_missed_frames(self) -> None:
        """Frames are known to be lost only once the stream is back, so the silence tells the length."""
        self._confirm_doubtful()
        freeze = self._open or self._begin(FRAMES_LOST, self.pace.last_arrival + self.pace.usual_step)
        freeze.cause = FRAMES_LOST
        length, is_over = self._missed, False
        for start, end in self._silences:
            if start <= freeze.start + self._missed <= end + MIN_FREEZE:
                length, is_over = max(length, end - freeze.start), True
        self._tell(freeze, length, is_over)
        self._book(freeze, self._missed)

    def _show(self, arrival: i64, stamp: i64, frame_time: i64) -> None:
        pace = self.pace
        before = pace.last_arrival
        silence = self._silence_before(arrival) if self._silences else i64(0)
        pace.take(arrival, stamp, frame_time, self._missed, silence, self.receiver_buffer)
        if self._doubtful is not None:
            self._judge_doubtful()
        if self._precedes_silence(arrival):
            self._missed = self._missed_frames = 0
        elif pace.paused > 0 or pace.stalled > 0 or self._missed > 0 or self._open is not None:
            self._end_wait(before, stamp != UNSTAMPED)
        self._next_cause = ""
        is_lead_in_doubt = self.is_multiplexed and not self._clock_is_slow
        self._slowness.take(arrival, pace.lag, MIN_LAG_IN_MULTIPLEX if is_lead_in_doubt else MIN_LAG)

    def _precedes_silence(self, arrival: i64) -> bool:
        """A picture that a silence cut short is reported after it, and does not end it."""
        freeze = self._open
        return freeze is not None and freeze.cause != FRAMES_LOST and arrival < freeze.start + TELL_EVERY // 2

    def _silence_before(self, arrival: i64) -> i64:
        """The longest since the last frame that was shown."""
        silences = self._silences
        while silences and silences[0][1] <= self.pace.last_arrival:
            del silences[0]
        longest: i64 = 0
        for start, end in silences:
            if start < arrival:
                longest = max(longest, end - start)
        return longest

    def _end_wait(self, before: i64, is_stamped: bool) -> None:
        pace = self.pace
        missed = self._missed if self._lacks_many_frames() else i64(0)
        self._missed = self._missed_frames = 0
        paused = pace.paused
        if paused > 0 and not (self.is_multiplexed or self.is_expected or pace.was_steady or missed > 0):
            pace.idle_pauses += 1
            paused = 0
        length = missed + paused + pace.stalled
        freeze = self._open
        if freeze is None and length == 0:
            return
        cause = self._cause(missed, paused, is_stamped)
        if freeze is None and cause == SENDER_PAUSED and length < LONGEST_FRAME:
            self._doubtful, self._doubtful_time = Standstill(0, cause, before + pace.usual_step), length
            return
        freeze = freeze or self._begin(cause, before + pace.usual_step)
        freeze.cause = (
            VIDEO_ABSENT if freeze.cause == VIDEO_ABSENT and cause in (SENDER_PAUSED, SILENCE) else cause
        )
        self._finish(freeze, length)

    def _cause(self, missed: i64, paused: i64, is_stamped: bool) -> str:
        if self._next_cause:
            return self._next_cause
        if self.pace.stalled > max(missed, paused):
            return CAME_LATE
        if missed > 0:
            return FRAMES_LOST
        return SENDER_PAUSED if is_stamped and paused > 0 else SILENCE

    def _judge_doubtful(self) -> None:
        pace = self.pace
        if self._missed == 0 and are_alike(pace.step, self._doubtful_time):
            self._doubtful = None
            pace.paused = 0
        else:
            self._confirm_doubtful()

    def _confirm_doubtful(self) -> None:
        doubtful = self._doubtful
        if doubtful is not None:
            self._doubtful = None
            self._finish(self._begin(doubtful.cause, doubtful.start), self._doubtful_time)

    def _follow_slowness(self) -> None:
        slowness = self._slowness
        slow = self._slow
        if slow is None:
            self._freezes += 1
            slow = self._slow = Standstill(self._freezes, TOO_SLOW, slowness.since)
        if slowness.is_slow:
            self._tell(slow, slowness.behind, False)
            self._book(slow, slow.counted)
            self.seconds.mark_errored(self.pace.last_arrival)
        else:
            self._end_slowness(slow)

    def _end_slowness(self, slow: Standstill) -> None:
        self._tell(slow, slow.counted, True)
        self._slow = None
        self._slowness.behind = 0
        self._slowness.since = self.pace.last_arrival

    # The books

    def _begin(self, cause: str, start: i64) -> Standstill:
        if self._slow is not None:
            self._end_slowness(self._slow)
        self._freezes += 1
        freeze = self._open = Standstill(self._freezes, cause, start)
        return freeze

    def _finish(self, freeze: Standstill, length: i64) -> None:
        self._tell(freeze, length, True)
        self._book(freeze, freeze.counted)
        self._open = None

    def _book(self, freeze: Standstill, length: i64) -> None:
        if length > freeze.booked:
            self._in_gop += length - freeze.booked
            freeze.booked = length

    def _tell(self, freeze: Standstill, length: i64, is_over: bool) -> None:
        self._count(freeze, length)
        self._announce(freeze, freeze.counted, is_over)

    def _count(self, freeze: Standstill, length: i64) -> None:
        if length <= freeze.counted:
            return
        if freeze.cause != TOO_SLOW:
            self.seconds.mark_unseen(freeze.start + freeze.counted, freeze.start + length)
            self.end = max(self.end, freeze.start + length)
        self.frozen += length - freeze.counted
        freeze.counted = length

    def _announce(self, freeze: Standstill, length: i64, is_over: bool) -> None:
        self.events.append(
            Freeze(
                stream=self.stream,
                number=freeze.number,
                cause=freeze.cause,
                start_time=self.clock.unix_seconds(freeze.start),
                duration_s=_seconds(length),
                added_s=_seconds(freeze.counted - freeze.told),
                is_over=is_over,
            )
        )
        freeze.told, freeze.shown, freeze.is_over = freeze.counted, length, is_over
