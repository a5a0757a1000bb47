"""What an advisor is, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cprsignal.methods import Method, Settings, returned
from cprsignal.signals import Array

__all__ = ["Advice", "Advisor", "InBatches", "Settings", "Window"]

SHOCK, NO_SHOCK, INCONCLUSIVE = "shock", "no-shock", "inconclusive"
DECISIONS = (SHOCK, NO_SHOCK, INCONCLUSIVE)

Decisions = NDArray[np.str_]


@dataclass(frozen=True)
class Window:
    """The advice on one stretch of the ECG.

    Attributes
    ----------
    start_s, end_s : float
        Its limits, in seconds from the ECG's first sample.
    decision : str
        "shock", "no-shock" or "inconclusive".
    reason : str
        Why, in a sentence.
    features : dict of str to float
        What was measured there. A name ends in its unit, as `amplitude_mv` does.
    """

    start_s: float
    end_s: float
    decision: str
    reason: str
    features: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Advice:
    """An advisor's answer on one ECG.

    Attributes
    ----------
    decision : str
        "shock", "no-shock" or "inconclusive".
    probability : float or None
        From 0 to 1, the probability or score of a shockable rhythm, if the advisor gives one.
    rhythm : str or None
        A label of `labels.RHYTHMS`, if the advisor names the rhythm.
    reason : str
        Why, in a sentence.
    windows : list of Window
        The advice on each stretch that was analysed.
    """

    decision: str
    probability: float | None = None
    rhythm: str | None = None
    reason: str = ""
    windows: list[Window] = field(default_factory=list)


@dataclass(frozen=True)
class InBatches:
    """An advisor's `decide`, made from a function that takes many ECGs at once. Studies then run faster.

    Attributes
    ----------
    each : callable
        `each(ecgs, compressions, settings)` returns a list with an `Advice` for each row of `ecgs`. Each row has its
        own entry in `compressions`, and its advice must not depend on the other rows.
    roughly : callable, optional
        A faster `each` whose probabilities may differ in their last digits. The pipeline uses it, since its results
        hold decisions alone.
    """

    each: Callable[[Array, Sequence[Array | None], Settings], list[Advice]]
    roughly: Callable[[Array, Sequence[Array | None], Settings], list[Advice]] | None = None

    def __call__(self, ecg: Array, compressions: Array | None, settings: Settings) -> Advice:
        return self.each(ecg[None], [compressions], settings)[0]


@dataclass(frozen=True, kw_only=True)
class Advisor(Method):
    """A shock advice algorithm. It also has the attributes of `methods.Method`.

    Attributes
    ----------
    decide : callable
        `decide(ecg, compressions, settings)` returns an `Advice`. It gets at least `least_s` of ECG in mV at 250 Hz,
        with NaN in its gaps, and the sorted instants in seconds, or None if they are unknown. It may be an `InBatches`.
    decide_many : callable, optional
        A faster way to the same decisions and probabilities, as two arrays, for rows of ECG.
    least_s : float
        The least ECG that it can judge at its default settings, in seconds.
    gives_probability : bool
        Its advice has a probability or score, and so a ROC curve.
    reads_corrupted : bool
        It reads ECG under compressions, and needs no filter in front of it.
    """

    decide: Callable[[Array, Array | None, Settings], Advice]
    decide_many: Callable[[Array, Array | None, Settings], tuple[Decisions, Array]] | None = None
    least_s: float
    gives_probability: bool = False
    reads_corrupted: bool = False


def decide_each(
    advisor: Advisor, ecgs: Array, compressions: Sequence[Array | None], settings: Settings, roughly: bool = False
) -> list[Advice]:
    """Advise on rows of ECG that each have their own instants. The advisor gets copies, which it may write to."""
    if not isinstance(advisor.decide, InBatches):
        pairs = zip(ecgs, compressions, strict=True)
        return [returned(advisor.decide(ecg.copy(), own, dict(settings))) for ecg, own in pairs]
    each = advisor.decide.roughly if roughly and advisor.decide.roughly else advisor.decide.each
    advice = returned(each(ecgs.copy(), compressions, dict(settings)))
    if len(advice) != len(ecgs):
        raise ValueError(f"{advisor.name} must give advice on each of its {len(ecgs)} ECGs, and gave {len(advice)}.")
    return advice
