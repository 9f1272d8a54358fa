"""How well estimates agree with the truth, as rows of a Markdown table."""

import csv
import re
import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import spearmanr

Vector = NDArray[np.float64]

HEADING: Final = "| Estimate | Pearson | Spearman | RMSE | Bias |\n|---|---|---|---|---|"


def read_table(path: Path, numbers: Sequence[str], texts: Sequence[str] = ()) -> list[dict[str, str]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file, restval=""))
    except (OSError, UnicodeError, csv.Error) as error:
        sys.exit(f"cannot read {path} as comma-separated UTF-8: {error}")
    if missing := [column for column in (*texts, *numbers) if not rows or column not in rows[0]]:
        sys.exit(f"{path} has no rows with the comma-separated columns {', '.join(missing)}")
    rows = [row for row in rows if any(row.values())]
    for row, column in product(rows, numbers):
        if not re.fullmatch(r"\d+(\.\d*)?", row[column].strip()):
            sys.exit(f"{path}: the column {column} holds {row[column]!r}, which is not a plain number")
    return rows


def rmse(estimates: ArrayLike, truth: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.subtract(estimates, truth) ** 2)))


def agreement(name: str, estimates: Vector, truth: Vector) -> str:
    pearson, spearman = np.corrcoef(estimates, truth)[0, 1], spearmanr(estimates, truth).statistic
    bias = float(np.mean(estimates - truth))
    return f"| {name} | {pearson:.3f} | {spearman:.3f} | {rmse(estimates, truth):.2f} | {bias:+.2f} |"


def linear_fit(inputs: Sequence[ArrayLike], target: Vector) -> Vector:
    """The intercept, then a slope for each input."""
    columns = np.column_stack([np.ones(len(target)), *inputs])
    return np.asarray(np.linalg.lstsq(columns, target, rcond=None)[0], np.float64)


def held_out_line(inputs: Sequence[Vector], target: Vector, groups: NDArray[np.str_]) -> Vector:
    """Each group's values as predicted by a linear fit on the other groups."""
    predicted = np.zeros(len(target))
    for group in np.unique(groups):
        held = groups == group
        line = linear_fit([each[~held] for each in inputs], target[~held])
        predicted[held] = line[0] + line[1:] @ np.array([each[held] for each in inputs])
    return predicted
