"""Summaries and tests of measured values. Values that are not finite are left out."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cprsignal.signals import Array
from cprsignal.statistics.proportions import Significance


class Summary(NamedTuple):
    n: int
    mean: float
    sd: float | None  # of the sample; None for one value
    minimum: float
    q1: float
    median: float
    q3: float
    maximum: float


class Regression(NamedTuple):
    n: int
    slope: float
    intercept: float
    r: float  # Pearson's
    p: float


class Roc(NamedTuple):
    """The points run from advising no shock at all to always advising one: "shock" at or above the threshold."""

    thresholds: Array
    sensitivity: Array
    specificity: Array
    auc: float


def _finite(values: ArrayLike) -> Array:
    numbers = np.asarray(values, dtype=float)
    return numbers[np.isfinite(numbers)]


def summarise(values: ArrayLike) -> Summary | None:
    """Mean and SD, range and quartiles (by linear interpolation)."""
    x = _finite(values)
    if not len(x):
        return None
    sd = float(x.std(ddof=1)) if len(x) > 1 else None
    return Summary(len(x), float(x.mean()), sd, *np.quantile(x, [0, 0.25, 0.5, 0.75, 1]).tolist())


def kolmogorov_smirnov(values: ArrayLike, others: ArrayLike | None = None) -> Significance | None:
    """Whether the values are normal or, given `others`, whether both samples share a distribution.

    The normal's mean and SD come from the values, so p is Lilliefors's, by a seeded simulation: at least 0.0001.
    """
    x = _finite(values)
    if others is not None:
        from scipy.stats import ks_2samp

        y = _finite(others)
        return Significance(*map(float, ks_2samp(x, y)[:2])) if len(x) and len(y) else None
    if len(x) < 4 or np.ptp(x) == 0:
        return None
    distance = float(_distance_from_normal(x))
    null = _null_distances(min(len(x), 200))
    return Significance(distance, float(np.sum(null >= distance * _stephens(len(x))) + 1) / (len(null) + 1))


def _distance_from_normal(x: Array) -> Array:
    from scipy.special import ndtr

    n = x.shape[-1]
    cdf = ndtr((np.sort(x) - x.mean(axis=-1, keepdims=True)) / x.std(axis=-1, ddof=1, keepdims=True))
    return np.abs(cdf - (np.arange(n) + 0.5) / n).max(axis=-1) + 0.5 / n


def _stephens(n: int) -> float:
    """Stephens's factor, which makes the distance's distribution nearly the same for every n."""
    return n**0.5 - 0.01 + 0.85 / n**0.5


@lru_cache(maxsize=32)
def _null_distances(n: int) -> Array:
    return _distance_from_normal(np.random.default_rng(0).standard_normal((9999, n))) * _stephens(n)


def rank_sum(values: ArrayLike, others: ArrayLike) -> Significance | None:
    """Wilcoxon's rank-sum test, corrected for ties. The statistic is Mann and Whitney's U of the first sample."""
    from scipy.stats import mannwhitneyu

    x, y = _finite(values), _finite(others)
    if not len(x) or not len(y) or np.ptp(np.r_[x, y]) == 0:
        return None
    return Significance(*map(float, mannwhitneyu(x, y)))


def regression(x: ArrayLike, y: ArrayLike) -> Regression | None:
    """The least-squares line of y on x, with Pearson's r. None for under three points, or if either never varies."""
    from scipy.stats import linregress

    points = np.array([x, y], dtype=float)
    points = points[:, np.isfinite(points).all(axis=0)]
    if points.shape[1] < 3 or not np.ptp(points, axis=1).all():
        return None
    return Regression(points.shape[1], *map(float, linregress(*points)[:4]))


def roc(shockable: ArrayLike, probabilities: ArrayLike, points: int | None = None) -> Roc | None:
    """The ROC curve, thinned to about `points` if given; the area is that of the whole. None without both classes."""
    scores, truth = np.asarray(probabilities, dtype=float), np.asarray(shockable, dtype=bool)
    positive, negative = np.sort(_finite(scores[truth])), np.sort(_finite(scores[~truth]))
    if not len(positive) or not len(negative):
        return None
    levels: Array = np.unique(np.r_[positive, negative])
    levels = np.r_[levels, np.nextafter(levels[-1], np.inf)]
    sensitivity: Array = (1 - positive.searchsorted(levels) / len(positive))[::-1]
    specificity: Array = (negative.searchsorted(levels) / len(negative))[::-1]
    keep: slice | np.ndarray = slice(None)
    if points and len(levels) > points:
        along = sensitivity + 1 - specificity
        keep = np.unique(np.minimum(np.searchsorted(along, np.linspace(0, 2, points)), len(levels) - 1))
    area = float(np.trapezoid(sensitivity, 1 - specificity))
    return Roc(levels[::-1][keep], sensitivity[keep], specificity[keep], area)
