"""Which colour a figure gets on a terminal. Red is only for what viewers saw."""

from probe.outputs.ranking import grade, lost_for_good
from probe.outputs.terminal import Cell
from probe.outputs.wording import number
from probe.records import GopRecord, StreamRecord

SEVERITY_STYLES = {"critical": "red", "warning": "yellow"}
TONE_STYLES = {"trouble": "red", "caution": "yellow", "unknown": "bold", "fine": "green"}
_GRADE_STYLES = {"excellent": "green", "good": "green", "fair": "yellow", "poor": "red", "bad": "red"}
_INCIDENT_STYLES = {"still": "yellow", "source_change": "bold"}


def score_cell(mos: float | None, is_on_air: bool = True) -> Cell:
    """The good score of a stream that has stopped is history, and so is not green."""
    style = _GRADE_STYLES.get(grade(mos), "")
    return Cell(number(mos, 1), "dim" if style == "green" and not is_on_air else style)


def loss_style(record: GopRecord | StreamRecord) -> str:
    return "red" if lost_for_good(record) else ""


def incident_style(kind: str) -> str:
    return _INCIDENT_STYLES.get(kind, "red")
