"""The advice as a whole: the AHA's table, the outcome groups, and before against after."""

import numpy as np

from apps.dashboards.display import figures, wording
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import CLASS_TITLES, GROUP_TITLES, MISSING, Notes, percent
from apps.dashboards.panels.estimates import (
    INTERVALS,
    MEASURE_OF,
    at_level,
    columns,
    count_cell,
    if_intervals,
    share_cell,
    tuned,
)
from apps.dashboards.query.headline import AhaLine, Headline
from apps.dashboards.query.outcomes import ADVISED
from apps.dashboards.query.selection import query
from apps.dashboards.query.view import View
from apps.pages.palette import CLASS_COLOURS, GROUP_COLOURS
from cprsignal.labels import CLASSES
from cprsignal.statistics import AHA_GOALS, GROUPS, exact_limits, mcnemar

BADGES = {"pass": "good", "fail": "bad"}
SMALLEST_MINIMUM = min(goal.least_sample for goal in AHA_GOALS.values() if goal.least_sample)


def aha(view: View, headline: Headline) -> Panel | None:
    """Judge the advice by the AHA's goals. Until some class has the minimum number of patients, that is one line."""
    if not view.arm.advisor:
        return None
    rows, data = [_aha_cells(view, row) for row in headline.aha], [row.flat() for row in headline.aha]
    table = Table(["Class", "Goal", "Result", "Lower confidence limit", "Patients", "Verdict"], rows)
    title, judged = f"AHA goals, {stage_words(view)}", [row for row in headline.aha if row.goal.least_sample]
    notes = tuned([view.arm])
    if failed := headline.counts.failed:
        notes.append(wording.Standing(f"In no row, as the arm failed on them: {wording.counted(failed, 'case')}."))
    why = ""
    if not any(map(_has_enough, judged)):
        nearest = max(judged, key=lambda row: row.sample / (row.goal.least_sample or 1))
        why = "No verdict: no class has the minimum number of patients."
        if nearest.sample:
            why += f" The nearest is “{nearest.goal.title}”, with {nearest.sample:,} of {nearest.goal.least_sample}"
            why += f" ({wording.counted(nearest.animals, 'is an animal', 'are animals')})." if nearest.animals else "."
    elif animals := [f"{row.animals:,} in {row.goal.title}" for row in judged if row.animals]:
        notes.append(
            f"The goals are for people, so a class with animals gets no verdict ({', '.join(animals)}). "
            "In a run that has people too, “Species” in the menu “Subgroup” leaves the animals out."
        )
    caption = f"One random case per patient and class{at_level(view)}, with the exact one-sided 90% lower limit."
    if unsure := [f"{row.inconclusive:,} in {row.goal.title}" for row in headline.aha if row.inconclusive]:
        notes.append(f"Inconclusive, and counted as wrong: {', '.join(unsure)}.")
    if classless := headline.counts.scored - sum(row.cases for row in headline.aha):
        notes.append(f"In no row, as their amplitude or rate is not known: {wording.counted(classless, 'case')}.")
    return Panel(
        "aha", title, caption, table=table, data=data, notes=notes, options=stage_options(view), wide=True, brief=why
    )


def _has_enough(row: AhaLine) -> bool:
    """A class with no goal has no minimum of its own, and is held to the smallest of the others."""
    return row.sample >= (row.goal.least_sample or SMALLEST_MINIMUM)


def _shown_stage(view: View) -> str:
    return view.selection.stage if view.selection.stage in view.stages else "mixed"


def stage_words(view: View) -> str:
    """Name the signals of the chosen stage, such as "filtered mixtures" or "ECG as recorded"."""
    stage = _shown_stage(view)
    title, signal = view.stages[stage].lower(), "mixtures" if view.study.has_cpr_records and stage != "clean" else "ECG"
    return f"{signal} {title}" if " " in title else f"{title} {signal}"


def stage_options(view: View) -> list[Cell]:
    options = [
        Cell(title, view=view.selection.changed(stage=name).query, chosen=name == _shown_stage(view))
        for name, title in view.stages.items()
    ]
    return options if len(options) > 1 else []


