"""Where in each episode the advice on its windows was wrong, and the time that lies in no window."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apps.dashboards.display import figures
from apps.dashboards.display.figures import Figure
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import CLASS_TITLES, CONDITION_TITLES, counted, methods_of_arm, number, percent
from apps.dashboards.panels.estimates import at_level, tuned
from apps.dashboards.query.outcomes import ANSWER
from apps.dashboards.query.selection import query
from apps.dashboards.query.summaries import left_out_of
from apps.dashboards.query.view import View
from apps.pages.palette import GREY, INK, VERMILION
from cprsignal.labels import ASY, NASY, SHOCKABLE

MOST_EPISODES = 4
LANE_PX = 17
NAME_SHARE = 0.018  # of the strip's width, for each letter
ROUNDING_S = 0.01
LOOKS = {"right": "#b5daf2", "wrong": VERMILION, "inconclusive": INK, "not scored": GREY}
# These are paler than the classes' usual colours, which would be taken for right and wrong here.
CLASS_LOOKS = {SHOCKABLE: "#dda6c5", NASY: "#d5dbe1", ASY: "#d9cf8f", "": "#f4f6f8"}


class Stretch(NamedTuple):
    """Windows that follow each other and are alike. `first` and `last` are their rows in the grid."""

    word: str
    first: int
    last: int
    windows: int


def step_of(view: View) -> float:
    """Return the seconds from one window's end to the next."""
    return float(view.run.specification["step_s"] or view.steps[-1])


def _stretches(view: View, rows: NDArray[np.intp], words: NDArray[np.str_]) -> list[Stretch]:
    ecgs = view.grid.ecgs
    apart = np.diff(ecgs["end_s"][rows]) > step_of(view) + ROUNDING_S
    changes = (words[1:] != words[:-1]) | (np.diff(ecgs.arrays["rhythm"][rows].astype(int)) != 0)
    edges = [0, *(np.flatnonzero(apart | changes) + 1).tolist(), len(rows)]
    return [
        Stretch(str(words[start]), int(rows[start]), int(rows[stop - 1]), stop - start)
        for start, stop in pairwise(edges)
    ]


