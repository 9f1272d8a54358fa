"""The latest record of each incident, in bounded memory."""

from msgspec.structs import replace

from probe.judging.causes import duration
from probe.outputs.ranking import WORST_MOS
from probe.records import IncidentRecord

FREEZES = ("outage", "stall")
# Dropping to a little below the limit makes it rare.
_SHRINK_TO = 0.9


def is_lasting(incident: IncidentRecord) -> bool:
    """Whether the fault goes on now, rather than having lasted until the watch ended."""
    return incident.ongoing and not incident.final


def is_slow_delivery(incident: IncidentRecord) -> bool:
    """Its length is the sum of many short waits, and no one stretch of time without a picture."""
    return incident.kind == "stall" and (incident.mos_min or WORST_MOS) > WORST_MOS


def is_blank(incident: IncidentRecord) -> bool:
    """Whether viewers had no new picture from its start to its end."""
    return incident.kind in (*FREEZES, "corrupt") and not is_slow_delivery(incident)


def brought_up_to(incident: IncidentRecord, now: float) -> IncidentRecord:
    """A fault that goes on is told of only now and then, and has grown since."""
    if not is_lasting(incident) or is_slow_delivery(incident) or now <= incident.time:
        return incident
    seconds = incident.duration_s + now - incident.time
    return replace(
        incident,
        time=now,
        duration_s=seconds,
        impact=incident.impact * seconds / incident.duration_s if incident.duration_s > 0 else seconds,
        message=incident.message.replace(duration(incident.duration_s), duration(seconds), 1),
    )


class IncidentLog:
    """Past `limit`, the mildest of those that are over go first."""

    def __init__(self, limit: int) -> None:
        self.left_out = 0
        self._limit = limit
        self._latest: dict[tuple[str, str], IncidentRecord] = {}

    @property
    def has_lasting(self) -> bool:
        return any(map(is_lasting, self._latest.values()))

    def add(self, incident: IncidentRecord) -> None:
        key = incident.probe, incident.id
        known = self._latest.get(key)
        if known is not None and known.final and not incident.final:
            return  # sent again after a reconnection
        self._latest[key] = incident
        if len(self._latest) > self._limit:
            worst_first = sorted(
                self._latest.items(), key=lambda e: (is_lasting(e[1]), e[1].impact), reverse=True
            )
            self._latest = dict(worst_first[: max(1, int(self._limit * _SHRINK_TO))])
            self.left_out += len(worst_first) - len(self._latest)

    def as_of(self, now: float | None) -> list[IncidentRecord]:
        return [each if now is None else brought_up_to(each, now) for each in self._latest.values()]

    def keep_between(self, start: float, end: float) -> None:
        kept = self._latest.items()
        self._latest = {key: each for key, each in kept if is_lasting(each) or start <= each.time <= end}
        if len(self._latest) < self._limit // 2:
            self.left_out = 0
