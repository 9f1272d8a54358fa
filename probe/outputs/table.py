"""The output for a person: one row a stream, then the worst moments."""

from collections.abc import Sequence
from typing import TextIO

from probe.judging.causes import count
from probe.outputs import wording
from probe.outputs.overview import Overview, StreamSummary
from probe.outputs.ranking import ROUTINE_FLAGS, Moment, grade
from probe.outputs.terminal import Cell, Column, Terminal, cell_width
from probe.outputs.wording import clock, number, percent
from probe.records import AlertRecord, GopRecord, Record, StreamRecord, ViewRecord

_GRADE_STYLES = {"excellent": "green", "good": "green", "fair": "yellow", "poor": "red", "bad": "red"}
_STREAM_TITLES = ("VIDEO", "KBIT/S", "LOST", "LOSS", "MOS", "MIN")
_NARROWEST_ID = 12
_LIVE_FIGURES = (Column("KBIT/S", 7), Column("LOST", 5), Column("DAMAGED", 7), Column("MOS", 3))
_LIVE_TIME = Column("UTC", 8, left=True)
_WIDEST_LIVE_ID = 48
_ROWS_PER_HEADER = 40
_TIME_INDENT = _LIVE_TIME.width + 2


class TableOutput:
    """Prints the summary on `close`; with `live`, also each GOP and alert as it comes."""

    def __init__(self, file: TextIO, live: bool = False) -> None:
        self._terminal = Terminal(file)
        self._live = live
        self._overview = Overview()
        self._live_rows = 0
        self._closed = False
        room = self._terminal.room_beside([_LIVE_TIME, *_LIVE_FIGURES])
        stream = Column("STREAM", max(0, min(room, _WIDEST_LIVE_ID)), left=True)
        self._live_columns = [_LIVE_TIME, stream, *_LIVE_FIGURES]

    def write(self, records: Sequence[Record]) -> None:
        self._overview.add(records)
        if not self._live or not records:
            return
        for record in records:
            if isinstance(record, GopRecord):
                self._print_gop(record)
            elif isinstance(record, AlertRecord):
                self._print_alert(record)
            elif isinstance(record, ViewRecord):
                self._print_timed(record.time, f"{record.stream}: 3D view, {_view_quality(record)}")
        self._terminal.flush()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self._live_rows:
            self._terminal.blank()
        if self._overview.streams:
            moments = self._overview.moments()
            self._print_streams()
            self._print_pairs()
            self._print_first_alerts()
            self._print_moments(moments)
            self._terminal.blank()
            self._print_capture()
            self._terminal.paragraph(self._worst_sentence(moments[0]) if moments else self._clean_sentence())
        else:
            self._print_first_alerts()
            self._terminal.paragraph("No video streams were found.")
        self._terminal.flush()

    def _print_gop(self, gop: GopRecord) -> None:
        if self._live_rows % _ROWS_PER_HEADER == 0:
            self._terminal.header(self._live_columns)
        self._live_rows += 1
        damaged = wording.UNKNOWN if None in (gop.frames_damaged, gop.frames) else None
        cells = [
            Cell(clock(gop.time), "dim"),
            Cell(gop.stream),
            Cell(number(gop.bitrate_kbps)),
            Cell(number(gop.packets_lost), "red" if gop.packets_lost else ""),
            Cell(damaged or f"{gop.frames_damaged}/{gop.frames}", "red" if gop.frames_damaged else ""),
            _score(gop.mos),
        ]
        self._terminal.row(self._live_columns, cells)

    def _print_alert(self, alert: AlertRecord) -> None:
        if alert.state == "firing":
            text, style = f"ALERT {alert.rule} ({alert.severity}) on {alert.stream}: {alert.message}", "red"
        else:
            text, style = f"CLEARED {alert.rule} on {alert.stream}", "green"
        self._print_timed(alert.time, text, style)

    def _print_timed(self, time: float, text: str, style: str = "") -> None:
        self._terminal.paragraph(text, style, lead=clock(time).ljust(_TIME_INDENT))

    def _print_streams(self) -> None:
        summaries = self._overview.worst_first()
        rows = [_stream_figures(summary.totals) for summary in summaries]
        figures = [
            Column(title, max(len(title), *(len(row[index].text) for row in rows)), left=index == 0)
            for index, title in enumerate(_STREAM_TITLES)
        ]
        longest = max(cell_width(self._terminal.safe(summary.stream)) for summary in summaries)
        room = max(_NARROWEST_ID, self._terminal.room_beside(figures))
        columns = [Column("STREAM", min(max(longest, len("STREAM")), room), left=True), *figures]
        self._terminal.header(columns)
        for summary, row in zip(summaries, rows, strict=True):
            self._terminal.row(columns, [Cell(summary.stream), *row])
            if note := _stream_note(summary):
                self._terminal.paragraph(note, "dim", indent=2)
        if self._overview.streams_left_out:
            self._terminal.paragraph(f"Only the worst {len(summaries):,} streams are listed.", "dim")

    def _print_pairs(self) -> None:
        if self._overview.pairs:
            self._print_title("3D views")
        for name, pair in sorted(self._overview.pairs.items()):
            worst = pair.worst
            text = f"{name} ({worst.scheme}, {count(pair.gops, 'GOP')}): at worst {_view_quality(worst)}"
            self._print_timed(worst.time, text)

    def _print_first_alerts(self) -> None:
        overview = self._overview
        if self._live or not overview.alerts:
            return
        shown = len(overview.first_alerts)
        self._print_title(
            "Alerts" if shown == overview.alerts else f"First {shown} of {overview.alerts:,} alerts"
        )
        for alert in overview.first_alerts:
            self._print_timed(alert.time, f"{alert.stream}: {alert.rule} ({alert.severity})")

    def _print_moments(self, moments: Sequence[Moment]) -> None:
        if moments:
            self._print_title("Worst moments")
        for moment in moments:
            self._print_timed(moment.time, f"{moment.stream}, GOP {moment.gop}", _score(moment.mos).style)
            facts = (wording.score_against_coding(moment), moment.cause)
            self._terminal.paragraph(": ".join(filter(None, facts)), indent=_TIME_INDENT)

    def _print_title(self, title: str) -> None:
        self._terminal.blank()
        self._terminal.paragraph(f"{title} (UTC)", "bold")

    def _print_capture(self) -> None:
        capture = self._overview.capture
        if capture is not None and capture.capture_drops:
            dropped = count(capture.capture_drops, "packet")
            text = f"The capturing host dropped {dropped}, so some loss may not be the network's."
            self._terminal.paragraph(text, "yellow")

    def _when(self, moment: Moment) -> str:
        elapsed = moment.time - (moment.time if self._overview.start is None else self._overview.start)
        return f"{clock(moment.time)} UTC, {wording.duration(elapsed)} in"

    def _worst_sentence(self, moment: Moment) -> str:
        score = wording.score_against_coding(moment)
        where = f"{self._when(moment)}, on {moment.stream}{f', with {score}' if score else ''}"
        return f"The worst moment was at {where}: {moment.cause.rstrip('.')}."

    def _clean_sentence(self) -> str:
        totals = [summary.totals for summary in self._overview.streams.values()]
        if any(stream.packets_lost or stream.cc_errors for stream in totals):
            loss = "Packets were lost, but no damage to the video was found"
        elif all(stream.packets_lost is None for stream in totals):
            return "Loss could not be measured in this capture, so there is no worst moment."
        else:
            loss = "No loss was seen"
        moment = self._overview.lowest_score()
        if moment is None or moment.mos is None:
            return f"{loss}, so there is no worst moment."
        where = f"{self._when(moment)}, on {moment.stream}"
        return f"{loss}. The worst moment was at {where}, with MOS {moment.mos:.1f} from coding alone."


