"""Hides the wait for memory when many streams take turns."""

State = tuple[object, ...]


def prefetch(objects: object) -> None:
    """Ask the processor to fetch all the objects of a tuple or list at once, not one by one along a chain.

    With hundreds of streams, a stream's state has left the cache by the time its next packet comes. Python
    cannot say this, so the build supplies the body (buildtools/hints.py). It changes no result.
    """
