"""Which arms make up a sweep, and which of them does best on the development split."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

from apps.dashboards.query.aims import Goal
from apps.dashboards.query.run_slice import NON_SHOCKABLE, RunSlice
from apps.dashboards.query.view import View
from apps.runs.models import Arm
from cprsignal.labels import SHOCKABLE

MOST_FAILED = 0.05
AIMS = ("advice", "sensitivity", "specificity")


class Criterion(NamedTuple):
    measure: str  # in the middle of a sentence
    unit: str
    scale: int  # for display


CRITERIA = {
    "snr": Criterion("mean ΔSNR", "dB", 1),
    "advice": Criterion("mean of sensitivity and specificity", "%", 100),
    "sensitivity": Criterion("sensitivity", "%", 100),
    "specificity": Criterion("specificity", "%", 100),
    "errors": Criterion("missed VF and needless stops", "count", 1),
}


class Score(NamedTuple):
    value: float
    shortfall: float = 0.0  # how far the other measure lies under the aim's minimum
    tie: float = 0.0  # among equal values, the highest wins


@dataclass(frozen=True)
class Sweep:
    arms: list[Arm]
    values: dict[str, list[Any]]  # of each swept parameter, in order

    @property
    def title(self) -> str:
        return " + ".join(filter(None, (self.arms[0].filter, self.arms[0].advisor)))

    def arm_with(self, settings: dict[str, Any]) -> Arm | None:
        return next((arm for arm in self.arms if arm.swept == settings), None)


def sweeps_of(arms: list[Arm]) -> list[Sweep]:
    """Group the arms into sweeps. Arms belong together if they differ in nothing but what is swept."""
    alike: dict[str, list[Arm]] = {}
    for arm in (arm for arm in arms if arm.swept):
        settings = arm.parameters | {f"advisor {name}": value for name, value in arm.advisor_parameters.items()}
        fixed = {name: value for name, value in settings.items() if name not in arm.swept}
        alike.setdefault(json.dumps([arm.filter, arm.advisor, fixed], sort_keys=True), []).append(arm)
    return [
        Sweep(own, {name: sorted({arm.swept[name] for arm in own}) for name in sorted(own[0].swept, reverse=True)})
        for own in alike.values()
    ]


def criteria(view: View, sweep: Sweep) -> list[str]:
    """Return the criteria that can tell the sweep's arms apart, the default first."""
    if view.study.counts_stops:
        return ["errors"]
    usable: list[str] = []
    if "delta_snr_db" in view.grid.measures and any(not name.startswith("advisor ") for name in sweep.values):
        usable.append("snr")
    if sweep.arms[0].advisor:
        usable += AIMS
    return usable or ["snr"]


def criterion_of(view: View, sweep: Sweep) -> str:
    usable = criteria(view, sweep)
    return view.selection.best_by if view.selection.best_by in usable else usable[0]


def goal_of(view: View, criterion: str) -> Goal | None:
    return Goal.of(criterion, view.selection) if criterion in AIMS else None


def score(cases: RunSlice, criterion: str) -> Score | None:
    if goal := goal_of(cases.view, criterion):
        shares = [cases.where(rhythm_class=own).fraction("filtered") for own in (SHOCKABLE, NON_SHOCKABLE)]
        return None if None in shares else Score(*map(float, goal.judge(*shares)))
    if criterion == "errors":
        errors = cases.sums("missed_vf")[0] + cases.sums("needless_stops")[0]
        return Score(float(errors)) if cases.scored.any() else None
    mean = cases.mean("delta_snr_db")
    return None if mean is None else Score(mean)


def how_chosen(view: View, sweep: Sweep, best: Arm) -> str:
    """Return the words after "chosen", which must not claim a minimum that no setting reached."""
    criterion = criterion_of(view, sweep)
    goal, found = goal_of(view, criterion), score(on_split(view, best, choosing_split(view) or ""), criterion)
    if goal and found and found.shortfall:
        return f"as the nearest to {goal.condition}, which it does not reach"
    return f"by {goal.words if goal else CRITERIA[criterion].measure}"


def on_split(view: View, arm: Arm, split: str) -> RunSlice:
    """Return an arm's cases on one split, whichever split and threshold are in view. "" stands for all patients."""
    return view.cases_of(view.selection.changed(arm=arm.position, split=[split] if split else [], threshold=None))


def choosing_split(view: View) -> str | None:
    """Return the split on which a setting may be chosen: "" if the version has no test split, None if only that."""
    sides = set(view.grid.ecgs.found("split"))
    if "test" not in sides and not view.run.version.totals.get("test_segments"):
        return ""  # a test share of 0 calls everyone "development"
    return "development" if "development" in sides else None


def best_arm(view: View, sweep: Sweep) -> Arm | None:
    """Choose a sweep's best arm. One that failed on many cases has been spared them, so it comes after all others."""
    split, criterion = choosing_split(view), criterion_of(view, sweep)
    if split is None:
        return None
    ranked = []
    for arm in sweep.arms:
        cases = on_split(view, arm, split)
        if (found := score(cases, criterion)) is not None:
            frail = cases.count(status="failed") > MOST_FAILED * cases.count()
            cost = found.value if criterion == "errors" else -found.value
            ranked.append((frail, found.shortfall, cost, -found.tie, arm.position))
    return view.arms[min(ranked)[-1]] if ranked else None
