"""How many datagrams plain UDP lost, which only the 4-bit counters, the PCR and the pacing can tell.

Each count gets a cost, on the scale of a negative log likelihood, and the cheapest wins.
"""

import math
from typing import Final

from mypy_extensions import i64

from parsers.mpegts import pcr_step
from probe.analysis.clock import MILLISECOND
from probe.analysis.order.continuity.breaks import Breaks
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.payload.ts.pid import NO_PCR

SEARCH_REACH: Final = 32  # datagrams on either side of the pacing's guess
MAX_LOST: Final = 1 << 24
MAX_SHARED: Final = 24
SMOOTHING: Final = 1.0 / 256.0
ORDINARY_PAUSE: Final = 100.0 * MILLISECOND
IMPOSSIBLE: Final = 30.0


def length_cost(lost: i64) -> float:
    """Short bursts are the common ones."""
    return 1.2 * math.log(float(lost)) + 0.16 * float(min(lost, 20))


def share_cost(packets: i64) -> float:
    return 0.0 if packets == 0 else 0.7 + 0.05 * float(packets)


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
        self.local_trust = 0.5  # how often an interval between two like ones is like them too

    def learn(self, arrival: i64, follows_loss: bool) -> None:
        interval = float(arrival - self.last_arrival) if self.last_arrival >= 0 and not follows_loss else -1.0
        self.last_arrival = arrival
        if interval >= 0.0:
            self.samples += 1.0
            weight = max(1.0 / self.samples, SMOOTHING)
            self.mean += weight * (interval - self.mean)
            self.spread += weight * (abs(interval - self.mean) - self.spread)
            self.longest = max(interval, self.longest * (1.0 - SMOOTHING / 4.0))
            if self.last >= 0.0 and abs(interval - self.before_last) < 0.05 * interval:
                is_alike = abs(self.last - interval) < 0.3 * interval
                self.local_trust += 0.03 * ((1.0 if is_alike else 0.0) - self.local_trust)
        self.before_last = self.last
        self.last = interval

    def is_even(self, silence: float) -> bool:
        """A burst looks even too, so it must have lasted about as long as the silence."""
        return self.samples * self.mean > silence and self.samples >= 16.0 and self.spread < 0.25 * self.mean

    def fewest(self, silence: float) -> float:
        """The datagrams that a silence must have held, beyond the sender's own pauses."""
        if self.samples * self.mean < 5.0 * ORDINARY_PAUSE:
            return 0.0
        return max(silence - 1.5 * self.longest - ORDINARY_PAUSE, 0.0) / self.mean

    def cost(self, lost: float, silence: float, next_interval: float) -> float:
        if self.mean <= 0.0:
            return 0.0
        fewest = self.fewest(silence)
        cost = max(fewest - lost, 0.0) / (3.0 + 0.1 * fewest)
        if self.is_even(silence):
            due = max(silence / self.mean, 0.0)
            cost += min(
                abs(lost + 1.0 - due) / (0.3 + 0.03 * due + self.spread / self.mean * math.sqrt(due)), 6.0
            )
        if self.local_trust > 0.8 and abs(next_interval - self.last) < 0.05 * next_interval:
            cost += min(3.0 * abs(lost + 1.0 - silence / next_interval), 5.0)
        return cost


