"""Which packets get lost: a Gilbert-Elliott chain, or a trace."""

import random
from collections.abc import Iterable, Iterator
from itertools import cycle
from pathlib import Path
from typing import Final, TypeVar

from probe.errors import InputError

T = TypeVar("T")
_MAX_TRACE_BYTES: Final = 256 << 20


def gilbert_elliott(rate: float, mean_burst: float = 1.0, seed: int = 0) -> Iterator[bool]:
    """An endless pattern, True for lost. `rate` is 0 to 1; every packet of the bad state is lost."""
    if not 0 <= rate <= 1:
        raise InputError(f"the loss rate must be between 0 and 100%, not {rate * 100:g}%")
    if not 1 <= mean_burst < float("inf"):
        raise InputError(f"the mean burst must be at least 1 packet, not {mean_burst:g}")
    if rate == 1:
        return cycle([True])
    recover = 1 / mean_burst
    fail = recover * rate / (1 - rate)
    if fail > 1 + 1e-9:
        raise InputError(
            f"{rate * 100:g}% loss needs a mean burst of at least {rate / (1 - rate):.3g} packets"
        )
    return _chain(rate, fail, recover, random.Random(seed))


def _chain(rate: float, fail: float, recover: float, chance: random.Random) -> Iterator[bool]:
    is_lost = chance.random() < rate
    while True:
        yield is_lost
        is_lost = chance.random() >= recover if is_lost else chance.random() < fail


def read_trace(path: Path) -> Iterator[bool]:
    """A text file of 0 (delivered) and 1 (lost), repeated without end; spaces and commas are ignored."""
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_TRACE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the trace {path}: {error.strerror}") from error
    if len(text) > _MAX_TRACE_BYTES:
        raise InputError(f"the trace {path} is larger than {_MAX_TRACE_BYTES >> 20} MiB")
    marks = text.removeprefix(b"\xef\xbb\xbf").translate(None, b" \t\r\n,")
    if other := marks.translate(None, b"01"):
        raise InputError(f"the trace {path} may hold only 0 and 1, but has {chr(other[0])!r}")
    if not marks:
        raise InputError(f"the trace {path} is empty")
    return (mark == ord("1") for mark in cycle(marks))


def survivors(packets: Iterable[T], pattern: Iterable[bool]) -> list[T]:
    return [packet for packet, is_lost in zip(packets, pattern, strict=False) if not is_lost]
