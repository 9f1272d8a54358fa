"""Stands where the analyzer would, and notes what live readers give it. dpkt does the parsing."""

import socket
import time

import dpkt

from parsers.sink import LINK_ETHERNET, PacketSink
from probe.sources.live import Datagram


class Received(PacketSink):
    def __init__(self):
        self.sink = self
        self.log = []  # datagrams, and an integer where drops were reported
        self.frames = []
        self.skipped = []

    def packet(self, buf, start, end, link_type, time_ns):
        frame = buf[start:end]
        self.frames.append(frame)
        if link_type == LINK_ETHERNET:
            ip = dpkt.ethernet.Ethernet(frame).data
        else:
            ip = dpkt.ip.IP(frame) if frame[0] >> 4 == 4 else dpkt.ip6.IP6(frame)
        udp = getattr(ip, "data", None)
        if isinstance(udp, dpkt.udp.UDP):
            family = socket.AF_INET if len(ip.src) == 4 else socket.AF_INET6
            src, dst = socket.inet_ntop(family, ip.src), socket.inet_ntop(family, ip.dst)
            self.datagram(src, udp.sport, dst, udp.dport, bytes(udp.data)[: udp.ulen - 8], time_ns)

    def skip(self, reason):
        self.skipped.append(reason)

    def datagram(self, *fields):
        self.log.append(Datagram(*fields))

    def capture_drops(self, count):
        self.log.append(count)

    @property
    def datagrams(self):
        return [entry for entry in self.log if isinstance(entry, Datagram)]

    @property
    def payloads(self):
        return [datagram.payload for datagram in self.datagrams]


def read_all(readers):
    """A virtual wire delivers before `send` returns, so this is everything sent so far."""
    readers.feed_until(time.time_ns(), patience_s=60)
