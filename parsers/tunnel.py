"""Tunnel and remote mirror headers. Each function returns the Layer inside."""

from typing import Final

from librt.strings import read_u16_be
from mypy_extensions import i64

from parsers.link import (
    ETHERNET,
    IPV4,
    IPV6,
    NOT_IP,
    TRUNCATED,
    Layer,
    bare_ip,
    layer,
    leads_to_ip,
    typed_header,
)

PORT_GTP_U: Final = 2152
PORT_VXLAN: Final = 4789
PORT_GENEVE: Final = 6081
PORT_VXLAN_LINUX: Final = 8472
PORT_TZSP: Final = 37008
ERSPAN_I_OR_II: Final = 0x88BE
ERSPAN_III: Final = 0x22EB
NO_TUNNEL: Final = -5
_ARP: Final = 0x0806


def gre(buf: bytes, at: i64, end: i64) -> Layer:
    """RFC 2784 and 2890; ERSPAN from draft-foschiano-erspan."""
    if at + 4 > end:
        return layer(TRUNCATED, at)
    flags = i64(read_u16_be(buf, at))
    kind = i64(read_u16_be(buf, at + 2))
    if flags & 0x4000:  # source routes, given up in RFC 2784
        return layer(NOT_IP, at)
    has_sequence = flags >> 12 & 1
    # Checksum, key, sequence number, and the acknowledgement of RFC 2637.
    at += 4 + 4 * ((flags >> 15) + (flags >> 13 & 1) + has_sequence + (flags >> 7 & 1))
    if kind == ERSPAN_I_OR_II:
        return layer(ETHERNET, at + 8 * has_sequence)  # type I has neither a sequence number nor a header
    if kind == ERSPAN_III:
        return _erspan_iii(buf, at, end)
    return layer(kind, at)


def _erspan_iii(buf: bytes, at: i64, end: i64) -> Layer:
    if at + 12 > end:
        return layer(TRUNCATED, at)
    holds_ip = buf[at + 10] >> 2 & 0x1F == 2
    at += 20 if buf[at + 11] & 1 else 12
    return bare_ip(buf, at, end) if holds_ip else layer(ETHERNET, at)


def is_tunnel_port(port: i64) -> bool:
    return port in (PORT_GTP_U, PORT_VXLAN, PORT_GENEVE, PORT_VXLAN_LINUX, PORT_TZSP)


def udp_tunnel(buf: bytes, at: i64, end: i64, size: i64, port: i64) -> Layer:
    """NO_TUNNEL unless the payload fits the tunnel of its port, since any flow may use that port."""
    if at + 8 > end:
        return layer(NO_TUNNEL, at)
    if port == PORT_GTP_U:
        return _gtp_u(buf, at, end, size)
    if port == PORT_GENEVE:
        return _geneve(buf, at, end)
    if port == PORT_TZSP:
        return _tzsp(buf, at, end)
    return _vxlan(buf, at, end)


def _checked_ethernet(buf: bytes, at: i64, end: i64) -> Layer:
    kind, start = typed_header(buf, at, end, 12, 14)
    return layer(kind if leads_to_ip(kind) or kind == _ARP else NO_TUNNEL, start)


def _vxlan(buf: bytes, at: i64, end: i64) -> Layer:
    """RFC 7348. The group policy extension sets the top bit too."""
    if buf[at] & 0x7F != 0x08 or buf[at + 7] != 0:
        return layer(NO_TUNNEL, at)
    return _checked_ethernet(buf, at + 8, end)


def _geneve(buf: bytes, at: i64, end: i64) -> Layer:
    """RFC 8926 3.4."""
    kind = i64(read_u16_be(buf, at + 2))
    if buf[at] >> 6 != 0 or buf[at + 7] != 0 or kind not in (ETHERNET, IPV4, IPV6):
        return layer(NO_TUNNEL, at)
    return layer(kind, at + 8 + 4 * buf[at])


def _gtp_u(buf: bytes, at: i64, end: i64, size: i64) -> Layer:
    """3GPP TS 29.281 5.1 and 5.2."""
    flags = buf[at]
    if flags >> 4 != 3 or buf[at + 1] != 0xFF or i64(read_u16_be(buf, at + 2)) != size - 8:
        return layer(NO_TUNNEL, at)
    at += 12 if flags & 7 else 8
    while flags & 4 and at < end and buf[at - 1] != 0:
        if buf[at] == 0:
            return layer(NO_TUNNEL, at)
        at += 4 * buf[at]
    return bare_ip(buf, at, end)


def _tzsp(buf: bytes, at: i64, end: i64) -> Layer:
    """The mirror of MikroTik routers: version 1, Ethernet, then tags up to tag 1."""
    if buf[at] != 1 or buf[at + 1] > 1 or read_u16_be(buf, at + 2) != 1:
        return layer(NO_TUNNEL, at)
    at += 4
    while at + 1 < end and buf[at] != 1:
        at += 2 + buf[at + 1] if buf[at] else 1
    return _checked_ethernet(buf, at + 1, end)
