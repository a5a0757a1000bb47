"""A whole episode under the stop/continue pipeline: its timeline, what happened, and the signals at one moment."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from apps.dashboards.case_page.judged import Stretch, in_one_piece, judged_stretch
from apps.dashboards.case_page.redrawn import CaseContent, Redrawn, episode_link
from apps.dashboards.case_page.traces import (
    DECISION_COLOURS,
    LINE_COLOURS,
    Band,
    Lane,
    Trace,
    lanes_panel,
    reference_lanes,
)
from apps.dashboards.display import figures
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import number
from apps.dashboards.query.selection import query
from apps.dashboards.query.view import View
from apps.pages.palette import GREY, INK, MARK_COLOURS, ORANGE, RHYTHM_COLOURS, SIGNAL_COLOURS, SKY, SLATE
from apps.runs.studies.traces import Traces
from cprsignal import Mark
from cprsignal.compressions import periods
from cprsignal.labels import RHYTHMS
from cprsignal.signals import ANALYSIS_FS, Array
from cprsignal.studies.pipeline import WAIT, Step, score_timeline, timeline_spans

COLOURS = DECISION_COLOURS | {"stop": ORANGE, "continue": SIGNAL_COLOURS["filtered"], "wait": "#dce1e7"}
BEFORE_S, SHOWN_S = 16.0, 30.0
ENVELOPE_POINTS = 1200
ECG_DOMAIN = [0.42, 1]
ROUNDING_S = 0.1  # of the moment in a link
SHADE = "#dcebf6"
STOPS = {
    "right": ("Right: the rhythm was VF", "good"),
    "needless": ("Needless: the rhythm was not shockable", "bad"),
    "unknown": ("Not scored: the labels do not decide it", "plain"),
}
DIFFERS = (
    "Filtered and judged again, a window in view gets other advice than the run stored, so its trace may not be the "
    "one that was judged. The software or a plug-in may have changed since."
)


class Event(NamedTuple):
    """`outcome` is for the CSV file, and `words` and `detail` are for the page."""

    at_s: float
    kind: str
    outcome: str
    badge: str
    words: str
    detail: str = ""


def case_page(case: Redrawn) -> CaseContent:
    """Draw the episode, its events and one moment of it closely. Times are shown on the episode's clock."""
    view, traces, zero = case.view, case.traces, case.segment.start_s
    marks = [Mark(**mark) for mark in case.segment.marks]
    events = _events(traces, marks, view.run.version.rules["inherit_s"])
    duration_s = len(traces.mixed) / ANALYSIS_FS
    moment_s = zero + _first_to_show(case, events) if case.at_s is None else case.at_s
    at_s = moment_s - zero
    first = round(max(0.0, min(at_s - BEFORE_S, duration_s - SHOWN_S)) * ANALYSIS_FS)
    part = slice(first, min(first + round(SHOWN_S * ANALYSIS_FS), len(traces.mixed)))
    span = (part.start / ANALYSIS_FS, part.stop / ANALYSIS_FS)
    chosen = next((step for step in reversed(traces.timeline) if step.start_s <= at_s + ROUNDING_S), None)
    filtered = blank = np.full(part.stop - part.start, np.nan)
    try:
        if case.for_program:
            filtered = in_one_piece(traces)[part]
        stretch = judged_stretch(traces, part, chosen)
        warning = DIFFERS if stretch.differs else ""
    except (Exception, SystemExit) as error:  # a method may fail in any way
        stretch = Stretch(traces.mixed[part], blank, False)
        warning = f"The windows in view cannot be filtered and judged again. {type(error).__name__}: {error}"
    close_up = _close_up(case, stretch, part, chosen)
    panels = [
        _overview(view, traces, marks, zero, span),
        _with_whole_episode(close_up, traces.mixed[part], filtered) if case.for_program else close_up,
        _table(view, events, zero, span),
        _steps(view, traces, zero, span, chosen),
    ]
    return CaseContent(panels, [episode_link(case.segment, zero + span[0], SHOWN_S)], warning, moment_s)


def _first_to_show(case: Redrawn, events: list[Event]) -> float:
    """Choose the first error, or else the first event, or else on a page the first advice during compressions."""
    steps = [] if case.for_program else case.traces.timeline
    advised = (step.start_s for step in steps if step.compressions and step.decision != WAIT)
    errors = (event.at_s for event in events if event.badge == "bad")
    return next(errors, events[0].at_s if events else next(advised, 0.0))


