"""Options that the lab's training commands share."""

import os
from pathlib import Path

import click

from probe.lab.families import read_families


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


jobs_option = click.option(
    "--jobs",
    type=click.IntRange(1, 256),
    default=_cores,
    metavar="N",
    help="Processes.  [default: one a core]",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**31),
    default=0,
    show_default=True,
    metavar="N",
    help="The same seed gives the same result.",
)


def _further_targets(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> list[str]:
    from probe.lab.metrics.registry import find_metric

    chosen = dict.fromkeys(find_metric(name).name for name in names)
    return [name for name in chosen if name not in ("psnr_db", "ssim")]


target_option = click.option(
    "--target",
    "targets",
    multiple=True,
    callback=_further_targets,
    metavar="METRIC",
    help="A picture metric besides psnr_db and ssim, such as ms_ssim; repeatable.",
)
families_option = click.option(
    "--families",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    callback=lambda _, __, path: read_families(path),
    metavar="FILE.csv",
    help="Which clips share a scene or a camera, and so stay on one side of a split.",
)
dataset_argument = click.argument("dataset", type=click.Path(exists=True, file_okay=False, path_type=Path))
datasets_argument = click.argument(
    "datasets", nargs=-1, required=True, type=click.Path(exists=True, file_okay=False, path_type=Path)
)
