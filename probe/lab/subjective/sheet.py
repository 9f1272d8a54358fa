"""Reads CSV as spreadsheets save it, and names what is ambiguous."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Final, NamedTuple

from probe.errors import InputError

_MAX_BYTES: Final = 64 << 20
_MAX_TITLE_ROWS: Final = 50
_DELIMITERS: Final = ",;\t|"
_MARKS: Final = (  # the UTF-32 marks begin like the UTF-16 ones
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS: Final = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE: Final = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    path: Path
    delimiter: str
    header: list[str]
    rows: list[Row]  # each as wide as the header

    def find(self, *names: str) -> int | None:
        """The column of the first of these names that the sheet has."""
        keys = [column_key(title) for title in self.header]
        for key in map(column_key, names):
            if keys.count(key) > 1:
                raise InputError(
                    f"{self.path} has {keys.count(key)} columns named {key!r}; rename all but one"
                )
            if key in keys:
                return keys.index(key)
        return None

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.path} has no column {name!r}; it has {self.listing}")
        return column

    @property
    def listing(self) -> str:
        titles = [title for title in self.header if title]
        return ", ".join(titles[:20]) + (", ..." if len(titles) > 20 else "")

    def error(self, row: Row, text: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {text}")


def column_key(title: str) -> str:
    """`PSNR (dB)` and `psnr_db` are the same column."""
    return re.sub(r"[\W_]+", "_", title.casefold()).strip("_")


def read_sheet(path: Path, is_header: Callable[[Sequence[str]], bool], encoding: str | None = None) -> Sheet:
    """The header is the first row that `is_header` accepts, or else the first of the widest rows."""
    text = _read_text(path, encoding)
    hint = re.match(r'"?sep=(.)"?\s*?[\r\n]', text, re.IGNORECASE)
    candidates = [
        (delimiter, row)
        for delimiter in (hint[1] if hint else _DELIMITERS)
        for row in islice(_rows(text, delimiter, path, strict=False), _MAX_TITLE_ROWS)
        if sum(map(bool, row.cells)) > 1
    ]
    if not candidates:
        raise InputError(f"{path} holds no table of two or more columns")
    delimiter, header = max(
        candidates, key=lambda each: (is_header(each[1].cells), sum(map(bool, each[1].cells)))
    )
    titles = [header.cells[0].lstrip("# "), *header.cells[1:]]
    sheet = Sheet(path, delimiter, titles, [])
    width = len(titles)
    for row in _rows(text, delimiter, path, strict=True):
        is_comment = row.cells[0].startswith("#") and (len(row.cells) != width or not any(row.cells[1:]))
        if row.line <= header.line or row.cells == header.cells or is_comment:
            continue
        if any(row.cells[width:]):
            hint_text = "; a decimal comma needs quotes here" if delimiter == "," else ""
            raise sheet.error(row, f"{len(row.cells)} cells under a header of {width}{hint_text}")
        sheet.rows.append(Row(row.line, (row.cells + [""] * width)[:width]))
    if not sheet.rows:
        raise InputError(f"{path} has a header and no rows")
    return sheet


def _rows(text: str, delimiter: str, path: Path, strict: bool) -> Iterator[Row]:
    """Those that are not empty. Without `strict` the delimiter is a guess, and errors only end it."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if strict and any("\n" in cell and cell.count(delimiter) > 2 * len(cells) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            tidy = [" ".join(cell.split()) for cell in cells]
            if any(tidy):
                yield Row(line, tidy)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {line}: {error}") from error


def _read_text(path: Path, encoding: str | None) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is larger than {_MAX_BYTES >> 20} MiB")
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook; save the sheet as CSV")
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked(data))
    try:
        text = data.decode(chosen)
    except LookupError:
        raise InputError(f"there is no encoding {chosen!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02X} is not {chosen}; save the sheet as "
            "CSV UTF-8, or name its code page, such as --encoding cp1252"
        ) from None
    text = text.rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a zero byte; the file is damaged, or is not text")
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE)


def _unmarked(data: bytes) -> str:
    """UTF-16 without a mark shows in the zero that goes with each Latin letter."""
    start = data[:400]
    if start[1::2].count(0) > len(start) // 4:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) // 4 else "utf-8"
