"""The time axis that all streams share, and the small drawing of loss along it."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass

from probe.outputs.incident_log import is_blank
from probe.outputs.web.timeline import Point
from probe.records import IncidentRecord

RIBBON_CELLS = 120
RIBBON_HEIGHT = 24
_BASE = 2
_LOWEST_BAR = 3
_SHORTEST_PAUSE_S = 1.0
_SHORTEST_JUMP_S = 120.0
_JUMP_SHARE = 0.03


class Axis:
    """Time as a position from 0 to 1. A gap longer than all the video, such as a clock jump, is closed up."""

    def __init__(self, spans: Iterable[tuple[float, float]]) -> None:
        runs = _joined(sorted(spans), _SHORTEST_PAUSE_S)
        covered = sum(end - start for start, end in runs)
        self.runs = _joined(runs, max(_SHORTEST_JUMP_S, 4 * covered)) or [(0.0, 1.0)]
        self.seconds = sum(end - start for start, end in self.runs)
        self.start, self.end = self.runs[0][0], self.runs[-1][1]
        gap = _JUMP_SHARE * self.seconds / max(1, len(self.runs) - 1)
        self._starts = [start for start, _ in self.runs]
        self._offsets = [0.0]
        for start, end in self.runs:
            self._offsets.append(self._offsets[-1] + end - start + gap)
        self._length = self._offsets[-1] - gap or 1.0

    def position(self, time: float) -> float:
        index = max(0, bisect_right(self._starts, time) - 1)
        start, end = self.runs[index]
        return (self._offsets[index] + max(start, min(end, time)) - start) / self._length

    def knots(self) -> list[tuple[float, float]]:
        """Times and their positions, between which the page's script interpolates."""
        return [(time, self.position(time)) for run in self.runs for time in run]


def _joined(spans: list[tuple[float, float]], largest_gap: float) -> list[tuple[float, float]]:
    runs: list[tuple[float, float]] = []
    for start, end in spans:
        if runs and start - runs[-1][1] <= largest_gap:
            runs[-1] = runs[-1][0], max(runs[-1][1], end)
        else:
            runs.append((start, end))
    return runs


@dataclass(frozen=True, slots=True)
class Ribbon:
    """SVG paths: a base line while the stream was sending, and a bar as tall as the harm where it lost.

    A block of full height covers the time without a picture, and another the time with a still one.
    """

    sending: str
    harmed: str
    blank: str
    still: str

    @classmethod
    def of(cls, points: Iterable[Point], axis: Axis, incidents: Iterable[IncidentRecord] = ()) -> "Ribbon":
        sending = [0] * RIBBON_CELLS
        harmed = [0] * RIBBON_CELLS
        tallest = RIBBON_HEIGHT - _BASE - _LOWEST_BAR
        previous_end, previous_stop = -math.inf, 0
        for point in points:
            first, stop = _cells(axis, point.time, point.end)
            since = min(first, previous_stop) if point.time - previous_end <= _SHORTEST_PAUSE_S else first
            sending[since:stop] = [_BASE] * (stop - since)
            previous_end, previous_stop = point.end, stop
            if point.harm:
                height = _LOWEST_BAR + round(tallest * point.harm)
                harmed[since:stop] = [max(height, cell) for cell in harmed[since:stop]]
        blank, still = [0] * RIBBON_CELLS, [0] * RIBBON_CELLS
        for incident in incidents:
            if is_blank(incident) or incident.kind == "still":
                first, stop = _cells(axis, incident.start_time, incident.time)
                (still if incident.kind == "still" else blank)[first:stop] = [RIBBON_HEIGHT] * (stop - first)
        return cls(
            _bars(sending, RIBBON_HEIGHT),
            _bars(harmed, RIBBON_HEIGHT - _BASE),
            _bars(blank, RIBBON_HEIGHT),
            _bars(still, RIBBON_HEIGHT),
        )


def _cells(axis: Axis, start: float, end: float) -> tuple[int, int]:
    first = min(RIBBON_CELLS - 1, int(axis.position(start) * RIBBON_CELLS + 0.5))
    return first, max(first + 1, int(axis.position(end) * RIBBON_CELLS + 0.5))


def _bars(heights: list[int], floor: int) -> str:
    path, start = [], 0
    for index, height in enumerate([*heights[1:], -1], start=1):
        if height != heights[start]:
            if heights[start]:
                path.append(f"M{start} {floor}v-{heights[start]}H{index}V{floor}z")
            start = index
    return "".join(path)
