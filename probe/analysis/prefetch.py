"""Hides the wait for memory when many streams take turns."""

State = tuple[object, ...]


def prefetch(objects: State) -> None:
    """Touch each object, so that the processor fetches them together and not one by one along a chain.

    With hundreds of streams, a stream's state has left the cache by the time its next packet comes.
    """
    for _ in objects:
        pass
