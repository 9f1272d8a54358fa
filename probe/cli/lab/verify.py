"""`qoe-probe lab verify`."""

import logging
import sys
from itertools import product
from pathlib import Path

import click

from probe.cli.lab._options import jobs_option, seed_option
from probe.cli.lab._picture_options import INPUT_FILE, OUTPUT_FILE, format_option, stretch_options
from probe.cli.options import config_option
from probe.config import load_config
from probe.errors import InputError

_IMAGE_FORMATS = ("png", "svg", "pdf")

log = logging.getLogger(__name__)


@click.command()
@click.argument("capture", type=INPUT_FILE)
@click.option(
    "--stream",
    metavar="ID",
    help="A stream's id, name or destination port.  [default: the largest loss-free one]",
)
@click.option(
    "--loss",
    "losses",
    type=click.FloatRange(0, 50, min_open=True),
    multiple=True,
    default=(0.2, 0.5, 1, 2, 5),
    show_default=True,
    metavar="PERCENT",
    help="A loss rate to try; may be repeated.",
)
@click.option(
    "--burst",
    type=click.FloatRange(min=1),
    default=2,
    show_default=True,
    metavar="PACKETS",
    help="Mean length of a run of lost packets.",
)
@click.option(
    "--runs",
    type=click.IntRange(1, 1000),
    default=2,
    show_default=True,
    metavar="N",
    help="At each loss rate.",
)
@stretch_options(seconds=20)
@click.option(
    "--plot", type=OUTPUT_FILE, default="verify.png", show_default=True, help="The plot: .png, .svg or .pdf."
)
@format_option
@config_option
@seed_option
@jobs_option
def command(
    capture: Path,
    stream: str | None,
    losses: tuple[float, ...],
    burst: float,
    runs: int,
    start_s: float,
    seconds: float,
    plot: Path,
    output_format: str,
    config_path: str | None,
    seed: int,
    jobs: int,
) -> None:
    """Test the probe on your own loss-free capture.

    Drops packets from one stream of CAPTURE, decodes it with and without them, and plots the
    probe's PSNR and SSIM for each GOP against the measured ones.
    """
    from probe.lab.files import replacing
    from probe.lab.parallel import run_all
    from probe.lab.picture import verify
    from probe.lab.picture import verify_report as report
    from probe.lab.picture.captured_stream import cut_out, find_streams
    from probe.lab.transmission.loss import gilbert_elliott

    image_format = plot.suffix.lower().lstrip(".")
    if image_format not in _IMAGE_FORMATS:
        raise InputError(f"--plot {plot} must end in .png, .svg or .pdf")
    for loss in losses:
        gilbert_elliott(loss / 100, burst)  # refuses what cannot be, before the long work
    config = load_config(config_path)
    with replacing(plot) as image:
        record = verify.stream_to_verify(find_streams(str(capture), config), stream)
        clean = cut_out(str(capture), record, start_s, seconds)
        reference = verify.prepare(clean, record.stream, start_s, config)
        tasks = [
            (reference, config, loss, burst, run, seed << 32 | number)
            for number, (loss, run) in enumerate(product(dict.fromkeys(losses), range(runs)))
        ]
        points = [point for trial in run_all(verify.run_trial, tasks, jobs, "runs") for point in trial]
        if not points:
            raise InputError(f"no packet of {record.stream} happened to be lost; raise --loss or --runs")
        result = report.Verification(
            stream=record.stream,
            codec=record.codec,
            carriage=clean.carriage,
            width=reference.shape[1],
            height=reference.shape[0],
            frames=len(reference.timeline),
            psnr_db=report.agreement_of(points, "psnr_db"),
            ssim=report.agreement_of(points, "ssim"),
            within_interval=report.share_within_interval(points),
            points=points,
        )
        report.write_plot(result, image, image_format)
    writers = {"table": report.write_table, "json": report.write_json, "csv": report.write_csv}
    writers[output_format](result, sys.stdout)
    sys.stdout.flush()
    log.info("the plot is in %s", plot)
