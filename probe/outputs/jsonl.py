"""JSON Lines: one record a line."""

import re
from collections.abc import Sequence
from typing import BinaryIO, Final

import msgspec

from probe.records import Record

# Legal inside a JSON string, yet terminals obey them and some readers end a line at them.
_CONTROLS: Final = "[\x7f-\x9f\u2028-\u202e\u2066-\u2069]"


def escape_controls(encoded: bytes) -> bytes:
    if encoded.isascii():
        return encoded
    return re.sub(_CONTROLS, lambda found: f"\\u{ord(found[0]):04x}", encoded.decode()).encode()


class JsonLinesOutput:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._encoder = msgspec.json.Encoder()

    def write(self, records: Sequence[Record]) -> None:
        if records:
            self._file.write(escape_controls(self._encoder.encode_lines(records)))
            self._file.flush()

    def close(self) -> None:
        self._file.flush()
