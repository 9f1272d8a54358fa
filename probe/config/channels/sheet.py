"""Reads a channel list that a spreadsheet saved as CSV, with any delimiter, with or without headings."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Final

from probe.config.channels.address import parse_address, parse_port
from probe.config.channels.columns import (
    Columns,
    Row,
    address_in,
    cell,
    find_columns,
    known_headings,
    whole_number,
)
from probe.config.channels.lines import Listed, Note, tidy_name, unused
from probe.config.errors import quoted

_DELIMITERS: Final = ",;\t|"
_HEAD_ROWS: Final = 50  # in which the delimiter and the headings are looked for
_MAX_COLUMNS: Final = 256
_TEXT_FORMULA: Final = re.compile(r'="(.*)"|\'(?=[-+=@0-9])([^\']*)', re.DOTALL)
_DOTTED_QUAD: Final = re.compile(r"[0-9](?:\.[0-9]{1,3}){3}")
_NOTHING: Final = ("", "-", "*", "any", "n/a", "na", "#n/a", "none", "null", "\N{EN DASH}", "\N{EM DASH}")
_YES: Final = ("", "yes", "y", "true", "1", "x", "on")
_NO: Final = ("no", "n", "false", "0", "off")


def read_sheet(text: str) -> Iterator[Listed | Note]:
    """Raises ValueError when the text is no sheet of channels."""
    delimiter = max(_DELIMITERS, key=lambda each: _fitness(text, each))
    rows = [(line, row) for line, row in _rows(text, delimiter) if any(row)]
    header, rows = _split_header(rows)
    columns = find_columns(header, [row for _, row in rows if not _is_comment(row)])
    if columns is None:
        raise ValueError("no column holds addresses such as udp://@239.1.1.1:1234 or 239.1.1.1")
    for column in columns.further_groups:
        yield Note(
            rows[0][0], f"column {column + 1} holds groups too, but only column {columns.address + 1} is used"
        )
    for line, row in rows:
        if row != header and not _is_comment(row):
            yield from _read_row(line, row, columns, header)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    """Each with the number of its first line, since a cell may span several."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if line > 1 or not cell(row, 0).lower().startswith("sep="):  # Excel's hint of the delimiter
                yield line, [_unwrapped(text) for text in row[:_MAX_COLUMNS]]
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"a quotation mark on line {line} is never closed, or the line is too long"
        ) from None


def _unwrapped(text: str) -> str:
    """Without the `="..."` or the apostrophe that keeps a spreadsheet from converting a cell."""
    text = text.replace("\N{BYTE ORDER MARK}", "").replace("\N{ZERO WIDTH SPACE}", "").strip()
    wrapped = _TEXT_FORMULA.fullmatch(text)
    return (wrapped[1] or wrapped[2] or "") if wrapped else text


def _fitness(text: str, delimiter: str) -> tuple[int, int]:
    """The right delimiter leaves addresses and headings in cells of their own."""
    try:
        rows = [row for _, row in islice(_rows(text, delimiter), _HEAD_ROWS)]
    except ValueError:
        return 0, 0
    with_address = [row for row in rows if any(map(address_in, row))]
    return len(with_address) + max(map(known_headings, rows), default=0), sum(map(len, with_address))


def _split_header(rows: list[tuple[int, Row]]) -> tuple[Row, list[tuple[int, Row]]]:
    """The headings, if there are any, and the rows below them. A title may stand above."""
    scores = [0 if any(map(address_in, row)) else known_headings(row) for _, row in rows[:_HEAD_ROWS]]
    if not any(scores):
        return [], rows
    index = scores.index(max(scores))
    if max(scores) == 1 and any(address_in(text) for _, row in rows[:index] for text in row):
        return [], rows  # a stray word among the channels
    return rows[index][1], rows[index + 1 :]


def _is_comment(row: Row) -> bool:
    """A channel may be called `#0`, so `#` counts only before a space, or in a row with no address."""
    return row[0].startswith("# ") or (row[0].startswith("#") and not any(map(address_in, row[1:])))


def _read_row(line: int, row: Row, columns: Columns, header: Row) -> Iterator[Listed | Note]:
    name = tidy_name(cell(row, columns.name))
    swallowed = any(_DOTTED_QUAD.search(later) for text in row for later in text.splitlines()[1:])
    if swallowed:
        yield Note(line, "a quoted cell runs on over lines that hold addresses; is a quotation mark missing?")
    try:
        port = _number(cell(row, columns.port), "port")
        address = parse_address(
            cell(row, columns.address),
            None if port is None else parse_port(str(port)),
            _given(cell(row, columns.source)),
        )
        programme = _number(cell(row, columns.programme), "programme number") or None
        yield Listed(line, name, address, programme, _is_expected(cell(row, columns.expected)))
    except ValueError as error:
        is_shifted = bool(header) and any(row[len(header) :])
        hint = "; the row has more cells than there are headings" if is_shifted else ""
        yield unused(line, "" if swallowed or "://" in name else name, f"{error}{hint}")


def _given(text: str) -> str:
    return "" if text.lower() in _NOTHING else text


def _number(text: str, what: str) -> int | None:
    number = whole_number(text)
    if _given(text) and (number is None or number > 0xFFFF):
        raise ValueError(f"{quoted(text)} is not a {what} up to 65535")
    return number


def _is_expected(text: str) -> bool:
    if text.lower() not in (*_YES, *_NO):
        raise ValueError(f"expected must be yes or no, not {quoted(text)}")
    return text.lower() in _YES
