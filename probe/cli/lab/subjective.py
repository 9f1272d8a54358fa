"""`qoe-probe lab subjective`."""

import io
import logging
import math
import sys
from pathlib import Path
from typing import Any

import click

from probe.cli.lab._picture_options import INPUT_FILE, OUTPUT_FILE, format_option
from probe.errors import InputError

_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}

log = logging.getLogger(__name__)


def _parse_scale(_: click.Context, __: click.Parameter, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        worst, best = map(float, text.split(":"))
    except ValueError:
        worst = best = math.nan
    if not 1e-6 < abs(best - worst) < 1e9:
        raise click.BadParameter("give two different numbers, such as 0:100.")
    return worst, best


@click.command()
@click.argument("scores", metavar="SCORES.csv", type=INPUT_FILE)
@click.option("--video", multiple=True, metavar="COLUMN", help="Names the video; repeat to join columns.")
@click.option("--viewer", metavar="COLUMN", help="Names the viewer.")
@click.option("--score", metavar="COLUMN", help="Holds the votes, or each video's mean.")
@click.option(
    "--viewer-columns", metavar="PATTERN", help="With a column for each viewer: their titles, as 'P*'."
)
@click.option("--group", metavar="COLUMN", help="Also report each viewer group of this column.")
@click.option("--reference", metavar="COLUMN", help="Names each video's hidden reference.")
@click.option(
    "--metric",
    "metrics",
    multiple=True,
    metavar="COLUMN",
    help="Fit this column; may be repeated.  [default: those named as in `lab compare`]",
)
@click.option(
    "--scale",
    metavar="WORST:BEST",
    callback=_parse_scale,
    help="The ends of the rating scale.  [default: 1:5; 100:0 for a dmos column]",
)
@click.option("--free-ends", is_flag=True, help="Also fit the curve's ends, which are otherwise 0 and 100.")
@click.option("--student", is_flag=True, help="Intervals from Student's t, not from 1.96.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, if in doubt.")
@click.option("--encoding", metavar="NAME", help="The code page of a file that is not Unicode.")
@click.option("--save-config", type=OUTPUT_FILE, help="Write the fitted curve to this new config file.")
@format_option
def command(
    scores: Path,
    scale: tuple[float, float] | None,
    free_ends: bool,
    student: bool,
    decimal: str | None,
    save_config: Path | None,
    output_format: str,
    **columns: Any,
) -> None:
    """Average viewers' scores, and fit metrics to them.

    SCORES.csv has a row for each vote (video, viewer, score), or a row for each video with a
    column for each viewer (viewer1, viewer2, ...) or with its mos. Columns of those names need
    no option. A psnr_db or ssim column gives a curve for the probe's config.
    """
    from probe.lab.subjective import results as output
    from probe.lab.subjective.study import Choices, Scale, read_study

    if save_config and save_config.exists():
        raise InputError(f"{save_config} exists; name a new file, or copy the printed lines into that one")
    choices = Choices(scale=Scale(*scale) if scale else None, decimal_mark=_DECIMAL_MARKS[decimal], **columns)
    results = output.analyse(read_study(scores, choices), free_ends, student)
    if output_format == "csv" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writers = {"table": output.write_table, "json": output.write_json, "csv": output.write_csv}
    writers[output_format](results, sys.stdout)
    sys.stdout.flush()
    for note in results.notes:
        log.warning("%s", note)
    if save_config:
        if results.curve is None:
            raise InputError("there is no curve to save: it needs a fit of a psnr_db or ssim column")
        save_config.write_text(output.config_text(results.curve), encoding="utf-8")
