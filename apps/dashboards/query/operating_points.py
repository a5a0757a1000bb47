"""A threshold that is chosen on development patients and reported on test patients, from the stored scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from apps.dashboards.query.aims import Goal, Threshold, best_threshold
from apps.dashboards.query.run_slice import RunSlice
from apps.dashboards.query.summaries import grid_of
from apps.dashboards.query.sweeps import choosing_split, on_split
from apps.dashboards.query.view import View
from apps.jobs.models import Status
from apps.runs.models import EXTERNAL, Arm, Run


@dataclass(frozen=True)
class OperatingPoint:
    """`chosen_on` holds the cases that chose the threshold, at the advisor's own. They may be of another run."""

    goal: Goal
    threshold: Threshold
    chosen_on: RunSlice

    @property
    def has_split(self) -> bool:
        return bool(self.chosen_on.selection.split)

    @property
    def how_chosen(self) -> str:
        """The words after "chosen", which must not claim a minimum that no threshold reached."""
        if self.threshold.reaches_minimum:
            return f"for the best {self.goal.words}"
        return f"as the nearest to {self.goal.condition}, which no threshold reaches"


def gives_scores(view: View) -> bool:
    scores = view.grid.measures.get("probability_filtered")
    return scores is not None and not np.isnan(scores[view.arm.position]).all()


def choosing_cases(view: View) -> RunSlice | None:
    """Return the cases that may choose a threshold. A run of the test split takes them from its development run."""
    if (split := choosing_split(view)) is not None:
        return on_split(view, view.arm, split)
    other = _development_view(view)
    return on_split(other, other.arm, "development") if other else None


def operating_point(view: View) -> OperatingPoint | None:
    goal, cases = Goal.of(view.selection.aim, view.selection), choosing_cases(view)
    threshold = best_threshold(cases, goal) if cases else None
    return OperatingPoint(goal, threshold, cases) if cases and threshold else None


def _development_view(view: View) -> View | None:
    """Find a run of the same methods and settings on this version's development split.

    It is the last one before this run, or else the first after it, so that no later run moves a reported threshold.
    """
    if EXTERNAL in (view.arm.filter, view.arm.advisor):  # Nothing says that two nameless methods are the same one.
        return None
    own = view.run
    runs = own.version.runs.filter(study=own.study, status=Status.DONE, erased_patients=0)
    for run in sorted(runs, key=lambda run: (run.pk > own.pk, abs(run.pk - own.pk))):
        if run.specification["split"] == "test" or _settings(run.specification) != _settings(own.specification):
            continue
        arms = list(run.arms.all())
        if arm := next((arm for arm in arms if _scorer(run, arm) == _scorer(own, view.arm)), None):
            other = View(run, view.study, grid_of(run), arms, view.selection.changed(arm=arm.position))
            if other.steps == view.steps and gives_scores(other):
                return other
    return None


def _settings(specification: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value for name, value in specification.items() if name not in ("split", "filters", "advisors", "preset")
    }


def _scorer(run: Run, arm: Arm) -> list[Any]:
    """Return all that an arm's scores depend on. Another release of a method may score on another scale."""
    # An outside advisor's one parameter is its own threshold, which leaves its scores as they are.
    advisor_parameters = {} if "advisor" in arm.outside else arm.advisor_parameters
    plugins = [run.plugin_versions.get(f"{role} {getattr(arm, role)}") for role in ("filter", "advisor")]
    return [arm.filter, arm.parameters, arm.advisor, advisor_parameters, arm.outside, plugins, run.software_version]
