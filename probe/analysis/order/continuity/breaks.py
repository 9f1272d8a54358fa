"""What the datagrams held after a break in the continuity counters say about it."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import (
    DISCONTINUITY,
    HAS_PAYLOAD,
    SYNC,
    TS_BYTES,
    UNIT_START,
    adaptation_flags,
    has_pcr,
    packets_missing,
    pcr_step,
    pid_of,
    read_pcr,
    unit_stamp,
)
from parsers.octets import be32
from parsers.pes import NO_TIMESTAMP
from probe.analysis.payload.ts.aligner import Aligner
from probe.analysis.payload.ts.clock import NO_PCR
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.payload.ts.pid import NO_COUNTER, Pid

MAX_BREAKS: Final = 8
UNSEEN: Final = -1


class Silence:
    """The time between the datagrams on either side of a break."""

    def __init__(self, start: i64, end: i64) -> None:
        self.start = start
        self.end = end


class Track:
    """One PID through the held datagrams. Breaks are numbered from 0, the one being weighed."""

    def __init__(self, pid: Pid) -> None:
        self.pid = pid
        self.counter = pid.counter
        self.datagram: i64 = UNSEEN  # the last that held it
        self.last_break: i64 = UNSEEN  # before that datagram
        self.missing: i64 = 0  # before its first packet in that datagram
        # Its first packet.
        self.first_break: i64 = UNSEEN
        self.first_missing: i64 = 0  # modulo 16
        self.first_time: i64 = 0
        # The first unit that starts.
        self.start_break: i64 = UNSEEN
        self.start_stamp: i64 = NO_TIMESTAMP
        self.start_time: i64 = 0
        self.packets_to_start: i64 = 0  # with those that later breaks took

    def is_seen(self) -> bool:
        return self.first_break != UNSEEN


class Breaks:
    """Each PID counts its packets modulo 16. One that is seldom sent may span several breaks."""

    def __init__(
        self, demux: Demux, aligner: Aligner | None, held: list[Datagram], last_arrival: i64
    ) -> None:
        self.demux = demux
        self.tracks: dict[int, Track] = {
            pid.number: Track(pid) for pid in demux.pids.values() if pid.counter != NO_COUNTER
        }
        self.busiest: Track | None = None
        for track in self.tracks.values():
            if self.busiest is None or track.pid.packets > self.busiest.pid.packets:
                self.busiest = track
        self.silences: list[Silence] = []
        self.certain: list[int] = []  # the packets missing at each break that no other break can have taken
        self.end_time: i64 = last_arrival  # of the last datagram that was looked at
        self.is_torn = False  # the first datagram does not go on with the packet that was cut
        self.dropped_bytes: i64 = 0  # of the packets that the tear spoilt
        self.next_interval: i64 = 0  # between the first two datagrams, if no break lies there
        self.broken_at: i64 = UNSEEN  # where the first packet that does not go on lies in the first datagram
        self.pcr_ticks: i64 = 0  # from the last PCR before the break to the first after it; 0 for none
        self.packets_to_pcr: i64 = 0
        self.pcr_break: i64 = 0  # the last break before that PCR
        self.is_restart = False  # the sender's clock jumped where its counters did
        self.is_splice = False  # it says so itself
        self._pcr = demux.clock.pcr
        self._pcr_arrival = demux.clock.arrival
        self._clock_is_judged = False
        # A rare PID that comes with packets missing may be the first sign of a new break.
        self._suspects: list[Track] = []
        self._suspect_silence: Silence | None = None
        self._unfinished: i64 = len(self.tracks)
        for index, datagram in enumerate(held):
            self._take(datagram, index, aligner)
            if index == 1 and len(self.silences) == 1:
                self.next_interval = datagram.arrival - held[0].arrival
            if len(self.silences) >= MAX_BREAKS or (
                self._unfinished == 0 and self._clock_is_judged and index
            ):
                break

    def is_broken(self) -> bool:
        """False if there was a silence and no more."""
        for track in self.tracks.values():
            if (
                track.first_break == 0
                and track.first_missing > 0
                and not track.pid.is_excused(self.demux.gaps)
            ):
                return True
        return self.is_torn and self.demux.nulls > 0  # null packets have no counter to show it

    def _take(self, datagram: Datagram, index: i64, aligner: Aligner | None) -> None:
        is_torn = is_joined = False
        if aligner is not None:
            datagram = aligner.align(datagram)
            is_torn, is_joined = aligner.is_torn, aligner.is_joined
            self.is_torn = self.is_torn or (is_torn and index == 0)
            if len(self.silences) + (1 if is_torn or index == 0 else 0) == 1:
                self.dropped_bytes += aligner.dropped
        present: list[Track] = []
        started: list[Track] = []
        had_pcr = self.pcr_ticks != 0
        self._read(datagram, index, is_joined, present, started)
        current: i64 = len(self.silences) - 1
        silence = Silence(self.end_time, datagram.arrival)
        if (
            index == 0
            or is_torn
            or any(track.missing > 0 and track.last_break == current for track in present)
        ):
            current += 1
            self._add_break(silence, present)
        elif self.busiest in present:
            self._suspects = []
            self._suspect_silence = None
        for track in present:
            if track.last_break == current - 1:
                self.certain[current] += track.missing
            track.last_break = current
            if not track.is_seen():
                track.first_break = current
                track.first_missing = track.missing
                track.first_time = datagram.arrival
                if track.missing > 0 and self.busiest not in present and self.silences[-1] is not silence:
                    self._suspects.append(track)
                    self._suspect_silence = self._suspect_silence or silence
        for track in started:
            track.start_break = current
        if not had_pcr:
            self.pcr_break = current
        self.end_time = datagram.arrival

    def _add_break(self, silence: Silence, present: list[Track]) -> None:
        busiest = self.busiest
        is_earlier = busiest is not None and busiest in present and busiest.missing > 0
        if is_earlier and all(track.missing == 0 for track in self._suspects if track in present):
            silence = self._suspect_silence or silence
            for track in self._suspects:
                track.first_break = track.last_break = len(self.silences)
                if track.start_break != UNSEEN:
                    track.start_break = track.first_break
        self.silences.append(silence)
        self.certain.append(0)
        self._suspects = []
        self._suspect_silence = None

    def _read(
        self, datagram: Datagram, index: i64, is_joined: bool, present: list[Track], started: list[Track]
    ) -> None:
        """Adds the tracks of the PIDs in it to `present`, and those whose first unit starts to `started`."""
        buf = datagram.buf
        first = at = datagram.start + self.demux.framing.offset
        while at + TS_BYTES <= datagram.end:
            header = be32(buf, at)
            track = self.tracks.get(pid_of(header)) if header >> 24 == SYNC else None
            if track is not None:
                missing = packets_missing(buf, at, header, track.counter)
                # A packet that began in an earlier datagram lies before the break, unless it is broken too.
                is_earlier = is_joined and at == first and missing == 0
                if track.datagram != index and not is_earlier:
                    track.datagram = index
                    track.missing = missing
                    present.append(track)
                if missing > 0 and index == 0 and self.broken_at == UNSEEN:
                    self.broken_at = at - first
                track.counter = header & 0xF
                if track.start_time == 0 and not (is_earlier and index == 0):
                    self._look_for_start(track, datagram, at, header, missing, started)
                if track.pid.number == self.demux.clock.pid and has_pcr(buf, at, header):
                    is_past_break = index > 0 or self.broken_at != UNSEEN
                    self._read_pcr(datagram, at, header, is_past_break)
            if self.pcr_ticks == 0:
                self.packets_to_pcr += 1
            at += self.demux.framing.stride

    def _look_for_start(
        self, track: Track, datagram: Datagram, at: i64, header: i64, missing: i64, started: list[Track]
    ) -> None:
        if track.is_seen():
            track.packets_to_start += missing
        if header & UNIT_START:
            track.start_time = max(datagram.arrival, 1)
            track.start_stamp = unit_stamp(datagram.buf, at, header)
            started.append(track)
            self._unfinished -= 1
        elif header & HAS_PAYLOAD:
            track.packets_to_start += 1

    def _read_pcr(self, datagram: Datagram, at: i64, header: i64, is_past_break: bool) -> None:
        """A sender may restart in the middle of a datagram, after a PCR of its earlier run."""
        if self._clock_is_judged or self._pcr == NO_PCR:
            return
        pcr = read_pcr(datagram.buf, at)
        step = pcr_step(pcr, self._pcr)
        if adaptation_flags(datagram.buf, at, header) & DISCONTINUITY:
            self.is_splice = True
        elif self.demux.clock.is_jump(step, datagram.arrival - self._pcr_arrival):
            self.is_restart = True
            if not is_past_break:
                self.broken_at = 0
        if self.pcr_ticks == 0:
            self.pcr_ticks = step or 1
        self._pcr = pcr
        self._pcr_arrival = datagram.arrival
        self._clock_is_judged = is_past_break or self.is_restart or self.is_splice
