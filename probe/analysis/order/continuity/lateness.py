"""Orders datagrams that have no sequence numbers, by their continuity counters."""

from typing import Final

from librt.strings import read_u32_be
from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import DISCONTINUITY, HAS_PAYLOAD, NULL_PID, SYNC, TS_BYTES, adaptation_flags, pid_of
from parsers.octets import be32
from probe.analysis.payload.ts.demux import Demux, content_digest
from probe.analysis.payload.ts.pid import NO_COUNTER

MAX_LATENESS: Final = 32  # places
MAX_LATE_RUN: Final = 8
NEAR: Final = 6  # places: too few for a counter to have come round


def continues(demux: Demux, datagram: Datagram, allows_repeat: bool = True) -> bool:
    """Whether each PID in it goes on from where it stood, or has missed packets in a loss already counted."""
    buf = datagram.buf
    demux.checks += 1
    last: i64 = NULL_PID
    at = datagram.start + demux.framing.offset
    while at + TS_BYTES <= datagram.end:
        header = i64(read_u32_be(buf, at))
        number = pid_of(header)
        if number != last and number != NULL_PID:
            if header >> 24 != SYNC:
                return True
            last = number
            pid = demux.current if demux.current.number == number else demux.pids.get(number)
            if pid is not None and pid.checked_in != demux.checks:
                pid.checked_in = demux.checks
                missing = (header - pid.counter - (1 if header & HAS_PAYLOAD else 0)) & 0xF
                if missing != 0 and pid.counter != NO_COUNTER and pid.losses_seen == demux.gaps.datagrams:
                    is_repeat = missing == 15 and content_digest(buf, at) == pid.content
                    if (
                        not (is_repeat and allows_repeat)
                        and not adaptation_flags(buf, at, header) & DISCONTINUITY
                    ):
                        return False
        at += demux.framing.stride
    return True


class Span:
    """By PID: the counter that a datagram expects before it, and the one it leaves."""

    def __init__(self, demux: Demux, datagram: Datagram) -> None:
        self.before: dict[int, int] = {}
        self.after: dict[int, int] = {}
        for at in range(
            datagram.start + demux.framing.offset, datagram.end - TS_BYTES + 1, demux.framing.stride
        ):
            header = be32(datagram.buf, at)
            if pid_of(header) != NULL_PID:
                if pid_of(header) not in self.before:
                    self.before[pid_of(header)] = (header - (1 if header & HAS_PAYLOAD else 0)) & 0xF
                self.after[pid_of(header)] = header & 0xF

    def follows(self, state: dict[int, int]) -> bool:
        return all(state.get(pid, counter) == counter for pid, counter in self.before.items())


def find_late_run(demux: Demux, held: list[Datagram]) -> list[Datagram]:
    """The held datagrams that belong before the first of them, in order; none if the break is a loss.

    Counters come round every 16 datagrams, so a late one must also be out of place where it is.
    """
    counters = [Span(demux, datagram) for datagram in held[:MAX_LATENESS]]
    runs = _misplaced_runs(counters, demux.delivery.reordered > 0)
    state = {pid.number: pid.counter for pid in demux.pids.values() if pid.counter != NO_COUNTER}
    late: list[int] = []
    while True:
        fitting = [run for run in runs if counters[run[0]].follows(state)]
        if not fitting:
            return []
        runs.remove(fitting[0])
        for index in fitting[0]:
            late.append(index)
            state.update(counters[index].after)
        if counters[0].follows(state):
            return [held[index] for index in late]


def _misplaced_runs(counters: list[Span], flow_reorders: bool) -> list[list[int]]:
    """Short runs with a break at both ends. A distant one counts only if its neighbours join without it."""
    state = dict(counters[0].after)
    without_run = state
    runs: list[list[int]] = []
    run: list[int] = []
    for index in range(1, len(counters) + 1):
        is_end = index == len(counters)
        if is_end or not counters[index].follows(state):
            heals = not is_end and counters[index].follows(without_run)
            if 0 < len(run) <= MAX_LATE_RUN and (heals or run[0] <= (2 * NEAR if flow_reorders else NEAR)):
                runs.append(run)
            run = [index]
            without_run = dict(state)
        elif run:
            run.append(index)
        if not is_end:
            state.update(counters[index].after)
    return runs
