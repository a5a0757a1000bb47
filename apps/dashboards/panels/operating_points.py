"""Other ways to read an advisor's answers: at another threshold, and with "inconclusive" as "pause needed"."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from apps.dashboards.display import figures, wording
from apps.dashboards.display.flags import split_notes
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import CLASS_WORDS, Notes, percent
from apps.dashboards.panels.advice import stage_options, stage_words
from apps.dashboards.panels.estimates import (
    INTERVALS,
    SHARES,
    at_level,
    columns,
    count_cell,
    if_intervals,
    share_cell,
    tuned,
)
from apps.dashboards.query.aims import ROUNDING, Goal
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.operating_points import OperatingPoint, choosing_cases, gives_scores, operating_point
from apps.dashboards.query.outcomes import DECIDED
from apps.dashboards.query.run_slice import NON_SHOCKABLE, RunSlice
from apps.dashboards.query.selection import query
from apps.dashboards.query.sweeps import on_split
from apps.dashboards.query.view import View
from apps.pages.palette import SIGNAL_COLOURS
from cprsignal.labels import CLASSES, SHOCKABLE
from cprsignal.statistics import Estimate, roc

ROC_POINTS = 150
USUAL_GOALS = (
    *(Goal("sensitivity", minimum) for minimum in (0.9, 0.95, 0.99)),
    *(Goal("specificity", minimum) for minimum in (0.9, 0.95)),
    Goal("advice"),
)


def panels_of(view: View, headline: Headline) -> list[Panel]:
    if not (view.arm.advisor and view.stages):
        return []
    if not gives_scores(view):
        why = f"This run holds no score from {view.arm.advisor}, so it has no ROC curve and no other threshold."
        return [two_stage(view, headline), Panel("operating-point", "Choosing a threshold", empty=why)]
    return [roc_curve(view), two_stage(view, headline), chosen_threshold(view)]


def goal_options(view: View, field: str, chosen: Goal | None) -> list[Cell]:
    """Offer the usual aims, and any other that the address states. `field` is the one that holds the aim."""
    options = []
    for goal in dict.fromkeys([*USUAL_GOALS, *filter(None, [chosen])]):
        values: dict[str, Any] = {field: goal.aim}
        if goal.minimum:
            values[f"min_{goal.held}"] = goal.minimum
        options.append(Cell(f"Best {goal.words}", view=view.selection.changed(**values).query, chosen=goal == chosen))
    return options


def chosen_threshold(view: View) -> Panel:
    key, title = "operating-point", f"Choosing a threshold{at_level(view)}"
    options = goal_options(view, "aim", Goal.of(view.selection.aim, view.selection))
    if view.selection.by_outcome:
        return Panel(key, title, empty="These cases were chosen by their outcome, so they cannot choose a threshold.")
    if (point := operating_point(view)) is None:
        why = "Choosing a threshold needs both shockable and non-shockable development cases with a score."
        if choosing_cases(view) is None:
            why = (
                "This run holds only test patients, and no threshold may be chosen on those. Run the same methods, "
                "in the same versions and with the same settings, on the development split, and this panel will take "
                "its threshold from there."
            )
        return Panel(key, title, empty=why)
    threshold, source = point.threshold.value, point.chosen_on.view.run
    chosen_on = "Chosen on development" if point.has_split else "Chosen on all patients"
    if source != view.run:
        chosen_on += f", in run {source.pk}"
    lines: list[tuple[str, RunSlice]] = [(chosen_on, point.chosen_on.where(threshold=threshold))]
    reported = on_split(view, view.arm, "test") if point.has_split else point.chosen_on
    if point.has_split:
        lines.append(("Reported on test", reported.where(threshold=threshold)))
    lines.append((f"The advisor's own threshold{', on test' if point.has_split else ''}", reported))
    notes, rows, data = Notes(), [], []
    for name, cases in lines:
        cells = [count_cell(cases, status="done"), Cell(f"{cases.patients:,}")]
        record: dict[str, Any] = {"run": cases.view.run.pk, "split": "".join(cases.selection.split) or "all"}
        record |= {"aim": point.goal.words, "threshold": cases.selection.threshold, "patients": cases.patients}
        for column, (_, classes) in SHARES.items():
            cells.append(share_cell(cases.where(rhythm_class=classes), "filtered", notes))
            record |= columns(cases.where(rhythm_class=classes).share("filtered"), column)
        row = [Cell(name, view=cases.query, chosen=name == "Reported on test"), *cells]
        # A link leads into this run, which does not hold the cases of another.
        rows.append(row if cases.view is view else [Cell(cell.text, cell.detail) for cell in row])
        data.append(record)
    caption = (
        f"Shock at a score of {threshold!r} or more, chosen {point.how_chosen}. A case with no score keeps its advice."
    ) + if_intervals(view, f" With {INTERVALS}")
    at_threshold = [cases for _, cases in lines[:-1]]
    remarks = [*under_minimum(point.goal, at_threshold), *notes.lines, *_caveats(view, point, reported)]
    table = Table(["", "Cases", "Patients", *(head for head, _ in SHARES.values())], rows)
    hint = "A row's name shows the whole dashboard at its threshold."
    return Panel(key, title, caption, None, table, data, remarks, options, wide=True, hint=hint, choice="Aim")


def _caveats(view: View, point: OperatingPoint, reported: RunSlice) -> Iterator[str]:
    yield from tuned([view.arm])
    source, chosen_by = point.chosen_on.view, point.chosen_on.selection
    # A model that was trained on the development split is rightly unmarked in a run of the test split.
    if source is not view and any(source.arm.tuned_on.values()):
        names = wording.listed(name for name, seen in source.arm.tuned_on.items() if seen)
        yield (
            f"The threshold was chosen on recordings that trained or tuned {names}, so the first row looks too good."
        )
    if chosen_by.changed(split=[], map_page=1, every_snr=False) != chosen_by.cleared():
        yield "Only cases that pass the filters chose this threshold, so it changes with them."
    if not point.has_split:
        yield "This dataset version has no test split, so the threshold will do worse on new patients."
    elif not reported.patients:
        yield "No test case is here. Run the same methods and settings on the test split to report it."
    else:
        yield from split_notes(view)


def under_minimum(goal: Goal | None, sides: list[RunSlice]) -> Iterator[str]:
    """Say where an aim's minimum is not kept: on the test split, or in one of the two classes that it pools."""
    if not (goal and goal.minimum):
        return
    least, pools = goal.minimum - ROUNDING, goal.held == "specificity"
    missed = f"under the {100 * goal.minimum:g}% aimed for"
    for cases in sides:
        split = "".join(cases.selection.split)
        where = f"On the {split} split" if split else "On all patients"
        whole = cases.where(rhythm_class=NON_SHOCKABLE if pools else SHOCKABLE).fraction("filtered")
        if whole is None:
            continue
        if whole < least:
            yield f"{where}, {goal.held} is {percent(whole)}, {missed}."
            continue
        for name in NON_SHOCKABLE if pools else ():
            share = cases.where(rhythm_class=name).share("filtered")
            if not share.cases:
                yield f"{where}, no {CLASS_WORDS[name]} was scored, so the specificity says nothing of it."
            elif share.right / share.cases < least:
                yield (
                    f"{where}, the minimum is met only by all non-shockable cases together: {CLASS_WORDS[name]} alone "
                    f"has {percent(share.value)} ({share.right:,} of {share.cases:,}), {missed}."
                )


