"""`qoe-probe lab reduced-reference`."""

import sys
from contextlib import nullcontext
from pathlib import Path

import click

from probe.cli.lab._picture_options import (
    INPUT_FILE,
    OUTPUT_FILE,
    format_option,
    offset_option,
    summary_option,
)
from probe.judging.causes import count


@click.group()
def command() -> None:
    """Score a video from a little side information."""


@command.command()
@click.argument("video", type=INPUT_FILE)
@click.argument("side_file", type=OUTPUT_FILE)
@click.option("--depth", type=INPUT_FILE, help="The video's depth map, for the colour-plus-depth metric.")
@click.option(
    "--every",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    metavar="N",
    help="Describe only every Nth frame.",
)
def extract(video: Path, side_file: Path, depth: Path | None, every: int) -> None:
    """At the sender: write VIDEO's side information to SIDE_FILE."""
    from probe.lab.files import replacing
    from probe.lab.picture import reduced_reference
    from probe.lab.picture.side_information import refuse_other_file
    from probe.lab.picture.video_file import VideoFile

    refuse_other_file(side_file)
    with (
        VideoFile(video) as pictures,
        VideoFile(depth) if depth else nullcontext() as depth_maps,
        replacing(side_file) as file,
    ):
        frames, duration_s = reduced_reference.extract(pictures, depth_maps, every, file)
        size = file.tell()
    click.echo(
        f"{click.format_filename(side_file)}: {size:,} bytes for {count(frames, 'frame')} of "
        f"{pictures.facts.size}: {size * 8 / frames / 1000:.2f} kbit a frame, "
        f"{size * 8 / max(duration_s, 1 / pictures.facts.fps) / 1000:.1f} kbit/s"
    )


@command.command()
@click.argument("side_file", type=INPUT_FILE)
@click.argument("video", type=INPUT_FILE)
@click.option("--depth", type=INPUT_FILE, help="The received depth map, for the colour-plus-depth metric.")
@format_option
@offset_option
@summary_option
def score(
    side_file: Path,
    video: Path,
    depth: Path | None,
    output_format: str,
    offset_s: float | None,
    summary: bool,
) -> None:
    """At the receiver: score VIDEO from SIDE_FILE alone."""
    from probe.lab.metrics.edges import EdgeScores
    from probe.lab.picture.reduced_reference import DEPTH_SCORES, Receiver
    from probe.lab.picture.score_writer import ScoreWriter
    from probe.lab.picture.side_information import read_header
    from probe.lab.picture.video_file import VideoFile

    columns = ["time_s", *EdgeScores._fields, *(DEPTH_SCORES if depth else ()), "repeated"]
    writer = ScoreWriter(sys.stdout, output_format, columns, summary)
    with side_file.open("rb") as file:
        receiver = Receiver(file, side_file, read_header(file, side_file), offset_s)
        with VideoFile(video) as pictures, VideoFile(depth) if depth else nullcontext() as depth_maps:
            receiver.score(pictures, depth_maps, writer)
