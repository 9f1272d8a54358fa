import socket
import time

import pytest

from probe.config.listen_url import parse_listen_url
from probe.sources.links import find_link
from probe.sources.readers import ReaderSet
from probe.sources.udp import UdpReader, advice_for, open_listener
from tests.support.network import HERE, HERE6, THERE, THERE6, ip, private_wire
from tests.support.received import Received, read_all


@pytest.fixture
def wire():
    with private_wire() as wire:
        yield wire


class Listener:
    def __init__(self, *urls, buffer_bytes=1 << 20):
        self.got, self.kept, self.addresses = Received(), [], []
        self.readers = ReaderSet(self.got, self.kept.append)
        for url in urls:
            where = parse_listen_url(url.replace(":0", ":1"))
            where = where._replace(port=0) if url.endswith(":0") else where
            sock = open_listener(where, where.interface and find_link(where.interface), buffer_bytes)
            self.addresses.append(sock.getsockname())
            self.readers.add(f"{url} {sock.fileno()}", UdpReader(sock))

    def read(self):
        read_all(self.readers)
        return self.got


def test_several_sockets_are_merged_in_order_of_arrival():
    listener, sender = (
        Listener("udp://127.0.0.1:0", "udp://127.0.0.1:0"),
        socket.socket(type=socket.SOCK_DGRAM),
    )
    time.sleep(0.05)  # the kernel turns its timestamps on a moment after they are first asked for
    for number in range(6):
        sender.sendto(bytes([number]), listener.addresses[number % 2])
        time.sleep(0.012)
    sent_by = time.time_ns()
    assert listener.read().payloads == [bytes([number]) for number in range(6)]
    assert listener.got.datagrams[-1].time_ns < sent_by


def test_drops_are_reported_once_and_where_they_fell():
    listener, sender = (
        Listener("udp://127.0.0.1:0", buffer_bytes=20_000),
        socket.socket(type=socket.SOCK_DGRAM),
    )
    for _ in range(200):
        sender.sendto(bytes(1316), listener.addresses[0])
    *received, dropped = listener.read().log
    assert dropped == 200 - len(received) > 0
    sender.sendto(b"after", listener.addresses[0])
    gap, after = listener.read().log[len(received) + 1 :]
    assert (gap, after.payload) == (0, b"after")


@pytest.mark.parametrize(
    ("url", "family", "src", "dst"),
    [
        ("udp://:5004", socket.AF_INET, THERE, HERE),
        ("udp://[::]:5004", socket.AF_INET6, THERE6, HERE6),
        ("udp://@239.1.1.1:5004?interface=rx0", socket.AF_INET, THERE, "239.1.1.1"),
        ("udp://[ff15::1]:5004?interface=rx0", socket.AF_INET6, THERE6, "ff15::1"),
        ("udp://[ff12::1]:5004?interface=rx0", socket.AF_INET6, THERE6, "ff12::1"),
    ],
)
def test_datagrams_have_the_addresses_that_a_sniffer_would_see(wire, url, family, src, dst):
    listener, sender = Listener(url), wire.sender(family)
    sender.sendto(b"hello", (dst, 5004))
    (datagram,) = listener.read().datagrams
    assert datagram[:5] == (src, sender.getsockname()[1], dst, 5004, b"hello")
    rebuilt = Received()
    listener.kept[0].replay(rebuilt)
    assert rebuilt.datagrams == [datagram]


@pytest.mark.parametrize(
    ("family", "wanted", "other", "url", "group"),
    [
        (socket.AF_INET, THERE, "10.9.0.3", f"{THERE}@232.1.1.1", "232.1.1.1"),
        (socket.AF_INET6, THERE6, "fd09::3", f"[{THERE6}]@[ff35::1]", "ff35::1"),
    ],
)
def test_a_source_specific_join_hears_only_its_source(wire, family, wanted, other, url, group):
    with wire.far.entered():
        ip(f"addr add {other} dev tx0" + (" nodad" if ":" in other else ""))
    listener, everyone = (Listener(f"udp://{u}:5004?interface=rx0") for u in (url, url.partition("@")[2]))
    for source in (other, wanted):
        wire.sender(family, source).sendto(b"x", (group, 5004))
    assert [datagram.src for datagram in listener.read().datagrams] == [wanted]
    assert [datagram.src for datagram in everyone.read().datagrams] == [other, wanted]


def test_groups_on_one_port_and_on_other_interfaces_do_not_mix(wire):
    urls = ("239.1.1.1:5004?interface=rx0", "239.1.1.2:5004?interface=rx0", "239.1.1.1:5004?interface=lo")
    listeners = [Listener(f"udp://{url}") for url in urls]
    wire.sender().sendto(b"one", ("239.1.1.1", 5004))
    assert [listener.read().payloads for listener in listeners] == [[b"one"], [], []]


@pytest.mark.parametrize(
    ("urls", "advice"),
    [
        (["udp://239.1.1.1:5004"], "add ?interface=NAME"),
        (["udp://10.9.0.77:5004"], "not an address of this host"),
        ([f"udp://{HERE}:5004"] * 2, "another program has that port"),
    ],
)
def test_failures_say_what_to_do(wire, urls, advice):
    with pytest.raises(OSError) as failure:
        Listener(*urls)
    assert advice in advice_for(failure.value)


@pytest.mark.parametrize(
    ("url", "complaint"),
    [
        ("239.1.1.1:5004", "write udp://ADDRESS:PORT"),
        ("udp://239.1.1.1", "write udp://ADDRESS:PORT"),
        ("udp://ff15::1:5004", "write udp://ADDRESS:PORT"),
        ("udp://239.1.1.300:5004", "not an IP address"),
        ("udp://239.1.1.1:70000", "from 1 to 65535"),
        ("udp://239.1.1.1:5004?iface=eth0", "unknown option 'iface'"),
        ("udp://10.0.0.1@10.0.0.2:5004", "multicast group only"),
        ("udp://[fd00::1]@232.1.1.1:5004", "unicast IPv4"),
    ],
)
def test_a_wrong_url_is_explained(url, complaint):
    with pytest.raises(ValueError, match=complaint):
        parse_listen_url(url)
