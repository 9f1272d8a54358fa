"""From a captured packet to its innermost UDP or TCP payload."""

import ipaddress
from typing import Final

from librt.strings import read_i64_be, read_u16_be, read_u32_be
from mypy_extensions import i64

from parsers.fragments import MAX_DATAGRAM_BYTES, FragmentTable
from parsers.link import (
    IPV4,
    IPV6,
    MALFORMED,
    MPLS,
    NOT_IP,
    TRUNCATED,
    UNKNOWN_LINK_TYPE,
    Layer,
    first_layer,
    layer,
    next_layer,
)
from parsers.sink import LINK_ETHERNET
from parsers.tunnel import NO_TUNNEL, gre, is_tunnel_port, udp_tunnel

TCP: Final = 6
UDP: Final = 17
MAX_TUNNEL_DEPTH: Final = 8
MAX_HEADERS: Final = 32  # link headers, tags, labels and IP headers together
MAX_EXTENSION_HEADERS: Final = 16

_HOP_BY_HOP: Final = 0
_ICMP: Final = 1
_IPV4_IN_IP: Final = 4
_IPV6_IN_IP: Final = 41
_ROUTING: Final = 43
_FRAGMENT: Final = 44
_GRE: Final = 47
_AUTHENTICATION: Final = 51
_ICMPV6: Final = 58
_DESTINATION_OPTIONS: Final = 60
_MPLS_IN_IP: Final = 137

# In place of a Layer's EtherType:
_FOUND: Final = -10
_REFUSED: Final = -11  # `reason` is set


def address_text(is_ipv6: bool, high: i64, low: i64) -> str:
    if is_ipv6:
        mask = (1 << 64) - 1
        return str(ipaddress.IPv6Address((int(high) & mask) << 64 | int(low) & mask))
    return f"{low >> 24 & 255}.{low >> 16 & 255}.{low >> 8 & 255}.{low & 255}"


