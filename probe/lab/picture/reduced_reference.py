"""Reduced reference: features of the video at the sender, and scores from them alone at the receiver."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import cv2
import numpy as np

from probe.errors import InputError
from probe.lab.metrics import edge_ssim, edges
from probe.lab.metrics.full_reference import Luma
from probe.lab.picture.alignment import Aligner, require_same_size
from probe.lab.picture.score_writer import ScoreWriter
from probe.lab.picture.side_information import (
    DepthFeatures,
    Features,
    Header,
    read_frames,
    write_side_information,
)
from probe.lab.picture.video_file import Timed, VideoFile

DEPTH_SCORES = ("colour_edge_ssim", "depth_edge_ssim")

log = logging.getLogger(__name__)


class Extraction(NamedTuple):
    frames: int  # that have features
    duration_s: float


def features_of(picture: Luma, depth: Luma | None, header: Header) -> Features:
    pattern = edges.pattern_edges(picture, header.edge_threshold)
    if depth is None:
        return Features(pattern, None)
    depth = stretched(depth, picture)
    summaries = edge_ssim.block_summary(depth), edge_ssim.block_summary(picture)
    return Features(pattern, DepthFeatures(edges.sobel_edges(depth, header.mask_threshold), *summaries))


def scores_of(sent: Features, picture: Luma, depth: Luma | None, header: Header) -> dict[str, float]:
    scores = edges.score_edges(sent.pattern, picture, header.edge_threshold)._asdict()
    if sent.with_depth and depth is not None:
        depth_edges, depth_summary, colour_summary = sent.with_depth
        planes = ((colour_summary, picture), (depth_summary, stretched(depth, picture)))
        for name, (summary, plane) in zip(DEPTH_SCORES, planes, strict=True):
            scores[name] = edge_ssim.score_blocks(summary, depth_edges, plane, header.mask)
    return scores


def stretched(depth: Luma, picture: Luma) -> Luma:
    """Depth is often coded at a lower resolution than its picture."""
    if depth.shape == picture.shape:
        return depth
    return np.asarray(cv2.resize(depth, picture.shape[::-1], interpolation=cv2.INTER_LINEAR_EXACT), np.uint8)


def extract(video: VideoFile, depth: VideoFile | None, every: int, file: IO[bytes]) -> Extraction:
    if min(video.facts.width, video.facts.height) < edges.SMALLEST:
        raise InputError(f"{video.path} is {video.facts.size}; at least {edges.SMALLEST} each way is needed")
    header = Header(
        video=video.facts,
        depth=depth.facts if depth else None,
        edge_threshold=edges.THRESHOLD,
        mask_threshold=edge_ssim.DEFAULT_MASK.threshold,
        mask_level=edge_ssim.DEFAULT_MASK.level,
    )
    done = Extraction(0, 0.0)

    def records() -> Iterator[Timed[Features | None]]:
        nonlocal done
        for number, (time_s, (picture, depth_map)) in enumerate(_with_depth(video, depth)):
            is_chosen = number % every == 0
            done = Extraction(done.frames + is_chosen, time_s + 1 / video.facts.fps)
            yield Timed(time_s, features_of(picture, depth_map, header) if is_chosen else None)

    write_side_information(file, header, records())
    for note in video.notes + (depth.notes if depth else []):
        log.warning("%s", note)
    return done


def _with_depth(video: VideoFile, depth: VideoFile | None) -> Iterator[Timed[tuple[Luma, Luma | None]]]:
    if depth is None:
        for time_s, picture in video.lumas():
            yield Timed(time_s, (picture, None))
        return
    aligner = Aligner(video.facts, depth.facts, str(depth.path), 0.0)
    for pair in aligner.pairs(video.lumas(), depth.lumas()):
        yield Timed(pair.time_s, (pair.reference, pair.shown))
    for note in aligner.notes:
        log.warning("%s", note)


class Receiver:
    """Scores received videos against an open side-information file whose header has been read."""

    def __init__(self, file: IO[bytes], path: Path, header: Header, offset_s: float | None) -> None:
        self._file, self._path, self._header, self._offset_s = file, path, header, offset_s
        self._aligners: list[Aligner] = []

    def score(self, video: VideoFile, depth: VideoFile | None, writer: ScoreWriter) -> None:
        notes = self._check(video, depth)
        totals: Counter[str] = Counter()
        frames = 0
        for number, time_s, sent, picture, depth_map, repeated in self._aligned(video, depth):
            if sent is not None:
                scores = scores_of(sent, picture, depth_map, self._header)
                writer.frame(number, {"time_s": time_s, **scores, "repeated": repeated})
                totals.update(scores)
                frames += 1
        if not frames:
            raise InputError(f"{video.path} has none of the frames that {self._path} describes")
        for source in (video, depth, *self._aligners):
            notes += source.notes if source else []
        overall = {name: total / frames for name, total in totals.items()}
        writer.finish({**overall, "frames": frames, "side_bytes": self._path.stat().st_size}, notes)

    def _check(self, video: VideoFile, depth: VideoFile | None) -> list[str]:
        sent = self._header
        require_same_size(sent.video, f"the video of {self._path}", video.facts, str(video.path))
        if depth and not sent.depth:
            raise InputError(f"{self._path} was extracted without --depth, so it cannot score a depth map")
        notes = []
        if sent.depth and not depth:
            notes.append(f"{self._path} also describes a depth map; give --depth to score colour plus depth")
        if sent.video.full_range != video.facts.full_range:
            notes.append(
                "only one of the sent and received videos has full-range luma, which lowers the scores"
            )
        return notes

    def _aligned(
        self, video: VideoFile, depth: VideoFile | None
    ) -> Iterator[tuple[int, float, Features | None, Luma, Luma | None, bool]]:
        header = self._header
        self._aligners.append(Aligner(header.video, video.facts, str(video.path), self._offset_s))
        pairs = self._aligners[0].pairs(read_frames(self._file, self._path, header), video.lumas())
        if depth is None or header.depth is None:
            for number, time_s, sent, picture, repeated in pairs:
                yield number, time_s, sent, picture, None, repeated
            return
        self._aligners.append(Aligner(header.depth, depth.facts, str(depth.path), self._offset_s))
        for both in self._aligners[1].pairs((Timed(pair.time_s, pair) for pair in pairs), depth.lumas()):
            number, time_s, sent, picture, repeated = both.reference
            yield number, time_s, sent, picture, both.shown, repeated or both.repeated
