"""How many datagrams plain UDP lost, and how many packets of each PID they held.

Each number of datagrams is weighed by how well it fits the packets that the PIDs missed, the time that
passed and the PCR, and the likeliest wins.
"""

import math
from typing import Final

from mypy_extensions import i64

from parsers.mpegts import COUNTER_MODULUS, PCR_HZ, TS_BYTES
from probe.analysis.clock import SECOND
from probe.analysis.order.continuity.breaks import Breaks, Silence, Track
from probe.analysis.order.continuity.fill import Capacity, Fill, Room
from probe.analysis.order.continuity.forecast import (
    Chances,
    Placing,
    Stretch,
    combined,
    likeliest,
    normalised,
)
from probe.analysis.order.continuity.pacing import Pacing
from probe.analysis.payload.ts.demux import Demux

SHORT_BURSTS: Final = 24  # every count up to this is tried, and those near each forecast
SEARCH_REACH: Final = 8
TOTALS_TRIED: Final = 8  # of the likeliest numbers of packets
MAX_LOST: Final = 1 << 24
MAX_TOTALS: Final = 48  # sums of the PIDs' packets that are kept while they are combined
NEGLIGIBLE: Final = 1e-6  # of the likeliest
MAX_SHARED: Final = 24  # packets that are tried in later breaks
LATER_MISFIT: Final = 0.02  # the weight of a later break whose packets fill no number of datagrams
LATER_SHARE: Final = 0.3  # of each further break that takes some of them
MAX_SILENCES: Final = 8  # earlier ones that are remembered

# Costs are negative logarithms of likelihoods.
# A burst's likelihood falls with a power of its length, and at first by a factor for each datagram too.
LENGTH_POWER: Final = 1.2
LENGTH_STEP_COST: Final = 0.16
LENGTH_STEPS: Final = 20
USUAL_PACKETS: Final = 7.0  # in the datagrams that those figures are for
FEWEST_PACED_PACKETS: Final = 4
UNEVEN_SHARE: Final = 0.1  # of the datagrams, that are short
WITHIN_FRAME: Final = 0.7  # of the time between frames, up to which an interval tells of the pace
PCR_TOLERANCE: Final = 1.0 / 6.0  # datagrams
PCR_UNEVEN_TOLERANCE: Final = 0.4  # more, by the root of the count, where their sizes vary
MAX_PCR_COST: Final = 12.0
# That the packets went missing before they were put into datagrams.
UPSTREAM_AGAIN_COST: Final = 3.0
UPSTREAM_COST: Final = 4.0
UPSTREAM_VIDEO_COST: Final = 9.0
UPSTREAM_MEMORY: Final = 30 * SECOND
ERRATIC_BREAKS: Final = 2  # of one PID alone, from which its counter is taken to be at fault


def length_cost(lost: float) -> float:
    return LENGTH_POWER * math.log(lost) + LENGTH_STEP_COST * min(lost, LENGTH_STEPS)


def pruned(chances: Chances) -> Chances:
    ranked = sorted(chances.values(), reverse=True)
    least = max(ranked[0] * NEGLIGIBLE, ranked[min(len(ranked), MAX_TOTALS) - 1])
    return {packets: chance for packets, chance in chances.items() if chance >= least}


def later_fits(certain: list[int], shared: i64, capacity: Capacity) -> list[float]:
    """How well each number of the shared packets, up to all, would fill out the later breaks' datagrams."""
    by_rest = [LATER_MISFIT] * COUNTER_MODULUS
    for lost in range(1, COUNTER_MODULUS + 1):
        room = capacity.room(lost)
        prior = math.exp(-length_cost(float(lost)))
        most = i64(room.places + 0.5)
        for packets in range(max(most - COUNTER_MODULUS + 1, 0), most + 1):
            by_rest[packets & 0xF] += prior * room.chance(float(packets))
    count = min(shared, MAX_SHARED) + 1
    fits = [1.0] + [0.0] * (count - 1)
    for missing in certain:
        following = [0.0] * count
        for before in range(count):
            for taken in range(count - before if fits[before] > 0.0 else 0):
                fit = fits[before] * by_rest[(missing + taken) & 0xF] * (LATER_SHARE if taken else 1.0)
                following[before + taken] = max(following[before + taken], fit)
        fits = following
    # The PIDs' own habits have already said how likely it is that the later breaks took any.
    fits[0] *= LATER_SHARE
    return fits + [fits[-1]] * (shared + 1 - count)


