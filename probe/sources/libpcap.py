"""Compiles tcpdump's filter language with the system's libpcap, which nothing else needs."""

import ctypes
import functools
from typing import Final

from probe.errors import InputError, ProbeError
from probe.sources.bpf import MAX_INSTRUCTIONS, WHOLE_PACKET, Instruction, Program, from_network_header

LIBRARY_NAMES = ("libpcap.so.1", "libpcap.so.0.8", "libpcap.so")
_DLT_ETHERNET: Final = 1
_DLT_RAW: Final = 12
_NETMASK_UNKNOWN: Final = 0xFFFF_FFFF
_ERROR_SIZE: Final = 256


class _Instruction(ctypes.Structure):
    _fields_ = (
        ("code", ctypes.c_uint16),
        ("jt", ctypes.c_uint8),
        ("jf", ctypes.c_uint8),
        ("k", ctypes.c_uint32),
    )


class _Program(ctypes.Structure):
    _fields_ = (("length", ctypes.c_uint), ("steps", ctypes.POINTER(_Instruction)))


def compile_filter(expression: str, *, ethernet: bool, interface: str | None = None) -> Program:
    """The kernel program for `expression`.

    libpcap must open the `interface` to learn that `vlan` means a tag which the kernel has removed.
    """
    library = _load(LIBRARY_NAMES)
    handle = None
    if ethernet and interface is not None:
        error = ctypes.create_string_buffer(_ERROR_SIZE)
        handle = library.pcap_open_live(interface.encode(), WHOLE_PACKET, 0, 1, error)
        if not handle:
            raise OSError(f"libpcap: {error.value.decode(errors='replace')}")
    handle = ctypes.c_void_p(
        handle or library.pcap_open_dead(_DLT_ETHERNET if ethernet else _DLT_RAW, WHOLE_PACKET)
    )
    compiled = _Program()
    try:
        text = expression.encode(errors="replace")
        if library.pcap_compile(handle, ctypes.byref(compiled), text, 1, ctypes.c_uint32(_NETMASK_UNKNOWN)):
            reason = library.pcap_geterr(handle).decode(errors="replace")
            hint = "" if ethernet else " (without Ethernet headers, filter on IP and above)"
            raise InputError(f"bad capture filter {expression!r}: {reason}{hint}; see `man pcap-filter`")
        program = [Instruction(s.code, s.jt, s.jf, s.k) for s in compiled.steps[: compiled.length]]
        library.pcap_freecode(ctypes.byref(compiled))
    finally:
        library.pcap_close(handle)
    if len(program) > MAX_INSTRUCTIONS:
        raise InputError(
            "the capture filter is too long for the kernel; use `net` and `portrange` to shorten it"
        )
    return program if ethernet else from_network_header(program)


@functools.cache
def _load(names: tuple[str, ...]) -> ctypes.CDLL:
    for name in names:
        try:
            library = ctypes.CDLL(name)
        except OSError:
            continue
        library.pcap_open_live.restype = library.pcap_open_dead.restype = ctypes.c_void_p
        library.pcap_geterr.restype = ctypes.c_char_p
        return library
    raise ProbeError(
        "a capture filter needs libpcap: install it (Debian: apt-get install libpcap0.8) or drop the filter"
    )
