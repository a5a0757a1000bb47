"""A plug-in filter that goes wrong, but only under fast compressions."""

import time

import numpy as np

from cprsignal.filters import Filter
from cprsignal.methods import Parameter

FAULTS = {"raises": lambda ecg: 1 / 0, "nan": lambda ecg: ecg * np.nan, "hangs": lambda ecg: time.sleep(3600)}


def prepare(cpr, *, fault):
    print("Whatever a method prints is no answer to the worker.")
    return FAULTS[fault] if 60 / np.median(np.diff(cpr.compressions)) > 115 else np.copy


FAULTY = Filter(
    name="faulty",
    title="Faulty",
    summary="",
    source="",
    parameters=(Parameter("fault", "raises", "What goes wrong.", choices=tuple(FAULTS)),),
    prepare=prepare,
)
