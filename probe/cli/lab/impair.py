"""`qoe-probe lab impair`"""

import math
import sys
from pathlib import Path

import click

from probe.cli.lab._options import seed_option
from probe.cli.messages import say
from probe.errors import InputError

PERCENT = click.FloatRange(0, 100)


@click.command()
@click.argument("capture")
@click.argument("output")
@click.option("--loss", type=PERCENT, metavar="PERCENT", help="Packets lost, by a Gilbert-Elliott chain.")
@click.option(
    "--burst",
    type=click.FloatRange(1),
    metavar="PACKETS",
    help="Mean length of a run of losses.  [default: 1]",
)
@click.option(
    "--trace",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Losses from a file of 0 (keep) and 1 (lose), repeated as needed.",
)
@click.option("--reorder", type=PERCENT, default=0.0, metavar="PERCENT", help="Packets that arrive late.")
@click.option(
    "--reorder-depth",
    type=click.IntRange(1, 10_000),
    default=3,
    show_default=True,
    metavar="PACKETS",
    help="A late packet falls behind up to this many.",
)
@click.option("--duplicate", type=PERCENT, default=0.0, metavar="PERCENT", help="Packets that arrive twice.")
@click.option(
    "--port",
    "ports",
    type=click.IntRange(0, 65535),
    multiple=True,
    metavar="PORT",
    help="Impair only UDP to this port; repeatable.  [default: every packet]",
)
@seed_option
def command(
    capture: str,
    output: str,
    loss: float | None,
    burst: float | None,
    trace: Path | None,
    reorder: float,
    reorder_depth: int,
    duplicate: float,
    ports: tuple[int, ...],
    seed: int,
) -> None:
    """Copy CAPTURE to OUTPUT, losing, reordering and duplicating packets.

    OUTPUT is pcap, or pcapng or a transport stream if it is named .pcapng or .ts. Either may be - for
    standard input or output.
    """
    from probe.lab.files import replacing
    from probe.lab.transmission.capture_output import write_capture
    from probe.lab.transmission.impair import Impairments, Tally, impair
    from probe.lab.transmission.loss import gilbert_elliott, read_trace
    from probe.sources.collect import read_packets

    if trace and (loss is not None or burst is not None):
        raise click.UsageError("--trace replaces --loss and --burst; give one or the other.")
    if loss is None and (burst is not None or not (trace or reorder or duplicate)):
        raise click.UsageError("Give --loss." if burst else "Give --loss, --trace, --reorder or --duplicate.")
    if math.isnan(reorder + duplicate):
        raise click.UsageError("--reorder and --duplicate must be numbers.")
    losses = read_trace(trace) if trace else gilbert_elliott((loss or 0) / 100, burst or 1, seed)
    impairments = Impairments(losses, reorder / 100, reorder_depth, duplicate / 100, frozenset(ports), seed)
    tally = Tally()
    packets = impair(read_packets([capture]), impairments, tally)
    if output == "-":
        if sys.stdout.isatty():
            raise InputError("a capture cannot be written to a terminal; name a file or use a pipe")
        write_capture(sys.stdout.buffer, packets, ".pcap")
    else:
        if capture != "-" and Path(output).exists() and Path(output).samefile(capture):
            raise InputError(f"{output} is the input; name another file for the output")
        with replacing(Path(output)) as file:
            write_capture(file, packets, Path(output).suffix)
    if ports and not tally.eligible:
        say(f"warning: no UDP packet goes to port {' or '.join(map(str, ports))}, so nothing was impaired")
    say(
        f"of {tally.eligible} packets, {tally.lost} lost ({100 * tally.lost / max(tally.eligible, 1):.2f}%) "
        f"in {tally.bursts} bursts, {tally.reordered} reordered, {tally.duplicated} duplicated"
    )
