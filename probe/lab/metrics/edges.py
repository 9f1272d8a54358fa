"""Reduced-reference metrics from the Sobel edges of twelve blocks (CONCERTO, 7.3 and 7.5)."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from probe.lab.metrics.full_reference import Luma, check_shapes

Edges = NDArray[np.bool_]

# Ours, from benchmarks/picture_calibration.py, for 8-bit pixels: the report's 0.001 has no scale.
THRESHOLD = 64.0
SUBSAMPLING = 1.5
GRID_ROWS, GRID_COLUMNS = 18, 16
# Ours: the report asks for twelve (row, column) cells, symmetric about the centre, and only draws them.
PATTERN = (
    (3, 6), (4, 10), (5, 3), (6, 8), (7, 12), (8, 6),
    (14, 9), (13, 5), (12, 12), (11, 7), (10, 3), (9, 9),
)  # fmt: skip
SMALLEST = 64

NEAR_PIXELS, FAR_PIXELS = 2, 5
NEAR_WEIGHT, FAR_WEIGHT = 0.6, 0.4
_OFFSETS = np.arange(-FAR_PIXELS, FAR_PIXELS + 1)
_DISTANCES = np.hypot(_OFFSETS[:, None], _OFFSETS)
_NEAR = (_DISTANCES < NEAR_PIXELS).astype(np.uint8)
_FAR = (_DISTANCES <= FAR_PIXELS).astype(np.uint8)


class EdgeScores(NamedTuple):
    edge_similarity: float  # equation 34
    edge_displacement: float  # equation 38; at best 0.6 times the share of edge pixels
    edge_displacement_ratio: float  # ours: over that best value, so that undamaged is 1


def sobel_edges(picture: Luma, threshold: float) -> Edges:
    """Where the gradient of equations 29 and 30 exceeds the threshold."""
    across = np.asarray(cv2.Sobel(picture, cv2.CV_32F, 1, 0, borderType=cv2.BORDER_REPLICATE), np.float32)
    down = np.asarray(cv2.Sobel(picture, cv2.CV_32F, 0, 1, borderType=cv2.BORDER_REPLICATE), np.float32)
    return across * across + down * down > threshold * threshold


def block_shape(height: int, width: int) -> tuple[int, int]:
    return round(height / SUBSAMPLING / GRID_ROWS), round(width / SUBSAMPLING / GRID_COLUMNS)


def pattern_edges(picture: Luma, threshold: float = THRESHOLD) -> Edges:
    """The side information of one picture: an edge map for each block of the pattern."""
    return _pattern(_subsampled_edges(picture, threshold))


def score_edges(sent: Edges, received: Luma, threshold: float = THRESHOLD) -> EdgeScores:
    return compare_edges(sent, _subsampled_edges(received, threshold))


def compare_edges(sent: Edges, received: Edges) -> EdgeScores:
    """`received` covers the whole grid, so an edge that moved out of its block is still found."""
    mask = received.view(np.uint8)
    near = np.count_nonzero(sent & _pattern(cv2.dilate(mask, _NEAR) > 0))
    far = np.count_nonzero(sent & _pattern(cv2.dilate(mask, _FAR) > 0)) - near
    kept = float(NEAR_WEIGHT * near + FAR_WEIGHT * far)
    best = float(NEAR_WEIGHT * np.count_nonzero(sent))
    similarity = float(np.mean(sent == _pattern(received)))
    return EdgeScores(similarity, kept / sent.size, kept / best if best else 1.0)


def edge_similarity(reference: Luma, distorted: Luma) -> float:
    check_shapes(reference, distorted, SMALLEST)
    return float(np.mean(pattern_edges(reference) == pattern_edges(distorted)))


def edge_displacement_ratio(reference: Luma, distorted: Luma) -> float:
    check_shapes(reference, distorted, SMALLEST)
    return score_edges(pattern_edges(reference), distorted).edge_displacement_ratio


def _subsampled_edges(picture: Luma, threshold: float) -> Edges:
    height, width = block_shape(*picture.shape)
    size = (width * GRID_COLUMNS, height * GRID_ROWS)
    small = cv2.resize(picture, size, interpolation=cv2.INTER_LINEAR_EXACT)  # the same on every machine
    return sobel_edges(np.asarray(small, np.uint8), threshold)


def _pattern(edges: Edges) -> Edges:
    cells = edges.reshape(GRID_ROWS, edges.shape[0] // GRID_ROWS, GRID_COLUMNS, -1)
    return np.stack([cells[row, :, column] for row, column in PATTERN])
