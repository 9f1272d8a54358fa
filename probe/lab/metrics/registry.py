"""The metrics that compare a picture with its reference, by the names that commands and datasets use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import fmean

from probe.errors import InputError
from probe.lab.metrics import blocks, edge_ssim, edges, full_reference, multiscale
from probe.lab.metrics.full_reference import PSNR_CAP_DB, Luma, psnr_from_mse


@dataclass(frozen=True)
class Metric:
    name: str
    description: str
    measure: Callable[[Luma, Luma], float]  # of one frame, in the unit that frames are averaged in
    smallest: int  # pixels each way
    from_mean: Callable[[float], float] = float
    perfect: float = 1.0  # the score of an undamaged picture, and the highest
    reduced_reference: bool = False

    def pool(self, measures: Iterable[float]) -> float:
        """The score of one or more frames, from what `measure` gave for each."""
        return self.from_mean(fmean(measures))


_FULL = (
    Metric("psnr_db", "PSNR of the mean squared error", full_reference.mse, 1, psnr_from_mse, PSNR_CAP_DB),
    Metric("ssim", "SSIM, Gaussian windows", full_reference.ssim, full_reference.GAUSSIAN_SIZE),
    Metric("ssim_box", "SSIM, 8x8 blocks", blocks.box_ssim, blocks.BLOCK_SIZE),
    Metric("ms_ssim", "MS-SSIM, Gaussian windows", multiscale.ms_ssim, multiscale.SMALLEST_GAUSSIAN),
    Metric("ms_ssim_box", "MS-SSIM, 8x8 blocks", multiscale.ms_ssim_box, multiscale.SMALLEST_BOX),
    Metric("pqm2d", "PQM2D", blocks.pqm2d, blocks.BLOCK_SIZE),
)
_REDUCED = tuple(
    Metric(measure.__name__, description, measure, smallest, reduced_reference=True)
    for measure, description, smallest in (
        (edges.edge_similarity, "Sobel edge similarity", edges.SMALLEST),
        (edges.edge_displacement_ratio, "edge displacement over its best value", edges.SMALLEST),
        (edge_ssim.edge_ssim, "the colour-plus-depth metric on one picture", blocks.BLOCK_SIZE),
    )
)
METRICS = {metric.name: metric for metric in (*_FULL, *_REDUCED)}
FULL_REFERENCE = tuple(metric.name for metric in _FULL)


def find_metric(name: str) -> Metric:
    if name not in METRICS:
        raise InputError(f"there is no metric {name!r}; choose from {', '.join(METRICS)}")
    return METRICS[name]