def _score(mos: float | None) -> Cell:
    return Cell(number(mos, 1), _GRADE_STYLES.get(grade(mos), ""))


def _stream_figures(stream: StreamRecord) -> list[Cell]:
    loss_style = "red" if stream.packets_lost else ""
    return [
        Cell(f"{stream.codec} {wording.picture_size(stream)}".strip()),
        Cell(number(stream.bitrate_kbps)),
        Cell(number(stream.packets_lost), loss_style),
        Cell(percent(stream.loss_pct), loss_style),
        _score(stream.mos),
        _score(stream.mos_min),
    ]


def _stream_note(summary: StreamSummary) -> str:
    """What the columns have no room for; empty for most streams."""
    stream = summary.totals
    notes = [f'"{stream.name}"'] if stream.name and stream.name != stream.stream else []
    if stream.cc_errors and not stream.packets_lost:
        notes.append(count(stream.cc_errors, "continuity error"))
    notes += [
        flag.replace("_", " ") for flag in stream.flags if flag not in ROUTINE_FLAGS and flag != stream.codec
    ]
    return ", ".join(notes)


def _view_quality(view: ViewRecord) -> str:
    return f"PSNR {number(view.psnr_db, 1, ' dB')}, SSIM {number(view.ssim, 3)}, DMOS {number(view.dmos)}"
