"""Limits that respect where the cases came from: patients are resampled, never cases."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from cprsignal.signals import Array
from cprsignal.statistics.proportions import exact_limits

LEAST_PATIENTS = 5
RESAMPLES = 2000
CONFIDENCE = 0.95
_BLOCK = 1_000_000  # weights held at once


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95% limits. `note` says why there are none, or what they leave out: show it."""

    value: float | None
    low: float | None
    high: float | None
    cases: int
    ecg_patients: int
    artefact_patients: int
    note: str = ""


def bootstrap_mean(
    values: ArrayLike,
    ecg_patients: ArrayLike,
    artefact_patients: ArrayLike | None = None,
    *,
    counts: ArrayLike | None = None,
    seed: int = 0,
) -> Estimate:
    """The mean over cases, with percentile limits from resampling ECG patients and artefact patients independently.

    A row is a case, or with `counts` a group of cases of which `values` holds the sum. Values that are not finite
    are left out. For a paired difference, pass each case's difference. The order of the rows does not matter.
    """
    sums = np.asarray(values, dtype=float)
    weights = np.ones(len(sums)) if counts is None else np.asarray(counts, dtype=float)
    usable = np.isfinite(sums) & (weights > 0)
    if not usable.any():
        return Estimate(None, None, None, 0, 0, 0, "No cases.")
    row, rows = _codes(ecg_patients, usable)
    column, columns = (0, 1) if artefact_patients is None else _codes(artefact_patients, usable)
    cell_sums, cell_counts = (
        np.bincount(row * columns + column, part[usable], rows * columns).reshape(rows, columns)
        for part in (sums, weights)
    )
    mean = float(cell_sums.sum() / cell_counts.sum())
    estimate = Estimate(mean, None, None, round(cell_counts.sum()), rows, 0 if artefact_patients is None else columns)
    if rows < LEAST_PATIENTS:
        return replace(estimate, note=f"Too few patients for limits: {rows}, where {LEAST_PATIENTS} are needed.")
    excess = cell_sums - mean * cell_counts
    if np.abs(excess).max() <= 1e-12 * np.abs(cell_sums).max():
        return replace(estimate, note="Every patient gives the same value, so resampling gives no limits.")
    low, high = np.nanquantile(_resampled(excess, cell_counts, seed), [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return replace(estimate, low=mean + float(low), high=mean + float(high), note=_few_artefacts(estimate))


def bootstrap_share(
    right: ArrayLike,
    ecg_patients: ArrayLike,
    artefact_patients: ArrayLike | None = None,
    *,
    counts: ArrayLike | None = None,
    seed: int = 0,
) -> Estimate:
    """`bootstrap_mean` for a proportion. Where all cases are right, or all wrong, resampling would claim certainty:
    the limits are then the exact ones with one case for each ECG patient.
    """
    estimate = bootstrap_mean(right, ecg_patients, artefact_patients, counts=counts, seed=seed)
    patients = estimate.ecg_patients
    if estimate.value in (0.0, 1.0) and patients >= LEAST_PATIENTS:
        low, high = exact_limits(patients if estimate.value else 0, patients, CONFIDENCE)
        note = f"All cases agree, so these are exact limits on {patients} patients. {_few_artefacts(estimate)}"
        return replace(estimate, low=low, high=high, note=note.strip())
    if estimate.low is None or estimate.high is None:
        return estimate
    return replace(estimate, low=max(estimate.low, 0.0), high=min(estimate.high, 1.0))  # rounding can overshoot


def _few_artefacts(estimate: Estimate) -> str:
    if not 0 < estimate.artefact_patients < LEAST_PATIENTS:
        return ""
    return f"Too few artefact patients ({estimate.artefact_patients}): the limits hold for these artefacts only."


def _codes(patients: ArrayLike, usable: np.ndarray) -> tuple[np.ndarray, int]:
    import pandas as pd

    keys = pd.Series(patients)
    if len(keys) != len(usable):
        raise ValueError(f"There are {len(usable)} values but {len(keys)} patients. Give one patient for each value.")
    codes, found = pd.factorize(keys if usable.all() else keys[usable], use_na_sentinel=False)
    # Patients are numbered in the order of their keys, whatever the order of the rows or of a category list.
    return np.argsort(np.argsort(np.asarray(found, dtype=str)))[codes], len(found)


def _resampled(sums: Array, counts: np.ndarray, seed: int) -> Array:
    """The ratio of sums to counts in each resample. A cell's weight is how often its row and its column were drawn."""
    rows, columns = sums.shape
    block = min(RESAMPLES, max(1, _BLOCK // max(rows, columns)))
    cells = np.hstack([sums, counts]).astype(np.float32)
    ratios = []
    for start in range(0, RESAMPLES, block):
        by_column = (_draws(rows, block, (seed, 0, start)) @ cells).reshape(block, 2, columns)
        total, cases = (by_column * _draws(columns, block, (seed, 1, start))[:, None]).sum(axis=2).T
        ratios.append(np.divide(total, cases, out=np.full(block, np.nan), where=cases > 0))
    return np.concatenate(ratios)[:RESAMPLES]


@lru_cache(maxsize=48)
def _draws(patients: int, resamples: int, seed: tuple[int, ...]) -> np.ndarray:
    """How often each patient is drawn in each resample. A dashboard asks for the same ones many times."""
    drawn = np.random.default_rng(seed).integers(patients, size=(resamples, patients))
    drawn += patients * np.arange(resamples)[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(np.float32)
