"""Moves the heap onto huge pages.

With hundreds of streams, each packet touches pages that the processor no longer has a translation for, and in
a virtual machine finding one takes longer than reading the memory.
"""

import sys
from contextlib import suppress
from typing import Final

HUGE_PAGE_BYTES: Final = 2 << 20
FIRST_AFTER_BYTES: Final = 32 << 20
FEWEST_STREAMS: Final = 50  # the state of fewer is within reach anyway
_MADV_COLLAPSE: Final = 25  # Linux 6.1; older kernels refuse it, which does no harm


def _heap_ranges() -> list[tuple[int, int]]:
    """What malloc and Python's own allocator have mapped, cut to whole huge pages."""
    ranges = []
    with suppress(OSError), open("/proc/self/maps", "rb") as maps:
        for line in maps:
            span, permissions, _, _, _, *name = line.split()
            if permissions == b"rw-p" and name in ([], [b"[heap]"]):
                start, end = (int(address, 16) for address in span.split(b"-"))
                ranges.append((start + -start % HUGE_PAGE_BYTES, end - end % HUGE_PAGE_BYTES))
    return [(start, end) for start, end in ranges if end > start]


class HugePages:
    """For replays only: the move takes up to a quarter of a second, in which a live buffer could overflow."""

    def __init__(self) -> None:
        self._due_bytes = FIRST_AFTER_BYTES

    def follow(self, bytes_read: int, streams: int) -> None:
        """The heap soon stops growing, so it is moved ever more rarely."""
        if bytes_read >= self._due_bytes and streams >= FEWEST_STREAMS:
            self._due_bytes = 2 * bytes_read
            _collapse_heap()


def _collapse_heap() -> None:
    if sys.platform != "linux":
        return
    import ctypes

    madvise = ctypes.CDLL(None).madvise
    for start, end in _heap_ranges():
        for page in range(start, end, HUGE_PAGE_BYTES):
            madvise(ctypes.c_void_p(page), ctypes.c_size_t(HUGE_PAGE_BYTES), _MADV_COLLAPSE)
