"""A sweep's curves and heat map on the development split, and its best setting on the test split."""

from collections.abc import Iterator
from typing import Any

from apps.dashboards.display import figures, parameters, wording
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import Notes, number
from apps.dashboards.panels.estimates import (
    INTERVALS,
    MEASURE_OF,
    SNR_TITLES,
    at_level,
    columns,
    count_cell,
    if_intervals,
    mean_cell,
    share_cell,
    tuned,
)
from apps.dashboards.panels.operating_points import goal_options, under_minimum
from apps.dashboards.panels.records import level_colour
from apps.dashboards.query.run_slice import NON_SHOCKABLE
from apps.dashboards.query.selection import query
from apps.dashboards.query.sweeps import (
    CRITERIA,
    MOST_FAILED,
    Sweep,
    best_arm,
    choosing_split,
    criteria,
    criterion_of,
    goal_of,
    how_chosen,
    on_split,
    score,
    sweeps_of,
)
from apps.dashboards.query.view import View
from apps.pages.palette import BLUE, ORANGE
from apps.runs.models import Arm
from cprsignal.labels import CLASSES

TEST_MARK = {"color": ORANGE, "symbol": "diamond", "size": 11}


def sweep_panels(view: View) -> Iterator[Panel]:
    for place, sweep in enumerate(sweeps_of(view.arms), 1):
        best, key = best_arm(view, sweep), f"sweep-{place}"
        yield _best(view, sweep, best, f"{key}-best")
        held = (view.arm if view.arm in sweep.arms else best or sweep.arms[0]).swept
        if len(sweep.values) > 1:
            yield _heat_map(view, sweep, held, best, f"{key}-map")
        for number_of, name in enumerate(sweep.values, 1):
            yield _curve(view, sweep, name, held, best, f"{key}-curve-{number_of}")


def _side(view: View) -> str:
    """Return the split that the curves and the map show."""
    split = choosing_split(view)
    return "test" if split is None else split


def _title(sweep: Sweep, name: str) -> str:
    return parameters.title_of(sweep.arms[0].filter, sweep.arms[0].advisor, name)


def _setting(sweep: Sweep, values: dict[str, Any]) -> str:
    return parameters.in_words(sweep.arms[0].filter, sweep.arms[0].advisor, values)


def _where(view: View, sweep: Sweep, held: dict[str, Any], *varied: str) -> str:
    fixed = _setting(sweep, {name: value for name, value in held.items() if name not in varied})
    return (f"On the {_side(view)} split" if _side(view) else "On all patients") + (f". {fixed}." if fixed else ".")


