"""The monitor's inputs (Soares, Table 7.1), from what a receiver has: packets and its own decode.

The view is judged in eight slices of equal height, as in the thesis. A stream's own slices may lie
otherwise, so a yes-or-no input of the thesis is here the share of the slice to which it applies.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from statistics import fmean
from typing import Final, Literal, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from models.measurements import BANDS, KIND_I
from parsers.rtp import VIDEO_CLOCK_HZ
from probe.analysis.video.picture import Picture
from probe.config import Config
from probe.errors import InputError
from probe.lab.hybrid.descriptors import complexity, discontinuity
from probe.lab.metrics.full_reference import Luma
from probe.lab.picture.captured_stream import CapturedStream
from probe.lab.picture.stamps import nearest, stamped_frames
from probe.lab.transmission.receiver import shown

Packing = Literal["side-by-side", "top-bottom"]

SLICES: Final = 8
SMALLEST: Final = 12 * SLICES  # lines; a slice must hold an SSIM window
_MEASURES: Final = ("mean", "deviation", "block_deviation", "entropy")
_PER_PLANE: Final = (
    *_MEASURES,
    *(f"change_{name}" for name in _MEASURES),
    "discontinuity",
    "self_loss",
    "intra",
    "initial_loss",
    "impaired",
)
INPUTS: Final = tuple(f"{plane}_{name}" for plane in ("texture", "depth") for name in _PER_PLANE)


class Received(NamedTuple):
    """A stream's frames as the probe saw or inferred them, and what its decoder showed for each."""

    stamps: list[int]
    frames: list[Picture]
    pictures: Iterator[Luma]

    def capture_times(self) -> list[int]:
        """The stamps moved onto the capture's clock, still at 90 kHz: streams have clocks of their own."""
        both = zip(self.stamps, self.frames, strict=True)
        lags = [int(frame.time) * VIDEO_CLOCK_HZ / 1e9 - stamp for stamp, frame in both if not frame.is_lost]
        lag = round(fmean(lags))
        return [stamp + lag for stamp in self.stamps]


class ViewFrame(NamedTuple):
    stamp: int  # of the texture
    impaired: NDArray[np.bool_]  # for each slice
    initial: NDArray[np.bool_]  # impaired, and not by what the slice before it already suffered
    inputs: NDArray[np.float32]  # (slices, INPUTS); zero where not impaired


class _Plane(NamedTuple):
    """The texture or the depth of one frame, as a part of a decoded picture."""

    picture: Luma
    frame: Picture
    packing: Packing | None
    half: int

    def area(self, number: int) -> tuple[slice, slice]:
        height, width = self.picture.shape
        place, places = self._place(number)
        rows = slice(height * place // places, height * (place + 1) // places)
        if self.packing == "side-by-side":
            return rows, slice(width // 2 * self.half, width // 2 * (self.half + 1))
        return rows, slice(0, width)

    def share(self, bands: int, number: int) -> float:
        place, places = self._place(number)
        own = BANDS // places
        return (bands >> own * place & (1 << own) - 1).bit_count() / own

    def impaired(self, number: int) -> float:
        if self.frame.damaged_area and not self.frame.damaged_bands:
            return self.frame.damaged_area  # an intra refresh is wiping it out, and the place is unknown
        return self.share(self.frame.damaged_bands, number)

    def _place(self, number: int) -> tuple[int, int]:
        return (self.half * SLICES + number, 2 * SLICES) if self.packing == "top-bottom" else (number, SLICES)


def receive(stream: CapturedStream, name: str) -> Received:
    _, gops = stream.analyse(Config(probe="lab"), score=False)
    decoded = stream.decode()
    first = next(decoded, None)
    if first is None or first.pts is None:
        raise InputError(
            f"the {name} gives no pictures: it needs an I frame and parameter sets in the stream"
        )
    if min(first.luma.shape) < SMALLEST // 2:
        raise InputError(f"the pictures of the {name} are too small to be cut into {SLICES} slices")
    by_stamp = dict(each for gop in gops for each in stamped_frames(gop.measured, first.pts))
    stamps = sorted(stamp for stamp in by_stamp if stamp >= first.pts)
    if all(by_stamp[stamp].is_lost for stamp in stamps):
        raise InputError(f"the probe found no frames in the {name}; take a longer stretch")
    pictures = shown(chain([first], decoded), stamps, first.luma.shape)
    return Received(stamps, [by_stamp[stamp] for stamp in stamps], pictures)


def view_frames(streams: Sequence[CapturedStream], packing: Packing | None = None) -> Iterator[ViewFrame]:
    """From a texture and a depth stream, or from one that packs both, the texture first."""
    before: tuple[_Plane, _Plane] | None = None
    for stamp, planes in _packed(streams[0], packing) if packing else _paired(streams[0], streams[1]):
        frame = ViewFrame(
            stamp,
            np.zeros(SLICES, np.bool_),
            np.zeros(SLICES, np.bool_),
            np.zeros((SLICES, len(INPUTS)), np.float32),
        )
        for number in range(SLICES):
            if any(plane.impaired(number) for plane in planes):
                _describe(frame, number, planes, before)
        yield frame
        before = planes


def _packed(stream: CapturedStream, packing: Packing) -> Iterator[tuple[int, tuple[_Plane, _Plane]]]:
    for stamp, frame, picture in zip(*receive(stream, "stream"), strict=True):
        yield stamp, (_Plane(picture, frame, packing, 0), _Plane(picture, frame, packing, 1))


def _paired(first: CapturedStream, second: CapturedStream) -> Iterator[tuple[int, tuple[_Plane, _Plane]]]:
    """Each texture frame with the depth frame that was sent nearest to it."""
    texture, depth = receive(first, "texture stream"), receive(second, "depth stream")
    texture_times, depth_times = texture.capture_times(), depth.capture_times()
    if texture_times[-1] < depth_times[0] or depth_times[-1] < texture_times[0]:
        raise InputError("the texture and the depth stream were not sent at the same time")
    taken, depth_map = 0, next(depth.pictures)
    for time, stamp, frame, picture in zip(texture_times, *texture, strict=True):
        while taken < nearest(depth_times, time):
            taken, depth_map = taken + 1, next(depth.pictures)
        yield stamp, (_Plane(picture, frame, None, 0), _Plane(depth_map, depth.frames[taken], None, 0))


def _describe(
    frame: ViewFrame, number: int, planes: Sequence[_Plane], before: Sequence[_Plane] | None
) -> None:
    inputs: list[float] = []
    carries_on = False
    for index, plane in enumerate(planes):
        area = plane.area(number)
        pixels, earlier = plane.picture[area], (before or planes)[index].picture[area]
        now = complexity(pixels)
        if index == 0:
            change = list(complexity(np.asarray(cv2.absdiff(pixels, earlier), np.uint8)))
        else:
            change = [new - old for new, old in zip(now, complexity(earlier), strict=True)]
        impaired, is_intra = plane.impaired(number), plane.frame.kind == KIND_I
        was_impaired = before is not None and before[index].impaired(number) > 0
        is_initial = impaired > 0 and (is_intra or not was_impaired)
        carries_on |= was_impaired and not is_intra
        self_loss = plane.share(plane.frame.hit_bands, number)
        inputs += [
            *now,
            *change,
            discontinuity(plane.picture, *area),
            self_loss,
            is_intra,
            is_initial,
            impaired,
        ]
    frame.impaired[number], frame.initial[number], frame.inputs[number] = True, not carries_on, inputs
