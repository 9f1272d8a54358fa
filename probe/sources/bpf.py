"""Classic BPF for packet sockets: the user's filter, and the program that picks a packet's worker."""

import ctypes
import socket
import struct
from collections.abc import Sequence
from typing import Final, NamedTuple

from parsers.tpacket import ETHERTYPE_IPV4, ETHERTYPE_IPV6, HARDWARE_LOOPBACK
from probe.config.leg_groups import LegAddresses


class Instruction(NamedTuple):
    code: int
    if_true: int = 0
    if_false: int = 0
    k: int = 0


Program = Sequence[Instruction]

WHOLE_PACKET: Final = 262_144
MAX_INSTRUCTIONS: Final = 4096

# Opcodes of linux/bpf_common.h
_SET_A, _LOAD_WORD, _LOAD_HALF = 0x00, 0x20, 0x28
_LOAD_WORD_AFTER_X, _LOAD_HALF_AFTER_X, _LOAD_BYTE_AFTER_X = 0x40, 0x48, 0x50
_SET_X, _X_FROM_MEMORY, _STORE = 0x01, 0x61, 0x02
_ADD_X, _MULTIPLY, _AND, _SHIFT_RIGHT = 0x0C, 0x24, 0x54, 0x74
_JUMP, _JUMP_IF_EQUAL, _RETURN, _RETURN_A = 0x05, 0x15, 0x06, 0x16
_PACKET_LOADS: Final = frozenset({0x20, 0x28, 0x30, 0x40, 0x48, 0x50, 0xB1})

# Offsets of linux/filter.h that reach the kernel's own knowledge of a packet
_PROTOCOL, _PACKET_TYPE, _HARDWARE = -0x1000, -0x1000 + 4, -0x1000 + 28
_NETWORK_HEADER = -0x100000
_OUTGOING = 4
_ETHERTYPE_VLAN = 0x8100

ACCEPT_ALL: Final[Program] = (Instruction(_RETURN, k=WHOLE_PACKET),)
REJECT_ALL: Final[Program] = (Instruction(_RETURN),)


def loopback_once(program: Program) -> Program:
    """Loopback shows each packet leaving and arriving; this refuses the first before `program` runs."""
    return (
        Instruction(_LOAD_WORD, k=_HARDWARE),
        Instruction(_JUMP_IF_EQUAL, 0, 3, HARDWARE_LOOPBACK),
        Instruction(_LOAD_WORD, k=_PACKET_TYPE),
        Instruction(_JUMP_IF_EQUAL, 0, 1, _OUTGOING),
        Instruction(_RETURN),
        *program,
    )


def from_network_header(program: Program) -> Program:
    """Makes a program written for raw IP work behind any link header."""
    return [
        step._replace(k=step.k + _NETWORK_HEADER) if step.code in _PACKET_LOADS else step for step in program
    ]


class _Family(NamedTuple):
    """Offsets in an IP header."""

    version: int
    ethertype: int
    source: range  # of its words
    destination: range
    protocol: int
    port: int
    multicast: tuple[int, int]  # a mask for the destination's first word, and what a group leaves of it


_FAMILIES: Final = (
    _Family(4, ETHERTYPE_IPV4, range(12, 16, 4), range(16, 20, 4), 9, 22, (0xF000_0000, 0xE000_0000)),
    _Family(6, ETHERTYPE_IPV6, range(8, 24, 4), range(24, 40, 4), 6, 42, (0xFF00_0000, 0xFF00_0000)),
)


