"""Turns the analyzer's events into the records that users receive, adding alerts and views."""

from collections.abc import Iterable

from probe.config import Config
from probe.events import Event
from probe.records import BaseRecord, Record


class Monitor:
    def __init__(self, config: Config, *, live: bool = False) -> None:
        self._config = config

    def process(self, events: Iterable[Event]) -> list[Record]:
        return [event for event in events if isinstance(event, BaseRecord)]

    def reconfigure(self, config: Config) -> None:
        self._config = config

    def finish(self) -> list[Record]:
        return []
