"""How many packets of one PID a break took.

The PID's counter gives the number modulo 16, and only if the PID comes again before the next break. The
rest follows from its habits: its timestamps say how many frames went missing, and a rare PID is due at
known times.
"""

import math
from typing import Final

from mypy_extensions import i64

from parsers.mpegts import COUNTER_MODULUS
from probe.analysis.order.continuity.breaks import UNSEEN, Silence, Track
from probe.analysis.order.continuity.cadence import Cadence
from probe.analysis.payload.ts.rhythm import NOT_STARTED, USUAL_KEY_PERIOD, Rhythm

Chances = dict[int, float]  # by the number of packets

FEWEST_TURNS: Final = 12  # of the counter that are tried from 0 up, and on either side of the forecast
TURNS_AROUND: Final = 4
# The spread of a forecast, as a natural logarithm.
VIDEO_DRIFT: Final = 0.3  # of the mean size of frames, from one second to the next
STEADY_DRIFT: Final = 0.05  # of any other PID's
SPREAD_FACTOR: Final = 1.25  # from a mean deviation to a standard one
FEW_UNITS_SPREAD: Final = 1.5  # divided by the number of units measured
TAIL_SHAPE: Final = 4.0  # degrees of freedom of Student's distribution
LONG_GAP_UNITS: Final = 25.0  # from which the long-term size of frames counts for more than the recent
PATTERN_REACH: Final = 12.0  # frames, up to which their sizes are foretold one by one
PATTERN_GAIN: Final = 0.8  # a pattern must leave less than this share of their variation
# Key frames.
USUAL_KEY_FACTOR: Final = 5.0
KEY_MISSED_CHANCE: Final = 0.005
VARYING_KEY_MISSED_CHANCE: Final = 0.5  # where the last two GOPs differed in length
MAX_KEY_CHANCE: Final = 0.9
SCENE_CUT_CHANCE: Final = 0.005  # for each frame
AGAINST_TIMESTAMPS: Final = 1e-4  # the chance of fewer packets than frames, or of packets between frames
LATER_TURN_CHANCE: Final = 0.2  # that packets that the frames need were lost in a later break instead
MINOR_SILENCE: Final = 0.25  # share of this one, below which later silences are ignored
# Rare PIDs.
MAX_PLACED_UNITS: Final = 8
LEAST_TIME_SPREAD: Final = 0.05  # of the period
SURPRISE: Final = 0.05  # the chance that what a PID missed lies otherwise than its habits say
UNSEEN_MEDIA_SURPRISE: Final = 0.02
UNSEEN_TABLE_SURPRISE: Final = 0.004
OVERDUE_CHANCE: Final = 0.002  # that a unit is late beyond all habit, or that the PID has stopped
OPEN_UNIT_CHANCE: Final = 0.9  # that a unit which is shorter than usual so far went on in the break


def normalised(chances: Chances) -> Chances:
    total = 0.0
    for chance in chances.values():
        total += chance
    return {packets: chance / total for packets, chance in chances.items()}


def combined(first: Chances, second: Chances) -> Chances:
    """Of the sum."""
    result: Chances = {}
    for packets, chance in first.items():
        for more, other_chance in second.items():
            result[packets + more] = result.get(packets + more, 0.0) + chance * other_chance
    return result


def likeliest(chances: Chances) -> i64:
    best: i64 = 0
    best_chance = -1.0
    for packets, chance in chances.items():
        if chance > best_chance:
            best, best_chance = packets, chance
    return best


def density(value: float, expected: float, spread: float) -> float:
    """Of a quantity that strays from its forecast by a factor rather than by an amount."""
    distance = math.log((value + 1.0) / (expected + 1.0)) / spread
    tail = 1.0 + distance * distance / TAIL_SHAPE
    return 1.0 / (tail * tail * math.sqrt(tail) * spread * (value + 1.0))


