"""The GOP structure that a stream has shown so far.

A group is an anchor (usually an I or P frame) and the B frames that are sent after it but shown
before it. Its length is the number of slots from the previous anchor to its own.
"""

import math
from typing import Final

from librt.vecs import vec
from mypy_extensions import i64, u8

from models.measurements import KIND_B, KIND_I, KIND_P
from parsers.syntax import UNKNOWN
from probe.analysis.prefetch import State
from probe.analysis.video.picture import Picture

MAX_GROUP: Final = 32
PERIODS_KEPT: Final = 8
COUNT_LIMIT: Final = 64  # at which the counts are halved, so that they follow a change
ORDER_REFRESH_MASK: Final = 7  # the order of a group's B frames is learnt again every eighth time
COST_OVERLONG_GROUP: Final = 20.0
# Added to the count of each group length: one that may well occur, and one longer than any seen.
LIKELY_LENGTH_PRIOR: Final = 0.3
UNLIKELY_LENGTH_PRIOR: Final = 0.02
MIN_GROUPS_SEEN: Final = 8.0


class Member:
    """A B frame of a group."""

    def __init__(self, offset: i64, is_reference: bool) -> None:
        self.offset = offset  # slots after the previous anchor
        self.is_reference = is_reference


class Pattern:
    def __init__(self) -> None:
        self.started = False
        self.anchor: i64 = 0  # the slot of the open group's anchor
        self.floor: i64 = -1  # and of the one before
        self.filled: i64 = 0  # bit n: the slot n above the floor has been sent
        self.anchor_kind: i64 = KIND_P  # B in streams without P frames
        self.has_pyramid = False
        self.longest_group: i64 = 1
        self.last_start: i64 = 0  # the slot at which the GOP began
        self.has_start = False
        self.starts_are_idr = True
        self.starts_are_closed = True
        self.recovery_frames: i64 = UNKNOWN  # when GOPs begin with intra refresh
        self.periods: list[int] = []
        self.frame_num: i64 = UNKNOWN  # of the last reference picture

        self._lengths = vec[u8]([0] * (MAX_GROUP + 1))  # how often each has come
        self._orders: dict[int, list[Member]] = {}
        # Of the open group's B frames: twice the offset, plus one for a reference.
        self._members = vec[u8]([0] * MAX_GROUP)
        self._member_count: i64 = 0
        self._group_is_whole = False
        self._anchor_starts_gop = False

    def frame_state(self) -> State:
        return (self,)

    def advance(self, picture: Picture, starts_gop: bool) -> None:
        """Take the next picture in decode order."""
        if not self.started or picture.display > self.anchor:
            self._begin_group(picture, starts_gop)
        elif 0 < picture.display - self.floor <= MAX_GROUP:
            self.filled |= 1 << (picture.display - self.floor)
            self.has_pyramid = self.has_pyramid or (picture.is_reference and picture.has_role)
            if self._member_count < MAX_GROUP:
                offset = picture.display - self.floor
                self._members[self._member_count] = u8(2 * offset + i64(picture.is_reference))
                self._member_count += 1
            self._group_is_whole = self._group_is_whole and picture.has_kind
        if picture.is_reference and picture.frame_num != UNKNOWN:
            self.frame_num = picture.frame_num
        elif picture.is_idr:
            self.frame_num = 0
        elif picture.is_reference and self.frame_num != UNKNOWN:
            self.frame_num += 1

    def _begin_group(self, picture: Picture, starts_gop: bool) -> None:
        length = self.anchor - self.floor
        if self._group_is_whole and self._member_count == length - 1:
            self._learn_group(length)
        self._member_count = 0
        self._group_is_whole = self.started and picture.has_kind
        self._anchor_starts_gop = starts_gop
        self.floor = self.anchor if self.started else picture.display - 1
        self.anchor = picture.display
        self.filled = 0
        if starts_gop:
            self._begin_gop(picture)
        elif picture.has_kind and picture.gap is None and self.started:
            self.anchor_kind = KIND_B if picture.is_reference and picture.kind == KIND_B else KIND_P
        self.started = True

    def _learn_group(self, length: i64) -> None:
        if self._anchor_starts_gop and length == 1:
            return
        self._lengths[length] += 1
        if self._lengths[length] >= COUNT_LIMIT:
            for other in range(len(self._lengths)):
                self._lengths[other] = (self._lengths[other] + 1) >> 1
        if length > self.longest_group:
            self.longest_group = length
        if length > 1 and self._lengths[length] & ORDER_REFRESH_MASK == 1:
            members = self._members[: self._member_count]
            self._orders[length] = [Member(i64(member >> 1), member & 1 == 1) for member in members]

    def _begin_gop(self, picture: Picture) -> None:
        if self.has_start:
            self.periods.append(picture.display - self.last_start)
            del self.periods[:-PERIODS_KEPT]
        if picture.has_kind and self.started:
            self.starts_are_idr = picture.is_idr
            self.starts_are_closed = picture.is_idr and self.anchor - self.floor == 1
        if picture.has_kind:
            self.recovery_frames = UNKNOWN if picture.kind == KIND_I else picture.recovery_frames
        self.has_start = True
        self.last_start = picture.display

    def period(self) -> i64:
        """The usual GOP length, 0 when unknown. Scene cuts only shorten GOPs, so ties go to the longer."""
        best = 0
        for period in self.periods:
            if (self.periods.count(period), period) > (self.periods.count(best), best):
                best = period
        return best

    def is_filled(self, slot: i64) -> bool:
        return slot - self.floor <= MAX_GROUP and self.filled >> (slot - self.floor) & 1 == 1

    def usual_group(self) -> i64:
        counts = [int(count) for count in self._lengths]
        return max(counts.index(max(counts)), 1)

    def length_cost(self, length: i64) -> float:
        """The negative log likelihood of a group of this length."""
        if length > MAX_GROUP:
            return COST_OVERLONG_GROUP
        total = float(sum([int(count) for count in self._lengths]))
        is_likely = length <= self.longest_group or total < MIN_GROUPS_SEEN
        unseen = LIKELY_LENGTH_PRIOR if is_likely else UNLIKELY_LENGTH_PRIOR
        return math.log((total + 1.0) / (float(self._lengths[length]) + unseen))

    def members(self, length: i64) -> list[Member]:
        """The B frames of a group in the order they are sent."""
        known = self._orders.get(length)
        if known is not None:
            return known
        if length > MAX_GROUP:
            return []
        middle = length >> 1 if self.has_pyramid and length > 2 else 0
        rest = [Member(offset, False) for offset in range(1, length) if offset != middle]
        return [Member(middle, True), *rest] if middle else rest
