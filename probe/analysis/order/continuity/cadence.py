"""Finds the pattern in the sizes of a video's frames, such as a large P frame and then two small B frames."""

import math
from typing import Final

from mypy_extensions import i64

from probe.analysis.payload.ts.rhythm import UNKNOWN_SIZE, Rhythm

LONGEST_GROUP: Final = 4  # frames, that is tried besides the length of the GOP
COMPARED_FRAMES: Final = 24
FEWEST_COMPARED: Final = 6
REPEATS_TRIED: Final = 4  # further back, if the last frame at a place in the pattern was damaged
NO_PATTERN: Final = 1e9


class Cadence:
    def __init__(self, rhythm: Rhythm) -> None:
        self.rhythm = rhythm
        self.length: i64 = 1  # frames
        self.error = NO_PATTERN  # its mean, as a natural logarithm, in foretelling one frame's size
        for length in [*range(1, LONGEST_GROUP + 1), rhythm.key_period]:
            error = self._error(length) if length > 0 else NO_PATTERN
            if error < self.error:
                self.length, self.error = length, error

    def _error(self, length: i64) -> float:
        rhythm = self.rhythm
        total = 0.0
        count: i64 = 0
        for number in range(rhythm.number - COMPARED_FRAMES, rhythm.number):
            size, earlier = rhythm.size_of(number), rhythm.size_of(number - length)
            if size != UNKNOWN_SIZE and earlier != UNKNOWN_SIZE:
                total += abs(math.log(float(size + 1) / float(earlier + 1)))
                count += 1
        return total / float(count) if count >= FEWEST_COMPARED else NO_PATTERN

    def size(self, ahead: i64) -> float:
        """Of the frame that is so many after the open one, if it is no key frame."""
        rhythm = self.rhythm
        number = rhythm.number + ahead % self.length
        for _ in range(REPEATS_TRIED):
            number -= self.length
            if rhythm.size_of(number) != UNKNOWN_SIZE:
                return float(rhythm.size_of(number))
        return rhythm.size
