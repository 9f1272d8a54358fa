"""The streams that the config expects, and the alert for one that is not there."""

import math
from collections.abc import Iterable

from probe.common.events import StreamIdentity, Tick
from probe.common.text import topic_level
from probe.config import Config
from probe.config.alerts import STREAM_MISSING, Rule
from probe.config.matching import MatchIndex
from probe.config.streams import StreamOverride
from probe.judging.alerts.ledger import Ledger
from probe.judging.alerts.messages import RULE_CHANGED
from probe.judging.alerts.rulebook import Rulebook
from probe.judging.incidents.tracker import Incidents
from probe.judging.incidents.wording import NEVER_CAME


def _stream_id(entry: StreamOverride) -> str:
    """A stream that never came has no id, so its name or its criteria stand in."""
    criteria = "-".join(f"{key}-{value}" for key, value in entry.match.criteria)
    return topic_level(entry.name or criteria or "any")


class _Expectation:
    def __init__(self, entry: StreamOverride, rule: Rule, absent_since: float) -> None:
        self.match = entry.match
        self.name = entry.name
        self.rule = rule
        self.streams: set[str] = set()  # those that match now
        self.absent_since = absent_since  # in elapsed time
        self.was_seen = False


class ExpectedStreams:
    def __init__(self, ledger: Ledger, incidents: Incidents) -> None:
        self.deadline = math.inf  # nothing can fire before this elapsed time
        self._ledger = ledger
        self._incidents = incidents
        self._expected: dict[str, _Expectation] = {}
        self._index: MatchIndex[tuple[str, _Expectation]] = MatchIndex(())
        self._met_by: dict[str, list[_Expectation]] = {}  # by the id of a stream that is there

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
                    self._expected[stream] = _Expectation(entry, rule, now.elapsed_s)
        for stream in before:
            self._ledger.clear(stream, STREAM_MISSING, now.time, RULE_CHANGED)
            self._incidents.end_wait(stream, now.time)
        self._index = MatchIndex((each.match, (stream, each)) for stream, each in self._expected.items())
        for identity in present:
            self.came(identity, now.time)
        self.deadline = 0.0

    def came(self, identity: StreamIdentity, time: float) -> None:
        met = self._index.matching(identity)
        if met:
            self._met_by[identity.stream] = [expected for _, expected in met]
        for stream, expected in met:
            expected.streams.add(identity.stream)
            expected.was_seen = True
            self._ledger.clear(stream, STREAM_MISSING, time, f"the stream has come: {identity.stream}")
            self._incidents.end_wait(stream, time)

    def ended(self, stream: str, silent_since: float) -> None:
        for expected in self._met_by.pop(stream, ()):
            expected.streams.discard(stream)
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
            criteria = ", ".join(f"{key} {value}" for key, value in expected.match.criteria)
            message = (
                f"the expected stream {'has not come back' if expected.was_seen else 'never came'}: "
                f"no video{f' with {criteria}' if criteria else ''} for {absent_s:g} s"
            )
            if not expected.was_seen:
                identity = StreamIdentity(stream=stream, name=expected.name)
                self._incidents.begin_wait(identity, now.time - absent_s, NEVER_CAME)
            self._ledger.fire(stream, STREAM_MISSING, expected.rule, now.time, absent_s, hold_s, message, 0)
