"""How evenly a sender spaces its datagrams, and so how many a silence held."""

import math
from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import MILLISECOND

SMOOTHING: Final = 1.0 / 256.0  # the weight of one datagram in a running mean
UNKNOWN_INTERVAL: Final = -1.0

# Any sender may pause for this long beyond its longest recent pause, with a margin on that.
ORDINARY_PAUSE: Final = 100.0 * MILLISECOND
LONGEST_MARGIN: Final = 1.5
LONGEST_DECAY: Final = 0.999
SHORTEST_OUTAGE: Final = 250 * MILLISECOND
# In a longer silence the sender kept to its long-term rate, give or take this natural logarithm.
RATE_SPREAD: Final = 0.4
MAX_RATE_COST: Final = 10.0
RATE_KNOWN_AFTER: Final = 500.0 * MILLISECOND
RATE_WINDOW: Final = 20_000.0 * MILLISECOND
SKIP_FACTOR: Final = 1.5  # of the mean interval, from which an even sender seems to have skipped one

# An even sender: its intervals stray from their mean by less than this share of it.
EVEN_SPREAD: Final = 0.25
EVEN_SAMPLES: Final = 16.0
EVEN_ERROR: Final = 0.3  # datagrams, of the count that a silence gives
EVEN_ERROR_SHARE: Final = 0.03
MAX_EVEN_COST: Final = 6.0

# Other senders are even only within a frame. Intervals are compared by these shares.
SAME_INTERVAL: Final = 0.05
LIKE_INTERVAL: Final = 0.3
TRUST_SMOOTHING: Final = 0.03
ENOUGH_TRUST: Final = 0.8
WHOLE_TOLERANCE: Final = 0.03  # a silence this near a whole number of intervals needs no trust
LOCAL_COST: Final = 3.0  # for each datagram
MAX_LOCAL_COST: Final = 5.0


class Pacing:
    """The intervals between datagrams, in nanoseconds."""

    def __init__(self) -> None:
        self.samples = 0.0
        self.mean = 0.0
        self.spread = 0.0
        self.longest = 0.0
        self.last_arrival: i64 = -1
        self.last = 0.0
        self.before_last = 0.0
        self.long_samples = 0.0
        self.long_time = 0.0
        self.skip = 0.0  # the latest interval that was far longer than the mean
        self.skip_arrival: i64 = 0
        self.local_trust = 0.5  # how often an interval between two equal ones is like them too

    def learn(self, arrival: i64, follows_loss: bool) -> None:
        is_known = self.last_arrival >= 0 and not follows_loss
        interval = float(arrival - self.last_arrival) if is_known else UNKNOWN_INTERVAL
        self.last_arrival = arrival
        if interval >= 0.0:
            if interval > SKIP_FACTOR * self.mean:
                self.skip = interval
                self.skip_arrival = arrival
            self._learn_rate(interval)
            self.samples += 1.0
            weight = max(1.0 / self.samples, SMOOTHING)
            self.mean += weight * (interval - self.mean)
            self.spread += weight * (abs(interval - self.mean) - self.spread)
            self.longest = max(interval, self.longest * LONGEST_DECAY)
            if self.last >= 0.0 and abs(interval - self.before_last) < SAME_INTERVAL * interval:
                is_alike = abs(self.last - interval) < LIKE_INTERVAL * interval
                self.local_trust += TRUST_SMOOTHING * ((1.0 if is_alike else 0.0) - self.local_trust)
        self.before_last = self.last
        self.last = interval

    def _learn_rate(self, interval: float) -> None:
        self.long_samples += 1.0
        self.long_time += interval
        if self.long_time > RATE_WINDOW:
            self.long_samples /= 2.0
            self.long_time /= 2.0

    def long_mean(self) -> float:
        return self.long_time / max(self.long_samples, 1.0)

    def longest_pause(self) -> float:
        """That the sender may make by itself."""
        return LONGEST_MARGIN * self.longest + ORDINARY_PAUSE

    def is_outage(self, arrival: i64) -> bool:
        """Whether the silence before a datagram is suspect even if the counters in it happen to go on."""
        silence = arrival - self.last_arrival
        return silence > SHORTEST_OUTAGE and self.last_arrival >= 0 and float(silence) > self.longest_pause()

    def skipped_since(self, time: i64) -> float:
        """The time that an even sender seems to have left out after `time`, with no break to show for it."""
        return self.skip - self.mean if self.skip_arrival > time and self.is_even(self.skip) else 0.0

    def is_even(self, silence: float) -> bool:
        """One burst of datagrams looks even too, so the flow must have run for longer than the silence."""
        has_run = self.samples * self.mean > silence and self.samples >= EVEN_SAMPLES
        return has_run and self.spread < EVEN_SPREAD * self.mean

    def forecast(self, silence: float) -> float:
        """The datagrams that a silence held, or a negative number if it does not tell."""
        if self.mean > 0.0 and self.is_even(silence):
            return silence / self.mean - 1.0
        if self.long_time >= RATE_KNOWN_AFTER and silence > self.longest_pause():
            return silence / self.long_mean() - 1.0
        return -1.0

    def cost(self, lost: float, silence: float, next_interval: float) -> float:
        """How unlikely it is that the silence held so many, as a negative logarithm."""
        if self.mean <= 0.0:
            return 0.0
        cost = 0.0
        if self.long_time >= RATE_KNOWN_AFTER and silence > self.longest_pause():
            distance = math.log((lost + 1.0) * self.long_mean() / silence) / RATE_SPREAD
            cost = min(0.5 * distance * distance, MAX_RATE_COST)
        if self.is_even(silence):
            due = max(silence / self.mean, 0.0)
            error = EVEN_ERROR + EVEN_ERROR_SHARE * due + self.spread / self.mean * math.sqrt(due)
            cost += min(abs(lost + 1.0 - due) / error, MAX_EVEN_COST)
        if abs(next_interval - self.last) < SAME_INTERVAL * next_interval:
            due = silence / next_interval
            if self.local_trust > ENOUGH_TRUST or abs(due - float(i64(due + 0.5))) < WHOLE_TOLERANCE:
                cost += min(LOCAL_COST * abs(lost + 1.0 - due), MAX_LOCAL_COST)
        return cost
