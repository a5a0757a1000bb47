"""The cases behind a mark, one by one: those that went wrong first."""

import math
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from apps.dashboards.query import outcomes
from apps.dashboards.query.grid import MEASURES, SPLITS, WINDOW_COLUMNS
from apps.dashboards.query.lazy import LazyRows
from apps.dashboards.query.run_slice import at_threshold
from apps.dashboards.query.view import View
from cprsignal.labels import SHOCKABLE
from cprsignal.studies.arms import STAGES

GROUP_RANK = np.array([("M", "N", "R", "I", "").index(group) for group in outcomes.GROUP], np.uint8)
FROM_ECG = ("rhythm", "rhythm_class", "aha_class", "basis", "patient", "site", "device")


class CaseRow(TypedDict):
    """A case in one arm, with the names of results.csv. A missing number is None.

    It also has each of `grid.MEASURES`, each subgroup, and `advice_…` and `answer_…` for each stage.
    """

    case: str
    arm: int
    status: str
    cause: str
    no_snr: str
    ecg: str
    ecg_name: str
    artefact: str
    artefact_name: str
    rhythm: str
    rhythm_class: str
    aha_class: str
    basis: str
    patient: str
    site: str
    device: str
    simulated: bool
    automatic: bool
    split: str
    group: str
    level_db: float | None
    window_s: NotRequired[float]
    condition: NotRequired[str]
    start_s: NotRequired[float]
    end_s: NotRequired[float]
    url: NotRequired[str]  # of its traces, in a comparison


class Listing(LazyRows[CaseRow]):
    """The cases that a view's selection leaves. There may be millions, so a place is one position in the flat keys."""

    def __init__(self, view: View) -> None:
        self.view = view
        whole, shape = view.cases(), view.grid.keys.shape
        parts, wrong_first = [], outcomes.ANSWER[view.selection.stage] == "right"
        for cases, found in view.at_every_level() if view.selection.every_snr else [(whole, whole.outcomes)]:
            row, column = np.nonzero(found)
            merit, packed = view.study.merit(cases), found[row, column]
            place = np.ravel_multi_index((cases.level, cases.rows[row], cases.columns[column]), shape).astype(np.int32)
            parts.append((place, merit[row, column], GROUP_RANK[packed], wrong_first[packed], packed >> 6 != 1))
        places, *ranks = (np.concatenate(part) for part in zip(*parts, strict=True))
        parts.clear()
        self.places = places[np.lexsort(ranks), None]

    def row_at(self, place: list[int]) -> CaseRow:
        return row_at(self.view, *map(int, np.unravel_index(place[0], self.view.grid.keys.shape)))

    def position(self, case: str) -> int | None:
        grid = self.view.grid
        [known], ([level], [ecg], [column]) = grid.locate([case])
        levels = np.arange(len(grid.levels)) if grid.ecgs["own_amplitude"][ecg] else level
        found = np.flatnonzero(
            known & np.isin(self.places, np.ravel_multi_index((levels, ecg, column), grid.keys.shape))
        )
        return int(found[0]) if len(found) else None

    def first_of(self, key: str) -> CaseRow | None:
        """Return the case with this key, or else the first case of the segment with this key."""
        if (position := self.position(key)) is not None:
            return self[position]
        _, ecgs, columns = self.view.grid.keys.shape
        found = np.flatnonzero(self.view.grid.ecgs.among("key", key)[self.places // columns % ecgs])
        return self[int(found[0])] if len(found) else None


def row_of(view: View, case: str) -> CaseRow | None:
    """Return the case of this key in the view's arm, whatever the filters."""
    [known], place = view.grid.locate([case])
    return row_at(view, *(int(axis[0]) for axis in place)) if known else None


def row_at(view: View, level: int, ecg: int, column: int) -> CaseRow:
    grid, at = view.grid, (view.arm.position, level, ecg, column)
    record = grid.record_at(ecg, column)
    packed, ecgs, records = grid.outcomes[at], grid.ecgs, grid.records
    measures = {name: grid.measures[name][at] if name in grid.measures else math.nan for name in MEASURES}
    shockable = ecgs.at("rhythm_class", ecg) == SHOCKABLE
    if view.selection.threshold is not None:
        probabilities = {stage: measures[f"probability_{stage}"] for stage in STAGES}
        packed = at_threshold(packed, probabilities, shockable, view.selection.threshold)
    status, cause = str(outcomes.STATUS[packed]), str(grid.cause_texts[grid.causes[at]])
    row: dict[str, Any] = {"case": grid.keys[at[1:]].decode(), "arm": view.arm.position, "status": status}
    row |= {"cause": "", "no_snr": cause} if status == "done" else {"cause": cause, "no_snr": ""}
    row |= {"ecg": str(ecgs.at("key", ecg)), "ecg_name": str(ecgs.at("name", ecg))}
    row |= {"artefact": str(records.at("key", record)), "artefact_name": str(records.at("name", record))}
    row |= {name: str(grid.subgroups.at(name, (ecg, column))) for name in grid.subgroups.arrays}
    row |= {name: str(ecgs.at(name, ecg)) for name in FROM_ECG}
    if "window_s" in ecgs:
        row |= {name: (str if kind is str else _number)(ecgs.at(name, ecg)) for name, kind in WINDOW_COLUMNS.items()}
    row["simulated"] = bool(ecgs["simulated"][ecg] or records["simulated"][record])
    row["automatic"] = bool(records["automatic"][record] if row["artefact"] else ecgs["automatic"][ecg])
    row |= {"split": SPLITS[grid.splits[ecg, column]], "group": str(outcomes.GROUP[packed])}
    row["level_db"] = None if ecgs["own_amplitude"][ecg] else view.levels[level]
    row |= {name: _number(value) for name, value in measures.items()}
    for stage in STAGES:
        answer = row[f"answer_{stage}"] = str(outcomes.ANSWER[stage][packed])
        row[f"advice_{stage}"] = outcomes.decision(answer, shockable)
    return cast(CaseRow, row)


def _number(value: Any) -> float | None:
    """Convert by way of text, so that a single-precision 0.1 stays 0.1."""
    return float(str(value)) if math.isfinite(value) else None
