"""The totals that are saved when a run ends."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from apps.runs.models import Run, Total
from apps.runs.studies import AnyStudy
from cprsignal.advisors import INCONCLUSIVE, NO_SHOCK, SHOCK
from cprsignal.labels import SHOCKABLE

KEPT_APART = ("level_db", "window_s", "condition", "rhythm_class")


def totals_of(run: Run, tables: Iterable[pd.DataFrame]) -> Iterator[Total]:
    """Add up a run's described results, which may come in any batches."""
    tallies: dict[tuple[Any, ...], _Tally] = defaultdict(_Tally)
    by: list[str] = []
    patients: dict[str, int] = {}
    for table in tables:
        by, cells = [column for column in KEPT_APART if column in table], table["patient"].cat
        numbers = np.array([patients.setdefault(key, len(patients)) for key in cells.categories], np.int32)
        table = table.assign(patient=numbers[cells.codes])
        for values, rows in table.groupby(["arm", *by], observed=True, dropna=False):
            key = tuple(None if pd.isna(value) else value for value in values)
            tallies[key].add(rows, key[-1] == SHOCKABLE, run.kind)
    arms = {arm.position: arm for arm in run.arms.all()}
    for key in sorted(tallies, key=lambda key: [(value is None, value) for value in key]):
        yield Total(run=run, arm=arms[key[0]], figures=tallies[key].figures(), **dict(zip(by, key[1:], strict=True)))


class _Moments:
    """The count, sum and squared deviations of a measure, joined as by Chan, Golub and LeVeque 1983."""

    def __init__(self) -> None:
        self.count, self.total, self.squares = 0, 0.0, 0.0

    def add(self, values: pd.Series) -> None:
        if count := int(values.count()):
            with np.errstate(invalid="ignore"):  # A perfect output has an infinite SNR.
                total = float(values.sum())
                self.squares += float(((values - total / count) ** 2).sum(skipna=True))
            if self.count:
                self.squares += (total / count - self.mean) ** 2 * count * self.count / (count + self.count)
            self.count, self.total = self.count + count, self.total + total

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else math.nan

    @property
    def sd(self) -> float:
        return math.sqrt(self.squares / (self.count - 1)) if self.count > 1 and math.isfinite(self.total) else math.nan


class _Tally:
    """What is known so far of one total."""

    def __init__(self) -> None:
        self.statuses, self.advice, self.sums = Counter[str](), Counter[str](), Counter[str]()
        self.advised, self.patients = False, np.empty(0, np.int32)
        self.means = {name: _Moments() for name in ("snr_in_db", "snr_out_db", "delta_snr_db")}

    def add(self, rows: pd.DataFrame, shockable: bool, study: AnyStudy) -> None:
        done = rows[rows["status"] == "done"]
        self.patients = np.union1d(self.patients, done["patient"])
        self.statuses.update({status: (rows["status"] == status).sum() for status in ("done", "failed", "excluded")})
        self.advised |= bool((done["advice_filtered"] != "").any())
        for stage in study.stages:
            self.advice[f"right_{stage}"] += (done[f"advice_{stage}"] == (SHOCK if shockable else NO_SHOCK)).sum()
            self.advice[f"inconclusive_{stage}"] += (done[f"advice_{stage}"] == INCONCLUSIVE).sum()
        self.advice.update({group: (done["group"] == group).sum() for group in "IRMN"})
        self.sums.update({name: done[name].sum() for name in study.summed})
        # The 25 dB that stands for a negligible artefact is no measurement.
        measured = done[~done["negligible_artefact"]] if "negligible_artefact" in done else done
        for name, moments in self.means.items():
            moments.add(measured[name])

    def figures(self) -> dict[str, float | None]:
        counts = {"cases": self.statuses.total(), "patients": len(self.patients), **self.statuses}
        counts |= {**(self.advice if self.advised else {}), **self.sums}
        means = {name: moments.mean for name, moments in self.means.items()}
        means["delta_snr_sd_db"] = self.means["delta_snr_db"].sd
        finite = {name: value if math.isfinite(value) else None for name, value in means.items()}
        return {name: round(count) for name, count in counts.items()} | finite