class Loss:
    def __init__(self, datagrams: i64) -> None:
        self.datagrams = datagrams  # 0 when the packets went missing before they were put into datagrams
        self.packets: dict[int, int] = {}  # by PID


class Weighing:
    """What is known of one break."""

    def __init__(self, breaks: Breaks, silence: float) -> None:
        self.breaks = breaks
        self.silence = silence
        self.busiest = breaks.busiest
        self.frame_ends = -1.0
        self.has_whole_frames = False
        self.next_interval = float(breaks.next_interval)
        # A sender of whole frames leaves equal intervals between them, however many datagrams each has.
        if (
            self.busiest is not None
            and self.next_interval > WITHIN_FRAME * self.busiest.pid.rhythm.period > 0.0
        ):
            self.next_interval = 0.0
        self.tracks: list[Track] = []
        self.chances: list[Chances] = []  # of each track
        self.totals: list[Chances] = [{0: 1.0}]  # of the tracks before each, and at last of all
        self.by_pcr = -1.0  # datagrams
        self.pcr_tolerance = PCR_TOLERANCE
        self.dropped = 0.0  # packets that came, but in pieces that could not be used


class LossEstimator:
    def __init__(self, demux: Demux) -> None:
        self.demux = demux
        self.pacing = Pacing()
        self.fill = Fill()
        self._silences: list[Silence] = []  # of the latest losses
        self._shared_breaks: i64 = 0  # that showed in the busiest PID

    def estimate(self, breaks: Breaks) -> Loss:
        weighing = Weighing(breaks, self._silence(breaks))
        fill = self.fill
        is_small_and_cut = fill.largest < FEWEST_PACED_PACKETS * TS_BYTES and fill.largest % TS_BYTES != 0
        if is_small_and_cut or fill.shorts > UNEVEN_SHARE * fill.datagrams:
            weighing.next_interval = 0.0  # equal intervals then do not mean equal numbers of datagrams
        if self._is_erratic(weighing):
            return Loss(0)
        self._forecast(weighing)
        capacity = self._capacity(weighing)
        self._ask_pcr(weighing, capacity)
        lost = self._likeliest_count(weighing, capacity)
        loss = Loss(lost)
        if lost > 0:
            self._share(weighing, capacity.room(lost), loss)
            self._silences = [*self._silences[1 - MAX_SILENCES :], breaks.silences[0]]
        return loss

    def _silence(self, breaks: Breaks) -> float:
        """The time that the break took out of the stream, in nanoseconds."""
        own = breaks.silences[0]
        silence = float(own.end - own.start)
        # The datagrams just after a loss may hold no packet of the PIDs that it hit.
        last_seen: i64 = 0
        for track in breaks.tracks.values():
            if track.first_missing > 0:
                last_seen = max(last_seen, track.pid.last_time())
        silence += self.pacing.skipped_since(last_seen)
        if breaks.pcr_ticks > 0:
            # A sender that paused, its clock with it, lost less than the silence suggests.
            silence = min(silence, float(breaks.pcr_ticks) / PCR_HZ * SECOND + self.pacing.longest_pause())
        return silence

    def _is_erratic(self, weighing: Weighing) -> bool:
        """Whether only such PIDs are broken as break by themselves more often than the whole flow does."""
        busiest = weighing.busiest
        if busiest is None or weighing.breaks.is_torn or busiest.first_missing > 0 or not busiest.is_seen():
            self._shared_breaks += 1
            return False
        is_erratic = True
        for track in weighing.breaks.tracks.values():
            if track.first_missing > 0 and track.first_break == 0:
                track.pid.lone_breaks += 1
                is_erratic = is_erratic and track.pid.lone_breaks > self._shared_breaks + ERRATIC_BREAKS
        return is_erratic

    def _forecast(self, weighing: Weighing) -> None:
        """First the PIDs that share what they missed with later breaks, and last the busiest."""
        breaks = weighing.breaks
        others = [track for track in breaks.tracks.values() if track is not weighing.busiest]
        shared: i64 = 0
        last_break: i64 = 0
        for track in others:
            if track.first_break > 0 and track.first_missing > 0:
                self._add(weighing, track)
                shared += (track.first_missing - track.pid.share_of_gaps) & 0xF
                last_break = max(last_break, track.first_break)
        if shared > 0:
            capacity = Capacity(self.fill, self.demux.framing.stride, -1.0, 0.0)
            fits = later_fits(breaks.certain[1 : last_break + 1], shared, capacity)
            weighing.totals[-1] = normalised(
                {own: chance * fits[max(shared - own, 0)] for own, chance in weighing.totals[-1].items()}
            )
        for track in others:
            if track not in weighing.tracks:
                self._add(weighing, track)
        if weighing.busiest is not None:
            self._add(weighing, weighing.busiest)

    def _add(self, weighing: Weighing, track: Track) -> None:
        chances = pruned(self._chances(weighing, track))
        weighing.tracks.append(track)
        weighing.chances.append(chances)
        totals = combined(weighing.totals[-1], chances)
        weighing.totals.append(totals if track is weighing.busiest else pruned(totals))

    def _chances(self, weighing: Weighing, track: Track) -> Chances:
        breaks = weighing.breaks
        own = breaks.silences[0]
        last_time = track.pid.last_time()
        is_behind = track.pid.bursts_seen != self.demux.gaps.bursts
        silences = [silence for silence in self._silences if is_behind and silence.start >= last_time]
        silences += breaks.silences[: track.first_break + 1] if track.is_seen() else breaks.silences
        if not track.is_seen():
            if self.fill.largest < 2 * TS_BYTES and weighing.silence < self.pacing.longest_pause():
                return {0: 1.0}  # each packet that is guessed would be a datagram, with nothing to check it
            return Placing(track, silences, own, self.pacing.mean).of_unseen(breaks.end_time)
        stretch = Stretch(track, breaks.silences[1:], own, weighing.silence)
        missing = stretch.missing(track.first_missing)
        if len(silences) > 1:
            return Placing(track, silences, own, self.pacing.mean).of_missing(likeliest(missing))
        if track is weighing.busiest:
            weighing.frame_ends = stretch.ends()
            weighing.has_whole_frames = stretch.has_whole_frames()
        return missing

    def _capacity(self, weighing: Weighing) -> Capacity:
        stride = self.demux.framing.stride
        weighing.dropped = float(weighing.breaks.dropped_bytes) / float(stride)
        period = 0.0 if weighing.busiest is None else weighing.busiest.pid.rhythm.period
        return Capacity(self.fill, stride, weighing.frame_ends, period / max(self.pacing.long_mean(), 1.0))

    def _ask_pcr(self, weighing: Weighing, capacity: Capacity) -> None:
        """In a multiplex that is padded to a constant rate, the PCR counts the packets exactly."""
        breaks, demux = weighing.breaks, self.demux
        clock = demux.clock
        is_exact = clock.steady_steps > 0 and demux.nulls > 0 and clock.is_unbroken
        if not is_exact or breaks.pcr_ticks <= 0 or breaks.pcr_break > 0:
            return
        seen = float(demux.packets() - clock.place + breaks.packets_to_pcr) + weighing.dropped
        weighing.by_pcr = max(clock.rate * float(breaks.pcr_ticks) - seen, 0.0) / capacity.mean_size()
        if capacity.short_share > 0.0:
            unevenness = min(capacity.shortfall / capacity.mean_size() * 3.0, 1.0)
            weighing.pcr_tolerance += PCR_UNEVEN_TOLERANCE * unevenness * math.sqrt(weighing.by_pcr + 1.0)

    def _likeliest_count(self, weighing: Weighing, capacity: Capacity) -> i64:
        totals = weighing.totals[-1]
        best: i64 = 0
        best_cost = self._upstream_cost(weighing, capacity)
        # A burst that took whole frames lasted some time, in which more small datagrams are lost.
        scale = min(capacity.full / USUAL_PACKETS, 1.0) if weighing.has_whole_frames else 1.0
        for lost in self._counts(weighing, capacity):
            cost = length_cost(1.0 + float(lost - 1) * scale) + self._clock_cost(weighing, lost)
            if cost < best_cost:
                room = capacity.room(lost)
                chance = 1e-300
                for packets, packets_chance in totals.items():
                    chance += packets_chance * room.chance(float(packets) - weighing.dropped)
                cost -= math.log(chance)
                if cost < best_cost:
                    best, best_cost = lost, cost
        return best

    def _counts(self, weighing: Weighing, capacity: Capacity) -> list[int]:
        counts = set(range(1, SHORT_BURSTS + 1))
        totals = weighing.totals[-1]
        for packets in sorted(totals, key=lambda packets: -totals[packets])[:TOTALS_TRIED]:
            counts.add(max(int(capacity.datagrams_for(float(packets) - weighing.dropped) + 0.5), 1))
        by_packets = capacity.datagrams_for(float(likeliest(weighing.totals[-1])))
        for forecast in (by_packets, weighing.by_pcr, self.pacing.forecast(weighing.silence)):
            centre = i64(min(max(forecast, 0.0), float(MAX_LOST)))
            counts.update(range(max(centre - SEARCH_REACH, 1), centre + SEARCH_REACH + 1))
        return sorted(counts)

    def _upstream_cost(self, weighing: Weighing, capacity: Capacity) -> float:
        if weighing.breaks.is_torn:
            return math.inf
        busiest = weighing.busiest
        cost = UPSTREAM_VIDEO_COST if busiest is not None and busiest.first_missing > 0 else UPSTREAM_COST
        if weighing.breaks.end_time - self.demux.shares.last_upstream_break < UPSTREAM_MEMORY:
            cost = UPSTREAM_AGAIN_COST
        chance = 1e-300
        for packets, packets_chance in weighing.totals[-1].items():
            chance += packets_chance * math.exp(-length_cost(max(float(packets) / capacity.full, 1.0)))
        return cost - math.log(chance) + self._clock_cost(weighing, 0)

    def _clock_cost(self, weighing: Weighing, lost: i64) -> float:
        cost = self.pacing.cost(float(lost), weighing.silence, weighing.next_interval)
        if weighing.by_pcr >= 0.0:
            cost += min(abs(float(lost) - weighing.by_pcr) / weighing.pcr_tolerance, MAX_PCR_COST)
        return cost

    def _share(self, weighing: Weighing, room: Room, loss: Loss) -> None:
        """Take the likeliest total that fits the datagrams, and find each PID's part, the last one first."""
        rest = likeliest(
            {
                packets: chance * room.chance(float(packets) - weighing.dropped)
                for packets, chance in weighing.totals[-1].items()
            }
        )
        for index in range(len(weighing.tracks) - 1, -1, -1):
            before = weighing.totals[index]
            parts = weighing.chances[index]
            packets = likeliest(
                {part: chance * before.get(rest - part, 0.0) for part, chance in parts.items()}
            )
            loss.packets[weighing.tracks[index].pid.number] = packets
            rest -= packets
