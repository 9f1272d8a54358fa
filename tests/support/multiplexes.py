"""Whole multiplexes as FFmpeg writes them, and the ways in which senders cut them into datagrams."""

import functools
import itertools

import msgspec

from probe.lab.transmission.packetise import PacketSettings, packetise
from tests.support.encodings import video
from tests.support.traffic import START

KINDS = ("variable", "padded", "stuffed")


@functools.cache
def multiplex(kind, frames=75):
    """(transport packet, time) pairs. "padded" has null packets, and "stuffed" has zeros in its video."""
    encoded = video(frames=frames, gop=25, qp=26)
    if kind == "stuffed":
        encoded = video(frames=frames, gop=25, qp=26, codec="mpeg2")
        units = [
            msgspec.structs.replace(unit, data=unit.data + bytes(40_000 * (n % 25 == 12)))
            for n, unit in enumerate(encoded.units)
        ]
        encoded = msgspec.structs.replace(encoded, units=units)
    rate = 500 if kind == "padded" else None
    settings = PacketSettings(carriage="udp-ts", ts_packets=1, audio=True, mux_rate_kbps=rate)
    return [
        (each.payload, each.time_ns - settings.start_time_ns + START) for each in packetise(encoded, settings)
    ]


def in_sizes(packets, sizes, first_byte=0):
    """Each datagram leaves with its last byte."""
    data = b"".join(packet for packet, _ in packets)
    result, at = [], first_byte
    for size in itertools.cycle(sizes):
        if at >= len(data):
            break
        at += size
        result.append((data[at - size : at], packets[(min(at, len(data)) - 1) // 188][1]))
    return result


def by_frame(packets, size):
    """As FFmpeg sends: full datagrams, and what is left over before each new PES packet."""
    starts = [n for n, (packet, _) in enumerate(packets) if packet[1] & 0x40 and packet[1] & 0x1F == 1]
    pieces = itertools.pairwise([0, *starts[1:], len(packets)])
    return [pair for start, end in pieces for pair in in_sizes(packets[start:end], [size])]


def padded(pairs, size, byte):
    return [(data.ljust(size, byte), time) for data, time in pairs]
