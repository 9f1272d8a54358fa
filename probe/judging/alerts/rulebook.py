"""Which rules apply to which stream."""

from collections.abc import Mapping

from probe.common.events import StreamIdentity
from probe.config import Config
from probe.config.alerts import NEW_RULE, Rule
from probe.config.matching import MatchIndex
from probe.config.streams import StreamOverride


class Rulebook:
    def __init__(self, config: Config) -> None:
        self._all = config.alerts.resolved()
        self._overrides = MatchIndex((entry.match, entry) for entry in config.streams if entry.alerts)
        self.general: Mapping[str, Rule] = {name: rule for name, rule in self._all.items() if rule.enabled}

    def for_stream(self, identity: StreamIdentity) -> Mapping[str, Rule]:
        return self.for_entries(self._overrides.matching(identity))

    def is_asked_for(self, name: str, identity: StreamIdentity) -> bool:
        """Whether an entry of the stream's own names the rule."""
        return any(name in entry.alerts for entry in self._overrides.matching(identity))

    def for_entries(self, entries: list[StreamOverride]) -> Mapping[str, Rule]:
        """The enabled rules. Of several entries that name one rule, the first counts."""
        changes = {name: rule for entry in reversed(entries) for name, rule in entry.alerts.items()}
        if not changes:
            return self.general
        changed = {name: rule.over(self._all.get(name, NEW_RULE)) for name, rule in changes.items()}
        return {name: rule for name, rule in (self._all | changed).items() if rule.enabled}
