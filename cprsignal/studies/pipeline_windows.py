"""The windows that the stop/continue pipeline judges: where each one lies, and its way through filter and advisor."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cprsignal.advisors import ADVISORS, Advice
from cprsignal.advisors.base import decide_each
from cprsignal.compressions import find_compressions, series
from cprsignal.compressions.detection import KINDS
from cprsignal.filters import FILTERS, Cpr, suppress
from cprsignal.filters.base import one_signal
from cprsignal.methods import Value
from cprsignal.signals import ANALYSIS_FS, MIXTURE_BAND_HZ, PAUSE_S, Array, resample, stretches
from cprsignal.studies.paired import band_passed_alone
from cprsignal.studies.pairs import AFTER_SHOCK_S

WINDOW_S = 14.4  # the three windows of `vote`
STEP_S = 2.0
LEAD_IN_S = 4.0  # filtered before the window, for an adaptive filter to settle
SETTLE_S = 0.6  # from the last compression to clean ECG
BATCH = 32  # windows at once


class Cut(NamedTuple):
    """The ECG behind the advice at `now_s`. Samples from `first` are filtered, and from `start` to `stop` judged."""

    now_s: float
    pressing: bool
    first: int
    start: int
    stop: int


class Judged(NamedTuple):
    """A window as it was band-passed, the same as the advisor read it, and the advice."""

    cut: Cut
    recorded: Array
    filtered: Array
    advice: Advice


class Windows:
    """An episode at 250 Hz, with the methods that judge it. The arguments are those of `stop_or_continue`."""

    def __init__(
        self,
        ecg: ArrayLike,
        fs: float,
        compressions: ArrayLike | None,
        method: str | None,
        advisor: str,
        *,
        references: Mapping[str, ArrayLike] | None = None,
        shocks: ArrayLike = (),
        parameters: Mapping[str, Value] | None = None,
        advisor_parameters: Mapping[str, Value] | None = None,
        window_s: float = WINDOW_S,
        step_s: float = STEP_S,
    ) -> None:
        values = one_signal(ecg, "The ECG")
        cpr = Cpr.checked(fs, np.isfinite(values), compressions, references)
        self.method, self.settings = method, {} if method is None else FILTERS[method].settings(parameters)
        self.advisor_settings = ADVISORS[advisor].settings(advisor_parameters)
        self.advisor = ADVISORS[advisor].configured(self.advisor_settings)
        self.window_s, self.step_s, least_s = window_s, step_s, self.advisor.least_s
        if not least_s <= window_s < math.inf or not 0.1 <= step_s < math.inf:
            raise ValueError(
                f"window_s must be at least the {least_s:g} s that {advisor} needs, and step_s at least 0.1 s."
            )
        if compressions is None and not cpr.references:
            raise ValueError("Give the compressions ([] if there are none), or a reference to detect them in.")
        marked = cpr.compressions
        for kind in (kind for kind in KINDS if compressions is None and kind in cpr.references):
            marked = marked if len(marked) else find_compressions(cpr.references[kind], fs, kind)
        self.instants = np.concatenate([np.empty(0), *series(marked)])
        self.values = _without_brief_gaps(resample(values, fs))
        self.references = {kind: resample(reference, fs) for kind, reference in cpr.references.items()}
        for shock in np.asarray(shocks, dtype=float):
            first, stop = (max(0, round(edge * ANALYSIS_FS)) for edge in (shock, shock + AFTER_SHOCK_S))
            self.values[first:stop] = np.nan
        self.gaps = np.array([(-1, 0), *stretches(~np.isfinite(self.values))]).T.copy()
        self.duration_s = len(self.values) / ANALYSIS_FS

    def cut(self, now_s: float) -> Cut:
        """Return the window that ends at this second. It may be too short to judge."""
        stop = round(now_s * ANALYSIS_FS)
        past = self.instants[: np.searchsorted(self.instants, stop / ANALYSIS_FS)]
        pressing = bool(len(past) and now_s - past[-1] <= PAUSE_S)
        gap_starts, gap_stops = self.gaps
        earliest = min(int(gap_stops[np.searchsorted(gap_starts, stop) - 1]), stop)
        if len(past) and not pressing:
            earliest = max(earliest, round((past[-1] + SETTLE_S) * ANALYSIS_FS))
        start = max(earliest, stop - round(self.window_s * ANALYSIS_FS))
        return Cut(now_s, pressing, max(earliest, start - round(LEAD_IN_S * ANALYSIS_FS)), start, stop)

    def cuts(self) -> list[Cut]:
        """Return the window of every step."""
        return [self.cut(number * self.step_s) for number in range(1, math.ceil(self.duration_s / self.step_s))]

    def is_long_enough(self, cut: Cut) -> bool:
        return cut.stop - cut.start >= round(self.advisor.least_s * ANALYSIS_FS)

    def judge(self, cuts: Iterable[Cut]) -> Iterator[Judged]:
        """Judge those that are long enough, in their order. Neighbours of one length go through together."""
        readable = filter(self.is_long_enough, cuts)
        for _, group in groupby(readable, lambda cut: (cut.start - cut.first, cut.stop - cut.start)):
            alike = list(group)
            for first in range(0, len(alike), BATCH):
                yield from self._judge_together(alike[first : first + BATCH])

    def _judge_together(self, cuts: Sequence[Cut]) -> Iterator[Judged]:
        recorded = band_passed_alone(np.array([self.values[cut.first : cut.stop] for cut in cuts]), MIXTURE_BAND_HZ)
        lead_in = cuts[0].start - cuts[0].first
        # Each window has compressions of its own, so no filter can take them side by side.
        filtered = np.array([self._filtered(row, cut)[lead_in:] for row, cut in zip(recorded, cuts, strict=True)])
        instants = [self._instants(cut.start, cut.stop) for cut in cuts]
        advice = decide_each(self.advisor, filtered, instants, self.advisor_settings, roughly=True)
        return map(Judged, cuts, recorded[:, lead_in:], filtered, advice)

    def _filtered(self, ecg: Array, cut: Cut) -> Array:
        if not cut.pressing or self.method is None:
            return ecg
        beside = {kind: reference[cut.first : cut.stop] for kind, reference in self.references.items()}
        return suppress(ecg, ANALYSIS_FS, self._instants(cut.first, cut.stop), self.method, beside, **self.settings)

    def _instants(self, start: int, stop: int) -> Array:
        """Return the compressions between these samples, in seconds from the first."""
        inside = slice(*np.searchsorted(self.instants, [start / ANALYSIS_FS, stop / ANALYSIS_FS]))
        return self.instants[inside] - start / ANALYSIS_FS


def _without_brief_gaps(values: Array) -> Array:
    """A copy in which a few lost samples are interpolated: each would otherwise cost a whole window of waiting."""
    values = values.copy()
    for start, stop in stretches(~np.isfinite(values)):
        if start > 0 and stop < len(values) and stop - start <= 0.04 * ANALYSIS_FS:
            values[start - 1 : stop + 1] = np.linspace(values[start - 1], values[stop], stop - start + 2)
    return values
