"""An example filter: subtract the mean of the last few compression cycles."""

from itertools import pairwise

import numpy as np

from cprsignal.filters import Cpr, Filter
from cprsignal.filters.base import Apply
from cprsignal.methods import Parameter
from cprsignal.signals import PAUSE_S, Array


def prepare(cpr: Cpr, *, cycles: int) -> Apply:
    """Work out here what needs no ECG. A study does it once for each CPR record."""
    time = np.arange(cpr.samples) / cpr.fs
    spans = [(start, end) for start, end in pairwise(cpr.compressions) if end - start <= PAUSE_S]

    def apply(ecg: Array) -> Array:
        filtered = ecg.copy()
        for number, (start, end) in enumerate(spans[1:], start=1):
            inside = slice(*np.searchsorted(time, [start, end]))
            phase = (time[inside] - start) / (end - start)
            earlier = spans[max(0, number - cycles) : number]
            filtered[inside] -= np.mean([np.interp(a + phase * (b - a), time, ecg) for a, b in earlier], axis=0)
        return filtered

    return apply


TEMPLATE = Filter(
    name="template",
    title="Template subtraction (example)",
    summary="Subtracts the mean of the last few compression cycles, stretched to fit the present one.",
    source="The example plug-in",
    parameters=(Parameter("cycles", 6, "How many cycles make the template.", minimum=1, maximum=50),),
    prepare=prepare,
    look_ahead=PAUSE_S,  # a cycle's length is known only at its end
    linear=True,
)
