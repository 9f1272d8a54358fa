"""The report: one HTML file that works offline."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from probe.errors import InputError, ProbeError
from probe.outputs.web.history import History, Limits
from probe.outputs.web.page_view import PageView
from probe.outputs.web.render import Renderer
from probe.outputs.web.stills import Illustrate, scenes_of
from probe.records import Record


class ReportOutput:
    """Checks `path` at once, and replaces it only on `close`, with a whole report."""

    def __init__(self, path: str | Path, title: str, illustrate: Illustrate | None = None) -> None:
        self._illustrate = illustrate
        self._path = Path(path)
        self._title = title
        self._history = History(Limits())
        self._closed = False
        try:
            self._check_path()
        except OSError as error:
            raise InputError(self._cannot_write(error.strerror)) from error

    def write(self, records: Sequence[Record]) -> None:
        self._history.add(records)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        page = PageView(self._history)
        stills = self._illustrate(scenes_of(page)) if self._illustrate else None
        document = Renderer(live=False).render(page, self._title, stills=stills).encode()
        try:
            if self._is_pipe_or_device():
                self._path.write_bytes(document)
            else:
                _replace(self._path.resolve(), document)
        except OSError as error:
            raise ProbeError(self._cannot_write(error.strerror)) from error

    def _cannot_write(self, reason: str | None) -> str:
        return f"cannot write the report to {self._path}: {reason}"

    def _is_pipe_or_device(self) -> bool:
        return self._path.exists() and not self._path.is_file()

    def _check_path(self) -> None:
        path = self._path
        if path.is_dir():
            raise InputError(self._cannot_write("it is a folder"))
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(self._cannot_write("permission denied"))
        if self._is_pipe_or_device():
            return
        # `replay --report a.pcap b.pcap` must not cost the user a capture.
        if path.exists() and not _is_html_or_empty(path):
            raise InputError(self._cannot_write("it exists and is not an HTML file"))
        if not path.resolve().parent.exists():
            raise InputError(self._cannot_write(f"there is no folder {path.parent}"))
        tempfile.TemporaryFile(dir=path.resolve().parent).close()


def _is_html_or_empty(path: Path) -> bool:
    if path.suffix.lower() in (".html", ".htm"):
        return True
    with path.open("rb") as file:
        start = file.read(64).lower()
    return not start or start.startswith(b"<!doctype html")


def _replace(path: Path, content: bytes) -> None:
    partial = path.with_name(f".qoe-probe-{os.urandom(6).hex()}.partial")
    try:
        with partial.open("xb") as file:
            if path.exists():
                partial.chmod(path.stat().st_mode & 0o777)
            file.write(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
