"""A fault in one flow's analysis must not cost the others: the flow rests, and then starts afresh."""

from mypy_extensions import i64

from probe.analysis.clock import SECOND
from probe.analysis.endpoints import Endpoints
from probe.analysis.faults import FAILED, BackOff, Faults
from probe.analysis.feed import Feed
from probe.analysis.flows.sender import Sender
from probe.analysis.flows.table import Entry, FlowTable


def _analysis_of(endpoints: Endpoints) -> str:
    return f"the analysis of {endpoints.name()}"


def _abandon_sender(sender: Sender) -> None:
    sender.discard(FAILED)
    feed = sender.feed
    if feed is not None and feed.is_open() and feed.sender == sender.number:
        feed.abandon()


def abandon(entry: Entry) -> None:
    for sender in entry.all_senders():
        _abandon_sender(sender)
    if entry.connection is not None:
        entry.connection.discard()


class Recovery:
    def __init__(self, faults: Faults, flows: FlowTable) -> None:
        self._faults = faults
        self._flows = flows
        self._clock = faults.context.clock
        self._failed: dict[int, tuple[Endpoints, Exception]] = {}  # by the sender's number

    def rest(self, entry: Entry, endpoints: Endpoints, error: Exception) -> None:
        """The flow's state cannot be trusted, so it is dropped."""
        back_off = entry.back_off = entry.back_off or BackOff()
        self.begin_rest(back_off, endpoints, error)
        abandon(entry)
        entry.flow = entry.connection = entry.batch = entry.batched_feed = None

    def begin_rest(self, back_off: BackOff, endpoints: Endpoints, error: Exception) -> None:
        back_off.begin(self._clock.now)
        back_off.subject = _analysis_of(endpoints)
        self._faults.begin(back_off.subject, error, f"it is tried again in {back_off.wait // SECOND} s")

    def ends_rest(self, back_off: BackOff, arrival: i64) -> bool:
        if arrival >= back_off.until:
            self._faults.end(back_off.subject)
        return arrival >= back_off.until

    def fail_feed(self, feed: Feed, error: Exception) -> None:
        """For a fault outside a packet's own turn, when the flow is not at hand. `settle` must follow."""
        self._note(feed.sender, feed.carrier.endpoints, error)
        feed.abandon()

    def fail_sender(self, sender: Sender, error: Exception) -> None:
        self._note(sender.number, sender.endpoints, error)
        _abandon_sender(sender)

    def _note(self, sender: int, endpoints: Endpoints, error: Exception) -> None:
        if self._faults.is_strict:
            raise error
        self._failed[sender] = (endpoints, error)

    def settle(self) -> None:
        """One search of the table finds the flows of all that have failed."""
        if not self._failed:
            return
        failed, self._failed = self._failed, {}
        for entry in self._flows.queue:
            faults = [failed.pop(sender.number) for sender in entry.all_senders() if sender.number in failed]
            if faults:
                self.rest(entry, faults[0][0], faults[0][1])
        for endpoints, error in failed.values():
            self._faults.report(_analysis_of(endpoints), error)
