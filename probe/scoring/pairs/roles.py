"""Which stream is the texture of a pair, and which its depth."""

import logging
from typing import Final, Literal

from msgspec.structs import astuple

from probe.common.events import StreamIdentity
from probe.config.pairs import Pair
from probe.config.streams import Match

Role = Literal["texture", "depth"]
ROLES: Final[tuple[Role, ...]] = ("texture", "depth")

log = logging.getLogger(__name__)


class Roles:
    """Of several senders that match one half, the one that began first has it until it falls silent."""

    def __init__(self, pair: Pair) -> None:
        self._pair = pair
        self._senders: dict[Role, dict[str, float]] = {role: {} for role in ROLES}
        self._holders: dict[str, Role] = {}
        self._has_warned = False

    def of(self, stream: str) -> Role | None:
        return self._holders.get(stream)

    def began(self, identity: StreamIdentity, time: float) -> None:
        role = self._matching(identity)
        if role is None or any(identity.stream in senders for senders in self._senders.values()):
            return
        self._senders[role][identity.stream] = time
        self._choose()
        if len(self._senders[role]) > 1 and not self._has_warned:
            self._has_warned = True
            log.warning(
                "pair %s: several streams match its %s (%s); the one that began first is used",
                self._pair.id,
                role,
                ", ".join(self._senders[role]),
            )

    def fell_silent(self, stream: str) -> None:
        for senders in self._senders.values():
            if senders.pop(stream, None) is not None:
                self._choose()

    def _choose(self) -> None:
        self._holders = {
            min((time, stream) for stream, time in senders.items())[1]: role
            for role, senders in self._senders.items()
            if senders
        }

    def _matching(self, identity: StreamIdentity) -> Role | None:
        texture, depth = self._pair.texture, self._pair.depth
        is_texture = texture.matches(identity)
        # `{dport: 5004}` with `{dport: 5004, pid: 257}`: the closer match wins.
        if depth and depth.matches(identity) and not (is_texture and _keys(texture) >= _keys(depth)):
            return "depth"
        return "texture" if is_texture else None


def _keys(match: Match) -> int:
    return sum(value is not None for value in astuple(match))
