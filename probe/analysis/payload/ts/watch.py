"""Watches for what a running multiplex must repeat: its listed video and sound, its PCRs and its PTSs."""

from typing import Final

from msgspec.structs import replace
from mypy_extensions import i64

from parsers.pmt import AUDIO, AUDIO_DESCRIPTION, VIDEO
from probe.analysis.carrier import NO_PID
from probe.analysis.clock import MILLISECOND
from probe.analysis.counters.health import (
    PCR_STOP_LIMIT,
    PID_ERROR,
    PID_LIMIT,
    PTS_LIMIT,
    Deadline,
    TsHealth,
)
from probe.analysis.payload.ts.pid import Pid
from probe.analysis.payload.ts.tables import Tables
from probe.analysis.prefetch import prefetch
from probe.analysis.stream.streams import Streams
from probe.common.events import Absence, StreamIdentity

CHECK_INTERVAL: Final = 100 * MILLISECOND
# A multiplex that is this late for a check is silent. One of sound alone may send only three times a second.
LONGEST_WAIT: Final = 700 * MILLISECOND


class Watch:
    def __init__(self, streams: Streams, health: TsHealth, tables: Tables, pids: dict[int, Pid]) -> None:
        self.context = streams.context
        self.carrier = streams.carrier
        self.delivery = health.delivery
        self.health = health
        self.tables = tables
        self.pids = pids
        self.next_check: i64 = 0
        self._state: list[object] = []  # what each check reads
        self._absences: dict[int, Absence] = {}  # that have been told of and are not over, by PID

    def check(self) -> None:
        """Due at `next_check`, before the datagram is read."""
        time = self.delivery.time
        if self.next_check > 0 and time - self.next_check > LONGEST_WAIT:
            self.health.skip_silence(time - self.next_check)
        self.next_check = time + CHECK_INTERVAL
        prefetch(self._state)
        self.tables.check()
        now = self.health.running_time()
        for pid in self.pids.values():
            has_come = pid.packets != pid.packets_at_check
            pid.packets_at_check = pid.packets
            if pid.presence is not None:
                self._check_presence(pid, pid.presence, has_come, now)
            is_due = has_come or pid.presence is not None
            if pid.pts_deadline is not None and is_due and pid.pts_deadline.is_missed(now):
                self.health.pts_error()
            is_due = pid.is_clock or not self.tables.programmes
            if pid.pcr_deadline is not None and is_due and pid.pcr_deadline.is_missed(now):
                self.health.pcr_is_late()

    def _check_presence(self, pid: Pid, presence: Deadline, has_come: bool, now: i64) -> None:
        if has_come:
            presence.meet(now)
            self._end_absence(pid, presence, True)
        elif presence.is_missed(now):
            self.health.pid_is_late(presence, pid.number, pid.programme)
            unix_seconds = self.context.clock.unix_seconds
            since = unix_seconds(self.delivery.time - (now - presence.last))
            time = unix_seconds(self.delivery.time)
            identity = self._identity(pid)
            absence = Absence(identity, pid.kind, PID_ERROR, pid.number, since, time, False, pid.packets > 0)
            self._absences[pid.number] = absence
            self.context.events.append(absence)

    def _end_absence(self, pid: Pid, presence: Deadline, is_back: bool) -> None:
        if presence.fault is not None:
            self.health.end_absence(presence)
            time = self.context.clock.unix_seconds(self.delivery.time)
            absence = self._absences.pop(pid.number)
            self.context.events.append(replace(absence, time=time, is_over=True, is_back=is_back))

    def _identity(self, pid: Pid) -> StreamIdentity:
        """Of the programme's video stream, or the one that it would have."""
        video_pid: i64 = pid.number if pid.kind == VIDEO else NO_PID
        for other in self.pids.values():
            if other.programme == pid.programme and (other.kind == VIDEO or other.video is not None):
                account = None if other.video is None else other.video.stream.reporter.account
                if account is not None and (pid.kind != VIDEO or other is pid or other.is_withdrawn):
                    return account.identity
                video_pid = other.number if video_pid == NO_PID else video_pid
        if video_pid == NO_PID and len(self.tables.programmes) > 1:
            video_pid = pid.number  # radio stations in one multiplex are told apart by their sound
        identity = replace(
            self.carrier.identity(video_pid),
            programme=pid.programme,
            interface=self.context.interface or None,
        )
        identity = self.context.names.claim(identity, [])
        self.context.names.release(identity)
        return identity

    def follow_listing(self, pid: Pid) -> None:
        """The PMT has listed it, or changed what it is."""
        self.release(pid)
        if pid.kind in (VIDEO, AUDIO):
            pid.presence = Deadline(PID_LIMIT, self.health.running_time())
        programmes = self.tables.programmes.values()
        self._state = [self.tables, self.tables.pat_deadline, *programmes, *self.pids.values()]
        self._state += [programme.deadline for programme in programmes]
        self._state += [other.presence for other in self.pids.values()]

    def release(self, pid: Pid) -> None:
        """Nothing more is due on it."""
        if pid.presence is not None:
            self._end_absence(pid, pid.presence, False)
        pid.presence = pid.pts_deadline = None

    def note_pts(self, pid: Pid) -> None:
        if pid.kind == AUDIO_DESCRIPTION:
            return
        now = self.health.running_time()
        if pid.pts_deadline is None:
            pid.pts_deadline = Deadline(PTS_LIMIT, now)
        if pid.pts_deadline.meet(now):
            self.health.pts_error()

    def note_pcr(self, pid: Pid, pcr: i64, is_announced: bool) -> None:
        now = self.health.running_time()
        deadline = pid.pcr_deadline
        if deadline is None:
            pid.pcr_deadline = Deadline(PCR_STOP_LIMIT, now)
        else:
            elapsed = 0 if deadline.is_counted else self.delivery.time - pid.pcr_arrival
            self.health.check_pcr(pcr, pid.pcr, elapsed, is_announced)
            deadline.meet(now)
        pid.pcr = pcr
        pid.pcr_arrival = self.delivery.time

    def restart(self) -> None:
        self.tables.restart()
        for pid in self.pids.values():
            pid.pts_deadline = pid.pcr_deadline = None

    def close(self) -> None:
        for pid in self.pids.values():
            self.release(pid)
