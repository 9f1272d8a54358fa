"""Clips encoded in many ways, each with its SSIM against the source. Cached, since encoding is slow."""

import random
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Final

import av
import msgspec

from probe.lab.metrics.full_reference import ssim
from probe.lab.transmission.encode import EncodedVideo, EncoderSettings, Picture, encode
from probe.lab.transmission.packetise import PacketSettings, packetise
from probe.lab.transmission.receiver import decode
from probe.lab.transmission.sources import read_pictures

FIXED_QPS: Final = (20, 28, 36, 46)
_VIDEO_SUFFIXES: Final = (".264", ".avi", ".mkv", ".mov", ".mp4", ".webm", ".y4m")
_FRAMES: Final = 48
# Scale and frame step. Scaling down hides the coding that the clips already had.
_VIEWS: Final = ((0.75, 1), (0.375, 1), (0.375, 2))
_SSIM_STEP: Final = 7


class Encoding(msgspec.Struct, frozen=True):
    settings: EncoderSettings
    video: EncodedVideo
    ssim: float


class Scene(msgspec.Struct, frozen=True):
    clip: str
    fixed: list[Encoding]  # one for each of FIXED_QPS
    varied: list[Encoding]  # under the rate controls that real senders use


def clips_in(folder: Path) -> list[Path]:
    clips = sorted(path for path in folder.glob("*") if path.suffix in _VIDEO_SUFFIXES)
    if not clips:
        sys.exit(f"{folder} holds no video files")
    return clips


def scenes(folder: Path, cache: Path) -> Iterator[Scene]:
    cache.mkdir(parents=True, exist_ok=True)
    for clip in clips_in(folder):
        for scale, step in _VIEWS:
            path = cache / f"v1-{clip.stem}-{scale}-{step}.msgpack"
            if not path.exists():
                print(f"encoding {path.stem}", file=sys.stderr)
                path.write_bytes(msgspec.msgpack.encode(_scene(clip, scale, step)))
            yield msgspec.msgpack.decode(path.read_bytes(), type=Scene)


def _scene(clip: Path, scale: float, step: int) -> Scene:
    with av.open(str(clip)) as container:
        stream = container.streams.video[0]
        size = (round(stream.width * scale / 8) * 8, round(stream.height * scale / 8) * 8)
        fps = round(float(stream.guessed_rate or 25)) / step
        start = max(0, (stream.frames - _FRAMES * step) // 3)
    pictures = list(read_pictures(clip, size, start, _FRAMES * step))[::step]
    chance = random.Random(f"{clip.stem} {scale} {step}")
    fixed = [EncoderSettings(fps=fps, gop=_FRAMES, qp=qp) for qp in FIXED_QPS]
    varied = [_varied_settings(fps, style, chance) for style in range(5)]
    return Scene(
        clip.stem, [_measure(pictures, each) for each in fixed], [_measure(pictures, each) for each in varied]
    )


def _varied_settings(fps: float, style: int, chance: random.Random) -> EncoderSettings:
    usual = EncoderSettings(fps=fps, gop=chance.choice((12, 24, _FRAMES)), crf=chance.uniform(19, 40))
    replace = msgspec.structs.replace
    if style == 0:  # a call
        return replace(usual, b_frames=0, profile="baseline", extra="mbtree=0:rc-lookahead=0")
    if style == 1:  # no adaptive quantisation
        return replace(usual, b_frames=chance.choice((0, 2)), extra="mbtree=0:aq-mode=0")
    if style == 2:
        return replace(usual, slices=4)
    return replace(usual, b_frames=3, b_pyramid=True, adaptive_b=True, extra="rc-lookahead=40")


def _measure(pictures: list[Picture], settings: EncoderSettings) -> Encoding:
    video = encode(pictures, settings)
    decoded = decode((datagram.payload for datagram in packetise(video, PacketSettings())), "rtp")
    scores = [
        ssim(source[: video.height], shown.luma.copy())
        for index, (source, shown) in enumerate(zip(pictures, decoded, strict=True))
        if index % _SSIM_STEP == 2
    ]
    return Encoding(settings, video, fmean(scores))
