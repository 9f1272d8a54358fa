"""How many datagrams plain UDP lost, which only the 4-bit counters, the PCR and the pacing can tell.

Each count gets a cost, on the scale of a negative log likelihood, and the cheapest wins.
"""

import math
from typing import Final

from mypy_extensions import i64

from parsers.mpegts import pcr_step
from probe.analysis.order.continuity.breaks import Breaks
from probe.analysis.order.continuity.pacing import SMOOTHING, Pacing
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.payload.ts.pid import NO_PCR

SEARCH_REACH: Final = 32  # datagrams on either side of the pacing's guess
MAX_LOST: Final = 1 << 24
MAX_SHARED: Final = 24
IMPOSSIBLE: Final = 30.0

# A burst's likelihood falls with a power of its length, and at first by a factor for each datagram too.
LENGTH_POWER: Final = 1.2
LENGTH_STEP_COST: Final = 0.16
LENGTH_STEPS: Final = 20
# Packets that may have been lost in this break or in another.
SHARE_COST: Final = 0.7
SHARE_PACKET_COST: Final = 0.05
TOO_MANY_EXPLAINED_COST: Final = 2.5
TOO_FEW_EXPLAINED_COST: Final = 4.0
# The chance that a break took packets of PIDs that have not come since, for their share of the flow.
TABLE_CHANCE: Final = 14.0
MEDIA_CHANCE: Final = 2.0
MAX_UNSEEN_CHANCE: Final = 0.5
LEAST_UNSEEN_CHANCE: Final = 1e-3
FURTHER_TABLE_PACKET_CHANCE: Final = 0.25
MEDIA_RUN_PACKETS: Final = 8.0
# That the packets went missing before they were put into datagrams.
UPSTREAM_AGAIN_COST: Final = 2.0
UPSTREAM_COST: Final = 4.0
UPSTREAM_VIDEO_COST: Final = 8.0
# Places in the lost datagrams that no counter accounts for.
LEAST_SPARE_SPREAD: Final = 0.2
ODD_SPARE_COST: Final = 7.0
ODD_SPARE_PACKET_COST: Final = 0.1
PCR_COST: Final = 6.0  # for each datagram by which a count differs from the PCR's
MAX_PCR_COST: Final = 12.0


def length_cost(lost: i64) -> float:
    """Short bursts are the common ones."""
    return LENGTH_POWER * math.log(float(lost)) + LENGTH_STEP_COST * float(min(lost, LENGTH_STEPS))


def share_cost(packets: i64) -> float:
    return 0.0 if packets == 0 else SHARE_COST + SHARE_PACKET_COST * float(packets)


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
        """The cost of each number of packets that this break may have taken from the rarer PIDs."""
        claimed = self._still_claimed(breaks)
        possible = breaks.possible - claimed
        shared = min(breaks.shared - claimed, MAX_SHARED)
        tables = min(TABLE_CHANCE * breaks.unseen_share(False), MAX_UNSEEN_CHANCE)
        media = min(MEDIA_CHANCE * breaks.unseen_share(True), MAX_UNSEEN_CHANCE)
        later = self._later_break_costs(breaks) if shared > 0 else [0.0]
        costs: list[float] = []
        for taken in range(16):
            left = shared - min(taken, possible)
            rest = min([cost + self._mismatch_cost(total, left) for total, cost in enumerate(later)])
            # A table takes a packet or two; audio comes in runs of any length.
            unseen = taken - possible
            likelihood = (
                tables * math.pow(FURTHER_TABLE_PACKET_CHANCE, float(unseen - 1))
                + media / MEDIA_RUN_PACKETS
                + LEAST_UNSEEN_CHANCE
                if unseen > 0
                else 1.0
            )
            costs.append(share_cost(min(taken, possible)) - math.log(likelihood) + rest)
        least = min(costs)
        return [cost - least for cost in costs] if shared > 0 else costs

    def _mismatch_cost(self, explained: i64, wanted: i64) -> float:
        if explained == wanted or wanted < 0:
            return 0.0
        return TOO_MANY_EXPLAINED_COST if explained > wanted else TOO_FEW_EXPLAINED_COST

    def _later_break_costs(self, breaks: Breaks) -> list[float]:
        """The cost of each number of the shared packets that the later breaks may have taken."""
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
            return UPSTREAM_AGAIN_COST
        return UPSTREAM_VIDEO_COST if breaks.busiest_is_broken else UPSTREAM_COST

    def _counter_cost(self, missing: i64, lost: i64) -> float:
        """What the counters did not miss must be multiples of 16 packets, null packets or unused room."""
        rest = lost * self.demux.most_per_datagram - missing
        if rest < 0:
            return IMPOSSIBLE
        usual = self.spare * float(lost)
        miss = abs(float(rest - 16 * self._turns(missing, lost)) - usual)
        spread = LEAST_SPARE_SPREAD + self.spare_spread * math.sqrt(float(lost))
        return min(miss / spread, ODD_SPARE_COST + ODD_SPARE_PACKET_COST * miss) + math.log(
            max(2.0 * spread, 1.0)
        )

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
        return cost + (min(PCR_COST * abs(float(lost) - by_clock), MAX_PCR_COST) if by_clock >= 0.0 else 0.0)
