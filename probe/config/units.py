"""Numbers with their units, such as `200ms`, `2%` and `64MB`. A key's name says which unit it is in."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Final, NamedTuple

_QUANTITY: Final = re.compile(r"([-+]?(?:[0-9]{1,15}\.?[0-9]{0,15}|\.[0-9]{1,15}))\s*([a-z%][a-z/]*)")


def _spelt(sizes: Mapping[str, int]) -> dict[str, int]:
    return {word: size for words, size in sizes.items() for word in words.split()}


_TIME: Final = _spelt(
    {
        "ms msec millisecond milliseconds": 1,
        "s sec secs second seconds": 1000,
        "m min mins minute minutes": 60_000,
        "h hr hour hours": 3_600_000,
        "d day days": 86_400_000,
    }
)
# Buffers and disks are counted in powers of two, however the unit is spelt.
_SIZE: Final = _spelt({"k kb kib": 1, "m mb mib": 1 << 10, "g gb gib": 1 << 20, "t tb tib": 1 << 30})
_RATE: Final = _spelt(
    {
        "bps b/s bit/s": 1,
        "k kbps kb/s kbit/s": 1000,
        "m mbps mb/s mbit/s": 1_000_000,
        "g gbps gb/s gbit/s": 1_000_000_000,
    }
)
_SHARE: Final = _spelt({"% pct percent": 1})


class Unit(NamedTuple):
    sizes: Mapping[str, int]  # of each unit that may be written
    size: int  # of the unit that the setting is in
    hint: str

    def convert(self, text: str) -> float | None:
        """None unless `text` is a number with a unit of this kind."""
        parts = _QUANTITY.fullmatch(text.strip().lower())
        if parts is None or parts[2] not in self.sizes:
            return None
        return float(Decimal(parts[1]) * self.sizes[parts[2]] / self.size)


SECONDS: Final = Unit(_TIME, 1000, "in seconds, or with a unit as in 200ms, 5s or 2min")
_FRACTION: Final = Unit(_SHARE, 100, "as a fraction, or as in 2%")
_UNIT_OF_WORD: Final = {
    "s": SECONDS,
    "seconds": SECONDS,
    "ms": Unit(_TIME, 1, "in milliseconds, or with a unit as in 200ms or 5s"),
    "mb": Unit(_SIZE, 1 << 10, "in megabytes, or with a unit as in 64MB or 2GB"),
    "kbps": Unit(_RATE, 1000, "in kb/s, or with a unit as in 800kbps or 6Mbps"),
    "pct": Unit(_SHARE, 1, "in percent, as in 2 or 2%"),
    "area": _FRACTION,
    "db": Unit({"db": 1}, 1, "in decibels, as in 35 or 35dB"),
    "fps": Unit({"fps": 1}, 1, "in frames a second, as in 25 or 25fps"),
}


def unit_of(name: str) -> Unit | None:
    """The unit of a config key or a record's field, such as `hold_s` or `loss_pct_i`."""
    if name == "affected_frame_rate":
        return _FRACTION
    return next((_UNIT_OF_WORD[word] for word in name.split("_")[::-1] if word in _UNIT_OF_WORD), None)