def _events(traces: Traces, marks: list[Mark], inherit_s: float) -> list[Event]:
    compressions = [Mark("compression", instant) for instant in traces.compressions.tolist()]
    score, events = score_timeline(traces.timeline, marks + compressions, inherit_s), []
    for vf in score.fibrillations:
        if vf.stop_s is None:
            events.append(Event(vf.start_s, "VF", "missed", "bad", "Missed: no stop was advised"))
        elif vf.delay_s is None:
            events.append(Event(vf.start_s, "VF", "stopped for", "good", "Caught"))
        else:
            delay = number(vf.delay_s, unit="s")
            events.append(Event(vf.start_s, "VF", f"stop after {delay}", "good", f"Caught after {delay}"))
    for stop in score.stops:
        (words, badge), advice = STOPS[stop.verdict], "shock" if stop.confirmed else "no shock"
        outcome, detail = stop.verdict, ""
        if stop.confirmed is not None:
            outcome, detail = f"{outcome}, {advice} in the pause", f"The next pause advised {advice}."
        events.append(Event(stop.start_s, "Stop", outcome, badge, words, detail))
    return sorted(events)


def _words(value: str) -> str:
    return RHYTHMS[value].title if value in RHYTHMS else value.replace("-", " ")


def _moment(view: View, at_s: float) -> str:
    return f"{view.selection.query}&{query(t=round(at_s, 1))}"


def _overview(view: View, traces: Traces, marks: list[Mark], zero: float, span: tuple[float, float]) -> Panel:
    duration_s = len(traces.mixed) / ANALYSIS_FS
    starts = np.unique(np.linspace(0, len(traces.mixed), ENVELOPE_POINTS, endpoint=False).astype(int))
    envelope = np.column_stack([extreme.reduceat(traces.mixed, starts) for extreme in (np.fmin, np.fmax)]).ravel()
    times = figures.plain(zero + np.repeat(starts, 2) / ANALYSIS_FS, digits=2)
    line = {
        "type": "scatter",
        "mode": "lines",
        "x": times,
        "y": figures.plain(envelope),
        "line": {"color": SLATE, "width": 0.7},
    }
    link = {"view": view.selection.query, "x": "t"}
    drawn: list[dict[str, Any]] = [
        line | {"hovertemplate": "%{x:.0f} s<extra></extra>", "meta": link, "showlegend": False}
    ]
    rows: dict[str, list[Any]] = {
        "Rhythm": [(mark.start_s, mark.end_s, mark.label) for mark in marks if mark.kind == "rhythm"],
        "CPR": [(start, end, "compressions") for start, end in periods(traces.compressions)],
        "Advice": timeline_spans(traces.timeline),
    }
    colours, data = RHYTHM_COLOURS | COLOURS | {"compressions": MARK_COLOURS["compression"]}, []
    for place, (row, spans) in enumerate(rows.items()):
        spans = [(zero + max(start, 0), zero + min(end, duration_s), word) for start, end, word in spans]
        data += [{"row": row, "start_s": start, "end_s": end, "value": word} for start, end, word in spans]
        for word in dict.fromkeys(word for _, _, word in spans):
            own = [(start, end) for start, end, each in spans if each == word]
            bar = {
                "type": "bar",
                "orientation": "h",
                "yaxis": "y2",
                "name": figures.label(word.replace("-", " ")),
                "width": 0.8,
            }
            bar |= {
                "base": figures.plain(start for start, _ in own),
                "x": figures.plain(end - start for start, end in own),
                "y": [place] * len(own),
            }
            bar |= {
                "hovertext": [figures.hover(f"{_words(word)}: {start:.0f} to {end:.0f} s") for start, end in own],
                "hoverinfo": "text",
            }
            if row == "Rhythm":
                bar |= {
                    "text": figures.label(word),
                    "textposition": "inside",
                    "insidetextanchor": "middle",
                    "textangle": 0,
                }
            points = [query(t=round(start, 1)) for start, _ in own]
            drawn.append(
                bar
                | {
                    "marker": {"color": colours.get(word, GREY)},
                    "showlegend": row == "Advice",
                    "meta": {"view": link["view"], "points": points},
                }
            )
    reach = 1.3 * float(np.nanpercentile(np.abs(envelope), 98)) if np.isfinite(envelope).any() else 1.0
    dotted: dict[str, Any] = {
        "line": {"color": INK, "width": 1.2, "dash": "dot"},
        "layer": "above",
        "y0": ECG_DOMAIN[0],
    }
    shocks = [
        figures.shade(zero + mark.start_s, zero + mark.start_s, **dotted) for mark in marks if mark.kind == "shock"
    ]
    figure = figures.figure(
        drawn,
        figures.axis(
            "Time in the episode (s)", range=[zero, zero + duration_s], anchor="y2", showline=True, tickformat=",.0f"
        ),
        figures.axis("ECG (mV)", domain=ECG_DOMAIN, range=[-(reach or 1), reach or 1], nticks=6),
        yaxis2=figures.named_axis(
            "", list(rows), domain=[0, 0.38], range=[2.5, -0.5], showline=False, ticklabelstandoff=6
        ),
        barmode="overlay",
        uniformtext={"minsize": 9, "mode": "hide"},
        shapes=[figures.shade(zero + span[0], zero + span[1], SHADE, line={"color": SKY, "width": 1.5}), *shocks],
    )
    caption = (
        "During compressions the advice is to stop or to continue, and in a pause it is shock or no shock. It waits "
        "while it has too little ECG. Dotted lines are shocks. Click a moment to see it below."
    )
    return Panel("timeline", "Timeline", caption, figure, data=data, wide=True)


