"""Cuts 0.3 to 20 s out of streams that FFmpeg encoded and multiplexed, and scores what the probe reports.

python -m benchmarks.outages [VIDEO...]
"""

import io
import itertools
import math
import random
import struct
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, NamedTuple

import av
import click
import numpy as np

from parsers.mpegts import PCR_HZ, TS_BYTES, UNIT_START, has_pcr, pid_of, read_pcr
from probe.config import Config
from probe.judging.monitor import Monitor
from probe.lab.transmission.packetise import CARRIAGES, START_TIME_NS, VIDEO_PID, Carriage
from probe.records import AlertRecord, IncidentRecord, Record, StreamRecord
from probe.scoring.analyzer import Analyzer

SECONDS: Final = 36
FPS: Final = 25
KBPS: Final = 500
SHORTEST_CUT_S: Final = 0.3
LONGEST_CUT_S: Final = 20.0
MARGIN_S: Final = 3.0  # of whole video before and after a cut
TOLERANCE_S: Final = 0.6
DATAGRAM_BYTES: Final = 7 * TS_BYTES
RATES: Final = ("constant", "variable")
ENCODERS: Final = (
    "libx264 -preset veryfast -g 25 -bf 2",
    "libx264 -preset veryfast -g 50 -bf 0",
    "libx265 -preset ultrafast -g 50 -x265-params log-level=none:pools=none",
    "libx264 -preset veryfast -g 75 -bf 3",
)


class Sent(NamedTuple):
    payload: bytes
    time_s: float
    frames: int  # that begin in it


@dataclass
class Tally:
    frozen_errors: list[float] = field(default_factory=list)  # against the frames that were cut out
    cut_errors: list[float] = field(default_factory=list)  # against the time for which nothing passed
    loss_ratios: list[float] = field(default_factory=list)
    one_incident: int = 0

    def row(self) -> str:
        cuts = len(self.frozen_errors)
        shares = (
            sum(error <= TOLERANCE_S for error in self.frozen_errors),
            sum(error <= TOLERANCE_S for error in self.cut_errors),
            sum(0.5 <= ratio <= 1.5 for ratio in self.loss_ratios),
            self.one_incident,
        )
        cells = [f"{share / cuts:.1%}" for share in shares]
        return " | ".join([str(cuts), *cells, f"{np.median(self.frozen_errors):.2f} s"])


def multiplex(video: Path | None, encoder: str, rate: str, file: Path, seconds: int = SECONDS) -> bytes:
    if not file.exists():
        source = (
            ["-f", "lavfi", "-i", "testsrc2"] if video is None else ["-stream_loop", "-1", "-i", str(video)]
        )
        control = f"-b:v {KBPS}k -maxrate {KBPS}k -bufsize {KBPS // 2}k -muxrate {KBPS + 300}k"
        options = (
            f"-f lavfi -i sine -map 0:v:0 -map 1:a -t {seconds} -vf scale=480:270,fps={FPS} -pix_fmt yuv420p "
            f"-threads 1 -c:a mp2 -b:a 64k -c:v {encoder} {control if rate == 'constant' else '-crf 23'} "
            "-f mpegts -"
        )
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(subprocess.check_output(["ffmpeg", "-v", "error", *source, *options.split()]))
    return file.read_bytes()


