"""Cuts a packet that offload (GRO, GSO) merged back into its UDP datagrams, inside any tunnels."""

from typing import Final

from mypy_extensions import i64

from parsers.link import IPV4, IPV6, Layer, bare_ip, layer, next_layer
from parsers.octets import be16
from parsers.tunnel import NO_TUNNEL, PORT_GTP_U, gre, is_tunnel_port, udp_tunnel

UDP_HEADER_BYTES: Final = 8
IPV4_HEADER_BYTES: Final = 20
IPV6_HEADER_BYTES: Final = 40
GTP_HEADER_BYTES: Final = 8
MAX_HEADERS: Final = 32

_IPV4_IN_IP: Final = 4
_UDP: Final = 17
_IPV6_IN_IP: Final = 41
_GRE: Final = 47


class _Headers:
    """Those that every datagram repeats."""

    def __init__(self, merged: bytes) -> None:
        self.merged = merged
        self.end: i64 = 0  # of the innermost UDP header; 0 if there is none
        self.lengths: list[tuple[int, int]] = []  # where each length field is, and where it counts from
        self.checksums: list[int] = []

    def walk(self, ip: i64) -> None:
        size: i64 = len(self.merged)
        kind, at = bare_ip(self.merged, ip, size)
        for _ in range(MAX_HEADERS):
            if kind < 0:
                return
            if kind == IPV4 or kind == IPV6:
                kind, at = self._ip(at, kind == IPV6)
            else:
                kind, at = next_layer(self.merged, at, size, kind)

    def _ip(self, at: i64, is_ipv6: bool) -> Layer:
        merged = self.merged
        size: i64 = len(merged)
        if at + (IPV6_HEADER_BYTES if is_ipv6 else IPV4_HEADER_BYTES) > size:
            return layer(NO_TUNNEL, at)
        inside: i64 = at + (IPV6_HEADER_BYTES if is_ipv6 else max((merged[at] & 15) * 4, IPV4_HEADER_BYTES))
        field, origin = (at + 4, inside) if is_ipv6 else (at + 2, at)
        # Where a router merged whole tunnel packets, the inner length is only that of the first.
        if self.end > 0 and 0 < be16(merged, field) < size - origin:
            return layer(NO_TUNNEL, at)
        self.lengths.append((field, origin))
        self.end = 0
        protocol: i64 = merged[at + (6 if is_ipv6 else 9)]
        if protocol == _UDP:
            return self._udp(inside)
        if protocol == _GRE:
            return gre(merged, inside, size)
        if protocol == _IPV4_IN_IP or protocol == _IPV6_IN_IP:
            return bare_ip(merged, inside, size)
        return layer(NO_TUNNEL, at)

    def _udp(self, at: i64) -> Layer:
        size: i64 = len(self.merged)
        inside = at + UDP_HEADER_BYTES
        if inside >= size:
            return layer(NO_TUNNEL, at)
        self.end = inside
        self.lengths.append((at + 4, at))
        self.checksums.append(at + 6)
        port = be16(self.merged, at + 2)
        if not is_tunnel_port(port):
            return layer(NO_TUNNEL, at)
        kind, start = udp_tunnel(self.merged, inside, size, size - inside, port)
        if port == PORT_GTP_U and kind >= 0:
            self.lengths.append((inside + 2, inside + GTP_HEADER_BYTES))
        return layer(kind, start)

    def before(self, payload: bytes) -> bytes:
        """UDP checksums are cleared, and those of IP are not recomputed."""
        head = bytearray(self.merged[: self.end])
        for field, origin in self.lengths:
            if field < len(head):
                head[field : field + 2] = (len(head) + len(payload) - origin & 0xFFFF).to_bytes(2, "big")
        for field in self.checksums:
            head[field : field + 2] = b"\0\0"
        return bytes(head) + payload


def split_merged(merged: bytes, ip: i64, segment_size: i64) -> list[bytes]:
    """The packets as they were on the wire; none if no UDP header is found after the IP header at `ip`."""
    headers = _Headers(merged)
    headers.walk(ip)
    if headers.end == 0:
        return []
    starts = range(int(headers.end), len(merged), int(segment_size))
    return [headers.before(merged[at : at + segment_size]) for at in starts]
