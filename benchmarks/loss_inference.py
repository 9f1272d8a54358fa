"""Drops known packets from real encodings, and scores what the probe infers against the truth.

python -m benchmarks.loss_inference [VIDEO...]
"""

import bisect
import itertools
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import click
import msgspec

from parsers.sink import LINK_ETHERNET
from probe.config import Config
from probe.lab.transmission.encode import EncodedVideo, EncoderSettings, Picture, encode
from probe.lab.transmission.loss import gilbert_elliott
from probe.lab.transmission.packetise import (
    CARRIAGES,
    Carriage,
    Datagram,
    PacketSettings,
    ethernet_packets,
    packetise,
)
from probe.lab.transmission.sources import read_pictures, synthetic_pictures
from probe.records import GopRecord
from probe.scoring.analyzer import Analyzer

SIZE = (640, 360)
FRAMES = 240
SLICES = (1, 4, 8)
LOSS_RATES = (0.005, 0.02, 0.05, 0.10)
MEAN_BURSTS = (1.0, 2.0, 4.0)
GOP_LENGTHS = (25, 30, 48, 16, 60)
QUALITIES = (20.0, 24.0, 28.0, 17.0)
STRUCTURES = {
    "no B": EncoderSettings(b_frames=0),
    "fixed B": EncoderSettings(b_frames=2),
    "adaptive B": EncoderSettings(b_frames=3, adaptive_b=True, b_pyramid=True, scene_cut=True),
}


@dataclass
class Score:
    gops: int = 0  # with loss
    counts_right: int = 0
    bytes_lost: int = 0
    bytes_error: int = 0
    frames_lost: int = 0  # called lost, in GOPs whose count is right
    types_right: int = 0
    packets_lost: int = 0
    packets_error: int = 0

    def add(self, other: "Score") -> None:
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))

    def row(self) -> str:
        shares = (
            (self.counts_right, self.gops),
            (self.bytes_error, self.bytes_lost),
            (self.types_right, self.frames_lost),
            (self.packets_error, self.packets_lost),
        )
        return " | ".join(
            [str(self.gops), *(f"{part / whole:.1%}" if whole else "" for part, whole in shares)]
        )


def gop_records(datagrams: Sequence[Datagram]) -> list[GopRecord]:
    analyzer = Analyzer(Config(), score=False)
    for packet, time_ns in ethernet_packets(datagrams):
        analyzer.sink.packet(packet, 0, len(packet), LINK_ETHERNET, time_ns)
    analyzer.finish()
    return [event for event in analyzer.drain() if isinstance(event, GopRecord)]


def score(video: EncodedVideo, sent: Sequence[Datagram], is_lost: Sequence[bool]) -> Score:
    """Each record is set against the true GOP that starts nearest in time."""
    starts = [index for index, unit in enumerate(video.units) if unit.kind == "I"]
    first_sent: dict[int, float] = {}
    lost_bytes = [0] * len(starts)
    for datagram, lost in zip(sent, is_lost, strict=True):
        for frame, size in datagram.video_bytes.items():
            first_sent.setdefault(frame, datagram.time_ns / 1e9)
            lost_bytes[bisect.bisect_right(starts, frame) - 1] += size * lost
    records = gop_records([datagram for datagram, lost in zip(sent, is_lost, strict=True) if not lost])
    matched: list[list[GopRecord]] = [[] for _ in starts]
    for record in records:
        nearest = min(range(len(starts)), key=lambda gop: abs(first_sent[starts[gop]] - record.time))
        matched[nearest].append(record)

    result = Score(packets_lost=sum(is_lost))
    result.packets_error = abs(sum(record.packets_lost or 0 for record in records) - result.packets_lost)
    for gop, (start, end) in enumerate(itertools.pairwise([*starts, len(video.units)])):
        result.bytes_lost += lost_bytes[gop]
        result.bytes_error += abs(sum(record.lost_bytes or 0 for record in matched[gop]) - lost_bytes[gop])
        if lost_bytes[gop]:
            result.gops += 1
            pattern = "".join(record.pattern or "" for record in matched[gop])
            if len({record.gop for record in matched[gop]}) == 1 and len(pattern) == end - start:
                result.counts_right += 1
                guesses = [
                    pair for pair in zip(pattern, video.pattern[start:end], strict=True) if pair[0].islower()
                ]
                result.frames_lost += len(guesses)
                result.types_right += sum(guess.upper() == truth for guess, truth in guesses)
    return result


