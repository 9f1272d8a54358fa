"""Under overload, leaves whole flows unanalysed so that the others stay exact."""

from mypy_extensions import i64

from probe.analysis.context import Context
from probe.analysis.feed import Feed
from probe.analysis.flows.sender import Registry
from probe.analysis.flows.table import Entry, FlowTable


class Candidate:
    """A UDP flow with video. A TCP connection cannot be skipped without losing its framing."""

    def __init__(self, entry: Entry, feeds: list[Feed]) -> None:
        self.entry = entry
        self.feeds = feeds
        self.senders = [feed.sender for feed in feeds]
        self.is_expected = any(feed.is_expected() for feed in feeds)
        self.is_named = any(stream.is_named() for feed in feeds for stream in feed.streams.open)

    def is_current(self) -> bool:
        """False once a feed has ended, or another sender has taken it over."""
        return all(feed.is_fed_by(self.senders[index]) for index, feed in enumerate(self.feeds))

    def has_streams(self) -> bool:
        return any(feed.streams.open for feed in self.feeds)

    def rank(self) -> tuple[bool, bool, int]:
        """The most important first: expected streams, then named ones, then those watched longest."""
        return not self.is_expected, not self.is_named, self.entry.number


class Shedding:
    def __init__(self, context: Context, flows: FlowTable, registry: Registry) -> None:
        self.context = context
        self.flows = flows
        self.shed: list[Candidate] = []
        self._share = 1.0
        self._registry = registry
        self._newcomers_ranked: i64 = 0

    def is_active(self) -> bool:
        return self._share < 1.0

    def keep(self, share: float) -> None:
        """Analyse the most important flows, up to this share of the video packets."""
        self._follow_shed_flows()
        may_resume = share > self._share
        self._share = share
        ranked = self._ranked()
        room = share * sum([each.entry.packet_rate for each in ranked])
        self.shed = []
        for candidate in ranked:
            # A start's packets wait a while, and would then be a burst of work on top of the backlog.
            for feed in candidate.feeds:
                feed.order.hurry()
            room -= candidate.entry.packet_rate
            if (room < 0.0 and share < 1.0) or (candidate.entry.is_shed and not may_resume):
                self._shed(candidate)
            else:
                self._resume(candidate)
        self._newcomers_ranked = self._newcomers()

    def follow(self) -> None:
        """In each sweep while it is active. New streams take their places among the others."""
        if self._newcomers() != self._newcomers_ranked:
            self.keep(self._share)
        else:
            self._follow_shed_flows()

    def _newcomers(self) -> i64:
        return self._registry.feeds_made + self.context.streams_seen

    def _ranked(self) -> list[Candidate]:
        """Flows that are only starting count too, or established ones would be shed in their place."""
        candidates: list[Candidate] = []
        for entry in self.flows.queue:
            feeds = entry.feeds() if entry.flow is not None else []
            if feeds:
                entry.measure_rate(feeds[0].delivery.first_arrival, self.context.clock.now)
                candidates.append(Candidate(entry, feeds))
        return sorted(candidates, key=Candidate.rank)

    def streams_shed(self) -> int:
        return sum([len(feed.streams.open) for candidate in self.shed for feed in candidate.feeds])

    def _follow_shed_flows(self) -> None:
        """A shed stream that stops must still raise its alert, so its feed hears of the last packet."""
        still_shed: list[Candidate] = []
        for candidate in self.shed:
            if not candidate.is_current():
                self._resume(candidate)
                continue
            still_shed.append(candidate)
            for feed in candidate.feeds:
                feed.delivery.arrive(candidate.entry.last_arrival)
        self.shed = still_shed

    def _shed(self, candidate: Candidate) -> None:
        if not candidate.entry.is_shed and not candidate.has_streams():
            return  # no record could yet say that it is shed
        self.shed.append(candidate)
        candidate.entry.is_shed = True
        for feed in candidate.feeds:
            if not feed.is_shed:
                feed.shed()

    def _resume(self, candidate: Candidate) -> None:
        candidate.entry.is_shed = False
        for feed in candidate.feeds:
            if feed.is_shed and feed.is_open():
                feed.delivery.arrive(candidate.entry.last_arrival)
                feed.resume()
