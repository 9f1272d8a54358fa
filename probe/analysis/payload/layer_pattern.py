"""What the pictures that were lost from a VP8, VP9 or AV1 stream would have replaced."""

from typing import Final

from mypy_extensions import i64

from parsers.coded_frames import BUFFER_COUNT, PICTURE_BUFFERS, WHOLE_STATE

HISTORY: Final = 32  # pictures; a power of two
MAX_PERIOD: Final = 16
MIN_EVIDENCE: Final = 8  # pictures over which a period must hold
KEY: Final = -1  # in place of an entry: it fits any pattern
LAYER_SHIFT: Final = 16  # an entry is a temporal layer above a mask of buffers
MAX_LAYERS: Final = 8


class LayerPattern:
    """Layered encoders repeat a short cycle. Without one, a lost picture is given the worst of late."""

    def __init__(self) -> None:
        self.entries: list[int] = [KEY] * HISTORY
        self.count: i64 = 0
        self.owners: i64 = 0  # for each temporal layer, a byte with the buffers that it wrote last
        self.lost_layer: i64 = 0  # of the first picture in the last gap

    def add(self, layer: i64, writes: i64, is_key: bool) -> None:
        self.entries[self.count & (HISTORY - 1)] = KEY if is_key else layer << LAYER_SHIFT | writes
        self.count += 1
        if layer > 0 or self.owners != 0:
            self._own(layer, writes & PICTURE_BUFFERS)

    def _own(self, layer: i64, buffers: i64) -> None:
        for other in range(MAX_LAYERS - 1):
            self.owners &= ~(buffers << BUFFER_COUNT * other)
        if layer > 0:
            self.owners |= buffers << BUFFER_COUNT * (layer - 1)

    def above(self, layer: i64) -> i64:
        """The buffers that hold a higher layer's picture. A header may list them, but cannot use them."""
        buffers: i64 = 0
        rest = self.owners >> BUFFER_COUNT * layer
        while rest != 0:
            buffers |= rest & PICTURE_BUFFERS
            rest >>= BUFFER_COUNT
        return buffers

    def lose(self, pictures: i64, base_pictures: i64) -> i64:
        """What so many replaced. `base_pictures` of them were of the lowest layer; negative if unknown."""
        period = self._period()
        self.lost_layer = 0
        if period == 0 or pictures > HISTORY:
            writes = self._recent(1 if base_pictures == 0 else 0, MAX_LAYERS)
            self.count = 0
            if base_pictures != 0:
                self.owners = 0
            return writes
        writes = self._recent(0, 0) if base_pictures > 0 else i64(0)
        for position in range(pictures):
            entry = self._due(period)
            if position == 0:
                self.lost_layer = entry >> LAYER_SHIFT
            writes |= entry & WHOLE_STATE
            self.add(entry >> LAYER_SHIFT, entry & WHOLE_STATE, False)
        return writes

    def next_writes(self, layer: i64) -> i64:
        """For a picture that lacks some of its headers. `layer` is negative if unknown."""
        period = self._period()
        if period > 0 and (layer < 0 or layer == self._due(period) >> LAYER_SHIFT):
            return self._due(period) & WHOLE_STATE
        return self._recent(0, MAX_LAYERS) if layer < 0 else self._recent(layer, layer)

    def _back(self, steps: i64) -> i64:
        return self.entries[(self.count - steps) & (HISTORY - 1)]

    def _due(self, period: i64) -> i64:
        entry = self._back(period)
        entry = self._back(2 * period) if entry == KEY else entry
        return WHOLE_STATE if entry == KEY else entry

    def _period(self) -> i64:
        for period in range(1, MAX_PERIOD + 1):
            span = max(2 * period, MIN_EVIDENCE)
            if span <= self.count and self._repeats(period, span):
                return period
        return 0

    def _repeats(self, period: i64, span: i64) -> bool:
        for steps in range(1, span - period + 1):
            entry = self._back(steps)
            earlier = self._back(steps + period)
            if entry != earlier and entry != KEY and earlier != KEY:
                return False
        return True

    def _recent(self, lowest: i64, highest: i64) -> i64:
        """All that the recent pictures of these layers replaced."""
        writes: i64 = -1
        for entry in self.entries:
            if entry != KEY and lowest <= entry >> LAYER_SHIFT <= highest:
                writes = max(writes, 0) | entry & WHOLE_STATE
        return WHOLE_STATE if writes < 0 else writes
