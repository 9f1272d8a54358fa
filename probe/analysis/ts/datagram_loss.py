"""How many datagrams plain UDP lost, which only the 4-bit counters, the PCR and the pacing can tell."""

import math
from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import (
    DISCONTINUITY,
    HAS_PAYLOAD,
    NULL_PID,
    PCR_HZ,
    SYNC,
    TS_BYTES,
    adaptation_flags,
    has_pcr,
    pcr_step,
    pid_of,
    read_pcr,
)
from parsers.octets import be32
from probe.analysis.clock import SECOND
from probe.analysis.ts.demux import Demux
from probe.analysis.ts.pid import NO_COUNTER, NO_PCR

SEARCH_REACH: Final = 40  # datagrams on either side of the pacing's guess
MAX_LOST: Final = 1 << 24
SMOOTHING: Final = 1.0 / 256.0
RESTART_SLACK_S: Final = 2.0


class Evidence:
    """What the datagrams after a break say about it."""

    def __init__(self, demux: Demux, held: list[Datagram]) -> None:
        self.certain: i64 = 0  # transport packets missing, modulo 16 on each PID
        self.possible: i64 = 0  # the same on PIDs that came back only after a further break
        self.busiest_is_broken = False
        self.pcr_ticks: i64 = 0  # from the last PCR before the break to the first after it; 0 for none
        self.pcr_seconds = 0.0  # the same by arrival
        self.packets_to_pcr: i64 = 0
        self.pcr_is_clean = False  # no further break came first
        self._demux = demux
        self._counters: dict[int, int] = {}
        self._is_past_next_break = False
        busiest = max(demux.pids.values(), key=lambda pid: pid.packets)
        for datagram in held:
            self._read(datagram, busiest.number)
            if len(self._counters) >= len(demux.pids) and self.pcr_ticks != 0:
                break

    def _read(self, datagram: Datagram, busiest: i64) -> None:
        buf = datagram.buf
        stride = self._demux.framing.stride
        at = datagram.start + self._demux.framing.offset
        while at + TS_BYTES <= datagram.end:
            header = be32(buf, at)
            if header >> 24 == SYNC and pid_of(header) != NULL_PID:
                self._read_counter(header, adaptation_flags(buf, at, header), busiest)
                if (
                    self.pcr_ticks == 0
                    and pid_of(header) == self._demux.clock_pid
                    and has_pcr(buf, at, header)
                ):
                    self._read_pcr(read_pcr(buf, at), datagram.arrival)
            self.packets_to_pcr += 1 if self.pcr_ticks == 0 else 0
            at += stride

    def _read_counter(self, header: i64, flags: i64, busiest: i64) -> None:
        number = pid_of(header)
        before = (header & 0xF) - (1 if header & HAS_PAYLOAD else 0)
        last = self._counters.get(number)
        self._counters[number] = header & 0xF
        pid = self._demux.pids.get(number) if last is None else None
        if last is not None:
            self._is_past_next_break = self._is_past_next_break or (before - last) & 0xF != 0
        elif pid is not None and pid.counter != NO_COUNTER and not flags & DISCONTINUITY:
            missing = (before - pid.counter) & 0xF
            if self._is_past_next_break or pid.losses_seen != self._demux.transport.lost:
                self.possible += missing
            else:
                self.certain += missing
            self.busiest_is_broken = self.busiest_is_broken or (number == busiest and missing > 0)

    def _read_pcr(self, pcr: i64, arrival: i64) -> None:
        pid = self._demux.pids[self._demux.clock_pid]
        if pid.pcr != NO_PCR:
            self.pcr_ticks = pcr_step(pcr, pid.pcr) or 1
            self.pcr_seconds = float(arrival - pid.pcr_arrival) / SECOND
            self.pcr_is_clean = not self._is_past_next_break

    def shows_restart(self) -> bool:
        """The sender's clock jumped where its counters did."""
        seconds = float(self.pcr_ticks) / PCR_HZ
        return seconds < -0.5 or seconds > 2.0 * self.pcr_seconds + 5.0 * RESTART_SLACK_S


