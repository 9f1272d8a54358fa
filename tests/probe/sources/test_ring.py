import fcntl
import os
import socket
import struct
import subprocess
import time

import dpkt
import pytest

from probe.config.capture import CaptureConfig
from probe.errors import InputError, ProbeError
from probe.sources import interface, libpcap
from probe.sources.links import require_link
from probe.sources.readers import ReaderSet
from probe.sources.ring import RingReader
from tests.support.mosquitto import program
from tests.support.network import HERE, HERE6, THERE, ip, private_wire
from tests.support.received import Received, read_all

UDP_SEGMENT = 103


@pytest.fixture
def wire():
    with private_wire() as wire:
        yield wire


class Sniffer:
    def __init__(self, name, sock, config):
        self.got = Received()
        self.kept = []
        self.readers = ReaderSet(self.got, self.kept.append)
        self.readers.add(name, RingReader(name, sock, interface.ring_layout(require_link(name), config)))

    def read(self):
        read_all(self.readers)
        return self.got


@pytest.fixture
def sniff(wire):
    opened = []

    def start(name="rx0", **settings):
        config = CaptureConfig(**{"buffer_mb": 8} | settings)
        if config.filter:
            program("tcpdump")  # brings libpcap
        sniffers = [Sniffer(name, sock, config) for sock in interface.open_rings(require_link(name), config)]
        opened.extend(reader for sniffer in sniffers for reader in sniffer.readers.by_name.values())
        return sniffers if config.workers > 1 else sniffers[0]

    yield start
    for reader in opened:
        reader.close()


def frame(payload, *vlans, src=THERE, dst="239.1.1.1"):
    udp = dpkt.udp.UDP(sport=4000, dport=5004, ulen=8 + len(payload), data=payload)
    packet = dpkt.ip.IP(src=socket.inet_aton(src), dst=socket.inet_aton(dst), p=17, data=udp)
    tags = b"".join(struct.pack("!HH", 0x8100, vlan) for vlan in vlans)
    return bytes.fromhex("01005e010101020000000001") + tags + b"\x08\x00" + bytes(packet)


def test_packets_carry_the_time_of_their_arrival_not_of_their_reading(wire, sniff):
    sniffer = sniff()
    before = time.time_ns()
    wire.sender().sendto(b"hello", (HERE, 5004))
    after = time.time_ns()
    (datagram,) = sniffer.read().datagrams
    assert (datagram.src, datagram.dst, datagram.dport, datagram.payload) == (THERE, HERE, 5004, b"hello")
    assert before <= datagram.time_ns <= after


@pytest.mark.parametrize("name", ["lo", "any"])
def test_loopback_packets_count_once(sniff, name):
    sniffer = sniff(name)
    socket.socket(type=socket.SOCK_DGRAM).sendto(b"once", ("127.0.0.1", 5004))
    assert sniffer.read().payloads == [b"once"]


def test_packets_that_this_host_sends_are_seen(wire, sniff):
    ip(f"neigh add {THERE} lladdr 02:00:00:00:00:01 dev rx0")
    sniffer = sniff()
    socket.socket(type=socket.SOCK_DGRAM).sendto(b"out", (THERE, 5004))
    assert sniffer.read().payloads == [b"out"]


@pytest.mark.parametrize(("name", "expected"), [("tun0", [b"tun"]), ("any", [b"tun", b"veth", b"veth6"])])
def test_a_filter_works_without_an_ethernet_header(wire, sniff, name, expected):
    if not os.path.exists("/dev/net/tun"):
        pytest.skip("this kernel has no tun device")
    with open("/dev/net/tun", "r+b", buffering=0) as tun:
        fcntl.ioctl(tun, 0x400454CA, struct.pack("16sH22x", b"tun0", 0x1001))  # TUNSETIFF, no packet info
        ip("link set tun0 up")
        sniffer = sniff(name, filter="udp dst port 5004")
        tun.write(frame(b"tun")[14:])
        wire.sender().sendto(b"veth", (HERE, 5004))
        wire.sender().sendto(b"other port", (HERE, 5006))
        wire.sender(socket.AF_INET6).sendto(b"veth6", (HERE6, 5004))
        assert sniffer.read().payloads == expected


def test_a_vlan_filter_sees_the_tag_that_the_kernel_removed_and_saved_packets_get_it_back(wire, sniff):
    sniffer = sniff(filter="vlan 100 and udp port 5004")
    frames = [frame(b"untagged"), frame(b"wanted", 100), frame(b"other", 200)]
    for each in frames:
        wire.raw_sender().send(each)
    assert sniffer.read().payloads == [b"wanted"]
    saved = Received()
    sniffer.kept[0].replay(saved)
    assert saved.frames == [frames[1]]


def test_a_wrong_filter_is_named(sniff):
    with pytest.raises(InputError, match=r"bad capture filter 'udp prot 5'.*syntax error"):
        sniff(filter="udp prot 5")


def test_a_filter_without_libpcap_says_what_to_install(monkeypatch):
    monkeypatch.setattr(libpcap, "LIBRARY_NAMES", ("libpcap-absent.so",))
    with pytest.raises(ProbeError, match="apt-get install libpcap"):
        libpcap.compile_filter("udp", ethernet=True)


@pytest.mark.parametrize("promiscuous", [True, False])
def test_promiscuous_mode(sniff, promiscuous):
    sniff(promiscuous=promiscuous)
    details = subprocess.check_output([program("ip"), "-d", "link", "show", "rx0"], text=True)
    assert f"promiscuity {int(promiscuous)}" in details


