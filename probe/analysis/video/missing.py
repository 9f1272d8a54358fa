"""Works out which whole frames a gap took.

Empty slots show what is missing, but not which gap took it nor which were anchors. Each way of
reading the gap gets a cost from the decode timestamps, frame_num, the packets lost and the
stream's habits, and the cheapest wins.
"""

from bisect import bisect_right
from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_B, KIND_I, KIND_P
from parsers.octets import distance, signed_step
from parsers.syntax import UNKNOWN
from probe.analysis.video.display_order import Timeline
from probe.analysis.video.pattern import MAX_GROUP, Pattern
from probe.analysis.video.picture import Gap, Picture

MAX_FRAMES_IN_GAP: Final = 4096
MAX_CHOICES: Final = 9
LONG_GAP: Final = 128  # frames, beyond which only the usual structure is tried
UNLIMITED: Final = 1 << 60

# Costs per frame, on the scale of a negative log likelihood.
COST_OVER_ROOM: Final = 10.0
COST_AGAINST_DTS: Final = 8.0
COST_UNEXPLAINED: Final = 6.0
COST_AGAINST_FRAME_NUM: Final = 4.0
COST_EMPTY_GAP: Final = 3.0
COST_OUT_OF_ORDER: Final = 2.0
COST_SHORT_LAST_GROUP: Final = 1.0  # at most: the end of a GOP often cuts a group short
NEXT_GROUP_WEIGHT: Final = 0.5  # of the cost of the group that follows the gap's
COMMON_GROUP: Final = 4  # always tried in a stream with B frames


class Lost:
    def __init__(self, slot: i64, is_anchor: bool, is_reference: bool) -> None:
        self.slot = slot
        self.is_anchor = is_anchor
        self.is_reference = is_reference


class Reading:
    """One guess at the frames that a gap took."""

    def __init__(self, frames: list[Lost]) -> None:
        self.frames = frames  # decode order
        self.cost = 0.0


