"""Every mixture as one square: ECGs across, CPR records down. A page holds few enough ECGs to tell apart."""

import math
from collections.abc import Iterator

import numpy as np

from apps.dashboards.display import figures
from apps.dashboards.display.figures import Figure
from apps.dashboards.display.panel import Cell, Panel
from apps.dashboards.display.wording import GROUP_TITLES
from apps.dashboards.panels.estimates import at_level, tuned
from apps.dashboards.query.outcomes import GROUP
from apps.dashboards.query.selection import query
from apps.dashboards.query.view import View
from apps.pages.palette import GROUP_COLOURS, VERMILION
from cprsignal.statistics import GROUPS

MOST_ECGS, MOST_SQUARES = 64, 3600  # more names would not fit across a report
GROUP_NUMBERS = np.array([list(GROUPS).index(group) if group else np.nan for group in GROUP])


def heat_maps(view: View) -> Iterator[Panel]:
    cases = view.cases()
    totals, counts = cases.sums("delta_snr_db", axis=1)
    rows = np.flatnonzero(counts)
    if len(rows) and view.arm.filter:
        worst_first = rows[np.argsort(totals[rows] / counts[rows], kind="stable")]
        look: Figure = {"colorscale": figures.BLUES, "colorbar": figures.colour_bar("ΔSNR (dB)")}
        values = cases.values("delta_snr_db")
        finite = values[np.isfinite(values)]
        low, high = min(0.0, float(finite.min())), max(0.1, float(finite.max()))
        if low < 0:  # harm has a colour of its own
            zero, worst = -low / (high - low), figures.blend(figures.BLUES[0][1], VERMILION, min(1, 0.2 - low / high))
            look["colorscale"] = [[0, worst], *([zero + at * (1 - zero), colour] for at, colour in figures.BLUES)]
        look |= {"zmin": low, "zmax": high, "hovertemplate": "%{x} × %{y}<br>ΔSNR %{z:.1f} dB<extra></extra>"}
        yield _map(view, "delta-snr-map", "ΔSNR", "delta_snr_db", values, worst_first, look)
    rows = np.flatnonzero(cases.mask(group=tuple(GROUPS)).any(axis=1))
    if len(rows):
        worst_first = rows[np.argsort(-cases.mask(group=("M", "N")).sum(axis=1)[rows], kind="stable")]
        steps = [[(place + edge) / 4, GROUP_COLOURS[group]] for place, group in enumerate(GROUPS) for edge in (0, 1)]
        bar = figures.colour_bar("", tickvals=[0, 1, 2, 3], ticktext=list(GROUP_TITLES.values()))
        look = {
            "colorscale": steps,
            "zmin": -0.5,
            "zmax": 3.5,
            "colorbar": bar,
            "hovertemplate": "%{x} × %{y}<extra></extra>",
        }
        yield _map(view, "group-map", "Outcome", "group", GROUP_NUMBERS.take(cases.outcomes), worst_first, look)


def _map(view: View, key: str, title: str, column: str, values: np.ndarray, order: np.ndarray, look: Figure) -> Panel:
    cases, records = view.cases(), view.records
    size = min(MOST_ECGS, max(10, MOST_SQUARES // len(records)))
    if view.grid.sampled:  # A page has only the records of its own ECGs.
        size = max(size, min(MOST_ECGS, math.isqrt(MOST_SQUARES // len(cases.columns))))
    pages = -(-len(order) // size)
    page = min(view.selection.map_page, pages)
    shown = order[(page - 1) * size : page * size]
    names, keys = (view.grid.ecgs[name][cases.rows[shown]].tolist() for name in ("name", "key"))
    if view.grid.sampled:
        present = set(cases.record_at[shown][cases.outcomes[shown] > 0].tolist())
        records = [record for record in records if record.column in present]
    wanted = np.array([record.column for record in records])[:, None]
    at = (shown, cases.columns_of(shown, wanted))
    squares = np.where(cases.record_at[at] == wanted, values[at], np.nan).tolist()
    links = {
        "cases": cases.query,
        "rows": [record.link for record in records],
        "columns": [query(open=key) for key in keys],
    }
    heat = {
        "type": "heatmap",
        "x0": 0,
        "dx": 1,
        "y0": 0,
        "dy": 1,
        "z": [figures.plain(row, digits=2) for row in squares],
    }
    heat |= {"xgap": 1, "ygap": 1, "hoverongaps": False, "meta": links}
    small = {"showline": False, "tickfont": {"size": 10}}
    x = figures.named_axis("ECG", names, tickangle=-90, **small)
    y = figures.named_axis("", [record.name for record in records], range=[len(records) - 0.5, -0.5], **small)
    figure = figures.figure(
        [heat | look], x, y, height=110 + max(100, len(records) * (20 if len(records) <= 12 else 13))
    )
    groups = list(GROUPS)
    data = [
        {"ecg": ecg, "record": record, column: groups[int(value)] if column == "group" else value}
        for (_, _, record, _), row in zip(records, squares, strict=True)
        for ecg, value in zip(names, row, strict=True)
        if abs(value) < np.inf
    ]
    turns = [("Previous ECGs", page - 1), ("Next ECGs", page + 1)]
    options = [Cell(text, view=view.selection.changed(map_page=to).query) for text, to in turns if 1 <= to <= pages]
    first = (page - 1) * size + 1
    caption = f"{view.arm.title}. ECGs {first:,} to {first + len(shown) - 1:,} of {len(order):,}, worst first."
    notes = tuned([view.arm], advisor=column == "group")
    return Panel(
        key,
        f"{title} of each mixture{at_level(view)}",
        caption,
        figure,
        data=data,
        notes=notes,
        options=options,
        wide=len(shown) > 30,
        hint="A square opens its trace.",
    )
