"""Writes capture files by hand from (Ethernet packet, time in ns) pairs, and reads them back."""

import gzip
import shutil
import struct

import pytest
import zstandard

from probe.sources.collect import PacketCollector


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"{', '.join(missing)} is not installed")


def pcap(packets, link_type=1, order="<", nanoseconds=False, modified=False):
    magic = 0xA1B2CD34 if modified else 0xA1B23C4D if nanoseconds else 0xA1B2C3D4
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 262144, link_type)]
    for data, time_ns in packets:
        seconds, fraction = divmod(time_ns, 10**9)
        fraction //= 1 if nanoseconds else 1000
        parts += [
            struct.pack(order + "IIII", seconds, fraction, len(data), len(data)),
            bytes(8 * modified),
            data,
        ]
    return b"".join(parts)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link_type=1, order="<", resolution=None, offset_s=None, snap_length=0):
    body = struct.pack(order + "HHIHH", link_type, 0, snap_length, 2, 5) + b"wlan0\0\0\0"
    if resolution is not None:
        body += struct.pack(order + "HHB3x", 9, 1, resolution)
    if offset_s is not None:
        body += struct.pack(order + "HHq", 14, 8, offset_s)
    return block(1, body + bytes(4), order)


def enhanced_packet(data, ticks, index=0, order="<"):
    header = struct.pack(order + "IIIII", index, ticks >> 32, ticks & 0xFFFFFFFF, len(data), len(data))
    return block(6, header + data, order)


def simple_packet(data, order="<", wire_length=None):
    return block(3, struct.pack(order + "I", wire_length or len(data)) + data, order)


def pcapng(packets, link_type=1, order="<"):
    blocks = [enhanced_packet(data, time_ns, 0, order) for data, time_ns in packets]
    return section(order) + interface(link_type, order, resolution=9) + b"".join(blocks)


def mixed_pcapng(packets):
    """Two sections of opposite byte order; the second alternates an Ethernet and a raw IP interface."""
    half = len(packets) // 2
    parts = [pcapng(packets[:half]), section(">"), interface(1, ">"), interface(101, ">", 9, offset_s=1000)]
    for count, (data, time_ns) in enumerate(packets[half:]):
        if count % 2:
            parts.append(enhanced_packet(data[14:], time_ns - 1000 * 10**9, 1, ">"))
        else:
            parts.append(enhanced_packet(data, time_ns // 1000, 0, ">"))
    return b"".join(parts)


def rtpdump(packets):
    """Takes the addresses from the first packet, which must be plain IPv4."""
    first, start_ns = packets[0]
    line = f"#!rtpplay1.0 {'.'.join(map(str, first[30:34]))}/{int.from_bytes(first[36:38])}\n".encode()
    parts = [
        line,
        struct.pack(">II4s2s2x", start_ns // 10**9, start_ns % 10**9 // 1000, first[26:30], first[34:36]),
    ]
    for data, time_ns in packets:
        parts += [
            struct.pack(">HHI", len(data) - 34, len(data) - 42, (time_ns - start_ns) // 10**6),
            data[42:],
        ]
    return b"".join(parts)


FORMATS = {
    "pcap": pcap,
    "pcap-big-endian": lambda packets: pcap(packets, order=">"),
    "pcap-nanoseconds": lambda packets: pcap(packets, nanoseconds=True),
    "pcap-big-endian-nanoseconds": lambda packets: pcap(packets, order=">", nanoseconds=True),
    "pcap-modified": lambda packets: pcap(packets, modified=True),
    "pcaps-concatenated": lambda packets: pcap(packets[:3]) + pcap([]) + pcap(packets[3:], order=">"),
    "pcapng": pcapng,
    "pcapng-big-endian": lambda packets: pcapng(packets, order=">"),
    "pcapng-mixed": mixed_pcapng,
    "rtpdump": rtpdump,
    "gzip": lambda packets: gzip.compress(pcap(packets), 1),
    "zstd": lambda packets: zstandard.compress(pcapng(packets)),
}


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def read(reader, blocks):
    """What the reader handed over, and whether the input ended on a record's boundary."""
    collector = PacketCollector()
    for each in blocks:
        reader.feed(each, collector)
    is_whole = reader.finish(collector)
    return collector, is_whole