def send_merged(wire, family, to, pieces):
    sock = wire.sender(family)
    sock.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, len(pieces[0]))
    sock.sendto(b"".join(pieces), (to, 5004))


@pytest.mark.parametrize(("family", "to"), [(socket.AF_INET, HERE), (socket.AF_INET6, HERE6)])
def test_datagrams_merged_by_offload_are_split_again(wire, sniff, family, to):
    if not interface.ring_layout(require_link("rx0"), CaptureConfig()).offload_headers:
        pytest.skip("needs Linux 6.2")
    sniffer = sniff(filter="udp")
    pieces = [b"a" * 1316, b"b" * 1316, b"c" * 188]
    send_merged(wire, family, to, pieces)
    assert sniffer.read().payloads == pieces
    assert sniffer.readers.by_name["rx0"].packets == 1


def test_an_older_kernel_flags_merged_datagrams_instead(wire, sniff, monkeypatch, caplog):
    monkeypatch.setattr(interface, "_FIRST_KERNEL_WITH_UDP_OFFLOAD_HEADERS", (999, 0))
    sniffer = sniff()
    wire.sender().sendto(b"a" * 1472, (HERE, 5004))
    assert 0 not in sniffer.read().log
    send_merged(wire, socket.AF_INET, HERE, [b"a" * 1316] * 3)
    assert 0 in sniffer.read().log
    assert "ethtool -K rx0 gro off" in caplog.text


def numbered(number):
    return number.to_bytes(4, "big") * 300


def test_drops_are_reported_exactly_where_they_fell(wire, sniff):
    sniffer, sender = sniff(buffer_mb=1, filter="udp"), wire.sender()
    for number in range(2000):
        sender.sendto(numbered(number), (HERE, 5004))
    sniffer.readers.by_name["rx0"].feed(sniffer.got, None)  # frees one block; three still wait
    sender.sendto(numbered(2000), (HERE, 5004))
    *before, dropped, after = sniffer.read().log
    assert [datagram.payload for datagram in before] == [numbered(n) for n in range(len(before))]
    assert dropped == 2000 - len(before) > 0
    assert after.payload == numbered(2000)


def test_drops_after_the_last_packet_are_reported_too(wire, sniff):
    sniffer, sender = sniff(buffer_mb=1, filter="udp"), wire.sender()
    for number in range(2000):
        sender.sendto(numbered(number), (HERE, 5004))
    *received, dropped = sniffer.read().log
    assert dropped == 2000 - len(received) > 0


def test_time_never_passes_a_packet_that_is_still_in_the_ring(wire, sniff):
    sniffer, sender = sniff(filter="udp"), wire.sender()
    promised = 0
    for count in range(1, 6):
        sender.sendto(b"x", (HERE, 5004))
        while len(sniffer.got.log) < count:
            promised = max(promised, sniffer.readers.complete_until(time.time_ns() + 10**9))
            sniffer.readers.feed(0.005)
            assert sniffer.got.log[count - 1 :] == [] or promised < sniffer.got.log[-1].time_ns


def test_capture_resumes_and_marks_the_gap_when_an_interface_comes_back(wire, sniff):
    sniffer, sender = sniff(filter="udp"), wire.raw_sender()
    sender.send(frame(b"before"))
    ip("link set rx0 down")
    sniffer.read()
    ip("link set rx0 up")
    with wire.far.entered():
        wire.wait_for_link("tx0")
    sender.send(frame(b"after"))
    assert [getattr(entry, "payload", entry) for entry in sniffer.read().log] == [b"before", 0, b"after"]


@pytest.mark.parametrize("spread_by", ["addresses", "ports"])
def test_each_flow_stays_in_one_worker_with_its_fragments(wire, sniff, spread_by):
    sniffers = sniff(workers=3, spread_by=spread_by)
    sender = wire.sender()
    groups = [f"239.1.1.{n}" for n in range(1, 31)]
    for group in groups:
        sender.sendto(b"small", (group, 5004))
        sender.sendto(bytes(4000), (group, 5004))
    seen = [{socket.inet_ntoa(f[30:34]) for f in s.read().frames} & set(groups) for s in sniffers]
    assert sorted(group for share in seen for group in share) == sorted(groups)
    assert all(seen)


@pytest.mark.parametrize(("family", "to"), [(socket.AF_INET, HERE), (socket.AF_INET6, HERE6)])
def test_spreading_by_ports_keeps_a_restarted_sender_in_its_worker(wire, sniff, family, to):
    sniffers = sniff(workers=2, spread_by="ports", filter="udp")
    for sender in [wire.sender(family) for _ in range(3)]:
        for port in range(5000, 5040, 2):
            sender.sendto(b"x", (to, port))
    first, second = ({datagram.dport for datagram in sniffer.read().datagrams} for sniffer in sniffers)
    assert first and second
    assert sorted([*first, *second]) == list(range(5000, 5040, 2))


def test_ipv6_and_stacked_vlans_are_spread_too(wire, sniff):
    sniffers = sniff(workers=2)
    for number in range(1, 21):
        wire.sender(socket.AF_INET6).sendto(b"six", (f"ff15::{number}", 5004))
        for vlans in [(), (7,), (7, 8)]:
            wire.raw_sender().send(frame(b"four", *vlans, dst=f"239.1.1.{number}"))
    first, second = ({datagram.dst for datagram in sniffer.read().datagrams} for sniffer in sniffers)
    assert len(first | second) == 40
    assert not first & second
    assert all({":" in dst for dst in share} == {True, False} for share in (first, second))


def test_an_unknown_interface_lists_the_known_ones(wire):
    with pytest.raises(InputError, match="no interface 'eth9'; choose from lo, rx0"):
        require_link("eth9")
