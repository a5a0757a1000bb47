"""What an advisor is, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cprsignal.methods import Method, Value
from cprsignal.signals import Array

SHOCK, NO_SHOCK, INCONCLUSIVE = "shock", "no-shock", "inconclusive"
DECISIONS = (SHOCK, NO_SHOCK, INCONCLUSIVE)

Settings = Mapping[str, Value]
Decisions = NDArray[np.str_]


@dataclass(frozen=True)
class Window:
    """The advice on one stretch of the ECG, in seconds from its first sample, and what was measured there."""

    start_s: float
    end_s: float
    decision: str
    reason: str
    features: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Advice:
    """`probability` is that of a shockable rhythm, and `rhythm` a label of `labels`, where the advisor gives them."""

    decision: str
    probability: float | None = None
    rhythm: str | None = None
    reason: str = ""
    windows: list[Window] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Advisor(Method):
    """A shock advice algorithm.

    `decide(ecg, compressions, settings)` gets at least `least_s` of ECG in mV at 250 Hz, with NaN in its gaps, and the
    sorted instants (None if they are unknown). `decide_many` is an optional faster way to the same decisions and
    probabilities for rows of ECG. An advisor that `reads_corrupted` ECG needs no filter in front of it.
    """

    decide: Callable[[Array, Array | None, Settings], Advice]
    decide_many: Callable[[Array, Array | None, Settings], tuple[Decisions, Array]] | None = None
    least_s: float
    gives_probability: bool = False
    reads_corrupted: bool = False