class Dissector:
    """Its fields describe the last packet, and are overwritten by the next."""

    def __init__(self) -> None:
        self.protocol: i64 = 0
        self.is_ipv6 = False
        # IPv4 is in the low half; IPv6 is two signed halves.
        self.src_high: i64 = 0
        self.src_low: i64 = 0
        self.dst_high: i64 = 0
        self.dst_low: i64 = 0
        self.sport: i64 = 0
        self.dport: i64 = 0
        self.buf = b""
        self.start: i64 = 0
        self.end: i64 = 0
        self.size: i64 = 0  # on the wire: more than end - start under a short snap length
        self.tcp_sequence: i64 = 0
        self.tcp_flags: i64 = 0
        self.reason = ""
        self._time_ns: i64 = 0
        self._fragments = FragmentTable()

    def dissect(self, buf: bytes, start: i64, end: i64, link_type: i64, time_ns: i64) -> bool:
        """True for UDP or TCP. Else `reason` says why not, or is "" for a held or repeated fragment."""
        self.buf = buf
        if link_type == LINK_ETHERNET and self._plain_udp(buf, start, end):
            return True
        self.end = end
        self._time_ns = time_ns
        kind, at = first_layer(buf, start, end, link_type)
        headers: i64 = 0
        tunnels: i64 = 0
        while kind >= 0:
            headers += 1
            if headers > MAX_HEADERS or tunnels > MAX_TUNNEL_DEPTH:
                kind, at = self._refuse("tunnel_depth")
            elif kind == IPV4:
                kind, at = self._ipv4(self.buf, at)
                tunnels += 1
            elif kind == IPV6:
                kind, at = self._ipv6(self.buf, at)
                tunnels += 1
            else:
                kind, at = next_layer(self.buf, at, self.end, kind)
        if kind == _FOUND:
            return True
        if kind != _REFUSED:
            self.reason = _reason_for(kind)
        return False

    def flush(self) -> list[str]:
        """At the end of a capture: a reason for each fragmented datagram that never came whole."""
        return self._fragments.flush()

    def _plain_udp(self, buf: bytes, at: i64, end: i64) -> bool:
        """Nearly every packet: Ethernet, IPv4 without options or fragments, UDP."""
        if end - at < 42 or i64(read_u32_be(buf, at + 12)) >> 8 != 0x080045:
            return False
        if i64(read_u32_be(buf, at + 20)) & 0x3FFF00FF != UDP:
            return False
        length = i64(read_u16_be(buf, at + 38))
        dport = i64(read_u16_be(buf, at + 36))
        if length < 8 or length + 20 != i64(read_u16_be(buf, at + 16)) or is_tunnel_port(dport):
            return False
        self.protocol = UDP
        self._set_ipv4_addresses(buf, at + 14)
        self.sport = i64(read_u16_be(buf, at + 34))
        self.dport = dport
        self.start = at + 42
        self.end = min(end, at + 34 + length)
        self.size = length - 8
        return True

    def _set_ipv4_addresses(self, buf: bytes, at: i64) -> None:
        self.is_ipv6 = False
        self.src_high = 0
        self.src_low = i64(read_u32_be(buf, at + 12))
        self.dst_high = 0
        self.dst_low = i64(read_u32_be(buf, at + 16))

    def _refuse(self, reason: str) -> Layer:
        self.reason = reason
        return layer(_REFUSED, 0)

    def _ipv4(self, buf: bytes, at: i64) -> Layer:
        if at + 20 > self.end:
            return layer(TRUNCATED, at)
        header: i64 = (buf[at] & 15) * 4
        # Segmentation offload leaves the length 0.
        length = i64(read_u16_be(buf, at + 2)) or self.end - at
        if buf[at] >> 4 != 4 or header < 20 or length < header:
            return layer(MALFORMED, at)
        self._set_ipv4_addresses(buf, at)
        self.end = min(self.end, at + length)
        protocol: i64 = buf[at + 9]
        fragment = i64(read_u16_be(buf, at + 6)) & 0x3FFF
        if not fragment:
            return self._ip_payload(buf, at + header, length - header, protocol)
        identity = protocol << 32 | i64(read_u16_be(buf, at + 4))
        if not self._reassemble(
            at + header, length - header, identity, (fragment & 0x1FFF) * 8, fragment < 0x2000
        ):
            return layer(_REFUSED, at)
        return self._ip_payload(self.buf, 0, self.size, protocol)

    def _ipv6(self, buf: bytes, at: i64) -> Layer:
        if at + 40 > self.end:
            return layer(TRUNCATED, at)
        if buf[at] >> 4 != 6:
            return layer(MALFORMED, at)
        self.is_ipv6 = True
        self.src_high = read_i64_be(buf, at + 8)
        self.src_low = read_i64_be(buf, at + 16)
        self.dst_high = read_i64_be(buf, at + 24)
        self.dst_low = read_i64_be(buf, at + 32)
        size = i64(read_u16_be(buf, at + 4)) or self.end - at - 40
        self.end = min(self.end, at + 40 + size)
        return self._ip_payload(buf, at + 40, size, buf[at + 6])

    def _ip_payload(self, buf: bytes, at: i64, size: i64, protocol: i64) -> Layer:
        """Pass the extension headers (RFC 8200 4) in the `size` bytes at `at`."""
        for _ in range(MAX_EXTENSION_HEADERS + 1):
            if protocol == UDP:
                return self._udp(buf, at, size)
            if protocol == TCP:
                return self._tcp(buf, at, size)
            if not self._is_extension(protocol):
                return self._other_protocol(buf, at, protocol)
            if at + 8 > self.end:
                return layer(MALFORMED if size < 8 else TRUNCATED, at)
            length: i64 = 8 + buf[at + 1] * (4 if protocol == _AUTHENTICATION else 8)
            fragment: i64 = 0
            if protocol == _FRAGMENT:
                length = 8
                fragment = i64(read_u16_be(buf, at + 2)) & 0xFFF9
            if length > size:
                return layer(MALFORMED, at)
            protocol = buf[at]
            at += length
            size -= length
            if fragment:
                identity = protocol << 32 | i64(read_u32_be(buf, at - 4))
                if not self._reassemble(at, size, identity, fragment & 0xFFF8, not fragment & 1):
                    return layer(_REFUSED, at)
                buf = self.buf
                at = 0
                size = self.size
        return self._refuse("tunnel_depth")

    def _is_extension(self, protocol: i64) -> bool:
        if protocol == _AUTHENTICATION:
            return True
        return self.is_ipv6 and protocol in (_HOP_BY_HOP, _ROUTING, _FRAGMENT, _DESTINATION_OPTIONS)

    def _other_protocol(self, buf: bytes, at: i64, protocol: i64) -> Layer:
        if protocol == _GRE:
            return gre(buf, at, self.end)
        if protocol == _IPV4_IN_IP:
            return layer(IPV4, at)
        if protocol == _IPV6_IN_IP:
            return layer(IPV6, at)
        if protocol == _MPLS_IN_IP:
            return layer(MPLS, at)
        return self._refuse("icmp" if protocol in (_ICMP, _ICMPV6) else "other_ip")

    def _reassemble(self, at: i64, size: i64, identity: i64, offset: i64, is_last: bool) -> bool:
        """True once `buf`, `end` and `size` describe the whole payload."""
        if offset + size > MAX_DATAGRAM_BYTES:
            self.reason = "malformed"
            return False
        key = (int(self.src_high), int(self.src_low), int(self.dst_high), int(self.dst_low), int(identity))
        datagram = self._fragments.add(key, offset, size, is_last, self.buf[at : self.end], self._time_ns)
        if datagram is None:
            self.reason = self._fragments.take_failure()
            return False
        self.buf = datagram.payload()
        self.end = len(self.buf)
        self.size = datagram.size
        return True

    def _udp(self, buf: bytes, at: i64, size: i64) -> Layer:
        if at + 8 > self.end:
            return layer(MALFORMED if size < 8 else TRUNCATED, at)
        length = i64(read_u16_be(buf, at + 4)) or size  # 0 in a jumbogram (RFC 2675 4)
        if length < 8 or length > size:
            return layer(MALFORMED, at)
        self.end = min(self.end, at + length)
        dport = i64(read_u16_be(buf, at + 2))
        if is_tunnel_port(dport):
            kind, inner = udp_tunnel(buf, at + 8, self.end, length - 8, dport)
            if kind != NO_TUNNEL:
                return layer(kind, inner)
        return self._found(buf, at, UDP, 8, length)

    def _tcp(self, buf: bytes, at: i64, size: i64) -> Layer:
        if at + 14 > self.end:
            return layer(MALFORMED if size < 20 else TRUNCATED, at)
        header: i64 = (buf[at + 12] >> 4) * 4
        if header < 20 or header > size:
            return layer(MALFORMED, at)
        self.tcp_sequence = i64(read_u32_be(buf, at + 4))
        self.tcp_flags = buf[at + 13]
        return self._found(buf, at, TCP, header, size)

    def _found(self, buf: bytes, at: i64, protocol: i64, header: i64, length: i64) -> Layer:
        self.protocol = protocol
        self.sport = i64(read_u16_be(buf, at))
        self.dport = i64(read_u16_be(buf, at + 2))
        self.start = min(at + header, self.end)
        self.size = length - header
        return layer(_FOUND, at)


def _reason_for(kind: i64) -> str:
    if kind == NOT_IP:
        return "not_ip"
    if kind == TRUNCATED:
        return "truncated"
    return "unknown_link_type" if kind == UNKNOWN_LINK_TYPE else "malformed"
