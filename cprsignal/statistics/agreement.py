"""How far two annotators agree, second by second."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from cprsignal.statistics.clusters import LEAST_PATIENTS, Estimate, usable_rows
from cprsignal.statistics.shares import closed_form_limits, patient_sums

Labelled = tuple[float, float, str]


def confusion_by_time(
    first: Iterable[Labelled], second: Iterable[Labelled], within: Iterable[tuple[float, float]] | None = None
) -> Counter[tuple[str, str]]:
    """Count the seconds on which two annotators gave each pair of labels.

    Parameters
    ----------
    first, second : iterable of (float, float, str)
        Each annotator's intervals: start and end in seconds, and label. Where they overlap, the later one holds.
    within : iterable of (float, float), optional
        The stretches to count, such as the pauses. All time by default.

    Returns
    -------
    Counter
        Seconds by (first's label, second's label), which can be added up over episodes. Time that only one of them
        labelled has "" for the other.

    References
    ----------
    Our own: the confusion matrix of Cohen's kappa, with time in place of items.
    """
    layers = [list(first), list(second)]
    if within is not None:
        layers.append([(start, end, "in") for start, end in within])
    edges = np.unique([edge for layer in layers for start, end, _ in layer for edge in (start, end)])
    labels = np.full((len(layers), max(len(edges) - 1, 0)), "", dtype=object)
    for row, layer in zip(labels, layers, strict=True):
        for start, end, label in layer:
            row[slice(*np.searchsorted(edges, (start, end)))] = label
    seconds: Counter[tuple[str, str]] = Counter()
    for (one, other, *inside), length in zip(labels.T, np.diff(edges).tolist(), strict=True):
        if (one or other) and all(inside):
            seconds[one, other] += length
    return seconds


def kappa(confusion: Mapping[tuple[str, str], float]) -> float | None:
    """Compute Cohen's kappa over the time that both annotators labelled.

    Parameters
    ----------
    confusion : mapping
        Seconds for each pair of labels, from `confusion_by_time`.

    Returns
    -------
    float or None
        None if they labelled no time in common, or both used one and the same label.

    References
    ----------
    Cohen, Educational and Psychological Measurement 1960.
    """
    return kappa_interval([confusion]).value


def kappa_interval(confusions: Iterable[Mapping[tuple[str, str], float]]) -> Estimate:
    """Estimate Cohen's kappa by time, with a 95% confidence interval that treats patients as clusters.

    Parameters
    ----------
    confusions : iterable of mapping
        For each patient, the seconds for each pair of labels, from `confusion_by_time`.

    Returns
    -------
    Estimate
        Its `value` is `kappa` of all the patients' seconds, and its `cases` are those seconds. It has no limits with
        under 5 patients whom both annotators labelled.

    References
    ----------
    Our own: the limits of the share of time agreed, from the closed form of `share_interval`, are corrected for chance
    as kappa is. docs/statistics.md gives its coverage.
    """
    shared = [{pair: seconds for pair, seconds in own.items() if all(pair) and seconds > 0} for own in confusions]
    names = sorted({label for own in shared for pair in own for label in pair})
    matrices = np.zeros((len(shared), len(names), len(names)))
    for matrix, own in zip(matrices, shared, strict=True):
        for (one, other), seconds in own.items():
            matrix[names.index(one), names.index(other)] = seconds
    agreed_s, both_s = np.trace(matrices, axis1=1, axis2=2), matrices.sum(axis=(1, 2))
    rows = usable_rows(agreed_s, np.arange(len(shared)), None, both_s)
    agreed = rows.estimate()
    if agreed.value is None:
        return agreed
    if len(names) < 2:
        return replace(agreed, value=None, note="Both used one and the same label, so kappa is undefined.")
    shares = matrices.sum(axis=0) / both_s.sum()
    chance = float(shares.sum(axis=0) @ shares.sum(axis=1))
    estimate = replace(agreed, value=(agreed.value - chance) / (1 - chance))
    if agreed.ecg_patients < LEAST_PATIENTS:
        return estimate
    low, high = (max((limit - chance) / (1 - chance), -1.0) for limit in closed_form_limits(patient_sums(rows)))
    return replace(estimate, low=low, high=high)
