"""Draws the board: incidents, then firing alerts, then the streams."""

import time
from collections.abc import Sequence
from typing import Final, NamedTuple

from probe.judging.causes import count
from probe.judging.groups import group_alerts, group_incidents
from probe.outputs.incident_log import is_lasting
from probe.outputs.styles import SEVERITY_STYLES, incident_style
from probe.outputs.terminal import Terminal
from probe.outputs.wording import clock, natural_order, some
from probe.records import AlertRecord, IncidentRecord
from probe.watch.board import Board
from probe.watch.streams import draw_streams, labels_of

_ROWS_A_LINE: Final = 2  # of an incident or an alert
_INCIDENTS_SHARE: Final = 0.3  # of the screen
_ALERTS_SHARE: Final = 0.2
_MOST_PAST_INCIDENTS: Final = 5
_MOST_NAMED: Final = 3
_LATEST_TIME: Final = 2.0**32


class Choices(NamedTuple):
    only_alerts: bool = False
    filters: Sequence[str] = ()
    is_local_time: bool = False

    def admits(self, *names: str | None) -> bool:
        folded = [name.casefold() for name in names if name]
        return not self.filters or any(text.casefold() in name for text in self.filters for name in folded)

    def when(self, seconds: float) -> str:
        if self.is_local_time and 0 <= seconds < _LATEST_TIME:
            return time.strftime("%H:%M:%S %Z", time.localtime(seconds))
        return f"{clock(seconds)} UTC"


def draw(terminal: Terminal, board: Board, now: float, choices: Choices, *, most_rows: int | None) -> None:
    """Worst first, so that a short screen cuts off only what matters least."""

    def admits(stream: str, probe: str) -> bool:
        return choices.admits(stream, probe, board.name_of(stream, probe))

    def room(share: float) -> int | None:
        return most_rows and max(1, int(most_rows * share) // _ROWS_A_LINE)

    sightings = {key: sighting for key, sighting in board.sightings.items() if admits(*key)}
    incidents = [each for each in board.incidents(now) if admits(each.stream, each.probe)]
    alerts = [each for each in board.alerts.values() if admits(each.stream, each.probe)]
    lines = _Lines(terminal, board, choices)
    lines.summary(len(alerts), len({each.stream for each in incidents if is_lasting(each)}))
    if choices.only_alerts:
        lines.alerts(alerts, room(0.9))
        return
    lines.incidents(incidents, room(_INCIDENTS_SHARE))
    lines.alerts(alerts, room(_ALERTS_SHARE))
    terminal.blank()
    if sightings:
        draw_streams(terminal, sightings, incidents, lines.labels, now, most_rows)
    else:
        nothing = "No stream matches the filter." if board.sightings else "No stream has been reported yet."
        terminal.paragraph(nothing, "dim")


class _Lines:
    def __init__(self, terminal: Terminal, board: Board, choices: Choices) -> None:
        self.labels = labels_of(board.sightings)
        self._terminal = terminal
        self._board = board
        self._choices = choices

    def summary(self, alerts: int, streams_in_trouble: int) -> None:
        board = self._board
        online = sorted(probe for probe, is_online in board.is_online.items() if is_online)
        offline = sorted(probe for probe, is_online in board.is_online.items() if not is_online)
        parts = [f"{count(len(online), 'probe')} online" + (f" ({some(online)})" if online else "")]
        parts += [f"{len(offline)} offline ({some(offline)})"] if offline else []
        parts += [f"{count(streams_in_trouble, 'stream')} in trouble now"] if streams_in_trouble else []
        parts += [f"{count(alerts, 'alert')} firing"]
        parts += [f"{count(board.unreadable, 'unreadable message')} ignored"] if board.unreadable else []
        parts += [f"showing only {' or '.join(self._choices.filters)}"] if self._choices.filters else []
        self._terminal.paragraph(", ".join(parts), "bold")

    def incidents(self, incidents: list[IncidentRecord], most: int | None) -> None:
        """Those that go on, and then the worst of the last few minutes."""
        watched = len(self.labels)
        lasting = group_incidents(filter(is_lasting, incidents), watched)
        past = group_incidents((each for each in incidents if not is_lasting(each)), watched)
        shown = [*lasting, *past[:_MOST_PAST_INCIDENTS]][:most]
        if shown:
            self._terminal.blank()
        for place, group in enumerate(shown):
            is_now = place < len(lasting)
            heading = ("NOW " if is_now else "") + self._where(group.streams, group.incidents[0].probe)
            self._entry(
                group.start_time, heading, incident_style(group.kind) if is_now else "", group.message
            )
        if rest := len(incidents) - sum(len(group.incidents) for group in shown):
            self._terminal.paragraph(f"and {count(rest, 'more incident')}", "dim")

    def alerts(self, alerts: list[AlertRecord], most: int | None) -> None:
        groups = group_alerts(alerts)
        if groups:
            self._terminal.blank()
        for group in groups[:most]:
            where = self._where([alert.stream for alert in group.alerts], group.alerts[0].probe)
            heading = f"{group.severity} {group.rule} on {where}"
            self._entry(group.time, heading, SEVERITY_STYLES.get(group.severity, ""), group.message)
        if rest := [alert for group in groups[most or len(groups) :] for alert in group.alerts]:
            critical = sum(alert.severity == "critical" for alert in rest)
            text = f"and {count(len(rest), 'more alert')}" + (f", {critical:,} critical" if critical else "")
            self._terminal.paragraph(text, "red" if critical else "dim")

    def _where(self, streams: list[str], probe: str) -> str:
        stale = " (offline)" if self._board.is_online.get(probe) is False else ""
        names = sorted((self.labels.get(stream, stream) for stream in streams), key=natural_order)
        return f"{some(names, _MOST_NAMED)} at {probe}{stale}"

    def _entry(self, seconds: float, heading: str, style: str, message: str) -> None:
        lead = f"{self._choices.when(seconds)}  "
        self._terminal.paragraph(heading, style, lead=lead)
        self._terminal.paragraph(message, indent=len(lead))
