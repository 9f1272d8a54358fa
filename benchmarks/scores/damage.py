"""Fits the PSNR that usually goes with an SSIM, a damaged area and a loss rate, on a lab dataset."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.scores.agreement import linear_fit, rmse
from probe.errors import ProbeError
from probe.lab.damage.dataset import encoding_paths, read_encoding
from probe.lab.damage.observe import observe
from probe.lab.metrics.full_reference import psnr_from_mse


def damaged_gops(paths: list[Path]) -> Iterator[tuple[float, float, float, float]]:
    """The decoder's PSNR and 1 minus its SSIM, then the probe's damaged area and loss."""
    for path in paths:
        encoding = read_encoding(path)
        for trial in encoding.trials:
            for seen in observe(encoding, trial):
                gop = seen.gop
                if gop.packets_lost and gop.frames and seen.mean("mse") > 0:
                    area = fmean(frame.damaged_area for frame in gop.frames)
                    loss_pct = 100 * float(gop.packets_lost) / float(gop.packets + gop.packets_lost)
                    yield psnr_from_mse(seen.mean("mse")), 1 - seen.mean("ssim"), area, loss_pct


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scores.damage", description=__doc__)
    parser.add_argument("dataset", type=Path, help="a folder made by `qoe-probe lab dataset`")
    parser.add_argument("--encodings", type=int, default=96, help="how many of its encodings to use")
    arguments = parser.parse_args()
    gops = np.array(list(damaged_gops(encoding_paths(arguments.dataset)[: arguments.encodings])))
    psnr_db, *measures = gops[(gops > 0).all(axis=1)].T
    print(f"{len(psnr_db)} damaged GOPs")
    for name, measure in zip(("SSIM_SHORTFALL", "DAMAGED_AREA", "LOSS_PCT"), np.log10(measures), strict=True):
        level, slope = linear_fit([measure], psnr_db)
        pearson, error = np.corrcoef(measure, psnr_db)[0, 1], rmse(level + slope * measure, psnr_db)
        print(f"_DB_BY_{name}: Final = [{level:.1f}, {slope:.1f}]  # r {pearson:.2f}, RMSE {error:.1f} dB")


if __name__ == "__main__":
    try:
        main()
    except ProbeError as error:
        sys.exit(str(error))
