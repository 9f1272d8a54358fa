"""Opens the packet sockets of an interface: the only step that needs CAP_NET_RAW."""

import ctypes
import errno
import os
import re
import socket
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Final

from probe.config.capture import USUAL_BUFFER_MB, CaptureConfig
from probe.config.dual_paths import DualPath
from probe.config.leg_groups import leg_addresses
from probe.errors import ProbeError
from probe.sources import bpf
from probe.sources.libpcap import compile_filter
from probe.sources.links import ANY, Link
from probe.sources.ring import BLOCK_SIZE, BLOCK_TIMEOUT_MS, SOL_PACKET, RingLayout

# linux/if_packet.h
_ADD_MEMBERSHIP, _RX_RING, _VERSION, _VNET_HEADER, _FANOUT, _FANOUT_DATA = 1, 5, 10, 15, 18, 22
_TPACKET_V3 = 2
_PROMISCUOUS = 1
_FANOUT_CBPF, _FANOUT_UNIQUE_ID, _FANOUT_DEFRAGMENT = 6, 0x2000, 0x8000
_ALL_PROTOCOLS = 3
_SO_ATTACH_FILTER = 26

_MEMORY_SHARES: Final = 64  # unless told otherwise, the rings together take one of them
_LARGEST_USUAL_RING_MB: Final = 256

# Older kernels drop a merged UDP packet when asked for its offload header.
_FIRST_KERNEL_WITH_UDP_OFFLOAD_HEADERS: Final = (6, 2)


def ring_mb(config: CaptureConfig, memory_bytes: int) -> int:
    """A ring must hold what comes while an overloaded worker sheds streams, so a large host gives it more."""
    rings = config.workers * max(len(config.interfaces), 1)
    affordable = (memory_bytes >> 20) // _MEMORY_SHARES // rings
    return config.buffer_mb or min(max(affordable, USUAL_BUFFER_MB), _LARGEST_USUAL_RING_MB)


def ring_layout(link: Link, config: CaptureConfig) -> RingLayout:
    kernel = tuple(int(number) for number in re.findall(r"\d+", os.uname().release)[:2])
    blocks = (ring_mb(config, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")) << 20) // BLOCK_SIZE
    return RingLayout(blocks, kernel >= _FIRST_KERNEL_WITH_UDP_OFFLOAD_HEADERS, link.mtu)


def packet_socket() -> socket.socket:
    try:
        return socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    except PermissionError:
        raise ProbeError(
            "sniffing an interface needs CAP_NET_RAW: use sudo or the systemd unit, "
            "or receive the stream with --listen udp://ADDRESS:PORT, which needs no privilege"
        ) from None


def open_rings(link: Link, config: CaptureConfig, dual_paths: Sequence[DualPath] = ()) -> list[socket.socket]:
    """One capturing socket a worker. Raises OSError when the interface has just gone."""
    with ExitStack() as cleanup:
        sockets = [cleanup.enter_context(packet_socket()) for _ in range(config.workers)]
        program = bpf.ACCEPT_ALL
        if config.filter:
            program = compile_filter(config.filter, ethernet=link.ethernet, interface=link.name)
        for sock in sockets:
            # Until every worker has joined, a flow's packets could reach the wrong one.
            bpf.attach(sock, socket.SOL_SOCKET, _SO_ATTACH_FILTER, bpf.REJECT_ALL)
            _make_ring(sock, ring_layout(link, config))
            _bind(sock, link)
        if len(sockets) > 1:
            _join_fanout(sockets, config, dual_paths)
        if config.promiscuous and link.name != ANY:
            request = struct.pack("iHH8x", link.number, _PROMISCUOUS, 0)
            sockets[0].setsockopt(SOL_PACKET, _ADD_MEMBERSHIP, request)
        for sock in sockets:
            bpf.attach(sock, socket.SOL_SOCKET, _SO_ATTACH_FILTER, bpf.loopback_once(program))
        cleanup.pop_all()
    return sockets


def _make_ring(sock: socket.socket, layout: RingLayout) -> None:
    sock.setsockopt(SOL_PACKET, _VERSION, _TPACKET_V3)
    sock.setsockopt(SOL_PACKET, _VNET_HEADER, layout.offload_headers)
    # struct tpacket_req3. Version 3 packs packets tightly and only checks that the frames fit.
    request = struct.pack("7I", BLOCK_SIZE, layout.blocks, BLOCK_SIZE, layout.blocks, BLOCK_TIMEOUT_MS, 0, 0)
    try:
        sock.setsockopt(SOL_PACKET, _RX_RING, request)
    except OSError as error:
        if error.errno != errno.ENOMEM:
            raise
        raise ProbeError("there is not enough memory for the capture ring: lower capture.buffer_mb") from None


def _bind(sock: socket.socket, link: Link) -> None:
    if link.name != ANY:
        sock.bind((link.name, _ALL_PROTOCOLS))
        return
    # The socket module binds by name only, and "every interface" is index 0, which has none.
    libc = ctypes.CDLL(None, use_errno=True)
    address = struct.pack("HHi12x", socket.AF_PACKET, socket.htons(_ALL_PROTOCOLS), 0)
    if libc.bind(sock.fileno(), address, len(address)):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _join_fanout(sockets: list[socket.socket], config: CaptureConfig, dual_paths: Sequence[DualPath]) -> None:
    by_port = config.spread_by == "ports"
    mode = _FANOUT_CBPF | (_FANOUT_DEFRAGMENT if by_port else 0)  # a fragment shows no port
    first = sockets[0]
    first.setsockopt(SOL_PACKET, _FANOUT, struct.pack("I", (mode | _FANOUT_UNIQUE_ID) << 16))
    group = first.getsockopt(SOL_PACKET, _FANOUT) & 0xFFFF
    for sock in sockets[1:]:
        sock.setsockopt(SOL_PACKET, _FANOUT, struct.pack("I", mode << 16 | group))
    try:
        bpf.attach(
            first, SOL_PACKET, _FANOUT_DATA, bpf.spread(by_port=by_port, legs=leg_addresses(dual_paths))
        )
    except OSError as error:
        if not dual_paths or error.errno not in (errno.EINVAL, errno.ENOMEM):
            raise
        raise ProbeError(
            f"the kernel cannot steer {len(dual_paths)} dual paths to their workers; "
            "use one worker, or share the paths among several probes"
        ) from None
