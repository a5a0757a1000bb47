"""A comparison as the dashboards' panels."""

from dataclasses import asdict
from typing import Any

from apps.dashboards.comparison.differences import SHARE, Difference, differences_of, overlap_at, whole_overlap
from apps.dashboards.comparison.matching import Sides
from apps.dashboards.comparison.settings import differing_settings
from apps.dashboards.display import figures, parameters, wording
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import MISSING, Notes, counted, number, percent
from apps.dashboards.panels.estimates import CLUSTERED, INTERVALS, columns
from apps.dashboards.query.selection import query
from apps.pages.palette import CLASS_COLOURS, SIGNAL_COLOURS, SLATE
from cprsignal.labels import ASY, NASY, SHOCKABLE

OVERLAP_TITLES = {
    "only_a": "Only in A",
    "only_b": "Only in B",
    "shared": "Shared",
    "compared": "Compared: scored on both sides",
    "relabelled": "Left out: the labels differ",
    "unscored": "Left out: not scored on both sides",
    "failed_a": "… failed in A",
    "failed_b": "… failed in B",
    "excluded_a": "… excluded in A",
    "excluded_b": "… excluded in B",
}
CURVES = {
    "sensitivity": CLASS_COLOURS[SHOCKABLE],
    "nasy_specificity": CLASS_COLOURS[NASY],
    "asy_specificity": CLASS_COLOURS[ASY],
    "delta_snr_db": SIGNAL_COLOURS["filtered"],
}


def panels_of(sides: Sides) -> list[Panel]:
    panels = [_cases(sides), _settings(sides)]
    if not sides.at(sides.step).shared.any():
        return panels
    by_level = {level: differences_of(sides.at(level)) for level in sides.steps_or_none}
    curves = [_curve(sides, by_level, unit) for unit in (SHARE, "dB") if len(by_level) > 1]
    return [_differences(sides, by_level[sides.step]), *filter(None, curves), *panels]


def _signed(value: float | None, unit: str) -> str:
    text = number(None if value is None else value * (100 if unit == SHARE else 1), 1 if unit == SHARE else 2)
    return f"+{text}" if value and value > 0 and text.strip("0.") else text


def _change(found: Difference) -> tuple[str, str]:
    """Return the difference with its unit, and its confidence interval."""
    value, low, high = (_signed(getattr(found.difference, name), found.unit) for name in ("value", "low", "high"))
    unit = "points" if found.unit == SHARE else found.unit
    return f"{value} {unit}", wording.NO_INTERVAL if found.difference.low is None else f"{low} to {high}"


def _record(sides: Sides, found: Difference, step: float | None) -> dict[str, Any]:
    record = {"measure": found.key, sides.scale.column: step, "unit": found.unit, "a": found.a, "b": found.b}
    test = {f"mcnemar_{name}": value for name, value in (asdict(found.mcnemar) if found.mcnemar else {}).items()}
    return record | columns(found.difference, "difference") | test


def _cells(found: Difference, notes: Notes) -> list[Cell]:
    estimate, test = found.difference, found.mcnemar
    if not estimate.cases:
        return [Cell(found.title), Cell(MISSING), Cell(MISSING), Cell("", "not measured"), *[Cell("")] * 5]
    sides = [
        Cell(percent(value) if found.unit == SHARE else number(value, 2), f"{unsure:,} inconclusive" if unsure else "")
        for value, unsure in ((found.a, found.inconclusive_a), (found.b, found.inconclusive_b))
    ]
    change, limits = _change(found)
    notes.add(estimate)
    tested = (
        [f"{test.patients:,}", f"{test.only_a:,}", f"{test.only_b:,}", wording.p_value(test.p)] if test else [""] * 4
    )
    return [
        Cell(found.title, wording.rhythms_in_words(", ".join(found.covers)) if found.unit == SHARE else ""),
        *sides,
        Cell(change, limits),
        Cell(f"{estimate.cases:,}", counted(estimate.ecg_patients, "patient")),
        *map(Cell, tested),
    ]


def _differences(sides: Sides, differences: list[Difference]) -> Panel:
    notes = Notes()
    rows = [_cells(found, notes) for found in differences]
    heads = ["Measure", "A", "B", "B − A", "Cases", "Patients", "Only A right", "Only B right", "McNemar p"]
    table = Table(heads, rows, over=[("", 1), ("All compared cases", 4), ("One random case per patient", 4)])
    when = "Unfiltered, as all pauses are" if sides.request.condition == "pause" else "After filtering"
    intervals = f", with {CLUSTERED}" if any(found.difference.low is not None for found in differences) else "."
    caption = (
        f"{when}, on the cases that both sides scored{intervals} Inconclusive counts as wrong. "
        "Each advisor is read at its own threshold. "
        "McNemar's test is exact and two-sided, and is not corrected for the number of tests."
    )
    lines, overlap = notes.lines, overlap_at(sides.at(sides.step))
    if overlap.failed_a or overlap.failed_b:
        lines.append(
            f"A failed on {overlap.failed_a:,} shared cases and B on {overlap.failed_b:,}. "
            "They are in no share or mean, which may flatter the side that failed."
        )
    if sides.study.snr_caveat:
        lines.append(sides.study.snr_caveat)
    title = f"Paired differences{sides.scope}"
    data = [_record(sides, found, sides.step) for found in differences]
    return Panel("differences", title, caption, table=table, data=data, notes=lines, wide=True)


