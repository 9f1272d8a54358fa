"""Source pictures: video files, and a generated scene for samples and tests."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import cast

import av
import numpy as np

from probe.errors import InputError
from probe.lab.transmission.encode import Picture


def read_pictures(
    path: Path, size: tuple[int, int] | None = None, start: int = 0, count: int | None = None
) -> Iterator[Picture]:
    """Frames of a video file from number `start` on, scaled to `size` (width, height)."""
    try:
        with av.open(str(path), metadata_errors="ignore") as container:
            if not container.streams.video:
                raise InputError(f"{path} holds no video")
            container.streams.video[0].codec_context.thread_count = 1
            for frame in islice(container.decode(video=0), start, None if count is None else start + count):
                width, height = size or (frame.width & ~1, frame.height & ~1)
                scaled = frame.reformat(width, height, "yuv420p", interpolation="BICUBIC", threads=1)
                yield cast(Picture, scaled.to_ndarray())
    except av.FFmpegError as error:
        raise InputError(f"cannot read the video {path}: {error.strerror}") from error


def from_luma(luma: Picture) -> Picture:
    """A grey picture with this luma."""
    height, width = luma.shape
    return np.vstack([luma, np.full((height // 2, width), 128, np.uint8)])


def texture(width: int, height: int, seed: int, smoothness: float = 1.3) -> Picture:
    """Noise that tiles, whose amplitude falls as frequency ** -smoothness, as in natural pictures."""
    noise = np.random.default_rng(seed).normal(size=(height, width))
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width)) + 0.004
    field = np.fft.irfft2(np.fft.rfft2(noise) / frequency**smoothness, (height, width))
    return cast(Picture, np.clip(126 + 40 * (field - field.mean()) / field.std(), 16, 235).astype(np.uint8))


def synthetic_pictures(
    width: int, height: int, count: int, seed: int = 0, speed: int = 2
) -> Iterator[Picture]:
    """A textured background panning by `speed` pixels a frame behind three moving patches."""
    background = texture(width, height, seed)
    side = min(width, height) // 4
    patches = [texture(side, side, seed + 1 + number, 1.0 + 0.3 * number) for number in range(3)]
    for index in range(count):
        luma = np.roll(background, index * speed, axis=1)
        for number, patch in enumerate(patches):
            phase = index * speed * (0.015 + 0.006 * number) + 2 * number + seed
            left = int((width - side) * (0.5 + 0.5 * np.sin(phase)))
            top = int((height - side) * (0.5 + 0.5 * np.cos(1.3 * phase)))
            luma[top : top + side, left : left + side] = patch
        yield from_luma(luma)
