"""The order in which the events between two ticks are given out."""

from typing import Final

from probe.common.events import Absence, Event, GopDetail, Presence, ProbeFault, Tick
from probe.records import CaptureRecord, GopRecord

_LAST: Final = "\U0010ffff"


def event_order(event: Event) -> str:
    """A stable sort by this key gives the same order however the flows were sharded."""
    if isinstance(event, GopDetail):
        return event.record.stream
    if isinstance(event, GopRecord):
        return event.stream
    if isinstance(event, (Presence, Absence)):
        return event.identity.stream
    if isinstance(event, ProbeFault):
        return event.key
    return _LAST if isinstance(event, (Tick, CaptureRecord)) else event.stream
