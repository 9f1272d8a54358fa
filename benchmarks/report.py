"""The size of the report of a long capture, and whether it keeps each stream's worst GOPs whole."""

import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import click
import msgspec

from benchmarks.traffic import Format, Track, merge, write_capture
from probe.records import GopRecord, Record

# The report grows with frames and GOPs, not with packets, so a low bit rate only saves time.
FORMAT = Format(320, 180, 25, 100)
WORST_CHECKED = 5


def frames_as_in_report(gop: GopRecord) -> bytes:
    return msgspec.json.encode([gop.pattern, gop.frame_states, gop.frame_bytes])[1:-1]


@click.command()
@click.option("--streams", default=20, show_default=True)
@click.option("--seconds", default=3600, show_default=True)
@click.option("--loss", default=0.01, show_default=True, help="Share of the packets that is lost.")
@click.argument("report", type=click.Path(dir_okay=False, path_type=Path))
def main(streams: int, seconds: int, loss: float, report: Path) -> None:
    """Replays generated streams into REPORT."""
    track = Track(FORMAT, "rtp", seconds)
    with tempfile.NamedTemporaryFile(suffix=".pcap") as capture:
        write_capture(merge(track.send(flow, seconds, loss=loss) for flow in range(streams)), capture)
        capture.flush()
        options = ["--format", "jsonl", "--report", str(report)]
        lines = subprocess.check_output([sys.executable, "-m", "probe", "replay", capture.name, *options])
    records = msgspec.json.Decoder(Record).decode_lines(lines)
    gops = [record for record in records if isinstance(record, GopRecord)]
    damaged = defaultdict(list)
    for gop in gops:
        if gop.frames_damaged:
            damaged[gop.stream].append(gop)
    worst = [gop for own in damaged.values() for gop in sorted(own, key=lambda g: g.mos or 0)[:WORST_CHECKED]]
    document = report.read_bytes()
    kept = sum(frames_as_in_report(gop) in document for gop in worst)
    click.echo(
        f"{len(gops):,} GOPs, {sum(map(len, damaged.values())):,} damaged: {len(document) / 1e6:.1f} MB"
    )
    click.echo(f"{kept} of the streams' {len(worst)} worst GOPs are in it frame by frame")


if __name__ == "__main__":
    main()
