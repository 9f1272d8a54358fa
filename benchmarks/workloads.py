"""The captures of the speed benchmark, generated once and kept."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Final, NamedTuple

import msgspec

from benchmarks.repaired_traffic import over_srt, with_fec
from benchmarks.traffic import BROADCAST, SMALL, Format, Packet, Track, merge, other_traffic, write_capture
from probe.lab.transmission.packetise import Carriage

FOLDER: Final = Path("work/bench")
SECONDS: Final = 10
_VERSION: Final = 1  # part of each file's name: raise it when the generated traffic changes


class Workload(NamedTuple):
    form: Format
    carriage: Carriage
    streams: int
    other_share: float = 0.0  # of all packets
    send: Callable[[Track, int, float], Iterator[Packet]] = Track.send

    def packets(self, seconds: int) -> Iterator[Packet]:
        track = Track(self.form, self.carriage, seconds)
        flows = [self.send(track, flow, seconds) for flow in range(self.streams)]
        if self.other_share:
            video_rate = self.streams * sum(1 for _ in track.send(0, seconds)) / seconds
            flows.append(other_traffic(video_rate * self.other_share / (1 - self.other_share), seconds))
        return merge(flows)


WORKLOADS: Final = {
    "rtp-ts": Workload(BROADCAST, "rtp-ts", 200),
    "udp-ts": Workload(BROADCAST, "udp-ts", 200),
    "rtp": Workload(BROADCAST, "rtp", 200),
    "small-streams": Workload(SMALL, "rtp", 2000),
    "mixed-link": Workload(BROADCAST, "rtp-ts", 20, other_share=0.9),
    "srt": Workload(BROADCAST, "udp-ts", 100, send=over_srt),
    "fec": Workload(BROADCAST, "rtp-ts", 100, send=with_fec),
}


class Capture(NamedTuple):
    path: Path
    packets: int
    size: int  # bytes of the packets


def capture(name: str, seconds: int, folder: Path) -> Capture:
    path = folder / f"{name}-{seconds}s-v{_VERSION}.pcap"
    totals = path.with_suffix(".json")  # written last, so an interrupted run leaves no half capture in use
    if not (path.exists() and totals.exists()):
        print(f"generating {path}", file=sys.stderr)
        folder.mkdir(parents=True, exist_ok=True)
        totals.unlink(missing_ok=True)
        with path.open("wb", buffering=1 << 20) as file:
            written = write_capture(WORKLOADS[name].packets(seconds), file)
        totals.write_bytes(msgspec.json.encode(written))
    return Capture(path, *msgspec.json.decode(totals.read_bytes(), type=tuple[int, int]))
