"""Everything that goes to standard error: one line a message, with outside text made harmless."""

import logging
import os
import sys
from contextlib import suppress

from probe.common.text import printable

DEBUG_VARIABLE = "QOE_PROBE_DEBUG"
ERASE_LINE = "\r\x1b[K"


def say(message: str) -> None:
    if sys.stderr is None:
        return
    with suppress(OSError):  # nowhere is left to report that
        erase = ERASE_LINE if sys.stderr.isatty() else ""  # a progress bar may be there
        sys.stderr.write(f"{erase}qoe-probe: {printable(message)}\n")
        sys.stderr.flush()


class _OneLineHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        error = record.exc_info[1] if record.exc_info else None
        cause = f" ({type(error).__name__}: {error})" if error else ""
        say(f"{level}{record.getMessage()}{cause}")
        if error and os.environ.get(DEBUG_VARIABLE):
            sys.excepthook(type(error), error, error.__traceback__)


def log_to_stderr() -> None:
    """Our own notes and warnings, and only the warnings of libraries."""
    logging.basicConfig(level=logging.WARNING, handlers=[_OneLineHandler()], force=True)
    for package in ("probe", "parsers", "models"):
        logging.getLogger(package).setLevel(logging.INFO)
