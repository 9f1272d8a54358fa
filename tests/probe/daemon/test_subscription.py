"""What a router hears when a silent group is joined afresh."""

import socket
from pathlib import Path

import dpkt
import pytest

from probe.config import Config
from probe.config.capture import CaptureConfig
from probe.config.dual_paths import DualPath
from probe.config.listen_url import parse_listen_url
from probe.config.matching import Match
from probe.daemon import subscription
from probe.daemon.protocol import Counts
from probe.sources.links import find_link
from tests.support.mosquitto import DEADLINE_S

GROUP = "239.1.1.1"
IGMPV2_REPORT, IGMPV2_LEAVE = 0x16, 0x17


class Pool:
    """Holds the sockets as a worker would."""

    stalled = False

    def __init__(self):
        self.sockets, self.packets = {}, {}

    def send(self, _worker, message, sock=None):
        self.sockets[message.source] = sock

    def counts(self, name):
        return Counts(self.packets.get(name, 0))


@pytest.fixture
def router(wire):
    """Gives the type of the next IGMP message about the group."""
    Path("/proc/sys/net/ipv4/conf/rx0/force_igmp_version").write_text("2")  # of this test's namespace alone
    with wire.far.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as sock:
        sock.bind(("tx0", dpkt.ethernet.ETH_TYPE_IP))
        sock.settimeout(DEADLINE_S)

        def hear():
            while True:
                message = dpkt.ip.IP(sock.recv(2000)).data
                if isinstance(message, dpkt.igmp.IGMP) and message.group == socket.inet_aton(GROUP):
                    return message.type

        yield hear


def two_ports_of_one_group(pool):
    maker = subscription.Subscriptions()
    ports = [
        maker.make(f"{n}", parse_listen_url(f"udp://{GROUP}:{n}?interface=rx0"), 0) for n in (5004, 5006)
    ]
    for port in ports:
        port.open(pool, find_link("rx0"), 1 << 16, after_gap=False)
    return ports


def test_a_silent_group_is_left_and_reported_again(wire, router, monkeypatch):
    pool = Pool()
    first, _ = two_ports_of_one_group(pool)
    assert router() == IGMPV2_REPORT
    monkeypatch.setattr(subscription, "REJOIN_EVERY_S", 0)
    first.look(pool)
    while router() != IGMPV2_LEAVE:  # the kernel repeats its first report
        pass
    assert router() == IGMPV2_REPORT
    wire.sender().sendto(b"back", (GROUP, 5006))
    pool.sockets["5006"].settimeout(DEADLINE_S)
    assert pool.sockets["5006"].recv(10) == b"back"


def test_a_group_is_not_left_while_another_of_its_ports_is_heard(wire, monkeypatch):
    pool, left, now = Pool(), [], subscription.time.monotonic()
    silent, heard = two_ports_of_one_group(pool)
    monkeypatch.setattr(subscription.time, "monotonic", lambda: now + 1000)
    monkeypatch.setattr(subscription, "leave", lambda *arguments: left.append(arguments))
    pool.packets["5006"] = 1
    heard.look(pool)
    silent.look(pool)
    assert left == []


def test_both_legs_of_a_dual_path_go_to_one_worker():
    path = DualPath(name="news", legs=(Match(dst="239.1.1.1"), Match(dst="239.2.1.1")))
    config, maker = Config(capture=CaptureConfig(workers=3), dual_paths=(path,)), subscription.Subscriptions()
    groups = ("239.1.1.1", "239.9.9.9", "239.2.1.1")
    assert [maker.worker_for(parse_listen_url(f"udp://{each}:5004"), config) for each in groups] == [0, 1, 0]
