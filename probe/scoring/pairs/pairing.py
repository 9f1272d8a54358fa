"""Every configured pair, from the analyzer's events to `view` records."""

from collections import Counter
from typing import NamedTuple

from probe.common.events import Event, Presence, StreamIdentity
from probe.config import Config
from probe.config.pairs import Pair
from probe.errors import InputError
from probe.records import StreamRecord, ViewRecord
from probe.scoring.pairs.alignment import Aligned
from probe.scoring.pairs.joiner import Joiner
from probe.scoring.pairs.views import ViewScorer


class _Followed(NamedTuple):
    joiner: Joiner
    scorer: ViewScorer

    def records(self, ready: list[Aligned]) -> list[ViewRecord]:
        return [self.scorer.record(aligned, self.joiner.span(aligned)) for aligned in ready]


class Pairing:
    def __init__(self, config: Config) -> None:
        self._pairs: dict[Pair, _Followed] = {}
        self._senders: dict[str, Presence] = {}  # for the pairs that a later config adds
        self._left_over: list[ViewRecord] = []
        self.reconfigure(config)

    def process(self, event: Event) -> list[ViewRecord]:
        if isinstance(event, StreamRecord) and not event.final and event.stream not in self._senders:
            event = _presence(event)  # it began before the config had any pair
        if isinstance(event, Presence):
            if event.sending:
                self._senders[event.identity.stream] = event
            else:
                self._senders.pop(event.identity.stream, None)
        records, self._left_over = self._left_over, []
        for followed in self._pairs.values():
            if ready := followed.joiner.process(event):
                records += followed.records(ready)
        return records

    def reconfigure(self, config: Config) -> None:
        """Pairs that stay keep their state. A config that is refused changes nothing."""
        for name, count in Counter(pair.id for pair in config.pairs).items():
            if count > 1:
                raise InputError(f"pairs: {count} pairs have the id {name}; give each its own `name`")
        scorers = {pair: ViewScorer(pair, config) for pair in config.pairs}
        before, self._pairs = self._pairs, {}
        for pair, scorer in scorers.items():
            joiner = before.pop(pair).joiner if pair in before else self._new_joiner(pair, config)
            joiner.reconfigure(config.analysis)
            self._pairs[pair] = _Followed(joiner, scorer)
        for removed in before.values():
            self._left_over += removed.records(removed.joiner.finish())

    def finish(self) -> list[ViewRecord]:
        records, self._left_over = self._left_over, []
        for followed in self._pairs.values():
            records += followed.records(followed.joiner.finish())
        return records

    def _new_joiner(self, pair: Pair, config: Config) -> Joiner:
        joiner = Joiner(pair, config.analysis)
        for presence in self._senders.values():
            joiner.process(presence)
        return joiner


def _presence(record: StreamRecord) -> Presence:
    identity = StreamIdentity(**{name: getattr(record, name) for name in StreamIdentity.__struct_fields__})
    return Presence(identity, True, record.start_time or record.time)
