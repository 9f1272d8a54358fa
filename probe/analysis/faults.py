"""Faults in the probe's own code. In service they are survived and reported; in tests they are raised."""

import logging
import os
import traceback
from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import NEVER, SECOND
from probe.analysis.context import Context
from probe.common.events import ProbeFault
from probe.config.alerts import ANALYSIS_FAILED

FAILED: Final = ANALYSIS_FAILED  # the alert rule is also the stream's flag, and why packets are skipped
STRICT_VARIABLE: Final = "QOE_PROBE_STRICT"
FIRST_BACK_OFF: Final = SECOND
MAX_BACK_OFF: Final = 60 * SECOND
FORGIVEN_AFTER: Final = 300 * SECOND  # without a fault, the back-off starts from the first again
MAX_LOGGED: Final = 100  # distinct tracebacks

_log: Final = logging.getLogger("probe.analysis")


def _calls(error: Exception) -> str:
    """The traceback on one line, innermost call first."""
    frames = reversed(traceback.extract_tb(error.__traceback__))
    return " < ".join([f"{os.path.basename(frame.filename)}:{frame.lineno} {frame.name}" for frame in frames])


class BackOff:
    """When to analyse a failed flow again. The wait doubles while it keeps failing."""

    def __init__(self) -> None:
        self.subject = ""  # of the alert that lasts meanwhile
        self.wait: i64 = 0
        self.until: i64 = -NEVER

    def begin(self, now: i64) -> None:
        is_repeat = now - self.until < FORGIVEN_AFTER
        self.wait = min(2 * self.wait, MAX_BACK_OFF) if is_repeat else FIRST_BACK_OFF
        self.until = now + self.wait


class Faults:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.count: i64 = 0
        self.is_strict = os.environ.get(STRICT_VARIABLE, "") not in ("", "0")
        self._logged: set[str] = set()

    def report(self, subject: str, error: Exception) -> None:
        """A fault that is behind us at once."""
        self.begin(subject, error, "its results are missing")
        self.end(subject)

    def begin(self, subject: str, error: Exception, consequence: str) -> None:
        """The alert about the probe lasts until `end`."""
        if self.is_strict:
            raise error
        self.count += 1
        message = f"a fault in the probe interrupted {subject} ({type(error).__name__}); {consequence}"
        calls = _calls(error)
        if calls not in self._logged and len(self._logged) < MAX_LOGGED:
            self._logged.add(calls)
            _log.error("%s failed; please report this: %r at %s", subject, error, calls)
        self._tell(subject, False, message)

    def end(self, subject: str) -> None:
        self._tell(subject, True, "the analysis is running again")

    def _tell(self, subject: str, is_over: bool, message: str) -> None:
        clock = self.context.clock
        self.context.events.append(
            ProbeFault(FAILED, subject, clock.unix_seconds(clock.now), is_over, message)
        )
