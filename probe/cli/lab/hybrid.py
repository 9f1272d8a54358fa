"""`qoe-probe lab hybrid`."""

import sys
from pathlib import Path
from statistics import fmean
from typing import Literal

import click

from probe.cli.lab._options import jobs_option, seed_option
from probe.cli.lab._picture_options import (
    INPUT_FILE,
    OUTPUT_FILE,
    format_option,
    stretch_options,
    summary_option,
)
from probe.errors import InputError


@click.group()
def command() -> None:
    """Score a 3D view from pictures and packets."""


@command.command()
@click.argument("capture", type=INPUT_FILE)
@click.option("--texture", required=True, metavar="ID", help="Its stream's id, name or destination port.")
@click.option("--depth", metavar="ID", help="Likewise, when depth is a stream of its own.")
@click.option(
    "--packing",
    type=click.Choice(["side-by-side", "top-bottom"]),
    help="When depth is the second half of the texture stream's pictures.",
)
@click.option(
    "--architecture",
    type=click.IntRange(1, 2),
    default=2,
    show_default=True,
    help="1 has one network; 2 has another for the slices where damage begins.",
)
@click.option("--model", "model_path", type=INPUT_FILE, help="From `lab hybrid train`.  [default: ours]")
@stretch_options(seconds=600)
@format_option
@summary_option
def score(
    capture: Path,
    texture: str,
    depth: str | None,
    packing: Literal["side-by-side", "top-bottom"] | None,
    architecture: int,
    model_path: Path | None,
    start_s: float,
    seconds: float,
    output_format: str,
    summary: bool,
) -> None:
    """Estimate the view's SSIM, slice by slice, from a lossy CAPTURE alone."""
    from parsers.rtp import VIDEO_CLOCK_HZ
    from probe.config import Config
    from probe.lab.hybrid.model import SHIPPED, Monitor, read_model
    from probe.lab.hybrid.slices import SLICES, view_frames
    from probe.lab.picture.captured_stream import choose_stream, cut_out, find_streams
    from probe.lab.picture.score_writer import ScoreWriter

    if (depth is None) == (packing is None):
        raise click.UsageError("Give either --depth or --packing.")
    monitor = Monitor(read_model(model_path or SHIPPED), architecture)
    found = find_streams(str(capture), Config())
    chosen = [choose_stream(found, texture, "--texture")]
    chosen += [choose_stream(found, depth, "--depth")] if depth is not None else []
    if depth is not None and chosen[0] is chosen[1]:
        raise InputError("--texture and --depth name the same stream; if it holds both, give --packing")
    streams = [cut_out(str(capture), each, start_s, seconds) for each in chosen]

    slices = [f"slice_{number}" for number in range(SLICES)]
    writer = ScoreWriter(sys.stdout, output_format, ["time_s", "ssim", *slices], summary)
    scores: list[list[float]] = []
    first_stamp, impaired = 0, 0
    for number, frame in enumerate(view_frames(streams, packing)):
        first_stamp = first_stamp if number else frame.stamp
        scores.append(monitor.score(frame).tolist())
        impaired += int(frame.impaired.sum())
        time_s = (frame.stamp - first_stamp) / VIDEO_CLOCK_HZ
        writer.frame(
            number,
            {"time_s": time_s, "ssim": fmean(scores[-1]), **dict(zip(slices, scores[-1], strict=True))},
        )
    means = dict(zip(slices, map(fmean, zip(*scores, strict=True)), strict=True))
    writer.finish(
        {"ssim": fmean(means.values()), **means, "frames": len(scores), "slices_impaired": impaired}, []
    )


@command.command()
@click.argument("dataset", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("model_file", type=OUTPUT_FILE)
@click.option(
    "--hold-out",
    multiple=True,
    metavar="CLIP",
    help="Keep this clip's scenes out of training, and evaluate on them; may be repeated.",
)
@click.option(
    "--runs",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    metavar="N",
    help="Use this many of each scene's runs of each scheme.",
)
@click.option(
    "--scenes", type=click.IntRange(min=1), metavar="N", help="Use only the first N scenes, to save time."
)
@seed_option
@jobs_option
def train(
    dataset: Path,
    model_file: Path,
    hold_out: tuple[str, ...],
    runs: int,
    scenes: int | None,
    seed: int,
    jobs: int,
) -> None:
    """Train both architectures on a DATASET from `lab view dataset`."""
    import msgspec

    from probe.lab.files import replacing
    from probe.lab.hybrid import training
    from probe.lab.hybrid.examples import scene_examples
    from probe.lab.hybrid.model import ARCHITECTURES
    from probe.lab.parallel import run_all
    from probe.lab.stereo.store import read_scene, scene_paths

    paths = scene_paths(dataset)[:scenes]
    held = {Path(name).name for name in hold_out}
    sources = {read_scene(path).source for path in paths}
    if unknown := held - sources:
        raise InputError(f"{dataset} has no clip {min(unknown)}; it has {', '.join(sorted(sources))}")
    if held == sources:
        raise InputError("--hold-out leaves no clip to train on")
    with replacing(model_file) as file:
        by_scene = run_all(scene_examples, [(path, runs) for path in paths], jobs, "scenes")
        examples = [example for scene in by_scene for example in scene]
        model = training.train([each for each in examples if each.source not in held], seed)
        file.write(msgspec.json.encode(model) + b"\n")
    unseen = [each for each in examples if each.source in held]
    click.echo(f"Slice SSIM with predictions fed back, on the {'held-out' if unseen else 'training'} clips:")
    for architecture in ARCHITECTURES:
        found = training.evaluate(model, architecture, unseen or examples)
        pearson, rmse = ("-" if value is None else f"{value:.3f}" for value in (found.pearson, found.rmse))
        click.echo(f"architecture {architecture}: Pearson {pearson}, RMSE {rmse}, {found.count:,} slices")
