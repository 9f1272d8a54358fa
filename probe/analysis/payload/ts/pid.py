"""What is known of one PID."""

from typing import Final

from mypy_extensions import i64

from parsers.psi import SectionReader
from probe.analysis.counters.health import Deadline
from probe.analysis.payload.ts.video import TsVideo

NO_COUNTER: Final = -1
NO_PCR: Final = -1
NOT_LISTED: Final = -1


class Gaps:
    """The losses that the demultiplexer has been told of. Each PID notes how many it has allowed for."""

    def __init__(self) -> None:
        self.datagrams: i64 = 0
        self.bursts: i64 = 0

    def add(self, datagrams: i64) -> None:
        self.datagrams += datagrams
        self.bursts += 1


class Pid:
    def __init__(self, number: i64) -> None:
        self.number = number
        self.packets: i64 = 0
        self.counter: i64 = NO_COUNTER
        self.content: i64 = 0  # a digest of the last packet, to tell a repeat from 15 lost
        self.has_repeated = False
        self.losses_seen: i64 = 0  # the flow's lost datagrams when its last packet came
        self.bursts_seen: i64 = 0
        self.checked_in: i64 = -1  # the datagram in which its continuity was last looked at
        self.stream_type: i64 = NOT_LISTED
        self.program: i64 = NOT_LISTED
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
        self.pts_deadline: Deadline | None = None

    def catch_up(self, gaps: Gaps) -> None:
        self.losses_seen = gaps.datagrams
        self.bursts_seen = gaps.bursts
