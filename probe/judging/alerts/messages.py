"""The wording of alerts: what crossed which line, and why."""

from typing import Final

from probe.config.alerts import Rule
from probe.judging.alerts.ledger import Value
from probe.judging.causes import count, describe_gop, describe_loss, join_words
from probe.records import CaptureRecord, GopRecord, Record, StreamRecord, ViewRecord

STREAM_ENDED: Final = "no longer measured: the stream has ended, or the capture has"
STREAM_SILENT: Final = "no longer measured: the stream has stopped"
CAPTURE_ENDED: Final = "no longer measured: the capture has ended"
PROBE_STOPPED: Final = "no longer measured: the probe has stopped"
PROBE_RESTARTED: Final = "no longer measured: the probe has restarted"
NOT_ANALYSED: Final = "no longer measured: the stream is not analysed while the probe is overloaded"
NO_LONGER_LISTED: Final = "no longer measured: the multiplex has withdrawn it, or has ended"
RULE_CHANGED: Final = "no longer measured: the config has changed"

_LABELS: Final = {
    "mos": ("MOS", ""),
    "loss_pct": ("packet loss", "%"),
    "jitter_ms": ("jitter", " ms"),
    "bitrate_kbps": ("bit rate", " kbit/s"),
    "psnr_db": ("PSNR", " dB"),
    "ssim": ("SSIM", ""),
    "dmos": ("DMOS", ""),
}
_EXPLAINED_BY_CODING: Final = ("mos", "dmos", "qp", "frozen_s")
_MAX_PIDS_NAMED: Final = 4
_ON_PID: Final = " on PID "


def _shown(value: Value, unit: str, threshold: float | None = None) -> str:
    if not isinstance(value, int | float):
        return "empty" if value in (None, "") else str(value)
    if abs(value) >= 1000:
        return f"{value:,.0f}{unit}"
    rounded = float(f"{value:.3g}")
    if rounded == threshold:  # or it would read "2.5, below 2.5"
        return f"{value}{unit}"
    return f"{rounded}{unit}" if isinstance(value, float) and not unit else f"{rounded:g}{unit}"


def _label(rule: Rule) -> tuple[str, str]:
    field = rule.field or ""
    return _LABELS.get(field, (field, ""))


def firing_message(rule: Rule, value: Value, record: Record) -> str:
    if rule.field == "capture_drops" and isinstance(value, int):
        return (
            f"the probe itself dropped {count(value, 'packet')}, which says nothing about the network; "
            "give it a larger buffer, a filter or more workers"
        )
    cause = _cause(rule, record)
    return f"{_breach(rule, value)}: {cause}" if cause else _breach(rule, value)


def _breach(rule: Rule, value: Value) -> str:
    label, unit = _label(rule)
    if rule.field in ("ts_errors_p1", "ts_errors_p2") and isinstance(value, int):
        return count(value, f"priority {label[-1]} transport error")
    if rule.contains is not None:
        return f"{label} contains {rule.contains}"
    shown = _shown(value, unit, rule.above if rule.below is None else rule.below)
    reading = f"{label} {'rose by' if rule.increase else 'is'} {shown}"
    if rule.below is not None:
        return f"{reading}, below {rule.below:g}{unit}"
    if rule.above:
        return f"{reading}, above {rule.above:g}{unit}"
    return reading if rule.not_equals is None else f"{reading}, not {rule.not_equals}{unit}"


def _some_of(faults: list[str]) -> str:
    """Each indicator once: "Continuity_count_error on PID 0, 17 and 256"."""
    pids: dict[str, list[str]] = {}
    for fault in faults:
        indicator, _, pid = fault.partition(_ON_PID)
        pids.setdefault(indicator, []).extend([pid] if pid else [])
    for own in pids.values():
        if len(own) > _MAX_PIDS_NAMED:
            own[_MAX_PIDS_NAMED:] = [f"{len(own) - _MAX_PIDS_NAMED} more"]
    return "; ".join(name + (_ON_PID + join_words(own) if own else "") for name, own in pids.items())


def _cause(rule: Rule, record: Record) -> str:
    if isinstance(record, GopRecord):
        has_loss = record.packets_lost or record.frames_damaged or record.cc_errors
        if rule.field == "ts_errors_p1" and record.ts_faults:
            faults = _some_of(record.ts_faults)
            return f"{faults}; {describe_gop(record)}" if has_loss else faults
        if has_loss:
            return describe_gop(record)
        return describe_gop(record) if (rule.field or "").startswith(_EXPLAINED_BY_CODING) else ""
    if isinstance(record, StreamRecord) and record.packets_lost:
        return describe_loss(record.packets_lost, record.packets_repaired, place=" since the stream began")
    if isinstance(record, ViewRecord):
        return f"in the view made from {record.texture or 'no texture'} and {record.depth or 'no depth'}"
    if isinstance(record, CaptureRecord):
        return f"{count(record.packets, 'packet')} read so far"
    return ""


def cleared_message(rule: Rule, value: Value) -> str:
    label, unit = _label(rule)
    if rule.increase:
        return f"{label} has stopped rising" if not value else f"{label} rose by only {_shown(value, unit)}"
    if rule.contains is not None:
        return f"{label} no longer contains {rule.contains}"
    if rule.field in ("ts_errors_p1", "ts_errors_p2") and not value:
        return "no more transport errors"
    return f"{label} is back at {_shown(value, unit)}"
