"""The address of a UDP input: `udp://[SOURCE@]ADDRESS:PORT[?interface=NAME]`."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple
from urllib.parse import parse_qsl

Address = IPv4Address | IPv6Address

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
    options = dict(parse_qsl(parts["options"] or "", keep_blank_values=True))
    interface = options.pop("interface", None) or None
    if options:
        raise ValueError(f"unknown option {min(options)!r}; the only one is ?interface=NAME")
    sources = tuple(dict.fromkeys(_address(text) for text in (parts["sources"] or "").split(",") if text))
    if (sources or interface) and not address.is_multicast:
        raise ValueError("a source or an interface goes with a multicast group only")
    if any(source.version != address.version or source.is_multicast for source in sources):
        raise ValueError(f"the source must be a unicast IPv{address.version} address")
    return ListenAddress(address, port, sources, interface)


def _address(text: str) -> Address:
    if text == "localhost":
        return IPv4Address("127.0.0.1")
    try:
        return ip_address(text.strip("[]"))
    except ValueError:
        raise ValueError(f"{text!r} is not an IP address") from None
