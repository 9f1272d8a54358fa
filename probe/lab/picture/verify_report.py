"""The result of `lab verify` as a table, JSON, CSV and a plot."""

import csv
import json
from collections.abc import Sequence
from statistics import fmean
from typing import IO, Final, TextIO

import msgspec
from msgspec.structs import astuple

from probe.lab.picture.agreement import Agreement, agreement
from probe.lab.picture.verify import Point
from probe.outputs.terminal import Cell, Column, Terminal
from probe.records import SCHEMA

METRICS: Final = {"psnr_db": ("PSNR (dB)", ".2f"), "ssim": ("SSIM", ".4f")}


class Verification(msgspec.Struct, frozen=True, kw_only=True):
    schema: int = SCHEMA
    stream: str
    codec: str
    carriage: str
    width: int
    height: int
    frames: int
    psnr_db: Agreement
    ssim: Agreement
    within_interval: float | None  # share of the measured PSNRs inside the probe's 90% interval
    points: list[Point]

    @property
    def title(self) -> str:
        return f"{self.stream}: {self.codec} {self.width}x{self.height} over {self.carriage}"


def pairs(points: Sequence[Point], metric: str) -> tuple[list[float], list[float]]:
    """The measured and the estimated values of the GOPs that the probe scored."""
    scored = [point for point in points if getattr(point, f"estimated_{metric}") is not None]
    measured, estimated = (
        [getattr(p, f"{kind}_{metric}") for p in scored] for kind in ("measured", "estimated")
    )
    return measured, estimated


def agreement_of(points: Sequence[Point], metric: str) -> Agreement:
    return agreement(*pairs(points, metric))


def share_within_interval(points: Sequence[Point]) -> float | None:
    inside = [
        point.estimated_psnr_low_db <= point.measured_psnr_db <= point.estimated_psnr_high_db
        for point in points
        if point.estimated_psnr_low_db is not None and point.estimated_psnr_high_db is not None
    ]
    return fmean(inside) if inside else None


def write_json(result: Verification, file: TextIO) -> None:
    file.write(json.dumps(msgspec.to_builtins(result), indent=2) + "\n")


def write_csv(result: Verification, file: TextIO) -> None:
    csv.writer(file, lineterminator="\n").writerows([Point.__struct_fields__, *map(astuple, result.points)])


def write_table(result: Verification, file: TextIO) -> None:
    terminal = Terminal(file)
    terminal.paragraph(f"{result.title}, {result.frames:,} frames", "bold")
    terminal.paragraph(
        "The probe's estimates against a decoder's pictures, for each GOP with loss or damage."
    )
    terminal.blank()
    columns = [
        Column("", 9, left=True),
        *(Column(t, 8) for t in ("GOPs", "Pearson", "Spearman", "RMSE", "bias")),
    ]
    terminal.header(columns)
    for metric, (title, digits) in METRICS.items():
        figures = zip(
            astuple(getattr(result, metric)), ("d", ".3f", ".3f", digits, f"+{digits}"), strict=True
        )
        terminal.row(columns, [Cell(title), *(Cell("-" if v is None else format(v, f)) for v, f in figures)])
    terminal.blank()
    if result.within_interval is not None:
        terminal.paragraph(
            f"{result.within_interval:.0%} of the measured PSNRs lie in the probe's 90% interval."
        )
    if unscored := len(result.points) - result.psnr_db.count:
        terminal.paragraph(f"The probe gave no estimate for {unscored} more.")
    terminal.paragraph("A positive bias means that the probe is too optimistic.")


def write_plot(result: Verification, file: IO[bytes], image_format: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5), layout="constrained")
    figure.suptitle(result.title, parse_math=False)
    for axes, (metric, (title, digits)) in zip(figure.subplots(1, 2), METRICS.items(), strict=True):
        for setting in sorted({point.loss_setting_pct for point in result.points}):
            own = [point for point in result.points if point.loss_setting_pct == setting]
            axes.scatter(*pairs(own, metric), s=16, alpha=0.7, linewidths=0, label=f"{setting:g}% loss")
        limits = (min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim()))
        axes.plot(limits, limits, color="black", linewidth=0.7)
        axes.set(xlim=limits, ylim=limits, xlabel=f"measured {title}", ylabel=f"estimated {title}")
        figures: Agreement = getattr(result, metric)
        if figures.pearson is not None:
            axes.set_title(
                f"Pearson {figures.pearson:.3f}, RMSE {figures.rmse:{digits}}, {figures.count} GOPs"
            )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False)
    figure.savefig(file, format=image_format, dpi=100)
