"""Live capture between two network namespaces: the highest rate without a drop, and alert latency.

    sudo .venv/bin/python -m benchmarks.live

Needs ip, ffmpeg, mosquitto and mosquitto_sub. No packet leaves the namespaces.
"""

import argparse
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Final

from benchmarks.wire import (
    INTERFACE,
    STREAM_PACKETS_PER_S,
    encode,
    enter_private_wire,
    headers,
    send_streams,
)

PROBE: Final = (sys.executable, "-m", "probe")
RATES: Final = (100_000, 200_000, 300_000, 400_000, 500_000, 600_000, 800_000, 1_000_000)
LATENCY_TRIALS: Final = 5
BROKER_PORT: Final = 1883  # inside the namespace


@contextmanager
def running(command: list[str], output: Path, ready: str) -> Iterator[subprocess.Popen[bytes]]:
    log = output.with_suffix(".log")
    environment = os.environ | {"STATE_DIRECTORY": str(output.parent)}
    with output.open("wb") as out, log.open("wb") as err:
        process = subprocess.Popen(command, stdout=out, stderr=err, env=environment)
    try:
        while ready not in log.read_text():
            if process.poll() is not None:
                raise SystemExit(log.read_text())
            time.sleep(0.05)
        yield process
    finally:
        process.terminate()
        if process.wait() > 0:
            raise SystemExit(log.read_text())


def cpu_seconds(pid: int) -> float:
    """Of a process and its children."""
    total = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = path.read_text().rpartition(")")[2].split()
        except OSError:
            continue
        if pid in (int(path.parent.name), int(fields[1])):
            total += int(fields[11]) + int(fields[12])
    return total / os.sysconf("SC_CLK_TCK")


def stolen_seconds() -> float:
    """For which a hypervisor has held this machine's cores back; a long stall overflows any ring."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def measure_rates(sock: socket.socket, folder: Path, options: argparse.Namespace) -> None:
    packets = encode(options.seconds + 2)
    output = folder / "records.jsonl"
    command = [*PROBE, "run", "-i", INTERFACE, "--format", "jsonl", "--workers", str(options.workers)]
    print(
        "| Streams | Sent, packets/s | Gb/s | Dropped | GOPs | Probe, cores | Sender, cores | Stolen, cores |"
    )
    print("|---|---|---|---|---|---|---|---|")
    held, limit = 0.0, "the last step"
    for rate in options.rates:
        streams = round(rate / STREAM_PACKETS_PER_S + 0.5)
        with running(command, output, "capturing from") as daemon:
            probe_before, sender_before = cpu_seconds(daemon.pid), time.process_time()
            stolen_before = stolen_seconds()
            sent, took = send_streams(sock, packets, streams, options.seconds)
            stolen = stolen_seconds() - stolen_before
            sender_cpu, probe_cpu = (
                time.process_time() - sender_before,
                cpu_seconds(daemon.pid) - probe_before,
            )
        records = [json.loads(line) for line in output.read_bytes().splitlines()]
        missing = sent - [record for record in records if record["type"] == "capture"][-1]["video_packets"]
        gops = sum(record["type"] == "gop" for record in records)
        print(
            f"| {streams} | {sent / took:,.0f} | {sent / took * len(headers(0) + packets[0]) * 8e-9:.1f} "
            f"| {missing:,} | {gops:,} | {probe_cpu / took:.2f} | {sender_cpu / took:.2f} "
            f"| {stolen / took:.2f} |",
            flush=True,
        )
        if missing:
            limit = "the probe"
            break
        held = max(held, sent / took)
        if took > options.seconds * 1.03:
            limit = "the sender"
            break
    print(f"\nHighest rate without a drop: {held:,.0f} packets/s. The limit was {limit}.\n")


def starts_gop(packet: bytes) -> bool:
    """A TS packet of FFmpeg's video PID with random_access_indicator set."""
    cells = (packet[at : at + 6] for at in range(12, len(packet), 188))
    return any(cell[1:3] == b"\x41\x00" and cell[3] & 0x20 and cell[4] and cell[5] & 0x40 for cell in cells)


def measure_latency(sock: socket.socket, folder: Path) -> None:
    """Each trial is a stream that loses five packets of its third GOP and stops after its fourth."""
    packets = encode(6)
    starts = [index for index, packet in enumerate(packets) if starts_gop(packet)]
    lost = range(starts[2] + 5, starts[2] + 10)
    received = folder / "received.txt"
    gop_ended, stream_ended = {}, {}
    with ExitStack() as stack:
        stack.enter_context(running(["mosquitto", "-p", str(BROKER_PORT)], folder / "broker.txt", " running"))
        subscribe = ["mosquitto_sub", "-h", "127.0.0.1", "-q", "1", "-t", "qoe/#", "-F", "%U %p"]
        stack.enter_context(running(subscribe, received, ""))
        command = [*PROBE, "run", "-i", INTERFACE, "--format", "none", "--mqtt", "mqtt://127.0.0.1"]
        stack.enter_context(running(command, folder / "probe.txt", "capturing from"))
        for trial in range(LATENCY_TRIALS):
            group, began = socket.inet_ntoa(headers(trial)[30:34]), time.time()
            for index in range(starts[4]):
                time.sleep(max(0.0, began + index / STREAM_PACKETS_PER_S - time.time()))
                if index == starts[3]:
                    gop_ended[group] = time.time()
                if index not in lost:
                    sock.send(headers(trial) + packets[index])
            stream_ended[group] = time.time()
        time.sleep(5)

    lines = (line.partition(" ") for line in received.read_text().splitlines())
    messages = [(float(when), json.loads(text)) for when, _, text in lines if text.startswith("{")]

    def report(title: str, since: dict[str, float], **wanted: Any) -> None:
        delays = [
            min(t for t, record in messages if wanted.items() <= record.items() and group in record["stream"])
            - at
            for group, at in since.items()
        ]
        print(f"| {title} | {statistics.median(delays):.2f} | {max(delays):.2f} |")

    print(
        f"| Seconds until `mosquitto_sub` has it, {LATENCY_TRIALS} trials | Median | Worst |\n|---|---|---|"
    )
    report("The alert, from the end of the GOP that lost packets", gop_ended, rule="packet_loss")
    report("The last GOP, from a stream's last packet", stream_ended, type="gop", gop=3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=10, help="at each rate (default 10)")
    parser.add_argument("--rates", type=int, nargs="+", default=RATES, help="packets/s, rising")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--only", choices=["rate", "latency"])
    options = parser.parse_args()
    version = subprocess.check_output([*PROBE, "--version"], text=True).strip()
    print(f"{version}, {os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f} before the run\n")
    with enter_private_wire() as sock, tempfile.TemporaryDirectory() as folder:
        if options.only != "latency":
            measure_rates(sock, Path(folder), options)
        if options.only != "rate":
            measure_latency(sock, Path(folder))


if __name__ == "__main__":
    main()
