"""Where each record is published."""

from typing import Final

from probe.common.text import topic_level, topic_level_without_marks
from probe.records import AlertRecord, CaptureRecord, Record

ONLINE: Final = b"online"
OFFLINE: Final = b"offline"


def status_topic(prefix: str, probe: str) -> str:
    return f"{prefix}/{topic_level(probe)}/status"


def alerts_filter(prefix: str, probe: str) -> str:
    return f"{prefix}/{topic_level(probe)}/+/alert/#"


def earlier_alert_topic(prefix: str, alert: AlertRecord) -> str:
    """Where release 0.1.0 retained it, if the probe's name has combining marks."""
    return "/".join(
        [prefix, *map(topic_level_without_marks, (alert.probe, alert.stream, "alert", alert.rule))]
    )


def record_topic(prefix: str, record: Record) -> str:
    root = f"{prefix}/{topic_level(record.probe)}"
    if isinstance(record, CaptureRecord):
        return f"{root}/capture"
    if isinstance(record, AlertRecord):
        return f"{root}/{topic_level(record.stream)}/alert/{topic_level(record.rule)}"
    return f"{root}/{topic_level(record.stream)}/{record.type}"