def two_stage(view: View, headline: Headline) -> Panel:
    stage: str = view.selection.stage
    notes, rows, data = Notes(), [], []
    parts = {name: (CLASS_WORDS[name].capitalize(), view.cases(rhythm_class=name)) for name in CLASSES}
    parts["non-shockable"] = ("All non-shockable", view.cases(rhythm_class=NON_SHOCKABLE))
    parts["all"] = ("All", view.cases())

    def cell(found: Estimate, cases: RunSlice) -> Cell:
        if not found.cases:
            return Cell("", "not measured")
        notes.add(found)
        return Cell(percent(found.value), wording.share_detail(found), cases.query)

    for name, (title, cases) in parts.items():
        found, strict, decided = headline.two_stage[name], cases.share(stage), cases.where(**{stage: DECIDED})
        pause_needed = count_cell(cases, **{stage: "inconclusive"})
        # Right advice over both kinds of rhythm says more about their mix than about the advisor.
        right = [Cell(""), Cell("")] if name == "all" else [cell(strict, cases), cell(found.right, decided)]
        rows.append([Cell(title), right[0], cell(found.decided, decided), pause_needed, right[1]])
        record = {"rhythm_class": name, "stage": stage, **columns(strict, "strict")}
        data.append(record | columns(found.decided, "decided") | columns(found.right, "among_decided"))
    heads = ["", "Right", "Decided", "Pause needed", "Right if decided"]
    table = Table(heads, rows, over=[("", 1), ("Strict", 1), ("Two-stage", 3)])
    caption = (
        "The strict view counts inconclusive advice as wrong. The two-stage view reads it as “pause needed”, and "
        "gives sensitivity and specificity among the cases decided."
    ) + if_intervals(view, f" With {INTERVALS}")
    title = f"Strict and two-stage, {stage_words(view)}"
    return Panel("two-stage", title, caption, None, table, data, notes.lines + tuned([view.arm]), stage_options(view))


