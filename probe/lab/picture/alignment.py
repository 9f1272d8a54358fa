"""Pairs each frame of a reference with the frame that another video shows at that moment."""

import math
from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from probe.errors import InputError
from probe.judging.causes import count
from probe.lab.picture.video_file import Timed, VideoFacts

T = TypeVar("T")
U = TypeVar("U")


class Pair(NamedTuple, Generic[T, U]):
    number: int  # of the reference frame, from 0
    time_s: float
    reference: T
    shown: U
    repeated: bool  # the other video has no frame for this moment, so its last one stays on screen


def require_same_size(reference: VideoFacts, reference_name: str, other: VideoFacts, name: str) -> None:
    if reference.size != other.size:
        raise InputError(
            f"{reference_name} is {reference.size} but {name} is {other.size}; the score would depend on "
            f"the scaler, so scale one yourself (ffmpeg -i IN -s {reference.size} -c:v ffv1 OUT.mkv)"
        )


class Aligner:
    """`notes` explains every choice made and every frame left out; it is complete after the last pair.

    `offset_s` is how much later in the reference the other video starts.
    """

    def __init__(
        self, reference: VideoFacts, other: VideoFacts, name: str, offset_s: float | None = None
    ) -> None:
        self.notes: list[str] = []
        self._name = name
        self._by_order = not (reference.has_timestamps and other.has_timestamps)
        self._reference_fps = reference.fps
        self._other_fps = reference.fps if self._by_order else other.fps
        self._tolerance_s = 0.5 / max(self._reference_fps, self._other_fps)
        if offset_s is not None and not math.isfinite(offset_s):
            raise InputError("--offset must be a finite number of seconds")
        self._offset_s = self._find_offset(reference, other) if offset_s is None else offset_s
        if self._by_order:
            self.notes.append(
                "a bare stream has no timestamps, so frames are paired in order; "
                "a lost frame puts all later pairs out of step"
            )
        elif not math.isclose(reference.fps, other.fps, rel_tol=1e-4):
            self.notes.append(f"the reference has {reference.fps:.5g} frames/s and {name} {other.fps:.5g}")

    def _find_offset(self, reference: VideoFacts, other: VideoFacts) -> float:
        later_s = other.start_s - reference.start_s
        if self._by_order or abs(later_s) <= self._tolerance_s:
            return 0.0
        if reference.end_s and other.end_s and abs(reference.end_s - other.end_s) <= self._tolerance_s:
            return later_s  # they end together, so they share a clock and one lacks its first frames
        self.notes.append(
            f"the reference's timestamps start at {reference.start_s:.3f} s and those of {self._name} at "
            f"{other.start_s:.3f} s; both were counted from their start. If they share a clock, "
            f"give --offset {later_s:.3f}"
        )
        return 0.0

    def pairs(self, references: Iterable[Timed[T]], others: Iterable[Timed[U]]) -> Iterator[Pair[T, U]]:
        upcoming = self._retimed(others, self._offset_s)
        shown: Timed[U] | None = None
        following = next(upcoming, None)
        before = after = repeats = paired = passed = used = 0
        is_used = False
        for number, (time_s, reference) in enumerate(self._retimed(references, 0.0)):
            while following is not None and self._replaces(following, shown, time_s, is_used):
                shown, following, is_used = following, next(upcoming, None), False
                passed += 1
            if shown is None:
                before += 1
            elif following is None and time_s > shown.time_s + 1 / self._other_fps - self._tolerance_s:
                after += 1
            else:
                repeated = time_s - shown.time_s > self._tolerance_s
                repeats, paired, used, is_used = repeats + repeated, paired + 1, used + (not is_used), True
                yield Pair(number, time_s, reference, shown.item, repeated)
        if not paired:
            raise InputError(f"{self._name} and the reference have no moment in common; check --offset")
        self._explain(
            before, after, repeats, passed - used, (following is not None) + sum(1 for _ in upcoming)
        )

    def _retimed(self, frames: Iterable[Timed[T]], offset_s: float) -> Iterator[Timed[T]]:
        for number, (time_s, item) in enumerate(frames):
            yield Timed(offset_s + (number / self._reference_fps if self._by_order else time_s), item)

    def _replaces(self, following: Timed[U], shown: Timed[U] | None, time_s: float, is_used: bool) -> bool:
        if following.time_s > time_s + self._tolerance_s:
            return False
        if shown is None or following.time_s < time_s - self._tolerance_s:
            return True
        gain = abs(shown.time_s - time_s) - abs(following.time_s - time_s)
        return gain > 0 or (gain == 0 and is_used)

    def _explain(self, before: int, after: int, repeats: int, unused: int, extra: int) -> None:
        for frames, text in (
            (before, "starts late: the reference's first {} went uncompared"),
            (after, "is shorter: the reference's last {} went uncompared"),
            (extra, "is longer: its last {} went uncompared"),
            (unused, "has {} at moments when the reference has none; left out"),
            (repeats, "lacks {}; as on a screen, the frame before stood in"),
        ):
            if frames:
                self.notes.append(f"{self._name} {text.format(count(frames, 'frame'))}")
