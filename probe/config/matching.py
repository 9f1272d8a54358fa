"""A `match`, which picks streams by their addresses, and an index that finds one among thousands."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Annotated, Final, Generic, TypeVar

from msgspec import Meta
from msgspec.structs import asdict, force_setattr

from probe.common.events import StreamIdentity
from probe.config.errors import SettingError, quoted
from probe.config.section import Section

Item = TypeVar("Item")
Port = Annotated[int, Meta(ge=0, le=0xFFFF)]

_PORT_RANGE: Final = r"^([0-9]{1,5}) *(?:[-:\N{EN DASH}]|\.\.) *([0-9]{1,5})$"
PortRange = Annotated[str, Meta(pattern=_PORT_RANGE, extra={"described_as": "a range such as 5000-5010"})]
_CACHED: Final = 4096


@lru_cache(_CACHED)
def _network(text: str) -> IPv4Network | IPv6Network:
    return ip_network(text, strict=False)


@lru_cache(_CACHED)
def _address(text: str) -> IPv4Address | IPv6Address:
    return ip_address(text)


def _normal_addresses(text: str, key: str) -> str:
    """As records spell it (RFC 5952), so that equal addresses are equal strings."""
    host, slash, length = text.strip().partition("/")
    try:
        address = ip_address(ip_address(host.removeprefix("[").removesuffix("]")).packed)  # drops a %zone
        network = _network(f"{address}{slash}{length}")
    except ValueError:
        raise SettingError(
            f"expected one IP address without a port, or a network such as 239.1.0.0/16, not {quoted(text)}",
            key,
        ) from None
    return str(network if network.num_addresses > 1 else address)


def _normal_ports(text: str) -> int | str:
    ends = re.match(_PORT_RANGE, text)
    if ends is None or not int(ends[1]) <= int(ends[2]) <= 0xFFFF:
        raise SettingError(
            f"a range goes from a low port to a high one up to 65535, not {quoted(text)}", "dport"
        )
    first, last = int(ends[1]), int(ends[2])
    return first if first == last else f"{first}-{last}"


def _has_address(wanted: str | None, address: str | None) -> bool:
    if wanted is None or wanted == address:
        return True
    return address is not None and "/" in wanted and _address(address) in _network(wanted)


def _has_port(wanted: int | str | None, port: int | None) -> bool:
    if not isinstance(wanted, str):
        return wanted in (None, port)
    first, _, last = wanted.partition("-")
    return port is not None and int(first) <= port <= int(last)


class Match(Section, frozen=True):
    dst: str | None = None
    dport: Port | PortRange | None = None
    ssrc: Annotated[int, Meta(ge=0, le=0xFFFF_FFFF)] | None = None
    pid: Annotated[int, Meta(ge=0, le=0x1FFF)] | None = None
    src: str | None = None
    programme: Annotated[int, Meta(ge=1, le=0xFFFF)] | None = None

    def __post_init__(self) -> None:
        for key in ("src", "dst"):
            if (text := getattr(self, key)) is not None:
                force_setattr(self, key, _normal_addresses(text, key))
        if isinstance(self.dport, str):
            force_setattr(self, "dport", _normal_ports(self.dport))

    @property
    def criteria(self) -> list[tuple[str, object]]:
        """The keys that were given, with their values."""
        return [(key, value) for key, value in asdict(self).items() if value is not None]

    @property
    def is_one_service(self) -> bool:
        """Whether it picks one service, where an address alone would take a whole multiplex."""
        return self.pid is not None or self.programme is not None

    def matches(self, identity: StreamIdentity) -> bool:
        return self.programme in (None, identity.programme) and self.matches_but_for_programme(identity)

    def matches_but_for_programme(self, identity: StreamIdentity) -> bool:
        return (
            self.ssrc in (None, identity.ssrc)
            and self.pid in (None, identity.pid)
            and self.matches_flow(identity.src, identity.dst, identity.dport)
        )

    def matches_flow(self, src: str | None, dst: str | None, dport: int | None) -> bool:
        return self.matches_destination(dst, dport) and _has_address(self.src, src)

    def matches_destination(self, dst: str | None, dport: int | None) -> bool:
        return _has_port(self.dport, dport) and _has_address(self.dst, dst)


_Key = tuple[str | None, int | None]


class MatchIndex(Generic[Item]):
    """Items by the destination that their match names. Only networks and ranges are tried one by one."""

    def __init__(self, items: Iterable[tuple[Match, Item]]) -> None:
        self._by_destination: dict[_Key, list[tuple[int, Match, Item]]] = {}
        for position, (match, item) in enumerate(items):
            dst = None if "/" in (match.dst or "") else match.dst
            dport = None if isinstance(match.dport, str) else match.dport
            self._by_destination.setdefault((dst, dport), []).append((position, match, item))

    def matching(self, identity: StreamIdentity) -> list[Item]:
        """In the order in which they were given."""
        if not self._by_destination:
            return []
        found = {place: item for place, match, item in self._candidates(identity) if match.matches(identity)}
        return [found[place] for place in sorted(found)]

    def needs_programme(self, identity: StreamIdentity) -> bool:
        """Whether the answer may change once the stream's programme number is known."""
        return identity.programme is None and any(
            match.programme is not None and match.matches_but_for_programme(identity)
            for _, match, _ in self._candidates(identity)
        )

    def _candidates(self, identity: StreamIdentity) -> Iterator[tuple[int, Match, Item]]:
        for dst in {identity.dst, None}:
            for dport in {identity.dport, None}:
                yield from self._by_destination.get((dst, dport), ())
