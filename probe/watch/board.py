"""The latest news of every probe. Anyone may publish anything, so all of it is checked and bounded."""

from collections import OrderedDict, deque
from typing import Final, NamedTuple, TypeVar

import msgspec

from probe.outputs.mqtt.topics import OFFLINE, ONLINE
from probe.records import SCHEMA, AlertRecord, GopRecord, Record, StreamRecord

MAX_PAYLOAD_BYTES: Final = 1 << 20
MAX_PROBES: Final = 5_000
MAX_SIGHTINGS: Final = 50_000
MAX_ALERTS: Final = 50_000
RECENT_GOPS: Final = 10
SILENT_AFTER_S: Final = 15.0
FORGOTTEN_AFTER_S: Final = 300.0
_MAX_NAME: Final = 120
_MAX_MESSAGE: Final = 700
_MAX_COUNT: Final = 1 << 48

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
    mos: float | None


class Sighting:
    """One stream as one probe sees it, over its last few GOPs."""

    def __init__(self, probe: str) -> None:
        self.probe = probe
        self.heard = 0.0
        self.has_ended = False
        self._recent: deque[_Reading] = deque(maxlen=RECENT_GOPS)

    def add(self, gop: GopRecord) -> None:
        self.has_ended = False
        identity = (gop.time, hash((gop.gop, gop.part)))
        if any(reading.identity == identity for reading in self._recent):
            return  # sent again after a reconnection
        is_credible = 0 <= gop.packets < _MAX_COUNT and 0 <= (gop.packets_lost or 0) < _MAX_COUNT
        if is_credible and "capture_drops" not in gop.flags:
            mos = gop.mos if gop.mos is not None and 1 <= gop.mos <= 5 else None
            self._recent.append(_Reading(identity, gop.packets, gop.packets_lost, mos))

    @property
    def loss_pct(self) -> float | None:
        known = [(reading.packets, reading.lost) for reading in self._recent if reading.lost is not None]
        sent = sum(packets + lost for packets, lost in known)
        return 100 * sum(lost for _, lost in known) / sent if sent else None

    @property
    def mos(self) -> float | None:
        scores = [reading.mos for reading in self._recent if reading.mos is not None]
        return sum(scores) / len(scores) if scores else None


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
            key = (record.stream[:_MAX_NAME], probe)
            sighting = self.sightings.get(key) or Sighting(probe)
            sighting.add(record)
            sighting.heard = now
            _remember(self.sightings, key, sighting, MAX_SIGHTINGS)
        elif isinstance(record, StreamRecord) and (
            known := self.sightings.get((record.stream[:_MAX_NAME], probe))
        ):
            known.has_ended = record.final

    def forget_old(self, now: float) -> None:
        while self.sightings and next(iter(self.sightings.values())).heard < now - FORGOTTEN_AFTER_S:
            self.sightings.popitem(last=False)

    def forget_retained(self) -> None:
        """On a new connection the broker repeats what still holds."""
        self.alerts.clear()
        self.is_online.clear()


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
