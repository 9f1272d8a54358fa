"""Tells a datagram that the network copied from one that the sender had reason to repeat.

Null packets, stuffing and tables repeat byte for byte in a healthy stream, counters and all, so likeness
alone proves nothing. A copy is also out of place: the stream goes on as if it had not come.
"""

import zlib
from typing import Final

from librt.strings import read_i64_le
from librt.vecs import vec
from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import TS_BYTES
from probe.analysis.order.continuity.spans import Span, State

RECENT: Final = 32  # datagrams within which a copy is recognised
DIGEST_MASK: Final = (1 << 54) - 1
SAMPLE_BYTES: Final = 16
MIRRORED_REPEATS: Final = 2  # held at once and not stuffing: then the stuffing is likely copied too
DOUBLED_SHARE: Final = 4  # a flow with a copy of more than one datagram in so many comes by two ways


def digest(datagram: Datagram) -> i64:
    """Of each packet's header, with its counter, and some of its payload."""
    buf = datagram.buf
    value = datagram.size
    at = datagram.start
    while at + SAMPLE_BYTES <= datagram.end:
        value = (value * 31 ^ read_i64_le(buf, at) ^ read_i64_le(buf, at + 8) >> 10) & DIGEST_MASK
        at += TS_BYTES
    return value


def full_digest(datagram: Datagram) -> i64:
    """For datagrams that cut packets, whose headers may lie anywhere."""
    return datagram.size << 32 | zlib.crc32(datagram.buf[datagram.start : datagram.end])


class Recent:
    """The digests of the latest distinct datagrams."""

    def __init__(self) -> None:
        self.count: i64 = 0
        self.last: i64 = -1
        self.last_was_copied = False
        self._digests = vec[i64]([-1] * RECENT)

    def add(self, value: i64) -> None:
        self._digests[self.count % RECENT] = self.last = value
        self.count += 1
        self.last_was_copied = False

    def has(self, value: i64) -> bool:
        return value in self._digests

    def is_doubled(self, duplicates: i64) -> bool:
        return duplicates * DOUBLED_SHARE > self.count


def find_copies(held: list[Datagram], spans: list[Span], repeats: list[Datagram], state: State) -> list[int]:
    """The places of the copies among the held datagrams. `repeats` are those that are like a recent one."""
    is_repeat = [datagram in repeats for datagram in held]
    is_mirrored = len([datagram for datagram in repeats if not is_stuffing(datagram)]) >= MIRRORED_REPEATS
    copies: list[int] = []
    state = dict(state)
    for index, span in enumerate(spans):
        if is_repeat[index] and not span.follows(state):
            may_repeat = not is_mirrored and is_stuffing(held[index])
            witness = _witness(spans, is_repeat, index, may_repeat)
            if witness < 0 and len(copies) < index:
                break  # what is yet to come will tell
            is_skipped = witness >= 0 and spans[witness].follows(state)
            is_needed = witness >= 0 and _is_chain(spans, index, witness, state)
            if (is_skipped and not is_needed) if may_repeat else (is_skipped or not is_needed):
                copies.append(index)
                continue
        state.update(span.after)
    return copies


def _witness(spans: list[Span], is_repeat: list[bool], index: i64, may_repeat: bool) -> i64:
    """The next datagram that must follow this one if it is no copy, or -1."""
    for later in range(index + 1, len(spans)):
        if (may_repeat or not is_repeat[later]) and spans[later].shares_pid(spans[index]):
            return later
    return -1


def _is_chain(spans: list[Span], first: i64, last: i64, state: State) -> bool:
    state = state | spans[first].after
    for span in spans[first + 1 : last + 1]:
        if not span.follows(state):
            return False
        state.update(span.after)
    return True


def is_stuffing(datagram: Datagram) -> bool:
    """Mostly zeros or 0xFF, as video is when it is padded to a constant rate."""
    data = datagram.buf[datagram.start : datagram.end]
    return 4 * (data.count(b"\0") + data.count(b"\xff")) > 3 * len(data)
