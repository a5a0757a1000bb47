"""Results for each rhythm and each class of rhythms."""

from apps.dashboards.display import figures
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import CLASS_TITLES, MISSING, Notes, number, rhythm_key
from apps.dashboards.panels.estimates import (
    INTERVALS,
    SNR_TITLES,
    at_level,
    columns,
    if_intervals,
    mean_cell,
    share_hover,
    tuned,
)
from apps.dashboards.query.run_slice import NON_SHOCKABLE
from apps.dashboards.query.selection import query
from apps.dashboards.query.view import View
from apps.pages.palette import CLASS_COLOURS, INK, SIGNAL_COLOURS
from cprsignal.labels import ASY, NASY, SHOCKABLE
from cprsignal.statistics import Summary, summarise

SPREAD_HEADS = ["Mean ± SD", "Median", "Interquartile range", "Range"]


def advice_panels(view: View) -> list[Panel]:
    return [advice_by_rhythm(view, shockable) for shockable in (False, True)] if view.arm.advisor else []


def advice_by_rhythm(view: View, shockable: bool) -> Panel:
    measure = "Sensitivity" if shockable else "Specificity"
    key, title = f"{measure.lower()}-by-rhythm", f"{measure} for each rhythm{at_level(view)}"
    cases = view.cases(rhythm_class=SHOCKABLE if shockable else NON_SHOCKABLE)
    if cases.fraction("filtered") is None:
        return Panel(key, title, empty=f"Not measured: no {'' if shockable else 'non-'}shockable case is scored here.")
    rhythms, traces, data, estimates = cases.rhythms, [], [], []
    names = [{"VT": "Rapid VT" if shockable else "Slow VT"}.get(rhythm, rhythm) for rhythm in rhythms]
    for stage, series in view.stages.items():
        shares = [cases.where(rhythm=rhythm).share(stage) for rhythm in rhythms]
        hovers = [share_hover(f"{name}, {series.lower()}", share) for name, share in zip(names, shares, strict=True)]
        y, links = figures.plain((share.value for share in shares), 100), [query(rhythm=rhythm) for rhythm in rhythms]
        look = {"marker": {"color": SIGNAL_COLOURS[stage]}, "error_y": figures.error_bars(shares, INK, 100)}
        if stage == "clean":  # open, so that its limits show
            look["marker"] = {"color": "#fff", "line": {"color": INK, "width": 1}}
        traces.append(
            figures.marks("bar", series, range(len(y)), y, hovers, cases.where(stage=stage).query, links, **look)
        )
        data += [
            {"rhythm": rhythm, "stage": stage, **columns(share)} for rhythm, share in zip(rhythms, shares, strict=True)
        ]
        estimates += shares
    x = figures.named_axis("Rhythm (patients)", names, tickangle=0)
    x["ticktext"] = [
        f"{name.replace(' ', '<br>') if len(names) > 8 else name}<br>({share.ecg_patients:,})"
        for name, share in zip(names, shares, strict=True)
    ]
    if len(names) < 3:
        x["range"] = [len(names) / 2 - 2, len(names) / 2 + 1]
    figure = figures.figure(figures.with_zeros(traces), x, figures.share_axis(measure))
    caption = f"{view.arm.title}, with {INTERVALS[:-1]} where there are enough patients."
    if ASY in rhythms and view.study.has_cpr_records:
        caption += " Asystole is mixed at the artefact's own amplitude."
    notes = figures.shared_notes(found for found in estimates if found.low is not None) + tuned([view.arm])
    return Panel(key, title, caption, figure, data=data, notes=rhythm_key(rhythms) + notes, wide=len(names) > 12)


def spread_cells(found: Summary | None, cases: str) -> list[Cell]:
    if found is None:
        return [Cell(MISSING)] * len(SPREAD_HEADS)
    return [
        Cell(number(found.mean) + (f" ± {number(found.sd)}" if found.sd is not None else ""), cases=cases),
        Cell(number(found.median)),
        Cell(f"{number(found.q1)} to {number(found.q3)}"),
        Cell(f"{number(found.minimum)} to {number(found.maximum)}"),
    ]


def spread_columns(found: Summary | None) -> dict[str, float | None]:
    return found._asdict() if found else dict.fromkeys(Summary._fields) | {"n": 0}


def snr_by_class(view: View) -> Panel:
    notes, rows, data = Notes(), [], []
    for rhythm_class in (SHOCKABLE, NASY):
        cases = view.cases(rhythm_class=rhythm_class)
        for name in ("delta_snr_db", "snr_out_db"):
            spread, mean = summarise(cases.measured(name)), cases.estimate(name)
            labels = [Cell(CLASS_TITLES[rhythm_class], colour=CLASS_COLOURS[rhythm_class]), Cell(SNR_TITLES[name])]
            sizes = [Cell(f"{mean.cases:,}"), Cell(f"{mean.ecg_patients:,}")]
            sd = Cell(number(spread.sd if spread else None))
            rows.append([*labels, *sizes, mean_cell(cases, mean, notes), sd, *spread_cells(spread, "")[1:]])
            data.append(
                {
                    "rhythm_class": rhythm_class,
                    "measure": name,
                    **spread_columns(spread),
                    "low": mean.low,
                    "high": mean.high,
                }
            )
    table = Table(["Class", "In dB", "Mixtures", "Patients", "Mean", "SD", *SPREAD_HEADS[1:]], rows, labels=2)
    title = f"SNR for each class{at_level(view)}"
    caption = view.arm.title + (if_intervals(view, f", with {INTERVALS}") or ".")
    return Panel(
        "snr-by-class", title, caption, table=table, data=data, notes=notes.lines + tuned([view.arm], False), wide=True
    )
