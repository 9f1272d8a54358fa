"""CPU time and memory of `qoe-probe replay` beside tshark's, on the same generated captures."""

import argparse
import re
import shutil
import sys
from pathlib import Path
from typing import Final

from benchmarks.measure import Cost, probe_version, records, replay_command, run
from benchmarks.traffic import VIDEO_PORT
from benchmarks.workloads import FOLDER, SECONDS, WORKLOADS, Capture, Workload, capture
from probe.errors import ProbeError
from probe.records import StreamRecord

US: Final = "qoe-probe"
PEERS: Final = ("read", "tshark", "tshark-ts")
_HEADING: Final = """\
| Workload | Program | CPU s | Packets/s | Gb/s | Peak MB | CPU against ours | Streams found |
|---|---|---|---|---|---|---|---|"""


def command_of(program: str, workload: Workload, path: Path) -> list[str]:
    if program == US:
        return replay_command(path)
    if program == "read":
        return ["dd", f"if={path}", "of=/dev/null", "bs=262144"]
    command = ["tshark", "-n", "-r", str(path), "-q", "-z", "rtp,streams"]
    if workload.carriage != "udp-ts":  # tshark finds no RTP without being told the port
        command += ["-d", f"udp.port=={VIDEO_PORT},rtp"]
    return command if program == "tshark-ts" else [*command, "--disable-protocol", "mp2t"]


def streams_found(program: str, workload: Workload, output: Path) -> int | None:
    """None for a program that lists no streams of this kind. Ours count only if they were scored."""
    if program == US:
        streams = (record for record in records(output) if isinstance(record, StreamRecord))
        return sum(None not in (stream.mos, stream.psnr_db) for stream in streams)
    if program == "read" or workload.carriage == "udp-ts":
        return None
    return len(re.findall(rf" {VIDEO_PORT} +0x[0-9A-Fa-f]{{8}} ", output.read_text()))


def compare(name: str, file: Capture, peers: list[str], repeats: int) -> bool:
    """Prints a row for each program; returns whether all did the whole job."""
    workload = WORKLOADS[name]
    outputs = {program: file.path.with_name(f"{name}.{program}.out") for program in (US, *peers)}
    costs: dict[str, list[Cost]] = {program: [] for program in outputs}
    run(command_of("read", workload, file.path), outputs[US])  # into the page cache
    for _ in range(repeats):
        for program, output in outputs.items():
            costs[program].append(run(command_of(program, workload, file.path), output))
    is_complete = True
    for program, output in outputs.items():
        cpu_s, peak_mb = min(costs[program]).cpu_s, max(cost.peak_mb for cost in costs[program])
        found = streams_found(program, workload, output)
        is_complete &= found in (None, workload.streams)
        print(
            f"| {name} | {program} | {cpu_s:.2f} | {file.packets / cpu_s:,.0f}",
            f"| {file.size * 8e-9 / cpu_s:.1f} | {peak_mb:.0f} | {cpu_s / min(costs[US]).cpu_s:.2f}",
            f"| {'-' if found is None else f'{found} of {workload.streams}'} |",
            flush=True,
        )
    return is_complete


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument(
        "--peers",
        nargs="*",
        choices=PEERS,
        default=list(PEERS),
        help="only reading the file; tshark with its TS dissector off; with it on (default: all)",
    )
    parser.add_argument("--repeats", type=int, default=1, help="runs of each program; the fastest counts")
    parser.add_argument("--seconds", type=int, default=SECONDS, help="length of each capture")
    parser.add_argument("--folder", type=Path, default=FOLDER, help="where the captures (8 GB) are kept")
    parser.add_argument("--generate-only", action="store_true", help="make the captures and run nothing")
    arguments = parser.parse_args()
    if min(arguments.repeats, arguments.seconds) < 1:
        parser.error("--repeats and --seconds must be at least 1")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    files = {name: capture(name, arguments.seconds, arguments.folder) for name in arguments.workloads}
    for file in files.values():
        print(f"{file.path}: {file.packets:,} packets, {file.size / 1e6:,.0f} MB")
    if arguments.generate_only:
        return
    peers = [peer for peer in arguments.peers if peer == "read" or shutil.which("tshark")]
    if peers != arguments.peers:
        print("tshark is not installed, so it is left out", file=sys.stderr)
    print(f"\n{probe_version()}\n\n{_HEADING}")
    incomplete = [name for name, file in files.items() if not compare(name, file, peers, arguments.repeats)]
    if incomplete:
        sys.exit(f"not every stream was found in {', '.join(incomplete)}: those times do not compare")


if __name__ == "__main__":
    try:
        main()
    except (ProbeError, OSError) as error:
        sys.exit(str(error))
