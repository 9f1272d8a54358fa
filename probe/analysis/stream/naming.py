"""What the config says of a stream, and an id for it that no other open stream has."""

from collections.abc import Sequence

import msgspec

from probe.analysis.stream.succession import Channels
from probe.common.events import StreamIdentity
from probe.common.text import topic_level
from probe.config import Config
from probe.config.matching import MatchIndex
from probe.config.streams import StreamOverride


class Listing:
    """Of the entries that match a stream, the first that gives a setting counts."""

    def __init__(self, entries: list[StreamOverride]) -> None:
        naming = [entry for entry in entries if entry.name]
        stereo = [entry.stereo for entry in entries if entry.stereo is not None]
        self.is_listed = len(entries) > 0
        expecting = [entry for entry in entries if entry.expected]
        self.is_expected = len(expecting) > 0
        self.name = naming[0].name if naming else None
        self.entry = f"named {self.name}" if naming else f"expected {expecting[0].match}" if expecting else ""
        self.names_one_service = len(naming) > 0 and naming[0].match.is_one_service
        self._stereo: str = stereo[0] if stereo else ""

    def stereo(self, signalled: str) -> str | None:
        """The config has the last word."""
        return None if self._stereo == "none" else self._stereo or signalled or None


class StreamNames:
    def __init__(self, config: Config) -> None:
        self.overrides: Sequence[StreamOverride] = config.streams
        self._indexed: Sequence[StreamOverride] = self.overrides
        self._index = MatchIndex([(entry.match, entry) for entry in self.overrides])
        self.channels = Channels()
        self._in_use: set[str] = set()

    def index(self) -> MatchIndex[StreamOverride]:
        if self._indexed is not self.overrides:
            self._indexed = self.overrides
            self._index = MatchIndex([(entry.match, entry) for entry in self.overrides])
        return self._index

    def listing(self, identity: StreamIdentity) -> Listing:
        return Listing(self.index().matching(identity))

    def claim(self, identity: StreamIdentity, tie_breakers: Sequence[str]) -> StreamIdentity:
        """`identity` under its configured name, or else its own, made unique."""
        name = self.listing(identity).name
        stream = identity.stream if name is None else topic_level(name)
        if name is not None and stream in self._in_use:
            stream = f"{stream}_{identity.stream}"
        for tie_breaker in tie_breakers:
            if stream in self._in_use:
                stream = f"{stream}_{tie_breaker}"
        unique, copies = stream, 1
        while unique in self._in_use:
            copies += 1
            unique = f"{stream}_{copies}"
        self._in_use.add(unique)
        return msgspec.structs.replace(identity, stream=unique, name=name or identity.name)

    def release(self, identity: StreamIdentity) -> None:
        self._in_use.discard(identity.stream)
