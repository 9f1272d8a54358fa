"""Receives unicast or multicast UDP on an ordinary socket, which needs no privilege."""

import errno
import os
import socket
import struct
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Final, NamedTuple

from parsers.sink import LINK_RAW_IP, PacketSink
from probe.config.listen_url import Address, ListenAddress
from probe.sources.links import Link
from probe.sources.live import Batch, Datagram, Receiver
from probe.sources.udp_overflow import OverflowCheck

# Linux's numbers for options that the socket module does not name.
_SO_TIMESTAMPNS, _SO_RXQ_OVFL, _SO_MEMINFO = 35, 40, 55
_IP_PKTINFO, _IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 8, 49, 29
_JOIN_GROUP, _LEAVE_GROUP, _JOIN_SOURCE_GROUP = 42, 45, 46

_TIMESPEC: Final = struct.Struct("ll")
_MEMINFO_DROPS: Final = struct.Struct("32xI")
_MEMINFO_FILL: Final = struct.Struct("2I")  # bytes queued, and their limit
_MAX_DATAGRAM: Final = 65_535
_ANCILLARY_SIZE: Final = 128
_BATCH_PACKETS: Final = 128
_BATCH_NS: Final = 10_000_000
_OBJECT_OVERHEAD: Final = 400  # bytes of Python objects around a kept datagram

INTERFACE_OPTION: Final = "?interface=NAME"
_ADVICE: Final = {
    errno.EADDRINUSE: "another program has that port; stop it, or sniff its traffic with --interface",
    errno.EADDRNOTAVAIL: "that is not an address of this host; use one that is, or 0.0.0.0",
    errno.EACCES: "ports below 1024 need CAP_NET_BIND_SERVICE; use a higher one, or sniff with --interface",
    errno.ENODEV: "no route says where to join the group; add {}",
    errno.EINVAL: "a link-local address needs an interface; add {} to a group",
    errno.ENOBUFS: (
        "the kernel allows no more groups or sources; raise the sysctl net.ipv4.igmp_max_msf "
        "(net.ipv6.mld_max_msf for IPv6), net.ipv4.igmp_max_memberships or net.core.optmem_max"
    ),
    errno.ENFILE: "the host has too many open files; raise the sysctl fs.file-max",
    errno.EMFILE: "too many open files; raise the limit (ulimit -n, LimitNOFILE=)",
}


def advice_for(error: OSError, interface_option: str = INTERFACE_OPTION) -> str:
    return _ADVICE.get(error.errno or 0, "").format(interface_option) or os.strerror(error.errno or 0)


def open_listener(where: ListenAddress, link: Link | None, buffer_bytes: int) -> socket.socket:
    """A socket bound to `where` and, for a group, joined on `link` or else where the routes say."""
    ipv6 = where.address.version == 6
    with ExitStack() as cleanup:
        sock = cleanup.enter_context(
            socket.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_DGRAM)
        )
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        sock.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        if ipv6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
            sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_MULTICAST_ALL, 0)
        else:
            sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
            sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        if where.address.is_multicast:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a player may share the group
        if link is not None:
            with suppress(PermissionError):  # before Linux 5.7; the join below still picks the interface
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, link.name.encode())
        sock.bind(socket.getaddrinfo(str(where.address), where.port, flags=socket.AI_NUMERICHOST)[0][4])
        if where.address.is_multicast:
            join(sock, where, link.number if link else 0)
        cleanup.pop_all()
    return sock


def open_membership(where: ListenAddress, interface: int) -> socket.socket:
    """Has the network deliver a group to be sniffed. Bound to no port, the socket itself receives nothing."""
    with ExitStack() as cleanup:
        family = socket.AF_INET6 if where.address.version == 6 else socket.AF_INET
        sock = cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        join(sock, where, interface)
        cleanup.pop_all()
    return sock


def join(sock: socket.socket, where: ListenAddress, interface: int) -> None:
    """RFC 3678 5.1: the same requests serve IPv4 and IPv6."""
    level, group = _group_request(where, interface)
    if not where.sources:
        sock.setsockopt(level, _JOIN_GROUP, group)
    for source in where.sources:
        sock.setsockopt(level, _JOIN_SOURCE_GROUP, group + _sockaddr_storage(source))


def leave(sock: socket.socket, where: ListenAddress, interface: int) -> None:
    level, group = _group_request(where, interface)
    sock.setsockopt(level, _LEAVE_GROUP, group)  # with all its sources


def _group_request(where: ListenAddress, interface: int) -> tuple[int, bytes]:
    level = socket.IPPROTO_IPV6 if where.address.version == 6 else socket.IPPROTO_IP
    return level, struct.pack("I0P", interface) + _sockaddr_storage(where.address)


