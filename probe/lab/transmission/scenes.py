"""Many scenes from few clips: crops, camera moves, speed changes, blur, layers, noise and cuts."""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Final, cast

import av
import cv2
import msgspec
import numpy as np
from numpy.typing import NDArray

from probe.errors import InputError
from probe.lab.transmission.encode import Picture
from probe.lab.transmission.footage import frames_from

_MAX_SOURCE_FRAMES: Final = 200  # held in memory; a longer shot plays them back and forth
_MAX_SCALED_PIXELS: Final = 3_000_000  # bounds the memory of a close crop
_MID_GREY: Final = 110
_GRID: Final = 16  # pixels between the points at which the camera's warp is computed


class Shot(msgspec.Struct, frozen=True, kw_only=True):
    """Distances are in picture widths, rates are per frame."""

    frames: int
    seed: int = 0
    start: float = 0.0  # share of the clip to skip
    speed: float = 1.0
    zoom: float = 1.0  # above 1 a crop; below 1 the clip is mirrored outwards, which adds detail
    pan: float = 0.0
    shake: float = 0.0
    zoom_rate: float = 0.0
    ripple: float = 0.0  # a warp that varies over the picture, like water or a crowd
    layers: int = 0  # cut-outs of the same clip that move in front
    flip: bool = False
    contrast: float = 1.0
    noise: float = 0.0  # standard deviation, in luma steps
    softness: float = 1.0  # the picture is made this many times smaller, then enlarged again
    motion_blur: bool = False  # the shutter stays open from one frame to the next
    clip: str = ""  # the file name of another clip, which the scene cuts to

    @property
    def moves(self) -> bool:
        return bool(self.pan or self.shake or self.zoom_rate or self.ripple)

    @property
    def is_plain(self) -> bool:
        return self == Shot(frames=self.frames, seed=self.seed, start=self.start, clip=self.clip)


def log_uniform(chance: random.Random, low: float, high: float) -> float:
    return math.exp(chance.uniform(math.log(low), math.log(high)))


def draw_shots(chance: random.Random, frames: int, others: Sequence[str] = ()) -> list[Shot]:
    """A scene of one clip, which may cut to one of the `others`."""
    draw = chance.choices([plain_shot, _filmed_shot, _animated_shot], [28, 50, 22])[0]
    cuts = sorted(chance.sample(range(1, frames), chance.choices([0, 1, 2], [84, 13, 3])[0]))
    shots = [draw(chance, end - start) for start, end in zip([0, *cuts], [*cuts, frames], strict=True)]
    if cuts and others and chance.random() < 0.7:
        shots[1] = msgspec.structs.replace(shots[1], clip=chance.choice(others))
    return shots


def plain_shot(chance: random.Random, frames: int) -> Shot:
    return Shot(frames=frames, start=chance.random())


def _sometimes(chance: random.Random, share: float, low: float, high: float, otherwise: float = 0.0) -> float:
    return log_uniform(chance, low, high) if chance.random() < share else otherwise


def _filmed_shot(chance: random.Random, frames: int) -> Shot:
    """The clip's own motion, as another camera might have caught it: closer, faster, softer or harder."""
    return Shot(
        frames=frames,
        seed=chance.getrandbits(32),
        start=chance.random(),
        speed=chance.choices([0.5, 1, 2, 3, 4], [3, 47, 28, 14, 8])[0],
        zoom=_sometimes(chance, 0.65, 1.0, 3.0, 1.0),
        flip=chance.random() < 0.3,
        contrast=_sometimes(chance, 0.6, 0.7, 2.0, 1.0),
        noise=_sometimes(chance, 0.1, 0.7, 4.0),
        softness=_sometimes(chance, 0.3, 1.3, 3.5, 1.0),
        motion_blur=chance.random() < 0.4,
    )


def _animated_shot(chance: random.Random, frames: int) -> Shot:
    """With motion that the clip does not have."""
    return msgspec.structs.replace(
        _filmed_shot(chance, frames),
        speed=chance.choices([1, 2], [75, 25])[0],
        zoom=_sometimes(chance, 0.75, 0.7, 2.5, 1.0),
        pan=_sometimes(chance, 0.55, 0.001, 0.03),
        shake=_sometimes(chance, 0.45, 0.003, 0.06),
        zoom_rate=_sometimes(chance, 0.2, 0.0005, 0.01) * chance.choice([-1, 1]),
        ripple=_sometimes(chance, 0.15, 0.001, 0.012),
        layers=chance.choices([0, 1, 3, 8], [65, 15, 12, 8])[0],
    )


def render(
    path: Path, shots: list[Shot], width: int, height: int, others: Sequence[Path] = ()
) -> Iterator[Picture]:
    by_name = {other.name: other for other in others}
    for shot in shots:
        yield from _render_shot(by_name[shot.clip] if shot.clip else path, shot, width, height)


