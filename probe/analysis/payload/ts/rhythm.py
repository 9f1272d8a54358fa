"""The habits of one PID: how often its units (PES packets or sections) come, and how large they are."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from parsers.octets import signed_step
from parsers.pes import NO_TIMESTAMP, PTS_MODULUS

NOT_STARTED: Final = -1
RECENT_WEIGHT: Final = 1.0 / 10.0  # of one unit in a running mean
LONG_WEIGHT: Final = 1.0 / 256.0
KEY_WEIGHT: Final = 0.5
KEY_FACTOR: Final = 5.0  # a frame so many times the usual size is a key frame, flagged or not
USUAL_KEY_PERIOD: Final = 40.0
HISTORY: Final = 256  # units of video whose sizes are kept
UNKNOWN_SIZE: Final = 0
SETTLED_UNITS: Final = 4.0
MAX_UNIT_TICKS: Final = 90_000  # a longer step between timestamps is a pause or a jump


class Rhythm:
    """Sizes are in transport packets, times in nanoseconds of arrival, and ticks those of the timestamps."""

    def __init__(self) -> None:
        # The open unit.
        self.start_time: i64 = NOT_STARTED
        self.start_place: i64 = 0  # how many packets the PID had sent before it
        self.stamp: i64 = NO_TIMESTAMP
        self.is_key = False
        self.is_measurable = False  # nothing was lost since it began
        self.since_key: i64 = 0  # units
        self.number: i64 = 0
        self._sizes = vec[i64]([])  # of the latest frames but the key frames

        self.units = 0.0  # measured, key frames apart
        self.size = 0.0
        self.size_spread = 0.0
        self.long_size = 0.0
        self.periods = 0.0
        self.period = 0.0
        self.period_spread = 0.0
        self.ticks = 0.0
        self.key_size = 0.0
        self.key_period_varies = False
        self.flags_keys = False
        self._was_flagged = False
        self.key_period: i64 = 0  # units; 0 until two key frames have come

    def start_unit(self, time: i64, place: i64, stamp: i64, is_flagged: bool) -> None:
        """`is_flagged` is the random access indicator, which some multiplexers set on every unit."""
        if self.is_measurable:
            self._learn_size(float(place - self.start_place))
            self._learn_period(float(time - self.start_time), self.ticks_until(stamp))
            self.since_key += 1
            self.number += 1
        else:
            self._skip(max(self.units_until(stamp), 1))
        self.is_key = is_flagged and not self._was_flagged
        self._was_flagged = is_flagged
        if self.is_key:
            self.flags_keys = self.periods > 0.0
            self._note_key()
        self.start_time = time
        self.start_place = place
        self.stamp = stamp
        self.is_measurable = True

    def keep_sizes(self) -> None:
        self._sizes = vec[i64]([UNKNOWN_SIZE] * HISTORY)

    def size_of(self, number: i64) -> i64:
        """Of an earlier frame; UNKNOWN_SIZE for a key frame, a damaged one, or one that is long ago."""
        if len(self._sizes) == 0 or not max(self.number - HISTORY, 0) <= number < self.number:
            return UNKNOWN_SIZE
        return self._sizes[number % HISTORY]

    def _skip(self, units: i64) -> None:
        for number in range(self.number, self.number + min(units, len(self._sizes))):
            self._sizes[number % HISTORY] = UNKNOWN_SIZE
        self.number += units
        self.since_key += units

    def interrupt(self) -> None:
        self.is_measurable = False

    def restart(self) -> None:
        self.is_measurable = False
        self.start_time = NOT_STARTED
        self.stamp = NO_TIMESTAMP

    def ticks_until(self, stamp: i64) -> i64:
        """From the open unit to one with this timestamp; 0 if either has none."""
        if stamp == NO_TIMESTAMP or self.stamp == NO_TIMESTAMP:
            return 0
        return signed_step(stamp - self.stamp, PTS_MODULUS)

    def units_until(self, stamp: i64) -> i64:
        """1 for the very next unit; 0 when the timestamps do not tell."""
        ticks = self.ticks_until(stamp)
        if ticks <= 0 or self.ticks <= 0.0:
            return 0
        return max(i64(float(ticks) / self.ticks + 0.5), 1)

    def mean_size(self) -> float:
        """In the long run, key frames included."""
        if self.key_size == 0.0:
            return self.long_size
        period = (
            float(self.key_period) if self.key_period > 0 else max(float(self.since_key), USUAL_KEY_PERIOD)
        )
        return self.long_size + (self.key_size - self.long_size) / period

    def _note_key(self) -> None:
        if self.key_size > 0.0:
            self.key_period_varies = self.key_period not in (0, self.since_key)
            self.key_period = self.since_key
        self.since_key = 0

    def _learn_size(self, size: float) -> None:
        is_large = self.units >= SETTLED_UNITS and size > KEY_FACTOR * (self.size + 1.0)
        if is_large and not self.is_key and not self.flags_keys:
            # Two in a row are a busier scene, not key frames.
            self.is_key = self.since_key > 2
            if self.is_key:
                self._note_key()
        if len(self._sizes) > 0:
            self._sizes[self.number % HISTORY] = i64(UNKNOWN_SIZE) if self.is_key else i64(size)
        if self.is_key:
            self.key_size += (size - self.key_size) * (KEY_WEIGHT if self.key_size > 0.0 else 1.0)
            return
        self.units += 1.0
        first_weight = 1.0 / self.units
        weight = max(first_weight, RECENT_WEIGHT)
        self.size += weight * (size - self.size)
        self.size_spread += weight * (abs(size - self.size) - self.size_spread)
        self.long_size += max(first_weight, LONG_WEIGHT) * (size - self.long_size)

    def _learn_period(self, period: float, ticks: i64) -> None:
        self.periods += 1.0
        weight = max(1.0 / self.periods, RECENT_WEIGHT)
        self.period += weight * (max(period, 0.0) - self.period)
        self.period_spread += weight * (abs(period - self.period) - self.period_spread)
        if 0 < ticks < MAX_UNIT_TICKS:
            self.ticks += (weight if self.ticks > 0.0 else 1.0) * (float(ticks) - self.ticks)
