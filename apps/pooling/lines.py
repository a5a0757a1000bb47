"""A counts file as the table that a manager reads before releasing it."""

from dataclasses import dataclass

from apps.pooling.cells import WHOLE_CLASS
from apps.pooling.counts_file import Advice, Cell, Stages
from apps.pooling.releasing import Draft
from apps.runs.models import Run
from apps.runs.results.subgroups import SUBGROUPS


@dataclass(frozen=True)
class Line:
    """A whole class or one subgroup of it, with the advice at each stage or the `reason` why it is withheld."""

    arm: str
    step: str
    cell: Cell
    subgroup: str
    advice: list[Advice]
    reason: str


def _step(cell: Cell) -> str:
    if cell.window_s is not None:
        return f"{cell.window_s:g} s, in pauses" if cell.condition == "pause" else f"{cell.window_s:g} s"
    return "" if cell.snr_in_db is None else f"{cell.snr_in_db:g} dB".replace("-", "−")


def lines_of(run: Run, draft: Draft) -> list[Line]:
    """Return the whole classes first, and then their subgroups."""
    labels = {arm.position: arm.title for arm in run.arms.all()}

    def line(cell: Cell, subgroup: str, stages: Stages, reason: str = "") -> Line:
        return Line(labels[cell.arm], _step(cell), cell, subgroup, list(stages.values()), reason)

    classes, subgroups = [], []
    for cell in draft.file.cells:
        reasons = draft.reasons.get(cell.place, {})
        classes.append(line(cell, "", cell.stages, reasons.get(WHOLE_CLASS, "")))
        for kind, subgroup in SUBGROUPS.items():
            for name, stages in cell.subgroups.get(kind, {}).items():
                subgroups.append(line(cell, f"{subgroup.title}: {name}", stages))
            for (its_kind, name), reason in reasons.items():
                if its_kind == kind:
                    subgroups.append(line(cell, f"{subgroup.title}: {name}", {}, reason))
    return classes + subgroups