def roc_curve(view: View) -> Panel:
    cases, title = view.cases(), f"ROC curve{at_level(view)}"
    truth = np.broadcast_to(cases.shockable, cases.outcomes.shape)
    traces, data, lacking = [], [], []
    for stage, name in view.stages.items():
        values = cases.values(f"probability_{stage}")
        if count := int((cases.scored & np.isnan(values)).sum()):
            lacking.append(f"{count:,} {name.lower()}")
        if (curve := roc(truth, values, ROC_POINTS)) is None:
            continue
        points = list(zip(*(part.tolist() for part in curve[:3]), strict=True))
        data += [
            {"stage": stage, "threshold": t, "sensitivity": se, "specificity": sp, "auc": curve.auc}
            for t, se, sp in points
        ]
        hovers = [
            figures.hover(f"{name}: shock from {t:.3g}", f"Sensitivity {percent(se)}, specificity {percent(sp)}")
            for t, se, sp in points
        ]
        x, y = figures.plain(1 - curve.specificity, 100), figures.plain(curve.sensitivity, 100)
        links = [query(probability_from=threshold) for threshold, _, _ in points]
        look = {"mode": "lines", "line": {"color": SIGNAL_COLOURS[stage], "width": 2}}
        link = cases.where(stage=stage).query
        traces.append(figures.marks("scatter", f"{name}, AUC {curve.auc:.3f}", x, y, hovers, link, links, **look))
    if not traces:
        return Panel("roc", title, empty="A ROC curve needs both shockable and non-shockable cases.")
    goal = {"type": "rect", "x0": 0, "x1": 5, "y0": 90, "y1": 100, "fillcolor": "#cdeadf", "line": {"width": 0}}
    goal |= {"layer": "below", "name": "AHA goals", "showlegend": True}
    x_axis = figures.axis("100 − specificity (%)", range=[-1, 100], showline=True)
    figure = figures.figure(traces, x_axis, figures.share_axis("Sensitivity"), shapes=[goal])
    notes = [f"Left out, as the advisor gave no score: {', '.join(lacking)}."] if lacking else []
    caption = "Advice to shock at or above each score."
    hint = "A point lists the cases that it would shock."
    return Panel("roc", title, caption, figure, data=data, notes=notes + tuned([view.arm]), hint=hint)
