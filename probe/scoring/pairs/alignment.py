"""Cuts the depth to the texture's GOPs by capture time, the only clock that two flows share.

What comes out depends on each half's own order and on the ticks, not on how the halves interleave.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

from models.measurements import Gop
from models.view_frames import ViewFrame

MAX_WAITING_GOPS: Final = 512  # of each half
_DEFAULT_FPS: Final = 25.0
_STEP_BACK_S: Final = 1.0
_JITTER_FRAMES: Final = 2


@dataclass(slots=True)
class Stretch:
    """One GOP of one half."""

    stream: str
    gop: Gop
    frames: Sequence[ViewFrame]  # display order; empty when they cannot be told apart
    start: float
    end: float
    deadline_s: float = 0.0
    taken: int = 0  # frames that earlier texture GOPs have passed over
    was_used: bool = False

    @property
    def count(self) -> int:
        return len(self.frames) or max(1, round((self.end - self.start) * _DEFAULT_FPS))

    @property
    def frame_s(self) -> float:
        return (self.end - self.start) / self.count

    def reaches(self, time: float) -> bool:
        return self.end + self.frame_s / 2 > time

    def frames_before(self, time: float) -> int:
        """How many frames have their middle before `time`."""
        return min(self.count, max(0, round((time - self.start) / self.frame_s)))


class Aligned(NamedTuple):
    """A texture GOP with the depth of its time; or a GOP of either half that found no partner."""

    texture: Stretch | None
    depth: list[Stretch]
    depth_frames: Sequence[ViewFrame]
    coverage: float  # share of the texture GOP that has depth


class Aligner:
    def __init__(self, patience_s: float) -> None:
        self.patience_s = patience_s
        self._texture: deque[Stretch] = deque()
        self._depth: deque[Stretch] = deque()
        self._latest_starts: dict[bool, float] = {}
        self._previous_end: float | None = None
        self._elapsed_s = 0.0

    def add(self, stretch: Stretch, is_texture: bool) -> list[Aligned]:
        ready = []
        if stretch.start < self._latest_starts.get(is_texture, stretch.start) - _STEP_BACK_S:
            ready = self.flush()  # the capture's clock stepped back: what waits has no partner to come
        self._latest_starts[is_texture] = stretch.start
        stretch.deadline_s = self._elapsed_s + self.patience_s
        (self._texture if is_texture else self._depth).append(stretch)
        return ready + self._release()

    def tick(self, elapsed_s: float) -> list[Aligned]:
        self._elapsed_s = elapsed_s
        return self._release()

    def flush(self) -> list[Aligned]:
        self._latest_starts.clear()
        return self._release(is_final=True)

    def _release(self, is_final: bool = False) -> list[Aligned]:
        ready: list[Aligned] = []
        while self._texture and (is_final or self._has_depth() or self._is_overdue(self._texture)):
            self._join(self._texture.popleft(), ready)
        while self._depth and not self._texture and (is_final or self._is_overdue(self._depth)):
            self._drop_depth(ready)
        return ready

    def _has_depth(self) -> bool:
        return bool(self._depth) and self._depth[-1].reaches(self._texture[0].end)

    def _is_overdue(self, waiting: deque[Stretch]) -> bool:
        is_full = max(len(self._texture), len(self._depth)) > MAX_WAITING_GOPS
        return is_full or waiting[0].deadline_s < self._elapsed_s

    def _join(self, texture: Stretch, ready: list[Aligned]) -> None:
        start = texture.start
        # Jitter leaves small gaps between GOPs, and the depth frames in them must not go uncounted.
        if self._previous_end is not None and abs(start - self._previous_end) < texture.end - start:
            start = min(start, self._previous_end) - _JITTER_FRAMES * texture.frame_s
        self._previous_end = texture.end
        used: list[Stretch] = []
        frames: list[ViewFrame] = []
        covered_s = 0.0
        while self._depth:
            depth = self._depth[0]
            first, end = max(depth.taken, depth.frames_before(start)), depth.frames_before(texture.end)
            if first < end:
                used.append(depth)
                frames += depth.frames[first:end]
                covered_s += (end - first) * depth.frame_s
                depth.taken, depth.was_used = end, True
            if end < depth.count:
                break
            self._drop_depth(ready)
            if depth.reaches(texture.end):
                break  # whether or not the next one has come yet
        ready.append(Aligned(texture, used, frames, covered_s / (texture.end - texture.start)))

    def _drop_depth(self, ready: list[Aligned]) -> None:
        depth = self._depth.popleft()
        if not depth.was_used:
            ready.append(Aligned(None, [depth], depth.frames, 0.0))


def capture_span(gop: Gop, previous_end: float | None) -> tuple[float, float]:
    """When the GOP was on the wire."""
    count = len(gop.frames)
    length = gop.duration_s or max(1, count) / (gop.fps or _DEFAULT_FPS)
    start = gop.time
    # The first packet seen comes late when the GOP's own first ones were lost.
    lost_its_start = count > 0 and gop.frames[0].packets_lost > 0
    if lost_its_start and previous_end is not None and 0 < start - previous_end < length:
        start = previous_end
    # A sender may run faster or slower than the media's clock; loss at the end only makes it seem slow.
    excess = gop.end_time - start - length
    is_off_pace = abs(excess) > _JITTER_FRAMES * length / max(1, count) and (
        excess < 0 or not gop.packets_lost
    )
    return start, gop.end_time if is_off_pace and gop.end_time > start else start + length
