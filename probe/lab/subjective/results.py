"""Everything that `lab subjective` finds in a study, and the ways to write it."""

import csv
import json
from collections.abc import Sequence
from typing import Final, TextIO

import msgspec
from msgspec.structs import asdict, astuple

from probe.config.models import DmosCurve
from probe.judging.causes import count
from probe.lab.subjective.statistics import CannotFit, Fit, VideoScore, fit_metric, video_scores
from probe.lab.subjective.study import Study
from probe.outputs.csv import safe_cell
from probe.outputs.terminal import Terminal, cell_width
from probe.records import SCHEMA

_FEW_VIEWERS: Final = 15  # ITU-R BT.500 asks for at least as many


class Results(msgspec.Struct, kw_only=True):
    schema: int = SCHEMA
    scale_worst: float
    scale_best: float
    videos: list[VideoScore] = []
    fits: list[Fit] = []
    curve: DmosCurve | None = None  # for `models.dmos` in the probe's config
    notes: list[str] = []


def analyse(study: Study, free_ends: bool = False, student: bool = False) -> Results:
    results = Results(scale_worst=study.scale.worst, scale_best=study.scale.best, notes=list(study.notes))
    for group in dict.fromkeys([None, *(vote.group for vote in study.votes)]):
        scores = video_scores(study, group, student)
        results.videos += scores
        for metric, values in study.metrics.items():
            try:
                results.fits.append(fit_metric(scores, metric, values, free_ends))
            except CannotFit as reason:
                results.notes.append(f"no fit of {metric}{f' in group {group}' if group else ''}: {reason}")
    if not student and any(1 < (each.viewers or 0) < _FEW_VIEWERS for each in results.videos):
        results.notes.append(
            f"below {_FEW_VIEWERS} viewers the intervals are too narrow; --student widens them"
        )
    alone = [each.video for each in results.videos if each.viewers == 1 and each.group is None]
    if alone and any((each.viewers or 0) > 2 for each in results.videos):
        results.notes.append(f"{count(len(alone), 'video')} had one viewer only; is {alone[0]!r} misspelt?")
    if lacking := sum(each.dmos is None and each.group is None for each in results.videos):
        results.notes.append(
            f"no DMOS for {count(lacking, 'video')} without a reference that the same viewers rated"
        )
    results.curve = _config_curve(results)
    return results


def _config_curve(results: Results) -> DmosCurve | None:
    """The closer fit of the two metrics that the probe estimates."""
    fits = [fit for fit in results.fits if fit.group is None and fit.metric in ("psnr_db", "ssim")]
    for fit in sorted(fits, key=lambda fit: fit.rmse or 0):
        numbers = {name: float(f"{getattr(fit, name):.6g}") for name in ("slope", "midpoint", "low", "high")}
        try:
            return msgspec.convert({"metric": fit.metric, **numbers}, DmosCurve)
        except msgspec.ValidationError:
            results.notes.append(
                f"viewers did not like the videos better as {fit.metric} rose, so that curve cannot go "
                "into a config; if higher scores mean worse, turn --scale round"
            )
    return None


def config_text(curve: DmosCurve) -> str:
    import yaml

    return yaml.safe_dump({"models": {"dmos": asdict(curve)}}, sort_keys=False)


def write_json(results: Results, file: TextIO) -> None:
    file.write(json.dumps(msgspec.to_builtins(results), indent=2) + "\n")


def write_csv(results: Results, file: TextIO) -> None:
    """Videos and fits under one header, told apart by `type`."""
    columns = dict.fromkeys(["type", *VideoScore.__struct_fields__, *Fit.__struct_fields__])
    writer = csv.DictWriter(file, list(columns), lineterminator="\n")
    writer.writeheader()
    for kind, rows in (("video", results.videos), ("fit", results.fits)):
        writer.writerows({"type": kind, **{k: _csv_cell(v) for k, v in asdict(row).items()}} for row in rows)


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        return safe_cell(value)
    return f"{value:.6g}" if isinstance(value, float) else value


def write_table(results: Results, file: TextIO) -> None:
    terminal = Terminal(file)
    terminal.paragraph(
        f"MOS from {results.scale_worst:g} (worst) to {results.scale_best:g} (best); "
        "DMOS from 0 (unimpaired) to 100."
    )
    is_grouped = any(each.group for each in results.videos)
    tables: tuple[tuple[Sequence[VideoScore | Fit], list[str]], ...] = (
        (results.videos, ["d", ".2f", ".2f", ".1f", ".1f"]),
        (results.fits, ["d", ".3f", ".3f", ".3f", ".2f", ".5g", ".5g", ".4g", ".4g"]),
    )
    for rows, formats in tables:
        if rows:
            lines = [list(rows[0].__struct_fields__)]
            for group, name, *numbers in map(astuple, rows):
                shown = ("-" if n is None else format(n, f) for n, f in zip(numbers, formats, strict=True))
                lines.append([terminal.safe(group or "(all)"), terminal.safe(name), *shown])
            file.write("\n")
            _write_columns([line[0 if is_grouped else 1 :] for line in lines], 1 + is_grouped, file)
    if results.curve:
        file.write(f"\nFor the probe's config:\n\n{config_text(results.curve)}")


def _write_columns(lines: list[list[str]], left_aligned: int, file: TextIO) -> None:
    widths = [max(map(cell_width, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        pads = [" " * (width - cell_width(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = (cell + pads[at] if at < left_aligned else pads[at] + cell for at, cell in enumerate(line))
        file.write("  ".join(cells) + "\n")
