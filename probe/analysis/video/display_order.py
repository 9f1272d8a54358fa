"""Gives each picture its slot: its number in display order, with room for the frames that are missing."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from models.measurements import KIND_I
from parsers.octets import distance, signed_step
from parsers.syntax import UNKNOWN, VideoSyntax
from probe.analysis.counters.sorting import insert_sorted
from probe.analysis.video.picture import NO_TIME, Picture

MAX_REORDER: Final = 32  # how far, in frames, decode order may run from display order
MIN_FRAME_TICKS: Final = 180.0  # 500 frames/s
AGREEMENT: Final = 0.9  # the share of steps that must be regular for a clock to count as steady
MIN_PAIRS: Final = 3  # of neighbouring pictures, to judge that
# Pictures needed to change the order count's step, and to believe one larger than the codec's usual.
PICTURES_TO_CHANGE_STEP: Final = 8
PICTURES_FOR_LARGE_STEP: Final = 24
# Steps between these multiples of the typical one are a single frame long.
SHORTEST_STEP: Final = 0.6
LONGEST_STEP: Final = 1.6


def nearest(value: float) -> i64:
    return i64(value + 0.5) if value >= 0.0 else -i64(0.5 - value)


def _with_step(steps: vec[float], step: float) -> vec[float]:
    return insert_sorted(steps, step) if step >= MIN_FRAME_TICKS else steps


def _gcd(a: i64, b: i64) -> i64:
    while b > 0:
        a, b = b, a % b
    return a


class Cursor:
    """Where the pictures placed so far left off."""

    def __init__(self) -> None:
        self.started = False
        self.top: i64 = 0  # the highest slot
        self.pts: i64 = NO_TIME  # of the last picture that had one, and its slot
        self.pts_slot: i64 = 0
        self.order: i64 = UNKNOWN  # likewise
        self.order_slot: i64 = 0
        self.arrival: i64 = 0
        self.room: i64 = 0  # frames that may be missing since the last whole picture

    def copy(self) -> "Cursor":
        other = Cursor()
        other.started = self.started
        other.top = self.top
        other.pts = self.pts
        other.pts_slot = self.pts_slot
        other.order = self.order
        other.order_slot = self.order_slot
        other.arrival = self.arrival
        other.room = self.room
        return other

    def advance(self, picture: Picture) -> None:
        if picture.display > self.top or not self.started:
            self.top = picture.display
        self.started = True
        self.arrival = picture.arrival
        if picture.pts != NO_TIME:
            self.pts = picture.pts
            self.pts_slot = picture.display
        if picture.order != UNKNOWN:
            self.order = picture.order
            self.order_slot = picture.display
        if picture.slices_received > 0 and (picture.pts != NO_TIME or self.pts == NO_TIME):
            self.room = 0


class Timeline:
    def __init__(self, syntax: VideoSyntax) -> None:
        self.syntax = syntax
        self.cursor = Cursor()
        self.frame_ticks = 0.0  # 90 kHz; 0 when unknown
        self.frame_interval = 0.0  # between arrivals, in a stream without timestamps; 0 when uneven
        self.order_step: i64 = 0  # 0 when unknown
        self.time_is_steady = True  # timestamps step by one frame duration a frame
        self.order_is_steady = True
        self.dts_is_steady = True
        self.reorders = False
        self.restarts: list[int] = []  # slots at which the order count restarted unseen

    # Learning

    def calibrate(self, pictures: list[Picture]) -> None:
        """From recent pictures in decode order."""
        self._learn_order_step(pictures)
        self._learn_frame_ticks(pictures)
        if self.frame_ticks == 0.0:
            self._learn_frame_interval(pictures)
        pairs: i64 = 0
        time_faults: i64 = 0
        order_faults: i64 = 0
        dts_faults: i64 = 0
        for index in range(1, len(pictures)):
            before = pictures[index - 1]
            picture = pictures[index]
            if picture.gap is not None or picture.is_idr or self._starts_group(picture):
                continue
            pairs += 1
            by_order = self.order_steps(picture.order, before.order)
            by_time = self._time_steps(picture.pts, before.pts)
            self.reorders = self.reorders or by_order < 0 or (by_order == 0 and -MAX_REORDER <= by_time < 0)
            expected = by_order if self.reorders else i64(1)
            order_faults += 1 if by_order != expected and picture.order != UNKNOWN else 0
            timed = picture.pts != NO_TIME and before.pts != NO_TIME
            time_faults += 1 if timed and expected != 0 and by_time != expected else 0
            dts_faults += 1 if timed and self._time_steps(picture.dts, before.dts) != 1 else 0
        if pairs >= MIN_PAIRS:
            allowed = i64(float(pairs) * (1.0 - AGREEMENT))
            self.time_is_steady = time_faults <= allowed
            self.order_is_steady = order_faults <= allowed
            self.dts_is_steady = dts_faults <= allowed

    def _starts_group(self, picture: Picture) -> bool:
        return picture.kind == KIND_I and picture.has_kind and not self.syntax.order_restarts_at_idr

    def _learn_order_step(self, pictures: list[Picture]) -> None:
        step: i64 = 0
        for index in range(1, len(pictures)):
            before = pictures[index - 1]
            picture = pictures[index]
            if picture.lacks_field or before.lacks_field:
                continue
            whole = picture.holes is None and before.holes is None
            if picture.order != UNKNOWN and before.order != UNKNOWN and (whole or not self.syntax.has_fields):
                difference = signed_step(picture.order - before.order, self.syntax.order_modulus)
                step = _gcd(distance(difference, 0), step)
        if step > 0 and (self.order_step == 0 or len(pictures) > PICTURES_TO_CHANGE_STEP):
            is_sure = len(pictures) >= PICTURES_FOR_LARGE_STEP
            self.order_step = step if is_sure else min(step, self.syntax.usual_order_step)

    def _learn_frame_ticks(self, pictures: list[Picture]) -> None:
        times = vec[float](capacity=len(pictures))
        for picture in pictures:
            if picture.pts != NO_TIME:
                times = insert_sorted(times, float(picture.pts))
        steps = vec[float](capacity=len(pictures))
        if len(times) * 2 > len(pictures) or self.order_step == 0:
            for index in range(1, len(times)):
                steps = _with_step(steps, times[index] - times[index - 1])
        else:
            for step in self._steps_of_sparse_timestamps(pictures):
                steps = _with_step(steps, step)
        if len(steps) == 0:
            return
        # Missing frames only lengthen steps, so the typical one lies below the median.
        typical = steps[len(steps) * 3 // 8]
        total = 0.0
        count = 0.0
        for step in steps:
            if SHORTEST_STEP * typical < step < LONGEST_STEP * typical:
                total += step
                count += 1.0
        self.frame_ticks = total / count

    def _learn_frame_interval(self, pictures: list[Picture]) -> None:
        steps = sorted(
            [float(pictures[n].arrival - pictures[n - 1].arrival) for n in range(1, len(pictures))]
        )
        quarter = len(steps) // 4
        is_even = quarter > 0 and steps[-1 - quarter] < LONGEST_STEP * steps[quarter]
        self.frame_interval = steps[len(steps) // 2] if is_even else 0.0

    def _steps_of_sparse_timestamps(self, pictures: list[Picture]) -> list[float]:
        """For PES packets that hold several frames."""
        steps: list[float] = []
        before: Picture | None = None
        for picture in pictures:
            if picture.pts != NO_TIME:
                frames = 0 if before is None else self.order_steps(picture.order, before.order)
                if before is not None and frames != 0 and not picture.is_idr:
                    steps.append(float(picture.pts - before.pts) / float(frames))
                before = picture
        return steps if steps else self._steps_by_count(pictures)

    def _steps_by_count(self, pictures: list[Picture]) -> list[float]:
        timed = [index for index, picture in enumerate(pictures) if picture.dts != NO_TIME]
        if len(timed) < 2:
            return []
        return [float(pictures[timed[-1]].dts - pictures[timed[0]].dts) / float(timed[-1] - timed[0])]

    def order_steps(self, order: i64, previous: i64) -> i64:
        """0 when unknown, as no two frames share a slot."""
        if order == UNKNOWN or previous == UNKNOWN or self.order_step == 0:
            return 0
        return nearest(
            float(signed_step(order - previous, self.syntax.order_modulus)) / float(self.order_step)
        )

    def _time_steps(self, time: i64, previous: i64) -> i64:
        if time == NO_TIME or previous == NO_TIME or self.frame_ticks == 0.0:
            return 0
        return nearest(float(time - previous) / self.frame_ticks)

    def frames_between(self, dts: i64, previous_dts: i64) -> i64:
        """By decode timestamps; negative when they do not tell."""
        return self._time_steps(dts, previous_dts) - 1 if self.dts_is_steady else i64(-1)

    def pts_of(self, slot: i64) -> i64:
        cursor = self.cursor
        if cursor.pts == NO_TIME:
            return NO_TIME
        return cursor.pts + nearest(float(slot - cursor.pts_slot) * self.frame_ticks)

    # Placing

    def place_next(self, picture: Picture) -> None:
        """For a picture with no loss before it."""
        picture.display = self._slot_without_loss(self.cursor, picture)

    def place_all(self, pictures: list[Picture]) -> None:
        """For the pictures that wait behind a loss."""
        cursor = self.cursor.copy()
        self.restarts = [slot for slot in self.restarts if slot > cursor.top - MAX_REORDER]
        for index, picture in enumerate(pictures):
            if picture.gap is not None:
                cursor.room += picture.gap.room + 1
            if cursor.room == 0 or not cursor.started:
                picture.display = self._slot_without_loss(cursor, picture)
            else:
                picture.display = self._slot_after_loss(cursor, pictures, index)
                self._note_restart(cursor, picture)
            cursor.advance(picture)

    def _slot_without_loss(self, cursor: Cursor, picture: Picture) -> i64:
        if not cursor.started:
            return 0
        restarted = picture.is_idr or self._starts_group(picture)
        if self.order_is_steady and not restarted:
            steps = self.order_steps(picture.order, cursor.order)
            if steps != 0 and distance(cursor.order_slot + steps, cursor.top) <= MAX_REORDER:
                return cursor.order_slot + steps
        if self.time_is_steady or self.reorders:
            steps = self._time_steps(picture.pts, cursor.pts)
            slot = cursor.pts_slot + steps
            if (
                steps != 0
                and distance(slot, cursor.top) <= MAX_REORDER
                and (slot > cursor.top or not restarted)
            ):
                return slot
        leading = picture.order if self._starts_group(picture) and 0 < picture.order < MAX_REORDER else 0
        return cursor.top + 1 + leading

    def _slot_after_loss(self, cursor: Cursor, pictures: list[Picture], index: i64) -> i64:
        picture = pictures[index]
        if picture.lost_before != UNKNOWN:
            return cursor.top + 1 + picture.lost_before
        time_steps = self._time_steps(picture.pts, cursor.pts)
        by_time = cursor.pts_slot + time_steps
        time_fits = time_steps != 0 and self._is_within_reach(cursor, by_time)
        if time_fits and self.time_is_steady:
            return by_time
        restarted = picture.is_idr or self._starts_group(picture)
        order_steps = self.order_steps(picture.order, cursor.order) if not restarted else 0
        by_order = cursor.order_slot + order_steps
        order_fits = order_steps != 0 and self.order_is_steady and self._is_within_reach(cursor, by_order)
        if picture.pts == NO_TIME and self.time_is_steady:
            by_later = self._slot_from_later(cursor, pictures, index, order_fits)
            if self._is_within_reach(cursor, by_later):
                return by_later
        if order_fits:
            return by_order
        return by_time if time_fits else cursor.top + 1 + self._lost_without_clocks(cursor, picture)

    def _lost_without_clocks(self, cursor: Cursor, picture: Picture) -> i64:
        """A scrambled stream hides its timestamps, so the lost frames are counted by arrival times."""
        gap = picture.gap
        if gap is None or self.frame_ticks > 0.0 or gap.lost_bytes == 0:
            return 0
        fewest = 1 if gap.tail is None and gap.head is None else 0
        if self.frame_interval == 0.0:
            return fewest
        return max(
            min(nearest(float(picture.arrival - cursor.arrival) / self.frame_interval) - 1, gap.room), fewest
        )

    def _slot_from_later(self, cursor: Cursor, pictures: list[Picture], index: i64, has_other: bool) -> i64:
        """Count back from the next timestamp, for a picture whose own was lost."""
        picture = pictures[index]
        for later in pictures[index + 1 :]:
            if later.is_idr or self._starts_group(later) or (later.gap is not None and has_other):
                break
            time_steps = self._time_steps(later.pts, cursor.pts)
            order_steps = self.order_steps(picture.order, later.order)
            if time_steps != 0 and order_steps != 0:
                return cursor.pts_slot + time_steps + order_steps
        return cursor.top - 2 * MAX_REORDER

    def _is_within_reach(self, cursor: Cursor, slot: i64) -> bool:
        return (-MAX_REORDER if self.reorders else 1) <= slot - cursor.top <= cursor.room + MAX_REORDER

    def _note_restart(self, cursor: Cursor, picture: Picture) -> None:
        """An order count that disagrees with the slot began again at a picture that was lost."""
        step = self.order_step
        if picture.order == UNKNOWN or cursor.order == UNKNOWN or step == 0 or not self.order_is_steady:
            return
        modulus = self.syntax.order_modulus
        expected = cursor.order + (picture.display - cursor.order_slot) * step
        if picture.is_idr or self._starts_group(picture):
            return
        if distance(signed_step(picture.order - expected, modulus), 0) < step:
            return
        slot = picture.display - picture.order // step
        if slot > cursor.order_slot and slot not in self.restarts:
            self.restarts.append(slot)

    def restart_would_show(self, slot: i64) -> bool:
        """False when the order count wraps to 0 at `slot` anyway, or cannot be read."""
        cursor = self.cursor
        if (
            cursor.order == UNKNOWN
            or self.order_step == 0
            or not (self.order_is_steady and self.time_is_steady)
        ):
            return False
        return (cursor.order + (slot - cursor.order_slot) * self.order_step) % self.syntax.order_modulus != 0
