"""Works out how many packets a PID lost in a gap, which its counter gives only modulo 16."""

from typing import Final

from mypy_extensions import i64

from parsers.mpegts import COUNTER_MODULUS
from probe.analysis.clock import MILLISECOND, NEVER, SECOND
from probe.analysis.counters.counters import Counters
from probe.analysis.payload.ts.pid import Gaps, Pid

FEWEST_SIZED_UNITS: Final = 4  # a shorter gap in a file is left to the counter and the frames
CLOCK_SLACK: Final = 200 * MILLISECOND
LONGEST_FILE_GAP: Final = 10 * SECOND  # a file has no arrival times to tell a longer one from a splice
NANOSECONDS_A_TICK: Final = 1e9 / 90_000


def nearest_turns(expected: float, missing: i64) -> i64:
    """The whole turns of the counter that bring `missing` nearest to what is expected."""
    return max(i64((expected - float(missing)) / COUNTER_MODULUS + 0.5), 0)


class Shares:
    def __init__(self, counters: Counters, gaps: Gaps, pids: dict[int, Pid]) -> None:
        self.delivery = counters.delivery
        self.payloads = counters.payloads
        self.gaps = gaps
        self.pids = pids
        self.counts_own_loss = False  # there are no datagrams, so a transport packet is the unit of loss
        self.last_upstream_break: i64 = -NEVER  # of a counter, in datagrams that all arrived

    def take(self, pid: Pid, missing: i64, has_nulls: bool) -> i64:
        """Its first packet after a gap, or after a break in its counter. Returns the packets that it lost."""
        gaps = self.gaps
        datagrams = 0 if self.counts_own_loss else gaps.datagrams - pid.losses_seen
        bursts = 0 if self.counts_own_loss else gaps.bursts - pid.bursts_seen
        most_turns = max((datagrams * self.payloads.media_per_datagram - missing) // COUNTER_MODULUS, 0)
        if datagrams > 0:
            missing += COUNTER_MODULUS * min(
                nearest_turns(self._expected(pid, datagrams), missing), most_turns
            )
        elif missing > 0:
            pid.has_unsized_gap = True
            if self.counts_own_loss:
                datagrams, bursts = missing, 1
                self.delivery.count_loss(missing)
                gaps.add(missing)
            elif not pid.is_excused(gaps):
                self.last_upstream_break = self.delivery.time
                gaps.add_upset()
        if missing > 0:
            self._book(pid, missing)
        if pid.video is not None and missing == 0:
            pid.video.stream.assembler.harmless_loss(datagrams, bursts)
        elif pid.video is not None:
            gap = pid.video.loss(datagrams, bursts, missing)
            gap.is_sized = True
            turns = missing // COUNTER_MODULUS
            # The frames that the gap took may show that some turns were another PID's, or were this one's.
            if self._has_company(pid, has_nulls):
                gap.fewer_turns += turns if missing % COUNTER_MODULUS else turns - 1
                gap.more_turns += max(most_turns - turns, 0)
        return missing

    def _expected(self, pid: Pid, datagrams: i64) -> float:
        if self.gaps.are_shared:
            return float(pid.share_of_gaps)
        return float(datagrams * pid.packets) / float(max(self.delivery.packets, 1))

    def _has_company(self, pid: Pid, has_nulls: bool) -> bool:
        """Whether anything else in the flow can fill 16 packets of one gap."""
        return has_nulls or any(other is not pid and other.is_pes for other in self.pids.values())

    def _book(self, pid: Pid, packets: i64) -> None:
        pid.packets_lost += packets
        pid.rhythm.interrupt()
        self.payloads.count_missing(packets)
        if pid.sections is not None:
            pid.sections.drop()

    def size_by_stamp(self, pid: Pid, stamp: i64) -> None:
        """Where no lost datagram explains a break, the next timestamp says whether it was a long one."""
        pid.has_unsized_gap = False
        rhythm = pid.rhythm
        units = rhythm.units_until(stamp)
        passed = self.delivery.time - rhythm.start_time
        longest = LONGEST_FILE_GAP if self.counts_own_loss else 2 * (passed + CLOCK_SLACK)
        if units <= FEWEST_SIZED_UNITS or float(rhythm.ticks_until(stamp)) * NANOSECONDS_A_TICK > float(
            longest
        ):
            return
        known = pid.packets + pid.packets_lost - 1 - rhythm.start_place
        packets = COUNTER_MODULUS * nearest_turns(float(units) * rhythm.mean_size(), known)
        if packets == 0:
            return
        self._book(pid, packets)
        if self.counts_own_loss:
            self.delivery.count_network_loss(packets, True)
        if pid.video is not None:
            pid.video.loss(packets if self.counts_own_loss else i64(0), 0, packets)
