"""How full a sender's datagrams are, and so how many of them a number of packets needs."""

import math
from typing import Final

from mypy_extensions import i64

WINDOW: Final = 1024.0  # datagrams, after which the counts are halved
FULL_TOLERANCE: Final = 0.3  # packets
ODD_CHANCE: Final = 3e-4  # that the datagrams held something that was never seen before or since
EARLY_ODD_CHANCE: Final = 1.0  # divided by the number of datagrams seen
YOUNG_DATAGRAMS: Final = 16.0  # until so many have come, neither their size nor their fill is known
LARGEST_USUAL: Final = 8.0  # packets in a datagram that fits Ethernet
ODD_SPREAD: Final = 8.0  # packets
SHORT_SPREAD: Final = 0.3  # of a short datagram's size, as a share of a full one
NULL_SPREAD: Final = 0.5  # of the null packets in a gap, as a share of their usual number
# A sender that sends each frame's end at once has about one short datagram for each frame.
FEWEST_SHORTS_A_FRAME: Final = 0.6
MOST_SHORTS_A_FRAME: Final = 1.6


class Fill:
    """Sizes are in bytes while it learns, and in transport packets when it is asked."""

    def __init__(self) -> None:
        self.largest: i64 = 0
        self.datagrams = 0.0
        self.shorts = 0.0
        self.shortfall = 0.0  # their bytes less than the largest
        self.unfilled = 0.0  # the datagrams that were short or held a null packet
        self.nulls = 0.0
        self._largest_of_late: i64 = 0

    def learn(self, size: i64, nulls: i64) -> None:
        if size != self._largest_of_late or size != self.largest or nulls > 0:
            self._learn_odd(size, nulls)
        self.datagrams += 1.0
        if self.datagrams >= WINDOW:
            self._halve()

    def _learn_odd(self, size: i64, nulls: i64) -> None:
        self._largest_of_late = max(size, self._largest_of_late)
        if size > self.largest:
            self.shorts = self.unfilled = self.datagrams
            self.shortfall += self.datagrams * float(size - self.largest)
            self.largest = size
        if size < self.largest:
            self.shorts += 1.0
            self.shortfall += float(self.largest - size)
        if size < self.largest or nulls > 0:
            self.unfilled += 1.0
        self.nulls += float(nulls)

    def _halve(self) -> None:
        if self._largest_of_late < self.largest:
            self.largest = self._largest_of_late
            self.datagrams = self.shorts = self.shortfall = self.unfilled = self.nulls = 0.0
        self._largest_of_late = 0
        self.datagrams /= 2.0
        self.shorts /= 2.0
        self.shortfall /= 2.0
        self.unfilled /= 2.0
        self.nulls /= 2.0


class Capacity:
    """What one break's datagrams could hold."""

    def __init__(self, fill: Fill, stride: i64, frame_ends: float, datagrams_a_frame: float) -> None:
        """`frame_ends` is how many frames ended in the break, or negative."""
        datagrams = max(fill.datagrams, 1.0)
        self.full = float(max(fill.largest, 1)) / float(stride)
        self.nulls = fill.nulls / datagrams
        self.short_share = fill.shorts / datagrams
        self.shortfall = fill.shortfall / float(stride) / datagrams
        self.full_share = 1.0 - fill.unfilled / (datagrams + 1.0)
        self.odd_chance = ODD_CHANCE + EARLY_ODD_CHANCE / (datagrams + 1.0)
        self.is_young = datagrams < YOUNG_DATAGRAMS
        shorts_a_frame = self.short_share * datagrams_a_frame
        is_by_frame = frame_ends >= 0.0 and FEWEST_SHORTS_A_FRAME < shorts_a_frame < MOST_SHORTS_A_FRAME
        self.frame_shorts = frame_ends * shorts_a_frame if is_by_frame else -1.0

    def mean_size(self) -> float:
        return self.full - self.shortfall

    def datagrams_for(self, packets: float) -> float:
        """The number that usually holds so many packets other than null ones."""
        if self.frame_shorts >= 0.0:
            return (packets + self._unused(self.frame_shorts)) / max(self.full - self.nulls, 0.01)
        return packets / max(self.mean_size() - self.nulls, 0.01)

    def _unused(self, shorts: float) -> float:
        return shorts * self.shortfall / self.short_share if self.short_share > 0.0 else 0.0

    def room(self, datagrams: i64) -> "Room":
        count = float(datagrams)
        shorts = count * self.short_share if self.frame_shorts < 0.0 else min(self.frame_shorts, count)
        room = Room(count * self.full, self.odd_chance)
        if self.is_young:
            room.any_up_to = count * max(self.full, LARGEST_USUAL)
        room.usual = count * self.nulls + self._unused(shorts)
        short_spread = SHORT_SPREAD * self.full * math.sqrt(max(shorts, 1.0))
        room.spread = short_spread + NULL_SPREAD * self.nulls * math.pow(count, 0.8)
        # Null packets and short datagrams come in runs, so a long gap may have none.
        room.full_chance = math.pow(self.full_share, math.sqrt(count))
        if self.frame_shorts >= 0.0:
            room.full_chance = min(room.full_chance, 0.2) if shorts > 0.0 else max(room.full_chance, 0.8)
            # Each frame's end closes a datagram.
            room.weight = math.exp(-2.0 * max(self.frame_shorts * FEWEST_SHORTS_A_FRAME - count, 0.0))
        return room


class Room:
    """The places for packets in a number of lost datagrams."""

    def __init__(self, places: float, odd_chance: float) -> None:
        self.places = places
        self.odd_chance = odd_chance
        self.usual = 0.0  # of them, null packets or unused
        self.spread = 1.0
        self.full_chance = 1.0
        self.weight = 1.0
        self.any_up_to = -1.0  # packets, any number of which is as likely as another

    def chance(self, packets: float) -> float:
        """That they held so many packets other than null ones."""
        if packets <= self.any_up_to:
            return 1.0
        spare = self.places - packets
        if spare < -FULL_TOLERANCE:
            return self.odd_chance * self.odd_chance / (1.0 + spare * spare)
        if spare < FULL_TOLERANCE:
            return self.weight * (self.full_chance + self.odd_chance)
        usual = (1.0 - self.full_chance) * math.exp(-abs(spare - self.usual) / self.spread) / self.spread
        odd = spare / ODD_SPREAD
        return self.weight * (0.5 * usual + self.odd_chance / (1.0 + odd * odd))
