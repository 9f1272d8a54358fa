"""The reduced-reference metric for colour plus depth (CONCERTO, 8.2).

It is SSIM over 8x8 blocks, with luminance and contrast from each block's mean and standard
deviation, and structure from edge masks. The sender's depth edges serve for both pictures.
"""

from typing import NamedTuple

import numpy as np

from probe.lab.metrics.blocks import BLOCK_SIZE, block_means, likeness, mean_and_variance
from probe.lab.metrics.edges import Edges, sobel_edges
from probe.lab.metrics.full_reference import C1, C2, Luma, check_shapes

C3 = C2 / 2
DEVIATION_STEPS = 2  # to a grey level; the largest deviation, 127.5, then fits a byte


class MaskSettings(NamedTuple):
    """Ours: the report gives neither. From benchmarks/picture_calibration.py."""

    threshold: float = 64.0  # of the Sobel gradient
    level: float = 8.0  # of an edge pixel in the mask, which sets the weight of structure beside C3


DEFAULT_MASK = MaskSettings()


def block_summary(picture: Luma) -> Luma:
    """Two bytes a block, as two planes: its mean and its standard deviation."""
    mean, variance = mean_and_variance(picture)
    return np.asarray(np.rint([mean, DEVIATION_STEPS * np.sqrt(variance)]), np.uint8)


def score_blocks(summary: Luma, edges: Edges, received: Luma, mask: MaskSettings = DEFAULT_MASK) -> float:
    """Equations 44 to 47, all exponents 1. Both ends round alike, so rounding alone costs nothing."""
    sent, got = summary.astype(np.float64), block_summary(received).astype(np.float64)
    luminance = likeness(sent[0], got[0], C1)
    contrast = likeness(sent[1] / DEVIATION_STEPS, got[1] / DEVIATION_STEPS, C2)

    received_edges = sobel_edges(received, mask.threshold)
    sent_share, got_share = block_means(edges), block_means(received_edges)
    covariance = block_means(edges & received_edges) - sent_share * got_share
    deviations = np.sqrt(sent_share * (1 - sent_share) * got_share * (1 - got_share))
    structure = (mask.level**2 * covariance + C3) / (mask.level**2 * deviations + C3)
    return float(np.mean(luminance * contrast * structure))


def edge_ssim(reference: Luma, distorted: Luma) -> float:
    """The depth half of the metric, which compares a picture with its own edges, on any picture."""
    check_shapes(reference, distorted, BLOCK_SIZE)
    return score_blocks(block_summary(reference), sobel_edges(reference, DEFAULT_MASK.threshold), distorted)