def _aha_cells(view: View, row: AhaLine) -> list[Cell]:
    link = view.cases(seeded="aha_class", aha_class=row.aha_class).query if row.sample else ""
    verdict, aim = row.verdict, row.goal
    if row.on_mixtures and verdict in ("pass", "fail"):
        verdict += " on mixtures"
    result, limit = Cell(MISSING), MISSING
    if _has_enough(row):  # The few cases drawn from a small class would contradict its result over all cases.
        result = Cell(percent(row.result), f"{row.right:,} of {row.sample:,}", link)
        # The goals are in whole per cent, and the verdict compares the limit as it is shown.
        limit = MISSING if row.lower_limit is None else f"{round(100 * row.lower_limit)}%"
    return [
        Cell(aim.title),
        Cell(f"{'Sensitivity' if aim.shockable else 'Specificity'} > {aim.goal:.0%}" if aim.goal else MISSING),
        result,
        Cell(limit, f"minimum {aim.lower_limit:.0%}" if aim.lower_limit else ""),
        Cell(f"{row.sample:,}", f"minimum {aim.least_sample}" if aim.least_sample else ""),
        Cell(verdict, badge=BADGES.get(row.verdict, "plain")),
    ]


def groups(view: View) -> Panel | None:
    if not view.arm.advisor:
        return None
    title = f"What filtering changed{at_level(view)}"
    classes = {name: cases for name in CLASSES if (cases := view.cases(rhythm_class=name)).count(filtered=ADVISED)}
    if not classes:
        return Panel("groups", title, empty="No advice was taken on these cases.")
    totals = [cases.count(filtered=ADVISED) for cases in classes.values()]
    traces, data = [], []
    for group, words in GROUP_TITLES.items():
        counts = [cases.count(group=group) for cases in classes.values()]
        rows = list(zip(classes, counts, totals, strict=True))
        data += [{"rhythm_class": name, "group": group, "cases": count, "of": total} for name, count, total in rows]
        hovers = [
            figures.hover(f"{CLASS_TITLES[name]}: {GROUPS[group].lower()}", f"{n:,} of {of:,} ({percent(n / of)})")
            for name, n, of in rows
        ]
        shares = figures.plain(np.divide(counts, totals), 100)
        points = [query(rhythm_class=name) for name in classes]
        look: figures.Figure = {"marker": {"color": GROUP_COLOURS[group]}}
        look["text"] = [f"{count:,}" if count else "" for count in counts]
        look |= {"textposition": "outside", "cliponaxis": False, "constraintext": "none", "textfont": {"size": 11}}
        link = view.cases(group=group).query
        traces.append(figures.marks("bar", words, range(len(rows)), shares, hovers, link, points, **look))
    y = figures.axis(f"{view.study.noun.capitalize()}s of the class (%)", range=[0, 116], tickvals=[0, 25, 50, 75, 100])
    figure = figures.figure(traces, figures.named_axis("", [CLASS_TITLES[name] for name in classes]), y, 270)
    caption = f"The advice before and after {view.arm.title}. The numbers over the bars count {view.study.noun}s."
    return Panel("groups", title, caption, figure, data=data, notes=tuned([view.arm]))


def before_after(view: View) -> Panel | None:
    if not view.arm.advisor:
        return None
    stages, notes, rows, data = view.study.stages, Notes(), [], []
    for name in CLASSES:
        cases = view.cases(rhythm_class=name)
        drawn = cases.where(seeded="rhythm_class")
        sample, recovered, missed = drawn.count(filtered=ADVISED), drawn.count(group="R"), drawn.count(group="M")
        p = mcnemar(recovered, missed).p if sample else None
        record = {"rhythm_class": name, "patients": sample, "seeded_R": recovered, "seeded_M": missed, "mcnemar_p": p}
        exact = []
        for stage in stages:
            right = drawn.count(**{stage: "right"})
            low, high = exact_limits(right, sample) if sample else (None, None)
            record |= columns(cases.share(stage), stage)
            record |= {
                f"seeded_{stage}_{key}": value for key, value in (("right", right), ("low", low), ("high", high))
            }
            limits = wording.share_limits(low, high)
            link = drawn.where(stage=stage).query
            exact.append(Cell(f"{right:,} of {sample:,}", f"{limits}%", link) if sample else Cell(MISSING))
        head = Cell(MEASURE_OF[name], colour=CLASS_COLOURS[name])
        every = [share_cell(cases, stage, notes) for stage in stages]
        changed = [count_cell(drawn, group="R"), count_cell(drawn, group="M"), Cell(wording.p_value(p))]
        rows.append([head, *every, Cell(f"{sample:,}"), *exact[-2:], *changed])
        data.append(record)
    heads = ["", *stages.values(), "Patients", stages["mixed"], stages["filtered"], "Recovered", "Missed", "McNemar p"]
    table = Table(heads, rows, over=[("", 1), ("All cases", len(stages)), ("One random case per patient", 6)])
    caption = if_intervals(view, f"All cases have {INTERVALS} ")
    caption += "The random cases are independent, so their 95% confidence intervals and test are exact."
    title = f"Before and after filtering{at_level(view)}"
    return Panel(
        "before-after", title, caption, table=table, data=data, notes=notes.lines + tuned([view.arm]), wide=True
    )
