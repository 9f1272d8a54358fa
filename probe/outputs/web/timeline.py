"""A stream's figures over time, coarser as it grows, so that no dip is lost and the size is bounded."""

from collections import deque
from dataclasses import dataclass, field
from typing import Generic, Protocol, Self, TypeVar

from probe.outputs.ranking import (
    is_impaired,
    loss_after_repair_pct,
    lost_for_good,
    shown_mos,
    shown_seconds,
    worse_view,
)
from probe.records import SLOW_DELIVERY, GopRecord, ViewRecord

_FINEST_STEP_S = 0.125
_UNKNOWN_DURATION_S = 0.04  # one frame
# A fall of this many MOS points fills a bar of the ribbon.
_FULL_HARM_MOS = 2.5
# Above zero, so that a loss that cost nothing still shows.
_LEAST_HARM = 0.01
UNDAMAGED_PSNR_DB = 60.0


class Point(Protocol):
    time: float
    end: float

    @property
    def harm(self) -> float:
        """0 when nothing was lost, up to 1."""

    def absorb(self, later: Self) -> None: ...


@dataclass(slots=True)
class Mean:
    total: float = 0.0
    weight: float = 0.0

    @classmethod
    def of(cls, value: float | None, weight: float) -> "Mean":
        return cls() if value is None else cls(value * weight, weight)

    @property
    def value(self) -> float | None:
        return self.total / self.weight if self.weight else None

    def absorb(self, other: "Mean") -> None:
        self.total += other.total
        self.weight += other.weight


@dataclass(slots=True)
class GopPoint:
    time: float
    end: float
    gops: int = 0
    harm: float = 0.0
    mos_min: float | None = None
    coding_at_min: float | None = None
    mos: Mean = field(default_factory=Mean)
    mos_coding: Mean = field(default_factory=Mean)
    bitrate_kbps: Mean = field(default_factory=Mean)
    packets: int = 0
    packets_lost: int | None = None
    packets_unrepaired: int = 0
    peak_loss_pct: float | None = None
    peak_unrepaired_pct: float = 0.0
    shown_s: float = 0.0
    frozen_s: float = 0.0

    @classmethod
    def of(cls, gop: GopRecord) -> "GopPoint":
        seconds = gop.duration_s or _UNKNOWN_DURATION_S
        shown_s = shown_seconds(gop) if gop.duration_s else seconds
        # Slow delivery has no one moment at which to draw its waits, so they stay in the drawn score.
        drawn_mos = gop.mos if SLOW_DELIVERY in gop.flags else shown_mos(gop)
        return cls(
            time=gop.time,
            end=gop.time + seconds,
            gops=1,
            harm=_harm(gop, drawn_mos),
            mos_min=drawn_mos,
            coding_at_min=gop.mos_coding,
            mos=Mean.of(shown_mos(gop), shown_s),
            mos_coding=Mean.of(gop.mos_coding, seconds),
            bitrate_kbps=Mean.of(gop.bitrate_kbps, seconds),
            packets=gop.packets,
            packets_lost=gop.packets_lost,
            packets_unrepaired=lost_for_good(gop) or 0,
            peak_loss_pct=gop.loss_pct,
            peak_unrepaired_pct=loss_after_repair_pct(gop) or 0.0,
            shown_s=shown_s,
            frozen_s=gop.frozen_s or 0.0,
        )

    def absorb(self, later: Self) -> None:
        self.time = min(self.time, later.time)
        self.end = max(self.end, later.end)
        self.gops += later.gops
        self.harm = max(self.harm, later.harm)
        self.mos.absorb(later.mos)
        self.mos_coding.absorb(later.mos_coding)
        self.bitrate_kbps.absorb(later.bitrate_kbps)
        self.packets += later.packets
        self.packets_unrepaired += later.packets_unrepaired
        self.peak_unrepaired_pct = max(self.peak_unrepaired_pct, later.peak_unrepaired_pct)
        self.shown_s += later.shown_s
        self.frozen_s += later.frozen_s
        if later.mos_min is not None and (self.mos_min is None or later.mos_min < self.mos_min):
            self.mos_min, self.coding_at_min = later.mos_min, later.coding_at_min
        if later.packets_lost is not None:
            self.packets_lost = (self.packets_lost or 0) + later.packets_lost
        if later.peak_loss_pct is not None:
            self.peak_loss_pct = max(self.peak_loss_pct or 0.0, later.peak_loss_pct)


def _harm(gop: GopRecord, mos: float | None) -> float:
    if not is_impaired(gop):
        return 0.0
    if mos is not None and gop.mos_coding is not None:
        harm = (gop.mos_coding - mos) / _FULL_HARM_MOS
    else:
        harm = gop.damaged_area or (loss_after_repair_pct(gop) or 0.0) / 10
    return min(1.0, max(_LEAST_HARM, harm))


@dataclass(slots=True)
class ViewPoint:
    time: float
    end: float
    gops: int
    damaged: int
    worst: ViewRecord
    flags: frozenset[str] = frozenset()

    @classmethod
    def of(cls, view: ViewRecord) -> "ViewPoint":
        damaged = view.psnr_db is not None and view.psnr_db < UNDAMAGED_PSNR_DB
        end = view.time + (view.duration_s or _UNKNOWN_DURATION_S)
        return cls(view.time, end, 1, int(damaged), view, frozenset(view.flags))

    @property
    def harm(self) -> float:
        return max(_LEAST_HARM, (self.worst.dmos or 0.0) / 100) if self.damaged else 0.0

    def absorb(self, later: Self) -> None:
        self.time = min(self.time, later.time)
        self.end = max(self.end, later.end)
        self.gops += later.gops
        self.damaged += later.damaged
        self.flags |= later.flags
        self.worst = worse_view(self.worst, later.worst)


P = TypeVar("P", bound=Point)


class Timeline(Generic[P]):
    """Neighbours in the same step of time are one point; the step doubles whenever there are too many."""

    def __init__(self) -> None:
        self.points: deque[P] = deque()
        self._step_s = 0.0

    def add(self, point: P) -> None:
        if self._step_s and self.points and self._slot(self.points[-1]) == self._slot(point):
            self.points[-1].absorb(point)
        else:
            self.points.append(point)

    def coarsen_to(self, limit: int) -> None:
        while len(self.points) > limit:
            self._step_s = 2 * self._step_s or _FINEST_STEP_S
            points, self.points = self.points, deque()
            for point in points:
                self.add(point)

    def keep_between(self, start: float, end: float) -> None:
        while self.points and not start <= self.points[0].time <= end:
            self.points.popleft()

    def _slot(self, point: P) -> float:
        return abs(point.time) // self._step_s
