"""VQM_NR's search for blocks that look damaged, in one colour component (Battisti et al., 3 and 4).

`observe` measures the pictures; `count_distortion` applies the thresholds. Both stream.
Norms are taken per pixel, so that the thresholds do not depend on the picture's size.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Final, NamedTuple, TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

from probe.lab.metrics.blocks import Blocks, moments, whole_blocks
from probe.lab.metrics.full_reference import Luma, Plane

T = TypeVar("T")
Mask = NDArray[np.bool_]

# The paper's values (5.2).
LOW_CORRELATION: Final = 0.3  # theta_l
HIGH_CORRELATION: Final = 0.9  # theta_h
STRIPE_GRADIENT: Final = 5.0  # lambda_H
STRIPE_DIFFERENCE: Final = 1.0  # lambda_V
FRAMES_AHEAD: Final = 7  # M_h
CORRUPT_SHARE: Final = 0.25  # lambda_I
CORRUPT_FRAMES: Final = 2  # P
NEARBY_FRAMES: Final = 5  # Q
SATURATION: Final = 2.0  # equation 15

_NEIGHBOURS: Final = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.float32)
_FLAT: Final = 1e-6  # a variance below which there is nothing to correlate


class Thresholds(NamedTuple):
    """Ours: the paper names these and gives no value. From benchmarks/picture_calibration.py."""

    static_correlation: float = 0.999  # lambda_s
    static_neighbours: int = 6  # v
    edge_step: float = 16.0  # theta, in grey levels
    stripe_refresh: float = 0.5  # lambda_RLB
    memory: float = 0.5  # phi, in a moving shot, is this times the correlation of the frames
    floor: float = 0.3  # gamma
    isolated_share: float = 0.0  # lambda_ICB, as a share of the blocks


class Observation(NamedTuple):
    correlation: float  # with the previous frame; equation 1
    block_correlation: Blocks  # equation 2
    edge_step: Blocks  # the largest left side of equation 6 over the block's four borders
    striped: Mask  # equations 7 and 8


class Counts(NamedTuple):
    """L1 norms of a frame's distortion maps, over its number of blocks."""

    clustered: float
    isolated: float
    repeated_lines: float


class _Marked(NamedTuple):
    seen: Observation
    corrupted: Blocks  # 0, 1 or 2
    corrupted_share: float


def observe(planes: Iterable[Luma], block: int) -> Iterator[Observation]:
    previous: Plane | None = None
    for plane in planes:
        current = whole_blocks(plane, block)
        # The first frame counts as unchanged, which marks nothing.
        both = moments(current if previous is None else previous, current, block)
        first, second = (mean - mean.mean() for mean in (both.reference_mean, both.distorted_mean))
        overall = _correlation(  # by the law of total covariance
            np.mean(both.covariance + first * second, keepdims=True),
            np.mean(both.reference_variance + first * first, keepdims=True),
            np.mean(both.distorted_variance + second * second, keepdims=True),
        )
        across, down = np.abs(np.diff(current, axis=1)), np.abs(np.diff(current, axis=0))
        yield Observation(
            overall.item(),
            _correlation(both.covariance, both.reference_variance, both.distorted_variance),
            np.maximum(_edge_steps(across, block), _edge_steps(down.T, block).T),
            _stripes(across, down, block),
        )
        previous = current


def _correlation(covariance: Blocks, first_variance: Blocks, second_variance: Blocks) -> Blocks:
    """Two flat areas count as unchanged, and a flat one beside a textured one as unrelated."""
    both_flat = np.maximum(first_variance, second_variance) < _FLAT
    return np.where(
        both_flat, 1.0, covariance / np.sqrt(np.maximum(first_variance * second_variance, _FLAT**2))
    )


def _edge_steps(gradient: Plane, block: int) -> Blocks:
    """How far the step across each block's left or right border is from the steps on both sides."""
    rows = gradient.reshape(-1, block, gradient.shape[1]).mean(axis=1, dtype=np.float64)
    columns = np.pad(rows, ((0, 0), (0, 1))).reshape(len(rows), -1, block)
    inside, border = columns[:, :, :-1].mean(axis=2), columns[:, :-1, -1]
    steps = np.pad(np.abs(border - (inside[:, :-1] + inside[:, 1:]) / 2), ((0, 0), (1, 1)))
    return np.asarray(np.maximum(steps[:, :-1], steps[:, 1:]), np.float64)


