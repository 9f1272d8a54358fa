"""Workers parse strangers' packets, so they give up the capability that opened their sockets."""

import ctypes
from typing import Final

_VERSION_3: Final = 0x2008_0522  # linux/capability.h
_CAP_NET_RAW: Final = 13


def drop_net_raw() -> None:
    """Call before starting any thread: capabilities belong to threads."""
    libc = ctypes.CDLL(None)
    header = (ctypes.c_uint32 * 2)(_VERSION_3, 0)
    sets = (ctypes.c_uint32 * 6)()  # effective, permitted and inheritable; low words, then high
    if libc.capget(header, sets) == 0:
        for low_word in range(3):
            sets[low_word] &= ~(1 << _CAP_NET_RAW)
        libc.capset(header, sets)
