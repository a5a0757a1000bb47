"""The stop/continue pipeline over whole episodes."""

import numpy as np

from apps.dashboards.display import figures, wording
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import MISSING, Notes, number
from apps.dashboards.panels.arms import some_arms
from apps.dashboards.panels.estimates import CLUSTERED, arm_cell, columns, count_cell, if_intervals, mean_cell, tuned
from apps.dashboards.panels.rhythms import spread_columns
from apps.dashboards.query.headline import pipeline_of
from apps.dashboards.query.selection import query
from apps.dashboards.query.view import View
from apps.pages.palette import GROUP_COLOURS, ORANGE, SKY

MOST_EPISODES = 30
MOST_POINTS = 300
NO_ONSET = "Time to stop is not measured. It needs VF that begins during compressions, and then a stop for it."


def delays(view: View) -> Panel:
    """Draw each arm's share of the timed onsets that it had stopped for, against the time since the onset."""
    title, known, traces, data = "Time from VF onset to “stop”", view.grid.delays, [], []
    for place, arm in enumerate(view.compared):
        cases = view.cases(arm=arm.position)
        own = np.flatnonzero((known["arm"] == arm.position) & np.isin(known["ecg"], cases.rows[cases.scored[:, 0]]))
        if not len(own):
            continue
        own = own[np.argsort(known["seconds"][own], kind="stable")]
        rank = np.unique(np.linspace(0, len(own) - 1, MOST_POINTS).round().astype(int))
        seconds, shares = known["seconds"][own[rank]].tolist(), ((rank + 1) / len(own)).tolist()
        names, keys = (view.grid.ecgs[name][known["ecg"][own[rank]]].tolist() for name in ("name", "key"))
        rows = list(zip(names, seconds, shares, strict=True))
        data += [{"arm": arm.label, "episode": name, "delay_s": delay, "share": share} for name, delay, share in rows]
        hovers = [
            figures.hover(f"{name}, {arm.title}", f"“Stop” after {number(delay, unit='s')}") for name, delay, _ in rows
        ]
        look = figures.line_style(*figures.series_style(place))
        look["line"]["shape"] = "hv"
        links = [query(open=key) for key in keys]
        traces.append(
            figures.marks(
                "scatter",
                arm.title,
                figures.plain(seconds),
                figures.plain(shares, 100),
                hovers,
                cases.query,
                links,
                **look,
            )
        )
    if not traces:
        return Panel("delays", title, empty=NO_ONSET)
    x = figures.axis("Time since the onset (s)", rangemode="tozero", showline=True)
    caption = "Onsets under compressions that led to a stop: missed VF is not here."
    return Panel(
        "delays",
        title,
        caption,
        figures.figure(traces, x, figures.share_axis("Timed onsets"), 215),
        data=data,
        hint="A point opens its episode.",
        notes=tuned(view.compared),
    )


def episodes(view: View) -> Panel:
    title, cases = "Stops in each episode", view.cases()
    onsets, missed, needless = (
        np.nan_to_num(cases.values(name)[:, 0]) for name in ("vf_onsets", "missed_vf", "needless_stops")
    )
    scored = np.flatnonzero(cases.scored[:, 0])
    if not len(scored):
        return Panel("episodes", title, empty="No episode is scored here.")
    shown = scored[np.argsort(-(missed + needless)[scored], kind="stable")][:MOST_EPISODES]
    names, keys = (view.grid.ecgs[name][cases.rows[shown]].tolist() for name in ("name", "key"))
    series = {
        "VF stopped for": (onsets - missed, SKY),
        "Missed VF": (missed, GROUP_COLOURS["M"]),
        "Needless stops": (needless, ORANGE),
    }
    traces, data = [], []
    for words, (values, colour) in series.items():
        counts = values[shown].astype(int).tolist()
        data += [{"episode": name, "measure": words, "count": count} for name, count in zip(names, counts, strict=True)]
        hovers = [figures.hover(name, f"{words}: {count}") for name, count in zip(names, counts, strict=True)]
        links = [query(open=key) for key in keys]
        traces.append(
            figures.marks("bar", words, range(len(names)), counts, hovers, cases.query, links, marker={"color": colour})
        )
    tallest = max(1, *(onsets + needless)[shown].tolist())
    y = figures.axis("Events (number)", range=[0, 1.05 * tallest], dtick=max(1, round(tallest / 5)))
    x = figures.named_axis("", names, **({"tickangle": -90, "tickfont": {"size": 10}} if len(names) > 6 else {}))
    caption = f"{view.arm.title}, {len(shown):,} of {wording.counted(len(scored), 'episode')}, worst first."
    return Panel(
        "episodes",
        title,
        caption,
        figures.figure(traces, x, y, 215, barmode="stack"),
        data=data,
        notes=tuned([view.arm]),
    )


def side_by_side(view: View) -> Panel:
    notes, rows, data = Notes(), [], []
    for arm in view.compared:
        cases = view.cases(arm=arm.position)
        found = pipeline_of(cases)
        delay, link = (
            found.delay_s,
            {name: cases.where(having=name).query for name in ("vf_onsets", "missed_vf", "needless_stops")},
        )
        spread = f"{number(delay.q1)} to {number(delay.q3)}, n = {delay.n:,}" if delay else ""
        rows.append(
            [
                arm_cell(view, arm),
                Cell(number(delay.median), spread, link["vf_onsets"]) if delay else Cell(MISSING),
                Cell(f"{found.missed_vf:,}", f"of {found.vf_onsets:,}", link["missed_vf"]),
                Cell(f"{found.needless_stops:,}", f"of {wording.counted(found.stops, 'stop')}", link["needless_stops"]),
                mean_cell(cases.where(having="needless_stops"), found.needless_stops_per_hour, notes),
                count_cell(cases, status="failed"),
            ]
        )
        counts = {name: getattr(found, name) for name in ("vf_onsets", "missed_vf", "stops", "needless_stops", "hours")}
        timing = {f"delay_{name}": value for name, value in (vars(delay) if delay else spread_columns(None)).items()}
        data.append(
            {
                "arm": arm.position,
                "label": arm.label,
                **counts,
                **timing,
                **columns(found.needless_stops_per_hour, "needless_per_hour"),
            }
        )
    heads = [
        "",
        "Median time to “stop” (s)",
        "Missed VF",
        "Needless stops",
        "Needless stops per hour",
        "Failed",
    ]
    caption = "Times have their interquartile range. Rates are per hour of compressions over a non-shockable rhythm"
    caption += (if_intervals(view, f", with {CLUSTERED}") or ".") + some_arms(view)
    return Panel(
        "arms",
        "Methods side by side",
        caption,
        table=Table(heads, rows),
        data=data,
        notes=notes.lines + tuned(view.compared),
        wide=True,
    )
