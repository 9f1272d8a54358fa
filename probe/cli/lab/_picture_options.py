"""Arguments that the picture commands share."""

from pathlib import Path

import click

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