def _best(view: View, sweep: Sweep, best: Arm | None, key: str) -> Panel:
    title, criterion = f"Best setting of {sweep.title}{at_level(view)}", criterion_of(view, sweep)
    usable = criteria(view, sweep)
    options = []
    if "snr" in usable:
        options.append(Cell("Best ΔSNR", view=view.selection.changed(best_by="snr").query, chosen=criterion == "snr"))
    options = [*options, *goal_options(view, "best_by", goal_of(view, criterion))] if "advice" in usable else []
    if best is None:
        why = "No development case here has the measure that a setting is chosen by."
        if choosing_split(view) is None:
            why = (
                "This run holds only test patients, and no setting may be chosen on those. Sweep the development split."
            )
        return Panel(key, title, empty=why, options=options, wide=True, choice="Aim")
    notes, rows, data = Notes(), [], []
    pipeline, snrs = view.study.counts_stops, ("delta_snr_db", "snr_out_db") if view.study.scores_snr else ()
    sides = ["development", "test"] if choosing_split(view) else [""]
    for side in sides:
        cases = on_split(view, best, side)
        name = {"development": "Chosen on development", "test": "Reported on test", "": "Chosen on all patients"}[side]
        patients = cases.patients
        row = [
            Cell(name, view=cases.query, chosen=side == "test"),
            count_cell(cases, status="done"),
            Cell(f"{patients:,}"),
        ]
        record: dict[str, Any] = {"split": side or "all", "arm": best.position, **best.swept, "patients": patients}
        for measure in ("missed_vf", "vf_onsets", "needless_stops") if pipeline else ():
            record[measure] = round(cases.sums(measure)[0])
            row.append(Cell(f"{record[measure]:,}"))
        for measure in snrs:
            found = cases.estimate(measure)
            row.append(mean_cell(cases, found, notes))
            record |= columns(found, measure)
        for rhythm_class in CLASSES if best.advisor and not pipeline else ():
            row.append(share_cell(cases.where(rhythm_class=rhythm_class), "filtered", notes))
            record |= columns(cases.where(rhythm_class=rhythm_class).share("filtered"), rhythm_class)
        if best.advisor and not pipeline:  # An aim's minimum is set for the two non-shockable classes together.
            row.append(share_cell(cases.where(rhythm_class=NON_SHOCKABLE), "filtered", notes))
            record |= columns(cases.where(rhythm_class=NON_SHOCKABLE).share("filtered"), "specificity")
        rows.append(row)
        data.append(record)
    heads = [
        *(f"{SNR_TITLES[name]} (dB)" for name in snrs),
        *((*MEASURE_OF.values(), "Specificity, both") if best.advisor else ()),
    ]
    heads = ["Missed VF", "Stretches of VF", "Needless stops"] if pipeline else heads
    setting = _setting(sweep, best.swept)
    caption = f"Chosen among {len(sweep.arms)} {how_chosen(view, sweep, best)}."
    caption += "" if pipeline else if_intervals(view, f" With {INTERVALS}")
    missed = under_minimum(goal_of(view, criterion), [on_split(view, best, side) for side in sides])
    lines = [*missed, *notes.lines, *tuned([best])]
    if sides == [""]:
        no_split = "This dataset version has no test split, so the best setting will do worse on new patients."
        lines.append(wording.Standing(no_split) if view.arm in sweep.arms else no_split)
    elif not data[-1]["patients"]:
        lines.append("No test case is here. Run this setting on the test split to report it.")
    if criterion == "snr" and view.study.estimates_snr:
        lines.append("Each setting's ΔSNR leaves out the pairs that it cleans wholly, so the best by advice is safer.")
    if any(on_split(view, arm, sides[0]).count(status="failed") for arm in sweep.arms):
        lines.append(f"Some cases failed. A setting that failed on over {MOST_FAILED:.0%} of them comes last.")
    if across := on_split(view, best, "across").count():
        lines.append(
            f"On neither side, as ECG and CPR record lie in different splits: {wording.counted(across, 'mixture')}."
        )
    table = Table(["", "Cases", "Patients", *heads], rows)
    return Panel(
        key,
        f"{title} ({setting})",
        caption,
        table=table,
        data=data,
        notes=lines,
        options=options,
        wide=True,
        choice="Aim",
    )


def _curve(view: View, sweep: Sweep, name: str, held: dict[str, Any], best: Arm | None, key: str) -> Panel:
    criterion = criterion_of(view, sweep)
    measure, unit, scale = CRITERIA[criterion]
    arms = [arm for value in sweep.values[name] if (arm := sweep.arm_with(held | {name: value}))]
    values = [arm.swept[name] for arm in arms]
    numeric = not isinstance(values[0], str | bool)
    x = values if numeric else list(range(len(values)))
    # Asystole is on no curve that stands for an input SNR; the choice itself counts it once.
    levels = view.levels_or_none if criterion == "snr" else [view.selection.snr]
    series = [(_side(view), level) for level in levels]
    if _side(view) == "development" and best is not None:
        series.append(("test", view.selection.snr))
    traces, data = [], []
    for side, level in series:
        own = [on_split(view, arm, side).where(snr=level) for arm in arms]
        own = [cases.with_snr for cases in own] if criterion == "snr" else own
        # The test split is shown for the chosen setting alone: a whole curve would invite choosing on it.
        found_scores = [score(cases, criterion) if side == _side(view) or cases.arm == best else None for cases in own]
        scores = [found.value if found else None for found in found_scores]
        short = [bool(found and found.shortfall) for found in found_scores]
        if all(value is None for value in scores):
            continue
        chosen, at = level == view.selection.snr, "" if level is None else wording.level(level)
        look = figures.line_style(BLUE if level is None else level_colour(view, level), width=2.8 if chosen else 1.2)
        title = at if criterion == "snr" and at else side.capitalize() or "All"
        if side != _side(view):
            look, title = {"mode": "markers", "marker": TEST_MARK}, ", ".join(filter(None, ("Test", at)))
        if any(short):
            symbol = look["marker"]["symbol"]
            look["marker"] = look["marker"] | {"symbol": [f"{symbol}-open" if each else symbol for each in short]}
        y = figures.plain(scores, scale)
        hovers = [
            figures.hover(_setting(sweep, {name: value}), f"{title}: {number(found, 2, unit)}")
            for value, found in zip(values, y, strict=True)
        ]
        traces.append(
            figures.marks(
                "scatter", title, x, y, hovers, own[0].query, [query(arm=arm.position) for arm in arms], **look
            )
        )
        data += [
            {
                "arm": arm.position,
                **arm.swept,
                "split": side or "all",
                "snr_in_db": level,
                "measure": measure[0].upper() + measure[1:],
                "value": value,
                "under_minimum": under,
            }
            for arm, value, under in zip(arms, scores, short, strict=True)
            if value is not None
        ]
    varied = _title(sweep, name).partition(" (")[0]
    title = f"{sweep.title}: {measure} against {varied[0].lower() + varied[1:] if varied[1:2].islower() else varied}"
    if not traces:
        return Panel(key, title, empty="No case here has this measure.")
    x_axis = figures.named_axis(figures.label(_title(sweep, name)), [str(value) for value in values])
    if numeric:
        spread = values[0] > 0 and values[-1] / values[0] >= 20
        x_axis = figures.axis(
            figures.label(_title(sweep, name)), type="log" if spread else "linear", showline=True, showgrid=False
        )
        x_axis |= {"tickvals": values, "ticktext": [f"{value:g}" for value in values]} if len(values) <= 10 else {}
    shapes = []
    if best and best in arms:
        at_best = x[arms.index(best)]
        line = {"type": "line", "yref": "paper", "x0": at_best, "x1": at_best, "y0": 0, "y1": 1}
        shapes.append(figures.rule(0, "Best", dash="dot") | line | {"xref": "x"})
    y_title = {"advice": "Balanced accuracy"}.get(criterion, measure[0].upper() + measure[1:])
    figure = figures.figure(traces, x_axis, figures.axis(f"{y_title} ({unit})"), shapes=shapes)
    caption = _where(view, sweep, held, name)
    if (goal := goal_of(view, criterion)) and any(row["under_minimum"] for row in data):
        caption += f" Open marks do not reach {goal.condition}."
    return Panel(key, title, caption, figure, data=data, notes=tuned(arms[:1]))


