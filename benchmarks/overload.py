"""Offers the daemon more than it can analyse, then less, and counts the streams that stayed exact.

    sudo .venv/bin/python -m benchmarks.overload

The sender cannot outrun the probe on two cores, so a control group limits the worker's CPU instead.
Needs ip and ffmpeg. No packet leaves the namespaces.
"""

import argparse
import json
import os
import signal
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any, Final

from benchmarks.live import PROBE, cpu_seconds, running
from benchmarks.wire import INTERFACE, encode, enter_private_wire, send_streams

CALIBRATION_S: Final = 13
SAMPLE_S: Final = 2
# A worker with a backlog spends far less on a packet than one that is woken for each block.
PAUSE_EVERY_S: Final = 0.25
PAUSE_S: Final = 0.15
# Seconds from the start: a third of the streams, then all, then only the last third.
RISE_S: Final = 4
FALL_S: Final = 16
END_S: Final = 26
PERIOD_US: Final = 20_000
LOSS_RULES: Final = ("packet_loss", "low_mos", "picture_frozen", "transport_errors")
_GROUPS: Final = Path("/sys/fs/cgroup")


def worker_of(daemon: int) -> int:
    return int(Path(f"/proc/{daemon}/task/{daemon}/children").read_text().split()[0])


@contextmanager
def limited_group(cores: float) -> Iterator[Path]:
    """The file that moves a process into a new control group."""
    is_unified = (_GROUPS / "cgroup.controllers").exists()
    group = (_GROUPS if is_unified else _GROUPS / "cpu") / f"qoe-probe-benchmark-{os.getpid()}"
    group.mkdir()
    try:
        quota = round(cores * PERIOD_US)
        if is_unified:
            (group / "cpu.max").write_text(f"{quota} {PERIOD_US}")
        else:
            (group / "cpu.cfs_period_us").write_text(str(PERIOD_US))
            (group / "cpu.cfs_quota_us").write_text(str(quota))
        yield group / "cgroup.procs"
    finally:
        group.rmdir()


def command(config: Path) -> list[str]:
    return [*PROBE, "run", "-i", INTERFACE, "--format", "jsonl", "--config", str(config)]


def cores_needed(sock: socket.socket, packets: list[bytes], streams: int, folder: Path) -> float:
    config = folder / "calibration.yaml"
    config.write_text("analysis: {shed_on_overload: false}")
    with running(command(config), folder / "calibration.jsonl", "capturing from") as daemon:
        worker = worker_of(daemon.pid)
        used: list[float] = []
        is_paused = False

        def sample(seconds: float) -> range:
            if seconds >= len(used) * SAMPLE_S:
                used.append(cpu_seconds(worker))
            nonlocal is_paused
            if is_paused != (seconds % PAUSE_EVERY_S < PAUSE_S):
                is_paused = not is_paused
                os.kill(worker, signal.SIGSTOP if is_paused else signal.SIGCONT)
            return range(streams)

        try:
            send_streams(sock, packets, streams, CALIBRATION_S, sample)
        finally:
            os.kill(worker, signal.SIGCONT)
    # The first span holds the streams' start, which costs more than their running.
    return median(after - before for before, after in pairwise(used[1:])) / SAMPLE_S


def trial(
    sock: socket.socket, packets: list[bytes], streams: int, cores: float, folder: Path, sheds: bool
) -> str:
    def on_air(seconds: float) -> range:
        if seconds < RISE_S:
            return range(streams // 3)
        return range(streams) if seconds < FALL_S else range(streams - streams // 3, streams)

    config, output = folder / "trial.yaml", folder / "trial.jsonl"
    config.write_text(f"analysis: {{shed_on_overload: {sheds}}}")
    with limited_group(cores) as members, running(command(config), output, "capturing from") as daemon:
        members.write_text(str(worker_of(daemon.pid)))
        began = time.time()
        _, took = send_streams(sock, packets, streams, END_S, on_air)
    if took > END_S * 1.03:
        raise SystemExit("the sender fell behind; use fewer --streams")
    records = [json.loads(line) for line in output.read_bytes().splitlines()]
    return f"| {'On' if sheds else 'Off'} | {summary(records, began + FALL_S)} |"


def summary(records: list[dict[str, Any]], fell_at: float) -> str:
    def of(kind: str) -> list[dict[str, Any]]:
        return [record for record in records if record["type"] == kind]

    false_alerts = [a for a in of("alert") if a["rule"] in LOSS_RULES and a["state"] == "firing"]
    inexact = [
        gop for gop in of("gop") if gop["packets_lost"] or {"shed", "capture_drops"} & set(gop["flags"])
    ]
    streams = {gop["stream"] for gop in of("gop")}
    exact = streams - {gop["stream"] for gop in inexact}
    whole_at = max((gop["time"] + (gop["duration_s"] or 0) for gop in inexact), default=fell_at)
    drops = of("capture")[-1]["capture_drops"]
    return (
        f"{len(exact)} of {len(streams)} | {drops:,} | {len(false_alerts)} | {max(whole_at - fell_at, 0):.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--streams", type=int, default=150, help="of 6 Mb/s (default 150)")
    parser.add_argument("--overload", type=float, default=1.5, help="times what the worker can analyse")
    parser.add_argument("--skip-baseline", action="store_true", help="leave out the run without shedding")
    options = parser.parse_args()
    packets = encode(END_S + 2)
    with enter_private_wire() as sock, tempfile.TemporaryDirectory() as folder:
        needed = cores_needed(sock, packets, options.streams, Path(folder))
        cores = needed / options.overload
        print(f"{options.streams} streams need {needed:.2f} cores; the worker gets {cores:.2f}.\n")
        print("| Shedding | Streams exact | Packets dropped | Loss alerts | Whole again after, s |")
        print("|---|---|---|---|---|")
        for sheds in (True,) if options.skip_baseline else (True, False):
            print(trial(sock, packets, options.streams, cores, Path(folder), sheds), flush=True)


if __name__ == "__main__":
    main()
