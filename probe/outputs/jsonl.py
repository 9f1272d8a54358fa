"""JSON Lines: one record a line."""

from collections.abc import Sequence
from typing import BinaryIO

import msgspec

from probe.records import Record


class JsonLinesOutput:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._encoder = msgspec.json.Encoder()

    def write(self, records: Sequence[Record]) -> None:
        if records:
            self._file.write(self._encoder.encode_lines(records))
            self._file.flush()

    def close(self) -> None:
        self._file.flush()
