"""What the Kalman and RLS filters share: gains that depend on the compressions alone, and so are computed once."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from cprsignal.filters.base import Apply
from cprsignal.signals import Array

BLOCK = 2**16  # samples. A longer signal is filtered block by block, and its gains are not kept.


def recursive_filter(
    samples: int,
    regressors: Callable[[int, int], Array],
    *,
    prior: Array,
    drift: Array,
    forgetting: float = 1.0,
    artefact_states: int | None = None,
    output: Literal["input-minus-artefact", "other-states"] = "input-minus-artefact",
) -> Apply:
    """Follow the weights of `regressors(start, stop)`, of which the first `artefact_states` model the artefact.

    `prior` and `drift` are each weight's variance at the start and its growth per sample, over that of the noise.
    """
    from cprsignal.filters import kernels

    split = artefact_states or len(prior)

    def blocks() -> Iterator[tuple[slice, Array, Array, Array]]:
        covariance = np.diag(prior)
        for start in range(0, samples, BLOCK):
            rows = regressors(start, min(start + BLOCK, samples))
            gains = kernels.kalman_gains(rows, covariance, drift, forgetting, 2 * prior.sum())
            # How much of each sample's error goes into the artefact's estimate, and how much into the rest.
            head = np.einsum("ti,ti->t", rows[:, :split], gains[:, :split])
            blend = np.empty((len(rows), 3))
            if output == "input-minus-artefact":
                blend[:, :2], blend[:, 2] = (1, -1), -head
            else:
                blend[:, :2], blend[:, 2] = (1, -1), np.einsum("ti,ti->t", rows[:, split:], gains[:, split:]) - 1
            yield slice(start, start + BLOCK), rows, gains, blend

    kept = list(blocks()) if samples <= BLOCK else None

    def apply(ecgs: Array) -> Array:
        signals = kernels.columns(ecgs)
        filtered, weights = np.empty(signals.shape), np.zeros((len(prior), len(ecgs)))
        for span, rows, gains, blend in kept or blocks():
            kernels.follow(signals[span], rows, gains, weights, split, blend, filtered[span])
        return filtered.T

    return apply
