"""Builds packets by hand, header by header."""

import ipaddress
import struct

SRC, DST = "192.0.2.1", "239.1.1.1"
SRC6, DST6 = "2001:db8::1", "ff3e::8000:1"
SPORT, DPORT = 40000, 5004
MACS = bytes.fromhex("020000000002 020000000001")


def rtp(payload, sequence, timestamp=0, ssrc=1, payload_type=96, marker=False):
    second = marker << 7 | payload_type
    return struct.pack(">BBHII", 0x80, second, sequence & 0xFFFF, timestamp & 0xFFFFFFFF, ssrc) + payload


def udp(payload, sport=SPORT, dport=DPORT):
    return struct.pack(">HHHH", sport, dport, 8 + len(payload), 0) + payload


def tcp(payload, sequence, sport=554, dport=SPORT, flags=0x18, options=b""):
    offset = (5 + len(options) // 4) << 4
    header = struct.pack(">HHIIBBHHH", sport, dport, sequence & 0xFFFFFFFF, 1, offset, flags, 65535, 0, 0)
    return header + options + payload


def ipv4(payload, protocol=17, src=SRC, dst=DST, identification=0, fragment=0, options=b""):
    size = 20 + len(options)
    fields = (0x40 | size // 4, 0, size + len(payload), identification & 0xFFFF, fragment, 64, protocol, 0)
    return struct.pack(">BBHHHBBH", *fields) + _packed(src) + _packed(dst) + options + payload


def ipv6(payload, protocol=17, src=SRC6, dst=DST6):
    return struct.pack(">IHBB", 6 << 28, len(payload), protocol, 64) + _packed(src) + _packed(dst) + payload


def _packed(address):
    return ipaddress.ip_address(address).packed


def ethernet(payload, ether_type=0x0800):
    return MACS + struct.pack(">H", ether_type) + payload


def udp_frame(payload, src=SRC, sport=SPORT, dst=DST, dport=DPORT, identification=0):
    if ":" in dst:
        return ethernet(ipv6(udp(payload, sport, dport), 17, src, dst), 0x86DD)
    return ethernet(ipv4(udp(payload, sport, dport), 17, src, dst, identification))


def ipv4_fragments(payload, identification, size=512, protocol=17, **addresses):
    return [
        ipv4(
            payload[at : at + size],
            protocol,
            identification=identification,
            fragment=(at + size < len(payload)) << 13 | at // 8,
            **addresses,
        )
        for at in range(0, len(payload), size)
    ]


def ipv6_fragments(payload, identification, size=512, protocol=17):
    headers = {
        at: struct.pack(">BxHI", protocol, at | (at + size < len(payload)), identification)
        for at in range(0, len(payload), size)
    }
    return [ipv6(header + payload[at : at + size], 44) for at, header in headers.items()]


def _outer(payload, protocol):
    return ethernet(ipv4(payload, protocol, "198.51.100.1", "198.51.100.2"))


def _outer_udp(payload, port):
    return _outer(udp(payload, 50000, port), 17)


def _gtp(flags, rest):
    return _outer_udp(struct.pack(">BBHI", flags, 0xFF, len(rest), 7) + rest, 2152)


def _hex(text):
    return bytes.fromhex(text)


def _ether_type(ip):
    return 0x0800 if ip[0] >> 4 == 4 else 0x86DD


def _type(ip):
    return struct.pack(">H", _ether_type(ip))


def _frame(ip):
    return ethernet(ip, _ether_type(ip))


def _ppp(ip):
    return (b"\x00\x21" if ip[0] >> 4 == 4 else b"\x00\x57") + ip


def _family(ip):
    return 2 if ip[0] >> 4 == 4 else 30


def _pppoe(ip):
    return struct.pack(">BBHH", 0x11, 0, 9, len(ip) + 2) + _ppp(ip)


def _nflog(ip):
    family = 2 if ip[0] >> 4 == 4 else 10
    prefix = struct.pack("<HH", 7, 10) + b"in\0\0"
    return bytes([family, 0, 0, 1]) + prefix + struct.pack("<HH", 4 + len(ip), 9) + ip + bytes(-len(ip) % 4)


# name -> (link type, from an IPv4 or IPv6 packet to the captured packet)
WRAPPINGS = {
    "ethernet": (1, _frame),
    "ethernet-with-trailer": (1, lambda ip: _frame(ip) + b"\x47" * 20),
    "vlan": (1, lambda ip: ethernet(_hex("0064") + _type(ip) + ip, 0x8100)),
    "802.1ad": (1, lambda ip: ethernet(_hex("0064 8100 00c8") + _type(ip) + ip, 0x88A8)),
    "three-vlans": (1, lambda ip: ethernet(_hex("0001 8100 0002 8100 0003") + _type(ip) + ip, 0x9100)),
    "802.1ah": (1, lambda ip: ethernet(_hex("00000001") + _frame(ip), 0x88E7)),
    "vn-tag": (1, lambda ip: ethernet(_hex("00000001") + _type(ip) + ip, 0x8926)),
    "snap": (1, lambda ip: ethernet(_hex("aaaa03000000") + _type(ip) + ip, min(len(ip) + 8, 1500))),
    "cooked": (113, lambda ip: _hex("0000 0001 0006 0200000000010000") + _type(ip) + ip),
    "cooked-v2": (276, lambda ip: _type(ip) + _hex("0000 00000002 0001 00 06 0200000000010000") + ip),
    "raw-ip": (101, lambda ip: ip),
    "bsd-null": (0, lambda ip: struct.pack("<I", _family(ip)) + ip),
    "bsd-loop": (108, lambda ip: struct.pack(">I", _family(ip)) + ip),
    "ppp": (9, lambda ip: _hex("ff03") + _ppp(ip)),
    "cisco-hdlc": (104, lambda ip: _hex("0f00") + _type(ip) + ip),
    "nflog": (239, _nflog),
    "pppoe": (1, lambda ip: ethernet(_pppoe(ip), 0x8864)),
    "pppoe-in-vlan": (1, lambda ip: ethernet(_hex("0007 8864") + _pppoe(ip), 0x8100)),
    "mpls": (1, lambda ip: ethernet(_hex("00064040 000c8140") + ip, 0x8847)),
    "mpls-pseudowire": (1, lambda ip: ethernet(_hex("0012c140 00000000") + _frame(ip), 0x8847)),
    "ip-in-ip": (1, lambda ip: _outer(ip, 4 if ip[0] >> 4 == 4 else 41)),
    "ip-in-ipv6": (1, lambda ip: _frame(ipv6(ip, 4 if ip[0] >> 4 == 4 else 41, "fd00::1", "fd00::2"))),
    "gre": (1, lambda ip: _outer(_hex("0000") + _type(ip) + ip, 47)),
    "gre-with-options": (1, lambda ip: _outer(_hex("b000") + _type(ip) + bytes(12) + ip, 47)),
    "gre-ethernet": (1, lambda ip: _outer(_hex("2000 6558 00000100") + _frame(ip), 47)),
    "erspan-1": (1, lambda ip: _outer(_hex("0000 88be") + _frame(ip), 47)),
    "erspan-2": (1, lambda ip: _outer(_hex("1000 88be 00000001 10010001 00000000") + _frame(ip), 47)),
    "erspan-3": (1, lambda ip: _outer(_hex("1000 22eb 00000001 20010001") + bytes(8) + _frame(ip), 47)),
    "erspan-3-subheader": (
        1,
        lambda ip: _outer(
            _hex("1000 22eb 00000001 20010001 00000000 00000001 0c") + bytes(7) + _frame(ip), 47
        ),
    ),
    "vxlan": (1, lambda ip: _outer_udp(_hex("08000000 00002a00") + _frame(ip), 4789)),
    "geneve": (1, lambda ip: _outer_udp(_hex("02006558 00002a00 01020301 00000000") + _frame(ip), 6081)),
    "gtp-u": (1, lambda ip: _gtp(0x30, ip)),
    "gtp-u-sequence": (1, lambda ip: _gtp(0x32, _hex("0001 0000") + ip)),
    "gtp-u-extension": (1, lambda ip: _gtp(0x34, _hex("0000 0085 01000900") + ip)),
    "tzsp": (1, lambda ip: _outer_udp(_hex("01000001 00 0a01c0 01") + _frame(ip), 37008)),
}
