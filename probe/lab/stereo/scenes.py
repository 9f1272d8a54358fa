"""Texture with depth: layered moving scenes whose depth is exact, or a user's own two files."""

import math
import random
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from probe.errors import InputError
from probe.lab.stereo.synthesis import Image
from probe.lab.transmission.encode import Picture
from probe.lab.transmission.sources import read_pictures

Field = NDArray[np.float32]


class SceneFrame(NamedTuple):
    texture: Picture
    depth: Image  # (height, width); inverse distance, 255 is nearest


def layered_scene(footage: Iterable[Picture], seed: int) -> Iterator[SceneFrame]:
    """One frame for each picture of `footage`, which plays on a backdrop and on moving objects.

    The seed sets the camera's pan, the objects' number, shapes and paths, and the range of depth.
    """
    scene: _Scene | None = None
    for index, picture in enumerate(footage):
        colour = cast(Image, cv2.cvtColor(picture, cv2.COLOR_YUV2BGR_I420))
        scene = scene or _Scene(colour, random.Random(seed))
        yield scene.render(colour, index)


def recorded_scene(
    texture: Path, depth: Path, size: tuple[int, int] | None = None, start: int = 0, count: int | None = None
) -> Iterator[SceneFrame]:
    """Two video files of the same length. The depth is the second one's luma, scaled to the texture."""
    depths = read_pictures(depth, size, start, count)
    for picture, depth_picture in zip_longest(read_pictures(texture, size, start, count), depths):
        if picture is None or depth_picture is None:
            shorter, longer = (texture, depth) if picture is None else (depth, texture)
            raise InputError(f"{shorter} has fewer frames than {longer}")
        levels, shape = luma(depth_picture), luma(picture).shape
        if levels.shape != shape:
            levels = cast(Image, cv2.resize(levels, shape[::-1], interpolation=cv2.INTER_NEAREST))
        yield SceneFrame(picture, levels)