def spread(*, by_port: bool, legs: Sequence[LegAddresses] = ()) -> Program:
    """Hashes the two IP addresses, alike in both directions, and `by_port` a UDP destination port.

    The kernel's own hash takes the source port too, which would move a restarted sender's stream to
    another worker. A multicast group is hashed without its sender, so that a backup reaches the worker
    that has the channel. The legs of a dual path give their group's number, and what is not IP gives 0.
    """
    program = [
        Instruction(_SET_X),
        Instruction(_LOAD_WORD, k=_PROTOCOL),
        # The kernel has removed the outer VLAN tag, but not a second one.
        Instruction(_JUMP_IF_EQUAL, 0, 2, _ETHERTYPE_VLAN),
        Instruction(_SET_X, k=4),
        Instruction(_LOAD_HALF, k=_NETWORK_HEADER + 2),
    ]
    for family in _FAMILIES:
        steps = _spread_family(family, by_port, legs)
        program += (
            Instruction(_JUMP_IF_EQUAL, 1, 0, family.ethertype),
            Instruction(_JUMP, k=len(steps)),
            *steps,
        )
    return (*program, Instruction(_RETURN))


def _spread_family(family: _Family, by_port: bool, legs: Sequence[LegAddresses]) -> Program:
    steps = [step for leg in legs if leg.network.version == family.version for step in _pick_leg(family, leg)]
    port = _udp_port(family.protocol, family.port) if by_port else ()
    group = _hash_words(family.destination, port)
    return (
        *steps,
        Instruction(_LOAD_WORD_AFTER_X, k=_NETWORK_HEADER + family.destination.start),
        Instruction(_AND, k=family.multicast[0]),
        Instruction(_JUMP_IF_EQUAL, 0, len(group), family.multicast[1]),
        *group,
        *_hash_words(range(family.source.start, family.destination.stop, 4), port),
    )


def _pick_leg(family: _Family, leg: LegAddresses) -> Program:
    """Returns the leg's group if the packet has its address, and else runs on."""
    offsets = family.source if leg.is_source else family.destination
    words = struct.Struct(f">{len(offsets)}I")
    masks, values = words.unpack(leg.network.netmask.packed), words.unpack(leg.network.network_address.packed)
    steps = [Instruction(_RETURN, k=leg.group)]
    for offset, mask, value in zip(offsets, masks, values, strict=True):
        steps[:0] = (
            Instruction(_LOAD_WORD_AFTER_X, k=_NETWORK_HEADER + offset),
            Instruction(_AND, k=mask),
            Instruction(_JUMP_IF_EQUAL, 0, len(steps), value),
        )
    return steps


def _udp_port(protocol_at: int, port_at: int) -> Program:
    """Loads the destination port, or else the protocol's number."""
    return (
        Instruction(_LOAD_BYTE_AFTER_X, k=_NETWORK_HEADER + protocol_at),
        Instruction(_JUMP_IF_EQUAL, 0, 1, socket.IPPROTO_UDP),
        Instruction(_LOAD_HALF_AFTER_X, k=_NETWORK_HEADER + port_at),
    )


def _hash_words(offsets: range, load_extra: Program) -> Program:
    """Returns the hash of the sum of the words at `offsets` and of what `load_extra` loads."""
    loads: list[Instruction] = []
    sums: list[Instruction] = []
    for slot, offset in enumerate(offsets):
        loads += Instruction(_LOAD_WORD_AFTER_X, k=_NETWORK_HEADER + offset), Instruction(_STORE, k=slot)
        sums += Instruction(_X_FROM_MEMORY, k=slot), Instruction(_ADD_X)
    golden_ratio = 0x9E3779B1
    return (
        *loads,
        *(load_extra or [Instruction(_SET_A)]),
        *sums,
        Instruction(_MULTIPLY, k=golden_ratio),
        Instruction(_SHIFT_RIGHT, k=16),
        Instruction(_RETURN_A),
    )


def attach(sock: socket.socket, level: int, option: int, program: Program) -> None:
    """Sets a socket option that takes a `struct sock_fprog`."""
    steps = b"".join(struct.pack("HBBI", s.code, s.if_true, s.if_false, s.k & 0xFFFF_FFFF) for s in program)
    buffer = ctypes.create_string_buffer(steps)
    sock.setsockopt(level, option, struct.pack("HP", len(program), ctypes.addressof(buffer)))
