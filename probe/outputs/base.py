"""What every output offers."""

from collections.abc import Sequence
from typing import Protocol

from probe.records import Record


class Output(Protocol):
    def write(self, records: Sequence[Record]) -> None:
        """Takes the next records. Never waits for the network."""

    def close(self) -> None:
        """No more records will come."""
