"""The `alerts` section: the default rules, and the settings that change them or add others."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Final, Literal, get_args, get_origin

import msgspec
from msgspec import Meta
from msgspec.structs import asdict, fields, replace

from probe.config.errors import SettingError, nearest, quoted, suggestion
from probe.config.section import Section
from probe.records import CaptureRecord, GopRecord, Record, StreamRecord, ViewRecord

RecordName = Literal["gop", "stream", "view", "capture"]
Severity = Literal["info", "warning", "critical"]
Seconds = Annotated[float, Meta(ge=0, le=86_400)]

RECORD_TYPES: Final[Mapping[str, type[Record]]] = {
    "gop": GopRecord,
    "stream": StreamRecord,
    "view": ViewRecord,
    "capture": CaptureRecord,
}
CONDITIONS: Final = ("above", "below", "equals", "not_equals", "contains")
MAX_RULES: Final = 256
STREAM_STOPPED: Final = "stream_stopped"
STREAM_MISSING: Final = "stream_missing"
PICTURE_FROZEN: Final = "picture_frozen"
VIDEO_CORRUPT: Final = "video_corrupt"
VIDEO_MISSING: Final = "video_missing"
AUDIO_MISSING: Final = "audio_missing"
STILL_PICTURE: Final = "still_picture"
SENDER_CONFLICT: Final = "sender_conflict"
SOURCE_CHANGED: Final = "source_changed"
ONE_LEG_DOWN: Final = "leg_down"
PROBE_OVERLOADED: Final = "probe_overloaded"
ANALYSIS_FAILED: Final = "analysis_failed"
_RULE_NAME: Final = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_SILENCE_SETTINGS: Final = ("enabled", "severity", "hold_s", "note")
_FAULT_SETTINGS: Final = ("enabled", "severity", "hold_s", "clear_s", "note")


class Rule(Section, frozen=True):
    """What is None here keeps its value from the rule underneath: the default one, or the general one."""

    enabled: bool | None = None
    record: RecordName | None = None
    field: str | None = None
    increase: bool | None = None
    above: float | None = None
    below: float | None = None
    equals: str | None = None
    not_equals: str | None = None
    contains: str | None = None
    hysteresis: Annotated[float, Meta(ge=0)] | None = None
    hold_s: Seconds | None = None
    clear_s: Seconds | None = None
    severity: Severity | None = None
    note: Annotated[str, Meta(max_length=500)] | None = None

    @property
    def conditions(self) -> list[str]:
        return [name for name in CONDITIONS if getattr(self, name) is not None]

    @property
    def settings(self) -> dict[str, object]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    def over(self, base: "Rule") -> "Rule":
        if self.field is not None and base.field is None:
            base = NEW_RULE  # a user's own rule may be older than the default rule of the same name
        if self.conditions and self.conditions != base.conditions:
            base = replace(base, hysteresis=None, **dict.fromkeys(CONDITIONS))
        if self.field not in (None, base.field):
            base = replace(base, hysteresis=None, increase=None)
        return replace(base, **self.settings)


NEW_RULE: Final = Rule(enabled=True, record="gop", hold_s=0.0, clear_s=5.0, severity="warning")
DEFAULT_RULES: Final[Mapping[str, Rule]] = {
    "low_mos": Rule(field="mos", below=2.5, hysteresis=0.3, severity="critical").over(NEW_RULE),
    "packet_loss": Rule(field="loss_pct", above=0.0).over(NEW_RULE),
    "transport_errors": Rule(field="ts_errors_p1", above=0.0).over(NEW_RULE),
    "capture_drops": Rule(
        record="capture", field="capture_drops", increase=True, above=0.0, clear_s=30.0
    ).over(NEW_RULE),
    STREAM_STOPPED: Rule(enabled=True, hold_s=3.0, severity="critical"),
    STREAM_MISSING: Rule(enabled=True, hold_s=10.0, severity="critical"),
    PICTURE_FROZEN: Rule(enabled=True, hold_s=1.0, clear_s=5.0, severity="warning"),
    VIDEO_CORRUPT: Rule(enabled=True, hold_s=0.0, clear_s=5.0, severity="critical"),
    VIDEO_MISSING: Rule(enabled=True, hold_s=10.0, clear_s=0.0, severity="critical"),
    AUDIO_MISSING: Rule(enabled=True, hold_s=5.0, clear_s=0.0, severity="warning"),
    STILL_PICTURE: Rule(enabled=True, hold_s=10.0, clear_s=2.0, severity="warning"),
    SENDER_CONFLICT: Rule(enabled=True, hold_s=2.0, clear_s=0.0, severity="warning"),
    SOURCE_CHANGED: Rule(enabled=True, hold_s=0.0, clear_s=30.0, severity="info"),
    ONE_LEG_DOWN: Rule(enabled=True, hold_s=2.0, clear_s=5.0, severity="warning"),
    PROBE_OVERLOADED: Rule(enabled=True, hold_s=0.0, clear_s=5.0, severity="warning"),
    ANALYSIS_FAILED: Rule(enabled=True, hold_s=0.0, clear_s=30.0, severity="warning"),
}


@cache
def field_kinds(record: str) -> dict[str, set[type]]:
    """The types that each field of a record can have, None aside."""

    def kinds(annotation: object) -> set[type]:
        origin = get_origin(annotation) or annotation
        if origin in (int, float, str, bool, list, dict):
            return {origin} if isinstance(origin, type) else set()
        return {kind for member in get_args(annotation) for kind in kinds(member)}

    return {field.name: kinds(field.type) for field in fields(RECORD_TYPES[record])}


def _check_field(rule: Rule) -> set[type]:
    record, field = rule.record or "gop", rule.field or ""
    known = field_kinds(record)
    name, _, key = field.partition(".")
    if name not in known:
        others = [other for other in RECORD_TYPES if name in field_kinds(other)]
        way_out = f"for that field set 'record: {others[0]}'" if others else suggestion(name, known)
        raise SettingError(f"{record} records have no field {quoted(name)}; {way_out}", "field")
    if dict in known[name] and not key:
        raise SettingError(f"name one of its counts, such as '{name}.malformed'", "field")
    if key and dict not in known[name]:
        raise SettingError(f"'{name}' has no parts", "field")
    return {int} if key else known[name]


def _check_condition(rule: Rule, kinds: set[type]) -> None:
    if len(rule.conditions) != 1:
        raise SettingError(f"a rule needs exactly one of: {', '.join(CONDITIONS)}")
    (condition,) = rule.conditions
    is_number = bool(kinds & {int, float})
    suitable = ["contains"] if list in kinds or str in kinds else []
    suitable += ["above", "below"] if is_number else []
    suitable += [] if list in kinds else ["equals", "not_equals"]
    if condition not in suitable:
        raise SettingError(f"does not suit '{rule.field}'; use {' or '.join(suitable)}", condition)
    if is_number and str not in kinds:
        try:
            float(getattr(rule, condition))
        except ValueError:
            raise SettingError(f"'{rule.field}' is a number", condition) from None
    if rule.increase and not (is_number and str not in kinds and rule.record in ("stream", "capture")):
        raise SettingError("is for the running totals in stream and capture records", "increase")
    if rule.hysteresis and condition not in ("above", "below"):
        raise SettingError("goes only with 'above' or 'below'", "hysteresis")
    if rule.hysteresis and rule.above is not None and 0 <= rule.above < rule.hysteresis:
        raise SettingError("is larger than 'above', so the alert could never clear", "hysteresis")


def _check_settings(changes: Rule, allowed: tuple[str, ...]) -> None:
    for key in changes.settings:
        if key not in allowed:
            raise SettingError(f"this rule takes only {', '.join(allowed)}", key)


def checked_rule(name: str, changes: Rule, base: Rule | None) -> Rule:
    """`changes` laid over `base`, or as a new rule. Raises SettingError with a path from the rule's name."""
    rule = changes.over(base or NEW_RULE)
    try:
        if not _RULE_NAME.fullmatch(name):
            raise SettingError("a rule's name is up to 64 letters, digits, '_' and '-'")
        if name in (STREAM_STOPPED, STREAM_MISSING):
            _check_settings(changes, _SILENCE_SETTINGS)
        elif rule.field is None and name in DEFAULT_RULES:
            _check_settings(changes, _FAULT_SETTINGS)
        elif rule.field is None:
            meant = nearest(name, DEFAULT_RULES)
            raise SettingError("a new rule needs a 'field'" + (f"; did you mean '{meant}'?" if meant else ""))
        else:
            _check_condition(rule, _check_field(rule))
    except SettingError as error:
        raise SettingError(str(error), name, *error.path) from None
    return rule


class AlertsConfig(Section, frozen=True):
    defaults: bool = True
    rules: dict[str, Rule] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.rules) > MAX_RULES:
            raise SettingError(f"more than {MAX_RULES} rules", "rules")
        try:
            self.resolved()
        except SettingError as error:
            raise SettingError(str(error), "rules", *error.path) from None

    def resolved(self) -> dict[str, Rule]:
        """Every rule by name, the disabled ones too: a stream may switch one on."""
        rules = {name: replace(rule, enabled=self.defaults) for name, rule in DEFAULT_RULES.items()}
        for name, changes in self.rules.items():
            rules[name] = checked_rule(name, changes, DEFAULT_RULES.get(name))
        return rules
