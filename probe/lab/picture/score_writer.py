"""Writes per-frame scores as they come, then the overall ones: as a table, JSON or CSV."""

import json
import logging
from collections.abc import Mapping, Sequence
from typing import Final, TextIO

from probe.records import SCHEMA

Value = float | int | bool | str | None

_DECIMALS: Final = 6
_NARROWEST: Final = 7

log = logging.getLogger(__name__)


class ScoreWriter:
    """The first column is `frame`. With `summary`, the frames are left out."""

    def __init__(self, file: TextIO, output_format: str, columns: Sequence[str], summary: bool) -> None:
        self._file, self._format, self._summary = file, output_format, summary
        self._columns = ["frame", *columns]
        self._rows = 0

    def frame(self, number: int, values: Mapping[str, Value]) -> None:
        if not self._summary:
            self._row({"frame": number, **values})

    def finish(self, overall: Mapping[str, Value], notes: Sequence[str]) -> None:
        """Notes go to standard error, and into JSON. Values without a column follow a table."""
        if self._format == "json":
            self._start()
            ending = {"overall": _rounded(overall), "notes": notes}
            self._file.write(f"\n], {json.dumps(ending)[1:]}\n")
        else:
            others = {name: value for name, value in overall.items() if name not in self._columns}
            if self._summary and self._format == "csv":
                self._columns = ["frame", *overall]
            self._row({"frame": "overall", **overall})
            if self._format == "table" and others:
                width = max(map(len, others))
                self._file.write("\n")
                self._file.writelines(f"{name:{width}}  {_shown(name, others[name])}\n" for name in others)
        self._file.flush()
        for note in notes:
            log.warning("%s", note)

    def _start(self) -> None:
        if self._rows:
            return
        if self._format == "json":
            self._file.write(f'{{"schema": {SCHEMA}, "frames": [')
        else:
            self._line(self._columns)

    def _row(self, values: Mapping[str, Value]) -> None:
        self._start()
        if self._format == "json":
            self._file.write(f"{',' if self._rows else ''}\n{json.dumps(_rounded(values))}")
        elif self._format == "csv":
            cells = [_rounded(values).get(name) for name in self._columns]
            self._line(["" if cell is None else str(cell).lower() for cell in cells])
        else:
            self._line([_shown(name, values[name]) if name in values else "" for name in self._columns])
        self._rows += 1

    def _line(self, cells: Sequence[str]) -> None:
        if self._format == "csv":
            self._file.write(",".join(cells) + "\n")
        else:
            widths = (max(_NARROWEST, len(name)) for name in self._columns)
            self._file.write("  ".join(map(str.rjust, cells, widths)).rstrip() + "\n")


def _rounded(values: Mapping[str, Value]) -> dict[str, Value]:
    return {name: round(v, _DECIMALS) if isinstance(v, float) else v for name, v in values.items()}


def _shown(name: str, value: Value) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        return f"{value:.{2 if name.endswith(('_db', '_kbps', '_pct')) else 3 if name == 'time_s' else 4}f}"
    return "-" if value is None else str(value)