def luma(picture: Picture) -> Image:
    return picture[: picture.shape[0] * 2 // 3]


class _Swing:
    """A value that moves to and fro around `centre`, by at most `speed` a frame."""

    def __init__(self, centre: float, reach: float, speed: float, chance: random.Random) -> None:
        self._centre, self._reach = centre, reach
        self._rate = speed / reach * chance.uniform(0.4, 1)
        self._phase = chance.uniform(0, math.tau)

    def at(self, index: int) -> float:
        return self._centre + self._reach * math.sin(self._phase + self._rate * index)


class _Scene:
    def __init__(self, first: Image, chance: random.Random) -> None:
        height, width = first.shape[:2]
        far, near = chance.uniform(10, 70), chance.uniform(150, 245)
        wall = far + (near - far) * chance.uniform(0.15, 0.5)
        self._backdrop = _backdrop_depth(width, height, far, wall, chance)
        self._zoom = chance.uniform(0.75, 0.9)
        pan = chance.choice([0, 0, 0.001, 0.002, 0.004]) * width
        slack = (1 - self._zoom) / 2
        self._pan_x = _Swing(slack * width, slack * width, pan, chance)
        self._pan_y = _Swing(slack * height, slack * height, pan / 4, chance)
        pace = math.exp(chance.uniform(math.log(0.001), math.log(0.012))) * width
        self._objects = [_Object(first, wall, near, pace, chance) for _ in range(chance.randint(2, 7))]

    def render(self, footage: Image, index: int) -> SceneFrame:
        size = (footage.shape[1], footage.shape[0])
        camera = np.array([[self._zoom, 0, self._pan_x.at(index)], [0, self._zoom, self._pan_y.at(index)]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        colour = cast(
            Image, cv2.warpAffine(footage, camera, size, flags=flags, borderMode=cv2.BORDER_REFLECT)
        )
        depth = cast(
            Field, cv2.warpAffine(self._backdrop, camera, size, flags=flags, borderMode=cv2.BORDER_REFLECT)
        )
        for each in self._objects:
            each.draw(colour, depth, footage, index)
        texture = cast(Picture, cv2.cvtColor(colour, cv2.COLOR_BGR2YUV_I420))
        return SceneFrame(texture, cast(Image, cv2.convertScaleAbs(depth)))


def _backdrop_depth(width: int, height: int, far: float, near: float, chance: random.Random) -> Field:
    """A slanted wall with a few panels standing before it, above a floor that runs to the camera."""
    across = np.linspace(0, 1, width, dtype=np.float32)[:: chance.choice([1, -1])]
    down = np.linspace(0, 1, height, dtype=np.float32)[:, None]
    relief = np.tile(across * np.float32(chance.uniform(0, 0.4)), (height, 1))
    for _ in range(chance.randint(0, 6)):
        left, top = chance.randrange(width), chance.randrange(height * 2 // 3)
        panel = relief[top:, left : left + round(width * chance.uniform(0.03, 0.25))]
        np.maximum(panel, chance.uniform(0.3, 0.9), out=panel)
    horizon = chance.uniform(0.4, 0.8)
    return (far + (near - far) * np.maximum(relief, (down - horizon) / (1 - horizon))).astype(np.float32)


class _Object:
    """A rounded cut-out of the footage that drifts, turns and comes nearer."""

    def __init__(self, first: Image, far: float, near: float, pace: float, chance: random.Random) -> None:
        height, width = first.shape[:2]
        self._side = side = max(4, round(min(width, height) * chance.uniform(0.25, 0.8)))
        left, top = chance.randrange(width - side + 1), chance.randrange(height - side + 1)
        self._crop = (slice(top, top + side), slice(left, left + side))
        self._still = first[self._crop].copy() if chance.random() < 0.5 else None
        self._outline = _outline(side, chance)
        self._bulge = chance.uniform(0, 0.15) * (near - far)
        self._x = _Swing(width * chance.uniform(0.2, 0.8), width * 0.3, pace, chance)
        self._y = _Swing(height * chance.uniform(0.25, 0.75), height * 0.2, pace / 2, chance)
        self._angle = _Swing(chance.uniform(0, 360), 25, chance.choice([0, 60]) * pace / width, chance)
        reach = (near - far) * 0.1
        level = chance.uniform(far + reach, near - reach - self._bulge)
        self._level = _Swing(level, reach, chance.choice([0, 60]) * pace / width, chance)

    def draw(self, colour: Image, depth: Field, footage: Image, index: int) -> None:
        x, y, half = self._x.at(index), self._y.at(index), self._side / 2
        left, top = max(0, int(x - half)), max(0, int(y - half))
        area = (slice(top, max(0, int(y + half) + 1)), slice(left, max(0, int(x + half) + 1)))
        behind = depth[area]
        if not behind.size:
            return
        place = cv2.getRotationMatrix2D((half, half), self._angle.at(index), 1)
        place[:, 2] += np.array([x - half - left, y - half - top])
        size = behind.shape[::-1]
        inside = cast(Field, cv2.warpAffine(self._outline, place, size, borderValue=(-1,)))
        surface = self._level.at(index) + self._bulge * inside
        is_visible = (inside > 0) & (surface > behind)
        sprite = footage[self._crop] if self._still is None else self._still
        np.copyto(behind, surface, where=is_visible)
        colour[area] = cv2.copyTo(
            cv2.warpAffine(sprite, place, size), is_visible.view(np.uint8), colour[area].copy()
        )


def _outline(side: int, chance: random.Random) -> Field:
    """1 at the centre of a lobed shape, 0 on its edge and negative outside; it fits the inner circle."""
    axis = np.linspace(-1, 1, side)
    x, y = axis / chance.uniform(0.35, 1), axis[:, None]
    angle = np.arctan2(y, x)
    lobes = sum(chance.uniform(0, 0.1) * (1 + np.sin(n * angle + chance.uniform(0, 6))) for n in (2, 3, 5))
    return cast(Field, (1 - (x**2 + y**2) / (0.97 - lobes) ** 2).astype(np.float32))