class Starts:
    """Slots at which a GOP should begin."""

    def __init__(self, pattern: Pattern, timeline: Timeline, ahead: list[Picture]) -> None:
        self.are_closed = pattern.starts_are_closed and timeline.syntax.order_restarts_at_idr
        self.slots = sorted([slot for slot in timeline.restarts if slot > pattern.last_start])
        period = pattern.period()
        if not pattern.has_start or period <= 1:
            return
        limit = min(ahead[0].display + MAX_GROUP, pattern.anchor + MAX_FRAMES_IN_GAP)
        for picture in ahead:
            if picture.kind == KIND_I and picture.has_kind:
                limit = min(limit, picture.display - 1)
                break
        restart = min(self.slots) if self.slots else UNLIMITED
        due = pattern.last_start + period
        if restart != UNLIMITED:
            limit = min(limit, restart - (1 if timeline.syntax.order_restarts_at_idr else MAX_GROUP // 4))
        elif ahead[0].display <= limit and self._rules_out(pattern, timeline, due):
            return
        self.slots.extend(range(due, limit + 1, period))
        self.slots.sort()

    def _rules_out(self, pattern: Pattern, timeline: Timeline, slot: i64) -> bool:
        restarts = pattern.starts_are_idr and pattern.recovery_frames == UNKNOWN
        return restarts and timeline.restart_would_show(slot)

    def first_after(self, floor: i64) -> i64:
        index = bisect_right(self.slots, int(floor))
        return self.slots[index] if index < len(self.slots) else UNLIMITED

    def within(self, floor: i64, anchor: i64) -> bool:
        return self.first_after(floor) <= anchor

    def has(self, slot: i64) -> bool:
        return self.first_after(slot - 1) == slot

    def next_forced_anchor(self, floor: i64) -> i64:
        start = self.first_after(floor)
        return start - 1 if self.are_closed and floor < start - 1 and start != UNLIMITED else start


class GapReader:
    def __init__(
        self, pattern: Pattern, timeline: Timeline, gap: Gap, ahead: list[Picture], counted: i64
    ) -> None:
        """`ahead` begins with the picture after the gap. `counted` is negative when unknown."""
        self.pattern = pattern
        self.timeline = timeline
        self.gap = gap
        self.ahead = ahead
        self.after = ahead[0]
        self.counted = counted
        self.room = max(room_for_frames(gap), counted)
        self.taken: set[int] = {picture.display for picture in ahead}
        self.starts = Starts(pattern, timeline, ahead)

    def read(self) -> list[Picture]:
        if self.room <= 0 or not self.pattern.started:
            return []
        if self.after.display <= self.pattern.anchor:
            frames = self._read_within_group()
            frames += self._anchors_sent_early(frames)
        else:
            frames = self._read_across_groups()
        return self._pictures(self._fit_frame_num(frames[: min(self.room, MAX_FRAMES_IN_GAP)]))

    def _owed(self) -> list[Lost]:
        """The B frames of the open group that never come."""
        pattern = self.pattern
        return [
            Lost(pattern.floor + member.offset, False, member.is_reference)
            for member in pattern.members(pattern.anchor - pattern.floor)
            if not pattern.is_filled(pattern.floor + member.offset)
            and pattern.floor + member.offset not in self.taken
        ]

    def _read_within_group(self) -> list[Lost]:
        owed = self._owed()
        if self.counted >= 0:
            return owed[: self.counted]
        if self._room_until_above(self.pattern.anchor) == 0:
            return owed
        order = [
            self.pattern.floor + m.offset
            for m in self.pattern.members(self.pattern.anchor - self.pattern.floor)
        ]
        if self.after.display not in order:
            return []
        return [lost for lost in owed if order.index(lost.slot) < order.index(self.after.display)]

    def _anchors_sent_early(self, frames: list[Lost]) -> list[Lost]:
        """Some encoders send the next anchor before this group's last B frames. frame_num shows its loss."""
        count = min(self._references_unaccounted(frames), self.room - len(frames))
        top = self.pattern.anchor
        later = [picture.display for picture in self.ahead if picture.display > top]
        if count <= 0 or not later:
            return []
        step = (later[0] - top) // (count + 1)
        slots = [top + step * number for number in range(1, count + 1)]
        return [Lost(slot, True, True) for slot in slots if step > 0 and slot not in self.taken]

    def _read_across_groups(self) -> list[Lost]:
        top = self.pattern.anchor
        owed = self._owed()
        last_free = top
        while last_free + 1 not in self.taken and last_free - top < MAX_FRAMES_IN_GAP:
            last_free += 1
        reach = MAX_CHOICES if self.timeline.reorders and last_free - top <= LONG_GAP else 1
        best = Reading(owed)
        best.cost = 1e9
        for floor in range(last_free, max(top, last_free - reach + 1) - 1, -1):
            for whole in self._whole_groups(top, floor):
                for anchor in self._anchor_choices():
                    reading = self._with_last_group(owed, whole, floor, anchor)
                    if reading.cost < best.cost:
                        best = reading
        # Where the decode timestamps count fewer, some of the empty slots were empty before this gap.
        surplus = len(best.frames) - self.counted if self.counted >= 0 else i64(0)
        return best.frames[max(min(surplus, len(owed)), 0) :]

    def _whole_groups(self, top: i64, end: i64) -> list[Reading]:
        """Ways to fill the slots up to `end`, which all fell in this gap."""
        readings: list[Reading] = []
        longest = min(
            max(self.pattern.longest_group, COMMON_GROUP if self.timeline.reorders else 1), max(end - top, 1)
        )
        for usual in range(longest, 0, -1) if end - top <= LONG_GAP else [self.pattern.usual_group()]:
            reading = Reading([])
            floor = top
            while floor < end:
                forced = self.starts.next_forced_anchor(floor)
                anchor = min(floor + usual, end, forced)
                reading.cost += self._group_cost(floor, anchor)
                reading.frames.append(Lost(anchor, True, True))
                for member in self.pattern.members(anchor - floor):
                    reading.frames.append(Lost(floor + member.offset, False, member.is_reference))
                floor = anchor
            readings.append(reading)
        return readings

    def _group_cost(self, floor: i64, anchor: i64) -> float:
        forced = self.starts.next_forced_anchor(floor)
        if forced < anchor and forced not in self.taken and self.timeline.syntax.order_restarts_at_idr:
            return COST_UNEXPLAINED + self.pattern.length_cost(anchor - floor)
        if anchor - floor == 1 and (self.starts.has(anchor) or (self.after.is_idr and anchor in self.taken)):
            return 0.0
        cost = self.pattern.length_cost(anchor - floor)
        ends_gop = forced == anchor or (self.after.is_idr and self.after.display == anchor + 1)
        return (
            min(cost, COST_SHORT_LAST_GROUP)
            if ends_gop and anchor - floor <= self.pattern.longest_group
            else cost
        )

    def _anchor_choices(self) -> list[int]:
        """The slots that may hold the anchor of the group in which the gap ends."""
        after = self.after
        choices: list[int] = []
        if after.kind != KIND_B or not after.has_kind or self.pattern.anchor_kind == KIND_B:
            choices.append(after.display)
        if self.timeline.reorders and (after.kind == KIND_B or not after.has_kind) and not after.is_idr:
            limit = after.display + MAX_CHOICES
            for picture in self.ahead[1:]:
                if picture.display > after.display and picture.has_kind and picture.kind != KIND_B:
                    limit = min(limit, picture.display)
                    break
            choices.extend([slot for slot in range(after.display + 1, limit) if slot not in self.taken])
        return choices or [after.display]

    def _with_last_group(self, owed: list[Lost], whole: Reading, floor: i64, anchor: i64) -> Reading:
        after = self.after
        reading = Reading(owed + whole.frames)
        reading.cost = whole.cost + self._group_cost(floor, anchor)
        members = self.pattern.members(anchor - floor)
        is_reference = True
        if anchor != after.display:
            reading.frames.append(Lost(anchor, True, True))
            for member in members:
                slot = floor + member.offset
                if slot == after.display:
                    is_reference = member.is_reference
                    break
                if slot in self.taken:
                    reading.cost += COST_OUT_OF_ORDER
                else:
                    reading.frames.append(Lost(slot, False, member.is_reference))
        elif after.is_idr and anchor - floor > 1 and self.pattern.starts_are_closed:
            reading.cost += COST_UNEXPLAINED
        if after.has_role and after.is_reference != is_reference and self.timeline.reorders:
            reading.cost += COST_OUT_OF_ORDER
        reading.cost += self._count_cost(reading.frames) + self._future_cost(reading.frames, floor, anchor)
        return reading

    def _count_cost(self, frames: list[Lost]) -> float:
        count: i64 = len(frames)
        cost = COST_OVER_ROOM * float(max(count - self.room, 0))
        cost += COST_AGAINST_FRAME_NUM * float(distance(self._references_unaccounted(frames), 0))
        if self.counted >= 0:
            return cost + COST_AGAINST_DTS * float(distance(count, self.counted))
        if count == 0 and self.gap.tail is None and self.gap.head is None:
            cost += COST_EMPTY_GAP
        return cost

    def _references_unaccounted(self, frames: list[Lost]) -> i64:
        """How many more reference pictures were lost, by frame_num, than `frames` holds."""
        frame_num = self.pattern.frame_num
        if frame_num == UNKNOWN or self.after.frame_num == UNKNOWN or self.after.is_idr:
            return 0
        for lost in frames:
            if lost.is_anchor and self.pattern.starts_are_idr and self.starts.has(lost.slot):
                frame_num = 0 if self.pattern.recovery_frames == UNKNOWN else frame_num + 1
            elif lost.is_reference:
                frame_num += 1
        return signed_step(self.after.frame_num - frame_num - 1, self.timeline.syntax.frame_num_modulus)

    def _future_cost(self, frames: list[Lost], floor: i64, anchor: i64) -> float:
        """The slots that this reading leaves empty must fit into later gaps."""
        if not self.timeline.reorders:
            return 0.0
        lost = {frame.slot for frame in frames[-MAX_GROUP:]}
        empty = sum(1 for slot in range(floor + 1, anchor) if slot not in self.taken and slot not in lost)
        excess = empty - self._room_until_above(anchor)
        cost = 0.0
        for picture in self.ahead[1:]:
            if picture.display > anchor:
                if picture.kind == KIND_B and picture.gap is None and self.pattern.anchor_kind != KIND_B:
                    cost += COST_UNEXPLAINED if picture.has_kind else 0.0
                elif picture.display - anchor <= MAX_GROUP:
                    empty += sum(1 for slot in range(anchor + 1, picture.display) if slot not in self.taken)
                    excess = max(excess, empty - self._room_until_above(picture.display))
                    if picture.gap is None and picture.kind != KIND_I:
                        cost += NEXT_GROUP_WEIGHT * self.pattern.length_cost(picture.display - anchor)
                break
        return cost + COST_UNEXPLAINED * float(max(excess, 0))

    def _room_until_above(self, slot: i64) -> i64:
        """How many frames the later gaps can hold, up to the first picture that is shown after `slot`."""
        room: i64 = 0
        for picture in self.ahead[1:]:
            if picture.gap is not None:
                room += room_for_frames(picture.gap)
            if picture.display > slot:
                return room
        return UNLIMITED

    def _fit_frame_num(self, frames: list[Lost]) -> list[Lost]:
        """Without B frames, lost frames that frame_num does not count were not references."""
        if self.timeline.reorders:
            return frames
        surplus = -self._references_unaccounted(frames)
        for lost in reversed(frames):
            if 0 < surplus <= len(frames) and not self.starts.has(lost.slot):
                lost.is_reference = False
                surplus -= 1
        return frames

    def _pictures(self, frames: list[Lost]) -> list[Picture]:
        pictures: list[Picture] = []
        floor = self.pattern.anchor
        for lost in frames:
            picture = Picture()
            picture.display = lost.slot
            picture.pts = self.timeline.pts_of(lost.slot)
            picture.is_reference = lost.is_reference
            picture.kind = KIND_B
            picture.width = self.after.width
            picture.height = self.after.height
            picture.is_field = self.after.is_field
            if lost.is_anchor:
                picture.kind = self.pattern.anchor_kind
                if self.starts.within(floor, lost.slot):
                    mark_gop_start(picture, self.pattern)
                floor = lost.slot
            pictures.append(picture)
        return pictures


def room_for_frames(gap: Gap) -> i64:
    return max(gap.room - (0 if gap.tail is None else 1) - (0 if gap.head is None else 1), 0)


def mark_gop_start(picture: Picture, pattern: Pattern) -> None:
    if pattern.recovery_frames != UNKNOWN:
        picture.kind = KIND_P
        picture.recovery_frames = pattern.recovery_frames
    else:
        picture.kind = KIND_I
        picture.is_idr = picture.is_idr if picture.has_role else pattern.starts_are_idr
