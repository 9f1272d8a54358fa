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
LONGEST_DECAY: Final = 1.0 - SMOOTHING / 4.0
RATE_KNOWN_AFTER: Final = 500.0 * MILLISECOND
SHORTFALL_SPREAD: Final = 3.0  # datagrams, of a count below what the silence must have held
SHORTFALL_SPREAD_SHARE: Final = 0.1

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
        self.local_trust = 0.5  # how often an interval between two equal ones is like them too

    def learn(self, arrival: i64, follows_loss: bool) -> None:
        is_known = self.last_arrival >= 0 and not follows_loss
        interval = float(arrival - self.last_arrival) if is_known else UNKNOWN_INTERVAL
        self.last_arrival = arrival
        if interval >= 0.0:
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

    def is_even(self, silence: float) -> bool:
        """One burst of datagrams looks even too, so the flow must have run for longer than the silence."""
        has_run = self.samples * self.mean > silence and self.samples >= EVEN_SAMPLES
        return has_run and self.spread < EVEN_SPREAD * self.mean

    def fewest(self, silence: float) -> float:
        """The datagrams that a silence must have held, beyond the sender's own pauses."""
        if self.samples * self.mean < RATE_KNOWN_AFTER:
            return 0.0
        return max(silence - LONGEST_MARGIN * self.longest - ORDINARY_PAUSE, 0.0) / self.mean

    def cost(self, lost: float, silence: float, next_interval: float) -> float:
        """How unlikely it is that the silence held so many, as a negative logarithm."""
        if self.mean <= 0.0:
            return 0.0
        fewest = self.fewest(silence)
        cost = max(fewest - lost, 0.0) / (SHORTFALL_SPREAD + SHORTFALL_SPREAD_SHARE * fewest)
        if self.is_even(silence):
            due = max(silence / self.mean, 0.0)
            error = EVEN_ERROR + EVEN_ERROR_SHARE * due + self.spread / self.mean * math.sqrt(due)
            cost += min(abs(lost + 1.0 - due) / error, MAX_EVEN_COST)
        if self.local_trust > ENOUGH_TRUST and abs(next_interval - self.last) < SAME_INTERVAL * next_interval:
            cost += min(LOCAL_COST * abs(lost + 1.0 - silence / next_interval), MAX_LOCAL_COST)
        return cost
