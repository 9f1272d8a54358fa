"""The bounded queue of records that the broker has not acknowledged."""

from collections import deque
from collections.abc import Iterable
from typing import Final, NamedTuple

import msgspec

from probe.outputs.mqtt.topics import record_topic
from probe.records import AlertRecord, IncidentRecord, Record

# From the first to be shed to the last.
_ROUTINE: Final = 0
_FINAL_TOTALS: Final = 1
_FINAL_INCIDENTS: Final = 2
_ALERTS: Final = 3

_encode: Final = msgspec.json.Encoder().encode


class Letter(NamedTuple):
    serial: int
    rank: int
    topic: str
    payload: bytes  # empty only to wipe a retained message
    alert: AlertRecord | None = None
    incident: IncidentRecord | None = None  # only a final one, which no later record repeats


def _rank(record: Record) -> int:
    if isinstance(record, AlertRecord):
        return _ALERTS
    if not getattr(record, "final", False):
        return _ROUTINE
    return _FINAL_INCIDENTS if isinstance(record, IncidentRecord) else _FINAL_TOTALS


class Outbox:
    """Letters leave in order, except that in a backlog alerts overtake the rest."""

    def __init__(self, limit: int | None) -> None:
        self.limit = limit
        self.shed = 0
        self.shed_alerts = 0
        self.in_flight: list[Letter] = []
        self._queues: tuple[deque[Letter], ...] = tuple(deque() for _ in range(_ALERTS + 1))
        self._serial = 0

    def __len__(self) -> int:
        return sum(map(len, self._queues)) + len(self.in_flight)

    def put(self, prefix: str, records: Iterable[Record]) -> None:
        for record in records:
            self._append(_rank(record), record_topic(prefix, record), _encode(record), record)
        self._shed_excess()

    def put_wipe(self, topic: str) -> None:
        self._append(_ALERTS, topic, b"", None)
        self._shed_excess()

    def _append(self, rank: int, topic: str, payload: bytes, record: Record | None) -> None:
        self._serial += 1
        alert = record if isinstance(record, AlertRecord) else None
        incident = record if isinstance(record, IncidentRecord) and record.final else None
        self._queues[rank].append(Letter(self._serial, rank, topic, payload, alert, incident))

    def _shed_excess(self) -> None:
        if self.limit is None:
            return
        excess = sum(map(len, self._queues)) - self.limit
        for rank, queue in enumerate(self._queues):
            while excess > 0 and queue:
                queue.popleft()
                excess -= 1
                self.shed += 1
                self.shed_alerts += rank == _ALERTS

    def take(self, most: int) -> list[Letter]:
        """The next letters, which stay in flight until `settle` or `put_back`."""
        alerts = self._queues[_ALERTS]
        alerts_first = self.limit is not None and len(self) > most
        batch: list[Letter] = []
        while len(batch) < most and (waiting := [queue for queue in self._queues if queue]):
            queue = alerts if alerts_first and alerts else min(waiting, key=lambda queue: queue[0].serial)
            batch.append(queue.popleft())
        self.in_flight = batch
        return batch

    def settle(self) -> None:
        self.in_flight = []

    def put_back(self, doubtful: Iterable[Letter] = ()) -> None:
        """What is in flight goes again, after the older `doubtful` letters as far as there is room."""
        room = None if self.limit is None else max(0, self.limit - len(self))
        for letter in [*reversed(self.in_flight), *list(doubtful)[::-1][:room]]:
            self._queues[letter.rank].appendleft(letter)
        self.in_flight = []
        self._shed_excess()

    def alert_letters(self) -> list[Letter]:
        return [letter for letter in self.in_flight if letter.rank == _ALERTS] + list(self._queues[_ALERTS])

    def final_incidents(self) -> list[IncidentRecord]:
        letters = (*self.in_flight, *self._queues[_FINAL_INCIDENTS])
        return [letter.incident for letter in letters if letter.incident]
