"""`qoe-probe replay`."""

import logging
import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Final

import click

from probe.cli import options
from probe.cli.progress import Progress
from probe.config import expand
from probe.judging.causes import count
from probe.judging.no_video import explain_no_video
from probe.outputs.base import Output
from probe.process.build import warn_if_uncompiled
from probe.process.garbage import collect_garbage_on_request, leave_until_exit
from probe.records import AlertRecord, CaptureRecord, Record

if TYPE_CHECKING:
    from probe.replay.files import Replay

log = logging.getLogger(__name__)

ALERT_FIRED: Final = 3
_KILLED_BY: Final = 128  # plus the signal's number, as shells report it
_STUCK_READ_S: Final = 2.0


class _Tally:
    def __init__(self) -> None:
        self.alerts = 0
        self.capture: CaptureRecord | None = None
        self.signal = 0

    def write(self, records: Sequence[Record]) -> None:
        for record in records:
            if type(record) is AlertRecord:
                self.alerts += record.state == "firing"
            elif type(record) is CaptureRecord:
                self.capture = record


@contextmanager
def _stopping_on_signals(replay: "Replay", tally: _Tally) -> Iterator[None]:
    """The first Ctrl-C ends the capture early but keeps its results; the second gives up on them."""
    from probe.replay.files import InputAbandoned

    def stop(number: int, _: object) -> None:
        if replay.is_stopping:
            raise KeyboardInterrupt
        replay.is_stopping, tally.signal = True, number
        signal.setitimer(signal.ITIMER_REAL, _STUCK_READ_S)

    def abandon_input(*_: object) -> None:
        if replay.is_waiting_for_input:
            raise InputAbandoned

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    before[signal.SIGALRM] = signal.signal(signal.SIGALRM, abandon_input)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in before.items():
            signal.signal(number, handler)


def _title(captures: Sequence[str]) -> str:
    names = ["standard input" if path == "-" else os.path.basename(path) for path in captures]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more files"


@click.command("replay")
@click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)
@options.format_option
@options.config_option
@options.channels_options
@options.mqtt_option
@options.name_option
@click.option(
    "--speed",
    type=float,
    metavar="FACTOR",
    callback=options.above_zero,
    help="Keep the capture's pace: 1 is real time, 10 ten times as fast.  [default: flat out]",
)
@click.option("--report", metavar="FILE.html", help="Also write a self-contained HTML report.")
@click.option(
    "--pictures",
    is_flag=True,
    help="Put decoded stills of the worst incidents in the report; needs the lab extra.",
)
@click.option("--fail-on-alert", is_flag=True, help="Exit with status 3 if any alert fired.")
@options.workers_option
def command(
    captures: tuple[str, ...],
    output_format: str,
    config_path: str | None,
    channels_path: str | None,
    channels_encoding: str | None,
    mqtt_url: str | None,
    probe_name: str | None,
    speed: float | None,
    report: str | None,
    pictures: bool,
    fail_on_alert: bool,
    workers: int,
) -> int:
    """Analyse the video in a capture.

    CAPTURE is a pcap, pcapng, rtpdump or transport stream file, which may be gzip or zstd compressed, or -
    for standard input. Several files are read as one capture, in time order.
    """
    from probe.replay.files import Replay

    if pictures and report is None:
        raise click.UsageError("--pictures needs --report.")
    config = expand(
        options.resolve_config(config_path, mqtt_url, probe_name), channels_path, channels_encoding
    )
    replay = Replay(captures, config, workers=workers, speed=speed)
    if workers == 1:
        collect_garbage_on_request()
        replay.collects_garbage = True
    outputs: list[Output] = [options.open_output(output_format, live=speed is not None)]
    if report is not None:
        from probe.outputs.report import ReportOutput

        illustrate = None
        if pictures:
            from probe.lab.stills.illustrator import Illustrator

            illustrate = Illustrator(captures)
        outputs.append(ReportOutput(report, _title(captures), illustrate))
    tally = _Tally()
    writers = [tally.write, *(output.write for output in outputs)]
    with ExitStack() as stack:
        if config.mqtt.url is not None:
            from probe.outputs.mqtt.blocking import BlockingPublisher

            writers.append(stack.enter_context(BlockingPublisher(config)).write)
        warn_if_uncompiled()
        stack.enter_context(_stopping_on_signals(replay, tally))
        is_flowing = output_format != "table" or speed is not None
        with (
            Progress(replay.total_bytes, results_are_flowing=is_flowing) as bar,
            closing(replay.batches()) as batches,
        ):
            for records in batches:
                for write in writers:
                    write(records)
                bar.show(replay.bytes_read)
        for output in reversed(outputs):  # the report first, in case standard output is a closed pipe
            output.close()
    leave_until_exit(replay)
    return _conclude(tally, fail_on_alert)


def _conclude(tally: _Tally, fail_on_alert: bool) -> int:
    if tally.signal:
        log.warning("interrupted; the results cover what was read until then")
        return _KILLED_BY + tally.signal
    if tally.capture is not None and not tally.capture.streams:
        log.info("%s", explain_no_video(tally.capture))
    if fail_on_alert and tally.alerts:
        log.info("%s fired", count(tally.alerts, "alert"))
        return ALERT_FIRED
    return 0
