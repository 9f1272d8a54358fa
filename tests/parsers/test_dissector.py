import itertools
import random
import struct
import subprocess

import dpkt
import pytest

from parsers import fragments
from parsers.dissector import MAX_TUNNEL_DEPTH, Dissector, address_text
from tests.support import capture_files as files
from tests.support import packets as build
from tests.support.capture_files import needs, pcap
from tests.support.packets import WRAPPINGS, ethernet, ipv4, ipv4_fragments, ipv6, ipv6_fragments, tcp, udp

PAYLOAD = random.Random(0).randbytes(40)
INNER = {"ipv4": ipv4(udp(PAYLOAD)), "ipv6": ipv6(udp(PAYLOAD))}
FLOWS = {"ipv4": (build.SRC, 40000, build.DST, 5004), "ipv6": (build.SRC6, 40000, build.DST6, 5004)}
RAW_IP = 101


def dissect(packet, link_type=1, dissector=None, time_ns=0):
    """The flow, captured payload and size, or the reason. The packet lies amid other bytes, as in a block."""
    found = dissector or Dissector()
    if not found.dissect(b"\x45" * 9 + packet + b"\x11" * 99, 9, 9 + len(packet), link_type, time_ns):
        return found.reason
    assert 0 <= found.start <= found.end <= len(found.buf) and found.end - found.start <= found.size
    src = address_text(found.is_ipv6, found.src_high, found.src_low)
    dst = address_text(found.is_ipv6, found.dst_high, found.dst_low)
    return (src, found.sport, dst, found.dport), found.buf[found.start : found.end], found.size


@pytest.mark.parametrize("version", INNER)
@pytest.mark.parametrize("name", WRAPPINGS)
def test_every_wrapping_at_every_snap_length(name, version):
    link_type, wrap = WRAPPINGS[name]
    packet = wrap(INNER[version])
    start = packet.index(PAYLOAD)
    for length in range(start, len(packet) + 1):
        assert dissect(packet[:length], link_type) == (FLOWS[version], PAYLOAD[: length - start], 40)
    for length in range(start):
        result = dissect(packet[:length], link_type)
        # A tunnel header that is cut cannot be told from an ordinary payload on its port.
        assert result == "truncated" or result[0][0] == "198.51.100.1", length


@needs("tshark")
def test_tshark_reads_the_same_wrappings(tmp_path):
    blocks = [files.section(), *(files.interface(link_type) for link_type, _ in WRAPPINGS.values())]
    for index, (_, wrap) in enumerate(WRAPPINGS.values()):
        blocks += [files.enhanced_packet(wrap(ip), 0, index) for ip in INNER.values()]
    (tmp_path / "all").write_bytes(b"".join(blocks))
    fields = [
        "-d",
        "mpls.label==300,pwethcw",
        "-T",
        "fields",
        "-E",
        "occurrence=l",
        "-e",
        "udp.dstport",
        "-e",
        "udp.payload",
    ]
    output = subprocess.run(
        ["tshark", "-r", tmp_path / "all", *fields], capture_output=True, text=True, check=True
    )
    seen = dict(zip(itertools.product(WRAPPINGS, INNER), output.stdout.splitlines(), strict=True))
    assert seen == dict.fromkeys(seen, f"5004\t{PAYLOAD.hex()}")


@pytest.mark.parametrize("name", WRAPPINGS)
def test_corruption_never_reads_outside_the_packet(name):
    link_type, wrap = WRAPPINGS[name]
    rng = random.Random(name)
    dissector = Dissector()
    for _ in range(300):
        packet = bytearray(wrap(rng.choice(list(INNER.values()))))
        for _ in range(rng.randrange(1, 4)):
            packet[rng.randrange(len(packet) - 40)] = rng.choice([0, 255, rng.randrange(256)])
        packet = bytes(packet[: rng.randrange(2 * len(packet))])
        exact = Dissector()
        is_found = exact.dissect(packet, 0, len(packet), link_type, 0)
        result = dissect(packet, link_type, dissector)
        assert result[1] == exact.buf[exact.start : exact.end] if is_found else isinstance(result, str)


