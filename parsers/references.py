"""Which earlier pictures a picture is predicted from, told in the same way for every codec.

A decoder keeps its reference pictures in numbered buffers. A set of buffers is a mask with one bit
for each.
"""

from typing import Final

from mypy_extensions import i64

MAX_BUFFERS: Final = 32
ALL_BUFFERS: Final = (1 << MAX_BUFFERS) - 1
UNDECLARED: Final = -1  # for `reads`: the headers do not tell, so the nearest references stand in


def free_buffer(in_use: i64) -> i64:
    """The lowest bit that is not set."""
    return ~in_use & (in_use + 1)


class References:
    """What `VideoSyntax.follow_references` found for the last picture."""

    def __init__(self) -> None:
        self.reads: i64 = UNDECLARED  # the buffers that it is predicted from
        self.writes: i64 = 0  # and those that it replaces
        self.keeps: i64 = ALL_BUFFERS  # those that still hold an earlier picture when it is decoded
        self.lost_writes: i64 = 0  # those that should hold a picture which never came
        self.missing: i64 = 0  # reference pictures that went missing just before it, at least
        self.is_doubtful = False  # a splice or a careless encoder would look the same

    def clear(self) -> None:
        self.reads = UNDECLARED
        self.writes = 0
        self.keeps = ALL_BUFFERS
        self.lost_writes = 0
        self.missing = 0
        self.is_doubtful = False
