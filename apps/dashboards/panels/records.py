"""Results per CPR record, and what each record looks like."""

from typing import Any

from apps.dashboards.display import figures, wording
from apps.dashboards.display.figures import Figure
from apps.dashboards.display.panel import Panel
from apps.dashboards.display.wording import number, percent
from apps.dashboards.panels.estimates import GOAL_OF, MEASURE_IN_TITLES, MEASURE_OF, at_level, tuned
from apps.dashboards.query.outcomes import ADVISED
from apps.dashboards.query.run_slice import RunSlice
from apps.dashboards.query.summaries import HARMONICS, PORTRAIT_PEAK, PORTRAIT_S, PORTRAIT_STEP, portraits_of
from apps.dashboards.query.view import Record, View
from apps.pages.palette import BLUE, INK, SIGNAL_COLOURS, SLATE
from cprsignal.labels import ASY, SHOCKABLE
from cprsignal.signals import ANALYSIS_FS

MANY_RECORDS = 16
MOST_BARS = 64
MOST_PORTRAITS = 60


def _sample_notes(view: View) -> list[str]:
    if not view.grid.sampled:
        return []
    return ["Each record was mixed with its own sample of the ECGs, so records also differ by the ECGs that they drew."]


def _shares(cases: RunSlice, stage: str, records: list[Record]) -> list[dict[str, Any]]:
    advised, right, unsure = (
        cases.by_record(cases.mask(**{stage: a})).tolist() for a in (ADVISED, "right", "inconclusive")
    )
    return [
        {"record": name, "stage": stage, "snr_in_db": cases.selection.snr}
        | {"value": right[at] / advised[at] if advised[at] else None}
        | {"right": right[at], "inconclusive": unsure[at], "cases": advised[at]}
        for at, _, name, _ in records
    ]


def _share_hover(series: str, row: dict[str, Any]) -> str:
    counts = "{right:,} of {cases:,}, {inconclusive:,} inconclusive".format(**row)
    return figures.hover(f"{row['record']}, {series}: {percent(row['value'])}", counts)


def _means(cases: RunSlice, name: str) -> list[float | None]:
    totals, counts = cases.sums(name, axis=0)
    return [total / count if count else None for total, count in zip(totals.tolist(), counts.tolist(), strict=True)]


def _series(view: View, kind: str, name: str, cases: RunSlice, y: list[Any], hovers: list[str], **look: Any) -> Figure:
    links = [record.link for record in view.records]
    return figures.marks(kind, name, range(len(y)), y, hovers, cases.query, links, **look)


