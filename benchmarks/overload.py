"""Offers the daemon more than it can analyse, then less, and counts the streams that stayed exact.

    sudo .venv/bin/python -m benchmarks.overload

The sender cannot outrun the probe on two cores, so a control group limits the worker's CPU instead.
Needs ip and ffmpeg. No packet leaves the namespaces.
"""

import argparse
import json
import os
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

from benchmarks.live import PROBE, cpu_seconds, running
from benchmarks.wire import INTERFACE, encode, enter_private_wire, send_streams

# Seconds from a calibration's start: the streams are running, the limit is lifted, the worker has caught up.
LIMIT_FROM_S: Final = 3
LIMIT_UNTIL_S: Final = 11
CALIBRATION_S: Final = 12
JUST_SHORT: Final = 0.9  # of the CPU that it seems to need, so that it is limited all the time
# Seconds from the start: a third of the streams, then all, then only the last third.
RISE_S: Final = 4
FALL_S: Final = 16
END_S: Final = 26
PERIOD_US: Final = 20_000
LOSS_RULES: Final = ("packet_loss", "low_mos", "picture_frozen", "transport_errors")
_GROUPS: Final = Path("/sys/fs/cgroup")


def worker_of(daemon: int) -> int:
    return int(Path(f"/proc/{daemon}/task/{daemon}/children").read_text().split()[0])


def set_quota(group: Path, cores: float) -> None:
    quota = round(cores * PERIOD_US)
    if (group / "cpu.max").exists():
        (group / "cpu.max").write_text(f"{quota} {PERIOD_US}")
    else:
        (group / "cpu.cfs_period_us").write_text(str(PERIOD_US))
        (group / "cpu.cfs_quota_us").write_text(str(quota))


@contextmanager
def limited_group(cores: float) -> Iterator[Path]:
    """The file that moves a process into a new control group."""
    is_unified = (_GROUPS / "cgroup.controllers").exists()
    group = (_GROUPS if is_unified else _GROUPS / "cpu") / f"qoe-probe-benchmark-{os.getpid()}"
    group.mkdir()
    try:
        set_quota(group, cores)
        yield group / "cgroup.procs"
    finally:
        group.rmdir()


def command(config: Path) -> list[str]:
    return [*PROBE, "run", "-i", INTERFACE, "--format", "jsonl", "--config", str(config)]


def cores_used(sock: socket.socket, packets: list[bytes], streams: int, cores: float, folder: Path) -> float:
    """To analyse every packet, while it is held to `cores` and falls behind."""
    config, output = folder / "calibration.yaml", folder / "calibration.jsonl"
    config.write_text("{analysis: {shed_on_overload: false}, capture: {buffer_mb: 1024}}")
    with limited_group(cores) as members, running(command(config), output, "capturing from") as daemon:
        worker = worker_of(daemon.pid)
        before: float | None = None
        is_lifted = False

        def limit(seconds: float) -> range:
            nonlocal before, is_lifted
            if seconds >= LIMIT_FROM_S and before is None:
                before = cpu_seconds(worker)
                members.write_text(str(worker))
            elif seconds >= LIMIT_UNTIL_S and not is_lifted:
                is_lifted = True
                set_quota(members.parent, 1.0)
            return range(streams)

        send_streams(sock, packets, streams, CALIBRATION_S, limit)
        used = cpu_seconds(worker) - (before or 0.0)
    if json.loads(output.read_bytes().splitlines()[-1])["capture_drops"]:
        raise SystemExit("packets were dropped in the calibration; use fewer --streams")
    return used / (CALIBRATION_S - LIMIT_FROM_S)


def cores_needed(sock: socket.socket, packets: list[bytes], streams: int, folder: Path) -> float:
    """A packet costs more or less under a limit than without, so the last measurement is made under one."""
    cores = cores_used(sock, packets, streams, 1.0, folder)
    for _ in range(2):
        cores = cores_used(sock, packets, streams, JUST_SHORT * cores, folder)
    return cores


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
        print(f"{options.streams} streams need {needed:.3f} cores; the worker gets {cores:.3f}.\n")
        print("| Shedding | Streams exact | Packets dropped | Loss alerts | Whole again after, s |")
        print("|---|---|---|---|---|")
        for sheds in (True,) if options.skip_baseline else (True, False):
            print(trial(sock, packets, options.streams, cores, Path(folder), sheds), flush=True)


if __name__ == "__main__":
    main()
