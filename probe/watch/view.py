"""Draws the board: firing alerts, then each stream with the probes that see it side by side."""

from collections import defaultdict
from typing import Final

from probe.judging.causes import count
from probe.outputs.terminal import Cell, Column, Terminal, cell_width
from probe.outputs.wording import clock, number, percent
from probe.watch.board import RECENT_GOPS, SILENT_AFTER_S, Board, Sighting

_SEVERITY_STYLES: Final = {"critical": "red", "warning": "yellow"}
_SEVERITY_ORDER: Final = {"critical": 0, "warning": 1}
_MOST_NAMED: Final = 5
_WIDEST_STREAM: Final = 44
_WIDEST_PROBE: Final = 20
_MOS: Final = Column("MOS", 3)
_LOSS: Final = Column("LOSS", 6)


def draw(terminal: Terminal, board: Board, now: float, *, only_alerts: bool, most_rows: int | None) -> None:
    """Worst first, so that a short screen cuts off only what matters least."""
    _draw_summary(terminal, board)
    _draw_alerts(terminal, board, most_rows and most_rows // (2 if only_alerts else 8) + 1)
    if not only_alerts:
        _draw_streams(terminal, board, now, most_rows)


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _draw_summary(terminal: Terminal, board: Board) -> None:
    online = sorted(probe for probe, is_online in board.is_online.items() if is_online)
    offline = sorted(probe for probe, is_online in board.is_online.items() if not is_online)
    parts = [f"{count(len(online), 'probe')} online" + (f" ({_some(online)})" if online else "")]
    parts += [f"{len(offline)} offline ({_some(offline)})"] if offline else []
    parts += [f"{count(len(board.alerts), 'alert')} firing"]
    parts += [f"{count(board.unreadable, 'unreadable message')} ignored"] if board.unreadable else []
    terminal.paragraph(", ".join(parts), "bold")


def _draw_alerts(terminal: Terminal, board: Board, most: int | None) -> None:
    alerts = sorted(
        board.alerts.values(), key=lambda alert: (_SEVERITY_ORDER.get(alert.severity, 2), -alert.time)
    )
    if alerts:
        terminal.blank()
    for alert in alerts[:most]:
        stale = " (offline)" if board.is_online.get(alert.probe) is False else ""
        heading = f"{alert.severity} {alert.rule} on {alert.stream} at {alert.probe}{stale}"
        terminal.paragraph(
            heading, _SEVERITY_STYLES.get(alert.severity, ""), lead=f"{clock(alert.time)} UTC  "
        )
        terminal.paragraph(alert.message, indent=14)
    if most is not None and len(alerts) > most:
        terminal.paragraph(f"and {len(alerts) - most:,} more alerts", "dim")


def _is_current(sighting: Sighting, now: float) -> bool:
    return not sighting.has_ended and now - sighting.heard < SILENT_AFTER_S


def _draw_streams(terminal: Terminal, board: Board, now: float, most: int | None) -> None:
    terminal.blank()
    by_stream: dict[str, list[tuple[float, Sighting]]] = defaultdict(list)
    for (stream, _), sighting in board.sightings.items():
        by_stream[stream].append((sighting.loss_pct or 0.0, sighting))
    if not by_stream:
        terminal.paragraph("No stream has been reported yet.", "dim")
        return
    for seen in by_stream.values():
        seen.sort(key=lambda entry: (entry[0], entry[1].probe))  # loss only grows along a path
    streams = sorted(by_stream, key=lambda stream: (-by_stream[stream][-1][0], stream))[:most]
    rows = {stream: [sighting for _, sighting in by_stream[stream]] for stream in streams}
    columns, abreast = _columns(terminal, rows)
    terminal.header(columns)
    for stream, sightings in rows.items():
        for start in range(0, len(sightings), abreast):
            cells = [Cell("" if start else stream)]
            cells += [
                cell for sighting in sightings[start : start + abreast] for cell in _cells(sighting, now)
            ]
            terminal.row(columns[: len(cells)], cells)
        for note in _notes(sightings, now):
            terminal.paragraph(note.text, note.style, indent=2)
    terminal.blank()
    terminal.paragraph(f"MOS and loss are over each stream's last {RECENT_GOPS} GOPs.", "dim")


def _columns(terminal: Terminal, rows: dict[str, list[Sighting]]) -> tuple[list[Column], int]:
    """The columns, and how many probes they hold abreast."""
    probe_width = max(
        cell_width(terminal.safe(sighting.probe)) for seen in rows.values() for sighting in seen
    )
    stream_width = max(cell_width(terminal.safe(stream)) for stream in rows)
    group = [Column("PROBE", min(max(probe_width, 5), _WIDEST_PROBE), left=True), _MOS, _LOSS]
    columns = [Column("STREAM", min(max(stream_width, 6), _WIDEST_STREAM), left=True), *group]
    abreast, wanted = 1, max(map(len, rows.values()))
    while abreast < wanted and terminal.room_beside(columns + group) >= 0:
        columns, abreast = columns + group, abreast + 1
    return columns, abreast


def _cells(sighting: Sighting, now: float) -> list[Cell]:
    style = "dim" if not _is_current(sighting, now) else "red" if sighting.loss_pct else ""
    return [
        Cell(text, style) for text in (sighting.probe, number(sighting.mos, 1), percent(sighting.loss_pct))
    ]


def _notes(sightings: list[Sighting], now: float) -> list[Cell]:
    current = [sighting for sighting in sightings if _is_current(sighting, now)]
    gone = [sighting.probe for sighting in sightings if not _is_current(sighting, now)]
    notes = [Cell(f"no longer seen at {_some(gone)}", "yellow" if current else "dim")] if gone else []
    compared = current or sightings
    clean = [sighting.probe for sighting in compared if sighting.loss_pct == 0]
    lossy = [sighting.probe for sighting in compared if sighting.loss_pct]
    if clean and lossy:
        notes.append(Cell(f"loss begins after {_some(clean)} and before {lossy[0]}", "red"))
    elif len(lossy) > 1 and len(lossy) == len(compared):
        notes.append(Cell("every probe sees loss: it begins upstream of them all", "red"))
    return notes
