"""Compares the whole probe's response to packet loss with the mean scores of EPFL-PoliMI's viewers.

Their videos are not at hand, so other clips are coded and impaired in a like way: H.264 High at a
fixed QP, GOPs of 16 with two B frames, a slice and a packet for each macroblock row, bursts of three.
The table is for research use only: nothing that ships is fitted on it.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from statistics import fmean, pstdev
from typing import Final, NamedTuple

import msgspec
import numpy as np

import probe
from benchmarks.scores.agreement import HEADING, agreement, read_table
from benchmarks.scores.encodings import clips_in
from probe.lab.transmission.encode import EncodedVideo, EncoderSettings, encode
from probe.lab.transmission.loss import gilbert_elliott, survivors
from probe.lab.transmission.packetise import PacketSettings, ethernet_packets, packetise
from probe.lab.transmission.sources import read_pictures
from probe.records import GopRecord, StreamRecord
from probe.sources.pcap_writer import PcapWriter

_FRAMES: Final = 298
_FEWEST_FRAMES: Final = 238  # their shortest video
_QP: Final = 30
_MEAN_BURST: Final = 3.0
_PATTERNS: Final = 2
_RATE_TOLERANCE: Final = 0.15


class Condition(NamedTuple):
    width: int
    height: int
    loss_pct: float


class Scores(NamedTuple):
    mos: float
    mos_coding: float
    g1070: float


def viewers_scores(path: Path) -> dict[Condition, list[float]]:
    """Moved from the table's scale of 0 to 5 onto ours of 1 to 5."""
    scores = defaultdict(list)
    for row in read_table(path, ("width", "height", "plr_percent", "mos_0_5")):
        condition = Condition(int(row["width"]), int(row["height"]), float(row["plr_percent"]))
        scores[condition].append(1 + 0.8 * float(row["mos_0_5"]))
    return dict(sorted(scores.items()))


def encoded(clip: Path, width: int, height: int, cache: Path) -> EncodedVideo:
    path = cache / f"v1-rows-{clip.stem}-{width}x{height}.msgpack"
    if not path.exists():
        settings = EncoderSettings(fps=30, gop=16, b_frames=2, qp=_QP, slices=height // 16, profile="high")
        video = encode(read_pictures(clip, (width, height), count=_FRAMES), settings)
        path.write_bytes(msgspec.msgpack.encode(video))
    return msgspec.msgpack.decode(path.read_bytes(), type=EncodedVideo)


def loss_patterns(packets: int, loss_pct: float, first_seed: int) -> Iterator[list[bool]]:
    """Only those that come near the nominal rate."""
    wanted = packets * loss_pct / 100
    for seed in count(first_seed):
        pattern = list(islice(gilbert_elliott(loss_pct / 100, _MEAN_BURST, seed), packets))
        if abs(sum(pattern) - wanted) <= max(1, _RATE_TOLERANCE * wanted):
            yield pattern


def replay(packets: list[tuple[bytes, int]], path: Path, config: Path | None) -> Scores:
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for packet, time_ns in packets:
            writer.write(packet, time_ns)
    records = list(probe.analyze(path, config))
    (stream,) = (record for record in records if isinstance(record, StreamRecord))
    assert stream.mos is not None and stream.mos_coding is not None
    g1070 = fmean(each.mos_g1070 for each in records if isinstance(each, GopRecord) and each.mos_g1070)
    return Scores(stream.mos, stream.mos_coding, g1070)


def probe_scores(
    conditions: list[Condition], clips: list[Path], cache: Path, config: Path | None
) -> dict[Condition, list[Scores]]:
    scores = defaultdict(list)
    for width, height in sorted({condition[:2] for condition in conditions}):
        for number, clip in enumerate(clips):
            video = encoded(clip, width, height, cache)
            if len(video.units) < _FEWEST_FRAMES:
                continue
            packets = list(
                ethernet_packets(packetise(video, PacketSettings(aggregate=False, max_payload=9000)))
            )
            for condition in (each for each in conditions if each[:2] == (width, height)):
                for pattern in islice(
                    loss_patterns(len(packets), condition.loss_pct, 1000 * number), _PATTERNS
                ):
                    scores[condition].append(
                        replay(survivors(packets, pattern), cache / "lossy.pcap", config)
                    )
    return scores


def report(viewers: dict[Condition, list[float]], ours: dict[Condition, list[Scores]]) -> None:
    print("| Size | Loss % | Viewers (spread) | `mos` (spread) | `mos_coding` | `mos_g1070` |")
    print("|---|---|---|---|---|---|")
    means = np.array([np.mean(ours[condition], axis=0) for condition in viewers])
    for (condition, theirs), (mos, coding, g1070) in zip(viewers.items(), means, strict=True):
        print(
            f"| {condition.width}x{condition.height} | {condition.loss_pct:g}",
            f"| {fmean(theirs):.2f} ({pstdev(theirs):.2f})",
            f"| {mos:.2f} ({pstdev(run.mos for run in ours[condition]):.2f}) | {coding:.2f} | {g1070:.2f} |",
        )
    truth = np.array([fmean(theirs) for theirs in viewers.values()])
    print(f"\n{HEADING}")
    print(agreement("Mean `mos`", means[:, 0], truth))
    print(agreement("Mean `mos_g1070`", means[:, 2], truth))
    runs = np.array([(*run, mean) for each, mean in zip(viewers, truth, strict=True) for run in ours[each]])
    print(agreement(f"`mos` of each of the {len(runs)} runs", runs[:, 0], runs[:, -1]))
    print(agreement("`mos_g1070` of each run", runs[:, 2], runs[:, -1]))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scores.epfl", description=__doc__)
    parser.add_argument("table", type=Path, help="epfl-polimi.csv")
    parser.add_argument("clips", type=Path, help="a folder of videos")
    parser.add_argument("--cache", type=Path, default=Path("work/scores"), help="where encodings are kept")
    parser.add_argument("--config", type=Path, help="the probe's config, to try another model")
    arguments = parser.parse_args()
    viewers = viewers_scores(arguments.table)
    arguments.cache.mkdir(parents=True, exist_ok=True)
    ours = probe_scores(list(viewers), clips_in(arguments.clips), arguments.cache, arguments.config)
    if not ours:
        parser.error(f"no clip in {arguments.clips} has {_FEWEST_FRAMES} frames")
    report(viewers, ours)


if __name__ == "__main__":
    main()
