"""What the kernel does to packets before the probe sees them. None of it may be blamed on the wrong side."""

import socket
import subprocess

import pytest

from probe.config.capture import CaptureConfig
from probe.config.listen_url import parse_listen_url
from probe.sources import interface
from probe.sources.collect import PacketCollector
from probe.sources.links import require_link
from probe.sources.readers import ReaderSet
from probe.sources.ring import RingReader
from probe.sources.udp import UdpReader, open_listener
from tests.support.network import HERE, HERE6, THERE, THERE6, ip, private_wire
from tests.support.packets import udp_frame
from tests.support.received import Received, read_all

UDP_SEGMENT = 103


@pytest.fixture
def wire():
    with private_wire() as wire:
        yield wire


@pytest.mark.parametrize(
    ("url", "family", "src", "dst"),
    [("udp://:5004", socket.AF_INET, THERE, HERE), ("udp://[::]:5004", socket.AF_INET6, THERE6, HERE6)],
)
def test_a_bad_checksum_is_the_networks_loss_and_an_overflow_the_probes(wire, url, family, src, dst):
    got, reader = Received(), UdpReader(open_listener(parse_listen_url(url), None, 20_000))
    readers, good, raw = ReaderSet(got), wire.sender(family), wire.raw_sender()
    readers.add(url, reader)
    frame = udp_frame(bytes(1316), src, dst=dst)
    frame = frame[:-1318] + b"\x12\x34" + frame[-1316:]
    if family == socket.AF_INET:
        total = sum(int.from_bytes(frame[at : at + 2]) for at in range(14, 34, 2))
        frame = frame[:24] + (-total % 0xFFFF).to_bytes(2) + frame[26:]
    for _ in range(3):
        raw.send(frame)
        good.sendto(b"good", (dst, 5004))
    read_all(readers)
    good.sendto(b"good", (dst, 5004))
    read_all(readers)
    assert got.log == got.datagrams and got.payloads == [b"good"] * 4
    assert (reader.drops, reader.damaged) == (0, 3)
    for _ in range(100):
        good.sendto(bytes(1316), (dst, 5004))
    read_all(readers)
    assert reader.drops == got.log[-1] == 104 - len(got.datagrams) > 0


def test_datagrams_merged_inside_vxlan_are_split_at_their_own_header(wire):
    config = CaptureConfig(buffer_mb=8)
    layout = interface.ring_layout(require_link("rx0"), config)
    if not layout.offload_headers:
        pytest.skip("needs Linux 6.2")
    with wire.far.entered():
        try:
            ip(f"link add vx0 type vxlan id 42 remote {HERE} dstport 4789 dev tx0")
        except subprocess.CalledProcessError:
            pytest.skip("this kernel has no VXLAN")
        ip(
            "link set vx0 addrgenmode none",
            "addr add 10.8.0.1/24 dev vx0",
            "link set vx0 up",
            "neigh add 10.8.0.2 lladdr 02:00:00:00:00:09 dev vx0",
        )
    kept, (sock,) = [], interface.open_rings(require_link("rx0"), config)
    readers = ReaderSet(Received(), kept.append)
    readers.add("rx0", RingReader("rx0", sock, layout))
    pieces = [b"a" * 1316, b"b" * 1316, b"c" * 188]
    sender = wire.sender(source="10.8.0.1")
    sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1316)
    sender.sendto(b"".join(pieces), ("10.8.0.2", 5004))
    read_all(readers)
    seen = PacketCollector()
    for block in kept:
        block.replay(seen)
    readers.remove("rx0")
    tunnelled = [packet.data for packet in seen.packets if packet.data[36:38] == (4789).to_bytes(2)]
    assert [data[92:] for data in tunnelled] == pieces
    assert [int.from_bytes(data[88:90]) for data in tunnelled] == [8 + len(piece) for piece in pieces]