class Stretch:
    """The units of a PID from the one that a break cut to the next whose start came."""

    def __init__(self, track: Track, later: list[Silence], silence: Silence, longest: float) -> None:
        """`longest` is the most time that the break can have taken out of the stream."""
        pid = track.pid
        rhythm = pid.rhythm
        self.rhythm = rhythm
        self.is_video = pid.video is not None
        self.has_ended = pid.video is not None and pid.video.has_ended_pes() and rhythm.is_measurable
        self.before = 0.0 if self.has_ended else float(pid.packets + pid.packets_lost - rhythm.start_place)
        self.known = self.before + float(track.packets_to_start)
        self.is_known = rhythm.units > 0.0 and rhythm.period > 0.0 and rhythm.start_time != NOT_STARTED
        self.has_start = track.start_break != UNSEEN
        self.is_timed = False  # timestamps gave the number of units
        self.starts = 0.0  # of units, that did not come
        self.is_open_ended = False  # other breaks may have taken some of it
        self.expected = 0.0
        self.alternative = 0.0  # with one key frame more or less
        self.alternative_chance = 0.0
        self.spread = self.alternative_spread = 1.0
        if self.is_known:
            self._count_starts(track, later, silence, longest)
            self._expect()

    def _count_starts(self, track: Track, later: list[Silence], silence: Silence, longest: float) -> None:
        rhythm = self.rhythm
        has_start = self.has_start
        length = float(silence.end - silence.start)
        end = track.start_time if has_start else track.first_time
        elapsed = float(end - rhythm.start_time) - max(length - longest, 0.0)
        by_time = max(elapsed / rhythm.period - (1.0 if has_start else 0.5 if self.is_video else 0.2), 0.0)
        by_stamps = float(rhythm.units_until(track.start_stamp) - 1)
        self.is_timed = 0.0 <= by_stamps <= 2.0 * by_time + LONG_GAP_UNITS
        self.starts = by_stamps if self.is_timed else by_time
        later_length = 0.0
        for other in later[: track.start_break] if has_start else later:
            later_length += float(other.end - other.start) + rhythm.period
        self.is_open_ended = later_length > MINOR_SILENCE * length or not has_start

    def _expect(self) -> None:
        rhythm = self.rhythm
        starts = self.starts
        long_share = starts / (starts + LONG_GAP_UNITS)
        size = rhythm.size + long_share * (rhythm.long_size - rhythm.size)
        variation = SPREAD_FACTOR * rhythm.size_spread / rhythm.size
        if not self.is_timed:
            variation += rhythm.period_spread / rhythm.period + 0.5
        key_size = rhythm.key_size or USUAL_KEY_FACTOR * size
        self.expected = starts * size
        open_size = size
        if self.is_video and self.is_timed and rhythm.is_measurable and starts <= PATTERN_REACH:
            cadence = Cadence(rhythm)
            if SPREAD_FACTOR * cadence.error < PATTERN_GAIN * variation:
                variation = SPREAD_FACTOR * cadence.error
                open_size = cadence.size(0)
                self.expected = sum([cadence.size(ahead) for ahead in range(1, i64(starts) + 1)], 0.0)
        if not self.has_ended:
            usual = key_size if rhythm.is_key else open_size
            self.expected += max(usual, self.before * (1.0 + 0.5 * min(variation, 1.0)))
        drift = (VIDEO_DRIFT if self.is_video else STEADY_DRIFT) + FEW_UNITS_SPREAD / (rhythm.units + 1.0)
        units = max(starts + (0.0 if self.has_ended else 1.0), 1.0)
        self.spread = math.sqrt(drift * drift + variation * variation / units)
        self.alternative_spread = self.spread
        if rhythm.is_key and not self.has_ended and rhythm.key_size > 0.0:
            self.spread = self._key_spread(key_size, self.expected)
        if self.is_video and starts > 0.0:
            self._expect_keys(max(key_size - size, 0.0))

    def _expect_keys(self, extra: float) -> None:
        rhythm = self.rhythm
        if rhythm.key_period > 0:
            place = rhythm.since_key % rhythm.key_period
            keys = float((place + i64(self.starts + 0.5)) // rhythm.key_period)
            step = -1.0 if keys > 0.0 else 1.0
            missed = VARYING_KEY_MISSED_CHANCE if rhythm.key_period_varies else KEY_MISSED_CHANCE
            self.alternative_chance = missed if keys > 0.0 else SCENE_CUT_CHANCE * self.starts
        else:
            usual = self.starts / max(USUAL_KEY_PERIOD, float(rhythm.since_key))
            keys, step = float(i64(usual)), 1.0
            self.alternative_chance = usual - keys
        self.alternative_chance = min(self.alternative_chance, MAX_KEY_CHANCE)
        self.expected += keys * extra
        self.alternative = self.expected + step * extra
        if rhythm.key_size > 0.0:
            self.alternative_spread = self._key_spread((keys + step) * extra, self.alternative)
            self.spread = self._key_spread(keys * extra, self.expected)

    def _key_spread(self, in_keys: float, total: float) -> float:
        """Key frames are more alike than the frames between them."""
        return max(self.spread * (1.0 - in_keys / total), min(self.spread, VIDEO_DRIFT))

    def ends(self) -> float:
        """How many units ended in the break; negative if that is not known."""
        if not self.is_timed or self.is_open_ended:
            return -1.0
        has_head = self.known > self.before
        return self.starts + (0.0 if self.has_ended else 1.0) - (1.0 if has_head else 0.0)

    def has_whole_frames(self) -> bool:
        return self.is_timed and self.ends() >= (1.0 if self.has_ended else 2.0)

    def missing(self, modulo: i64) -> Chances:
        """Of each number of packets that leaves the counter so far on."""
        centre = max(i64((self.expected - self.known - float(modulo)) / COUNTER_MODULUS + 0.5), 0)
        turns = list(range(FEWEST_TURNS if self.is_video or not self.is_known else 2))
        turns.extend(range(max(centre - TURNS_AROUND, len(turns)), centre + TURNS_AROUND + 1))
        chances: Chances = {}
        for turn in turns:
            packets = modulo + COUNTER_MODULUS * turn
            chances[packets] = self._chance(float(packets), turn)
        return normalised(chances)

    def _chance(self, packets: float, turn: i64) -> float:
        total = self.known + packets
        if not self.is_known:
            return 1.0 / (total + 1.0) if self.is_video else math.pow(SURPRISE, float(turn))
        if self.is_timed and self.has_ended and self.starts == 0.0:
            return AGAINST_TIMESTAMPS / (packets + 1.0) if packets > 0.0 else 1.0
        if not self.is_video:
            return self._steady_chance(total)
        chance = self._density(total)
        if self.is_open_ended and total < self.expected:
            later_turns = max(float(i64((self.expected - total) / COUNTER_MODULUS + 0.5)), 1.0)
            later = self._density(total + later_turns * COUNTER_MODULUS)
            chance += later * LATER_TURN_CHANCE / later_turns
        if self.is_timed and not self.is_open_ended and packets < self.starts:
            chance *= AGAINST_TIMESTAMPS
        return chance

    def _steady_chance(self, total: float) -> float:
        """Sound and tables come in units of much the same size, so only their number is in doubt."""
        rhythm = self.rhythm
        variation = SPREAD_FACTOR * rhythm.size_spread / rhythm.size
        drift = STEADY_DRIFT + STEADY_DRIFT / rhythm.units
        nearest = max(i64(total / rhythm.size + (0.5 if self.has_start else 0.99)), 1)
        doubt = (
            0.1
            if self.is_timed
            else 0.2 + rhythm.period_spread / rhythm.period * math.sqrt(self.starts + 1.0)
        )
        late = float(nearest - 1) - self.starts
        chance = _sent_by(late + 0.5, doubt) - _sent_by(late - 0.5, doubt) + 1e-9
        if not self.has_start:
            return chance / rhythm.size
        spread = math.sqrt(drift * drift + variation * variation / float(nearest))
        return chance * (density(total, float(nearest) * rhythm.size, spread) + SURPRISE / (total + 1.0))

    def _density(self, total: float) -> float:
        chance = (1.0 - self.alternative_chance) * density(total, self.expected, self.spread)
        if self.alternative_chance > 0.0:
            chance += self.alternative_chance * density(total, self.alternative, self.alternative_spread)
        return chance


class Placing:
    """Shares out among several breaks what a rare PID missed, by when its units were due."""

    def __init__(self, track: Track, silences: list[Silence], own: Silence, interval: float) -> None:
        """`silences` are those since the PID's last packet, and `interval` is the usual one of datagrams."""
        self.track = track
        self.rhythm: Rhythm = track.pid.rhythm
        self.silences = silences
        self.own = own
        self.interval = interval
        self.size = max(i64(self.rhythm.size + 0.5), 1)
        self.is_known = self.rhythm.period > 0.0 and self.rhythm.start_time != NOT_STARTED
        # What the unit that was open at its last packet still lacked.
        self.tail = (
            max(self.size - (track.pid.packets + track.pid.packets_lost - self.rhythm.start_place), 0)
            if self.is_known
            else 0
        )

    def of_missing(self, missing: i64) -> Chances:
        """The PID came again, and had missed so many."""
        tail = min(self.tail, missing)
        units = (missing - tail + self.size - 1) // self.size
        if not self.is_known or units > MAX_PLACED_UNITS:
            return self._by_time(missing)
        chances: Chances = {(tail if self.silences[0] is self.own else 0): 1.0}
        for unit in range(units):
            packets = min(self.size, missing - tail - unit * self.size)
            is_cut = unit == units - 1 and self.track.packets_to_start > 0
            share = self._share(unit + 1, -1)
            if is_cut:
                share = 1.0 if self.silences[-1] is self.own else 0.0
            chances = combined(chances, {0: 1.0 - share, packets: share})
        return self._with_surprise(chances, SURPRISE, missing)

    def of_unseen(self, end_time: i64) -> Chances:
        """The PID had not come again by `end_time`."""
        rhythm = self.rhythm
        is_media = self.track.pid.is_pes
        surprise = UNSEEN_MEDIA_SURPRISE if is_media else UNSEEN_TABLE_SURPRISE
        most = COUNTER_MODULUS if is_media else 2
        if not self.is_known:
            return self._with_surprise({0: 1.0}, 10.0 * surprise, most)
        chances: Chances = {0: 1.0}
        if self.tail > 0 and self.silences[0] is self.own:
            chance = OPEN_UNIT_CHANCE if float(self.tail) > 2.0 * rhythm.size_spread else 0.5
            chances = {0: 1.0 - chance, self.tail: chance}
        first = max(i64(float(self.own.start - rhythm.start_time) / rhythm.period), 1)
        last = i64(float(self.own.end - rhythm.start_time) / rhythm.period) + 1
        if float(self.silences[0].start - rhythm.start_time) > MAX_PLACED_UNITS * rhythm.period:
            return self._with_surprise({0: 1.0}, surprise, most)  # it has stopped
        if last - first > MAX_PLACED_UNITS:
            return self._by_rate(float(self.own.end - self.own.start) / rhythm.period * rhythm.long_size)
        for unit in range(first, last + 1):
            chances = combined(chances, self._unit(self._share(unit, end_time)))
        return self._with_surprise(chances, surprise, most)

    def _unit(self, share: float) -> Chances:
        """A unit that may be a packet larger or smaller than usual."""
        stray = min(self.rhythm.size_spread, 0.6) if self.size > 1 else 0.0
        chances: Chances = {0: 1.0 - share, self.size: share * (1.0 - stray)}
        if stray > 0.0:
            chances[self.size - 1] = chances[self.size + 1] = share * stray / 2.0
        return chances

    def _share(self, unit: i64, end_time: i64) -> float:
        """The chance that this break took the unit, not another, and that it is not due after `end_time`."""
        rhythm = self.rhythm
        due = float(rhythm.start_time) + float(unit) * rhythm.period
        doubt = (LEAST_TIME_SPREAD + 0.5 / (rhythm.periods * rhythm.periods)) * rhythm.period
        spread = (rhythm.period_spread + doubt) * math.sqrt(float(unit))
        own = 0.0
        total = 0.0 if end_time < 0 else 1.0 - _sent_by(float(end_time) - due, spread) + OVERDUE_CHANCE
        for silence in self.silences:
            # Datagrams that leave together have no time between them, but still take a share of the stream.
            margin = max(self.interval - 0.5 * float(silence.end - silence.start), 0.0) / 2.0
            chance = _sent_by(float(silence.end) + margin - due, spread)
            chance += 1e-9 - _sent_by(float(silence.start) - margin - due, spread)
            total += chance
            if silence is self.own:
                own = chance
        return own / total

    def _by_time(self, missing: i64) -> Chances:
        total = 0.0
        for silence in self.silences:
            total += float(max(silence.end - silence.start, 0)) + self.interval + 1.0
        share = (float(max(self.own.end - self.own.start, 0)) + self.interval + 1.0) / total
        if missing > 2 * COUNTER_MODULUS:
            return self._with_surprise(self._by_rate(share * float(missing)), 0.5, missing)
        return self._with_surprise({0: 1.0 - share, missing: share} if missing else {0: 1.0}, 0.5, missing)

    def _by_rate(self, expected: float) -> Chances:
        centre = i64(expected + 0.5)
        return normalised(dict.fromkeys(range(max(centre - 3, 0), centre + 4), 1.0))

    def _with_surprise(self, chances: Chances, surprise: float, most: i64) -> Chances:
        count = min(most, 2 * COUNTER_MODULUS) + 1
        for packets in range(count):
            chances[packets] = chances.get(packets, 0.0) + surprise / float(count)
        return normalised(chances)


def _sent_by(time: float, spread: float) -> float:
    """The chance that a unit has been sent so long after it was due, with tails that allow for oddities."""
    distance = time / spread
    return 0.5 + 0.5 * distance / math.sqrt(2.0 + distance * distance)
