"""When to look for garbage. Flows and streams leave cycles behind when they end; frames do not."""

import gc
from typing import Final

# Objects that may be made, and not freed, between two searches for garbage. A stream holds about 250.
FEWEST_OBJECTS: Final = 20_000
OBJECTS_A_STREAM: Final = 300
OBJECTS_A_FLOW: Final = 8
_LAST_RESORT: Final = 2_000_000


def collect_garbage_rarely() -> None:
    gc.set_threshold(FEWEST_OBJECTS, 5, 5)


def leave_until_exit(objects: object) -> None:
    """Spares a process that is about to end the work of freeing them one by one."""
    cycle = [objects]
    cycle.append(cycle)


def collect_garbage_on_request() -> None:
    """For a process that only replays, and calls `collect_if_due` between its batches."""
    gc.freeze()  # what the program has loaded is no garbage
    gc.set_threshold(_LAST_RESORT, 1, 1)


def collect_if_due(flows: int, streams: int) -> None:
    """Python's own pace would search the open streams again and again while their number grows."""
    if gc.get_count()[0] > FEWEST_OBJECTS + OBJECTS_A_FLOW * flows + OBJECTS_A_STREAM * streams:
        gc.collect()
