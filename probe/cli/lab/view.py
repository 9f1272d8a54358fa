"""`qoe-probe lab view`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from probe.cli.lab._options import dataset_argument, families_option, jobs_option, seed_option
from probe.cli.messages import say
from probe.lab.families import Families

if TYPE_CHECKING:
    from probe.lab.stereo.evaluate import Cases
    from probe.lab.stereo.setups import SetupName

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_NEW_FILE = click.Path(dir_okay=False, path_type=Path)
_FOLDER = click.Path(file_okay=False, path_type=Path)

report_option = click.option(
    "--report",
    type=_FOLDER,
    metavar="FOLDER",
    help="Also write each scheme's figures and scatter plots here.",
)


@click.group()
def command() -> None:
    """Texture plus depth: synthesize views, and train the view models."""


@command.command()
@click.argument("output", type=_NEW_FILE)
def sample(output: Path) -> None:
    """Write a capture with texture on port 5004 and depth on port 5006.

    The depth loses packets in the third and fourth second, the texture in the seventh.
    """
    from probe.lab.stereo.example import write_example

    write_example(output)
    say(f"wrote {output}")


@command.command()
@click.argument("left", type=_FILE)
@click.argument("depth", type=_FILE)
@click.option("--output", "-o", type=_NEW_FILE, metavar="FILE.png", help="Write the synthesized view.")
@click.option("--right", type=_FILE, metavar="PICTURE", help="Compare with the right camera's picture.")
@click.option(
    "--baseline",
    type=click.FloatRange(0, 1),
    metavar="SHARE",
    help="The disparity of depth level 255, as a share of the width.  [default: 0.045]",
)
def synthesize(
    left: Path, depth: Path, output: Path | None, right: Path | None, baseline: float | None
) -> None:
    """Make the right view from the picture LEFT and its DEPTH.

    DEPTH is an 8-bit picture (255 is nearest), or a .npy or .npz array of disparities in pixels.
    """
    from probe.lab.stereo import stills
    from probe.lab.stereo.synthesis import DEFAULT_BASELINE, warp

    if not output and not right:
        raise click.UsageError("Give --output, --right or both.")
    picture = stills.read_image(left)
    reference = stills.read_image(right, picture) if right else None
    view = warp(
        picture, stills.read_disparity(depth, picture, DEFAULT_BASELINE if baseline is None else baseline)
    )
    if output:
        stills.write_png(output, view)
    if reference is not None:
        click.echo(f"left picture:     {stills.likeness(reference, picture)}")
        click.echo(f"synthesized view: {stills.likeness(reference, view)}")


@command.command()
@click.argument("videos", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--output", "-o", required=True, type=_FOLDER, metavar="FOLDER", help="Where the dataset goes.")
@click.option(
    "--pair",
    "pairs",
    type=(_FILE, _FILE),
    multiple=True,
    metavar="TEXTURE DEPTH",
    help="Your own texture video and its depth video; repeatable.",
)
@click.option(
    "--setup",
    type=click.Choice(["varied", "paper"]),
    default="varied",
    show_default=True,
    help="Varied sizes, encoder settings and carriages, or the paper's fixed ones.",
)
@click.option(
    "--scenes",
    type=click.IntRange(1, 99_999),
    default=100,
    show_default=True,
    metavar="N",
    help="Scenes to encode, shared evenly among the sources.",
)
@click.option(
    "--runs",
    type=click.IntRange(1, 1000),
    default=4,
    show_default=True,
    metavar="N",
    help="Loss patterns for each scene and scheme.",
)
@click.option(
    "--size",
    type=(click.IntRange(128, 4096), click.IntRange(128, 4096)),
    metavar="WIDTH HEIGHT",
    help="One picture size, in multiples of 4.  [default: by setup]",
)
@click.option(
    "--frames", type=click.IntRange(16, 3000), metavar="N", help="Frames in a scene.  [default: by setup]"
)
@seed_option
@jobs_option
def dataset(
    videos: tuple[Path, ...],
    output: Path,
    pairs: tuple[tuple[Path, Path], ...],
    setup: "SetupName",
    scenes: int,
    runs: int,
    size: tuple[int, int] | None,
    frames: int | None,
    seed: int,
    jobs: int,
) -> None:
    """Make training data for the four schemes.

    Layered scenes with exact depth are textured with VIDEOS: files, or folders of them. Run the same
    command again to resume, or with more --scenes to extend the dataset.
    """
    from probe.lab.damage.generate import find_clips
    from probe.lab.stereo.dataset import Plan, Source, build

    if not videos and not pairs:
        raise click.UsageError("Give VIDEOS, --pair or both.")
    if size and (size[0] % 4 or size[1] % 4):
        raise click.BadParameter("both must be multiples of 4.", param_hint="--size")
    sources = [Source(str(clip)) for clip in find_clips(videos)]
    sources += [Source(str(texture), str(depth)) for texture, depth in pairs]
    plan = Plan(sources=sources, setup=setup, runs=runs, seed=seed, size=size, frames=frames)
    made = build(output, plan, scenes, jobs)
    click.echo(f"{output}: {scenes} scenes of {len(sources)} sources, {made} of them new")


@command.command()
@dataset_argument
@click.option("--output", "-o", required=True, type=_FOLDER, metavar="FOLDER", help="Where the models go.")
@click.option(
    "--hold-out",
    "held_out",
    multiple=True,
    metavar="SOURCE",
    help="Keep this clip or texture video for the evaluation; repeatable.  [default: every fourth]",
)
@click.option("--all-clips", is_flag=True, help="Hold nothing out, and so report no figures.")
@families_option
@report_option
@seed_option
@jobs_option
def train(
    dataset: Path,
    output: Path,
    held_out: tuple[str, ...],
    all_clips: bool,
    families: Families,
    report: Path | None,
    seed: int,
    jobs: int,
) -> None:
    """Fit the view models on DATASET and evaluate them on the sources held out.

    Writes view-SCHEME.onnx, which a pair's `model` can name, and the paper's view-SCHEME-paper.onnx.
    """
    from probe.lab.damage.train import choose_held_out
    from probe.lab.stereo import train as training
    from probe.lab.stereo.evaluate import on_unseen_sources
    from probe.lab.stereo.samples import read_samples

    if all_clips and (held_out or report):
        raise click.UsageError("--all-clips leaves nothing for --hold-out or --report.")
    samples = read_samples(dataset, jobs)
    unseen = [] if all_clips else choose_held_out([sample.source for sample in samples], held_out, families)
    training.train([sample for sample in samples if sample.source not in unseen], output, seed)
    say(f"wrote the view models to {output}")
    if unseen:
        say(f"figures from sources that training never saw: {', '.join(unseen)}")
        _print_accuracy(on_unseen_sources(samples, output), report)
    else:
        say("no source was held out, so there are no figures")


@command.command()
@dataset_argument
@click.option(
    "--model",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="A folder from `lab view train`.  [default: the shipped models]",
)
@click.option(
    "--random-split",
    is_flag=True,
    help="The paper's protocol: fit new models on a random 50% of the runs and test on another 30%.",
)
@report_option
@seed_option
@jobs_option
def evaluate(
    dataset: Path, model: Path | None, random_split: bool, report: Path | None, seed: int, jobs: int
) -> None:
    """Compare the view models with the truth, on the sources of DATASET that they never saw."""
    from models.damage import WEIGHTS
    from probe.lab.stereo.evaluate import on_unseen_sources, under_random_split
    from probe.lab.stereo.samples import read_samples

    if model and random_split:
        raise click.UsageError("--random-split fits its own models, so it takes no --model.")
    samples = read_samples(dataset, jobs)
    cases = (
        under_random_split(samples, seed) if random_split else on_unseen_sources(samples, model or WEIGHTS)
    )
    _print_accuracy(cases, report)


def _print_accuracy(cases: "Cases", report: Path | None) -> None:
    from probe.lab.damage.accuracy import all_figures, tables, write_report

    summary = []
    for scheme, own in cases.items():
        figures = all_figures(own)
        summary += [each._replace(subset=scheme) for each in figures if each.subset == own[0].codec]
        if report:
            write_report(report / scheme, own, figures)
    click.echo(tables(summary), nl=False)