def interlace(pictures: Iterator[Picture]) -> Iterator[Picture]:
    """Half as many pictures: the even lines of one and the odd lines of the next."""
    for top, bottom in zip(pictures, pictures, strict=False):
        for woven, later in zip(_planes(top), _planes(bottom), strict=True):
            woven[1::2] = later[1::2]
        yield top


def _render_shot(path: Path, shot: Shot, width: int, height: int) -> Iterator[Picture]:
    chance = np.random.default_rng(shot.seed)
    sources = _read_shot(path, shot, width, height)
    camera = _Camera(shot, chance, _planes(sources[0])[0].shape, width, height)
    layers = [_Layer(chance, _planes(sources[-1])[0], width, height) for _ in range(shot.layers)]
    # More contrast spreads the tones about the picture's own mean, so that a dark one does not go black.
    pivot = float(camera.view(_planes(sources[0]), 0)[0].mean()) if shot.contrast > 1 else _MID_GREY
    tones = np.clip((np.arange(256) - pivot) * shot.contrast + pivot, 0, 255).round().astype(np.uint8)
    grain = (chance.standard_normal(2 * width * height, np.float32) * shot.noise).round().astype(np.int16)
    there_and_back = sources + sources[-2:0:-1]
    for index in range(shot.frames):
        source = there_and_back[int(index * min(shot.speed, 1)) % len(there_and_back)]
        luma, *chroma = camera.view(_planes(source), index)
        if shot.motion_blur and shot.moves:
            luma = camera.smear(luma, index)
        for layer in layers:
            layer.draw(luma, index)
        if shot.contrast != 1:
            luma = cast(Picture, cv2.LUT(luma, tones))
        if shot.softness > 1:
            luma = _soften(luma, shot.softness)
        if shot.noise:
            offset = chance.integers(width * height)
            noise = grain[offset : offset + width * height].reshape(height, width)
            luma = cast(Picture, cv2.add(luma, noise, dtype=cv2.CV_8U))
        planes = [plane[::-1, ::-1] if shot.flip else plane for plane in (luma, *chroma)]
        yield np.concatenate([plane.ravel() for plane in planes]).reshape(-1, width)


def _soften(luma: Picture, times: float) -> Picture:
    small = cv2.resize(luma, None, fx=1 / times, fy=1 / times, interpolation=cv2.INTER_AREA)
    return cast(Picture, cv2.resize(small, luma.shape[::-1], interpolation=cv2.INTER_CUBIC))


