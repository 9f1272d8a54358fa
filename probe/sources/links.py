"""What the kernel says about a network interface, in this process's network namespace."""

import fcntl
import socket
import struct
from typing import Final, NamedTuple

from parsers.tpacket import HARDWARE_ETHERNET, HARDWARE_LOOPBACK
from probe.errors import InputError

ANY: Final = "any"

# linux/sockios.h and linux/if.h
_GET_FLAGS, _GET_MTU, _GET_HARDWARE = 0x8913, 0x8921, 0x8927
_UP, _RUNNING = 0x1, 0x40
_NAME_SIZE = 16
_JUMBO_MTU = 9216
_MAX_NAMES_SHOWN = 20


class Link(NamedTuple):
    name: str
    number: int  # changes when the interface is removed and made again
    up: bool
    carrier: bool
    ethernet: bool
    mtu: int


def find_link(name: str) -> Link | None:
    if name == ANY:
        return Link(ANY, 0, up=True, carrier=True, ethernet=False, mtu=_JUMBO_MTU)
    try:
        number = socket.if_nametoindex(name)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            flags = _ask(sock, name, _GET_FLAGS, "H")
            ethernet = _ask(sock, name, _GET_HARDWARE, "H") in (HARDWARE_ETHERNET, HARDWARE_LOOPBACK)
            mtu = _ask(sock, name, _GET_MTU, "i")
    except (OSError, ValueError):
        return None
    return Link(name, number, bool(flags & _UP), bool(flags & _RUNNING), ethernet, mtu)


def require_link(name: str) -> Link:
    link = find_link(name)
    if link is None:
        names = [known for _, known in socket.if_nameindex()]
        shown = ", ".join(names[:_MAX_NAMES_SHOWN]) + (", ..." if len(names) > _MAX_NAMES_SHOWN else "")
        raise InputError(f"there is no interface {name!r}; choose from {shown}")
    return link


def _ask(sock: socket.socket, name: str, request: int, answer_format: str) -> int:
    answer = fcntl.ioctl(sock, request, struct.pack(f"{_NAME_SIZE}s24x", name.encode()))
    return int(struct.unpack_from(answer_format, answer, _NAME_SIZE)[0])
