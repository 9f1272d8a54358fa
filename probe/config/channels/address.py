"""A channel's address, as VLC, FFmpeg, set-top boxes and udpxy spell it."""

import re
import unicodedata
from ipaddress import ip_address
from typing import Final, NamedTuple
from urllib.parse import parse_qsl, unquote

from probe.config.errors import quoted
from probe.config.listen_url import Address, companion_offsets

# Where VLC listens when an address has no port.
_DEFAULT_PORTS: Final = {"udp": 1234, "rtp": 5004}
_DATAGRAM_SCHEMES: Final = ("udp", "rtp", "igmp", "rist")
_URL: Final = re.compile(
    r"(?:(?P<scheme>[a-z][a-z0-9+]{0,15})://)?(?P<place>[^?#|$]*)(?:\?(?P<query>[^#|$]*))?", re.I
)
_UDPXY_PATH: Final = re.compile(r"/(?:udp|rtp)/(?P<place>[^/]+)", re.IGNORECASE)
_UDPXY_PORT_MARK: Final = re.compile(r"[~+^%-](?=[0-9]+$)")
_HOST_AND_PORT: Final = re.compile(r"(?P<host>\[[^]]*\]|[^:]*)(?::\s*(?P<port>[^:]*))?")
_PADDED_OCTET: Final = re.compile(r"(?<![0-9])0{1,2}(?=[0-9])")
_INTERFACE_NAME: Final = re.compile(r"[A-Za-z][A-Za-z_-]*[0-9][\w.-]*|lo")
_MAX_LENGTH: Final = 2000


class ChannelAddress(NamedTuple):
    host: Address | None  # None for every address of this host
    port: int | None
    sources: tuple[Address, ...] = ()
    interface: str | None = None
    companions: tuple[int, ...] = ()

    def __str__(self) -> str:
        host = "" if self.host is None else f"[{self.host}]" if self.host.version == 6 else str(self.host)
        sources = f"{','.join(map(str, self.sources))}@" if self.sources else ""
        return f"{sources}{host}:{self.port}" if self.port else f"{sources}{host}"


def parse_ip(text: str) -> Address:
    """Sheets pad the parts of an address with zeros, so that they sort."""
    text = text.strip().strip("[]")
    if text.lower() == "localhost":
        text = "127.0.0.1"
    try:
        return ip_address(ip_address(text if ":" in text else _PADDED_OCTET.sub("", text)).packed)
    except ValueError:
        raise ValueError(f"{quoted(text)} is not an IP address") from None


def parse_port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 8 and 1 <= int(text) <= 0xFFFF):
        raise ValueError(f"{quoted(text)} is not a port from 1 to 65535")
    return int(text)


def parse_address(text: str, port: int | None = None, source: str = "") -> ChannelAddress:
    """`port` and `source` come from columns of their own.

    Raises ValueError. Its message never quotes a web address, which may hold a subscriber's password.
    """
    parts = _URL.match(unicodedata.normalize("NFKC", text[:_MAX_LENGTH]).strip().strip("\"'"))
    assert parts is not None  # every part of the pattern may be empty
    scheme, place = (parts["scheme"] or "").lower(), parts["place"].strip()
    if scheme in ("http", "https") and (relayed := _UDPXY_PATH.search(place)):
        place = _udpxy_place(relayed["place"])
    elif scheme and scheme not in _DATAGRAM_SCHEMES:
        raise ValueError(f"{scheme}:// is not a UDP, RTP or udpxy address")
    elif "/" in place.rstrip("/"):
        raise ValueError("expected an address such as udp://@239.1.1.1:1234")
    senders, _, destination = place.rstrip("/").rpartition("@")
    host, own_port = _host_and_port(destination)
    if own_port and port and own_port != port:
        raise ValueError(f"its address says port {own_port}, but its port column says {port}")
    port = own_port or port or _DEFAULT_PORTS.get(scheme)
    if host is None and not (port and (scheme or own_port)):
        raise ValueError("it has no address")
    options = {key.lower(): value for key, value in parse_qsl(parts["query"] or "", keep_blank_values=True)}
    if _INTERFACE_NAME.fullmatch(senders):  # an interface of the server that the list was written for
        senders = ""
    senders = senders.strip("@") or options.get("sources") or options.get("source") or source
    if scheme == "rist":
        options["rist"] = ""
    sources = _sources(senders, host)
    return ChannelAddress(host, port, sources, options.get("interface") or None, companion_offsets(options))


def _udpxy_place(text: str) -> str:
    """udpxy takes several marks before the port, one of which looks like an escape."""
    is_escaped = re.search("%(3a|40|5b)[0-9a-f]*[.:%]|%3a", text, re.IGNORECASE)
    return _UDPXY_PORT_MARK.sub(":", unquote(text) if is_escaped else text)


def _host_and_port(text: str) -> tuple[Address | None, int | None]:
    parts = _HOST_AND_PORT.fullmatch(text)
    host, port = (parts["host"].strip(), parts["port"]) if parts else (text, None)  # a bare IPv6 address
    address = parse_ip(host) if host else None
    return None if address is None or address.is_unspecified else address, parse_port(port) if port else None


def _sources(text: str, group: Address | None) -> tuple[Address, ...]:
    try:
        named = [_host_and_port(word)[0] for word in re.split(r"[\s,;]+", text) if word]
    except ValueError:
        raise ValueError("its source is not an IP address") from None
    sources = tuple(dict.fromkeys(source for source in named if source is not None))
    if any(source.is_multicast or (group and source.version != group.version) for source in sources):
        raise ValueError("its source must be a unicast address of the same IP version")
    return sources
