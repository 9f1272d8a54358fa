"""`qoe-probe lab compare`."""

import sys
from pathlib import Path

import click

from probe.cli.lab._picture_options import INPUT_FILE, format_option, offset_option, summary_option


@click.command()
@click.argument("reference", type=INPUT_FILE)
@click.argument("distorted", type=INPUT_FILE)
@format_option
@click.option(
    "--metric",
    "names",
    multiple=True,
    metavar="NAME",
    help="Compute only this; may be repeated. By default psnr_db, ssim, ssim_box, ms_ssim, ms_ssim_box "
    "and pqm2d; on request edge_similarity, edge_displacement_ratio and edge_ssim.",
)
@offset_option
@summary_option
def command(
    reference: Path,
    distorted: Path,
    output_format: str,
    names: tuple[str, ...],
    offset_s: float | None,
    summary: bool,
) -> None:
    """Score a video against its reference.

    Frames are paired by timestamp. Where DISTORTED lacks a frame, its previous one stands in, as
    on a screen. All metrics use the luma.
    """
    from probe.lab.metrics.registry import FULL_REFERENCE, find_metric
    from probe.lab.picture.compare import compare_videos
    from probe.lab.picture.score_writer import ScoreWriter
    from probe.lab.picture.video_file import VideoFile

    metrics = [find_metric(name) for name in dict.fromkeys(names or FULL_REFERENCE)]
    columns = ["time_s", *(metric.name for metric in metrics), "repeated"]
    writer = ScoreWriter(sys.stdout, output_format, columns, summary)
    with VideoFile(reference) as first, VideoFile(distorted) as second:
        compare_videos(first, second, metrics, offset_s, writer)