class LossEstimator:
    def __init__(self, demux: Demux) -> None:
        self.demux = demux
        self.samples = 0.0
        self.interval = 0.0  # between datagrams, in nanoseconds
        self.interval_spread = 0.0
        self.longest_interval = 0.0
        self.spare = 0.0  # places in a datagram that no counter covers: null packets, or a short datagram
        self.spare_spread = 0.0
        self.last_arrival: i64 = -1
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
        if self.last_arrival >= 0 and not follows_loss:
            interval = float(max(arrival - self.last_arrival, 0))
            self.interval += weight * (interval - self.interval)
            self.interval_spread += weight * (abs(interval - self.interval) - self.interval_spread)
            self.longest_interval = max(interval, self.longest_interval * (1.0 - SMOOTHING / 4.0))
        self.last_arrival = arrival
        self.has_lost_since_pcr = self.has_lost_since_pcr or follows_loss
        self._learn_rate(packets)

    def _learn_rate(self, packets: i64) -> None:
        demux = self.demux
        self.packets_since_pcr += packets
        if demux.clock_pcr == self.pcr:
            return
        after = packets - demux.clock_place
        ticks = pcr_step(demux.clock_pcr, self.pcr)
        if self.pcr != NO_PCR and ticks > 0 and not self.has_lost_since_pcr:
            rate = float(self.packets_since_pcr - after) / float(ticks)
            self.rate_is_constant = abs(rate - self.rate) * float(ticks) < 0.5 and demux.nulls > 0
            self.rate = rate
        self.pcr = demux.clock_pcr
        self.packets_since_pcr = after
        self.has_lost_since_pcr = False

    def estimate(self, evidence: Evidence, arrival: i64) -> i64:
        """0 when the packets went missing before they were put into datagrams."""
        silence = float(arrival - self.last_arrival)
        paced = silence / self.interval - 1.0 if self.interval > 0.0 else 0.0
        fewest = (silence - self.longest_interval) / self.interval if self.interval > 0.0 else 0.0
        centre = i64(min(max(fewest, 0.0), float(MAX_LOST)))
        best: i64 = 0
        best_cost = self._upstream_cost(evidence) + self._clock_cost(evidence, 0, paced, fewest)
        for lost in range(max(centre - SEARCH_REACH, 1), centre + SEARCH_REACH):
            cost = 1.5 * math.log(float(lost)) + self._counter_cost(evidence, lost)
            cost += self._clock_cost(evidence, lost, paced, fewest)
            if cost < best_cost:
                best = lost
                best_cost = cost
        return best

    def _upstream_cost(self, evidence: Evidence) -> float:
        if self.demux.unexplained_breaks > 0:
            return 2.0
        return 7.0 if evidence.busiest_is_broken else 3.0

    def _counter_cost(self, evidence: Evidence, lost: i64) -> float:
        rest = lost * self.demux.most_per_datagram - evidence.certain
        if rest < 0:
            return 30.0
        usual = self.spare * float(lost)
        spread = 0.5 + self.spare_spread * math.sqrt(float(lost))
        wraps = min(max(i64((float(rest) - usual) / 16.0 + 0.5), 0), rest >> 4)
        best = 1e9
        for taken in range(wraps, min(wraps + 1, rest >> 4) + 1):
            spare = float(rest - 16 * taken)
            explained = min(max(spare - usual, 0.0), float(evidence.possible))
            miss = abs(spare - explained - usual)
            cost = 0.3 * explained + min(miss / spread, 3.0 + 0.3 * miss / spread) + math.log(2.0 * spread)
            best = min(best, cost)
        return best

    def _clock_cost(self, evidence: Evidence, lost: i64, paced: float, fewest: float) -> float:
        count = float(lost)
        cost = max(fewest - count, 0.0) / (2.0 + 0.1 * max(fewest, 0.0))
        if self.samples > 16.0 and self.interval_spread < 0.25 * self.interval:
            cost += min(abs(count - paced) / (0.4 + 0.1 * max(paced, 0.0)), 8.0 + 0.1 * abs(count - paced))
        if self.rate_is_constant and evidence.pcr_is_clean and not self.has_lost_since_pcr:
            sent = self.rate * float(evidence.pcr_ticks)
            missing = sent - float(self.packets_since_pcr + evidence.packets_to_pcr)
            cost += min(abs(count * float(self.demux.most_per_datagram) - missing), 12.0)
        return cost
