"""The messages between the daemon's main process and its workers."""

from typing import NamedTuple

from probe.common.events import Event
from probe.config import Config
from probe.records import AlertRecord
from probe.sources.ring import RingLayout


class Configure(NamedTuple):
    """The first message, and again at each reload. Answered by `Configured`."""

    config: Config


class Configured(NamedTuple):
    refusal: str | None = None


class Attach(NamedTuple):
    """Comes with a socket, which replaces any that the source had."""

    source: str
    layout: RingLayout | None  # None for a UDP socket
    after_gap: bool


class Detach(NamedTuple):
    """Closes a source's socket, once its packets are analysed, and forgets its counts."""

    source: str


class SaveEvidence(NamedTuple):
    alerts: list[AlertRecord]


class Stop(NamedTuple):
    """Answered by a last `Report`."""


class Counts(NamedTuple):
    packets: int = 0
    drops: int = 0

    def plus(self, other: "Counts") -> "Counts":
        return Counts(self.packets + other.packets, self.drops + other.drops)


class Report(NamedTuple):
    """Sent whenever there are events, and at least every second as a sign of life."""

    events: list[Event]
    counts: dict[str, Counts] | None = None  # by source, since the start
    last: bool = False
    disk_problem: str | None = None  # comes with `counts`
