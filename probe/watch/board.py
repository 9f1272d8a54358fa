"""The latest news of every probe. Anyone may publish anything, so all of it is checked and bounded."""

from collections import OrderedDict, deque
from typing import Final, NamedTuple, TypeVar

import msgspec
from msgspec.structs import replace

from probe.judging.causes import is_uncertain
from probe.outputs.incident_log import brought_up_to, is_lasting
from probe.outputs.mqtt.topics import OFFLINE, ONLINE
from probe.outputs.ranking import lost_for_good
from probe.records import (
    SCHEMA,
    SHED,
    AlertRecord,
    GopRecord,
    IncidentRecord,
    Record,
    StreamRecord,
    StreamState,
)

MAX_PAYLOAD_BYTES: Final = 1 << 20
MAX_PROBES: Final = 5_000
MAX_SIGHTINGS: Final = 50_000
MAX_ALERTS: Final = 50_000
MAX_INCIDENTS: Final = 10_000
RECENT_GOPS: Final = 10
SILENT_AFTER_S: Final = 15.0
FORGOTTEN_AFTER_S: Final = 300.0
_MAX_NAME: Final = 120
_MAX_MESSAGE: Final = 700
_MAX_COUNT: Final = 1 << 48
_MAX_SECONDS: Final = 1e10

_decode: Final = msgspec.json.Decoder(Record).decode

K = TypeVar("K")
V = TypeVar("V")


def parse_record(payload: bytes) -> Record | None:
    """None for anything but a record of our schema."""
    try:
        record: Record | None = _decode(payload) if len(payload) <= MAX_PAYLOAD_BYTES else None
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None
    return record if record is not None and record.schema == SCHEMA else None


class _Reading(NamedTuple):
    identity: tuple[float, int]
    packets: int
    lost: int | None
    unrepaired: int
    mos: float | None


class Sighting:
    """One stream as one probe sees it, over its last few GOPs."""

    def __init__(self, probe: str) -> None:
        self.probe = probe
        self.heard = 0.0
        self.name: str | None = None
        self.state: StreamState = "sending"
        self.is_shed = False
        self._recent: deque[_Reading] = deque(maxlen=RECENT_GOPS)

    def add(self, gop: GopRecord) -> None:
        # The last GOP before a silence may come after the news of it.
        if self.state == "ended":
            self.state = "sending"
        self.is_shed = SHED in gop.flags
        identity = (gop.time, hash((gop.gop, gop.part)))
        if any(reading.identity == identity for reading in self._recent):
            return  # sent again after a reconnection
        counts = gop.packets, gop.packets_lost or 0, lost_for_good(gop) or 0
        if all(0 <= count < _MAX_COUNT for count in counts) and not is_uncertain(gop):
            mos = gop.mos if gop.mos is not None and 1 <= gop.mos <= 5 else None
            self._recent.append(_Reading(identity, gop.packets, gop.packets_lost, counts[2], mos))

    def add_totals(self, totals: StreamRecord) -> None:
        self.name = totals.name and totals.name[:_MAX_NAME]
        self.state = totals.state or "sending"
        if totals.final:  # nobody watches it any more, whatever its last state was
            self.state = "ended"

    @property
    def loss_pct(self) -> float | None:
        """The network's, before repair."""
        return self._share_of_sent(sum(reading.lost or 0 for reading in self._recent))

    @property
    def unrepaired_pct(self) -> float | None:
        return self._share_of_sent(sum(reading.unrepaired for reading in self._recent))

    def _share_of_sent(self, packets: int) -> float | None:
        sent = sum(reading.packets + reading.lost for reading in self._recent if reading.lost is not None)
        return 100 * packets / sent if sent else None

    @property
    def mos(self) -> float | None:
        scores = [reading.mos for reading in self._recent if reading.mos is not None]
        return sum(scores) / len(scores) if scores else None


class _Told(NamedTuple):
    incident: IncidentRecord
    heard: float


def _remember(table: OrderedDict[K, V], key: K, value: V, limit: int) -> None:
    table[key] = value
    table.move_to_end(key)
    if len(table) > limit:
        table.popitem(last=False)


