"""Tells a socket's overflows from the damaged datagrams that the kernel counts among its drops."""

import time
from pathlib import Path
from typing import Final

_OVERFLOW_COUNTERS: Final = ("RcvbufErrors", "MemErrors")
_LOOK_EVERY_S: Final = 5.0
_TABLES: Final = Path("/proc/thread-self/net")


def _overflows(is_ipv6: bool) -> int | None:
    """Of all UDP sockets in this network namespace; None where the kernel does not show them."""
    try:
        rows = [
            line.split() for line in (_TABLES / ("snmp6" if is_ipv6 else "snmp")).read_text().splitlines()
        ]
        if is_ipv6:
            counters = {name.removeprefix("Udp6"): value for name, value in rows}
        else:
            names, values = (row for row in rows if row[:1] == ["Udp:"])
            counters = dict(zip(names, values, strict=True))
        return sum(int(counters.get(name, "0")) for name in _OVERFLOW_COUNTERS)
    except (OSError, ValueError):
        return None


class OverflowCheck:
    """A datagram with a bad checksum was damaged on its way, so its loss is the network's.

    The kernel has one drop counter for each socket, and keeps the causes apart only for the whole host.
    So a drop is the probe's own unless the host has had too few overflows to account for it.
    """

    def __init__(self, is_ipv6: bool) -> None:
        self._is_ipv6 = is_ipv6
        self._last = self._at_last_look = _overflows(is_ipv6)
        self._next_look = time.monotonic() + _LOOK_EVERY_S
        self._unclaimed = 0

    def own_drops(self, drops: int) -> int:
        """How many of the socket's new drops may be overflows."""
        if drops > self._unclaimed:
            now = _overflows(self._is_ipv6)
            if now is None or self._last is None:
                return drops
            self._unclaimed += max(now - self._last, 0)
            self._last = now
        own = min(drops, self._unclaimed)
        self._unclaimed -= own
        return own

    def forget_others(self) -> None:
        """For whenever the socket's own drops are all counted: earlier overflows were other sockets'."""
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK_EVERY_S
        # Only up to the look before this one, since the socket may have overflowed a moment ago.
        if self._last is not None and self._at_last_look is not None and self._at_last_look >= self._last:
            self._last, self._unclaimed = self._at_last_look, 0
        self._at_last_look = _overflows(self._is_ipv6)
