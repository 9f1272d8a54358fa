"""The blocks of a Linux TPACKET_V3 ring (linux/if_packet.h), whose fields are in host byte order."""

import sys
from typing import Final

from librt.strings import read_u16_be, read_u16_le, read_u32_be, read_u32_le
from mypy_extensions import i64

from parsers.segmentation import split_merged
from parsers.sink import LINK_ETHERNET, LINK_RAW_IP, PacketSink

# struct tpacket_block_desc
BLOCK_STATUS: Final = 8
BLOCK_PACKETS: Final = 12
BLOCK_FIRST_PACKET: Final = 16
BLOCK_CLOSED: Final = 40
BLOCK_HEADER_SIZE: Final = 48

# struct tpacket3_hdr, and the struct sockaddr_ll that follows it
PACKET_TIME: Final = 4
PACKET_CAPTURED: Final = 12
PACKET_STATUS: Final = 20
PACKET_LINK_OFFSET: Final = 24
PACKET_NETWORK_OFFSET: Final = 26
PACKET_VLAN_TCI: Final = 32
PACKET_VLAN_TPID: Final = 36
PACKET_ETHERTYPE: Final = 50
PACKET_HARDWARE: Final = 56
PACKET_HEADER_SIZE: Final = 68

# struct virtio_net_hdr, counted back from the link header
OFFLOAD_TYPE: Final = 9
OFFLOAD_SEGMENT_SIZE: Final = 6
OFFLOAD_UDP: Final = 5

STATUS_VLAN_VALID: Final = 0x10
HARDWARE_ETHERNET: Final = 1
HARDWARE_LOOPBACK: Final = 772
ETHERTYPE_IPV4: Final = 0x0800
ETHERTYPE_IPV6: Final = 0x86DD
PROTOCOL_UDP: Final = 17
UDP_HEADER_SIZE: Final = 8
IPV6_HEADER_SIZE: Final = 40

_LITTLE_ENDIAN: Final = sys.byteorder == "little"


def _host16(buf: bytes, at: i64) -> i64:
    return i64(read_u16_le(buf, at)) if _LITTLE_ENDIAN else i64(read_u16_be(buf, at))


def _host32(buf: bytes, at: i64) -> i64:
    return i64(read_u32_le(buf, at)) if _LITTLE_ENDIAN else i64(read_u32_be(buf, at))


def _network16(value: int) -> bytes:
    return (value & 0xFFFF).to_bytes(2, "big")


def _udp_offset(buf: bytes, ip: i64, end: i64) -> i64:
    """Where the UDP header is, when it directly follows the IP header at `ip`; else -1."""
    if end - ip < IPV6_HEADER_SIZE + UDP_HEADER_SIZE:
        return -1
    first: i64 = buf[ip]
    if first >> 4 == 4 and first & 15 >= 5 and buf[ip + 9] == PROTOCOL_UDP:
        return ip + (first & 15) * 4
    if first >> 4 == 6 and buf[ip + 6] == PROTOCOL_UDP:
        return ip + IPV6_HEADER_SIZE
    return -1


class BlockParser:
    """Hands the packets of a block to a sink as they were on the wire.

    With `offload_headers` the kernel says how it merged datagrams (GRO, GSO), and they are split
    again. Otherwise a datagram longer than `mtu` is taken as merged, and counted in `unsplit`.
    """

    def __init__(self, offload_headers: bool, mtu: i64, restore_vlan: bool = False) -> None:
        self.offload_headers = offload_headers
        self.mtu = mtu
        self.restore_vlan = restore_vlan
        self.unsplit: i64 = 0

    def feed(self, block: bytes, sink: PacketSink) -> None:
        size: i64 = len(block)
        if size < BLOCK_HEADER_SIZE:
            sink.skip("malformed")
            return
        remaining = _host32(block, BLOCK_PACKETS)
        at = _host32(block, BLOCK_FIRST_PACKET)
        while remaining > 0:
            if at + PACKET_HEADER_SIZE > size:
                sink.skip("malformed")
                return
            self._packet(block, at, size, sink)
            step = _host32(block, at)
            at = at + step if step else size
            remaining -= 1

    def _packet(self, block: bytes, at: i64, size: i64, sink: PacketSink) -> None:
        start = at + _host16(block, at + PACKET_LINK_OFFSET)
        ip = at + _host16(block, at + PACKET_NETWORK_OFFSET)
        end = start + _host32(block, at + PACKET_CAPTURED)
        if start < at + PACKET_HEADER_SIZE or ip < start or end > size:
            sink.skip("malformed")
            return
        segment_size: i64 = 0
        if self.offload_headers and block[start - OFFLOAD_TYPE] == OFFLOAD_UDP:
            segment_size = _host16(block, start - OFFLOAD_SEGMENT_SIZE)
        elif not self.offload_headers and end - ip > self.mtu and _udp_offset(block, ip, end) >= 0:
            self.unsplit += 1

        link_type: i64 = LINK_ETHERNET
        hardware = _host16(block, at + PACKET_HARDWARE)
        if hardware != HARDWARE_ETHERNET and hardware != HARDWARE_LOOPBACK:
            ethertype: i64 = block[at + PACKET_ETHERTYPE] << 8 | block[at + PACKET_ETHERTYPE + 1]
            if (ethertype != ETHERTYPE_IPV4 and ethertype != ETHERTYPE_IPV6) or ip > end:
                sink.skip("not_ip")
                return
            link_type = LINK_RAW_IP
            start = ip

        time_ns = _host32(block, at + PACKET_TIME) * 1_000_000_000 + _host32(block, at + PACKET_TIME + 4)
        if self.restore_vlan and link_type == LINK_ETHERNET and _has_vlan(block, at):
            block = block[start : start + 12] + _vlan_tag(block, at) + block[start + 12 : end]
            ip += 4 - start
            start = 0
            end = len(block)
        if segment_size:
            self._split(block[start:end], ip - start, segment_size, link_type, time_ns, sink)
        else:
            sink.packet(block, start, end, link_type, time_ns)

    def _split(
        self, merged: bytes, ip: i64, segment_size: i64, link_type: i64, time_ns: i64, sink: PacketSink
    ) -> None:
        packets = split_merged(merged, ip, segment_size)
        if not packets:
            self.unsplit += 1
            packets = [merged]
        for packet in packets:
            sink.packet(packet, 0, len(packet), link_type, time_ns)


def _has_vlan(block: bytes, at: i64) -> bool:
    return _host32(block, at + PACKET_STATUS) & STATUS_VLAN_VALID != 0


def _vlan_tag(block: bytes, at: i64) -> bytes:
    """The outer tag, which the kernel moves from the frame into the packet's header."""
    return _network16(_host16(block, at + PACKET_VLAN_TPID)) + _network16(
        _host32(block, at + PACKET_VLAN_TCI)
    )
