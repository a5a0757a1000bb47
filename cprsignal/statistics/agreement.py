"""How far two annotators agree, second by second."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

Labelled = tuple[float, float, str]


def confusion_by_time(
    first: Iterable[Labelled], second: Iterable[Labelled], within: Iterable[tuple[float, float]] | None = None
) -> Counter[tuple[str, str]]:
    """The seconds for each pair of labels, from each annotator's (start, end, label). Add them up over episodes.

    Time that only one of them labelled has "" for the other. `within` keeps only those stretches, such as the pauses.
    Where one annotator's intervals overlap, the later in the list holds.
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
    """Cohen's kappa over the time that both labelled. None if there is none, or if both used one and the same label."""
    shared = {pair: seconds for pair, seconds in confusion.items() if all(pair) and seconds > 0}
    names = sorted({label for pair in shared for label in pair})
    if len(names) < 2:
        return None
    matrix = np.array([[shared.get((one, other), 0.0) for other in names] for one in names]) / sum(shared.values())
    chance = matrix.sum(axis=0) @ matrix.sum(axis=1)
    return float((matrix.trace() - chance) / (1 - chance))
