"""GOPs in full detail, frame by frame. When room runs out, the least telling go first."""

import heapq
from collections import deque
from collections.abc import Iterator

import msgspec

from probe.outputs.ranking import Moment
from probe.records import GopRecord

# The fields of a row, in order, each with the decimals it keeps. The page's script reads them by name.
_ROUNDED = {
    "time": 3,
    "duration_s": 3,
    "mos": 2,
    "mos_coding": 2,
    "mos_g1070": 2,
    "mos_nvqm": 2,
    "psnr_db": 1,
    "psnr_low_db": 1,
    "psnr_high_db": 1,
    "ssim": 3,
    "damaged_area": 3,
    "bitrate_kbps": 0,
    "jitter_ms": 1,
    "qp": 1,
}
_EXACT = ("gop", "part", "packets", "packets_lost", "lost_bytes", "flags", "pattern", "frame_states")
COLUMNS = (*_ROUNDED, *_EXACT, "frame_bytes", "serial", "impaired", "cause")

WORST_KEPT = 5
_CONTEXT = 2  # GOPs on either side of a worst moment
_NEWEST_KEPT = 4
_SAMPLE_RUN = 4  # clean GOPs are thinned out in runs, which still show the GOP structure


class KeptGop(msgspec.Struct, frozen=True, gc=False):
    serial: int
    moment: Moment
    row: bytes  # JSON, so that the room it takes is the room it will take in the page


def rounded(value: float | None, digits: int) -> float | None:
    if value is None:
        return None
    value = round(value, digits)
    return int(value) if value % 1 == 0 else value


class GopStore:
    def __init__(self) -> None:
        self.kept: deque[KeptGop] = deque()
        self.size = 0
        self._serial = 0

    def add(self, gop: GopRecord) -> KeptGop:
        moment = Moment.of(gop)
        values: list[object] = [rounded(getattr(gop, name), digits) for name, digits in _ROUNDED.items()]
        values += [getattr(gop, name) for name in _EXACT]
        values += [gop.frame_bytes, self._serial, int(moment.impaired), moment.cause]
        kept = KeptGop(self._serial, moment, msgspec.json.encode(values))
        self.kept.append(kept)
        self.size += len(kept.row)
        self._serial += 1
        return kept

    def worst(self) -> list[KeptGop]:
        return heapq.nlargest(WORST_KEPT, self.kept, key=lambda kept: kept.moment.badness)

    def keep_between(self, start: float, end: float) -> None:
        while self.kept and not start <= self.kept[0].moment.time <= end:
            self.size -= len(self.kept.popleft().row)

    def shrink_to(self, size: int) -> None:
        """The worst GOP stays, whatever it takes."""
        if self.size <= size:
            return
        chosen: set[int] = set()
        self.size = 0
        for kept in self._most_telling_first():
            if kept.serial in chosen:
                continue
            if chosen and self.size + len(kept.row) > size:
                break
            chosen.add(kept.serial)
            self.size += len(kept.row)
        self.kept = deque(kept for kept in self.kept if kept.serial in chosen)

    def _most_telling_first(self) -> Iterator[KeptGop]:
        by_serial = {kept.serial: kept for kept in self.kept}

        def around(centres: list[KeptGop], reach: int) -> Iterator[KeptGop]:
            for centre in centres:
                serials = range(centre.serial - reach, centre.serial + reach + 1)
                yield from (by_serial[serial] for serial in serials if serial in by_serial)

        worst = self.worst()
        impaired = [kept for kept in self.kept if kept.moment.impaired]
        impaired.sort(key=lambda kept: kept.moment.badness, reverse=True)
        yield from worst
        yield from around(worst, _CONTEXT)
        yield from list(self.kept)[-_NEWEST_KEPT:]
        yield from impaired
        yield from around(impaired, 1)
        yield from sorted(self.kept, key=_evenly_spread, reverse=True)


def _evenly_spread(kept: KeptGop) -> float:
    """Every 2nd run outranks the others, every 4th outranks those, and so on."""
    run = kept.serial // _SAMPLE_RUN
    return run & -run or float("inf")
