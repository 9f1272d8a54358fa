"""`qoe-probe demo`."""

import gzip
import sys
from pathlib import Path

import click

from probe.cli.messages import say
from probe.errors import InputError
from probe.samples import DEMO_CAPTURE


def _save_sample(target: str) -> None:
    sample = gzip.decompress(DEMO_CAPTURE.read_bytes())
    if target == "-":
        sys.stdout.buffer.write(sample)
        return
    path = Path(target)
    try:
        size = path.stat().st_size if path.is_file() else 0
        if size and (size != len(sample) or path.read_bytes() != sample):
            raise InputError(f"{path} exists and is not the sample; remove it, or choose another name")
        path.write_bytes(sample)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    say(f"saved the sample; try: qoe-probe replay {path}")


@click.command("demo")
@click.option("--save-sample", metavar="FILE", help="Only write the sample to this file, as a pcap.")
def command(save_sample: str | None) -> None:
    """See it work on a small sample.

    Starts an MQTT broker on loopback, replays the sample into it, and shows the scores and alerts that a
    subscriber received.
    """
    if save_sample is not None:
        _save_sample(save_sample)
        return
    import asyncio

    from probe.demo.tour import run_demo
    from probe.process.build import warn_if_uncompiled

    warn_if_uncompiled()
    asyncio.run(run_demo(sys.stdout))
