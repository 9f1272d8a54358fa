"""Hides the wait for memory when many streams take turns."""

from typing import Final

from mypy_extensions import i64

CACHE_LINE: Final = 64

State = tuple[object, ...]


def prefetch(objects: object) -> None:
    """Ask the processor to fetch all the objects of a tuple or list at once, not one by one along a chain.

    With hundreds of streams, a stream's state has left the cache by the time its next packet comes. Python
    cannot say this, so the build supplies the body (buildtools/bodies.h). It changes no result.
    """


def prefetch_byte(buf: bytes, at: i64) -> None:
    """Likewise, for one place in a block."""


def prefetch_span(buf: bytes, start: i64, end: i64) -> None:
    for at in range(start, end, CACHE_LINE):
        prefetch_byte(buf, at)
