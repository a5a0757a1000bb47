"""The cases that a selection leaves, and their counts, means and limits.

Every mark of a figure is computed from a `RunSlice`, and links to that one's address. So a mark and its list agree.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from apps.dashboards.query.grid import SPLITS
from apps.dashboards.query.outcomes import ADVISED, DECIDED, Words, matching, with_answer
from apps.dashboards.query.selection import ECG_FILTERS, OUTCOME_FILTERS, Selection
from cprsignal.labels import ASY, NASY, RHYTHMS, SHOCKABLE
from cprsignal.statistics import Estimate, mean_interval, share_interval
from cprsignal.studies.arms import STAGES

if TYPE_CHECKING:
    from apps.dashboards.query.view import View

Mask = NDArray[np.bool_]
NON_SHOCKABLE = (NASY, ASY)
NO_LOT = np.uint64(2**64 - 1)


@dataclass(frozen=True)
class Share(Estimate):
    """Sensitivity or specificity. Inconclusive advice is in `cases`, and is not right."""

    right: int = 0
    inconclusive: int = 0


class RunSlice:
    """One arm's cases at one input SNR or window length. Arrays are [ECG, record], over `rows` and `columns`.

    Under a sample of CPR records, a column holds another record in each row: see `record_at` and `by_record`.
    """

    def __init__(self, view: View, selection: Selection, query: str) -> None:
        self.view, self.grid, self.selection, self.query = view, view.grid, selection, query
        self.arm = view.arms[selection.arm or 0]
        self.level = 0 if selection.snr is None else view.levels.index(selection.snr)
        self._shares: dict[str, Share] = {}
        self._means: dict[str, Estimate] = {}

    def let_go(self) -> None:
        for name in ("rows", "shockable", "outcomes", "scored"):
            vars(self).pop(name, None)

    def where(self, **narrower: Any) -> RunSlice:
        return self.view.cases_of(self.selection.narrowed(**narrower))

    @property
    def with_snr(self) -> RunSlice:
        """These cases without the mixtures over asystole, which have no SNR."""
        return self.where(rhythm_class=(SHOCKABLE, NASY)) if self.view.study.has_cpr_records else self

    @cached_property
    def rows(self) -> NDArray[np.intp]:
        return self.view.rows_of(self.selection)

    @cached_property
    def columns(self) -> NDArray[np.intp]:
        if self.selection.record and not self.grid.sampled:
            return np.flatnonzero(self.grid.records.among("key", self.selection.record))
        return np.arange(self.grid.partners.shape[1])

    @property
    def record_at(self) -> NDArray[Any]:
        """The position in `grid.records` of each case's CPR record."""
        if self.grid.sampled:
            return self.cut(self.grid.partners)
        return np.broadcast_to(self.columns, (len(self.rows), len(self.columns)))

    def by_record(self, values: NDArray[Any]) -> NDArray[Any]:
        """Add up a mask or a measure for each of `grid.records`."""
        kind = int if values.dtype == bool else float
        if self.grid.sampled:
            return np.bincount(self.record_at.ravel(), values.ravel(), len(self.grid.records)).astype(kind)
        sums = np.zeros(len(self.grid.records), kind)
        sums[self.columns] = values.sum(axis=0, dtype=kind)
        return sums

    def columns_of(self, rows: NDArray[Any], records: NDArray[Any]) -> NDArray[np.intp]:
        """Return where these of the slice's rows have these records. One that a row lacks gets any column."""
        if not self.grid.sampled:
            return np.minimum(np.searchsorted(self.columns, records), len(self.columns) - 1)
        count, width = len(self.grid.records), len(self.columns)
        cells = self.record_at + count * np.arange(len(self.rows))[:, None]
        return (np.searchsorted(cells.ravel(), records + count * rows) - width * rows).clip(0, width - 1)

    def cut(self, array: NDArray[Any]) -> NDArray[Any]:
        """Take this slice's rows and columns from any of the grid's arrays."""
        plane = array[(self.arm.position, self.level)[4 - array.ndim :]]
        plane = plane if len(self.rows) == plane.shape[0] else plane.take(self.rows, axis=0)
        return plane if len(self.columns) == plane.shape[1] else plane.take(self.columns, axis=1)

    @cached_property
    def shockable(self) -> Mask:
        """Whether each row's rhythm is shockable, as a column."""
        return self.view.kept(self.grid.ecgs.among("rhythm_class", SHOCKABLE)[self.rows, None])

    def _measure(self, name: str) -> NDArray[Any]:
        if name in self.grid.measures:
            return self.cut(self.grid.measures[name])
        return np.full((len(self.rows), len(self.columns)), np.nan, np.float32)

    @cached_property
    def outcomes(self) -> NDArray[np.uint8]:
        """The cases' packed outcomes, with 0 where the selection leaves no case."""
        selection, found = self.selection, self.cut(self.grid.outcomes)
        if selection.record and self.grid.sampled:
            found = found * self.grid.records.among("key", selection.record)[self.record_at]
        if selection.threshold is not None:
            probabilities = {stage: self._measure(f"probability_{stage}") for stage in STAGES}
            found = at_threshold(found, probabilities, self.shockable, selection.threshold)
        for name, words in self.grid.subgroups.words.items():
            if name not in ECG_FILTERS and (chosen := getattr(selection, name)):
                found = found * np.isin(words, chosen).take(self.cut(self.grid.subgroups.arrays[name]))
        if selection.split:
            found = found * np.isin(SPLITS, selection.split).take(self.cut(self.grid.splits))
        if selection.snr_from is not None or selection.snr_to is not None:
            # A negligible artefact lies above every SNR that could be estimated.
            snr = np.where(self._measure("negligible_artefact") > 0, np.inf, self._measure("snr_in_db"))
            found = found * within(snr, selection.snr_from, selection.snr_to)
        if selection.seeded:  # before any filter on outcomes, which must not steer the draw
            found = found * self._drawn(matching(status="done").take(found), selection.seeded)
        if wanted := {name: tuple(words) for name in OUTCOME_FILTERS if (words := getattr(selection, name))}:
            found = found * matching(**wanted).take(found)
        if selection.cause is not None:
            found = found * (self.cut(self.grid.causes) == selection.cause)
        if selection.having:
            found = found * (self._measure(selection.having) > 0)
        if selection.probability_from is not None:
            found = found * within(self._measure(f"probability_{selection.stage}"), selection.probability_from)
        if selection.verdict:
            found = found * self._judged(selection.verdict)
        return self.view.kept(found)

    def _drawn(self, eligible: Mask, classes: str) -> Mask:
        """Draw the case with the lowest lot for each patient and class, as `statistics.one_per_patient` does."""
        drawn = np.zeros(eligible.shape, bool)
        row = np.flatnonzero(eligible.any(axis=1))
        if len(row):
            lots = np.where(eligible, self.cut(self.grid.lots), NO_LOT)
            column = lots.argmin(axis=1)[row]
            ecgs = self.grid.ecgs
            patient, own_class = (ecgs.arrays[name][self.rows[row]].astype(int) for name in ("patient", classes))
            group, lot = patient * len(ecgs.words[classes]) + own_class, lots[row, column]
            lowest = np.full(group.max() + 1, NO_LOT, np.uint64)
            np.minimum.at(lowest, group, lot)
            won = lot == lowest[group]
            drawn[row[won], column[won]] = True
        return drawn

    def _judged(self, kinds: list[str]) -> Mask:
        keys = [case for arm, case, kind in self.view.verdicts if arm == self.arm.position and kind in kinds]
        known, (level, ecg, record) = self.grid.locate(keys)
        here = known & ((level == self.level) | self.grid.ecgs["own_amplitude"][ecg])
        judged = np.zeros(self.grid.splits.shape, bool)
        judged[ecg[here], record[here]] = True
        return self.cut(judged)

    def mask(self, **wanted: Words) -> Mask:
        return matching(**wanted).take(self.outcomes)

    @cached_property
    def scored(self) -> Mask:
        return self.view.kept(self.outcomes >> 6 == 1)

    @cached_property
    def _tally(self) -> NDArray[np.intp]:
        return np.bincount(self.outcomes.ravel(), minlength=256)

    def count(self, **wanted: Words) -> int:
        return int(self._tally[matching(**wanted)].sum())

    def fraction(self, stage: str) -> float | None:
        """Return the share of right advice, without the work that its interval takes."""
        advised = self.count(**{stage: ADVISED})
        return self.count(**{stage: "right"}) / advised if advised else None

    def ecgs(self, name: str) -> NDArray[Any]:
        """Return a column of the ECGs that have a case here."""
        return self.grid.ecgs.at(name, self.rows[self.outcomes.any(axis=1)])

    @cached_property
    def patients(self) -> int:
        """How many ECG patients have a scored case here."""
        return len(self.grid.ecgs.found("patient", self.rows[self.scored.any(axis=1)]))

    def subgroups(self, name: str) -> list[str]:
        """Return the subgroups of one kind that have a case here, in the order of display."""
        words = self.grid.subgroups.words[name]
        return words[np.unique(self.cut(self.grid.subgroups.arrays[name])[self.outcomes > 0])].tolist()

    def records(self, name: str) -> NDArray[Any]:
        return self.grid.records.at(name, np.flatnonzero(self.by_record(self.outcomes > 0)))

    @cached_property
    def rhythms(self) -> list[str]:
        """The rhythms of the scored cases, in the vocabulary's order."""
        found = self.grid.ecgs.found("rhythm", self.rows[self.scored.any(axis=1)])
        return [rhythm for rhythm in RHYTHMS if rhythm in found]

    @property
    def covers(self) -> str:
        """The rhythms in words. VT is rapid or slow by its class."""
        shockable = self.shockable[self.scored.any(axis=1)]
        speed = "rapid " if shockable.all() else "" if shockable.any() else "slow "
        return ", ".join(speed + rhythm if rhythm == "VT" else rhythm for rhythm in self.rhythms)

    def values(self, name: str) -> NDArray[Any]:
        """Return a measure, with NaN where there is no scored case."""
        return np.where(self.scored, self._measure(name), np.nan)

    def measured(self, name: str) -> NDArray[Any]:
        """Return `values` for means and tests, without the cases whose SNR only stands for a negligible artefact."""
        values = self.values(name)
        if "negligible_artefact" in self.grid.measures and name in ("snr_in_db", "snr_out_db", "delta_snr_db"):
            values[self._measure("negligible_artefact") > 0] = np.nan
        return values

    def sums(self, name: str, axis: int | None = None) -> tuple[Any, Any]:
        """Return the sum of a measure, and how many cases it is of. Along axis 0, that is `by_record`."""
        values = self.measured(name)
        finite = np.isfinite(values)
        if axis == 0:
            return self.by_record(np.where(finite, values, 0)), self.by_record(finite)
        return np.where(finite, values, 0).sum(axis=axis, dtype=float), np.count_nonzero(finite, axis=axis)

    def mean(self, name: str) -> float | None:
        total, count = self.sums(name)
        return float(total / count) if count else None

    def share(self, stage: str) -> Share:
        """Return the share of right advice at a stage, with its confidence interval."""
        if stage not in self._shares:
            right, advised = self.mask(**{stage: "right"}), self.mask(**{stage: ADVISED})
            found = self.interval(share_interval, right, advised)
            unsure = self.count(**{stage: "inconclusive"})
            self._shares[stage] = Share(**vars(found), right=self.count(**{stage: "right"}), inconclusive=unsure)
        return self._shares[stage]

    def decided(self, stage: str) -> tuple[Estimate, Estimate]:
        """Return the share of cases that got a decision at a stage, and the share of right advice among those."""
        right, decided, advised = (self.mask(**{stage: answers}) for answers in ("right", DECIDED, ADVISED))
        return self.interval(share_interval, decided, advised), self.interval(share_interval, right, decided)

    def estimate(self, name: str) -> Estimate:
        """Return the mean of a measure, with its confidence interval."""
        level = self.selection.snr
        if level is not None and name == "snr_out_db":  # at one level it is ΔSNR shifted, which spares the work
            delta = self.estimate("delta_snr_db")
            value, low, high = (None if part is None else part + level for part in (delta.value, delta.low, delta.high))
            return replace(delta, value=value, low=low, high=high)
        if name not in self._means:
            values = self.measured(name)
            finite = np.isfinite(values)
            self._means[name] = self.interval(mean_interval, np.where(finite, values, 0), finite)
        return self._means[name]

    def interval(self, method: Callable[..., Estimate], sums: NDArray[Any], counts: NDArray[Any]) -> Estimate:
        """Apply one of the library's interval methods to these sums and counts, with patients as clusters."""
        if not counts.any():
            return Estimate(None, None, None, 0, 0, 0, "No cases.")
        if self.grid.sampled:
            row, column = np.nonzero(counts)
            of_ecg = self.grid.ecgs.arrays["patient"][self.rows[row]]
            of_record = self.grid.records.arrays["patient"][self.record_at[row, column]]
            return method(sums[row, column], of_ecg, of_record, counts=counts[row, column])
        starts, patients = self._patients()
        cells = []
        for part in (sums, counts):
            for axis, own in enumerate(starts):
                part = part if len(own) == part.shape[axis] else np.add.reduceat(part, own, axis, dtype=float)
            cells.append(part.ravel())
        return method(cells[0], *patients, counts=cells[1])

    def _patients(self) -> tuple[list[NDArray[np.intp]], list[NDArray[np.intp]]]:
        """Return where each patient's rows and columns start, and the patients of each cell that they sum to."""
        sides = (self.grid.ecgs.arrays["patient"][self.rows], self.grid.records.arrays["patient"][self.columns])
        starts = [np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]]) for keys in sides]
        numbers = np.indices([len(own) for own in starts]).reshape(2, -1)
        return starts, list(numbers[: 2 if self.view.study.has_cpr_records else 1])


def at_threshold(
    packed: NDArray[np.uint8], probabilities: dict[str, Any], shockable: Any, threshold: float
) -> NDArray[np.uint8]:
    """Take the advice again: shock at or above the threshold. A case with no probability keeps its advice."""
    for stage, probability in probabilities.items():
        advised = matching(**{stage: ADVISED}).take(packed) & np.isfinite(probability)
        packed = np.where(advised, with_answer(packed, stage, within(probability, threshold) == shockable), packed)
    return packed


def within(values: NDArray[Any], least: float | None, below: float | None = None) -> Mask:
    kept = np.ones(values.shape, bool)
    with np.errstate(over="ignore"):  # A bound too large for a float32 becomes infinite, which compares rightly.
        if least is not None:
            kept &= values >= least
        if below is not None:
            kept &= values < below
    return kept
