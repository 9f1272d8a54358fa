"""An evaluation's figures, as Markdown tables, JSON and scatter plots."""

import io
import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np
from scipy.stats import rankdata

from probe.common.text import printable
from probe.lab.damage.alarms import Alarms, alarm_counts, alarm_rows
from probe.lab.damage.evaluate import Case
from probe.lab.files import write_whole
from probe.lab.transmission.packetise import CARRIAGES

VERSION: Final = 1
_MIN_CASES: Final = 3
_HD_LINES: Final = 720


class Figures(NamedTuple):
    level: str
    subset: str
    model: str
    metric: str
    scored: int
    unscored: int
    pearson: float | None
    spearman: float | None
    rmse: float
    bias: float
    coverage: float | None  # share of the truths inside the 90% interval
    interval_width: float | None


def subsets(cases: list[Case]) -> Iterator[tuple[str, list[Case], bool]]:
    """Each subset's name and cases, and whether the baselines are shown for it."""
    clear = [case for case in cases if not case.is_encrypted]
    codecs = sorted({case.codec for case in clear})
    for codec in codecs:
        own = [case for case in clear if case.codec == codec]
        yield codec, own, True
        for carriage in CARRIAGES:
            yield (
                f"{codec}, {carriage}",
                [case for case in own if case.carriage == carriage],
                codec == codecs[0],
            )
    main = [case for case in clear if case.codec == codecs[0]]
    parts: dict[str, Callable[[Case], bool]] = {
        "clips as they are": lambda case: case.is_plain,
        "720 lines or more": lambda case: case.height >= _HD_LINES,
    }
    for name, belongs in parts.items():
        yield f"{codecs[0]}, {name}", list(filter(belongs, main)), False
    yield f"{codecs[0]}, encrypted", [c for c in cases if c.is_encrypted and c.codec == codecs[0]], False
    for kind in sorted({case.kind for case in main} - {""}):
        yield f"{codecs[0]}, kind {printable(kind)}", [case for case in main if case.kind == kind], False
    for clip in sorted({case.clip for case in main}):
        yield f"{codecs[0]}, {printable(clip)}", [case for case in main if case.clip == clip], False


def all_figures(cases: list[Case]) -> list[Figures]:
    figures = []
    metrics = _metrics(cases)
    for level in ("gop", "sequence"):
        for subset, members, with_baselines in subsets([case for case in cases if case.level == level]):
            for model in list(cases[0].estimates)[: None if with_baselines else 1]:
                for metric in metrics:
                    scored = [case for case in members if metric in case.estimates[model]]
                    if len(scored) >= _MIN_CASES:
                        heading = (level, subset, model, metric, len(scored), len(members) - len(scored))
                        figures.append(Figures(*heading, *_compare(scored, model, metric)))
    return figures


def _metrics(cases: list[Case]) -> list[str]:
    """Those that every case measured and some model estimates."""
    return [
        metric
        for metric in cases[0].truth
        if all(metric in case.truth for case in cases)
        and any(metric in scores for case in cases for scores in case.estimates.values())
    ]


def _compare(
    cases: list[Case], model: str, metric: str
) -> tuple[float | None, float | None, float, float, float | None, float | None]:
    truth, estimate = np.array([(case.truth[metric], case.estimates[model][metric]) for case in cases]).T
    pearson = spearman = coverage = width = None
    if np.ptp(truth) and np.ptp(estimate):
        pearson = float(np.corrcoef(truth, estimate)[0, 1])
        spearman = float(np.corrcoef(rankdata(truth), rankdata(estimate))[0, 1])
    estimates = [case.estimates[model] for case in cases]
    if metric == "psnr_db" and all("psnr_low_db" in each for each in estimates):
        low, high = np.array([(each["psnr_low_db"], each["psnr_high_db"]) for each in estimates]).T.round(2)
        coverage, width = float(np.mean((low <= truth) & (truth <= high))), float(np.mean(high - low))
    errors = estimate - truth
    return pearson, spearman, math.sqrt(np.mean(errors**2)), float(errors.mean()), coverage, width


