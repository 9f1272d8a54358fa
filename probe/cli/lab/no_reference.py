"""`qoe-probe lab no-reference`."""

import math
import sys
from pathlib import Path

import click

from probe.cli.lab._picture_options import INPUT_FILE, format_option, summary_option


@click.command()
@click.argument("video", type=INPUT_FILE)
@click.option(
    "--loss",
    "loss_pct",
    type=click.FloatRange(0, 100),
    metavar="PERCENT",
    help="The packet loss that VIDEO suffered: `loss_pct` from `qoe-probe replay`.  [default: 0]",
)
@format_option
@summary_option
def command(video: Path, loss_pct: float | None, output_format: str, summary: bool) -> None:
    """Score a received video without its reference (VQM_NR).

    Scores run from 0 (unimpaired) to 1. The grey and colour ones use the paper's weights and the
    refitted one ours; the thresholds that the paper leaves out are ours in all three.
    """
    from probe.lab.picture.no_reference import COLUMNS, score_video
    from probe.lab.picture.score_writer import ScoreWriter
    from probe.lab.picture.video_file import VideoFile

    if loss_pct is not None and math.isnan(loss_pct):
        raise click.BadParameter("it must be a number from 0 to 100.", param_hint="--loss")
    with VideoFile(video) as pictures:
        score_video(pictures, loss_pct, ScoreWriter(sys.stdout, output_format, COLUMNS, summary))
