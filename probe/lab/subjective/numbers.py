"""Numbers in a sheet, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable
from typing import Final

from probe.lab.subjective.sheet import Row, Sheet

_EMPTY: Final = frozenset({"", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"})
_EITHER_WAY: Final = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: about one, or over a thousand
_GROUPING: Final = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_OTHER_MARK: Final = {".": ",", ",": "."}


class NumberReader:
    """A number like 1,234 is read as the other numbers of these columns are, if they agree."""

    def __init__(self, sheet: Sheet, columns: Iterable[int], decimal_mark: str | None = None) -> None:
        self._sheet, self._given = sheet, decimal_mark
        marks = {_evident_mark(_bare(row.cells[column])) for column in columns for row in sheet.rows} - {None}
        if not marks and sheet.delimiter == ",":
            marks = {"."} if not any("," in cell for row in sheet.rows for cell in row.cells) else set()
        self._usual = marks.pop() if len(marks) == 1 else None

    def read(self, row: Row, column: int) -> float | None:
        """None for an empty cell."""
        cell, title = row.cells[column], self._sheet.header[column]
        if cell.casefold() in _EMPTY:
            return None
        text = _bare(cell)
        mark = self._given or _evident_mark(text) or self._usual
        if mark is None and _EITHER_WAY.fullmatch(text):
            raise self._sheet.error(
                row,
                f"{cell!r} under {title!r} may have a decimal mark or a thousands separator; "
                "give --decimal point or --decimal comma",
            )
        value = _parse(text, mark or ".")
        if value is None:
            raise self._sheet.error(row, f"{cell!r} under {title!r} is not a finite number")
        return value


def _bare(cell: str) -> str:
    return _GROUPING.sub("", cell.replace("\u2212", "-").lstrip("'").removesuffix("%").strip())


def _evident_mark(text: str) -> str | None:
    marks = re.findall(r"[.,]", text)
    if not marks or _EITHER_WAY.fullmatch(text):
        return None
    last: str = marks[-1]
    return _OTHER_MARK[last] if marks.count(last) > 1 else last


def _parse(text: str, mark: str) -> float | None:
    group, point = re.escape(_OTHER_MARK[mark]), re.escape(mark)
    whole = rf"[1-9]\d{{0,2}}({group}\d{{3}})+|\d+"
    if not re.fullmatch(rf"[-+]?(({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?", text):
        return None
    value = float(text.replace(_OTHER_MARK[mark], "").replace(mark, "."))
    return value if math.isfinite(value) else None