def tables(figures: list[Figures], alarms: Sequence[Alarms] = ()) -> str:
    sections = []
    for level, title in (("gop", "GOPs with loss"), ("sequence", "Whole sequences")):
        own = [each for each in figures if each.level == level]
        metrics = list(dict.fromkeys(each.metric for each in own))
        header = ["subset", "model", "n"]
        header += [cell for metric in metrics for cell in (f"{metric} r", "rank r", "RMSE", "bias")]
        rows: dict[tuple[str, str], list[str]] = {}
        for each in own:
            row = rows.setdefault(
                (each.subset, each.model), [each.subset, each.model, *[""] * (len(header) - 1)]
            )
            row[2] = f"{each.scored} (+{each.unscored} unscored)" if each.unscored else str(each.scored)
            at = 3 + 4 * metrics.index(each.metric)
            row[at : at + 2] = [
                "" if value is None else f"{value:.3f}" for value in (each.pearson, each.spearman)
            ]
            digits = 2 if each.metric == "psnr_db" else 4
            row[at + 2 : at + 4] = [f"{each.rmse:.{digits}f}", f"{each.bias:+.{digits}f}"]
            if each.coverage is not None:
                row[-1] = f"{each.coverage:.1%}"
        has_interval = any(each.coverage is not None for each in own)
        lines = [[*header, "in 90% interval"], *rows.values()]
        sections.append(
            f"## {title}\n\n" + _markdown([line if has_interval else line[:-1] for line in lines])
        )
    if alarms:
        sections.append("## GOPs with loss that raise low_mos\n\n" + _markdown(alarm_rows(alarms)))
    return "\n".join(sections)


def _markdown(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "".join("| " + " | ".join(map(str.ljust, line, widths)) + " |\n" for line in lines)


def write_report(folder: Path, cases: list[Case], figures: list[Figures]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    alarms = alarm_counts(cases)
    write_whole(folder / "accuracy.md", tables(figures, alarms).encode())
    document = {
        "version": VERSION,
        "figures": [each._asdict() for each in figures],
        "alarms": [each._asdict() for each in alarms],
    }
    write_whole(folder / "accuracy.json", json.dumps(document, indent=1).encode())
    for level in ("gop", "sequence"):
        chosen = [case for case in cases if case.level == level and not case.is_encrypted]
        write_whole(folder / f"scatter-{level}.png", _scatter(chosen))


def _scatter(cases: list[Case]) -> bytes:
    """A column for each model and a row for each metric; the colour tells the codec and carriage."""
    from matplotlib.figure import Figure

    models, metrics = list(cases[0].estimates), _metrics(cases)
    groups = {
        "h264, " + carriage: [c for c in cases if (c.codec, c.carriage) == ("h264", carriage)]
        for carriage in CARRIAGES
    }
    groups |= {
        codec: [case for case in cases if case.codec == codec] for codec in ("hevc", "mpeg2", "vp8", "vp9")
    }
    figure = Figure(figsize=(3 * len(models), 3 * len(metrics)), layout="constrained")
    grid = figure.subplots(len(metrics), len(models), squeeze=False, sharex="row", sharey="row")
    for metric, row in zip(metrics, grid, strict=True):
        truths = [case.truth[metric] for case in cases]
        for model, axes in zip(models, row, strict=True):
            for label, members in groups.items():
                pairs = [
                    (c.truth[metric], c.estimates[model][metric])
                    for c in members
                    if metric in c.estimates[model]
                ]
                if pairs:
                    axes.scatter(*zip(*pairs, strict=True), s=4, alpha=0.5, linewidths=0, label=label)
            axes.plot(*[[min(truths), max(truths)]] * 2, color="black", linewidth=0.7)
            axes.set(title=model, xlabel=f"measured {metric}")
        row[0].set_ylabel(f"estimated {metric}")
    grid[0][0].legend(markerscale=3, fontsize="small", frameon=False)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=80)
    return file.getvalue()
