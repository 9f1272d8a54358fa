"""Shows a drawing again and again: in place on a terminal, one after another in a pipe."""

import io
import os
import shutil
from collections.abc import Callable
from typing import Final, Self, TextIO

from probe.outputs.terminal import Terminal

_ENTER: Final = "\x1b[?1049h\x1b[?25l"  # the alternate screen, without a cursor
_LEAVE: Final = "\x1b[?25h\x1b[?1049l"
_HOME: Final = "\x1b[H"
_ERASE_REST_OF_LINE: Final = "\x1b[K"
_ERASE_BELOW: Final = "\x1b[J"

Drawing = Callable[[Terminal, int | None], None]  # is told how many rows there are


class _Draft(io.StringIO):
    """Collects text that is laid out and coloured for `file`."""

    def __init__(self, file: TextIO) -> None:
        super().__init__()
        self._file = file

    def isatty(self) -> bool:
        return self._file.isatty()

    def fileno(self) -> int:
        return self._file.fileno()


class Screen:
    def __init__(self, file: TextIO, drawing: Drawing) -> None:
        self.is_in_place = file.isatty() and os.environ.get("TERM") != "dumb"
        self._file = file
        self._drawing = drawing
        self._shown = ""

    def __enter__(self) -> Self:
        if self.is_in_place:
            self._write(_ENTER)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Leaves the last state behind, whole."""
        if self.is_in_place:
            self._write(_LEAVE)
            self.is_in_place = False
        if kind is None:
            self.refresh()

    def refresh(self) -> None:
        if self.is_in_place:
            rows = max(2, shutil.get_terminal_size().lines - 1)
            lines = self._render(rows).splitlines()
            if len(lines) > rows:
                lines[rows - 1 :] = ["... more than fits"]
            self._write(_HOME + "".join(f"{_ERASE_REST_OF_LINE}{line}\n" for line in lines) + _ERASE_BELOW)
        elif (text := self._render(None)) != self._shown:
            self._write(f"\n{text}" if self._shown else text)
            self._shown = text

    def _render(self, rows: int | None) -> str:
        draft = _Draft(self._file)
        self._drawing(Terminal(draft), rows)
        return draft.getvalue()

    def _write(self, text: str) -> None:
        encoding = self._file.encoding or "utf-8"
        self._file.write(text.encode(encoding, "backslashreplace").decode(encoding))
        self._file.flush()
