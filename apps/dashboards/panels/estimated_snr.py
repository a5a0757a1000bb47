"""The SNR that a paired study estimates: by outcome group, by rhythm and filter, and against compression depth."""

from itertools import pairwise
from typing import Any

import numpy as np

from apps.dashboards.display import figures, wording
from apps.dashboards.display.figures import Figure
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import CLASS_TITLES, CLASS_WORDS, GROUP_TITLES, counted, number
from apps.dashboards.panels.estimates import count_cell, tuned
from apps.dashboards.panels.rhythms import SPREAD_HEADS, spread_cells, spread_columns
from apps.dashboards.query.run_slice import RunSlice
from apps.dashboards.query.selection import query
from apps.dashboards.query.view import View
from apps.pages.palette import CLASS_COLOURS, GREY, GROUP_COLOURS, INK, SLATE
from cprsignal.labels import ASY, CLASSES
from cprsignal.statistics import GROUPS, regression, summarise

MOST_POINTS = 1500
MOST_BINS = 24


def _edges(values: np.ndarray, least_step: int) -> list[int]:
    """Return bin edges in whole numbers, so that a bin's link holds them exactly."""
    step = max(least_step, int(np.ceil(np.ptp(values) / MOST_BINS)))
    return list(range(int(values.min() // step) * step, int(values.max() // step + 2) * step, step))


def _bin_links(view: View, name: str, edges: list[int]) -> list[str]:
    least, below = getattr(view.selection, f"{name}_from"), getattr(view.selection, f"{name}_to")
    cut = np.clip(
        np.array(edges, float), -np.inf if least is None else least, np.inf if below is None else below
    ).tolist()
    return [query(**{f"{name}_from": low, f"{name}_to": high}) for low, high in pairwise(cut)]


def snr_distribution(view: View, rhythm_class: str) -> Panel | None:
    from cprsignal.studies.paired import PROTOCOLS

    key, title = f"snr-{rhythm_class.lower()}", f"Estimated SNR in {CLASS_WORDS[rhythm_class]}"
    whole = view.cases(rhythm_class=rhythm_class, status="done")
    snr = whole.measured("snr_in_db")
    if not np.isfinite(snr).any():
        if rhythm_class == ASY and not PROTOCOLS[view.run.specification["protocol"]].snr_for_asystole:
            return None
        return Panel(key, title, empty=f"No pair of {CLASS_WORDS[rhythm_class]} here has an estimated SNR.")
    edges = _edges(snr[np.isfinite(snr)], 3)
    middles, step = np.convolve(edges, [0.5, 0.5], "valid").tolist(), edges[1] - edges[0]
    traces, rows, data = [], [], []
    for group in ["W", *(GROUPS if view.arm.advisor else ())]:
        cases, words = whole if group == "W" else whole.where(group=group), GROUP_TITLES.get(group, "All")
        values = cases.measured("snr_in_db")
        spread, counts = summarise(values), np.histogram(values[np.isfinite(values)], edges)[0].tolist()
        negligible, size = count_cell(cases, having="negligible_artefact"), Cell(f"{sum(counts):,}")
        rows.append(
            [
                Cell(words, colour=GROUP_COLOURS[group]),
                count_cell(cases),
                negligible,
                size,
                *spread_cells(spread, "")[:3],
            ]
        )
        bins = list(zip(edges, edges[1:], counts, strict=False))
        data += [{"group": group, "snr_from_db": low, "snr_to_db": high, "pairs": n} for low, high, n in bins]
        hovers = [
            figures.hover(f"{words}: {counted(n, 'pair')}", f"{number(low, 0)} to {number(high, 0)} dB")
            for low, high, n in bins
        ]
        kind = "bar"
        look: figures.Figure = {"marker": {"color": GROUP_COLOURS[group]}}
        if group == "W":  # the groups stack up to it
            marker = {"symbol": "line-ew", "size": 12, "line": {"color": INK, "width": 2}}
            kind, look = ("scatter", {"mode": "markers", "marker": marker}) if view.arm.advisor else (kind, look)
        y = [count or None for count in counts]
        traces.append(
            figures.marks(kind, words, middles, y, hovers, cases.query, _bin_links(view, "snr", edges), **look)
        )
    tallest = max(row["pairs"] for row in data)
    y_axis = figures.axis(
        "Pairs (number)", range=[0, 1.08 * tallest], tickformat=",d", **({"dtick": 1} if tallest < 6 else {})
    )
    x_axis = figures.axis(
        "Estimated SNR (dB)", showgrid=False, showline=True, range=[edges[0] - step, edges[-1] + step]
    )
    figure = figures.figure(traces, x_axis, y_axis, 230, barmode="stack", bargap=0.1)
    table = Table(
        ["Outcome", "Pairs", "Negligible", "With an SNR", *(f"{head} (dB)" for head in SPREAD_HEADS[:3])], rows
    )
    caption = f"For {view.arm.title}. Negligible artefacts (25 dB) are in no bar or mean."
    return Panel(key, title, caption, figure, table, data, [_baseline(whole), *tuned([view.arm])])


def _baseline(cases: RunSlice) -> str:
    with_snr = np.isfinite(cases.values("snr_in_db"))
    spread = summarise(cases.values("baseline_snr_db")[with_snr])
    found = f"{spread.n if spread else 0:,} of {int(with_snr.sum()):,}" + (
        f", at a median of {number(spread.median, unit='dB')}" if spread else ""
    )
    return f"The estimate is noisy: set against itself, the clean ECG shows an “artefact” in {found}."


def snr_quartiles(view: View) -> Panel:
    key, title = "snr-quartiles", "SNR by rhythm and filter"
    series: list[tuple[str, int, str, str]] = [("Unfiltered", view.arm.position, "snr_in_db", GREY)]
    if "snr_out_db" in view.grid.measures:
        series += [
            (arm.label, arm.position, "snr_out_db", figures.series_style(at)[0]) for at, arm in enumerate(view.compared)
        ]
    series.append(("Clean against clean", view.arm.position, "baseline_snr_db", SLATE))
    rhythms = [r for r in view.cases().rhythms if np.isfinite(view.cases(rhythm=r).values("snr_in_db")).any()]
    if not rhythms:
        return Panel(key, title, empty="No pair here has an estimated SNR.")
    traces, rows, data = [], [], []
    for name, arm, measure, colour in series:
        spreads = [summarise(view.cases(arm=arm, rhythm=rhythm).measured(measure)) for rhythm in rhythms]
        words = view.arms[arm].title if measure == "snr_out_db" else name
        row = [Cell(words, colour=colour)]
        for rhythm, s in zip(rhythms, spreads, strict=True):
            data.append({"rhythm": rhythm, "signal": name, **spread_columns(s)})
            median = f"{number(s.median)} ({number(s.q1)} to {number(s.q3)})" if s else wording.MISSING
            detail = f"{number(s.minimum)} to {number(s.maximum)}, n = {s.n:,}" if s else ""
            row.append(Cell(median, detail, view.cases(arm=arm, rhythm=rhythm).query if s else ""))
        rows.append(row)
        drawn = [(at, s) for at, s in enumerate(spreads) if s]
        parts = {"lowerfence": "minimum", "q1": "q1", "median": "median", "q3": "q3", "upperfence": "maximum"}
        box: figures.Figure = {
            part: figures.plain(getattr(s, field) for _, s in drawn) for part, field in parts.items()
        }
        links = {"cases": view.cases(arm=arm).query, "points": [query(rhythm=rhythm) for rhythm in rhythms]}
        look = {"line": {"color": colour, "width": 1.3}, "hoverinfo": "y", "yhoverformat": ".1f", "meta": links}
        if measure == "baseline_snr_db":  # hollow, as it is no filter's
            box["fillcolor"] = "#fff"
        traces.append({"type": "box", "name": figures.label(words, 60), "x": [at for at, _ in drawn], **box, **look})
    figure = figures.figure(
        traces, figures.named_axis("", rhythms), figures.axis("Estimated SNR (dB)", zeroline=True), boxmode="group"
    )
    table = Table(["Median (interquartile range) and range, in dB", *rhythms], rows)
    caption = "Boxes are the interquartile range, and whiskers the range. "
    caption += "Clean against clean is what the estimator finds in clean ECG."
    notes = ["Where the estimate finds no artefact, before or after filtering, a pair has no SNR, so n differs."]
    notes += wording.rhythm_key(rhythms)
    return Panel(key, title, caption, figure, table, data, notes + tuned(view.compared, advisor=False), wide=True)


def snr_against_depth(view: View) -> Panel:
    key, title = "snr-against-depth", "Estimated SNR against compression depth"
    cases, ecgs = view.cases(), view.grid.ecgs
    depth, snr = ecgs["depth_mm"][cases.rows], cases.measured("snr_in_db")[:, 0].astype(float)
    known = np.isfinite(depth + snr)
    if not known.any():
        return Panel(
            key,
            title,
            empty="No pair here has both an SNR and a depth. Depth in mm needs a sensor whose scale is known.",
        )
    traces = [] if known.sum() <= MOST_POINTS else [_density(view, depth[known], snr[known])]
    rows, data = [], []
    for name, colour in [("All", INK), *((name, CLASS_COLOURS[name]) for name in CLASSES)]:
        own = known if name == "All" else known & (ecgs["rhythm_class"][cases.rows] == name)
        link = cases.query if name == "All" else cases.where(rhythm_class=name).query
        if not own.any():
            continue
        words = CLASS_TITLES.get(name, name)
        if name != "All" and known.sum() <= MOST_POINTS:
            points = list(
                zip(ecgs["name"][cases.rows[own]].tolist(), depth[own].tolist(), snr[own].tolist(), strict=True)
            )
            hovers = [figures.hover(pair, f"{number(x, 0, 'mm')}, {number(y, unit='dB')}") for pair, x, y in points]
            links = [query(open=pair) for pair in ecgs["key"][cases.rows[own]].tolist()]
            look: dict[str, Any] = {"mode": "markers", "marker": {"color": colour, "size": 6, "opacity": 0.75}}
            traces.append(
                figures.marks(
                    "scatter", words, figures.plain(depth[own]), figures.plain(snr[own]), hovers, link, links, **look
                )
            )
            data += [{"pair": pair, "rhythm_class": name, "depth_mm": x, "snr_in_db": y} for pair, x, y in points]
        line, cells = regression(depth[own], snr[own]), [Cell(wording.MISSING)] * 4
        if line:
            ends = np.array([depth[own].min(), depth[own].max()])
            look = {
                "mode": "lines",
                "line": {"color": colour, "width": 2 if name == "All" else 1},
                "showlegend": name == "All",
            }
            hovers = [figures.hover(f"{words}: r = {number(line.r, 2)}")] * 2
            traces.append(
                figures.marks(
                    "scatter",
                    words,
                    figures.plain(ends),
                    figures.plain(line.intercept + line.slope * ends),
                    hovers,
                    link,
                    [],
                    **look,
                )
            )
            cells = [
                Cell(number(line.slope, 3)),
                Cell(number(line.intercept)),
                Cell(number(line.r, 2)),
                Cell(wording.p_value(line.p)),
            ]
            data.append({"rhythm_class": name, **line._asdict()})
        rows.append([Cell(words, colour=colour), Cell(f"{int(own.sum()):,}", cases=link), *cells])
    figure = figures.figure(
        traces, figures.axis("Compression depth (mm)", showline=True), figures.axis("Estimated SNR (dB)")
    )
    table = Table(["Class", "Pairs", "Slope (dB/mm)", "Intercept (dB)", "Pearson r", "p"], rows)
    lacking = int((np.isfinite(snr) & ~known).sum())
    notes = [f"Left out, with no depth in mm: {counted(lacking, 'pair')}."] if lacking else []
    return Panel(key, title, "Least-squares lines, for all pairs and for each class.", figure, table, data, notes)


def _density(view: View, depth: np.ndarray, snr: np.ndarray) -> Figure:
    """Count the pairs in a heat map, where they are too many for a point each."""
    across, up = _edges(depth, 2), _edges(snr, 2)
    counts = np.histogram2d(snr, depth, [up, across])[0]
    links = {
        "cases": view.cases().query,
        "rows": _bin_links(view, "snr", up),
        "columns": _bin_links(view, "depth", across),
    }
    heat = {
        "type": "heatmap",
        "x": across,
        "y": up,
        "z": [[int(n) or None for n in row] for row in counts],
        "meta": links,
    }
    look = {"colorscale": figures.BLUES, "colorbar": figures.colour_bar("Pairs"), "hoverongaps": False}
    return heat | look | {"hovertemplate": "%{z} pairs<extra></extra>"}
