"""Where each record is published."""

from typing import Final

from probe.common.text import topic_level
from probe.records import AlertRecord, CaptureRecord, Record

ONLINE: Final = b"online"
OFFLINE: Final = b"offline"


def status_topic(prefix: str, probe: str) -> str:
    return f"{prefix}/{topic_level(probe)}/status"


def alerts_filter(prefix: str, probe: str) -> str:
    return f"{prefix}/{topic_level(probe)}/+/alert/#"


def record_topic(prefix: str, record: Record) -> str:
    root = f"{prefix}/{topic_level(record.probe)}"
    if isinstance(record, CaptureRecord):
        return f"{root}/capture"
    if isinstance(record, AlertRecord):
        return f"{root}/{topic_level(record.stream)}/alert/{topic_level(record.rule)}"
    return f"{root}/{topic_level(record.stream)}/{record.type}"
