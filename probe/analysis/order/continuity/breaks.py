"""What the datagrams held after a break in the continuity counters say about it."""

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
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.payload.ts.pid import NO_COUNTER, NO_PCR

MAX_BREAKS: Final = 6
RESTART_STEP_S: Final = 10.0


class Track:
    """One PID's counter through the held datagrams."""

    def __init__(self, counter: i64, breaks: i64) -> None:
        self.counter = counter
        self.breaks = breaks  # how many came before its last packet; -1 if an earlier one is still open
        self.missing: i64 = 0  # before its first packet in the current datagram
        self.datagram: i64 = -1


class Breaks:
    """Packets are counted modulo 16 on each PID. One that is seldom sent may span several breaks."""

    def __init__(self, demux: Demux, held: list[Datagram]) -> None:
        self.demux = demux
        self.certain: list[int] = []  # missing at each break, this one first
        self.shared: i64 = 0  # missing at one or other of them
        self.possible: i64 = 0  # the part of those that this break may have taken
        self.from_earlier: i64 = 0  # and that an earlier break may have
        self.busiest_is_broken = False
        self.pcr_ticks: i64 = 0  # from the last PCR before the break to the first after it; 0 for none
        self.pcr_seconds = 0.0  # the same by arrival
        self.packets_to_pcr: i64 = 0
        self.pcr_is_clean = False  # no further break came first
        self.next_interval: i64 = 0  # between the first two datagrams, if no break lies there
        self._tracks: dict[int, Track] = {}
        self._busiest: i64 = NULL_PID
        most: i64 = -1
        for pid in demux.pids.values():
            if pid.counter != NO_COUNTER:
                self._tracks[pid.number] = Track(
                    pid.counter, 0 if pid.losses_seen == demux.gaps.datagrams else -1
                )
            if pid.packets > most:
                most = pid.packets
                self._busiest = pid.number
        for index, datagram in enumerate(held):
            if not self._take(self._read(datagram, index), index == 0) or self._is_complete():
                break
            if index == 1 and len(self.certain) == 1:
                self.next_interval = datagram.arrival - held[0].arrival

    def unseen_share(self, is_pes: bool) -> float:
        """Of the flow's packets, for the media or the table PIDs that have not shown what they lost."""
        unseen = 0.0
        total = 1.0
        for pid in self.demux.pids.values():
            track = self._tracks.get(pid.number)
            total += float(pid.packets)
            if pid.is_pes == is_pes and track is not None and track.breaks <= 0:
                unseen += float(pid.packets)
        # Audio that is listed but has not begun may have begun in the gap.
        is_awaited = is_pes and any(pid.packets == 0 for pid in self.demux.pids.values())
        return max(unseen / total, 0.1 if is_awaited else 0.0)

    def shows_restart(self) -> bool:
        """The sender's clock jumped where its counters did."""
        seconds = float(self.pcr_ticks) / PCR_HZ
        return seconds < -0.5 or seconds > 2.0 * self.pcr_seconds + RESTART_STEP_S

    def _is_complete(self) -> bool:
        if self.shared > 0 or self.pcr_ticks == 0 or self.next_interval == 0:
            return False
        return all(track.breaks > 0 for track in self._tracks.values())

    def _read(self, datagram: Datagram, index: i64) -> list[Track]:
        """The tracks of the PIDs in it."""
        present: list[Track] = []
        buf = datagram.buf
        at = datagram.start + self.demux.framing.offset
        while at + TS_BYTES <= datagram.end:
            header = be32(buf, at)
            track = self._tracks.get(pid_of(header)) if header >> 24 == SYNC else None
            if track is not None:
                if track.datagram != index:
                    track.datagram = index
                    track.missing = (header - track.counter - (1 if header & HAS_PAYLOAD else 0)) & 0xF
                    if adaptation_flags(buf, at, header) & DISCONTINUITY:
                        track.missing = 0
                    present.append(track)
                track.counter = header & 0xF
                if (
                    self.pcr_ticks == 0
                    and pid_of(header) == self.demux.clock_pid
                    and has_pcr(buf, at, header)
                ):
                    self._read_pcr(read_pcr(buf, at), datagram.arrival, index)
            self.packets_to_pcr += 1 if self.pcr_ticks == 0 else 0
            at += self.demux.framing.stride
        return present

    def _take(self, present: list[Track], is_first: bool) -> bool:
        """False once there are too many breaks to weigh."""
        breaks: i64 = len(self.certain)
        if is_first or any(track.missing > 0 and track.breaks == breaks for track in present):
            if breaks == MAX_BREAKS:
                return False
            self.certain.append(0)
            breaks += 1
        for track in present:
            if track.breaks == breaks - 1:
                self.certain[-1] += track.missing
            else:
                self.shared += track.missing
                self.possible += track.missing if track.breaks <= 0 else 0
                self.from_earlier += track.missing if track.breaks < 0 else 0
            if track.breaks <= 0 and track.missing > 0 and track is self._tracks.get(self._busiest):
                self.busiest_is_broken = True
            track.breaks = breaks
        if self.pcr_ticks == 0:
            self.pcr_is_clean = breaks == 1
        return True

    def _read_pcr(self, pcr: i64, arrival: i64, index: i64) -> None:
        pid = self.demux.pids[self.demux.clock_pid]
        if pid.pcr != NO_PCR:
            self.pcr_ticks = pcr_step(pcr, pid.pcr) or 1
            self.pcr_seconds = float(arrival - pid.pcr_arrival) / SECOND
            self.pcr_is_clean = self.pcr_is_clean or index == 0
