"""Drops frames before they are packetised, and sets the damaged frames against libavcodec's.

python -m benchmarks.upstream_damage [VIDEO...]
"""

import random
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import click
import msgspec

from benchmarks.loss_inference import gop_records
from probe.lab.transmission.encode import Codec, EncodedVideo, EncoderSettings, encode
from probe.lab.transmission.packetise import CARRIAGES, Carriage, PacketSettings, packetise
from probe.lab.transmission.receiver import decode
from probe.lab.transmission.sources import read_pictures, synthetic_pictures

SIZE = (320, 180)
FRAMES = 150
CODECS: tuple[Codec, ...] = ("h264", "hevc")
GOP_LENGTHS = (25, 30, 48, 17)
RUN_LENGTHS = (1, 1, 1, 2, 3, 5, 10, 30)  # of the frames dropped in a row
SPARED = 20  # frames at each end
STRUCTURES = {
    "no B": EncoderSettings(b_frames=0, references=2),
    "fixed B": EncoderSettings(b_frames=2),
    "B pyramid": EncoderSettings(b_frames=3, adaptive_b=True, b_pyramid=True, references=3),
    "open GOP": EncoderSettings(b_frames=2, open_gop=True),
}


@dataclass
class Score:
    harmful: int = 0  # drops that spoilt a frame which was sent
    found: int = 0
    counts_right: int = 0  # of those found: as many frames lost as were dropped
    damaged: int = 0  # by the decoder, in harmful drops
    damaged_error: int = 0
    harmless: int = 0
    false_alarms: int = 0

    def add(self, other: "Score") -> None:
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))

    def row(self) -> str:
        shares = (
            (self.found, self.harmful),
            (self.counts_right, self.found),
            (self.damaged_error, self.damaged),
        )
        cells = [f"{part / whole:.1%}" if whole else "" for part, whole in shares]
        return " | ".join([str(self.harmful), *cells, f"{self.false_alarms} of {self.harmless}"])


def decoded_pictures(video: EncodedVideo) -> set[tuple[int | None, int]]:
    """The timestamp and checksum of each picture that the decoder gives."""
    payloads = [datagram.payload for datagram in packetise(video, PacketSettings())]
    return {(each.pts, zlib.crc32(each.luma.tobytes())) for each in decode(payloads, "rtp", video.codec)}


def without_frames(video: EncodedVideo, dropped: range) -> EncodedVideo:
    units = [unit for index, unit in enumerate(video.units) if index not in dropped]
    return msgspec.structs.replace(video, units=units)


def score(video: EncodedVideo, dropped: range, damaged: int, carriage: Carriage) -> Score:
    """`damaged` counts the pictures that the decoder gave wrong or not at all."""
    sent = packetise(without_frames(video, dropped), PacketSettings(carriage=carriage))
    # The packetiser leaves no pause where frames were dropped, but a live sender does.
    pause_ns = round(len(dropped) / video.fps * 1e9)
    resumes = next(n for n, each in enumerate(sent) if max(each.video_bytes, default=0) >= dropped.start)
    sent[resumes:] = [msgspec.structs.replace(d, time_ns=d.time_ns + pause_ns) for d in sent[resumes:]]
    records = gop_records(sent)
    is_flagged = any("upstream_damage" in record.flags for record in records)
    if damaged == len(dropped):
        return Score(harmless=1, false_alarms=is_flagged)
    return Score(
        harmful=1,
        found=is_flagged,
        counts_right=is_flagged and sum(record.frames_lost or 0 for record in records) == len(dropped),
        damaged=damaged,
        damaged_error=abs(sum(record.frames_damaged or 0 for record in records) - damaged),
    )


def drops(video: EncodedVideo, count: int, seed: int) -> Iterator[tuple[range, int]]:
    """Seeded runs of frames, each with the number of pictures that dropping it costs the decoder."""
    whole = decoded_pictures(video)
    rng = random.Random(seed)
    for _ in range(count):
        length = rng.choice(RUN_LENGTHS)
        start = rng.randrange(SPARED, len(video.units) - SPARED - length)
        dropped = range(start, start + length)
        yield dropped, len(whole - decoded_pictures(without_frames(video, dropped)))


def encodings(videos: Sequence[Path], cache: Path) -> Iterator[tuple[str, EncodedVideo]]:
    """Each video takes two turns at the combinations of codec and structure."""
    cache.mkdir(parents=True, exist_ok=True)
    combinations = [(codec, structure) for structure in STRUCTURES for codec in CODECS]
    for number in range(max(len(combinations), 2 * len(videos))):
        codec, structure = combinations[number % len(combinations)]
        path = videos[number // 2 % len(videos)] if videos else None
        gop = GOP_LENGTHS[number // 3 % len(GOP_LENGTHS)]
        settings = msgspec.structs.replace(STRUCTURES[structure], codec=codec, gop=gop)
        file = cache / f"{zlib.crc32(repr((path, number, settings, SIZE)).encode()):08x}.msgpack"
        if not file.exists():
            source = (
                read_pictures(path, SIZE, 0, FRAMES) if path else synthetic_pictures(*SIZE, FRAMES, number)
            )
            file.write_bytes(msgspec.msgpack.encode(encode(source, settings)))
        yield structure, msgspec.msgpack.decode(file.read_bytes(), type=EncodedVideo)


@click.command(help=__doc__)
@click.argument("videos", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--seed", default=0, show_default=True, help="Of the drops.")
@click.option("--drops", "count", default=20, show_default=True, help="For each encoding.")
@click.option("--cache", type=Path, default="work/encodings", show_default=True)
def main(videos: tuple[Path, ...], seed: int, count: int, cache: Path) -> None:
    totals: dict[str, Score] = {name: Score() for name in ("all", *CODECS, *CARRIAGES, *STRUCTURES)}
    for number, (structure, video) in enumerate(encodings(videos, cache)):
        for dropped, damaged in drops(video, count, seed * 1000 + number):
            for carriage in CARRIAGES:
                result = score(video, dropped, damaged, carriage)
                for group in ("all", video.codec, carriage, structure):
                    totals[group].add(result)
    print("| Subset | Harmful drops | Found | Lost frames right | Error in damaged frames ", end="")
    print("| Harmless drops flagged |\n|---|--:|--:|--:|--:|--:|")
    for name, total in totals.items():
        print(f"| {name} | {total.row()} |")


if __name__ == "__main__":
    main()
