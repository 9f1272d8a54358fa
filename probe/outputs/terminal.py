"""Lines, paragraphs and columns that fit a terminal or a pipe, and show outside text as text."""

import os
from collections.abc import Sequence
from typing import NamedTuple, TextIO

from probe.common.text import printable

PIPE_WIDTH = 80
_NARROWEST = 40
_WIDEST = 132
_GAP = "  "
_STYLES = {"bold": "1", "dim": "2", "red": "1;31", "green": "32", "yellow": "33"}


class Cell(NamedTuple):
    text: str
    style: str = ""


class Column(NamedTuple):
    title: str
    width: int
    left: bool = False


def cell_width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def wrap(text: str, width: int) -> list[str]:
    """Breaks at spaces, and inside a word that is wider than a line. Counts cells, not characters."""
    lines = [""]
    for word in text.split():
        joined = f"{lines[-1]} {word}".lstrip()
        if cell_width(joined) <= width:
            lines[-1] = joined
            continue
        if lines[-1]:
            lines.append("")
        for character in word:
            if cell_width(lines[-1] + character) > width:
                lines.append("")
            lines[-1] += character
    return lines


class Terminal:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._encoding = file.encoding or "utf-8"
        interactive = file.isatty()
        self._colour = interactive and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        self.width = self._measure() if interactive else PIPE_WIDTH

    def _measure(self) -> int:
        try:
            columns = os.get_terminal_size(self._file.fileno()).columns
        except (OSError, ValueError):
            return PIPE_WIDTH
        return max(_NARROWEST, min(_WIDEST, columns or PIPE_WIDTH))

    def safe(self, text: str) -> str:
        text = printable(text)
        if text.isascii():
            return text
        return text.encode(self._encoding, "backslashreplace").decode(self._encoding)

    def _paint(self, text: str, style: str) -> str:
        return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if style and text and self._colour else text

    def blank(self) -> None:
        self._file.write("\n")

    def paragraph(self, text: str, style: str = "", indent: int = 0, lead: str = "") -> None:
        """Wrapped text; `lead` stands before the first line, and the others hang under it."""
        margin = " " * indent + lead
        for line in wrap(self.safe(text), self.width - len(margin)):
            self._file.write(f"{margin}{self._paint(line, style)}\n")
            margin = " " * len(margin)

    def room_beside(self, columns: Sequence[Column]) -> int:
        return self.width - sum(column.width + len(_GAP) for column in columns)

    def header(self, columns: Sequence[Column]) -> None:
        self.row(columns, [Cell(column.title, "bold") for column in columns])

    def row(self, columns: Sequence[Column], cells: Sequence[Cell]) -> None:
        """A cell too wide for its column is never cut: the rest of the row goes on the next line."""
        line, used, start = "", 0, 0
        for column, cell in zip(columns, cells, strict=True):
            text = self.safe(cell.text)
            size = cell_width(text)
            at = start if column.left else max(0, start + column.width - size)
            start += column.width + len(_GAP)
            if not text:
                continue
            if used and at <= used:
                self._file.write(line + "\n")
                line, used = "", 0
            if at + size > self.width:
                if used:
                    self._file.write(line + "\n")
                self.paragraph(text, cell.style)
                line, used = "", 0
                continue
            line += " " * (at - used) + self._paint(text, cell.style)
            used = at + size
        if used:
            self._file.write(line + "\n")

    def flush(self) -> None:
        self._file.flush()
