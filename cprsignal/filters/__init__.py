"""Filters that take the chest-compression artefact out of an ECG."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cprsignal.filters.base import Cpr, Filter, FilterError, one_signal
from cprsignal.methods import Registry
from cprsignal.signals import Array

__all__ = ["FILTERS", "Cpr", "Filter", "FilterError", "suppress"]

FILTERS: Registry[Filter] = Registry(
    "filter",
    "cprsignal.filters",
    (
        "cprsignal.filters.kalman:KALMAN",
        "cprsignal.filters.vss_lms:VSS_LMS",
        "cprsignal.filters.kalman_phase:KALMAN_PHASE",
        "cprsignal.filters.hpf:HPF",
        "cprsignal.filters.comb:COMB",
        "cprsignal.filters.butterworth:BUTTERWORTH",
        "cprsignal.filters.enhanced_nlms:ENHANCED_NLMS",
        "cprsignal.filters.rls:RLS",
        "cprsignal.filters.smoother:SMOOTHER",
        "cprsignal.filters.tracker:TRACKER",
    ),
)


def suppress(
    ecg: ArrayLike,
    fs: float,
    compressions: ArrayLike | None,
    method: str = "vss-lms",
    references: Mapping[str, ArrayLike] | None = None,
    **parameters: Any,
) -> Array:
    """The ECG (mV) without its compression artefact: the same length, time-aligned, with its gaps (NaN) in place.

    `compressions` are seconds from `ecg[0]`. Those outside the signal are left out, and it is an error if all are.
    `references` maps "impedance", "acceleration" or "depth" to samples aligned with the ECG, in any unit.
    The method's parameters are keywords. No band-pass is added.
    """
    chosen = FILTERS[method]
    settings = chosen.settings(parameters)
    values = one_signal(ecg, "The ECG")
    cpr = Cpr.checked(fs, np.isfinite(values), compressions, references)
    return chosen.prepared(cpr, settings)(values[None])[0]
