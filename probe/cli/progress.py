"""A progress bar on standard error, for terminals only and only once a replay turns out to be long."""

import sys
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING, Final

import click

if TYPE_CHECKING:
    from click._termui_impl import ProgressBar

_DELAY_S: Final = 0.5


class Progress(ExitStack):
    def __init__(self, total_bytes: int | None, *, results_are_flowing: bool) -> None:
        """Results that flow to the same terminal show progress themselves, and a bar would garble them."""
        super().__init__()
        is_wanted = sys.stderr.isatty() and not (results_are_flowing and sys.stdout.isatty())
        self._total = total_bytes if is_wanted else None
        self._start = time.monotonic() + _DELAY_S
        self._bar: ProgressBar[int] | None = None

    def show(self, bytes_read: int) -> None:
        if not self._total:
            return
        if self._bar is None and time.monotonic() >= self._start and bytes_read < self._total:
            label = f"Reading {self._total / 1e6:,.0f} MB"
            self._bar = self.enter_context(
                click.progressbar(length=self._total, label=label, file=sys.stderr)
            )
        if self._bar is not None:
            self._bar.update(bytes_read - self._bar.pos)
