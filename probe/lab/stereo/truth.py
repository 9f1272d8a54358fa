"""Ground truth: the view synthesized from what arrived, against the view without loss."""

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import cv2
import numpy as np

from probe.lab.metrics.full_reference import mse, ssim
from probe.lab.stereo.scenes import SceneFrame
from probe.lab.stereo.store import Layout, SentFlow
from probe.lab.stereo.synthesis import Image, synthesize_view
from probe.lab.transmission.encode import Picture
from probe.lab.transmission.receiver import decode, shown
from probe.lab.transmission.sources import from_luma


def pack(frame: SceneFrame, layout: Layout) -> Picture:
    """Texture and depth squeezed into the halves of one picture, the texture first."""
    halves = [cv2.cvtColor(each, cv2.COLOR_YUV2BGR_I420) for each in (frame.texture, from_luma(frame.depth))]
    both = np.concatenate(halves, axis=1 if layout == "side-by-side" else 0)
    squeezed = cv2.resize(both, frame.depth.shape[::-1], interpolation=cv2.INTER_AREA)
    return cast(Picture, cv2.cvtColor(squeezed, cv2.COLOR_BGR2YUV_I420))


class Receiver:
    """Decodes one flow, whole or with losses."""

    def __init__(self, flow: SentFlow) -> None:
        self._flow = flow
        decoded = list(decode(flow.payloads, flow.carriage))
        self._timeline = [picture.pts or 0 for picture in decoded]
        self._intact = [picture.luma.copy() for picture in decoded]

    def pictures(self, lost: Iterable[int] = ()) -> Iterable[Image]:
        missing = set(lost)
        if not missing:
            return self._intact
        arrived = [payload for index, payload in enumerate(self._flow.payloads) if index not in missing]
        return shown(decode(arrived, self._flow.carriage), self._timeline, self._intact[0].shape)


class Viewer:
    """Synthesizes the view of a texture and a depth flow, or of one packed flow."""

    def __init__(self, receivers: Sequence[Receiver], layout: Layout) -> None:
        self._receivers, self._layout = receivers, layout
        halves = self.halves([[] for _ in receivers])
        self._intact = [(texture, depth, synthesize_view(texture, depth)) for texture, depth in halves]

    def measure(self, lost: Sequence[Iterable[int]]) -> tuple[list[float], list[float]]:
        """Mean squared error and SSIM of each frame, given each flow's lost datagrams."""
        scores = [
            _distance(*intact, *received)
            for intact, received in zip(self._intact, self.halves(lost), strict=True)
        ]
        return [error for error, _ in scores], [similarity for _, similarity in scores]

    def halves(self, lost: Sequence[Iterable[int]]) -> Iterator[tuple[Image, Image]]:
        """The texture and the depth of each frame as received, both at full size."""
        flows = (receiver.pictures(each) for receiver, each in zip(self._receivers, lost, strict=True))
        for pictures in zip(*flows, strict=True):
            shape = pictures[0].shape
            if len(pictures) == 1:
                pictures = tuple(np.split(pictures[0], 2, axis=1 if self._layout == "side-by-side" else 0))
            yield _stretched(pictures[0], shape), _stretched(pictures[1], shape)


def _stretched(picture: Image, shape: tuple[int, ...]) -> Image:
    return picture if picture.shape == shape else cast(Image, cv2.resize(picture, shape[::-1]))


def _distance(
    texture: Image, depth: Image, view: Image, received_texture: Image, received_depth: Image
) -> tuple[float, float]:
    changed = (texture != received_texture).any(axis=1) | (depth != received_depth).any(axis=1)
    if not changed.any():
        return 0.0, 1.0
    received = view.copy()
    received[changed] = synthesize_view(received_texture[changed], received_depth[changed])
    return mse(view, received), ssim(view, received)
