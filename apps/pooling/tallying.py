"""From a run's results to sums over its patients."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from apps.datasets.archive.staging import ARCHIVE_FORMAT
from apps.pooling.counts_file import Advice, Caveats, Place, Stages, Sums
from apps.pooling.numbering import Numbers, numbered, rows_by_number
from apps.pooling.withholding import SAME_CASE
from apps.runs import results
from apps.runs.models import Run
from apps.runs.results.subgroups import SUBGROUPS, UNKNOWN, values_of
from cprsignal.advisors import INCONCLUSIVE, NO_SHOCK, SHOCK
from cprsignal.labels import CLASSES, SHOCKABLE
from cprsignal.studies.arms import STAGES

# A counts file is of one site, so it is not broken down by site.
BREAKDOWNS = [name for name in SUBGROUPS if name != "site"]
COLUMNS = (
    *(*SAME_CASE, "patient", "artefact_patient", "simulated", "status", "arm", "level_db", "condition", "rhythm_class"),
    *(*SUBGROUPS, *(f"advice_{stage}" for stage in STAGES)),
)


class Cases:
    """A run's cases that have a class. `rows` holds those of each of the `places`, as positions in `table`.

    A run may have millions, so `table` holds a byte or two for each value, and is never copied whole.
    """

    def __init__(self, run: Run, arm: int | None = None) -> None:
        self.table = table = results.load_columns(run, COLUMNS)
        self.caveats = _caveats(run, table)
        self.sites = sorted(table["site"].unique())
        self.stages, self.has_cpr_records = run.kind.stages, run.kind.has_cpr_records
        for name in BREAKDOWNS:
            table[name] = values_of(table, name)
        table["snr_in_db"] = table.pop("level_db")
        placing = [name for name in Place._fields if name in table]
        numbers, examples = numbered(table, placing)
        firsts = table[placing].take(examples).astype(object)
        self.places: list[Place] = []
        self.rows: list[Numbers] = []
        found = firsts.where(firsts.notna(), None).to_dict("records")
        for values, rows in zip(found, rows_by_number(numbers, len(found)), strict=True):
            place = Place(**{"window_s": None, "condition": ""} | {name: values[name] for name in placing})
            if place.rhythm_class in CLASSES and arm in (None, place.arm):
                self.places.append(place)
                self.rows.append(rows)
        self._done = (table["status"] == "done").to_numpy()

    def scored(self, number: int) -> Numbers:
        """Return the rows that have a result at the place in this position."""
        return self.rows[number][self._done[self.rows[number]]]

    def codes(self, column: str, rows: Numbers) -> NDArray[Any]:
        return self._cells(column).codes[rows]

    def _cells(self, column: str) -> Any:
        return self.table[column].array

    def _groups(self, rows: Numbers, by: Sequence[str]) -> Iterator[tuple[tuple[str, ...], Numbers]]:
        """Yield the values in these columns that some of the rows have, in their order of display, and those rows."""
        if not by:
            yield (), rows
            return
        codes, names = self.codes(by[0], rows), self._cells(by[0]).categories
        for code in np.flatnonzero(np.bincount(codes)):
            for values, own in self._groups(rows[codes == code], by[1:]):
                yield (names[code], *values), own

    def sums(self, *by: str) -> dict[tuple[Any, ...], Stages]:
        """Return the sums of the scored cases, by their place's position and their values in these columns."""
        advice = {stage: self.table[f"advice_{stage}"] for stage in self.stages}
        said = {
            word: {stage: (column == word).to_numpy() for stage, column in advice.items()}
            for word in (SHOCK, NO_SHOCK, INCONCLUSIVE)
        }
        sides = {"ecg": "patient", "artefact": "artefact_patient"} if self.has_cpr_records else {"ecg": "patient"}
        found = {}
        for number, place in enumerate(self.places):
            right = said[SHOCK if place.rhythm_class == SHOCKABLE else NO_SHOCK]
            for values, rows in self._groups(self.scored(number), by):
                if len(rows):
                    patients = {side: self.codes(column, rows) for side, column in sides.items()}
                    found[number, *values] = {
                        stage: _advice(right[stage][rows], said[INCONCLUSIVE][stage][rows], patients)
                        for stage in self.stages
                    }
        return found

    def by_status(self, *by: str) -> dict[tuple[Any, ...], int]:
        """Return the number of cases by their place's position, their values in these columns, and their status."""
        return {
            (number, *values): len(own)
            for number, rows in enumerate(self.rows)
            for values, own in self._groups(rows, [*by, "status"])
        }


def _caveats(run: Run, table: pd.DataFrame) -> Caveats:
    used = {*table["ecg"].cat.categories, *table["artefact"].cat.categories}
    stored = run.version.segments.values_list("key", "flags", "species", "known_as", "episode__format").iterator()
    species, labelled, public, imported = set(), False, False, False
    for key, flags, its_species, known_as, source in stored:
        if key in used:
            species.add(its_species or UNKNOWN)
            labelled |= "model-labelled" in flags
            public |= bool(known_as)
            imported |= source == ARCHIVE_FORMAT
    return Caveats(
        simulated=any(table["simulated"].cat.categories),
        model_labelled=labelled,
        species=sorted(species),
        public=public,
        imported=imported,
        tuned=sorted({method for arm in run.arms.all() for method in arm.tuned_on}),
    )


def _advice(right: NDArray[np.bool_], inconclusive: NDArray[np.bool_], patients: Mapping[str, NDArray[Any]]) -> Advice:
    sums = {side: _over_patients(right, own) for side, own in patients.items()}
    return Advice(inconclusive=int(inconclusive.sum()), **sums)


def _over_patients(is_right: NDArray[np.bool_], patients: NDArray[Any]) -> Sums:
    """Return what `statistics.share_sums` gives for one side. A sweep has too many groups to call that for each."""
    cases = np.bincount(patients)
    right = np.bincount(patients[is_right], minlength=len(cases))
    return Sums(
        patients=int(np.count_nonzero(cases)),
        right=int(right.sum()),
        cases=len(patients),
        right_squared=int(right @ right),
        right_by_cases=int(right @ cases),
        cases_squared=int(cases @ cases),
        most_cases=int(cases.max()),
    )
