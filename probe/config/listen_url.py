"""The address of a UDP input: `udp://[SOURCE@]ADDRESS:PORT[?interface=NAME][&fec][&rist]`."""

import re
from collections.abc import Mapping
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Final, NamedTuple
from urllib.parse import parse_qsl

Address = IPv4Address | IPv6Address

# How far above the media's port its repair traffic is: SMPTE ST 2022-1 columns and rows, and RIST's RTCP.
COMPANION_PORTS: Final = {"fec": (2, 4), "rist": (1,)}
_SWITCHED_OFF: Final = ("0", "no", "off", "false")

_URL = re.compile(
    r"(?:udp|rtp)://(?:(?P<sources>[^@]*)@)?(?P<address>\[[^]]+\]|[^:\[\]]*)"
    r":(?P<port>[0-9]{1,5})/?(?:\?(?P<options>.*))?",
    re.IGNORECASE,
)


class ListenAddress(NamedTuple):
    address: Address
    port: int
    sources: tuple[Address, ...]
    interface: str | None
    companions: tuple[int, ...] = ()  # offsets from `port` of further ports to receive

    def __str__(self) -> str:
        def shown(address: Address) -> str:
            return f"[{address}]" if address.version == 6 else str(address)

        sources = f"{','.join(map(shown, self.sources))}@" if self.sources else ""
        interface = f"?interface={self.interface}" if self.interface else ""
        return f"udp://{sources}{shown(self.address)}:{self.port}{interface}"

    def each_port(self) -> list["ListenAddress"]:
        """One address for each socket that it takes, the media's first."""
        ports = [self.port + offset for offset in (0, *self.companions)]
        return [self._replace(port=port, companions=()) for port in ports if port <= 0xFFFF]


def companion_offsets(options: Mapping[str, str]) -> tuple[int, ...]:
    wanted = [name for name in COMPANION_PORTS if options.get(name, "no").lower() not in _SWITCHED_OFF]
    return tuple(sorted(offset for name in wanted for offset in COMPANION_PORTS[name]))


def parse_listen_url(url: str) -> ListenAddress:
    """Raises ValueError with a message for the user."""
    try:
        return _parse(url.strip())
    except ValueError as error:
        raise ValueError(f"cannot listen on {url!r}: {error}") from None


def _parse(url: str) -> ListenAddress:
    parts = _URL.fullmatch(url)
    if parts is None:
        raise ValueError("write udp://ADDRESS:PORT, such as udp://239.1.1.1:5004 or udp://[::]:5004")
    address, port = _address(parts["address"] or "0.0.0.0"), int(parts["port"])
    if not 1 <= port <= 0xFFFF:
        raise ValueError("the port must be from 1 to 65535")
    options = {key.lower(): value for key, value in parse_qsl(parts["options"] or "", keep_blank_values=True)}
    interface = options.get("interface") or None
    if unknown := options.keys() - {"interface", *COMPANION_PORTS}:
        raise ValueError(f"unknown option {min(unknown)!r}; there are interface=NAME, fec and rist")
    sources = tuple(dict.fromkeys(_address(text) for text in (parts["sources"] or "").split(",") if text))
    if (sources or interface) and not address.is_multicast:
        raise ValueError("a source or an interface goes with a multicast group only")
    if any(source.version != address.version or source.is_multicast for source in sources):
        raise ValueError(f"the source must be a unicast IPv{address.version} address")
    companions = companion_offsets(options)
    if port + max(companions, default=0) > 0xFFFF:
        raise ValueError("the ports of its repair traffic would be above 65535")
    return ListenAddress(address, port, sources, interface, companions)


def _address(text: str) -> Address:
    if text.lower() == "localhost":
        return IPv4Address("127.0.0.1")
    try:
        return ip_address(text.strip("[]"))
    except ValueError:
        raise ValueError(f"{text!r} is not an IP address") from None
