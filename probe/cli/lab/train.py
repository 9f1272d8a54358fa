"""`qoe-probe lab train`"""

from pathlib import Path

import click

from probe.cli.lab._options import datasets_argument, families_option, jobs_option, seed_option, target_option
from probe.cli.lab.evaluate import print_accuracy
from probe.cli.messages import say
from probe.lab.families import Families


@click.command()
@datasets_argument
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Where the models go.",
)
@click.option(
    "--hold-out",
    "held_out",
    multiple=True,
    metavar="CLIP",
    help="Keep this clip, or family, for the evaluation; repeatable.  [default: every fourth]",
)
@click.option("--all-clips", is_flag=True, help="Hold no clip out, and so report no figures.")
@click.option(
    "--report",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Also write the figures and scatter plots here.",
)
@click.option(
    "--epochs",
    type=click.IntRange(1, 10_000),
    default=20,
    show_default=True,
    metavar="N",
    help="Passes over the data.",
)
@families_option
@target_option
@seed_option
@jobs_option
def command(
    datasets: tuple[Path, ...],
    output: Path,
    held_out: tuple[str, ...],
    all_clips: bool,
    report: Path | None,
    epochs: int,
    families: Families,
    targets: list[str],
    seed: int,
    jobs: int,
) -> None:
    """Fit damage models on DATASETS and evaluate them on the clips held out.

    Writes damage.onnx, which the config key models.damage can name, and the paper's three models.
    """
    from probe.lab.damage.dataset import clips_in
    from probe.lab.damage.frame_network import Schedule
    from probe.lab.damage.train import MODEL_FILES, Plan, choose_held_out, train

    if all_clips and (held_out or report):
        raise click.UsageError("--all-clips leaves nothing for --hold-out or --report.")
    clips = [] if all_clips else choose_held_out(clips_in(datasets), held_out, families)
    train(
        datasets,
        output,
        Plan(clips, targets, Schedule(epochs=epochs), seed=seed, jobs=jobs, families=families),
    )
    say(f"wrote {', '.join(MODEL_FILES.values())} to {output}")
    if clips:
        print_accuracy(datasets, output, report, families, jobs)
    else:
        say("no clip was held out, so there are no figures")