class Board:
    def __init__(self, prefix: str) -> None:
        self.is_online: OrderedDict[str, bool] = OrderedDict()
        self.sightings: OrderedDict[tuple[str, str], Sighting] = OrderedDict()  # by stream and probe
        self.alerts: OrderedDict[int, AlertRecord] = OrderedDict()  # by the hash of their topic
        self._incidents: OrderedDict[tuple[str, str], _Told] = OrderedDict()  # by probe and id
        self.unreadable = 0
        self._prefix = f"{prefix}/"

    def hear(self, topic: str, payload: bytes, now: float) -> Record | None:
        """Returns the record, if the message is one."""
        probe, _, rest = topic.removeprefix(self._prefix).partition("/")
        probe = probe[:_MAX_NAME]
        if not payload:  # a retained message was removed
            self.alerts.pop(hash(topic), None)
            if rest == "status":
                self.is_online.pop(probe, None)
        elif rest == "status" and payload in (ONLINE, OFFLINE):
            _remember(self.is_online, probe, payload == ONLINE, MAX_PROBES)
        elif (record := parse_record(payload)) is None:
            self.unreadable += 1
        else:
            self._add(topic, probe, record, now)
            return record
        return None

    def _add(self, topic: str, probe: str, record: Record, now: float) -> None:
        """The probe's name comes from the topic, which the broker's ACL vouches for."""
        if isinstance(record, AlertRecord):
            if record.state == "firing":
                _remember(self.alerts, hash(topic), _clipped(record, probe), MAX_ALERTS)
            else:
                self.alerts.pop(hash(topic), None)
        elif isinstance(record, GopRecord):
            self._sighting(record, probe, now).add(record)
        elif isinstance(record, StreamRecord):
            self._sighting(record, probe, now).add_totals(record)
        elif isinstance(record, IncidentRecord):
            self._add_incident(_clipped_incident(record, probe), now)

    def _sighting(
        self, record: GopRecord | StreamRecord | IncidentRecord, probe: str, now: float
    ) -> Sighting:
        key = (record.stream[:_MAX_NAME], probe)
        sighting = self.sightings.get(key) or Sighting(probe)
        sighting.heard = now
        _remember(self.sightings, key, sighting, MAX_SIGHTINGS)
        return sighting

    def _add_incident(self, incident: IncidentRecord, now: float) -> None:
        key = incident.probe, incident.id
        if key in self._incidents and self._incidents[key].incident.final:
            return  # sent again after a reconnection
        _remember(self._incidents, key, _Told(incident, now), MAX_INCIDENTS)
        if is_lasting(incident):  # perhaps of a stream that has never come
            sighting = self._sighting(incident, incident.probe, now)
            sighting.name = incident.name or sighting.name

    def name_of(self, stream: str, probe: str) -> str | None:
        sighting = self.sightings.get((stream[:_MAX_NAME], probe))
        return sighting.name if sighting else None

    def incidents(self, now: float) -> list[IncidentRecord]:
        """One that goes on has grown since it was heard of, unless its probe has gone."""
        return [
            brought_up_to(incident, incident.time + now - heard)
            if self.is_online.get(incident.probe) is not False
            else replace(incident, final=True)
            for incident, heard in self._incidents.values()
        ]

    def forget_old(self, now: float) -> None:
        while self.sightings and next(iter(self.sightings.values())).heard < now - FORGOTTEN_AFTER_S:
            self.sightings.popitem(last=False)
        while self._incidents and next(iter(self._incidents.values())).heard < now - FORGOTTEN_AFTER_S:
            self._incidents.popitem(last=False)

    def forget_retained(self) -> None:
        """On a new connection the broker repeats what still holds."""
        self.alerts.clear()
        self.is_online.clear()


def _clipped_incident(incident: IncidentRecord, probe: str) -> IncidentRecord:
    def text(value: str | None) -> str | None:
        return value and value[:_MAX_NAME]

    def seconds(value: float) -> float:
        return min(max(value, 0.0), _MAX_SECONDS)

    return IncidentRecord(
        probe=probe,
        time=seconds(incident.time),
        id=incident.id[:_MAX_NAME],
        stream=incident.stream[:_MAX_NAME],
        name=text(incident.name),
        final=incident.final,
        ongoing=incident.ongoing,
        start_time=seconds(incident.start_time),
        duration_s=seconds(incident.duration_s),
        kind=incident.kind,
        where=incident.where,
        packets_lost=min(max(incident.packets_lost or 0, 0), _MAX_COUNT),
        mos_min=incident.mos_min,
        impact=seconds(incident.impact),
        src=text(incident.src),
        dst=text(incident.dst),
        interface=text(incident.interface),
        message=incident.message[:_MAX_MESSAGE],
    )


def _clipped(alert: AlertRecord, probe: str) -> AlertRecord:
    return AlertRecord(
        probe=probe,
        time=alert.time,
        id="",
        stream=alert.stream[:_MAX_NAME],
        rule=alert.rule[:_MAX_NAME],
        severity=alert.severity[:10],
        state="firing",
        message=alert.message[:_MAX_MESSAGE],
    )
