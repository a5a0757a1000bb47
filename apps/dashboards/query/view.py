"""One request's look at a run: its selection, and the slices and arrays that its panels share."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakSet

import numpy as np
from django.core.signals import request_finished
from django.dispatch import receiver
from numpy.typing import NDArray

from apps.dashboards.display.wording import natural_order
from apps.dashboards.models import Verdict
from apps.dashboards.query.grid import Grid
from apps.dashboards.query.run_slice import RunSlice, within
from apps.dashboards.query.selection import ECG_FILTERS, Selection, query
from apps.pooling.pooled import PooledRow, pooled_rows
from apps.runs.models import Arm, Run
from cprsignal.statistics import LEAST_PATIENTS

if TYPE_CHECKING:
    from apps.dashboards.studies.base import StudyPages

# A request keeps so much of the arrays that it has worked out. Only a run of a million results or so has more.
MOST_KEPT_BYTES = 48 * 2**20


class Record(NamedTuple):
    column: int  # in `grid.records`, and in what `RunSlice.by_record` returns
    key: str
    name: str
    link: str


def steps_of(grid: Grid) -> list[float]:
    """Return the values of the study's scale that the run has: its input SNRs, or its window lengths."""
    values = np.unique(grid.ecgs["window_s"]) if "window_s" in grid.ecgs else grid.levels
    return values[np.isfinite(values)].tolist()


class _Opened(threading.local):
    def __init__(self) -> None:
        self.views: WeakSet[View] = WeakSet()


_opened = _Opened()


@receiver(request_finished)
def _forget_slices(**signal: Any) -> None:
    """Free the request's arrays now. A view and its slices hold each other, and Python collects such rings seldom."""
    for view in list(_opened.views):
        view.let_go()
        view._known.clear()


class View:
    """A run under a selection whose arm, and SNR or window length, are settled. It lives for one request."""

    def __init__(self, run: Run, study: StudyPages, grid: Grid, arms: list[Arm], selection: Selection) -> None:
        self.run, self.study, self.grid, self.arms, self.selection = run, study, grid, arms, selection
        self.arm = arms[selection.arm or 0]
        # With no filter, as in pauses, the filtered ECG is the corrupted one, and would stand twice in a figure.
        filtered = self.arm.filter and selection.condition != "pause"
        self.stages = {stage: title for stage, title in study.stages.items() if filtered or stage != "filtered"}
        self.seed = run.specification.get("seed", 0)
        self.levels: list[float] = grid.levels[np.isfinite(grid.levels)].tolist()
        self.levels_or_none: list[float | None] = [*self.levels] or [None]
        self.steps = steps_of(grid)
        self.step: float | None = getattr(selection, study.scale.field)
        self.conditions = grid.ecgs.found("condition") if "condition" in grid.ecgs else []
        self.compared = arms  # those that the panels set side by side
        self._known: dict[str, RunSlice] = {}
        self._rows: dict[str, NDArray[np.intp]] = {}
        self._kept_bytes = 0
        _opened.views.add(self)

    def kept(self, array: NDArray[Any]) -> NDArray[Any]:
        """Count an array that is about to be kept for later panels, and make room for it if need be."""
        if self._kept_bytes + array.nbytes > MOST_KEPT_BYTES:
            self.let_go()
        self._kept_bytes += array.nbytes
        return array

    def let_go(self) -> None:
        """Drop the kept arrays, which are worked out again if they are needed. Counts and intervals stay."""
        self._rows.clear()
        self._kept_bytes = 0
        for cases in self._known.values():
            cases.let_go()
        self.grid.release()

    def cases(self, **narrower: Any) -> RunSlice:
        return self.cases_of(self.selection.narrowed(**narrower))

    def cases_of(self, selection: Selection) -> RunSlice:
        address = selection.query
        if address not in self._known:
            self._known[address] = RunSlice(self, selection, address)
        return self._known[address]

    def rows_of(self, selection: Selection) -> NDArray[np.intp]:
        """Return the rows of the grid that a selection leaves. Many slices of a dashboard share them."""
        ecgs, length = self.grid.ecgs, selection.window_s
        wanted = {"key": selection.ecg, "condition": selection.condition}
        wanted |= {name: getattr(selection, name) for name in ECG_FILTERS}
        depths, ends = (selection.depth_from, selection.depth_to), (selection.end_from, selection.end_to)
        asked = repr((wanted, length, depths, ends))
        if asked not in self._rows:
            kept = within(ecgs["depth_mm"], *depths)
            if length is not None:
                kept &= (ecgs["window_s"] == length) & within(ecgs["end_s"], *ends)
            for name, words in wanted.items():
                if words:
                    kept &= ecgs.among(name, words)
            self._rows[asked] = self.kept(np.flatnonzero(kept))
        return self._rows[asked]

    def at_every_level(self, **narrower: Any) -> Iterator[tuple[RunSlice, NDArray[np.uint8]]]:
        """Yield the cases and their outcomes at each input SNR, or for each window length and condition.

        Mixtures over asystole stand at every SNR, so their outcomes are given at the first one only.
        """
        conditions: list[str | None] = [*self.conditions] or [None]
        for place, step in enumerate(self.steps or [None]):
            for condition in conditions:
                cases = self.cases(**{self.study.scale.field: step}, condition=condition, **narrower)
                if place and self.levels:
                    yield cases, cases.outcomes * ~self.grid.ecgs["own_amplitude"][cases.rows, None]
                else:
                    yield cases, cases.outcomes

    @property
    def has_ceiling(self) -> bool:
        """Whether windows in pauses can be set beside the windows in view, as what clean ECG allows."""
        return self.selection.condition == "cpr" and "pause" in self.conditions and not self.selection.by_outcome

    @property
    def simulated(self) -> bool:
        """Whether any segment of the run is, whatever the selection."""
        return bool(self.grid.ecgs["simulated"].any() or self.grid.records["simulated"].any())

    @property
    def segment_keys(self) -> set[str]:
        return {*self.grid.ecgs.found("key"), *self.grid.records.found("key")}

    @cached_property
    def has_intervals(self) -> bool:
        """Whether the patients in view are enough for any confidence interval."""
        return self.cases().patients >= LEAST_PATIENTS

    @cached_property
    def records(self) -> list[Record]:
        """The CPR records that have a case, in the order of their names."""
        cases = self.cases_of(self.selection.changed(group=[]))
        keys, names = (self.grid.records[name].tolist() for name in ("key", "name"))
        present = np.flatnonzero(cases.by_record(cases.outcomes > 0)).tolist()
        found = [Record(column, keys[column], names[column], query(record=keys[column])) for column in present]
        return sorted(found, key=lambda record: natural_order(record.name))

    @cached_property
    def pooled(self) -> list[PooledRow]:
        """The arm's rows by site, with other hospitals' counts. The finding and the plot both need them."""
        return pooled_rows(self.run, arm=self.arm.position)

    @cached_property
    def verdicts(self) -> list[tuple[int, str, str]]:
        """The arm's position, the case and the kind of each."""
        return list(Verdict.objects.filter(run=self.run).values_list("arm__position", "case", "kind"))
