"""The rows of the closing table, one for each stream."""

from collections.abc import Sequence

from probe.judging.causes import count, describe_loss, duration
from probe.outputs import wording
from probe.outputs.overview import StreamSummary
from probe.outputs.ranking import ROUTINE_FLAGS, is_repaired
from probe.outputs.standing import Standing
from probe.outputs.styles import loss_style, score_cell
from probe.outputs.terminal import Cell, Column, Terminal, cell_width
from probe.outputs.wording import number, percent
from probe.records import StreamRecord

_TITLES = ("VIDEO", "KBIT/S", "LOST", "LOSS", "MOS", "MIN")
_NARROWEST_ID = 12
_CONDITIONS = {
    "down": Cell("DOWN at the end", "red"),
    "corrupt": Cell("CORRUPT at the end", "red"),
    "still": Cell("a still picture at the end", "yellow"),
    "silent": Cell("silent at the end", "yellow"),
    "ended": Cell("ended early", "yellow"),
}


def print_streams(terminal: Terminal, summaries: Sequence[StreamSummary]) -> None:
    rows = [_figures(summary.totals, summary.standing) for summary in summaries]
    figures = [
        Column(title, max(len(title), *(len(row[index].text) for row in rows)), left=index == 0)
        for index, title in enumerate(_TITLES)
    ]
    longest = max(cell_width(terminal.safe(summary.label)) for summary in summaries)
    room = max(_NARROWEST_ID, terminal.room_beside(figures))
    columns = [Column("STREAM", min(max(longest, len("STREAM")), room), left=True), *figures]
    terminal.header(columns)
    for summary, row in zip(summaries, rows, strict=True):
        terminal.row(columns, [Cell(summary.label), *row])
        for note in (_time_off_air(summary.totals, summary.standing), _remarks(summary.totals)):
            if note.text:
                terminal.paragraph(note.text, note.style, indent=2)


def _figures(stream: StreamRecord, standing: Standing) -> list[Cell]:
    is_absent = standing.has_no_picture and not stream.packets
    return [
        Cell("none came" if is_absent else f"{stream.codec} {wording.picture_size(stream)}".strip()),
        Cell(number(stream.bitrate_kbps)),
        Cell(number(stream.packets_lost), loss_style(stream)),
        Cell(percent(stream.loss_pct), loss_style(stream)),
        score_cell(stream.mos, standing.is_on_air),
        score_cell(stream.mos_min, standing.is_on_air),
    ]


def _time_off_air(stream: StreamRecord, standing: Standing) -> Cell:
    condition = _CONDITIONS.get(standing.condition, Cell(""))
    notes = [condition.text] if condition.text else []
    if standing.condition == "ended" and stream.start_time is not None and stream.duration_s is not None:
        notes = [f"ended after {duration(stream.duration_s)}"]
    if stream.frozen_s:
        notes.append(f"frozen for {duration(stream.frozen_s)}")
    was_unavailable = stream.availability_pct is not None and stream.availability_pct < 100
    if was_unavailable:
        notes.append(f"{wording.availability(stream.availability_pct)} available")
    return Cell(", ".join(notes), "red" if stream.frozen_s or was_unavailable else condition.style)


def _remarks(stream: StreamRecord) -> Cell:
    """What the columns have no room for; empty for most streams."""
    notes = (
        [f'"{stream.name}"']
        if stream.name and stream.name != wording.spelled(stream.stream, stream.name)
        else []
    )
    if stream.packets_lost and (stream.packets_repaired or is_repaired(stream)):
        repaired = stream.packets_lost if is_repaired(stream) else stream.packets_repaired
        by = f" ({', '.join(stream.repair)})" if stream.repair else ""
        notes.append(describe_loss(stream.packets_lost, repaired) + by)
    if stream.cc_errors and not stream.packets_lost:
        notes.append(count(stream.cc_errors, "continuity error"))
    notes += [
        flag.replace("_", " ") for flag in stream.flags if flag not in ROUTINE_FLAGS and flag != stream.codec
    ]
    return Cell(", ".join(notes), "dim")