def strips(view: View) -> Panel:
    """Draw a strip for each episode, with its rhythms above the advice at each stage. Most errors come first."""
    key, title, cases, ecgs = "strips", f"Where the advice was wrong{at_level(view)}", view.cases(), view.grid.ecgs
    present = cases.outcomes[:, 0] > 0
    rows, packed = cases.rows[present], cases.outcomes[present, 0]
    if not len(rows):
        return Panel(key, title, empty="No window passes these filters.")
    episode = ecgs.arrays["key"][rows]
    errors = np.bincount(episode, np.isin(ANSWER["filtered"], ("wrong", "inconclusive"))[packed])
    order = sorted(np.unique(episode).tolist(), key=lambda own: -errors[own])
    pages = -(-len(order) // MOST_EPISODES)
    page = min(view.selection.map_page, pages)
    shown = order[(page - 1) * MOST_EPISODES : page * MOST_EPISODES]
    lanes = {"rhythm": "Rhythm", **view.stages}
    bars: dict[str, list[dict[str, Any]]] = defaultdict(list)
    data, labels, places = [], [], []
    for number_of, code in enumerate(shown):
        own, own_packed = rows[episode == code], packed[episode == code]
        name = str(ecgs.at("name", own[0]))
        for lane, (stage, words) in enumerate(lanes.items()):
            y = number_of * (len(lanes) + 0.7) + lane
            places.append(y)
            labels.append(f"<b>{figures.label(name)}</b>" if stage == "rhythm" else words)
            found = ecgs.at("rhythm", own) if stage == "rhythm" else ANSWER[stage][own_packed]
            for stretch in _stretches(view, own, np.where(found == "", "not scored", found)):
                bar, record = _bar(view, stretch, f"{name}, {words.lower()}", int(own[0]))
                if stage != "rhythm":
                    bar["link"] += f"&{query(stage=stage)}"
                    data.append({"episode": name, "stage": stage, "advice": stretch.word, **record})
                kind = str(ecgs.at("rhythm_class", stretch.first)) if stage == "rhythm" else stretch.word
                bars[kind].append(bar | {"y": y, "text": stretch.word})
    rhythms = [bar for kind, own_bars in bars.items() if kind not in LOOKS for bar in own_bars]
    span = max(bar["base"] + bar["x"] for bar in rhythms)
    for bar in rhythms:  # A name is written only where it fits. Hovering gives the others.
        bar["text"] = bar["text"] if bar["x"] > NAME_SHARE * len(bar["text"]) * span else ""
    traces = [_trace(word, bars[word], cases.query) for word in (*CLASS_LOOKS, *LOOKS) if word in bars]
    x = figures.axis("From the first window (min)", rangemode="tozero", showline=True, fixedrange=False)
    y_axis = figures.axis(tickvals=places, ticktext=labels, range=[places[-1] + 0.8, -0.7], showgrid=False)
    layout = {"barmode": "overlay", "dragmode": "zoom"}
    figure = figures.figure(traces, x, y_axis, round(104 + LANE_PX * (places[-1] + 1.5)), **layout)
    first = (page - 1) * MOST_EPISODES + 1
    which = f"Episodes {first:,} to {first + len(shown) - 1:,} of {len(order):,}," if pages > 1 else "Episodes with the"
    caption = methods_of_arm(view.arm, filtered=view.selection.condition != "pause") + "."
    if len(order) > 1:
        caption += f" {which} most errors first."
    turns = [("Previous", page - 1), ("Next", page + 1)]
    options = [Cell(text, view=view.selection.changed(map_page=to).query) for text, to in turns if 1 <= to <= pages]
    hint = "Drag to zoom in."
    return Panel(key, title, caption, figure, None, data, tuned([view.arm]), options, hint=hint)


def _bar(view: View, stretch: Stretch, head: str, first_of_episode: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a stretch as a bar and as a row of data. Each window is as wide as the step, so that they abut."""
    ecgs = view.grid.ecgs
    zero_s, first_end_s, last_end_s = ecgs["end_s"][[first_of_episode, stretch.first, stretch.last]].tolist()
    start_s, rhythm = float(ecgs["start_s"][stretch.first]), str(ecgs.at("rhythm", stretch.first))
    link = query(ecg=str(ecgs.at("key", stretch.first)), end_from=first_end_s, end_to=last_end_s + ROUNDING_S)
    if stretch.windows == 1:
        link += f"&{query(open=view.grid.keys[0, stretch.first, 0].decode())}"
    what = counted(stretch.windows, "window") + ("" if stretch.word == rhythm else f" of {rhythm}")
    hover = figures.hover(head, f"{stretch.word}: {what}", f"{start_s:,.0f} to {last_end_s:,.0f} s in the episode")
    width_s = last_end_s - first_end_s + min(step_of(view), view.steps[-1])
    bar = {"base": (first_end_s - zero_s) / 60, "x": width_s / 60, "hover": hover, "link": link}
    return bar, {"rhythm": rhythm, "start_s": start_s, "end_s": last_end_s, "windows": stretch.windows}


def _trace(word: str, bars: list[dict[str, Any]], cases: str) -> Figure:
    look: Figure = {"orientation": "h", "width": 0.86, "base": figures.plain((bar["base"] for bar in bars), digits=4)}
    if word in CLASS_LOOKS:
        look |= {"marker": {"color": CLASS_LOOKS[word]}, "showlegend": bool(word)}
        look |= {"text": [figures.label(bar["text"]) for bar in bars], "textposition": "inside", "textangle": 0}
        look |= {"insidetextanchor": "middle", "constraintext": "none", "textfont": {"size": 10}}
    else:
        # Its outline keeps a single wrong window in sight along an hour.
        look["marker"] = {"color": LOOKS[word], "line": {"color": LOOKS[word], "width": 0 if word == "right" else 0.6}}
    x, y = figures.plain((bar["x"] for bar in bars), digits=4), [bar["y"] for bar in bars]
    hovers, links = ([bar[part] for bar in bars] for part in ("hover", "link"))
    return figures.marks("bar", CLASS_TITLES.get(word, word.capitalize()), x, y, hovers, cases, links, **look)


def _covered_s(view: View, condition: str) -> float:
    """Return the time that lies in at least one of the run's longest windows."""
    ecgs, longest_s = view.grid.ecgs, view.steps[-1]
    rows = np.flatnonzero((ecgs["window_s"] == longest_s) & ecgs.among("condition", condition))
    added_s = np.minimum(np.diff(ecgs["end_s"][rows], prepend=-np.inf), longest_s)
    starts_episode = np.diff(ecgs.arrays["key"][rows].astype(int), prepend=-1) != 0
    return float(np.where(starts_episode, longest_s, added_s).sum())


def left_out(view: View) -> Panel:
    rows, data, reasons = [], [], left_out_of(view.run)
    for condition, words in CONDITION_TITLES.items():
        own, kept_s = [reason for reason in reasons if reason["condition"] == condition], _covered_s(view, condition)
        if not (total_s := kept_s + sum(reason["seconds"] for reason in own)):
            continue
        rows.append([Cell(words, chosen=True), Cell("In a window"), *_time_cells(kept_s, total_s), Cell(""), Cell("")])
        data.append({"condition": condition, "reason": "In a window", "seconds": kept_s})
        for reason in own:
            counts = [Cell(f"{reason['stretches']:,}"), Cell(f"{reason['episodes']:,}")]
            rows.append([Cell(""), Cell(reason["reason"]), *_time_cells(reason["seconds"], total_s), *counts])
            data.append(dict(reason))
    table = Table(["", "Reason", "Time (s)", "Share", "Stretches", "Episodes"], rows, labels=2)
    caption = (
        "For the whole run, whatever the filters. A stretch counts under the first reason that applies. "
        "A moment is scored only if a window of every length can end there, so this holds for all of them."
    )
    return Panel("left-out", "Time left out, by reason", caption, table=table, data=data)


def _time_cells(seconds: float, total_s: float) -> list[Cell]:
    return [Cell(number(seconds, 0)), Cell(percent(seconds / total_s))]


def left_out_in_words(view: View) -> Iterator[str]:
    reasons = [reason for reason in left_out_of(view.run) if reason["condition"] == "cpr"]
    kept_s = _covered_s(view, "cpr")
    if total_s := kept_s + sum(reason["seconds"] for reason in reasons):
        parts = [f"{one['reason'][0].lower()}{one['reason'][1:]}: {number(one['seconds'], 0)} s" for one in reasons]
        rest = f"; the rest was left out ({'; '.join(parts)})" if parts else ""
        yield f"Windows covered {number(kept_s / 60)} of {number(total_s / 60)} min of CPR{rest}."