def _read_shot(path: Path, shot: Shot, width: int, height: int) -> list[Picture]:
    """The frames that the shot uses, scaled so that one source pixel is one output pixel."""
    step = max(1, int(shot.speed))
    count = min(shot.frames, _MAX_SOURCE_FRAMES // step)
    exposed = step if shot.motion_blur else 1  # source frames that make one picture
    scaler = av.video.reformatter.VideoReformatter()
    pictures: list[Picture] = []
    for index, frame in enumerate(islice(frames_from(path, shot.start, count * step), count * step)):
        if index % step >= exposed:
            continue
        scale = shot.zoom * max(width / frame.width, height / frame.height)
        scale = (
            min(scale, math.sqrt(_MAX_SCALED_PIXELS / (frame.width * frame.height)))
            if shot.zoom > 1
            else scale
        )
        size = (math.ceil(frame.width * scale / 4) * 4, math.ceil(frame.height * scale / 4) * 4)
        scaled = scaler.reformat(
            frame, *size, "yuv420p", interpolation="AREA" if scale < 0.7 else "BICUBIC", threads=1
        )
        picture = cast(Picture, scaled.to_ndarray())
        if index % step == 0:
            pictures.append(picture)
        elif picture.shape == pictures[-1].shape:
            share = 1 / (1 + index % step)
            pictures[-1] = cast(Picture, cv2.addWeighted(pictures[-1], 1 - share, picture, share, 0))
    if not pictures:
        raise InputError(f"{path} holds no frame that can be decoded")
    return [picture for picture in pictures if picture.shape == pictures[0].shape]


def _planes(picture: Picture) -> list[Picture]:
    height, width = picture.shape[0] * 2 // 3, picture.shape[1]
    return [picture[:height], *picture[height:].reshape(2, height // 2, width // 2)]


class _Camera:
    def __init__(
        self, shot: Shot, chance: np.random.Generator, source_shape: tuple[int, ...], width: int, height: int
    ) -> None:
        self._shot, self._width, self._height = shot, width, height
        spare = np.array([source_shape[1] - width, source_shape[0] - height])
        self._corner = (spare * (0.5 if shot.is_plain else chance.random(2))) // 2 * 2
        heading = chance.normal(0, 0.5) + math.pi * chance.integers(2)
        self._velocity = shot.pan * width * np.array([math.cos(heading), math.sin(heading)])
        self._surge = chance.uniform(0, 0.08)  # a pan speeds up and slows down
        self._rates = chance.uniform(0.02, 0.45, (4, 3))
        self._phases = chance.uniform(0, 2 * math.pi, (4, 3))
        columns, rows = width // _GRID, height // _GRID
        xs, ys = (np.arange(columns) + 0.5) * width / columns, (np.arange(rows) + 0.5) * height / rows
        self._points = np.stack(np.meshgrid(xs - width / 2, ys - height / 2), axis=-1)
        coarse = chance.uniform(0, 4 * math.pi, (int(chance.integers(3, 12)), int(chance.integers(4, 16)), 2))
        self._ripple_phases = cv2.resize(coarse, (columns, rows), interpolation=cv2.INTER_CUBIC)

    def view(self, planes: list[Picture], index: int) -> list[Picture]:
        field = self._displacement(index)
        return [self._warp(plane, field, shrink) for plane, shrink in zip(planes, (1, 2, 2), strict=True)]

    def _displacement(self, index: int) -> NDArray[np.float32]:
        shot = self._shot
        tremor = (np.sin(self._rates * index + self._phases) * 0.03 / self._rates).sum(axis=0) * shot.shake
        travelled = index + 0.8 * math.sin(self._surge * index) / max(self._surge, 1e-6)
        field = self._points * (math.exp(0.5 * math.sin(2 * shot.zoom_rate * index)) - 1)
        field += self._points[..., ::-1] * [-tremor[2], tremor[2]]
        field += self._corner + self._velocity * travelled + tremor[:2] * self._width
        field += shot.ripple * self._width * np.sin(self._ripple_phases + self._rates[0, 0] * index)
        return field.astype(np.float32)

    def smear(self, luma: Picture, index: int) -> Picture:
        """Blurred along the way that the camera moves in half a frame."""
        across, down = (
            np.abs((self._displacement(index + 1) - self._displacement(index)).mean(axis=(0, 1))) / 2
        )
        return cast(Picture, cv2.blur(luma, (1 + 2 * round(across / 2), 1 + 2 * round(down / 2))))

    def _warp(self, plane: Picture, field: NDArray[np.float32], shrink: int) -> Picture:
        size = (self._width // shrink, self._height // shrink)
        if not self._shot.moves:
            shift = np.hstack([np.eye(2), -self._corner[:, None] / shrink])
            moved = cv2.warpAffine(plane, shift, size, flags=cv2.INTER_NEAREST, borderMode=cv2.BORDER_REFLECT)
            return cast(Picture, moved)
        xs = cv2.resize(field[..., 0] / shrink, size) + np.arange(size[0], dtype=np.float32)
        ys = cv2.resize(field[..., 1] / shrink, size) + np.arange(size[1], dtype=np.float32)[:, None]
        method = cv2.INTER_CUBIC if shrink == 1 else cv2.INTER_LINEAR
        return cast(Picture, cv2.remap(plane, xs, ys, method, borderMode=cv2.BORDER_REFLECT))


class _Layer:
    def __init__(self, chance: np.random.Generator, luma: Picture, width: int, height: int) -> None:
        rows, columns = (chance.uniform(0.15, 0.7, 2) * min(width, height, *luma.shape)).astype(int)
        top, left = chance.integers(luma.shape[0] - rows), chance.integers(luma.shape[1] - columns)
        self._patch = luma[top : top + rows, left : left + columns].copy()
        self._mask = np.zeros((rows, columns), np.uint8)
        cv2.ellipse(self._mask, (columns // 2, rows // 2), (columns // 2, rows // 2), 0, 0, 360, (1,), -1)
        self._room = np.array([height - rows, width - columns])
        self._rates = np.exp(chance.uniform(math.log(0.005), math.log(0.08), 3))
        self._phases = chance.uniform(0, 2 * math.pi, 3)

    def draw(self, luma: Picture, index: int) -> None:
        swing = np.sin(self._rates * index + self._phases)
        top, left = (self._room * (0.5 + 0.5 * swing[:2])).astype(int)
        rows, columns = self._patch.shape
        turn = cv2.getRotationMatrix2D((columns / 2, rows / 2), 40 * swing[2], 1 + 0.2 * swing[0])
        patch = cv2.warpAffine(self._patch, turn, (columns, rows), borderMode=cv2.BORDER_REFLECT)
        np.copyto(luma[top : top + rows, left : left + columns], patch, where=self._mask.view(bool))
