"""Gives each stream an id that no other open stream has."""

from collections.abc import Sequence

import msgspec

from probe.common.events import StreamIdentity
from probe.common.text import topic_level
from probe.config import Config
from probe.config.streams import StreamOverride


class StreamNames:
    def __init__(self, config: Config) -> None:
        self.overrides: Sequence[StreamOverride] = config.streams
        self._in_use: set[str] = set()

    def claim(self, identity: StreamIdentity, tie_breakers: Sequence[str]) -> StreamIdentity:
        """`identity` under its configured name, or else its own, made unique."""
        name = next((o.name for o in self.overrides if o.name and o.match.matches(identity)), None)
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

    def stereo(self, identity: StreamIdentity, signalled: str) -> str | None:
        """The config has the last word."""
        for override in self.overrides:
            if override.stereo is not None and override.match.matches(identity):
                return None if override.stereo == "none" else override.stereo
        return signalled or None