def _sockaddr_storage(address: Address) -> bytes:
    head = struct.pack("H6x", socket.AF_INET6) if address.version == 6 else struct.pack("H2x", socket.AF_INET)
    return (head + address.packed).ljust(128, b"\0")


class Datagrams(NamedTuple):
    items: list[Datagram]

    @property
    def time_ns(self) -> int:
        return self.items[-1].time_ns

    @property
    def size(self) -> int:
        return sum(len(item.payload) + _OBJECT_OVERHEAD for item in self.items)

    def replay(self, sink: PacketSink) -> None:
        for item in self.items:
            packet = _ip_packet(item)
            sink.packet(packet, 0, len(packet), LINK_RAW_IP, item.time_ns)


def _ip_packet(item: Datagram) -> bytes:
    """The socket gave us no headers, so these are made up from what it did say."""
    import dpkt

    udp = dpkt.udp.UDP(sport=item.sport, dport=item.dport, ulen=8 + len(item.payload), data=item.payload)
    if ":" in item.dst:
        src, dst = (socket.inet_pton(socket.AF_INET6, text) for text in (item.src, item.dst))
        return bytes(dpkt.ip6.IP6(src=src, dst=dst, nxt=socket.IPPROTO_UDP, hlim=64, plen=udp.ulen, data=udp))
    src, dst = socket.inet_aton(item.src), socket.inet_aton(item.dst)
    return bytes(dpkt.ip.IP(src=src, dst=dst, p=socket.IPPROTO_UDP, data=udp))


class UdpReader:
    def __init__(self, sock: socket.socket, *, after_gap: bool = False) -> None:
        self.packets = 0
        self.drops = 0
        self.damaged = 0  # datagrams that the kernel refused for their checksum
        self._overflow = OverflowCheck(sock.family == socket.AF_INET6)
        self._socket = sock
        self._address, self._port = sock.getsockname()[:2]
        self._next: Datagram | None = None
        self._dropped = 0  # by the kernel, and not yet told to the receiver
        self._after_gap = after_gap
        sock.setblocking(False)

    def fileno(self) -> int:
        return self._socket.fileno()

    def ready_ns(self) -> int | None:
        if self._next is None:
            self._next = self._receive()
        return None if self._next is None else self._next.time_ns

    def unread_ns(self) -> int | None:
        return None if self._next is None else self._next.time_ns

    def feed(self, receiver: Receiver, keep: Callable[[Batch], None] | None) -> None:
        items: list[Datagram] = []
        while (item := self._next) is not None and len(items) < _BATCH_PACKETS:
            if items and item.time_ns - items[0].time_ns > _BATCH_NS:
                break
            if self._after_gap:
                receiver.capture_drops(self._dropped)
                self._dropped, self._after_gap = 0, False
            receiver.datagram(*item)
            items.append(item)
            self._next = self._receive()
        self.packets += len(items)
        if keep is not None and items:
            keep(Datagrams(items))

    def settle(self, receiver: Receiver) -> None:
        counters = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
        (total,) = _MEMINFO_DROPS.unpack(counters)
        if total == (self.drops + self.damaged) & 0xFFFF_FFFF:
            self._overflow.forget_others()
        elif self.ready_ns() is None:
            self._count_drops(total)
        if self._dropped:
            receiver.capture_drops(self._dropped)
            self._dropped = 0

    def backlog(self) -> float:
        """The share of the socket's buffer that is waiting to be read."""
        counters = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_FILL.size)
        used, size = _MEMINFO_FILL.unpack(counters)
        return float(used / size)

    def close(self) -> None:
        self._socket.close()

    def _receive(self) -> Datagram | None:
        try:
            payload, ancillary, _, sender = self._socket.recvmsg(_MAX_DATAGRAM, _ANCILLARY_SIZE)
        except BlockingIOError:
            return None
        dst, time_ns = self._address, 0
        for level, kind, data in ancillary:
            if level == socket.IPPROTO_IP:
                dst = socket.inet_ntoa(data[8:12])
            elif level == socket.IPPROTO_IPV6:
                dst = socket.inet_ntop(socket.AF_INET6, data[:16])
            elif kind == _SO_TIMESTAMPNS:
                seconds, nanoseconds = _TIMESPEC.unpack(data)
                time_ns = seconds * 1_000_000_000 + nanoseconds
            elif kind == _SO_RXQ_OVFL:
                self._count_drops(struct.unpack("I", data)[0])
        return Datagram(sender[0], sender[1], dst, self._port, payload, time_ns or time.time_ns())

    def _count_drops(self, total: int) -> None:
        """`total` is the socket's 32-bit count of drops when a datagram was queued."""
        new = (total - self.drops - self.damaged) & 0xFFFF_FFFF
        if 0 < new < 1 << 31:
            own = self._overflow.own_drops(new)
            self.damaged += new - own
            self.drops += own
            self._dropped += own
            self._after_gap = self._after_gap or own > 0
