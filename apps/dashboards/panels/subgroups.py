"""The forest plot: the run's results for each site, device, compression rate or other subgroup."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from apps.dashboards.display import figures, wording
from apps.dashboards.display.figures import Figure
from apps.dashboards.display.panel import Cell, Panel
from apps.dashboards.display.wording import number, percent
from apps.dashboards.panels.estimates import (
    GOAL_OF,
    INTERVALS,
    MEASURE_OF,
    at_level,
    columns,
    if_intervals,
    share_hover,
    tuned,
)
from apps.dashboards.query.headline import pipeline_of
from apps.dashboards.query.run_slice import RunSlice, Share
from apps.dashboards.query.selection import query
from apps.dashboards.query.subgroups import breakdown, known, species_note, titles
from apps.dashboards.query.view import View
from apps.pages.palette import GREY, INK, SIGNAL_COLOURS, SLATE
from cprsignal.labels import CLASSES
from cprsignal.statistics import LEAST_PATIENTS, Estimate

ROW_PX, AXIS_PX, HEAD_PX = 21, 48, 24
SHARE = "Right advice (%)"
# The columns of text beside the plot: each one's title, and where it ends.
TEXTS = {"Result (95% CI)": 0.52, "Patients": 0.78, "Cases": 0.99}


@dataclass(frozen=True)
class Measure:
    """`filters` narrow a subgroup to the cases that it is taken on. Neighbours with the same `axis` share it."""

    key: str
    title: str
    axis: str
    estimate: Callable[[RunSlice], Estimate]
    filters: dict[str, str]
    goal: float | None = None


@dataclass(frozen=True)
class Row:
    """One line of the plot. `before` is the share of right advice without the filter."""

    measure: Measure
    subgroup: str
    link: str
    found: Estimate
    before: float | None
    instead: str = ""  # This stands in place of a result and its counts, such as "withheld".
    total: bool = False  # A row that pools those above it is drawn as a diamond.


def measures_of(view: View) -> Iterator[Measure]:
    if view.study.counts_stops:
        yield Measure("vf_caught", "VF stopped for", SHARE, lambda own: pipeline_of(own).vf_caught, {})
        title = "Needless stops per hour"
        yield Measure("needless_per_hour", title, title, lambda own: pipeline_of(own).needless_stops_per_hour, {})
        return
    for name in CLASSES if view.arm.advisor else ():
        title, filters = MEASURE_OF[name], {"rhythm_class": name}
        yield Measure(name, title, SHARE, lambda own: own.share("filtered"), filters, GOAL_OF[name])
    if "delta_snr_db" in view.grid.measures and view.arm.filter:
        yield Measure("delta_snr_db", "ΔSNR", "Mean ΔSNR (dB)", lambda own: own.with_snr.estimate("delta_snr_db"), {})


def forest_plot(view: View) -> Panel:
    by, names = breakdown(view), titles()
    key, title = "subgroups", f"Results by {names[by][0].lower()}{names[by][1:]}{at_level(view)}"
    offered = [name for name in names if name == by or known(view, name)]
    options = [Cell(names[name], view=view.selection.changed(by=name).query, chosen=name == by) for name in offered]
    rows, subgroups = [], view.cases().subgroups(by) if known(view, by) else []
    for measure in measures_of(view):
        own = []
        for subgroup in subgroups:
            cases = view.cases(**measure.filters, **{by: subgroup})
            compared = "rhythm_class" in measure.filters and "filtered" in view.stages
            link = query(**measure.filters, **{by: subgroup})
            own.append(
                Row(measure, subgroup, link, measure.estimate(cases), cases.fraction("mixed") if compared else None)
            )
        if any(row.found.cases for row in own):
            # A site with no asystole is worth a line, and a rhythm outside the class is not.
            rows += [row for row in own if row.found.cases or by != "rhythm"]
    if not rows:
        why = "No case here has a result to break down." if known(view, by) else "It is not known for any case."
        return Panel(key, title, empty=why, options=options, choice="By")
    data = [
        {"by": by, "subgroup": row.subgroup, "measure": row.measure.key, **columns(row.found), "before": row.before}
        for row in rows
    ]
    caption = view.arm.title + (if_intervals(view, f", with {INTERVALS}") or ".")
    caption += " Subgroups may share patients, and may differ in other ways too."
    notes = figures.shared_notes(row.found for row in rows if row.found.low is not None)
    if any(0 < row.found.ecg_patients < LEAST_PATIENTS for row in rows):
        notes.append(f"A confidence interval needs a minimum of {LEAST_PATIENTS} patients.")
    few_artefacts = [0 < row.found.artefact_patients < LEAST_PATIENTS for row in rows if row.found.low is not None]
    if any(few_artefacts) and not all(few_artefacts):
        notes.append(
            f"Where a row has CPR records of under {LEAST_PATIENTS} patients, its interval holds for those only."
        )
    if by == "species" and (species := species_note(view)):
        notes.append(species)
    figure = forest_figure(view, rows)
    return Panel(key, title, caption, figure, None, data, notes + tuned([view.arm]), options, wide=True, choice="By")


def forest_figure(view: View, rows: list[Row]) -> Figure:
    """Stack a block for each axis. In a block, each measure has a line for its title above those of its subgroups."""
    blocks = [list(own) for _, own in groupby(rows, lambda row: row.measure.axis)]
    sizes = [len(block) + len({row.measure.key for row in block}) for block in blocks]
    height = sum(sizes) * ROW_PX + (len(blocks) - 1) * AXIS_PX
    traces: list[Figure] = []
    axes: dict[str, Figure] = {}
    shapes: list[Figure] = []
    top = height
    for place, (block, size) in enumerate(zip(blocks, sizes, strict=True)):
        at = str(place + 1) if place else ""
        labels: list[str] = []
        y: list[int] = []
        for _, group in groupby(block, lambda row: row.measure.key):
            own = list(group)
            labels.append(f"<b>{own[0].measure.title}</b>")
            y += range(len(labels), len(labels) + len(own))
            labels += [figures.label(row.subgroup, 34) for row in own]
            if goal := own[0].measure.goal:
                span = {"x0": goal, "x1": goal, "y0": y[-len(own)] - 0.5, "y1": y[-1] + 0.5, "xref": "x", "yref": "y"}
                shapes.append(figures.rule(0, "AHA goal") | span | {"showlegend": not shapes})
        traces += [trace | {"yaxis": f"y{at}"} for trace in _marks(view, block, y, f"x{at}", in_legend=not place)]
        limits: Figure = {"rangemode": "tozero", "zeroline": True}
        if block[0].measure.axis == SHARE:
            limits = {"range": [-2, 102]}
        axes[f"xaxis{at}"] = figures.axis(
            block[0].measure.axis, domain=[0, 0.54], anchor=f"y{at}", showline=True, **limits
        )
        axes[f"yaxis{at}"] = figures.axis(
            domain=[max(0, (top - size * ROW_PX) / height), top / height],
            range=[size - 0.5, -0.5],
            tickvals=list(range(size)),
            ticktext=labels,
            showgrid=False,
            ticklabelstandoff=8,
        )
        top -= size * ROW_PX + AXIS_PX
    heads = [
        {
            "text": f"<b>{text}</b>",
            "xref": "x9",
            "x": end,
            "yref": "paper",
            "y": 1,
            "xanchor": "right",
            "yanchor": "top",
        }
        | {"showarrow": False}
        for text, end in TEXTS.items()
    ]
    return figures.figure(
        traces,
        axes.pop("xaxis"),
        axes.pop("yaxis"),
        height + AXIS_PX + HEAD_PX,
        xaxis9=figures.axis(domain=[0.55, 1], range=[0, 1], visible=False),
        shapes=shapes,
        annotations=heads,
        margin={"l": 52, "r": 12, "t": HEAD_PX, "b": AXIS_PX},
        legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        **axes,
    )


def _marks(view: View, rows: list[Row], y: list[int], xaxis: str, in_legend: bool) -> Iterator[Figure]:
    scale = 100 if rows[0].measure.axis == SHARE else 1
    cases, links = view.cases(stage="filtered").query, [row.link for row in rows]
    compared = any(row.before is not None for row in rows)
    if compared:
        name, x = view.stages["mixed"], figures.plain((row.before for row in rows), 100)
        hovers = [figures.hover(f"{row.subgroup}, {name.lower()}", percent(row.before)) for row in rows]
        look: Figure = {
            "mode": "markers",
            "marker": {"color": GREY, "symbol": "circle-open", "size": 9, "line": {"width": 1.5}},
        }
        before = view.cases(stage="mixed").query
        yield figures.marks("scatter", name, x, y, hovers, before, links, xaxis=xaxis, **look)
    hovers, colour = [_hover(row) for row in rows], SIGNAL_COLOURS["filtered"]
    symbols, sizes = zip(*(("diamond", 12) if row.total else ("square", 8) for row in rows), strict=True)
    look = {
        "mode": "markers",
        "marker": {"color": colour, "symbol": list(symbols), "size": list(sizes), "opacity": 1, "line": {"width": 0}},
        "cliponaxis": False,
        "showlegend": compared and in_legend,
    }
    look["error_x"] = figures.error_bars([row.found for row in rows], colour, scale)
    x = figures.plain((row.found.value for row in rows), scale)
    yield figures.marks(
        "scatter", view.stages["filtered"] if compared else "", x, y, hovers, cases, links, xaxis=xaxis, **look
    )
    texts = (
        [_result(row) for row in rows],
        ["" if row.instead else f"{row.found.ecg_patients:,}" for row in rows],
        ["" if row.instead else f"{row.found.cases:,}" for row in rows],
    )
    font: dict[str, Any] = {"color": [INK if row.found.cases else SLATE for row in rows]}
    for end, text in zip(TEXTS.values(), texts, strict=True):
        look = {"mode": "text", "text": list(map(figures.label, text)), "textposition": "middle left", "textfont": font}
        yield figures.marks(
            "scatter", "", [end] * len(y), y, hovers, cases, links, xaxis="x9", showlegend=False, **look
        )


def _result(row: Row) -> str:
    found = row.found
    if not found.cases:
        return row.instead or "no cases"
    if row.measure.axis == SHARE:
        value, limits = percent(found.value), wording.share_limits(found.low, found.high)
    else:
        value, limits = number(found.value), wording.mean_limits(found)
    return value if found.low is None else f"{value} ({limits})"


def _hover(row: Row) -> str:
    head = f"{row.subgroup}: {row.measure.title}"
    if isinstance(row.found, Share) and row.found.cases:
        return share_hover(head, row.found)
    return figures.hover(head, _result(row), row.found.note if row.found.cases else "")
