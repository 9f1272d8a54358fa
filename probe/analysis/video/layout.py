"""How a stream cuts its pictures into slices, learnt from the stretches that arrive whole."""

from mypy_extensions import i64

from models.measurements import KIND_I


class Slicing:
    def __init__(self) -> None:
        self.samples: i64 = 0
        self.span = 1.0  # the share of a picture in one slice
        self.first_span = 1.0
        self.steadiness = 1.0  # how often a picture's first slice ends where the last one's did

    def learn(self, start: float, end: float) -> None:
        if self.samples < 12:
            self.samples += 1
        self.span += (end - start - self.span) / float(self.samples)
        if start == 0.0:
            if self.samples > 1:
                self.steadiness += 0.25 * ((1.0 if end == self.first_span else 0.0) - self.steadiness)
            self.first_span = end

    def is_fixed(self) -> bool:
        """False for slices limited by size."""
        return self.steadiness > 0.7

    def slices_in(self, span: float) -> i64:
        count = i64(span / self.span + 0.5)
        return count if count > 1 else 1


class Layout:
    def __init__(self) -> None:
        self.intra = Slicing()
        self.inter = Slicing()

    def learn(self, kind: i64, start: float, end: float) -> None:
        if end > start:
            (self.intra if kind == KIND_I else self.inter).learn(start, end)

    def of(self, kind: i64) -> Slicing:
        if self.inter.samples == 0 or (kind == KIND_I and self.intra.samples > 0):
            return self.intra
        return self.inter
