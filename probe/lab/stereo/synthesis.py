"""View synthesis for parallel cameras (depth-image-based rendering; Soares 2.4, 2.5).

Each row is independent of the others, so any subset of rows can be synthesized alone.
"""

from typing import Final, cast

import cv2
import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.uint8]  # (height, width) or (height, width, channels)
Disparity = NDArray[np.float32]  # pixels that a point moves left when the camera moves right

# Disparity of depth level 255 as a share of the width; about that of the Balloons and Kendo cameras.
DEFAULT_BASELINE: Final = 0.045

_HOLE: Final = np.float32(np.inf)
_CRACK_STEP: Final = 1.5  # pixels of disparity; a smaller step is a slanted surface, not an edge


def disparity_from_depth(depth: Image, baseline: float = DEFAULT_BASELINE) -> Disparity:
    """An 8-bit depth map holds inverse distance (255 is nearest), so disparity is linear in it."""
    return np.multiply(depth, np.float32(baseline * depth.shape[1] / 255), dtype=np.float32)


def synthesize_view(texture: Image, depth: Image, baseline: float = DEFAULT_BASELINE) -> Image:
    """The view from a camera to the right, or to the left when `baseline` is negative."""
    if baseline < 0:
        return cast(Image, cv2.flip(synthesize_view(texture[:, ::-1], depth[:, ::-1], -baseline), 1))
    return warp(texture, disparity_from_depth(depth, baseline))


def warp(texture: Image, disparity: Disparity) -> Image:
    """The right view of a left picture. Pixels of unknown (not finite) disparity are left out."""
    if texture.shape[:2] != disparity.shape:
        raise ValueError(f"the texture is {texture.shape[:2]} but the disparity is {disparity.shape}")
    height, width = disparity.shape
    seen = _project(disparity)
    columns = np.add(seen, np.arange(width, dtype=np.float32), dtype=np.float32)
    _fill_holes(columns, seen)
    rows = np.repeat(np.arange(height, dtype=np.float32), width).reshape(height, width)
    return cast(Image, cv2.remap(texture, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))


def _project(disparity: Disparity) -> Disparity:
    """The disparity of the nearest surface at each pixel of the new view; infinite in holes."""
    height, width = disparity.shape
    # One spare column on either side takes what leaves the picture; fmax also sends NaN there.
    landing = np.arange(1.5, width + 1, dtype=np.float32) - disparity
    np.fmin(np.fmax(landing, np.float32(0), out=landing), np.float32(width + 1), out=landing)
    target = landing.astype(np.intp)
    target += np.arange(0, height * (width + 2), width + 2)[:, None]
    seen = np.full(height * (width + 2), _HOLE)
    # Occlusion order: of two pixels that land together the right one is nearer, and it is written last.
    seen[target.ravel()] = disparity.ravel()
    return np.ascontiguousarray(seen.reshape(height, width + 2)[:, 1:-1])


def _fill_holes(columns: Disparity, seen: Disparity) -> None:
    """Give each hole a source column: cracks continue their surface, the rest repeat the background."""
    width = seen.shape[1]
    sources, disparities = columns.reshape(-1), seen.reshape(-1)
    holes = np.flatnonzero(disparities == _HOLE)
    if not holes.size:
        return
    hole_columns = holes % width
    starts = np.flatnonzero((np.diff(holes, prepend=-2) > 1) | (hole_columns == 0))
    lengths = np.diff(starts, append=holes.size)
    before = holes[starts] - 1
    after = np.minimum(before + lengths + 1, disparities.size - 1)
    left = np.where(hole_columns[starts] > 0, disparities[before], _HOLE)
    right = np.where(hole_columns[starts] + lengths < width, disparities[after], _HOLE)
    farther = np.minimum(left, right)
    is_empty_row = farther == _HOLE
    farther[is_empty_row] = 0
    continues = is_empty_row | (np.maximum(left, right) - farther < _CRACK_STEP)
    background = sources[np.where(left < right, before, after)]
    sources[holes] = np.where(
        np.repeat(continues, lengths),
        hole_columns + np.repeat(farther, lengths),
        np.repeat(background, lengths),
    )
