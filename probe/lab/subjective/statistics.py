"""MOS and DMOS with their intervals, and the logistic fit of a metric (Soares, 6.3; Gaurav, 5.2, 5.4)."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Final

import msgspec
import numpy as np
from scipy import optimize, special

from probe.lab.picture.agreement import Values, agreement
from probe.lab.subjective.study import Study

DMOS_RANGE: Final = 100.0
NORMAL_95: Final = 1.96


class VideoScore(msgspec.Struct, frozen=True, kw_only=True):
    group: str | None  # None for all viewers together
    video: str
    viewers: int | None
    mos: float
    mos_ci95: float | None  # half the interval's width
    dmos: float | None
    dmos_ci95: float | None


class Fit(msgspec.Struct, frozen=True, kw_only=True):
    """dmos = low + (high - low) / (1 + exp(slope * (metric - midpoint)))"""

    group: str | None
    metric: str
    videos: int
    pearson: float | None  # of the metric itself with DMOS, like `spearman`
    spearman: float | None
    pearson_fitted: float | None
    rmse: float | None  # of the curve, in DMOS points
    slope: float
    midpoint: float
    low: float
    high: float


class CannotFit(Exception):
    """Says why."""


def half_interval(values: Sequence[float], student: bool = False) -> float | None:
    """Soares, equation 6.4; with `student`, the t quantile replaces 1.96."""
    if len(values) < 2:
        return None
    quantile = float(special.stdtrit(len(values) - 1, 0.975)) if student else NORMAL_95
    return quantile * stdev(values) / math.sqrt(len(values))


def video_scores(study: Study, group: str | None = None, student: bool = False) -> list[VideoScore]:
    """In the sheet's order. A viewer who rated a video several times counts once, with their mean."""
    given: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for vote in study.votes:
        if group in (None, vote.group):
            given[vote.video]["" if study.has_means else f"{vote.group}\n{vote.viewer}"].append(vote.score)
    opinions = {video: {who: fmean(each) for who, each in by.items()} for video, by in given.items()}
    per_point = DMOS_RANGE / (study.scale.best - study.scale.worst)
    scores = []
    for video, by_viewer in opinions.items():
        if study.references:
            anchors = opinions.get(study.references.get(video, ""), {})
        else:
            anchors = dict.fromkeys(by_viewer, study.scale.best)
        drops = [(anchors[who] - score) * per_point for who, score in by_viewer.items() if who in anchors]
        interval, drop_interval = (
            half_interval(list(by_viewer.values()), student),
            half_interval(drops, student),
        )
        if video in study.intervals and group is None and len(given[video][""]) == 1:
            interval = study.intervals[video]
            drop_interval = None if study.references else abs(interval * per_point)
        scores.append(
            VideoScore(
                group=group,
                video=video,
                viewers=None if study.has_means else len(by_viewer),
                mos=fmean(by_viewer.values()),
                mos_ci95=interval,
                dmos=fmean(drops) + 0.0 if drops else None,  # adding zero turns -0.0 into 0.0
                dmos_ci95=drop_interval,
            )
        )
    return scores


def fit_metric(scores: Sequence[VideoScore], metric: str, values: dict[str, float], free_ends: bool) -> Fit:
    """Least squares. The curve runs from 100 to 0 unless its ends are free."""
    points = [
        (values[each.video], each.dmos) for each in scores if each.video in values and each.dmos is not None
    ]
    fewest = 6 if free_ends else 4
    if len(points) < fewest:
        raise CannotFit(f"it needs at least {fewest} videos with a value and a DMOS, and has {len(points)}")
    x, dmos = np.array(points).T
    if np.ptp(x) == 0 or np.ptp(dmos) == 0:
        raise CannotFit(f"every video has the same {'value' if np.ptp(x) == 0 else 'DMOS'}")
    if np.abs(x).max() > 1e100:
        raise CannotFit("its values are too large")
    # Standardised, so that one set of starting points serves decibels and SSIM alike.
    standard = (x - x.mean()) / x.std()
    starts = [[slope, middle] for slope in (-3, -1, 1, 3) for middle in np.quantile(standard, [0.2, 0.8])]
    ends, lowest, highest = ([10, 90], [-100, 0], [100, 200]) if free_ends else ([], [], [])
    bounds = ([-200, -100, *lowest], [200, 100, *highest])
    attempts = (
        optimize.least_squares(lambda p: _logistic(standard, *p) - dmos, start + ends, bounds=bounds)
        for start in starts
    )
    best = min(attempts, key=lambda attempt: attempt.cost).x
    slope, midpoint, low, high = map(float, [*best, 0, DMOS_RANGE][:4])
    if low > high:  # the same curve, written the other way round
        slope, low, high = -slope, high, low
    raw, fitted = agreement(dmos, x), agreement(dmos, _logistic(standard, slope, midpoint, low, high))
    return Fit(
        group=scores[0].group,
        metric=metric,
        videos=len(points),
        pearson=raw.pearson,
        spearman=raw.spearman,
        pearson_fitted=fitted.pearson,
        rmse=fitted.rmse,
        slope=float(slope / x.std()),
        midpoint=float(x.mean() + midpoint * x.std()),
        low=low,
        high=high,
    )


def _logistic(x: Values, slope: float, midpoint: float, low: float = 0, high: float = DMOS_RANGE) -> Values:
    return np.asarray(low + (high - low) * special.expit(-slope * (x - midpoint)), np.float64)
