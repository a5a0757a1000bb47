"""A run's dashboard as plain data: `dashboard_of` serves the page, the API and the report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from django.core.exceptions import ValidationError

from apps.dashboards.display import wording
from apps.dashboards.display.cards import Card
from apps.dashboards.display.caveats import caveats_of, estimates_of
from apps.dashboards.display.finding import BY_OUTCOME, finding_of, simulated
from apps.dashboards.display.flags import model_labelled
from apps.dashboards.display.panel import Panel, Section
from apps.dashboards.display.pooled_finding import pooled_finding
from apps.dashboards.in_brief import finding_from_totals
from apps.dashboards.models import Verdict
from apps.dashboards.panels import sections_of
from apps.dashboards.panels.totals import totals_section
from apps.dashboards.query import sweeps
from apps.dashboards.query.grid import SPLITS, Grid
from apps.dashboards.query.headline import Headline, headline_of
from apps.dashboards.query.operating_points import gives_scores
from apps.dashboards.query.outcomes import STATUSES
from apps.dashboards.query.selection import NOTHING, Selection
from apps.dashboards.query.subgroups import mixed_species, titles
from apps.dashboards.query.summaries import grid_of
from apps.dashboards.query.view import View, steps_of
from apps.dashboards.studies import pages_of
from apps.dashboards.studies.base import StudyPages
from apps.jobs.models import Status
from apps.pages.problems import Problem
from apps.runs.models import Arm, Run
from cprsignal.labels import CLASSES, RHYTHMS
from cprsignal.statistics import AHA_GOALS, GROUPS

MOST_COMPARED = 12
ERASED = (
    "A patient in this run has been erased, with every case that used them. "
    "Only the totals that were saved when the run ended are left. They still count that patient."
)


@dataclass(frozen=True)
class Dashboard:
    """After an erasure there is no view and no headline, and one section holds the saved totals."""

    view: View | None
    headline: Headline | None
    finding: str
    sections: list[Section]
    caveats: list[str] = field(default_factory=list)  # those that neither the finding nor a badge gives
    cards: list[Card] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)  # for the API: warnings that hold for every number
    notes: list[str] = field(default_factory=list)  # for the API: what qualifies single numbers
    species: list[str] = field(default_factory=list)  # only if the cases in view are of several
    model_labelled: bool = False
    pooled_finding: str = ""  # only if other hospitals have sent counts

    @property
    def panels(self) -> list[Panel]:
        return [panel for section in self.sections for panel in section.panels]

    @property
    def page_sections(self) -> list[Section]:
        """The sections without the notes that the top of the page has given."""
        given = {*self.notes, *self.notices}
        return [
            replace(own, panels=[panel.on_page().without_notes(given) for panel in own.panels]) for own in self.sections
        ]


def dashboard_of(run: Run, selection: Selection | None = None, panels: bool = True) -> Dashboard:
    if run.erased_patients:
        return _of_saved_totals(run)
    view = open_view(run, selection or Selection())
    headline = headline_of(view)
    caveats, notices = caveats_of(view, headline)
    if view.selection.by_outcome:
        finding, rest = BY_OUTCOME, caveats
    elif headline.counts.scored:
        finding = finding_of(view.study.finding(view, headline), caveats[0].clause if caveats else _last_caveat(view))
        rest = caveats[1:]
    else:  # The finding itself then tells of the failures.
        finding, rest = finding_of(view.study.finding(view, headline), ""), caveats[bool(headline.counts.failed) :]
    return Dashboard(
        view,
        headline,
        finding,
        sections_of(view, headline) if panels else [],
        caveats=[caveat.text for caveat in rest if not caveat.has_badge],
        cards=view.study.cards(view, headline),
        notices=[*_selection_notices(view), *notices],
        notes=_notes(view, headline),
        species=mixed_species(view),
        model_labelled=model_labelled(view) > 0,
        pooled_finding=pooled_finding(view),
    )


def _of_saved_totals(run: Run) -> Dashboard:
    return Dashboard(
        None,
        None,
        finding_from_totals(run),
        [totals_section(run, pages_of(run).stages)],
        caveats=wording.sentences(wording.tuned_note(run.arms.all())),
        notices=[ERASED],
        species=run.version.species if run.version.mixes_species else [],
        model_labelled=bool(run.version.model_labelled),
    )


def _last_caveat(view: View) -> str:
    """Return what still limits a run that has no other caveat."""
    if simulated(view):
        return "real patients may differ"
    return "real arrests may be harder than mixtures" if view.study.has_cpr_records else ""


def _selection_notices(view: View) -> Iterator[str]:
    if view.selection.by_outcome:
        yield "These cases were chosen by their outcome. Their shares measure no method, and earn no verdict."
    if (threshold := view.selection.threshold) is not None:
        yield f"This arm's advice is taken again, with a shock at a score of {threshold!r} or more."


def _notes(view: View, headline: Headline) -> list[str]:
    estimates = [*estimates_of(view, headline).values(), headline.delta_snr_db.mean]
    notes = [*(found.note for found in estimates if found.cases), wording.tuned_note([view.arm])]
    return list(dict.fromkeys(text for note in notes for text in wording.sentences(note)))


def open_view(run: Run, selection: Selection) -> View:
    """Return the run under a selection, or raise a ValidationError that says why it has no cases to show."""
    if run.status != Status.DONE:
        raise ValidationError(f"Run {run.pk} has no results: its status is {run.status}.")
    if run.erased_patients:
        raise ValidationError(ERASED)
    study, grid, arms = pages_of(run), grid_of(run), list(run.arms.all())
    _check(selection, study, grid, arms)
    if getattr(selection, study.scale.field) is None and (steps := steps_of(grid)):
        selection = selection.changed(**{study.scale.field: study.scale.nearest(steps)})
    if selection.condition is None and "condition" in grid.ecgs:
        selection = selection.changed(condition="cpr" if "cpr" in grid.ecgs.found("condition") else "pause")
    swept = sweeps.sweeps_of(arms)
    if selection.arm is None:
        first = next((arm for arm in arms if arm.filter), arms[0])
        if own := next((sweep for sweep in swept if first in sweep.arms), None):
            unfiltered = View(run, study, grid, arms, selection.cleared())
            first = sweeps.best_arm(unfiltered, own) or first
        selection = selection.changed(arm=first.position)
    view = View(run, study, grid, arms, selection)
    if selection.threshold is not None and not gives_scores(view):
        raise ValidationError(f"{view.arm.title} has no scores in this run, so it cannot be read at a threshold.")
    if len(arms) > MOST_COMPARED or (swept and len(arms) > 8):
        leading = [sweeps.best_arm(view, sweep) or sweep.arms[0] for sweep in swept]
        wanted = dict.fromkeys([view.arm, *leading, *(arm for arm in arms if not arm.swept)])
        view.compared = sorted(list(wanted)[:MOST_COMPARED], key=lambda arm: arm.position)
    return view


def _check(selection: Selection, study: StudyPages, grid: Grid, arms: list[Arm]) -> None:
    """Refuse a filter that does not fit the run. A misspelt one would otherwise look like a class with no cases."""
    if selection.arm is not None and not 0 <= selection.arm < len(arms):
        raise ValidationError(f"This run has no arm {selection.arm}. Its arms are 0 to {len(arms) - 1}.")
    if selection.snr is not None and selection.snr not in grid.levels:
        levels = ", ".join(wording.level(level) for level in grid.levels if math.isfinite(level))
        raise ValidationError(
            f"This run has no mixtures at {wording.level(selection.snr)}. It has: {levels or 'none'}."
        )
    if selection.snr is not None and (selection.snr_from, selection.snr_to) != (None, None):
        raise Problem(
            "A range of estimated SNR is for pairs. Choose one of the mixtures' input SNRs.",
            for_program="snr_from and snr_to are for pairs. Choose a mixture's level with snr.",
        )
    _check_windows(selection, grid)
    if study.stages and selection.stage not in study.stages:
        raise ValidationError(f"This study takes no advice on {selection.stage} ECG. Use: {', '.join(study.stages)}.")
    if selection.by and selection.by not in titles():
        raise ValidationError(f"There are no subgroups by “{selection.by}”. Choose from: {', '.join(titles())}.")
    known: dict[str, Any] = {
        **grid.subgroups.words,
        **{name: grid.ecgs.words[name] for name in ("site", "device")},
        **{"ecg": grid.ecgs.words["key"], "record": grid.records.words["key"]},
        **{"rhythm": RHYTHMS, "rhythm_class": CLASSES},
        **{
            "aha_class": AHA_GOALS,
            "split": SPLITS,
            "group": GROUPS,
            "status": STATUSES,
            "verdict": Verdict.Kind.values,
        },
    }
    for name, words in known.items():
        for word in getattr(selection, name):
            if word != NOTHING and word not in words:
                some = ", ".join([str(choice) for choice in dict.fromkeys(words) if choice][:20])
                what, rest = titles().get(name, name.replace("_", " ")).lower(), f"“{word}”. It has: {some or 'none'}."
                raise Problem(f"This run has no {what} {rest}", for_program=f"This run has no {name} {rest}")


def _check_windows(selection: Selection, grid: Grid) -> None:
    if "window_s" not in grid.ecgs:
        if given := [name for name in ("window_s", "condition", "end_from", "end_to") if name in selection.given]:
            raise Problem(
                "This run has no windows, so their length, condition or time cannot be chosen.",
                for_program=f"This run has no windows, so {wording.listed(given)} cannot be chosen.",
            )
    elif selection.window_s is not None and selection.window_s not in steps_of(grid):
        lengths = ", ".join(f"{length:g} s" for length in steps_of(grid))
        raise ValidationError(f"This run has no windows of {selection.window_s:g} s. It has: {lengths}.")
    elif selection.condition and selection.condition not in grid.ecgs.found("condition"):
        where = "in pauses" if selection.condition == "pause" else "during compressions"
        raise ValidationError(f"This run has no windows {where}.")
