"""Figures and times as the table and the pages write them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from probe.outputs.ranking import Moment
from probe.records import GopRecord, StreamRecord

UNKNOWN = "-"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    return UNKNOWN if value is None else f"{value:,.{digits}f}{unit}"


def percent(value: float | None) -> str:
    """Never rounds a loss away."""
    if value is None:
        return UNKNOWN
    if 0 < value < 0.005:
        return "<0.01%"
    return f"{value:.{0 if value == 0 else 2 if value < 10 else 1}f}%"


def bit_rate(kbps: float | None) -> str:
    if kbps is None:
        return UNKNOWN
    return f"{kbps:.0f} kbit/s" if kbps < 999.5 else f"{kbps / 1000:,.1f} Mbit/s"


def picture_size(video: GopRecord | StreamRecord) -> str:
    return f"{video.width}x{video.height}" if video.width and video.height else ""


def availability(percentage: float | None) -> str:
    """Never rounds an outage away."""
    if percentage is None:
        return UNKNOWN
    if percentage >= 100 or percentage <= 0:
        return f"{percentage:.0f}%"
    return f"{min(percentage, 99.99):.{2 if percentage > 99 else 1}f}%"


def spelled(stream: str, name: str | None) -> str:
    """The id, with its spaces back if it was made from the name."""
    return name if name and name.replace(" ", "-") == stream else stream


def natural_order(name: str) -> list[str]:
    """A sort key that puts "Channel 2" before "Channel 10"."""
    return [part.zfill(20) if index % 2 else part for index, part in enumerate(re.split("([0-9]+)", name))]


def some(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def clock(time: float) -> str:
    """The time of day in UTC."""
    minutes, seconds = divmod(int(time % 86_400), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def date_and_clock(time: float) -> str:
    try:
        return f"{_EPOCH + timedelta(seconds=time):%Y-%m-%d} {clock(time)} UTC"
    except OverflowError:  # a capture file can claim any year
        return f"{clock(time)} UTC"


def score_against_coding(moment: Moment) -> str:
    """Such as `MOS 1.8 (4.2 without loss)`; empty without a score."""
    if moment.mos is None:
        return ""
    if moment.mos_coding is None or f"{moment.mos:.1f}" == f"{moment.mos_coding:.1f}":
        return f"MOS {moment.mos:.1f}"
    return f"MOS {moment.mos:.1f} ({moment.mos_coding:.1f} without loss)"
