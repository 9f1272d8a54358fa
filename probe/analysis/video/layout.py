"""How a stream cuts its pictures into slices, learnt from the stretches that arrive whole."""

from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_I

ZONES: Final = 16


class Slicing:
    def __init__(self) -> None:
        self.samples: i64 = 0
        self.span = 1.0  # the share of a picture in one slice
        self.first_span = 1.0
        self.density = [0.0] * ZONES  # bytes per share of the picture, from top to bottom
        self.steadiness = 1.0  # how often a picture's first slice ends where the last one's did

    def learn(self, start: float, end: float, size: i64) -> None:
        if end - start < 1.0:
            density = float(size) / (end - start)
            for zone in range(i64(start * ZONES + 0.5), min(i64(end * ZONES + 0.5), ZONES)):
                self.density[zone] += 0.1 * (density - self.density[zone])
        if self.samples < 12:
            self.samples += 1
        self.span += (end - start - self.span) / float(self.samples)
        if start == 0.0:
            if self.samples > 1:
                self.steadiness += 0.25 * ((1.0 if end == self.first_span else 0.0) - self.steadiness)
            self.first_span = end

    def byte_share(self, start: float, end: float) -> float:
        """Of a picture's bytes, in this stretch of it: sky takes fewer than a crowd."""
        total = 0.0
        inside = 0.0
        for zone in range(i64(ZONES)):
            overlap = min(end * ZONES, float(zone + 1)) - max(start * ZONES, float(zone))
            total += self.density[zone]
            inside += self.density[zone] * max(overlap, 0.0)
        return 0.9 * inside / total + 0.1 * (end - start) if total > 0.0 else end - start

    def is_fixed(self) -> bool:
        """False for slices limited by size."""
        return self.steadiness > 0.7

    def slices_in(self, span: float) -> i64:
        return max(i64(span / self.span + 0.5), 1)


class Layout:
    def __init__(self) -> None:
        self.intra = Slicing()
        self.inter = Slicing()
        self.has_units_between_slices = False  # of one picture: filler, or SVC's prefix units

    def learn(self, kind: i64, start: float, end: float, size: i64) -> None:
        if end > start:
            (self.intra if kind == KIND_I else self.inter).learn(start, end, size)

    def of(self, kind: i64) -> Slicing:
        if self.inter.samples == 0 or (kind == KIND_I and self.intra.samples > 0):
            return self.intra
        return self.inter
