"""The cells of a counts file: a run's sums, less what must be withheld."""

from collections import defaultdict

import numpy as np

from apps.pooling.counts_file import Cell, Place
from apps.pooling.tallying import BREAKDOWNS, Cases
from apps.pooling.withholding import SAME_CASE, TOO_FEW, Withheld, withhold

# In a mixture these subgroups describe the CPR record, and not the ECG.
OF_CPR_RECORDS = ("rate_band", "depth_band", "cpr")
WHOLE_CLASS = ("", "")
# Why something is withheld: by place, and then by the subgroup's kind and name, or `WHOLE_CLASS`.
Reasons = dict[Place, dict[tuple[str, str], str]]


def _withheld_among(cases: Cases, numbers: list[int], least: int) -> Withheld:
    rows = [cases.scored(number) for number in numbers]
    places = np.repeat(np.array(numbers, np.int32), [len(own) for own in rows])
    if not len(places):
        return Withheld()
    columns = [name for name in (*SAME_CASE, "patient", "artefact_patient", *BREAKDOWNS) if name in cases.table]
    scored = cases.table[columns].take(np.concatenate(rows)).reset_index(drop=True)
    scored["place"] = places
    return withhold(scored, BREAKDOWNS, least, OF_CPR_RECORDS if cases.has_cpr_records else ())


def _decisions(cases: Cases, least: int) -> dict[int, Withheld]:
    """Return for each place what is withheld of its class and condition."""
    alike = defaultdict(list)
    for number, place in enumerate(cases.places):
        alike[place.condition, place.rhythm_class].append(number)
    decisions = {}
    for numbers in alike.values():
        withheld = _withheld_among(cases, numbers, least)
        for number in numbers:
            # A place without a result still says how many cases failed, which must be of enough patients too.
            if len(np.unique(cases.codes("patient", cases.rows[number]))) < least:
                withheld.places[number] = TOO_FEW
            decisions[number] = withheld
    return decisions


def cells_of(cases: Cases, least: int) -> tuple[list[Cell], Reasons]:
    decisions, sums, statuses = _decisions(cases, least), cases.sums(), cases.by_status()
    cells = [Cell(**place._asdict()) for place in cases.places]
    reasons: Reasons = defaultdict(dict)
    for number, cell in enumerate(cells):
        if reason := decisions[number].places.get(number):
            cell.withheld, reasons[cell.place][WHOLE_CLASS] = True, reason
        else:
            cell.stages = sums.get((number,), {})
            cell.failed, cell.excluded = (statuses.get((number, status), 0) for status in ("failed", "excluded"))
    for kind in BREAKDOWNS:
        for (number, name), stages in cases.sums(kind).items():
            cell = cells[number]
            if cell.withheld:
                continue
            if reason := decisions[number].subgroups.get((kind, name)):
                reasons[cell.place][kind, name] = reason
                if kind not in cell.withheld_subgroups:
                    cell.withheld_subgroups.append(kind)
            else:
                cell.subgroups.setdefault(kind, {})[name] = stages
    return cells, dict(reasons)
