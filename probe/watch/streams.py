"""Draws each stream with the probes that see it side by side, ranked by what its viewers see."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Final, NamedTuple

from probe.outputs.ranking import BEST_MOS
from probe.outputs.standing import Condition, Toll
from probe.outputs.styles import score_cell
from probe.outputs.terminal import Cell, Column, Terminal, cell_width
from probe.outputs.wording import natural_order, percent, some
from probe.records import IncidentRecord
from probe.watch.board import RECENT_GOPS, SILENT_AFTER_S, Sighting

_WIDEST_STREAM: Final = 44
_WIDEST_PROBE: Final = 20
_LOSS: Final = Column("LOSS", 6)
# Shown in place of a score, which would be that of video that is no longer there.
_CONDITIONS: Final[Mapping[Condition, Cell]] = {
    "down": Cell("DOWN", "red"),
    "corrupt": Cell("CORRUPT", "red"),
    "still": Cell("STILL", "yellow"),
    "silent": Cell("silent", "dim"),
    "ended": Cell("ended", "dim"),
    "shed": Cell("shed", "dim"),
}
_FAULTS: Final = ("still", "corrupt", "down")  # from the least to the worst
_CONCERN: Final[Mapping[Condition, int]] = {"silent": 1, "ended": -1}

Sightings = Mapping[tuple[str, str], Sighting]  # by stream and probe


class _Seen(NamedTuple):
    sighting: Sighting
    condition: Condition
    impact: float

    @property
    def is_current(self) -> bool:
        return self.condition not in ("silent", "ended")

    @property
    def fault(self) -> int:
        return _FAULTS.index(self.condition) + 1 if self.condition in _FAULTS else 0

    @property
    def rank(self) -> tuple[int, float, int, float, float, float]:
        """Larger is worse: a fault that goes on, then recent incidents, then a silence, then the score."""
        sighting = self.sighting
        shortfall = round(BEST_MOS - (sighting.mos or BEST_MOS), 1)
        losses = sighting.unrepaired_pct or 0.0, sighting.loss_pct or 0.0
        return self.fault, self.impact, _CONCERN.get(self.condition, 0), shortfall, *losses


def labels_of(sightings: Sightings) -> dict[str, str]:
    """By id, the name where it alone tells which stream is meant; many encoders call theirs Service01."""
    names = {stream: stream for stream, _ in sightings}
    names |= {stream: sighting.name for (stream, _), sighting in sightings.items() if sighting.name}
    uses = Counter(names.values())
    return {stream: name if uses[name] == 1 else stream for stream, name in names.items()}


def draw_streams(
    terminal: Terminal,
    sightings: Sightings,
    incidents: Sequence[IncidentRecord],
    labels: Mapping[str, str],
    now: float,
    most: int | None,
) -> None:
    by_stream = _gathered(sightings, incidents, now)
    by_label = sorted(by_stream, key=lambda stream: natural_order(labels[stream]))
    worst_first = sorted(
        by_label, key=lambda stream: max(seen.rank for seen in by_stream[stream]), reverse=True
    )
    rows = [(labels[stream], by_stream[stream]) for stream in worst_first[:most]]
    columns, abreast = _columns(terminal, rows)
    terminal.header(columns)
    for label, row in rows:
        for start in range(0, len(row), abreast):
            cells = [Cell("" if start else label)]
            cells += [cell for seen in row[start : start + abreast] for cell in _cells(seen)]
            terminal.row(columns[: len(cells)], cells)
        for note in _notes(row):
            terminal.paragraph(note.text, note.style, indent=2)
    terminal.blank()
    terminal.paragraph(f"MOS and loss are over each stream's last {RECENT_GOPS} GOPs.", "dim")


def _gathered(
    sightings: Sightings, incidents: Sequence[IncidentRecord], now: float
) -> dict[str, list[_Seen]]:
    tolls: defaultdict[tuple[str, str], Toll] = defaultdict(Toll)
    for incident in incidents:
        tolls[incident.stream, incident.probe].add(incident, is_live=True)
    by_stream: defaultdict[str, list[_Seen]] = defaultdict(list)
    for key, sighting in sightings.items():
        by_stream[key[0]].append(_Seen(sighting, _condition(sighting, tolls[key], now), tolls[key].impact))
    for row in by_stream.values():  # faults and loss only grow along a path
        row.sort(key=lambda seen: (seen.fault, seen.sighting.loss_pct or 0.0, seen.sighting.probe))
    return by_stream


def _condition(sighting: Sighting, toll: Toll, now: float) -> Condition:
    if toll.lasting or sighting.state != "sending":
        return toll.lasting or sighting.state
    if now - sighting.heard >= SILENT_AFTER_S:
        return "silent"
    return "shed" if sighting.is_shed else "sending"


def _columns(terminal: Terminal, rows: list[tuple[str, list[_Seen]]]) -> tuple[list[Column], int]:
    """The columns, and how many probes they hold abreast."""
    everything = [seen for _, row in rows for seen in row]
    probe_width = max(cell_width(terminal.safe(seen.sighting.probe)) for seen in everything)
    stream_width = max(cell_width(terminal.safe(label)) for label, _ in rows)
    score = Column("MOS", max(3, *(len(_cells(seen)[1].text) for seen in everything)))
    group = [Column("PROBE", min(max(probe_width, 5), _WIDEST_PROBE), left=True), score, _LOSS]
    columns = [Column("STREAM", min(max(stream_width, 6), _WIDEST_STREAM), left=True), *group]
    abreast, wanted = 1, max(len(row) for _, row in rows)
    while abreast < wanted and terminal.room_beside(columns + group) >= 0:
        columns, abreast = columns + group, abreast + 1
    return columns, abreast


def _cells(seen: _Seen) -> list[Cell]:
    sighting = seen.sighting
    probe = Cell(sighting.probe, "" if seen.is_current else "dim")
    if seen.condition in ("down", "silent", "ended", "shed"):
        return [probe, _CONDITIONS[seen.condition], Cell(percent(None), "dim")]
    loss = Cell(percent(sighting.loss_pct), "red" if sighting.unrepaired_pct else "")
    return [probe, _CONDITIONS.get(seen.condition) or score_cell(sighting.mos), loss]


def _notes(row: list[_Seen]) -> list[Cell]:
    sending = [seen.sighting for seen in row if seen.condition == "sending"]
    down = [seen.sighting.probe for seen in row if seen.condition == "down"]
    gone = [seen.sighting.probe for seen in row if not seen.is_current]
    notes = [Cell(f"no longer seen at {some(gone)}", "yellow")] if gone and sending else []
    if down and sending:
        notes.append(Cell(f"it reaches {some([each.probe for each in sending])} but not {some(down)}", "red"))
    clean = [sighting.probe for sighting in sending if sighting.loss_pct == 0]
    lossy = [sighting.probe for sighting in sending if sighting.loss_pct]
    is_repaired = not any(sighting.unrepaired_pct for sighting in sending)
    style, outcome = ("dim", "; all of it is repaired") if is_repaired else ("red", "")
    if clean and lossy:
        notes.append(Cell(f"loss begins after {some(clean)} and before {lossy[0]}{outcome}", style))
    elif len(lossy) > 1 and len(lossy) == len(sending):
        notes.append(Cell(f"every probe sees loss: it begins upstream of them all{outcome}", style))
    elif lossy and is_repaired:
        notes.append(Cell("all of the loss is repaired", "dim"))
    return notes
