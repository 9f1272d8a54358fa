"""What is kept under one stream id. It can pass from one sender to the next."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import SECOND
from probe.analysis.stream.naming import Listing
from probe.analysis.stream.records import rounded
from probe.analysis.stream.screen import Screen
from probe.analysis.stream.totals import Totals
from probe.common.events import StreamIdentity
from probe.records import StreamRecord

# The counts that a stream record takes from its flow, and so from each of its senders.
_FLOW_COUNTS: Final = [
    *["packets", "packets_lost", "packets_repaired", "packets_unrepaired", "repairs_late", "repair_packets"],
    *["duplicates", "reordered", "late", "malformed", "restarts", "errored_seconds", "cc_errors"],
    *[name for name in StreamRecord.__struct_fields__ if name.startswith("ts_")],
]


class Account:
    def __init__(self, identity: StreamIdentity, listing: Listing, screen: Screen) -> None:
        self.identity = identity
        self.listing = listing
        self.screen = screen
        self.start_time = screen.clock.unix_seconds(screen.start)
        self.totals = Totals()
        self._carried: dict[str, int] = {}  # to add to the present flow's counts
        self._carried_bursts = 0.0
        self._longest_burst = 0
        screen.stream = identity.stream
        screen.is_expected = listing.is_expected

    def carry(self, flow: StreamRecord, sign: int) -> None:
        """Adds the counts of a flow that is left behind, or takes off those from before the stream."""
        for name in _FLOW_COUNTS:
            self._carried[name] = self._carried.get(name, 0) + sign * (getattr(flow, name) or 0)
        self._carried_bursts += sign * _bursts(flow)
        if sign > 0:
            self._longest_burst = max(self._longest_burst, flow.max_burst_length or 0)

    def complete(self, record: StreamRecord, last_arrival: i64) -> None:
        """Adds what the present flow alone does not know."""
        if self._carried:
            self._add_carried(record)
        screen = self.screen
        record.start_time = self.start_time
        record.expected = self.listing.is_expected
        record.errored_seconds += screen.seconds.added
        record.severely_errored_seconds = screen.seconds.severe
        frozen_s = float(screen.frozen) / SECOND
        record.frozen_s = rounded(frozen_s, 1e3)
        span = max(screen.end, last_arrival) - screen.start - screen.unwatched
        # A capture's own times can be made up, so the playing time is the least that was watched.
        watched_s = max(float(span) / SECOND, self.totals.duration_s)
        if watched_s > 0.0:
            unseen_s = min(frozen_s + float(screen.corrupt) / SECOND, watched_s)
            record.watched_s = rounded(watched_s, 1e3)
            record.availability_pct = rounded(100.0 * (1.0 - unseen_s / watched_s), 1e4)

    def _add_carried(self, record: StreamRecord) -> None:
        bursts = _bursts(record) + self._carried_bursts
        for name, carried in self._carried.items():
            if getattr(record, name) is not None:
                setattr(record, name, max(getattr(record, name) + carried, 0))
        lost = record.packets_lost
        if lost is None:
            return
        sent = float(max(lost + record.packets - record.late, 1))
        record.loss_pct = rounded(100.0 * float(lost) / sent, 1e4)
        if record.loss_after_repair_pct is not None:
            record.loss_after_repair_pct = rounded(100.0 * float(record.packets_unrepaired or 0) / sent, 1e4)
        record.mean_burst_length = rounded(float(lost) / max(bursts, 1.0), 1e4) if lost else None
        record.max_burst_length = min(max(record.max_burst_length or 0, self._longest_burst), lost)


def _bursts(record: StreamRecord) -> float:
    return float(record.packets_lost or 0) / (record.mean_burst_length or 1.0)
