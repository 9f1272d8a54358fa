"""One rule on one stream: its condition, its hold time and its hysteresis."""

import operator
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, Final

from probe.config.alerts import Rule
from probe.judging.alerts.ledger import Ledger, Value
from probe.judging.alerts.messages import cleared_message, firing_message
from probe.records import CORRUPT, SLOW_DELIVERY, GopRecord, Record, StreamRecord

# What packets dropped by the probe itself cannot falsify.
_UNAFFECTED_BY_DROPS: Final = frozenset(
    ("stream", "name", "codec", "width", "height", "stereo", "flags", "carriage", "src", "dst", "scheme")
)
_ROUNDING_S: Final = 0.01  # three GOPs of 0.999 s have lasted 3 s

Test = Callable[[Any], bool]


def _transport_errors(record: Record) -> int | None:
    """An absence counts once, however long it lasts, but it is a fault for all that time."""
    assert isinstance(record, GopRecord)
    return record.ts_errors_p1 or (len(record.ts_faults) if record.ts_faults else record.ts_errors_p1)


def _mos(record: Record) -> float | None:
    """Whole pictures that end a pause are the recovery, and other rules have told of the pause itself."""
    if not isinstance(record, GopRecord):
        return record.mos if isinstance(record, StreamRecord) else None
    if record.frozen_s and not record.frames_damaged:
        return record.mos if SLOW_DELIVERY in record.flags or CORRUPT in record.flags else None
    return record.mos


def _reader(field: str) -> Callable[[Record], Any]:
    if field == "mos":
        return _mos
    if field == "ts_errors_p1":
        return _transport_errors
    name, _, key = field.partition(".")
    return (lambda record: getattr(record, name).get(key, 0)) if key else operator.attrgetter(name)


def _is_equal(wanted: str, value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).lower() == wanted.lower()
    try:
        return value == float(wanted)
    except ValueError:
        return False


def _condition(rule: Rule, margin: float) -> Test:
    """Whether a value is in breach, with the threshold moved by `margin` to the good side."""
    if rule.above is not None:
        return _numeric(partial(operator.lt, round(rule.above - margin, 9)), rule)
    if rule.below is not None:
        return _numeric(partial(operator.gt, round(rule.below + margin, 9)), rule)
    if (part := rule.contains) is not None:
        return lambda value: part in (map(str, value) if isinstance(value, list) else str(value))
    if (unwanted := rule.equals) is not None:
        return partial(_is_equal, unwanted)
    return lambda value: not _is_equal(rule.not_equals or "", value)


def _numeric(test: Test, rule: Rule) -> Test:
    if rule.field == "g1070_set":  # a number, or the name of a user's own set
        return lambda value: not isinstance(value, str) and test(value)
    return test


@lru_cache(maxsize=1024)
def _tests(rule: Rule) -> tuple[Callable[[Record], Any], Test, Test]:
    """How to read its value, when that fires and when it keeps firing. Streams share them."""
    return _reader(rule.field or ""), _condition(rule, 0.0), _condition(rule, rule.hysteresis or 0.0)


class Watcher:
    __slots__ = (
        "_breaches",
        "_holds",
        "_is_firing",
        "_ledger",
        "_read",
        "_records",
        "_streak_s",
        "_stream",
        "_total",
        "name",
        "rule",
    )  # fmt: skip

    def __init__(self, ledger: Ledger, stream: str, name: str, rule: Rule) -> None:
        self.name = name
        self._ledger = ledger
        self._stream = stream
        self._is_firing = False
        self._streak_s = 0.0  # for how long the records have disagreed with `_is_firing`
        self._total: int | float | None = 0  # the last reading, for `increase`
        self._records = 0
        self.set_rule(rule)

    def set_rule(self, rule: Rule) -> None:
        self.rule = rule
        self._read, self._breaches, self._holds = _tests(rule)

    def join_midway(self) -> None:
        """What the totals hold already is not an increase."""
        self._total = None

    def observe(self, record: Record, span_s: float, has_capture_drops: bool) -> None:
        """`span_s` is the time that the record stands for. An unknown value neither fires nor clears."""
        rule = self.rule
        value = self._read(record)
        self._records += 1
        if value is not None and rule.increase:
            previous, self._total = self._total, value
            value = None if previous is None else value - previous
        if value is None or value != value or (has_capture_drops and rule.field not in _UNAFFECTED_BY_DROPS):
            return
        if (self._holds if self._is_firing else self._breaches)(value) == self._is_firing:
            self._streak_s = 0.0
            return
        self._streak_s += span_s
        if self._streak_s + _ROUNDING_S < ((rule.clear_s if self._is_firing else rule.hold_s) or 0.0):
            return
        shown: Value = " ".join(map(str, value)) if isinstance(value, list) else value
        shown = str(shown).lower() if isinstance(shown, bool) else shown
        if self._is_firing:
            self.clear(record.time, cleared_message(rule, shown), shown)
        else:
            self._fire(record, shown)

    def _fire(self, record: Record, value: Value) -> None:
        self._is_firing, self._streak_s = True, 0.0
        threshold = getattr(self.rule, self.rule.conditions[0])
        message = firing_message(self.rule, value, record)
        self._ledger.fire(
            self._stream, self.name, self.rule, record.time, value, threshold, message, self._records
        )

    def clear(self, time: float, message: str, value: Value = None) -> None:
        self._is_firing, self._streak_s = False, 0.0
        self._ledger.clear(self._stream, self.name, time, message, value)
