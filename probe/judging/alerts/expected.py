"""The streams that the config expects, and the alert for one that is not there."""

import math
from collections.abc import Iterable

from msgspec.structs import asdict

from probe.common.events import StreamIdentity, Tick
from probe.common.text import topic_level
from probe.config import Config
from probe.config.alerts import STREAM_MISSING, Rule
from probe.config.streams import Match, StreamOverride
from probe.judging.alerts.ledger import Ledger
from probe.judging.alerts.messages import RULE_CHANGED
from probe.judging.alerts.rulebook import Rulebook


def _criteria(match: Match) -> list[tuple[str, object]]:
    return [(key, value) for key, value in asdict(match).items() if value is not None]


def _stream_id(entry: StreamOverride) -> str:
    """A stream that never came has no id, so its name or its criteria stand in."""
    criteria = "-".join(f"{key}-{value}" for key, value in _criteria(entry.match))
    return topic_level(entry.name or criteria or "any")


class _Expectation:
    def __init__(self, match: Match, rule: Rule, absent_since: float) -> None:
        self.match = match
        self.rule = rule
        self.streams: set[str] = set()  # those that match now
        self.absent_since = absent_since  # in elapsed time
        self.was_seen = False


class ExpectedStreams:
    def __init__(self, ledger: Ledger) -> None:
        self.deadline = math.inf  # nothing can fire before this elapsed time
        self._ledger = ledger
        self._expected: dict[str, _Expectation] = {}

    def configure(
        self, config: Config, rulebook: Rulebook, present: Iterable[StreamIdentity], now: Tick
    ) -> None:
        before, self._expected = self._expected, {}
        for entry in config.streams:
            if entry.expected and (rule := rulebook.for_entries([entry]).get(STREAM_MISSING)):
                stream = _stream_id(entry)
                while stream in self._expected:  # two entries share a name
                    stream += "_"
                old = before.get(stream)
                if old and old.match == entry.match:
                    old.rule = rule
                    self._expected[stream] = before.pop(stream)
                else:
                    self._expected[stream] = _Expectation(entry.match, rule, now.elapsed_s)
        for stream in before:
            self._ledger.clear(stream, STREAM_MISSING, now.time, RULE_CHANGED)
        for identity in present:
            self.came(identity, now.time)
        self.deadline = 0.0

    def came(self, identity: StreamIdentity, time: float) -> None:
        for stream, expected in self._expected.items():
            if expected.match.matches(identity):
                expected.streams.add(identity.stream)
                expected.was_seen = True
                self._ledger.clear(stream, STREAM_MISSING, time, f"the stream has come: {identity.stream}")

    def ended(self, stream: str, silent_since: float) -> None:
        for expected in self._expected.values():
            if stream in expected.streams:
                expected.streams.remove(stream)
                expected.absent_since = max(expected.absent_since, silent_since)
                self.deadline = 0.0

    def check(self, now: Tick) -> None:
        self.deadline = math.inf
        for stream, expected in self._expected.items():
            if expected.streams or (stream, STREAM_MISSING) in self._ledger.firing:
                continue
            hold_s = expected.rule.hold_s or 0.0
            if now.elapsed_s < expected.absent_since + hold_s:
                self.deadline = min(self.deadline, expected.absent_since + hold_s)
                continue
            absent_s = round(now.elapsed_s - expected.absent_since, 1)
            criteria = ", ".join(f"{key} {value}" for key, value in _criteria(expected.match))
            message = (
                f"the expected stream {'has not come back' if expected.was_seen else 'never came'}: "
                f"no video{f' with {criteria}' if criteria else ''} for {absent_s:g} s"
            )
            self._ledger.fire(stream, STREAM_MISSING, expected.rule, now.time, absent_s, hold_s, message, 0)
