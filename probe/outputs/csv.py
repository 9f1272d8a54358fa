"""CSV: every record type under one header, told apart by the `type` column."""

import csv
import io
import math
from collections.abc import Sequence
from typing import BinaryIO

from msgspec.structs import astuple

from probe.common.text import printable
from probe.records import AlertRecord, CaptureRecord, GopRecord, Record, StreamRecord, ViewRecord

RECORD_TYPES = (GopRecord, StreamRecord, AlertRecord, ViewRecord, CaptureRecord)
COLUMNS = ("type", *dict.fromkeys(name for kind in RECORD_TYPES for name in kind.__struct_fields__))
_POSITIONS = {kind: [COLUMNS.index(name) for name in kind.__struct_fields__] for kind in RECORD_TYPES}

# Some spreadsheets also take the full-width forms.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def safe_cell(text: str) -> str:
    """`text` on one line, and with an apostrophe wherever a spreadsheet could start a formula.

    That includes after a semicolon, the separator that spreadsheets assume in much of Europe.
    """
    pieces = printable(text).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in pieces)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return safe_cell(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        return safe_cell(" ".join(map(str, value)))
    if isinstance(value, dict):
        return safe_cell(" ".join(f"{key}={count}" for key, count in value.items()))
    return value


def _row(record: Record) -> list[object]:
    row: list[object] = [None] * len(COLUMNS)
    row[0] = record.type
    for position, value in zip(_POSITIONS[type(record)], astuple(record), strict=True):
        if value is not None:
            row[position] = _cell(value)
    return row


class CsvOutput:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._has_header = False

    def write(self, records: Sequence[Record]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self._has_header:
            writer.writerow(COLUMNS)
            self._has_header = True
        writer.writerows(map(_row, records))
        self._file.write(text.getvalue().encode())
        self._file.flush()

    def close(self) -> None:
        self.write(())
