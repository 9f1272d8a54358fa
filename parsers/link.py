"""Link layers, and the shims between them and IP.

Each function reads the header at `at` and returns a Layer: the EtherType of what follows, and its start.
"""

from typing import Final

from librt.strings import read_u16_be, read_u16_le
from mypy_extensions import i64

from parsers.sink import LINK_ETHERNET, LINK_RAW_IP

Layer = tuple[i64, i64]

IPV4: Final = 0x0800
IPV6: Final = 0x86DD
ETHERNET: Final = 0x6558
VLAN: Final = 0x8100
SERVICE_VLAN: Final = 0x88A8
LEGACY_SERVICE_VLAN: Final = 0x9100
BACKBONE_BRIDGE: Final = 0x88E7
VN_TAG: Final = 0x8926
MPLS: Final = 0x8847
MPLS_MULTICAST: Final = 0x8848
PPPOE: Final = 0x8864
PPP: Final = 0x880B
MAX_802_3_LENGTH: Final = 1500
# In place of an EtherType:
NOT_IP: Final = -1
TRUNCATED: Final = -2
MALFORMED: Final = -3
UNKNOWN_LINK_TYPE: Final = -4

LINK_NULL: Final = 0
LINK_PPP: Final = 9
LINK_RAW_IP_BSD: Final = 12
LINK_RAW_IP_OPENBSD: Final = 14
LINK_PPP_HDLC: Final = 50
LINK_PPPOE: Final = 51
LINK_CISCO_HDLC: Final = 104
LINK_LOOP: Final = 108
LINK_LINUX_COOKED: Final = 113
LINK_IPV4: Final = 228
LINK_IPV6: Final = 229
LINK_NFLOG: Final = 239
LINK_LINUX_COOKED_V2: Final = 276
_NFLOG_PAYLOAD: Final = 9
_SNAP: Final = b"\xaa\xaa\x03\0\0\0"


def layer(kind: i64, at: i64) -> Layer:
    return kind, at


def typed_header(buf: bytes, at: i64, end: i64, type_offset: i64, length: i64) -> Layer:
    """A header of fixed length with an EtherType in it."""
    if at + length > end:
        return layer(TRUNCATED, at)
    return layer(i64(read_u16_be(buf, at + type_offset)), at + length)


def bare_ip(buf: bytes, at: i64, end: i64) -> Layer:
    if at >= end:
        return layer(TRUNCATED, at)
    version = buf[at] >> 4
    return layer(IPV4 if version == 4 else IPV6 if version == 6 else NOT_IP, at)


def first_layer(buf: bytes, at: i64, end: i64, link_type: i64) -> Layer:
    if link_type == LINK_ETHERNET:
        return typed_header(buf, at, end, 12, 14)
    if link_type == LINK_LINUX_COOKED:
        return typed_header(buf, at, end, 14, 16)
    if link_type == LINK_LINUX_COOKED_V2:
        return typed_header(buf, at, end, 0, 20)
    if link_type in (LINK_RAW_IP, LINK_IPV4, LINK_IPV6, LINK_RAW_IP_BSD, LINK_RAW_IP_OPENBSD):
        return bare_ip(buf, at, end)
    if link_type in (LINK_NULL, LINK_LOOP):
        return bare_ip(buf, at + 4, end)  # the family's number and byte order differ between systems
    if link_type in (LINK_PPP, LINK_PPP_HDLC):
        return layer(PPP, at)
    if link_type == LINK_PPPOE:
        return layer(PPPOE, at)
    if link_type == LINK_CISCO_HDLC:
        return typed_header(buf, at, end, 2, 4)
    if link_type == LINK_NFLOG:
        return _nflog(buf, at + 4, end)
    return layer(UNKNOWN_LINK_TYPE, at)


def next_layer(buf: bytes, at: i64, end: i64, kind: i64) -> Layer:
    if kind in (VLAN, SERVICE_VLAN, LEGACY_SERVICE_VLAN):
        return typed_header(buf, at, end, 2, 4)
    if kind == ETHERNET:
        return typed_header(buf, at, end, 12, 14)
    if kind in (MPLS, MPLS_MULTICAST):
        return _mpls(buf, at, end)
    if kind == PPPOE:
        return _ppp(buf, at + 6, end)
    if kind == PPP:
        return _ppp(buf, at, end)
    if kind == BACKBONE_BRIDGE:
        return layer(ETHERNET, at + 4)
    if kind == VN_TAG:
        return typed_header(buf, at, end, 4, 6)
    if kind <= MAX_802_3_LENGTH and _SNAP.startswith(buf[at : min(at + 6, end)]):
        return typed_header(buf, at, end, 6, 8)  # RFC 1042
    return layer(NOT_IP, at)


def _mpls(buf: bytes, at: i64, end: i64) -> Layer:
    """Nothing says what the last label carries: go by the first nibble (RFC 4928)."""
    if at + 5 > end:
        return layer(TRUNCATED, at)
    if not buf[at + 2] & 1:
        return layer(MPLS, at + 4)
    at += 4
    if buf[at] >> 4 in (4, 6):
        return bare_ip(buf, at, end)
    kind, start = typed_header(buf, at + 4, end, 12, 14)
    if buf[at] >> 4 == 0 and (kind == TRUNCATED or leads_to_ip(kind)):
        return layer(kind, start)  # after a pseudowire control word (RFC 4385)
    return layer(ETHERNET, at)


def leads_to_ip(kind: i64) -> bool:
    return kind in (IPV4, IPV6, VLAN, SERVICE_VLAN, MPLS, PPPOE)


def _ppp(buf: bytes, at: i64, end: i64) -> Layer:
    if at < end and buf[at] == 0xFF:  # address and control (RFC 1662 3.1)
        at += 2
    if at < end and buf[at] == 0:  # the protocol's first byte may be left out (RFC 1661 6.5)
        at += 1
    if at >= end:
        return layer(TRUNCATED, at)
    return layer(IPV4 if buf[at] == 0x21 else IPV6 if buf[at] == 0x57 else NOT_IP, at + 1)


def _nflog(buf: bytes, at: i64, end: i64) -> Layer:
    while at + 4 <= end:
        # Attributes are in the writer's byte order, which the small type number gives away.
        big_endian = buf[at + 2] == 0
        length = i64(read_u16_be(buf, at)) if big_endian else i64(read_u16_le(buf, at))
        if buf[at + 3 if big_endian else at + 2] == _NFLOG_PAYLOAD:
            return bare_ip(buf, at + 4, end)
        if length < 4:
            return layer(MALFORMED, at)
        at += (length + 3) & ~3
    return layer(TRUNCATED, at)
