"""`qoe-probe lab evaluate`"""

from pathlib import Path

import click

from probe.cli.lab._options import datasets_argument, families_option, jobs_option
from probe.cli.messages import say
from probe.lab.families import Families


@click.command()
@datasets_argument
@click.option(
    "--model",
    type=click.Path(exists=True, path_type=Path),
    metavar="PATH",
    help="A folder from `lab train`, or one ONNX file.  [default: the shipped models]",
)
@click.option(
    "--report",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Also write the figures and scatter plots here.",
)
@families_option
@jobs_option
def command(
    datasets: tuple[Path, ...], model: Path | None, report: Path | None, families: Families, jobs: int
) -> None:
    """Compare a model's estimates with the truth, on the clips of DATASETS that it never saw."""
    from models.damage import WEIGHTS

    print_accuracy(datasets, model or WEIGHTS, report, families, jobs)


def print_accuracy(
    datasets: tuple[Path, ...], model: Path, report: Path | None, families: Families, jobs: int
) -> None:
    from probe.lab.damage.accuracy import all_figures, tables, write_report
    from probe.lab.damage.alarms import alarm_counts
    from probe.lab.damage.evaluate import evaluate
    from probe.lab.damage.train import MODEL_FILES

    models = (
        {name: model / file for name, file in MODEL_FILES.items()} if model.is_dir() else {model.stem: model}
    )
    cases = evaluate(datasets, models, jobs, families)
    say(f"figures from clips that training never saw: {', '.join(sorted({case.clip for case in cases}))}")
    figures = all_figures(cases)
    click.echo(tables(figures, alarm_counts(cases)), nl=False)
    if report:
        write_report(report, cases, figures)
