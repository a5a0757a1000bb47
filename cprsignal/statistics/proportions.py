"""Limits and tests on counts. They assume independent cases: see `one_per_patient`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Significance(NamedTuple):
    statistic: float
    p: float  # two-sided


def lower_limit(right: int, total: int, confidence: float = 0.9) -> float:
    """The one-sided exact (Clopper–Pearson) lower limit of right / total. The AHA's table uses 90%."""
    from scipy.special import betaincinv

    if not 0 <= right <= total:
        raise ValueError(f"{right} of {total} is no proportion.")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, as in 0.95, not {confidence:g}.")
    return float(betaincinv(right, total - right + 1, 1 - confidence)) if right else 0.0


def exact_limits(right: int, total: int, confidence: float = 0.95) -> tuple[float, float]:
    """The two-sided exact (Clopper–Pearson) limits of right / total. With no cases they are 0 and 1."""
    one_sided = (1 + confidence) / 2
    return lower_limit(right, total, one_sided), 1 - lower_limit(total - right, total, one_sided)


def mcnemar(recovered: int, missed: int) -> Significance:
    """McNemar's exact test, from the counts of the cases that changed each way. The statistic is the smaller count."""
    from scipy.special import bdtr

    if min(recovered, missed) < 0:
        raise ValueError("Counts cannot be negative.")
    fewer, changed = int(min(recovered, missed)), int(recovered + missed)
    return Significance(float(fewer), min(1.0, 2 * float(bdtr(fewer, changed, 0.5))))


def chi_square(table: ArrayLike) -> Significance | None:
    """Pearson's test on a table of counts, such as [[right, wrong], [right, wrong]], with no continuity correction.

    Empty rows and columns are left out; None if that leaves nothing to compare.
    """
    from scipy.stats import chi2_contingency

    counts = np.atleast_2d(np.asarray(table, dtype=float))
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2:
        return None
    result = chi2_contingency(counts, correction=False)
    return Significance(float(result.statistic), float(result.pvalue))
