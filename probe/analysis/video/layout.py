"""How a stream cuts its pictures into slices, learnt from the stretches that arrive whole."""

from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_I

ZONES: Final = 16
DENSITY_GAIN: Final = 0.1  # of the running averages
STEADINESS_GAIN: Final = 0.25
SPAN_SAMPLES: Final = 12
FIXED_STEADINESS: Final = 0.7  # above it, slices begin at the same places in every picture
LEARNT_WEIGHT: Final = 0.9  # of the learnt densities; the rest goes by area alone
AREA_WEIGHT: Final = 0.1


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
                self.density[zone] += DENSITY_GAIN * (density - self.density[zone])
        if self.samples < SPAN_SAMPLES:
            self.samples += 1
        self.span += (end - start - self.span) / float(self.samples)
        if start == 0.0:
            if self.samples > 1:
                self.steadiness += STEADINESS_GAIN * (
                    (1.0 if end == self.first_span else 0.0) - self.steadiness
                )
            self.first_span = end

    def byte_share(self, start: float, end: float) -> float:
        """The share of a picture's bytes that this stretch takes. Flat areas take fewer than busy ones."""
        total = 0.0
        inside = 0.0
        for zone in range(i64(ZONES)):
            overlap = min(end * ZONES, float(zone + 1)) - max(start * ZONES, float(zone))
            total += self.density[zone]
            inside += self.density[zone] * max(overlap, 0.0)
        return LEARNT_WEIGHT * inside / total + AREA_WEIGHT * (end - start) if total > 0.0 else end - start

    def is_fixed(self) -> bool:
        """False for slices limited by size."""
        return self.steadiness > FIXED_STEADINESS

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