class LossEstimator:
    def __init__(self, demux: Demux) -> None:
        self.demux = demux
        self.pacing = Pacing()
        self.samples = 0.0
        self.spare = 0.0  # places in a datagram that no counter covers: null packets, or a short datagram
        self.spare_spread = 0.0
        self.turns: i64 = 0  # whole turns of a counter that the last break held
        self.claimed: i64 = 0  # by the last break, from PIDs that had not yet come back
        # Constant-rate multiplexes: transport packets per PCR tick.
        self.rate = 0.0
        self.rate_is_constant = False
        self.pcr: i64 = NO_PCR
        self.packets_since_pcr: i64 = 0
        self.has_lost_since_pcr = False

    def learn(self, arrival: i64, packets: i64, nulls: i64, follows_loss: bool) -> None:
        self.samples += 1.0
        weight = max(1.0 / self.samples, SMOOTHING)
        spare = float(self.demux.most_per_datagram - packets + nulls)
        self.spare += weight * (spare - self.spare)
        self.spare_spread += weight * (abs(spare - self.spare) - self.spare_spread)
        self.pacing.learn(arrival, follows_loss)
        self.has_lost_since_pcr = self.has_lost_since_pcr or follows_loss
        self.packets_since_pcr += packets
        if self.demux.clock_pcr != self.pcr:
            self._learn_rate(packets - self.demux.clock_place)

    def _learn_rate(self, packets_from_pcr: i64) -> None:
        demux = self.demux
        ticks = pcr_step(demux.clock_pcr, self.pcr)
        if self.pcr != NO_PCR and ticks > 0 and not self.has_lost_since_pcr:
            rate = float(self.packets_since_pcr - packets_from_pcr) / float(ticks)
            self.rate_is_constant = abs(rate - self.rate) * float(ticks) < 0.5 and demux.nulls > 0
            self.rate = rate
        self.pcr = demux.clock_pcr
        self.packets_since_pcr = packets_from_pcr
        self.has_lost_since_pcr = False

    def estimate(self, breaks: Breaks, arrival: i64) -> i64:
        """0 when the packets went missing before they were put into datagrams."""
        silence = float(arrival - self.pacing.last_arrival)
        by_clock = self._lost_by_pcr(breaks)
        is_outage = self.pacing.fewest(silence) > 0.0 or self.pacing.is_even(silence)
        guess = by_clock if by_clock >= 0.0 else silence / max(self.pacing.mean, 1.0) if is_outage else 0.0
        centre = i64(min(max(guess, 0.0), float(MAX_LOST)))
        others = self._other_packet_costs(breaks)
        best: i64 = 0
        best_others: i64 = 0
        best_cost = self._upstream_cost(breaks) + self._clock_cost(breaks, 0, silence, by_clock)
        for lost in [
            *range(1, SEARCH_REACH),
            *range(max(centre - SEARCH_REACH, SEARCH_REACH), centre + SEARCH_REACH),
        ]:
            base = length_cost(lost) + self._clock_cost(breaks, lost, silence, by_clock)
            for taken in range(len(others) if base < best_cost else 0):
                cost = base + others[taken] + self._counter_cost(breaks.certain[0] + taken, lost)
                if cost < best_cost:
                    best, best_others, best_cost = lost, taken, cost
        self.turns = self._turns(breaks.certain[0] + best_others, best)
        self.claimed = min(best_others + self._still_claimed(breaks), MAX_SHARED)
        return best

    def _still_claimed(self, breaks: Breaks) -> i64:
        return min(self.claimed, breaks.from_earlier)

    def _other_packet_costs(self, breaks: Breaks) -> list[float]:
        """By how many packets this break took from PIDs that do not say so for certain."""
        claimed = self._still_claimed(breaks)
        possible = breaks.possible - claimed
        shared = min(breaks.shared - claimed, MAX_SHARED)
        tables = min(14.0 * breaks.unseen_share(False), 0.5)
        media = min(2.0 * breaks.unseen_share(True), 0.5)
        later = self._later_break_costs(breaks) if shared > 0 else [0.0]
        costs: list[float] = []
        for taken in range(16):
            left = shared - min(taken, possible)
            rest = min([cost + self._mismatch_cost(total, left) for total, cost in enumerate(later)])
            # A table takes a packet or two; audio comes in runs of any length.
            unseen = taken - possible
            likelihood = (
                tables * math.pow(0.25, float(unseen - 1)) + media / 8.0 + 1e-3 if unseen > 0 else 1.0
            )
            costs.append(share_cost(min(taken, possible)) - math.log(likelihood) + rest)
        least = min(costs)
        return [cost - least for cost in costs] if shared > 0 else costs

    def _mismatch_cost(self, explained: i64, wanted: i64) -> float:
        return 0.0 if explained == wanted or wanted < 0 else 2.5 if explained > wanted else 4.0

    def _later_break_costs(self, breaks: Breaks) -> list[float]:
        """By how many of the shared packets the later breaks took between them."""
        totals = [0.0]
        for certain in breaks.certain[1:]:
            own = [share_cost(taken) + self._cheapest(certain + taken) for taken in range(16)]
            combined = [IMPOSSIBLE * 10.0] * min(len(totals) + 15, MAX_SHARED + 1)
            for total, cost in enumerate(totals):
                for taken in range(min(16, len(combined) - total)):
                    combined[total + taken] = min(combined[total + taken], cost + own[taken])
            totals = combined
        return totals

    def _cheapest(self, missing: i64) -> float:
        best = IMPOSSIBLE
        for lost in range(1, 17):
            best = min(best, length_cost(lost) + self._counter_cost(missing, lost))
        return best

    def _upstream_cost(self, breaks: Breaks) -> float:
        if self.demux.unexplained_breaks > 0:
            return 2.0
        return 8.0 if breaks.busiest_is_broken else 4.0

    def _counter_cost(self, missing: i64, lost: i64) -> float:
        """The datagrams' other places held whole turns of a counter, or were spare."""
        rest = lost * self.demux.most_per_datagram - missing
        if rest < 0:
            return IMPOSSIBLE
        usual = self.spare * float(lost)
        miss = abs(float(rest - 16 * self._turns(missing, lost)) - usual)
        spread = 0.2 + self.spare_spread * math.sqrt(float(lost))
        return min(miss / spread, 7.0 + 0.1 * miss) + math.log(max(2.0 * spread, 1.0))

    def _turns(self, missing: i64, lost: i64) -> i64:
        rest = lost * self.demux.most_per_datagram - missing
        return max(min(i64((float(rest) - self.spare * float(lost)) / 16.0 + 0.5), rest >> 4), 0)

    def _lost_by_pcr(self, breaks: Breaks) -> float:
        """Negative unless the multiplex has a constant rate."""
        if (
            not (self.rate_is_constant and breaks.pcr_is_clean)
            or self.has_lost_since_pcr
            or not breaks.pcr_ticks
        ):
            return -1.0
        missing = self.rate * float(breaks.pcr_ticks) - float(self.packets_since_pcr + breaks.packets_to_pcr)
        return max(missing, 0.0) / float(self.demux.most_per_datagram)

    def _clock_cost(self, breaks: Breaks, lost: i64, silence: float, by_clock: float) -> float:
        cost = self.pacing.cost(float(lost), silence, float(breaks.next_interval))
        return cost + (min(6.0 * abs(float(lost) - by_clock), 12.0) if by_clock >= 0.0 else 0.0)