def _heat_map(view: View, sweep: Sweep, held: dict[str, Any], best: Arm | None, key: str) -> Panel:
    criterion = criterion_of(view, sweep)
    measure, unit, scale = CRITERIA[criterion]
    (across, xs), (up, ys) = list(sweep.values.items())[:2]
    arms = [[sweep.arm_with(held | {across: x, up: y}) for x in xs] for y in ys]
    found = [[score(on_split(view, arm, _side(view)), criterion) if arm else None for arm in row] for row in arms]
    scores = [[each.value if each and not each.shortfall else None for each in row] for row in found]
    goal = goal_of(view, criterion) if any(each and each.shortfall for row in found for each in row) else None
    title = f"{sweep.title}: {measure}{at_level(view)}"
    data = [
        {"arm": arm.position, **arm.swept, "measure": measure[0].upper() + measure[1:], "value": value}
        for row, values in zip(arms, scores, strict=True)
        for arm, value in zip(row, values, strict=True)
        if arm and value is not None
    ]
    if not data:
        why = f"No setting here reaches {goal.condition}." if goal else "No case here has this measure."
        return Panel(key, title, empty=why)
    points = [[query(arm=arm.position) if arm else "" for arm in row] for row in arms]
    heat = {
        "type": "heatmap",
        "x0": 0,
        "dx": 1,
        "y0": 0,
        "dy": 1,
        "z": [figures.plain(row, scale, 2) for row in scores],
    }
    heat |= {
        "colorscale": figures.BLUES,
        "reversescale": criterion == "errors",
        "xgap": 2,
        "ygap": 2,
        "hoverongaps": False,
    }
    heat |= {"colorbar": figures.colour_bar(unit), "texttemplate": "%{z}" if len(xs) <= 12 and len(ys) <= 12 else ""}
    heat |= {"textfont": {"size": 11}, "hovertemplate": f"%{{x}}, %{{y}}<br>%{{z}} {unit}<extra></extra>"}
    heat["meta"] = {"cases": on_split(view, sweep.arms[0], _side(view)).query, "points": points}
    shapes = []
    if best and any(best in row for row in arms):
        x, y = xs.index(best.swept[across]), ys.index(best.swept[up])
        shapes.append(
            {
                "type": "rect",
                "x0": x - 0.5,
                "x1": x + 0.5,
                "y0": y - 0.5,
                "y1": y + 0.5,
                "line": {"color": ORANGE, "width": 3},
            }
        )
    axes = [
        figures.named_axis(figures.label(_title(sweep, name)), list(map(str, of)), showline=False)
        for name, of in ((across, xs), (up, ys))
    ]
    caption = _where(view, sweep, held, across, up)
    if shapes:
        caption += " The best is framed."
    if goal:
        caption += f" A blank setting does not reach {goal.condition}."
    return Panel(
        key,
        title,
        caption,
        figures.figure([heat], axes[0], axes[1], shapes=shapes),
        data=data,
        notes=tuned(sweep.arms[:1]),
    )
