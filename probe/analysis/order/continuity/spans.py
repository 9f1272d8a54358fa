"""Whether one datagram goes on where another ended, by the continuity counters."""

from typing import Final

from librt.strings import read_u32_be
from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import (
    HAS_PAYLOAD,
    HEADER_BYTES,
    NULL_PID,
    SYNC,
    TS_BYTES,
    find_packets,
    packets_missing,
    pid_of,
)
from parsers.octets import be32
from probe.analysis.payload.ts.aligner import Aligner
from probe.analysis.payload.ts.demux import Demux, content_digest
from probe.analysis.payload.ts.pid import NO_COUNTER

# The last counter of each PID. Where datagrams cut packets, PHASE holds the bytes that the last one lacks.
State = dict[int, int]
PHASE: Final = -1


def continues(demux: Demux, packets: Datagram, is_joined: bool, allows_repeat: bool) -> bool:
    """Whether each PID in it goes on from where it stood, or has missed packets in a gap that is known.

    If `is_joined`, the first packet began in an earlier datagram, so a gap may lie after it too.
    """
    buf = packets.buf
    demux.checks += 1
    last: i64 = NULL_PID
    first = at = packets.start + demux.framing.offset
    joined_header: i64 = NULL_PID << 8
    while at + TS_BYTES <= packets.end:
        header = i64(read_u32_be(buf, at))
        number = pid_of(header)
        if number != last and number != NULL_PID:
            if header >> 24 != SYNC:
                return True
            last = number
            pid = demux.current if demux.current.number == number else demux.pids.get(number)
            if pid is not None and pid.checked_in != demux.checks and pid.counter != NO_COUNTER:
                follows_joined = number == pid_of(joined_header)
                missing = packets_missing(buf, at, header, joined_header if follows_joined else pid.counter)
                if missing != 0 and (follows_joined or not pid.was_foreseen(demux.gaps, missing)):
                    is_repeat = missing == 15 and (follows_joined or content_digest(buf, at) == pid.content)
                    if not (is_repeat and allows_repeat):
                        return False
                if is_joined and at == first:
                    joined_header = header
                    last = NULL_PID
                else:
                    pid.checked_in = demux.checks
        at += demux.framing.stride
    return True


def state_of(demux: Demux, aligner: Aligner) -> State:
    """Where the stream stands after what has been read."""
    state: State = {pid.number: pid.counter for pid in demux.pids.values() if pid.counter != NO_COUNTER}
    if aligner.has_cut and not aligner.is_searching:
        state[PHASE] = -len(aligner.carry) % TS_BYTES
        if len(aligner.carry) >= HEADER_BYTES:
            header = be32(aligner.carry, 0)
            state[pid_of(header)] = header & 0xF
    return state


class Span:
    """The state that a datagram expects before it, and the one that it leaves."""

    def __init__(self, demux: Demux, datagram: Datagram, may_cut: bool) -> None:
        self.before: State = {}
        self.after: State = {}
        buf, end = datagram.buf, datagram.end
        first = datagram.start + demux.framing.offset
        if may_cut:
            # One sync byte could be any byte, so a short datagram says nothing of its place.
            syncs = min((end - first) // TS_BYTES, 3)
            first = find_packets(buf, first, end, syncs) if syncs >= 2 else i64(-1)
        if first < 0:
            return
        for at in range(first, end - HEADER_BYTES + 1, demux.framing.stride):
            header = be32(buf, at)
            if pid_of(header) != NULL_PID and header >> 24 == SYNC:
                if pid_of(header) not in self.before:
                    self.before[pid_of(header)] = (header - (1 if header & HAS_PAYLOAD else 0)) & 0xF
                self.after[pid_of(header)] = header & 0xF
        if may_cut:
            if first - datagram.start > TS_BYTES - HEADER_BYTES:
                self.before.clear()  # the cut ran through a header, so one counter was never seen
            self.before[PHASE] = first - datagram.start
            self.after[PHASE] = (first - end) % TS_BYTES

    def follows(self, state: State) -> bool:
        return all(state.get(pid, counter) == counter for pid, counter in self.before.items())

    def shares_pid(self, other: "Span") -> bool:
        return any(pid != PHASE and pid in other.after for pid in self.before)