def _stripes(across: Plane, down: Plane, block: int) -> Mask:
    """The blocks at the bottom that are mostly copies of one textured line."""
    is_copy = (across[1:].mean(axis=1) > STRIPE_GRADIENT) & (down.mean(axis=1) < STRIPE_DIFFERENCE)
    copies = int(np.logical_and.accumulate(is_copy[::-1]).sum())
    striped = np.zeros((len(across) // block, down.shape[1] // block), np.bool_)
    striped[len(striped) - (copies + block // 2) // block :] = True
    return striped


def count_distortion(observations: Iterable[Observation], limits: Thresholds) -> Iterator[Counts]:
    """Equations 13 to 16, for each frame."""
    corrupted = stripes = np.zeros((1, 1))
    was_static = False
    for (seen, marks, _), is_intra in find_intra_frames(_mark(seen, limits) for seen in observations):
        is_static = seen.correlation > limits.static_correlation and not is_intra
        if not (is_static and was_static):  # a static shot keeps the maps of its first frame
            carried = 0.0 if is_intra else 1.0 if is_static else limits.memory * max(0.0, seen.correlation)
            kept = np.where((stripes > 0) & (seen.block_correlation < limits.stripe_refresh), 0, carried)
            corrupted = _limit(marks + kept * corrupted, limits.floor)
            stripes = _limit(seen.striped + kept * stripes, limits.floor)
        was_static = is_static
        in_cluster = _neighbours(corrupted > 0) > 0
        clustered, isolated = (float(np.mean(corrupted * part)) for part in (in_cluster, ~in_cluster))
        yield Counts(clustered, isolated if isolated > limits.isolated_share else 0.0, float(stripes.mean()))


def _mark(seen: Observation, limits: Thresholds) -> _Marked:
    """Equations 4 to 6."""
    unchanged = seen.block_correlation > HIGH_CORRELATION
    frozen = unchanged & (_neighbours(unchanged) <= limits.static_neighbours)
    marks = (2.0 * frozen + (seen.block_correlation < LOW_CORRELATION)) * (seen.edge_step > limits.edge_step)
    return _Marked(seen, marks, float(np.count_nonzero(marks) / marks.size))


def _neighbours(mask: Mask) -> Luma:
    """How many of the eight around each block are set; the picture is mirrored at its borders."""
    return np.asarray(cv2.filter2D(mask.view(np.uint8), -1, _NEIGHBOURS), np.uint8)


def _limit(values: Blocks, floor: float) -> Blocks:
    return np.where(values < floor, 0.0, np.minimum(values, SATURATION))


def find_intra_frames(frames: Iterable[_Marked]) -> Iterator[tuple[_Marked, bool]]:
    """Of dips in the correlation that lie fewer than M_h frames apart, only the deepest counts."""
    before: deque[float] = deque(maxlen=FRAMES_AHEAD - 1)
    for (frame, dip), ahead in _with_following(_dips(frames), FRAMES_AHEAD - 1):
        is_deepest = all(dip < other for other in before) and all(dip <= other for _, other in ahead)
        yield frame, dip < np.inf and is_deepest
        before.append(dip)


def _dips(frames: Iterable[_Marked]) -> Iterator[tuple[_Marked, float]]:
    """Equations 10 to 12: each frame, with its correlation if it may be an I frame, else infinity."""
    before: deque[_Marked] = deque(maxlen=NEARBY_FRAMES)
    change_sum, changes = 0.0, 0
    for frame, ahead in _with_following(frames, FRAMES_AHEAD):
        now, is_dip = frame.seen.correlation, False
        if before and ahead:
            drop = before[-1].seen.correlation - now
            change_sum, changes = change_sum + abs(drop), changes + 1
            coming = [now, *(each.seen.correlation for each in ahead)]
            is_dip = (
                drop > 2 * change_sum / changes
                and coming[1] - now > 2 * fmean(abs(b - a) for a, b in pairwise(coming))
                and _is_mostly_clean(before)
                and _is_mostly_clean(ahead[:NEARBY_FRAMES])
            )
        if is_dip:
            change_sum, changes = 0.0, 0
        yield frame, now if is_dip else np.inf
        before.append(frame)


def _is_mostly_clean(frames: Iterable[_Marked]) -> bool:
    return sum(frame.corrupted_share > CORRUPT_SHARE for frame in frames) <= CORRUPT_FRAMES


def _with_following(items: Iterable[T], count: int) -> Iterator[tuple[T, Sequence[T]]]:
    window: deque[T] = deque()
    for item in items:
        window.append(item)
        if len(window) > count:
            yield window.popleft(), list(window)
    while window:
        yield window.popleft(), list(window)
