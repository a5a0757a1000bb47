"""A share or a mean as a table's cell, a figure's hover text and a row of data."""

from typing import Any

from apps.dashboards.display import wording
from apps.dashboards.display.cards import SENSITIVITY_GOAL, SPECIFICITY_GOAL
from apps.dashboards.display.figures import hover, series_style
from apps.dashboards.display.panel import Cell
from apps.dashboards.display.wording import Notes, counted, number, percent
from apps.dashboards.query.run_slice import NON_SHOCKABLE, RunSlice, Share
from apps.dashboards.query.view import View
from apps.runs.models import Arm
from cprsignal.labels import ASY, NASY, SHOCKABLE
from cprsignal.statistics import Estimate

MEASURE_OF = {SHOCKABLE: "Sensitivity", NASY: "Specificity, organised", ASY: "Specificity, asystole"}
MEASURE_IN_TITLES = {SHOCKABLE: "Sensitivity", NASY: "Specificity in organised rhythm", ASY: "Specificity in asystole"}
GOAL_OF = {SHOCKABLE: SENSITIVITY_GOAL, NASY: SPECIFICITY_GOAL, ASY: SPECIFICITY_GOAL}
# The title and the classes of each share, by its name in a CSV file.
SHARES = {
    "sensitivity": (MEASURE_OF[SHOCKABLE], (SHOCKABLE,)),
    "specificity": ("Specificity", NON_SHOCKABLE),
    "nasy_specificity": (MEASURE_OF[NASY], (NASY,)),
    "asy_specificity": (MEASURE_OF[ASY], (ASY,)),
}
SNR_TITLES = {"snr_in_db": "Input SNR", "snr_out_db": "Output SNR", "delta_snr_db": "ΔSNR"}
INTERVALS = "95% confidence intervals."
CLUSTERED = "95% confidence intervals clustered by patient."  # A page says this once.


def if_intervals(view: View, words: str) -> str:
    """Return a caption's words on its confidence intervals, unless the patients are too few for any."""
    return words if view.has_intervals else ""


def share_cell(cases: RunSlice, stage: str, notes: Notes) -> Cell:
    share = cases.share(stage)
    if not share.cases:
        return Cell("", "not measured")
    unsure = f", {share.inconclusive:,} inconclusive" if share.inconclusive else ""
    notes.add(share)
    return Cell(percent(share.value), wording.share_detail(share) + unsure, cases.where(stage=stage).query)


def mean_cell(cases: RunSlice, found: Estimate, notes: Notes) -> Cell:
    if found.value is None:
        return Cell("", "not measured")
    notes.add(found)
    return Cell(number(found.value), wording.mean_detail(found), cases.query)


def count_cell(cases: RunSlice, **narrower: Any) -> Cell:
    own = cases.where(**narrower)
    return Cell(f"{own.count():,}", cases=own.query if own.count() else "")


def training_mark(view: View, arm: Arm, filtered: bool = True) -> str:
    """Mark a row whose methods have seen these recordings. What holds for every row is left to the caveat above."""
    advisors = {other.advisor for other in view.compared}
    alike = len(advisors) == 1 or all(other.tuned_on.get(other.advisor) for other in view.compared)
    own = {"" if alike else arm.advisor, arm.filter if filtered else ""}
    if seen := {name for name in own if arm.tuned_on.get(name)}:
        return "tuned on this data" if arm.advisor in seen else "filter tuned on this data"
    return "training not declared" if own & set(arm.undeclared) else ""


def arm_cell(view: View, arm: Arm) -> Cell:
    """Return an arm's name as a link to its own dashboard."""
    link, colour = view.selection.changed(arm=arm.position).query, series_style(view.compared.index(arm))[0]
    offline = wording.reference(arm)[1] == "the whole segment" and not view.study.hides_later_ecg
    detail = "; ".join(filter(None, (training_mark(view, arm), "not real-time" if offline else "")))
    name = arm.title if arm.filter else arm.title[0].upper() + arm.title[1:]
    if len(view.arms) == 1 and not arm.filter:  # "No filter" alone would not name the method that is scored.
        name = wording.methods_of_arm(arm)
    return Cell(name, detail, view=link, colour=colour, chosen=arm == view.arm)


def share_hover(title: str, share: Share) -> str:
    patients = counted(share.ecg_patients, "patient")
    counts = f"{share.right:,} of {share.cases:,}, {share.inconclusive:,} inconclusive, {patients}"
    return hover(title, f"{percent(share.value)} ({wording.share_limits(share.low, share.high)})", counts, share.note)


def columns(found: Estimate, prefix: str = "") -> dict[str, Any]:
    return {f"{prefix}_{name}" if prefix else name: value for name, value in vars(found).items()}


def at_level(view: View) -> str:
    """Return the words that end a title with the input SNR or the windows in view."""
    return wording.scope(view.selection.snr, view.selection.window_s, view.selection.condition)


def everywhere(view: View) -> str:
    """Return the words for the cases of `View.at_every_level`."""
    words = f"at every {view.study.scale.title}" if view.steps else ""
    return f"{words}, pauses included" if len(view.conditions) > 1 else words


def tuned(arms: list[Arm], advisor: bool = True) -> list[str]:
    return [wording.Standing(note)] if (note := wording.tuned_note(arms, advisor=advisor)) else []
