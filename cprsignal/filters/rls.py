"""Recursive least squares on the harmonics of the instantaneous compression rate."""

from functools import partial

import numpy as np

from cprsignal.filters.base import Apply, Cpr, Filter
from cprsignal.filters.phase import gated_phase, harmonics_below_nyquist
from cprsignal.filters.recursion import recursive_filter
from cprsignal.methods import Parameter
from cprsignal.signals import ANALYSIS_FS, PAUSE_S

PRIOR = 0.03  # each weight's starting variance over the noise's, at 250 Hz


def prepare(cpr: Cpr, *, harmonics: int, forgetting: float) -> Apply:
    """Fit the harmonics to the past, which counts less by `forgetting` with each sample."""
    count = harmonics_below_nyquist(harmonics, cpr.fs)
    scale = ANALYSIS_FS / cpr.fs
    return recursive_filter(
        cpr.samples,
        partial(gated_phase(cpr).harmonics, count),
        prior=np.full(2 * count, PRIOR * scale),
        drift=np.zeros(2 * count),
        forgetting=forgetting**scale,
        output="prediction-error",
    )


RLS = Filter(
    name="rls",
    title="Recursive least squares",
    summary="Fits the harmonics of a phase drawn from each compression to the next to the last few seconds.",
    source="Harmonic recursive least squares, as in the work of Isasi et al.",
    own_choices=(
        "The gated phase is that of vss-lms, and the starting covariance is ours. It forgets nothing in pauses and gaps."
    ),
    parameters=(
        Parameter(
            "harmonics", 4, "About 4 for manual compressions, and many more for machines.", minimum=1, maximum=40
        ),
        Parameter("forgetting", 0.999, "The forgetting factor (λ), at 250 Hz.", minimum=0.98, maximum=1),
    ),
    prepare=prepare,
    look_ahead=PAUSE_S,
    linear=True,
    side_by_side=True,
    spans_gaps=True,
)
