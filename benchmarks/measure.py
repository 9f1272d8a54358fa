"""Whole-process cost of a command."""

import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final, NamedTuple

import msgspec

from benchmarks.traffic import Packet, write_capture
from probe.errors import ProbeError
from probe.records import Record

PROBE: Final = (sys.executable, "-m", "probe")
_LAUNCHER: Final = (sys.executable, "-I", "-S", str(Path(__file__).with_name("launcher.py")))


class Cost(NamedTuple):
    cpu_s: float  # user plus system, start-up included
    wall_s: float
    peak_mb: float


def replay_command(capture: Path | str) -> list[str]:
    return [*PROBE, "replay", str(capture), "--format", "jsonl"]


def probe_version() -> str:
    """Says whether the build is compiled."""
    return subprocess.run([*PROBE, "--version"], capture_output=True, text=True, check=True).stdout.strip()


def run(
    command: Sequence[str], output: Path, feed: Iterable[Packet] | None = None, memory_cap: int = 0
) -> Cost:
    """Standard output goes to `output`; `feed` is piped to standard input as a pcap."""
    output.parent.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.NamedTemporaryFile() as result,
        tempfile.TemporaryFile() as errors,
        output.open("wb") as out,
    ):
        launch = [*_LAUNCHER, result.name, str(memory_cap), *command]
        process = subprocess.Popen(launch, 1 << 20, stdin=subprocess.PIPE, stdout=out, stderr=errors)
        assert process.stdin is not None
        # A command that dies while it is fed is reported by its exit status.
        with suppress(BrokenPipeError), process.stdin:
            if feed is not None:
                write_capture(feed, process.stdin)
        if process.wait():
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip()[-500:]
            raise ProbeError(f"{shlex.join(command)} ended with status {process.returncode}: {said}")
        return Cost(*map(float, result.read().split()))


def records(output: Path) -> Iterator[Record]:
    decoder = msgspec.json.Decoder(Record)
    with output.open("rb") as file:
        yield from map(decoder.decode, file)