def _close_up(case: Redrawn, stretch: Stretch, part: slice, chosen: Step | None) -> Panel:
    traces, zero, filters = case.traces, case.segment.start_s, bool(case.view.arm.filter)
    since_s, until_s = part.start / ANALYSIS_FS, part.stop / ANALYSIS_FS
    bands = [
        Band(zero + max(start, since_s), zero + min(end, until_s), COLOURS[word], _words(word))
        for start, end, word in timeline_spans(traces.timeline)
        if start < until_s and end > since_s
    ]
    start_s = zero + since_s
    recorded = Trace("judged_mixed_mv", stretch.recorded, LINE_COLOURS["mixed"], start_s)
    filtered = Trace("judged_filtered_mv", stretch.filtered, LINE_COLOURS["filtered"], start_s)
    artefact = Trace("judged_artefact_mv", stretch.recorded - stretch.filtered, SIGNAL_COLOURS["artefact"], start_s)
    lanes = [
        Lane("As recorded", "mV", [recorded], "corrupted"),
        Lane("As judged, after the filter" if filters else "As judged, with no filter", "mV", [filtered], bands=bands),
        Lane("Estimated artefact", "mV", [artefact], "corrupted"),
        *reference_lanes(traces, case.units, part, start_s),
    ]
    instants = zero + traces.compressions[(traces.compressions >= since_s) & (traces.compressions < until_s)]
    caption, shapes = "At this moment there was too little unbroken ECG for advice.", []
    if chosen and chosen.decision != WAIT:
        shapes.append(figures.shade(zero + chosen.analysed_from_s, zero + chosen.start_s, SHADE, opacity=0.6))
        caption = (
            f"The advice at {number(zero + chosen.start_s, 0, 's')}, “{_words(chosen.decision)}”, was made from the "
            "shaded window, exactly as it is drawn."
        )
    caption += (
        " The rest comes from the windows before and after it, and is blank where none was judged. In a pause the ECG "
        "is not filtered. Each bar begins when its advice is given. Ticks under the first lane are compressions."
    )
    return lanes_panel("traces", "Traces", caption, lanes, instants, (start_s, zero + until_s), shapes)


def _with_whole_episode(close_up: Panel, mixed: Array, filtered: Array) -> Panel:
    """Put the columns of release 1.0.0, in which the episode is filtered in one piece, before those that are drawn."""
    whole = {"mixed_mv": mixed, "filtered_mv": filtered, "estimated_artefact_mv": mixed - filtered}
    samples = zip(*(figures.plain(values.tolist(), digits=6) for values in whole.values()), strict=True)
    data = [
        {"time_s": row["time_s"], **dict(zip(whole, values, strict=True))}
        | {name: value for name, value in row.items() if not name.startswith("judged_")}
        | row
        for row, values in zip(close_up.data, samples, strict=True)
    ]
    return replace(close_up, data=data)


def _table(view: View, events: list[Event], zero: float, span: tuple[float, float]) -> Panel:
    if not events:
        empty = "No VF during compressions was scored, and the advice was never to stop."
        return Panel("events", "VF and stops", empty=empty)
    rows = [
        [
            Cell(event.kind, chosen=span[0] <= event.at_s < span[1]),
            Cell(event.words, event.detail, badge=event.badge),
            Cell(number(zero + event.at_s, 0), view=_moment(view, zero + event.at_s)),
        ]
        for event in events
    ]
    data = [{"time_s": zero + event.at_s, "event": event.kind, "outcome": event.outcome} for event in events]
    return Panel("events", "VF and stops", table=Table(["Event", "Outcome", "At (s)"], rows, labels=2), data=data)


def _steps(view: View, traces: Traces, zero: float, span: tuple[float, float], chosen: Step | None) -> Panel:
    rows = [
        [
            Cell(number(zero + step.start_s, 0), view=_moment(view, zero + step.start_s), chosen=step == chosen),
            Cell(_words(step.decision), colour=COLOURS[step.decision]),
            Cell(step.reason),
        ]
        for step in traces.timeline
        if span[0] <= step.start_s < span[1]
    ]
    data = [
        step._asdict() | {name: zero + getattr(step, name) for name in ("start_s", "end_s", "analysed_from_s")}
        for step in traces.timeline
    ]
    return Panel(
        "advice",
        "Advice at each step",
        "Click a time to see the window that was judged. The CSV file has the whole episode.",
        table=Table(["At (s)", "Advice", "Why"], rows, 3),
        data=data,
    )
