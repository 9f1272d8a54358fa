"""When to look for garbage. Flows and streams leave cycles behind when they end; frames do not."""

import gc
from typing import Final

MIN_ENDED: Final = 64
ENDED_SHARE: Final = 0.25  # of the flows and streams that are open: the most garbage that is put up with
_LAST_RESORT: Final = 2_000_000  # new objects, at which Python collects by itself


def collect_garbage_rarely() -> None:
    gc.set_threshold(20_000, 5, 5)


def leave_until_exit(objects: object) -> None:
    """Spares a process that is about to end the work of freeing them one by one."""
    cycle = [objects]
    cycle.append(cycle)


class Collector:
    """For a process that only replays. Python's own pace would search all streams again and again."""

    def __init__(self) -> None:
        gc.set_threshold(_LAST_RESORT, 1, 1)
        self._ended = 0

    def follow(self, still_open: int, ended: int) -> None:
        """Takes counts of flows and streams together."""
        if ended - self._ended >= max(MIN_ENDED, ENDED_SHARE * still_open):
            self._ended = ended
            gc.collect()