def _curve(sides: Sides, by_level: dict[float | None, list[Difference]], unit: str) -> Panel | None:
    traces, data, estimates, scale = [], [], [], 100 if unit == SHARE else 1
    for place, (key, colour) in enumerate(CURVES.items()):
        curve = [found for differences in by_level.values() for found in differences if found.key == key]
        own = [found.difference for found in curve]
        if not any(estimate.cases for estimate in own) or curve[0].unit != unit:
            continue
        if key == "asy_specificity" and sides.a.levels:  # a mixture over asystole has no SNR to stand at
            continue
        hovers = [
            figures.hover(f"{found.title} at {sides.scale.text(level)}", "{} ({})".format(*_change(found)))
            for level, found in zip(sides.steps, curve, strict=True)
        ]
        y = figures.plain((estimate.value for estimate in own), scale)
        look = figures.line_style(colour, figures.SYMBOLS[place]) | {"offsetgroup": key}
        look["error_y"] = figures.error_bars(own, colour, scale)
        look["meta"] = {
            "view": sides.request.address(),
            "points": [query(**{sides.scale.field: level}) for level in sides.steps],
        }
        traces.append(figures.marks("scatter", curve[0].title, sides.steps, y, hovers, "", [], **look))
        data += [_record(sides, found, level) for level, found in zip(sides.steps, curve, strict=True)]
        estimates += own
    if not traces:
        return None
    key, title, y_unit = ("advice", "advice", "percentage points") if unit == SHARE else ("delta-snr", "ΔSNR", "dB")
    x_axis = figures.axis(sides.scale.label, tickvals=sides.steps, showgrid=False, showline=True)
    y_axis = figures.axis(f"B − A ({y_unit})", rangemode="tozero", zeroline=True, zerolinecolor=SLATE)
    figure = figures.figure(traces, x_axis, y_axis, 250, scattergap=0.9)
    caption, notes = "Above zero, B does better.", figures.shared_notes(estimates)
    if any(estimate.low is not None for estimate in estimates):
        caption += f" Bars: {INTERVALS}"
    title = f"Difference in {title} against {sides.scale.title}"
    return Panel(f"{key}-by-level", title, caption, figure, data=data, notes=notes)


def _cases(sides: Sides) -> Panel:
    overlaps = {"Cases": asdict(whole_overlap(sides))}
    if sides.step is not None and len({*sides.a.steps, *sides.b.steps}) > 1:
        overlaps = {
            f"At {sides.scale.text(sides.step)}": asdict(overlap_at(sides.at(sides.step))),
            f"At every {sides.scale.title.removeprefix('input ')}": overlaps["Cases"],
        }
    rows = [
        [Cell(title), *(Cell(f"{counts[name]:,}") for counts in overlaps.values())]
        for name, title in OVERLAP_TITLES.items()
        if not name.startswith(("excluded", "relabelled")) or any(counts[name] for counts in overlaps.values())
    ]
    data = [{"scope": scope, **counts} for scope, counts in overlaps.items()]
    caption = "A case is shared if both runs made it of the same stretches of signal"
    caption += ", at the same input SNR." if sides.a.levels else "."
    return Panel("cases", "Shared cases", caption, table=Table(["", *overlaps], rows), data=data)


def _titled(sides: Sides, name: str) -> str:
    """Replace the keyword in a name such as "Filter: q_ratio" with the title that either side's method gives it."""
    role, _, keyword = name.partition(": ")
    if not keyword:
        return name
    swept = keyword if role == "Filter" else parameters.OF_ADVISOR + keyword
    titles = (parameters.title_of(view.arm.filter, view.arm.advisor, swept) for view in (sides.a, sides.b))
    return f"{role}: {next((title for title in titles if title != keyword), keyword)}"


def _settings(sides: Sides) -> Panel:
    title, settings = "What differs", differing_settings(sides)
    if not settings:
        return Panel("settings", title, empty="The methods, parameters, settings and dataset version are the same.")
    table = Table(
        ["Setting", "A", "B"],
        [[Cell(_titled(sides, row.name)), Cell(row.a), Cell(row.b)] for row in settings],
        labels=3,
    )
    return Panel("settings", title, "All else is the same.", table=table, data=list(map(asdict, settings)))
