"""Records real peers across a lossy path, and scores the probe's verdict on each lost packet.

python -m benchmarks.repair [SCHEME...]
"""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Final

import click

from benchmarks.repair.peers import encode_clip, record
from benchmarks.repair.relay import Recording
from benchmarks.repair.trials import trials
from benchmarks.repair.verdicts import Verdict, ip_packet, judge
from parsers.sink import LINK_RAW_IP
from probe.sources.pcap_writer import PcapWriter

SCHEMES: Final = ("srt", "rist", "fec-2022-1", "ulpfec", "rtx")
KBPS: Final = 2000
_ROW: Final = "{:<16}{:>8}{:>15}{:>18}{:>14}{:>11}"


def _echo_row(name: str, verdicts: list[Verdict]) -> None:
    too_kind = sum(each.is_called_repaired and not each.was_delivered for each in verdicts)
    too_harsh = sum(each.was_delivered and not each.is_called_repaired for each in verdicts)
    undelivered = sum(not each.was_delivered for each in verdicts)
    agreement = 1 - (too_kind + too_harsh) / max(len(verdicts), 1)
    click.echo(_ROW.format(name, len(verdicts), undelivered, too_kind, too_harsh, f"{agreement:.1%}"))


def _save(recording: Recording, path: Path) -> None:
    with path.open("wb") as file:
        writer = PcapWriter(file, LINK_RAW_IP)
        for seen in recording.captured:
            writer.write(ip_packet(seen), seen.time_ns)


@click.command()
@click.option("--seconds", default=12, show_default=True, help="The length of each recording.")
@click.option("--seed", default=0, show_default=True, help="Picks the packets that are lost.")
@click.option("--keep", type=click.Path(file_okay=False, path_type=Path), help="Write the captures here.")
@click.argument("schemes", nargs=-1, type=click.Choice(SCHEMES))
def main(seconds: int, seed: int, keep: Path | None, schemes: tuple[str, ...]) -> None:
    """Runs in real time, on loopback. The receivers keep time best on an idle machine."""
    by_scheme: dict[str, list[Verdict]] = defaultdict(list)
    click.echo(_ROW.format("", "lost", "not delivered", "wrongly repaired", "wrongly lost", "agreement"))
    with tempfile.TemporaryDirectory() as folder:
        clip = encode_clip(Path(folder) / "clip.ts", seconds, KBPS)
        for trial in trials(seed):
            if trial.scheme in (schemes or SCHEMES):
                recording = record(trial.record, clip)
                if keep is not None:
                    keep.mkdir(parents=True, exist_ok=True)
                    _save(recording, keep / f"{trial.name}.pcap")
                verdicts, _ = judge(trial.scheme, recording, trial.wait_ms)
                by_scheme[trial.scheme] += verdicts
                _echo_row(trial.name, verdicts)
    click.echo()
    for scheme, verdicts in by_scheme.items():
        _echo_row(scheme, verdicts)


if __name__ == "__main__":
    main()
