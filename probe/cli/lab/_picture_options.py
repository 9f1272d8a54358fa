"""Arguments that the picture commands share."""

from collections.abc import Callable
from pathlib import Path

import click

Command = Callable[..., None]

INPUT_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)

format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "json", "csv"]),
    default="table",
    show_default=True,
    help="What to write to standard output.",
)
summary_option = click.option("--summary", is_flag=True, help="Only the overall scores, not each frame's.")
offset_option = click.option(
    "--offset",
    "offset_s",
    type=float,
    metavar="SECONDS",
    help="How far into the reference the other video starts.  [default: from the timestamps]",
)


def stretch_options(seconds: float) -> Callable[[Command], Command]:
    """Which part of a captured stream to decode."""
    start = click.option(
        "--start",
        "start_s",
        type=click.FloatRange(min=0),
        default=0,
        metavar="SECONDS",
        help="Skip this much of the stream.",
    )
    length = click.option(
        "--seconds",
        type=click.FloatRange(min=0, min_open=True),
        default=seconds,
        show_default=True,
        metavar="SECONDS",
        help="Use at most this much of it.",
    )
    return lambda command: start(length(command))