def loss_pattern(sent: Sequence[Datagram], rate: float, burst: float, seed: int) -> list[bool]:
    """The capture's first and last frames are spared: loss before or after all packets leaves no trace."""
    last_frame = max(frame for datagram in sent for frame in datagram.video_bytes)
    begin = next(index for index, datagram in enumerate(sent) if datagram.video_bytes)
    end = next(index for index, datagram in enumerate(sent) if last_frame in datagram.video_bytes)
    chain = gilbert_elliott(rate, burst, seed)
    return [next(chain) and begin < index < end for index in range(len(sent))]


def encodings(videos: Sequence[Path], cache: Path) -> Iterator[tuple[str, int, EncodedVideo]]:
    """Each video takes its turn at the combinations of B structure and slices."""
    cache.mkdir(parents=True, exist_ok=True)
    combinations = list(itertools.product(STRUCTURES, SLICES))
    for number in range(max(len(combinations), 2 * len(videos))):
        structure, slices = combinations[number % len(combinations)]
        path = videos[number % len(videos)] if videos else None
        settings = msgspec.structs.replace(
            STRUCTURES[structure],
            slices=slices,
            gop=GOP_LENGTHS[number % len(GOP_LENGTHS)],
            crf=QUALITIES[number % len(QUALITIES)],
        )
        file = cache / f"{zlib.crc32(repr((path, number, settings)).encode()):08x}.msgpack"
        if not file.exists():
            file.write_bytes(msgspec.msgpack.encode(encode(_pictures(path, number), settings)))
        yield structure, slices, msgspec.msgpack.decode(file.read_bytes(), type=EncodedVideo)


def _pictures(path: Path | None, seed: int) -> Iterator[Picture]:
    return synthetic_pictures(*SIZE, FRAMES, seed) if path is None else read_pictures(path, SIZE, 0, FRAMES)


def packet_settings(carriage: Carriage, number: int) -> PacketSettings:
    """Some senders pace a frame's packets, and some send them at once, which hides more of a loss."""
    spread = (1.0, 0.0, 0.3)[number // 2 % 3]
    return PacketSettings(carriage=carriage, aggregate=number % 2 == 0, audio=number % 2 == 1, spread=spread)


@click.command(help=__doc__)
@click.argument("videos", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--seed", default=0, show_default=True, help="Of the loss.")
@click.option("--carriage", "carriages", multiple=True, type=click.Choice(CARRIAGES), default=CARRIAGES)
@click.option("--cache", type=Path, default="work/encodings", show_default=True)
def main(videos: tuple[Path, ...], seed: int, carriages: tuple[Carriage, ...], cache: Path) -> None:
    totals: dict[tuple[str, str], Score] = {}
    seeds = itertools.count(seed * 1_000_000)
    for number, (structure, slices, video) in enumerate(encodings(videos, cache)):
        for carriage in carriages:
            sent = packetise(video, packet_settings(carriage, number))
            for rate, burst in itertools.product(LOSS_RATES, MEAN_BURSTS):
                result = score(video, sent, loss_pattern(sent, rate, burst, next(seeds)))
                for group in ("all", structure, f"slices: {slices}", f"loss: {rate:5.1%}"):
                    totals.setdefault((carriage, group), Score()).add(result)
    print("| Carriage | Subset | GOPs with loss | Frame count right | Error in lost bytes ", end="")
    print("| Lost frame's type right | Error in lost packets |\n|---|---|--:|--:|--:|--:|--:|")
    for name, group in sorted(totals, key=lambda key: (key[0], key[1] != "all", ":" in key[1], key[1])):
        print(f"| {name} | {' '.join(group.split())} | {totals[name, group].row()} |")


if __name__ == "__main__":
    main()
