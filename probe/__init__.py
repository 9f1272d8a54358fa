"""qoe-probe's public Python API. Only the names exported here are stable."""

from probe.api import analyze
from probe.errors import InputError, ProbeError
from probe.records import (
    AlertRecord,
    CaptureRecord,
    GopRecord,
    IncidentRecord,
    Record,
    ServiceRecord,
    StreamRecord,
    ViewRecord,
)

__version__ = "0.1.0"

__all__ = [
    "AlertRecord",
    "CaptureRecord",
    "GopRecord",
    "IncidentRecord",
    "InputError",
    "ProbeError",
    "Record",
    "ServiceRecord",
    "StreamRecord",
    "ViewRecord",
    "__version__",
    "analyze",
]
