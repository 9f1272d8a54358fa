"""What is known of one PID."""

from typing import Final

from mypy_extensions import i64

from parsers.psi import SectionReader
from probe.analysis.counters.health import Deadline
from probe.analysis.payload.ts.clock import NO_PCR
from probe.analysis.payload.ts.rhythm import Rhythm
from probe.analysis.payload.ts.video import TsVideo

NO_COUNTER: Final = -1
NOT_LISTED: Final = -1


class Gaps:
    """The losses that the demultiplexer has been told of. Each PID notes how many it has allowed for."""

    def __init__(self) -> None:
        self.datagrams: i64 = 0
        self.bursts: i64 = 0
        self.upsets: i64 = 0  # the bursts, and whatever else may have broken every counter
        self.are_shared = False  # the order says how many packets of each PID they held

    def add(self, datagrams: i64) -> None:
        self.datagrams += datagrams
        self.bursts += 1
        self.upsets += 1

    def add_upset(self) -> None:
        self.upsets += 1


class Pid:
    def __init__(self, number: i64) -> None:
        self.number = number
        self.packets: i64 = 0
        self.counter: i64 = NO_COUNTER
        self.content: i64 = 0  # a digest of the last packet, to tell a repeat from 15 lost
        self.has_repeated = False
        self.losses_seen: i64 = 0  # the flow's lost datagrams when its last packet came
        self.bursts_seen: i64 = 0
        self.upsets_seen: i64 = 0
        self.arrival: i64 = 0  # of its last packet, unless it is video
        self.packets_lost: i64 = 0
        self.share_of_gaps: i64 = 0  # packets, by the order's estimate, since its last one came
        self.lone_breaks: i64 = 0  # of its counter, while the rest of the flow went on
        self.has_unsized_gap = False  # since its last unit began
        self.rhythm = Rhythm()
        self.checked_in: i64 = -1  # the datagram in which its continuity was last looked at
        self.stream_type: i64 = NOT_LISTED
        self.programme: i64 = NOT_LISTED
        self.kind = ""  # while a PMT lists it
        self.is_clock = False  # a PMT names it for the PCR
        self.is_withdrawn = False  # a PMT listed it, and none does now
        self.is_replaced = False  # and its stream has gone on to another PID
        self.codec = ""  # by the PMT, or else by its payload
        self.sniffs_left: i64 = 0
        self.is_pes = False
        self.scrambling: i64 = 0  # rises with scrambled packets and falls with clear ones
        self.video: TsVideo | None = None
        self.sections: SectionReader | None = None
        self.pcr: i64 = NO_PCR
        self.pcr_arrival: i64 = 0
        self.presence: Deadline | None = None
        self.packets_at_check: i64 = 0
        self.pcr_deadline: Deadline | None = None
        self.pts_deadline: Deadline | None = None

    def catch_up(self, gaps: Gaps) -> None:
        self.losses_seen = gaps.datagrams
        self.bursts_seen = gaps.bursts
        self.upsets_seen = gaps.upsets
        self.share_of_gaps = 0

    def is_excused(self, gaps: Gaps) -> bool:
        """Whether something since its last packet explains a break in its counter."""
        return self.upsets_seen != gaps.upsets

    def was_foreseen(self, gaps: Gaps, missing: i64) -> bool:
        """Whether a known gap explains a break of just this size. If not, there may be a new gap too."""
        if self.bursts_seen == gaps.bursts:
            return self.is_excused(gaps)
        return self.share_of_gaps & 0xF == missing

    def last_time(self) -> i64:
        return self.arrival if self.video is None else self.video.stream.last_arrival