def test_tcp_fields_equal_dpkts():
    segment = dpkt.tcp.TCP(
        sport=554, dport=9, seq=0xFFFFFFF0, flags=0x19, off=6, opts=b"\1\1\1\1", data=PAYLOAD
    )
    ip = dpkt.ip.IP(src=b"\xff\0\0\1", dst=b"\x0a\0\0\2", p=6, data=segment)
    found = Dissector()
    result = dissect(bytes(dpkt.ethernet.Ethernet(data=ip)), 1, found)
    assert result == (("255.0.0.1", 554, "10.0.0.2", 9), PAYLOAD, 40)
    assert (found.protocol, found.tcp_sequence, found.tcp_flags) == (6, 0xFFFFFFF0, 0x19)


def test_ipv4_options():
    assert dissect(ethernet(ipv4(udp(PAYLOAD), options=b"\x94\x04\0\0"))) == (FLOWS["ipv4"], PAYLOAD, 40)


def test_ipv6_extension_headers():
    hop_by_hop, routing = bytes([43, 0]) + bytes(6), bytes([44, 2]) + bytes(22)
    atomic_fragment, authentication = bytes([51]) + bytes(7), bytes([60, 4]) + bytes(22)
    headers = hop_by_hop + routing + atomic_fragment + authentication + bytes([17, 1]) + bytes(14)
    assert dissect(ipv6(headers + udp(PAYLOAD), 0), RAW_IP) == (FLOWS["ipv6"], PAYLOAD, 40)


def test_offloaded_segment_with_ip_length_zero():
    packet = ipv4(tcp(b"", 1), 6)
    assert dissect(packet[:2] + b"\0\0" + packet[4:] + bytes(70000), RAW_IP)[2] == 70000


@pytest.mark.parametrize("port", [2152, 4789, 6081, 8472, 37008])
@pytest.mark.parametrize("first", [b"\x80\x60", b"\x88\x21", b"\x47\x01", b"\x08\x00", b"\x30\xff", b"\0\0"])
def test_a_flow_that_only_uses_a_tunnels_port(port, first):
    payload = first + bytes(6) + PAYLOAD
    assert dissect(build.udp_frame(payload, dport=port))[1] == payload


