"""Runs an output in a thread, so that a reader who stops reading costs records and not capture."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Final

from probe.outputs.base import Output
from probe.records import AlertRecord, IncidentRecord, Record

log = logging.getLogger(__name__)

MAX_WAITING_RECORDS: Final = 20_000


class BackgroundOutput:
    """Past `limit` waiting records it sheds new ones, but alerts and incidents have as much room again."""

    def __init__(
        self, output: Output, on_error: Callable[[Exception], None], limit: int = MAX_WAITING_RECORDS
    ) -> None:
        self.shed = 0
        self._output = output
        self._on_error = on_error
        self._limit = limit
        self._waiting: list[Record] = []
        self._closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def write(self, records: Sequence[Record]) -> None:
        shed_before = self.shed
        with self._changed:
            for record in records:
                is_urgent = isinstance(record, AlertRecord | IncidentRecord)
                if len(self._waiting) < self._limit * (2 if is_urgent else 1):
                    self._waiting.append(record)
                else:
                    self.shed += 1
            self._changed.notify()
        if self.shed and not shed_before:
            log.warning("standard output is not being read, so records are left out of it")

    def close(self, patience_s: float = 5.0) -> bool:
        """Whether the output took everything that was waiting."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(patience_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        try:
            while records := self._take():
                self._output.write(records)
            self._output.close()
        except Exception as error:
            self._on_error(error)

    def _take(self) -> list[Record]:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing)
            records, self._waiting = self._waiting, []
        return records
