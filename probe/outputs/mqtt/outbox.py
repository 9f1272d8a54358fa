"""The bounded queue of records that the broker has not acknowledged."""

from collections import deque
from collections.abc import Iterable
from typing import Final, NamedTuple

import msgspec

from probe.outputs.mqtt.topics import record_topic
from probe.records import AlertRecord, CaptureRecord, Record, StreamRecord

# From the first to be shed to the last.
_ROUTINE: Final = 0
_FINAL_TOTALS: Final = 1
_ALERTS: Final = 2

_encode: Final = msgspec.json.Encoder().encode


class Letter(NamedTuple):
    serial: int
    rank: int
    topic: str
    payload: bytes  # empty only to wipe a retained message
    alert: AlertRecord | None = None


class Outbox:
    """Letters leave in order, except that in a backlog alerts overtake the rest."""

    def __init__(self, limit: int | None) -> None:
        self.limit = limit
        self.shed = 0
        self.shed_alerts = 0
        self.in_flight: list[Letter] = []
        self._queues: tuple[deque[Letter], ...] = (deque(), deque(), deque())
        self._serial = 0

    def __len__(self) -> int:
        return sum(map(len, self._queues)) + len(self.in_flight)

    def put(self, prefix: str, records: Iterable[Record]) -> None:
        for record in records:
            alert = record if isinstance(record, AlertRecord) else None
            is_final = isinstance(record, StreamRecord | CaptureRecord) and record.final
            rank = _ALERTS if alert else _FINAL_TOTALS if is_final else _ROUTINE
            self._append(rank, record_topic(prefix, record), _encode(record), alert)
        self._shed_excess()

    def put_wipe(self, topic: str) -> None:
        self._append(_ALERTS, topic, b"", None)
        self._shed_excess()

    def _append(self, rank: int, topic: str, payload: bytes, alert: AlertRecord | None) -> None:
        self._serial += 1
        self._queues[rank].append(Letter(self._serial, rank, topic, payload, alert))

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