def plain_udp(stream: bytes) -> list[Sent]:
    """Each datagram leaves when the multiplex's own clock says that its last byte is due."""
    places, clock, starts = [], [], []
    for at in range(0, len(stream), TS_BYTES):
        header = int.from_bytes(stream[at : at + 4])
        starts.append(pid_of(header) == VIDEO_PID and bool(header & UNIT_START))
        if has_pcr(stream, at, header):
            places.append(at)
            clock.append(read_pcr(stream, at) / PCR_HZ)
    offsets = range(0, len(stream), DATAGRAM_BYTES)
    times = np.interp([at + DATAGRAM_BYTES for at in offsets], places, clock) - clock[0]
    return [
        Sent(stream[at : at + DATAGRAM_BYTES], float(time_s), sum(starts[at // TS_BYTES :][:7]))
        for at, time_s in zip(offsets, times, strict=True)
    ]


def in_rtp(datagrams: list[Sent]) -> list[Sent]:
    return [
        sent._replace(
            payload=struct.pack(">BBHII", 0x80, 33, n & 0xFFFF, int(sent.time_s * 90_000), 1) + sent.payload
        )
        for n, sent in enumerate(datagrams)
    ]


class _Writes(list[bytes]):
    """libavformat writes one RTP packet a call."""

    def write(self, data: bytes) -> int:
        self.append(bytes(data))
        return len(data)


def bare_rtp(stream: bytes) -> list[Sent]:
    """Packetised by libavformat, and sent a frame at a time, as `ffmpeg -re` does."""
    writes, datagrams = _Writes(), []
    options = {"packetsize": "1200", "rtpflags": "skip_rtcp", "seq": "1", "ssrc": "1"}
    with av.open(io.BytesIO(stream), "r") as source, av.open(writes, "w", "rtp", options) as output:
        copy = output.add_stream_from_template(source.streams.video[0])
        for number, packet in enumerate(each for each in source.demux(video=0) if each.size):
            packet.stream = copy
            output.mux_one(packet)
            datagrams += [Sent(data, number / FPS + n * 1e-5, n == 0) for n, data in enumerate(writes)]
            writes.clear()
    return datagrams


def carried(stream: bytes, carriage: Carriage) -> list[Sent]:
    if carriage == "rtp":
        return bare_rtp(stream)
    return plain_udp(stream) if carriage == "udp-ts" else in_rtp(plain_udp(stream))


def replay(datagrams: list[Sent]) -> list[Record]:
    config = Config(probe="benchmark")
    analyzer = Analyzer(config, score=False)
    for sent in datagrams:
        time_ns = START_TIME_NS + round(sent.time_s * 1e9)
        analyzer.datagram("192.0.2.1", 40_000, "239.1.1.1", 5004, sent.payload, time_ns)
    analyzer.finish()
    return Monitor(config).process(analyzer.drain())


def cuts(count: int, seconds: float, seed: str) -> Iterator[tuple[float, float]]:
    """Start and length. Lengths are even on a logarithmic scale, as short outages are the commoner."""
    chance = random.Random(seed)
    longest_s = min(LONGEST_CUT_S, seconds - 2 * MARGIN_S)
    for _ in range(count):
        length_s = math.exp(chance.uniform(math.log(SHORTEST_CUT_S), math.log(longest_s)))
        yield chance.uniform(MARGIN_S, seconds - MARGIN_S - length_s), length_s


def score_cut(datagrams: list[Sent], start_s: float, length_s: float, tallies: list[Tally]) -> str:
    """Returns an account of the cut if the probe got it wrong."""
    end_s = start_s + length_s
    dropped = [sent for sent in datagrams if start_s <= sent.time_s < end_s]
    records = replay(
        [sent for sent in datagrams if sent.time_s < start_s or end_s <= sent.time_s < end_s + MARGIN_S]
    )
    streams = [record for record in records if isinstance(record, StreamRecord)]
    incidents = [record.kind for record in records if isinstance(record, IncidentRecord)]
    frozen_s = sum(stream.frozen_s or 0.0 for stream in streams)
    true_s = sum(sent.frames for sent in dropped) / FPS
    lost = sum(stream.packets_lost or 0 for stream in streams)
    ratio = lost / len(dropped) if dropped else 1.0 + lost
    for tally in tallies:
        tally.frozen_errors.append(abs(frozen_s - true_s))
        tally.cut_errors.append(abs(frozen_s - length_s))
        tally.loss_ratios.append(ratio)
        tally.one_incident += len(incidents) == 1
    if abs(frozen_s - true_s) <= TOLERANCE_S and 0.5 <= ratio <= 1.5 and len(incidents) == 1:
        return ""
    found = f"frozen {frozen_s:.2f} s for {true_s:.2f}, lost {lost} for {len(dropped)}"
    return f"{length_s:.2f} s at {start_s:.2f}: {found}, {incidents}"


@click.command(help=__doc__)
@click.argument("videos", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--cuts", "count", default=10, show_default=True, help="For each encoding and carriage.")
@click.option("--seed", default=0, show_default=True)
@click.option("--cache", type=Path, default="work/multiplexes", show_default=True)
@click.option("--misses", is_flag=True, help="List the cuts that the probe got wrong.")
def main(videos: tuple[Path, ...], count: int, seed: int, cache: Path, misses: bool) -> None:
    tallies = {key: Tally() for key in [*itertools.product(CARRIAGES, RATES), ("all", "both")]}
    uncut = alarmed = 0
    for (number, video), rate in itertools.product(enumerate(videos or (None,)), RATES):
        name = f"{video.stem if video else 'test-pattern'}-{number % len(ENCODERS)}-{rate}"
        stream = multiplex(video, ENCODERS[number % len(ENCODERS)], rate, cache / f"{name}.ts")
        for carriage in CARRIAGES:
            datagrams = carried(stream, carriage)
            alarms = [
                each.message for each in replay(datagrams) if isinstance(each, AlertRecord | IncidentRecord)
            ]
            uncut, alarmed = uncut + 1, alarmed + bool(alarms)
            own = [tallies[carriage, rate], tallies["all", "both"]]
            wrong = [
                score_cut(datagrams, *cut, own) for cut in cuts(count, SECONDS, f"{seed} {name} {carriage}")
            ]
            for account in filter(None, [*alarms, *wrong] if misses else []):
                click.echo(f"{name} {carriage}: {account}", err=True)
    print("| Carriage | Rate | Cuts | Within 0.6 s of the frames cut | Within 0.6 s of the cut ", end="")
    print("| Lost packets within half | One incident | Median error |\n|---|---|--:|--:|--:|--:|--:|--:|")
    for (carried_as, rate), tally in tallies.items():
        print(f"| {carried_as} | {rate} | {tally.row()} |")
    print(f"\n{alarmed} of the {uncut} uncut streams had an incident or an alert.")


if __name__ == "__main__":
    main()