def _figure(view: View, traces: list[Figure], y: Figure, **layout: Any) -> Figure:
    names = [record.name for record in view.records]
    x = figures.named_axis("CPR record", names)
    if len(names) > 10:
        step = -(-len(names) // 32)
        x |= {
            "tickangle": -90,
            "tickfont": {"size": 10},
            "tickvals": x["tickvals"][::step],
            "ticktext": x["ticktext"][::step],
        }
    return figures.figure(traces, x, y, 320 if len(names) > 10 else 300, **layout)


def advice_by_record(view: View, rhythm_class: str) -> Panel | None:
    """Draw one class's right advice under each CPR record, against the goal and the result on clean ECG."""
    if not view.arm.advisor:
        return None
    measure, cases, records = MEASURE_OF[rhythm_class], view.cases(rhythm_class=rhythm_class), view.records
    key = "sensitivity-by-record" if rhythm_class == SHOCKABLE else f"{rhythm_class.lower()}-specificity-by-record"
    title = f"{MEASURE_IN_TITLES[rhythm_class]} per CPR record{'' if rhythm_class == ASY else at_level(view)}"
    ceiling = cases.fraction("clean")
    if ceiling is None:
        return Panel(
            key, title, empty=f"Not measured: no mixture of {wording.CLASS_WORDS[rhythm_class]} is scored here."
        )
    traces, data = [], _shares(cases, "clean", records)
    for stage in list(view.stages)[1:]:
        rows = _shares(cases, stage, records)
        y, hovers = (
            figures.plain((row["value"] for row in rows), 100),
            [_share_hover(view.stages[stage], row) for row in rows],
        )
        marker = {"color": SIGNAL_COLOURS[stage]}
        traces.append(_series(view, "bar", view.stages[stage], cases.where(stage=stage), y, hovers, marker=marker))
        data += rows
    goal = GOAL_OF[rhythm_class]
    rules = [figures.rule(100 * ceiling, f"Clean, {percent(ceiling)}", INK, "dot"), figures.rule(goal, f"{goal}% goal")]
    figure = _figure(view, figures.with_zeros(traces), figures.share_axis(measure), shapes=rules)
    covers = wording.rhythms_in_words(cases.covers)
    caption = f"Before and after {view.arm.title}, on {covers}." if view.arm.filter else f"On {covers}."
    if rhythm_class == ASY:
        caption += " Mixed at each artefact's own amplitude."
    notes = tuned([view.arm]) + _sample_notes(view)
    data = [row | {"snr_in_db": None} for row in data] if rhythm_class == ASY else data
    return Panel(key, title, caption, figure, data=data, notes=notes, wide=len(records) > MANY_RECORDS)


def level_colour(view: View, level: float) -> str:
    """Return a colour that runs from light at the lowest input SNR to dark at the highest."""
    share = view.levels.index(level) / (len(view.levels) - 1) if len(view.levels) > 1 else 0.6
    return figures.blend("#9ccdec", "#063357", share)


def _level_series(view: View, level: float, cases: RunSlice, y: list[Any], hovers: list[str], bars: bool) -> Figure:
    colour, chosen = level_colour(view, level), level == view.selection.snr
    name = wording.level(level) + (" (chosen)" if chosen and len(view.levels) > 1 else "")
    if bars:
        return _series(view, "bar", name, cases, y, hovers, marker={"color": colour})
    marker = {"color": colour, "size": 10 if chosen else 7, "symbol": "diamond" if chosen else "circle"}
    return _series(view, "scatter", name, cases, y, hovers, mode="markers", marker=marker, cliponaxis=False)


def snr_by_record(view: View) -> Panel:
    title, records, traces, data = "ΔSNR per CPR record and input SNR", view.records, [], []
    if not view.arm.filter:
        return Panel("delta-snr-by-record", title, empty="This arm has no filter, so every ΔSNR is 0.")
    for level in view.levels:
        cases = view.cases(snr=level).with_snr
        totals, counts = cases.sums("delta_snr_db", axis=0)
        means = [float(totals[at] / counts[at]) if counts[at] else None for at, *_ in records]
        rows: list[dict[str, Any]] = [
            {"record": name, "snr_in_db": level, "delta_snr_db": mean, "cases": int(counts[at])}
            | {"snr_out_db": None if mean is None else mean + level}
            for (at, _, name, _), mean in zip(records, means, strict=True)
        ]
        hovers = [
            figures.hover(
                f"{row['record']} at {wording.level(level)}, {wording.counted(row['cases'], 'mixture')}",
                f"ΔSNR {number(row['delta_snr_db'], 2, 'dB')}, output SNR {number(row['snr_out_db'], 2, 'dB')}",
            )
            for row in rows
        ]
        bars = len(records) * len(view.levels) <= MOST_BARS
        traces.append(_level_series(view, level, cases, figures.plain(means), hovers, bars))
        data += rows
    if not any(row["cases"] for row in data):
        return Panel("delta-snr-by-record", title, empty="No mixture with an SNR is scored here. Asystole has none.")
    figure = _figure(view, traces, figures.axis("Mean ΔSNR (dB)", zeroline=True, rangemode="tozero"))
    caption, notes = f"{view.arm.title}. Output SNR is the input SNR plus this.", tuned([view.arm], advisor=False)
    notes += _sample_notes(view)
    return Panel(
        "delta-snr-by-record", title, caption, figure, data=data, notes=notes, wide=len(records) > MANY_RECORDS
    )


def sensitivity_by_record_and_level(view: View) -> Panel | None:
    if not view.arm.advisor or len(view.levels) < 2:
        return None
    key, title = "sensitivity-by-record-and-level", "Sensitivity per CPR record and input SNR"
    records, traces, data = view.records, [], []
    bars = len(records) * len(view.levels) <= MOST_BARS
    for level in view.levels:
        cases = view.cases(snr=level, rhythm_class=SHOCKABLE)
        rows = _shares(cases, "filtered", records)
        y, hovers = (
            figures.plain((row["value"] for row in rows), 100),
            [_share_hover(wording.level(level), row) for row in rows],
        )
        traces.append(_level_series(view, level, cases, y, hovers, bars))
        data += rows
    if not any(row["cases"] for row in data):
        return Panel(key, title, empty="Not measured: no shockable mixture is scored here.")
    axis = figures.share_axis("Sensitivity", None if bars else [row["value"] for row in data])
    figure = _figure(
        view,
        figures.with_zeros(traces) if bars else traces,
        axis,
        shapes=[figures.rule(GOAL_OF[SHOCKABLE], "90% goal")],
    )
    caption, notes = f"{view.arm.title}, after filtering.", tuned([view.arm]) + _sample_notes(view)
    return Panel(key, title, caption, figure, data=data, notes=notes, wide=len(records) > MANY_RECORDS)


def portraits(view: View) -> Panel | None:
    """Draw a row for each record, worst first: its waveform, rate and harmonics beside its ΔSNR."""
    records, known = view.records, portraits_of(view.run)
    if not records:
        return None
    means = _means(view.cases().with_snr, "delta_snr_db")
    if view.arm.filter:
        records = sorted(records, key=lambda record: (means[record.column] is None, means[record.column] or 0))
    hidden = len(records) - MOST_PORTRAITS if view.grid.sampled else 0  # A sample may draw on thousands.
    records = records[:MOST_PORTRAITS] if hidden > 0 else records
    facts = {name: view.grid.records[name] for name in ("automatic", "simulated")}
    link, points, pitch = view.cases().query, [record.link for record in records], 2.3 * PORTRAIT_PEAK
    traces, data, names = [], [], []
    for row, (at, key, name, _) in enumerate(records):
        own, base = known[key], round(-row * pitch)
        wave = {
            "type": "scatter",
            "mode": "lines",
            "x0": 0,
            "dx": PORTRAIT_STEP / ANALYSIS_FS,
            "line": {"color": SLATE, "width": 1},
        }
        wave |= {"y": [None if value is None else value + base for value in own["waveform"]], "showlegend": False}
        traces.append(
            wave
            | {"hovertext": figures.hover(name), "hoverinfo": "text", "meta": {"cases": view.cases(record=key).query}}
        )
        flags = [flag for flag, values in facts.items() if values[at]]
        names.append(
            figures.label(name)
            + (" *" if "automatic" in flags else "")
            + (" (simulated)" if "simulated" in flags else "")
        )
        record: dict[str, Any] = {"record": name, "delta_snr_db": means[at], **{flag: flag in flags for flag in facts}}
        record |= {"rate_per_min": own["rate_per_min"], "compression_fraction": own["compression_fraction"]}
        record |= {f"harmonic_{k}": share for k, share in enumerate(own["harmonics"], 1)}
        data.append(record | {"elsewhere": max(0.0, 1 - sum(own["harmonics"]))})
    y = [round(-row * pitch) for row in range(len(records))]
    parts = [*(f"harmonic_{k}" for k in range(1, HARMONICS + 1)), "elsewhere"]
    shares = [figures.plain((record[part] for part in parts), 100, 0) for record in data]
    heat = {
        "type": "heatmap",
        "xaxis": "x3",
        "x": list(range(len(parts))),
        "y0": 0,
        "dy": -pitch,
        "z": shares,
        "zmin": 0,
        "zmax": 100,
    }
    heat |= {
        "colorscale": figures.BLUES,
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
        "texttemplate": "%{z}",
        "textfont": {"size": 11},
    }
    traces.append(
        heat | {"hovertemplate": "%{z}% of the power<extra></extra>", "meta": {"cases": link, "rows": points}}
    )
    rates = [f"{number(row['rate_per_min'], 0)}/min, {row['compression_fraction']:.0%}" for row in data]
    traces.append(
        figures.marks("scatter", "", [0] * len(y), y, rates, link, points, xaxis="x2", mode="text", text=rates)
    )
    deltas = [row["delta_snr_db"] for row in data]
    look = {"xaxis": "x4", "orientation": "h", "marker": {"color": BLUE}, "width": 0.55 * pitch, "cliponaxis": False}
    look |= {"text": [number(delta) for delta in deltas], "textposition": "outside", "constraintext": "none"}
    hovers = [figures.hover(f"{row['record']}: ΔSNR {number(row['delta_snr_db'], 2, 'dB')}") for row in data]
    traces.append(figures.marks("bar", "", figures.plain(deltas), y, hovers, link, points, **look))
    figure = _portrait_figure(traces, y, names, pitch, [delta or 0 for delta in deltas])
    caption = f"Worst first for {view.arm.title}{at_level(view)}. " if view.arm.filter else ""
    caption += (
        "Each waveform has its own scale. "
        "Power in high harmonics needs a filter with more of them; power elsewhere comes from irregular compressions."
    )
    notes = ["* Its compressions were detected automatically."] if any(row["automatic"] for row in data) else []
    notes += tuned([view.arm], advisor=False) + _sample_notes(view)
    if hidden > 0:
        notes.append(f"These are the first {MOST_PORTRAITS} of {len(view.records):,} records.")
    return Panel("records", "What each CPR record looks like", caption, figure, data=data, notes=notes, wide=True)


def _portrait_figure(traces: list[Figure], y: list[int], names: list[str], pitch: float, deltas: list[float]) -> Figure:
    top = {"side": "top", "showgrid": False, "anchor": "y"}
    low, high = min(0, *deltas), max(0.1, *deltas)
    room = 0.22 * (high - low)
    harmonics = [*map(str, range(1, HARMONICS + 1)), "other"]
    return figures.figure(
        traces,
        figures.axis("Time (s)", domain=[0, 0.46], range=[0, PORTRAIT_S], **top),
        figures.axis(
            tickvals=y, ticktext=names, range=[y[-1] - pitch / 2, pitch / 2], showgrid=False, ticklabelstandoff=6
        ),
        height=64 + len(y) * (40 if len(y) <= 10 else 24 if len(y) <= 45 else 19),  # 60 fit a printed page
        margin={"l": 52, "r": 12, "t": 52, "b": 8},
        xaxis2=figures.named_axis("Rate, fraction", [" "], domain=[0.465, 0.595], showline=False, **top),
        xaxis3=figures.named_axis("Power at each harmonic (%)", harmonics, domain=[0.6, 0.84], showline=False, **top),
        xaxis4=figures.axis(
            "ΔSNR (dB)", domain=[0.86, 1], range=[low - room if low < 0 else 0, high + room], zeroline=True, **top
        ),
    )
