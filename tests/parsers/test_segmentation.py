import pytest

from parsers.segmentation import split_merged
from tests.support.packets import WRAPPINGS, ipv4, ipv6, tcp, udp

PIECES = [b"a" * 100, b"b" * 100, b"c" * 7]
TUNNELS = ["ethernet", "vxlan", "geneve", "gtp-u", "gtp-u-extension", "gre", "gre-ethernet", "ip-in-ipv6"]


@pytest.mark.parametrize("ip", [ipv4, ipv6])
@pytest.mark.parametrize("tunnel", TUNNELS)
def test_the_innermost_datagram_is_split(tunnel, ip):
    _, wrap = WRAPPINGS[tunnel]
    assert split_merged(wrap(ip(udp(b"".join(PIECES)))), 14, 100) == [wrap(ip(udp(each))) for each in PIECES]


def test_whole_tunnel_packets_that_were_merged_are_split_at_the_outer_header():
    packets = [WRAPPINGS["vxlan"][1](ipv4(udp(each))) for each in PIECES]
    merged = packets[0] + b"".join(packet[42:] for packet in packets[1:])
    assert split_merged(merged, 14, len(packets[0]) - 42) == packets


def test_what_is_not_udp_inside_is_left_whole():
    assert split_merged(WRAPPINGS["vxlan"][1](ipv4(tcp(bytes(300), 1), 6)), 14, 100) == []


@pytest.mark.parametrize("tunnel", TUNNELS)
def test_no_truncation_gives_more_than_there_is(tunnel):
    merged = WRAPPINGS[tunnel][1](ipv4(udp(b"".join(PIECES))))
    for length in range(len(merged)):
        assert all(len(packet) <= length for packet in split_merged(merged[:length], 14, 100))