@pytest.mark.parametrize(
    ("packet", "link_type", "reason"),
    [
        (ethernet(bytes(28), 0x0806), 1, "not_ip"),
        (ethernet(ipv4(b"\x03\x03" + bytes(6) + INNER["ipv4"], 1)), 1, "icmp"),
        (ipv6(b"\x01\x04" + bytes(6) + INNER["ipv6"], 58), RAW_IP, "icmp"),
        (ipv4(bytes(40), 50), RAW_IP, "other_ip"),
        (ethernet(b"\x44" + INNER["ipv4"][1:]), 1, "malformed"),
        (ethernet(INNER["ipv6"]), 1, "malformed"),
        (ethernet(ipv4(udp(PAYLOAD)[:-1])), 1, "malformed"),
        (ethernet(ipv4(struct.pack(">HHHH", 1, 2, 7, 0))), 1, "malformed"),
        (ipv4(tcp(b"", 1)[:12] + b"\xf0" + bytes(7), 6), RAW_IP, "malformed"),
        (ipv4(bytes(100), fragment=0x1FFF), RAW_IP, "malformed"),
        (INNER["ipv4"], 147, "unknown_link_type"),
        (ethernet(b"\0\1\x81\0" * 100, 0x8100), 1, "tunnel_depth"),
        (ipv6(bytes(8 * 100), 0), RAW_IP, "tunnel_depth"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_reasons(packet, link_type, reason):
    assert dissect(packet, link_type) == reason


def test_tunnel_depth_limit():
    packet = INNER["ipv4"]
    for _ in range(MAX_TUNNEL_DEPTH):
        packet = ipv4(packet, 4)
    assert dissect(packet, RAW_IP)[1] == PAYLOAD
    assert dissect(ipv4(packet, 4), RAW_IP) == "tunnel_depth"


class TestFragments:
    BIG = random.Random(1).randbytes(1900)
    OTHER = random.Random(2).randbytes(1900)

    def results(self, packets, dissector=None, time_ns=0):
        dissector = dissector or Dissector()
        results = [dissect(packet, RAW_IP, dissector, time_ns) for packet in packets]
        return [result if isinstance(result, str) else result[1] for result in results if result]

    @pytest.mark.parametrize("cut", [ipv4_fragments, ipv6_fragments])
    @pytest.mark.parametrize("copies", [1, 2])
    def test_any_order_and_mirrored(self, cut, copies):
        for order in itertools.permutations(cut(udp(self.BIG), 7)):
            dissector = Dissector()
            assert self.results([part for part in order for _ in range(copies)], dissector) == [self.BIG]
            assert dissector.flush() == []

    @needs("tshark")
    def test_tshark_reassembles_the_same(self, tmp_path):
        parts = ipv4_fragments(udp(self.BIG), 7) + ipv6_fragments(udp(self.BIG), 7)
        (tmp_path / "parts").write_bytes(pcap([(part, 10**9) for part in parts], RAW_IP))
        command = ["tshark", "-r", tmp_path / "parts", "-Y", "udp", "-T", "fields", "-e", "udp.payload"]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert [bytes.fromhex(line) for line in output.split()] == self.results(parts)

    def test_overlap(self):
        small, large = ipv4_fragments(udp(self.BIG), 7, 400), ipv4_fragments(udp(self.BIG), 7, 1000)
        assert self.results([small[0], large[1], small[1], small[2]]) == [self.BIG]

    def test_interleaved_datagrams(self):
        pairs = zip(ipv4_fragments(udp(self.BIG), 1), ipv4_fragments(udp(self.OTHER), 2), strict=True)
        assert self.results(itertools.chain(*pairs)) == [self.BIG, self.OTHER]

    def test_identification_used_again_after_a_loss(self):
        parts = ipv4_fragments(udp(self.BIG), 7)[:-1] + ipv4_fragments(udp(self.OTHER), 7)
        assert self.results(parts) == ["fragment_timeout", self.OTHER]

    def test_identification_used_again_after_the_first_fragment_was_lost(self):
        between = ipv4_fragments(udp(PAYLOAD), 8, 32) * (fragments.TIMEOUT_FRAGMENTS // 2)
        parts = (
            ipv4_fragments(udp(self.BIG), 7, 1000)[1:] + between + ipv4_fragments(udp(self.OTHER), 7, 1000)
        )
        assert self.results(parts)[-1] == self.OTHER

    def test_short_snap_length_keeps_the_size(self):
        dissector = Dissector()
        results = [dissect(part[:68], RAW_IP, dissector) for part in ipv4_fragments(udp(self.BIG), 7)]
        assert results == ["", "", "", (FLOWS["ipv4"], self.BIG[:40], 1900)]

    def test_fragments_of_a_tunnel_that_holds_fragments(self):
        inner = ipv4_fragments(udp(self.BIG), 7, 1000)
        outer = [
            part for n, ip in enumerate(inner) for part in ipv4_fragments(ip, n, protocol=4, src="10.0.0.1")
        ]
        assert self.results(outer) == [self.BIG]

    @pytest.mark.parametrize("step_ns", [fragments.TIMEOUT_NS + 1, -fragments.TIMEOUT_NS - 1])
    def test_timeout(self, step_ns):
        dissector = Dissector()
        first, *rest = ipv4_fragments(udp(self.BIG), 7)
        assert self.results([first], dissector, 10**10) == []
        assert self.results(rest, dissector, 10**10 + step_ns) == ["fragment_timeout"]
        assert dissector.flush() == ["fragment_timeout"]

    @pytest.mark.parametrize(
        ("size", "room"), [(8, fragments.MAX_DATAGRAMS), (32768, fragments.MAX_HELD_BYTES >> 15)]
    )
    def test_a_flood_is_counted_and_leaves_room(self, size, room):
        flood = (
            ipv4(bytes(size), identification=n, fragment=0x2000, src=f"10.0.0.{n % 200}")
            for n in range(room + 5)
        )
        dissector = Dissector()
        assert self.results(flood, dissector) == ["fragment_limit"] * 5
        assert self.results(ipv4_fragments(udp(self.BIG), 7), dissector)[-1] == self.BIG

    def test_too_many_fragments(self):
        assert self.results(ipv4_fragments(udp(self.BIG), 7, 8)) == ["fragment_limit"]
