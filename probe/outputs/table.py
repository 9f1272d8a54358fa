"""The output for a person: the verdict and the incidents, then one row a stream, then the alerts."""

from collections.abc import Sequence
from typing import TextIO

from probe.common.text import topic_level
from probe.judging.causes import count, duration
from probe.judging.groups import IncidentGroup, group_incidents
from probe.outputs import wording
from probe.outputs.overview import Overview
from probe.outputs.ranking import Moment
from probe.outputs.standing import verdict
from probe.outputs.stream_rows import print_streams
from probe.outputs.styles import SEVERITY_STYLES, TONE_STYLES, incident_style, loss_style, score_cell
from probe.outputs.terminal import Cell, Column, Terminal
from probe.outputs.wording import clock, number
from probe.records import AlertRecord, GopRecord, IncidentRecord, Record, ViewRecord

MOST_INCIDENTS = 10
_LIVE_FIGURES = (Column("KBIT/S", 7), Column("LOST", 5), Column("DAMAGED", 7), Column("MOS", 3))
_LIVE_TIME = Column("UTC", 8, left=True)
_WIDEST_LIVE_ID = 48
_ROWS_PER_HEADER = 40
_TIME_INDENT = _LIVE_TIME.width + 2


class TableOutput:
    """Prints the summary on `close`; with `live`, also each GOP, incident and alert as it comes."""

    def __init__(self, file: TextIO, live: bool = False) -> None:
        self._terminal = Terminal(file)
        self._live = live
        self._overview = Overview()
        self._live_rows = 0
        self._open_incidents: set[str] = set()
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
        self._print_news([record for record in records if isinstance(record, IncidentRecord)])
        self._terminal.flush()

    def _print_news(self, incidents: list[IncidentRecord]) -> None:
        """An incident is printed when it opens and when it closes, and not for the records between."""
        opened, closed = [], []
        for incident in incidents:
            if incident.final:
                self._open_incidents.discard(incident.id)
                closed.append(incident)
            elif incident.id not in self._open_incidents and incident.kind != "source_change":
                self._open_incidents.add(incident.id)
                opened.append(incident)
        for group in self._grouped(opened):
            text = f"INCIDENT on {self._who(group)}: {group.message}"
            self._print_timed(group.start_time, text, incident_style(group.kind))
        for group in self._grouped(closed):
            title = "INCIDENT" if group.ongoing or group.kind == "source_change" else "INCIDENT OVER"
            self._print_timed(group.start_time, f"{title} on {self._who(group)}: {group.message}")

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self._live_rows:
            self._terminal.blank()
        if self._overview.streams:
            self._print_summary()
        else:
            self._print_alerts()
            self._terminal.paragraph("No video streams were found.")
        self._terminal.flush()

    def _print_summary(self) -> None:
        overview, terminal = self._overview, self._terminal
        groups, moments = self._grouped(overview.incidents.as_of(None)), overview.moments()
        standings = [summary.standing for summary in overview.streams.values()]
        headline, tone = verdict(standings, overview.alerts.by_gravity(), is_live=False)
        terminal.paragraph(f"{headline}.", TONE_STYLES[tone])
        self._print_incidents(groups)
        terminal.blank()
        print_streams(terminal, overview.worst_first())
        if overview.streams_left_out:
            terminal.paragraph(f"Only the worst {len(standings):,} streams are listed.", "dim")
        self._print_pairs()
        self._print_alerts()
        if not groups:
            self._print_moments(moments)
        terminal.blank()
        self._print_capture()
        # A long table scrolls its head away, so the last lines say again what matters most.
        if groups and groups[0].kind != "source_change":
            on = f", on {self._who(groups[0])}" if len(groups[0].streams) == 1 else ""
            where = self._when(groups[0].start_time) + on
            terminal.paragraph(f"The worst incident began at {where}. {groups[0].message}.")
        else:
            terminal.paragraph(
                self._worst_sentence(moments[0]) if moments else self._clean_sentence(headline)
            )

    def _grouped(self, incidents: list[IncidentRecord]) -> list[IncidentGroup]:
        return group_incidents(incidents, len(self._overview.streams))

    def _who(self, group: IncidentGroup) -> str:
        if len(group.streams) > 1:
            return wording.some(self._overview.labels(group.streams), 3)
        incident = group.incidents[0]
        is_in_id = topic_level(incident.name or incident.stream) == topic_level(incident.stream)
        return (
            wording.spelled(incident.stream, incident.name)
            if is_in_id
            else f'{incident.stream} ("{incident.name}")'
        )

    def _print_incidents(self, groups: Sequence[IncidentGroup]) -> None:
        if groups:
            self._print_title("Incidents, worst first")
        for group in groups[:MOST_INCIDENTS]:
            self._print_timed(group.start_time, self._who(group), incident_style(group.kind))
            self._terminal.paragraph(group.message, indent=_TIME_INDENT)
        rest = sum(len(group.incidents) for group in groups[MOST_INCIDENTS:])
        if rest := rest + self._overview.incidents.left_out:
            text = f"and {count(rest, 'lesser incident')}; --format csv lists them all"
            self._terminal.paragraph(text, "dim", indent=_TIME_INDENT)

    def _print_gop(self, gop: GopRecord) -> None:
        if self._live_rows % _ROWS_PER_HEADER == 0:
            self._terminal.header(self._live_columns)
        self._live_rows += 1
        damaged = wording.UNKNOWN if None in (gop.frames_damaged, gop.frames) else None
        cells = [
            Cell(clock(gop.time), "dim"),
            Cell(gop.stream),
            Cell(number(gop.bitrate_kbps)),
            Cell(number(gop.packets_lost), loss_style(gop)),
            Cell(damaged or f"{gop.frames_damaged}/{gop.frames}", "red" if gop.frames_damaged else ""),
            score_cell(gop.mos),
        ]
        self._terminal.row(self._live_columns, cells)

    def _print_alert(self, alert: AlertRecord) -> None:
        if alert.state == "firing":
            text = f"ALERT {alert.rule} ({alert.severity}) on {alert.stream}: {alert.message}"
            style = SEVERITY_STYLES.get(alert.severity, "")
        else:
            text, style = f"CLEARED {alert.rule} on {alert.stream}", ""  # it may have cleared by dying
        self._print_timed(alert.time, text, style)

    def _print_timed(self, time: float, text: str, style: str = "") -> None:
        self._terminal.paragraph(text, style, lead=clock(time).ljust(_TIME_INDENT))

    def _print_pairs(self) -> None:
        if self._overview.pairs:
            self._print_title("3D views")
        for name, pair in sorted(self._overview.pairs.items()):
            worst = pair.worst
            text = f"{name} ({worst.scheme}, {count(pair.gops, 'GOP')}): at worst {_view_quality(worst)}"
            self._print_timed(worst.time, text)

    def _print_alerts(self) -> None:
        """One line a rule, so that every rule that fired has room."""
        rules = self._overview.alerts.by_gravity()
        if rules:
            self._print_title("Alerts, gravest first")
        for rule in rules:
            times = f", {rule.times:,} times" if rule.times > len(rule.streams) else ""
            streams = wording.some(self._overview.labels(rule.streams), 3)
            text = f"{rule.severity} {rule.name}{times} on {streams}"
            self._print_timed(rule.first.time, text, SEVERITY_STYLES.get(rule.severity, ""))

    def _print_moments(self, moments: Sequence[Moment]) -> None:
        if moments:
            self._print_title("Worst moments")
        for moment in moments:
            self._print_timed(moment.time, f"{moment.stream}, GOP {moment.gop}", score_cell(moment.mos).style)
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

    def _when(self, time: float) -> str:
        elapsed = time - (time if self._overview.start is None else self._overview.start)
        return f"{clock(time)} UTC, {duration(elapsed)} in"

    def _worst_sentence(self, moment: Moment) -> str:
        score = wording.score_against_coding(moment)
        where = f"{self._when(moment.time)}, on {moment.stream}{f', with {score}' if score else ''}"
        return f"The worst moment was at {where}: {moment.cause.rstrip('.')}."

    def _clean_sentence(self, headline: str) -> str:
        moment = self._overview.lowest_score()
        if moment is None or moment.mos is None:
            return f"{headline}."
        where = f"{self._when(moment.time)}, on {moment.stream}"
        return f"{headline}. The lowest score was at {where}: MOS {moment.mos:.1f}, from coding alone."


def _view_quality(view: ViewRecord) -> str:
    return f"PSNR {number(view.psnr_db, 1, ' dB')}, SSIM {number(view.ssim, 3)}, DMOS {number(view.dmos)}"
