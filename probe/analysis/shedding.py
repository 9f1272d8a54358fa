"""Under overload, leaves whole flows unanalysed so that the others stay exact."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import SECOND
from probe.analysis.context import Context
from probe.analysis.feed import Feed
from probe.analysis.flows.table import Entry, FlowTable

MIN_RATE_SPAN: Final = SECOND  # a shorter one would measure a single I frame


class Candidate:
    """A UDP flow with video. A TCP connection cannot be skipped without losing its framing."""

    def __init__(self, entry: Entry, feeds: list[Feed], now: i64) -> None:
        self.entry = entry
        self.feeds = feeds
        self.senders = [feed.sender for feed in feeds]
        self.is_expected = any(feed.is_expected() for feed in feeds)
        self.is_named = any(stream.is_named() for feed in feeds for stream in feed.streams.open)
        if entry.measured_at == 0:
            entry.measured_at = feeds[0].delivery.first_arrival
        span = now - entry.measured_at
        if span > 0 and (span >= MIN_RATE_SPAN or entry.packets_measured == 0):
            entry.packet_rate = float(entry.packets - entry.packets_measured) * SECOND / float(span)
            entry.packets_measured = entry.packets
            entry.measured_at = now

    def is_current(self) -> bool:
        """False once a feed has ended, or another sender has taken it over."""
        return all(feed.is_fed_by(self.senders[index]) for index, feed in enumerate(self.feeds))

    def rank(self) -> tuple[bool, bool, int]:
        """The most important first: expected streams, then named ones, then those watched longest."""
        return not self.is_expected, not self.is_named, self.entry.number


class Shedding:
    def __init__(self, context: Context, flows: FlowTable) -> None:
        self.context = context
        self.flows = flows
        self.shed: list[Candidate] = []

    def keep(self, share: float) -> None:
        """Analyse the most important flows, up to this share of the video packets."""
        self.follow()
        ranked = self._ranked()
        room = share * sum([each.entry.packet_rate for each in ranked])
        self.shed = []
        for candidate in ranked:
            room -= candidate.entry.packet_rate
            if room < 0.0 and share < 1.0:
                self.shed.append(candidate)
                self._shed(candidate)
            else:
                self._resume(candidate)

    def _ranked(self) -> list[Candidate]:
        candidates: list[Candidate] = []
        for entry in self.flows.queue:
            feeds = entry.feeds() if entry.flow is not None else []
            if any(feed.streams.open for feed in feeds):  # before that, no record could say that it is shed
                candidates.append(Candidate(entry, feeds, self.context.clock.now))
        return sorted(candidates, key=Candidate.rank)

    def streams_shed(self) -> int:
        return sum([len(feed.streams.open) for candidate in self.shed for feed in candidate.feeds])

    def follow(self) -> None:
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
