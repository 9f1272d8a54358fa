"""Checks that the cost of `qoe-probe replay` follows the traffic, and that its memory stays bounded."""

import argparse
import random
import sys
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from statistics import median
from typing import Final, NamedTuple

from benchmarks.measure import probe_version, records, replay_command, run
from benchmarks.repaired_traffic import over_srt, with_fec, with_outages
from benchmarks.traffic import BROADCAST, TINY, Packet, Track, merge, one_packet_flows, write_capture
from benchmarks.workloads import FOLDER, SECONDS
from probe.errors import ProbeError
from probe.records import GopRecord, Record, StreamRecord

_MEMORY_NOISE: Final = 1.03  # "no more memory" allows for the allocator's scatter between runs
_MEMORY_CAP: Final = 10**9
_FLOOD_FLOWS: Final = 1_000_000
_TROUBLED_OF_EACH_KIND: Final = 20
_LANES: Final = 4
_LONGEST_VISIT_S: Final = 12


class Finding(NamedTuple):
    what: str
    measured: str
    holds: bool


def _troubled_link(seconds: int) -> Iterator[Packet]:
    """Streams with loss, with outages, over SRT and with FEC."""
    in_rtp, bare = Track(BROADCAST, "rtp-ts", seconds), Track(BROADCAST, "udp-ts", seconds)
    flows = []
    for flow in range(0, 4 * _TROUBLED_OF_EACH_KIND, 4):
        flows += [
            in_rtp.send(flow, seconds),
            with_outages(in_rtp.send(flow + 1, seconds), flow),
            over_srt(bare, flow + 2, seconds),
            with_fec(in_rtp, flow + 3, seconds),
        ]
    return merge(flows)


def duration(output: Path) -> Iterator[Finding]:
    """Both lengths go through a pipe, since the long capture would take 7 GB."""
    short, long = (
        run(replay_command("-"), output, _troubled_link(seconds)) for seconds in (SECONDS, 10 * SECONDS)
    )
    ratio = long.cpu_s / short.cpu_s
    yield Finding(
        "Ten times the duration costs at most ten times the CPU",
        f"{short.cpu_s:.2f} s, then {long.cpu_s:.2f} s: {ratio:.1f} times",
        ratio <= 10,
    )
    yield Finding(
        "Ten times the duration takes no more memory (within 3%)",
        f"{short.peak_mb:.1f} MB, then {long.peak_mb:.1f} MB",
        long.peak_mb <= short.peak_mb * _MEMORY_NOISE,
    )


def small_file(output: Path) -> Iterator[Finding]:
    path = output.with_suffix(".pcap")
    with path.open("wb") as file:
        _, size = write_capture(Track(BROADCAST, "rtp-ts", 4).send(0, 4, loss=0.01), file)
    costs = [run(replay_command(path), output) for _ in range(5)]
    wall_s, cpu_s = median(cost.wall_s for cost in costs), median(cost.cpu_s for cost in costs)
    yield Finding(
        f"A file of {size / 1e6:.0f} MB with loss is answered within a second",
        f"{wall_s:.2f} s by the clock, {cpu_s:.2f} s of CPU (medians of 5)",
        wall_s <= 1 and _streams_in(output) == 1,
    )


def flood(output: Path) -> Iterator[Finding]:
    """One stream is there before the flood; the other has to be found in the middle of it."""
    track = Track(BROADCAST, "rtp-ts", SECONDS)

    def real_streams() -> list[Iterator[Packet]]:
        return [track.send(0, SECONDS), track.send(1, SECONDS / 2, start_s=SECONDS / 2)]

    run(replay_command("-"), output, merge(real_streams()))
    alone = _records_by_stream(output)
    flooded = merge([*real_streams(), one_packet_flows(_FLOOD_FLOWS, SECONDS)])
    cost = run(replay_command("-"), output, flooded, _MEMORY_CAP)
    mixed = _records_by_stream(output)
    unchanged = sum(mixed.get(stream) == found for stream, found in alone.items())
    yield Finding(
        "A million one-packet flows, in 1 GB of address space, change no record",
        f"{unchanged} of 2 streams unchanged, {len(mixed.keys() - alone.keys())} false ones; "
        f"{cost.peak_mb:.0f} MB, {cost.cpu_s:.1f} s of CPU",
        len(alone) == 2 and mixed == alone,
    )


def day(output: Path) -> Iterator[Finding]:
    tracks = [Track(TINY, carriage, _LONGEST_VISIT_S) for carriage in ("rtp", "rtp-ts")]
    peaks, found, sent = [], [], []
    for hours in (3, 24):
        flows = count()
        lanes = (_visits(tracks, lane, hours, flows) for lane in range(_LANES))
        peaks.append(run(replay_command("-"), output, merge(lanes)).peak_mb)
        found.append(_streams_in(output))
        sent.append(next(flows))
    yield Finding(
        "Memory stays flat (within 3%) over 24 hours of streams coming and going",
        f"{peaks[0]:.1f} MB after 3 hours, {peaks[1]:.1f} MB after 24; {found[1]:,} of {sent[1]:,} streams",
        peaks[1] <= peaks[0] * _MEMORY_NOISE and found == sent,
    )


def _visits(tracks: list[Track], lane: int, hours: int, flows: Iterator[int]) -> Iterator[Packet]:
    """One short stream after another, each from a new address."""
    chance = random.Random(lane)
    now = 0.0
    while now < hours * 3600:
        seconds = chance.uniform(5, _LONGEST_VISIT_S)
        yield from chance.choice(tracks).send(next(flows), seconds, now, loss=0.005)
        now += seconds + chance.uniform(0, 20)


def _streams_in(output: Path) -> int:
    return len({record.stream for record in records(output) if isinstance(record, StreamRecord)})


def _records_by_stream(output: Path) -> dict[str, list[Record]]:
    streams: dict[str, list[Record]] = {}
    for record in records(output):
        if isinstance(record, GopRecord | StreamRecord):
            streams.setdefault(record.stream, []).append(record)
    return streams


CHECKS: Final[dict[str, Callable[[Path], Iterator[Finding]]]] = {
    "small-file": small_file,
    "duration": duration,
    "flood": flood,
    "day": day,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--checks", nargs="+", choices=CHECKS, default=list(CHECKS))
    parser.add_argument("--folder", type=Path, default=FOLDER, help="where the records are written")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    print(f"{probe_version()}\n\n| Check | Measured | Result |\n|---|---|---|")
    missed = 0
    for name in arguments.checks:
        for finding in CHECKS[name](arguments.folder / f"{name}.out"):
            print(
                f"| {finding.what} | {finding.measured} | {'met' if finding.holds else 'MISSED'} |",
                flush=True,
            )
            missed += not finding.holds
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    try:
        main()
    except (ProbeError, OSError) as error:
        sys.exit(str(error))
