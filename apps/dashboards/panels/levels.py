"""Curves against the length of the windows, or the input SNR of the mixtures. Asystole has no SNR to stand at."""

from typing import Any

from apps.dashboards.display import figures, wording
from apps.dashboards.display.figures import Figure
from apps.dashboards.display.panel import Panel
from apps.dashboards.display.wording import CLASS_WORDS, number, percent
from apps.dashboards.panels.estimates import (
    GOAL_OF,
    INTERVALS,
    MEASURE_IN_TITLES,
    SNR_TITLES,
    columns,
    if_intervals,
    share_hover,
    tuned,
)
from apps.dashboards.query.outcomes import ADVISED
from apps.dashboards.query.run_slice import RunSlice
from apps.dashboards.query.selection import query
from apps.dashboards.query.view import View
from apps.pages.palette import SIGNAL_COLOURS
from apps.runs.models import Arm
from cprsignal.labels import SHOCKABLE


def _curve(view: View, name: str, cases: RunSlice, y: list[Any], hovers: list[str], look: Figure) -> Figure:
    points = [query(**{view.study.scale.field: step}) for step in view.steps]
    return figures.marks("scatter", name, view.steps, y, hovers, cases.query, points, **look)


def _arm_look(view: View, arm: Arm) -> Figure:
    return figures.line_style(*figures.series_style(view.compared.index(arm)), width=2.6 if arm == view.arm else 1.3)


def _figure(view: View, traces: list[Figure], y: Figure, *shapes: Figure) -> Figure:
    levels, chosen = view.steps, view.step or 0.0
    margin = 0.04 * (levels[-1] - levels[0]) or 1
    x = figures.axis(
        view.study.scale.label, range=[levels[0] - margin, levels[-1] + margin], showline=True, showgrid=False
    )
    if len(levels) <= 12:
        x["tickvals"] = levels
    if len(levels) > 1:
        shapes += (figures.shade(chosen - margin / 2, chosen + margin / 2),)
    return figures.figure(traces, x, y, 290 + 45 * (len(traces) // 4), shapes=list(shapes))


def _limits_of(view: View) -> str:
    bars = f"Bars on {view.arm.title}" if len(view.compared) > 1 else "Bars"
    return if_intervals(view, f"{bars}: {INTERVALS}")


def snr_by_level(view: View, name: str) -> Panel:
    key, title = f"{name.removesuffix('_db').replace('_', '-')}-by-level", f"{SNR_TITLES[name]} against input SNR"
    traces, data, estimates = [], [], []
    for arm in view.compared:
        cases = view.cases(arm=arm.position).with_snr
        own, look = [cases.where(snr=level) for level in view.levels], _arm_look(view, arm)
        if arm == view.arm:
            estimates = [each.estimate(name) for each in own]
            look["error_y"] = figures.error_bars(estimates, look["line"]["color"])
            found = [columns(estimate) for estimate in estimates]
        else:
            found = [
                {"value": float(total / n) if n else None, "cases": int(n)}
                for total, n in (each.sums(name) for each in own)
            ]
        rows = [{"arm": arm.label, "snr_in_db": level, **row} for level, row in zip(view.levels, found, strict=True)]
        hovers = [
            figures.hover(
                f"{arm.title} at {wording.level(row['snr_in_db'])}",
                f"{SNR_TITLES[name]} {number(row['value'], 2, 'dB')}, {wording.counted(row['cases'], 'mixture')}",
                row.get("note", ""),
            )
            for row in rows
        ]
        traces.append(_curve(view, arm.title, cases, figures.plain(row["value"] for row in rows), hovers, look))
        data += rows
    if not any(row["cases"] for row in data):
        return Panel(key, title, empty="No mixture with an SNR is scored here. Asystole has none.")
    caption = "Erasing the whole signal would score ΔSNR = −input SNR: read it with the output SNR."
    if name == "snr_out_db":
        caption = "Erasing the whole signal would score 0 dB."
        same = {"mode": "lines", "line": {"color": SIGNAL_COLOURS["mixed"], "width": 1.5, "dash": "dot"}}
        hovers = [f"Unfiltered, {wording.level(level)}" for level in view.levels]
        traces.append(_curve(view, "Unfiltered", view.cases().with_snr, view.levels, hovers, same))
    figure = _figure(
        view,
        traces,
        figures.axis(f"Mean {SNR_TITLES[name].replace('Out', 'out')} (dB)", zeroline=True, rangemode="tozero"),
    )
    notes = figures.shared_notes(estimates) + tuned(view.compared, advisor=False)
    return Panel(key, title, f"{caption} {_limits_of(view)}".strip(), figure, data=data, notes=notes)


def advice_by_step(view: View, rhythm_class: str, key: str, title: str = "") -> Panel | None:
    """Draw one class's share of right advice against the input SNR, or against the window length."""
    if not view.arm.advisor:
        return None
    scale, stages = view.study.scale, view.study.stages
    title = title or f"{MEASURE_IN_TITLES[rhythm_class]} against {scale.title}"
    whole = view.cases(rhythm_class=rhythm_class)
    before = [(stages[stage], stage, whole.where(stage=stage)) for stage in stages if stage != "filtered"]
    if view.has_ceiling:
        before.insert(0, ("In pauses", "clean", whole.where(condition="pause", stage="mixed")))
    series = [
        (name, cases, figures.line_style(SIGNAL_COLOURS[of], "circle-open", "dot", 1.5)) for name, of, cases in before
    ]
    series += [
        (arm.title, whole.where(arm=arm.position, stage="filtered"), _arm_look(view, arm)) for arm in view.compared
    ]
    traces, data, estimates = [], [], []
    for name, cases, look in series:
        stage: str = cases.selection.stage
        own = [cases.where(**{scale.field: step}) for step in view.steps]
        heads = [f"{name} at {scale.text(step)}" for step in view.steps]
        if cases.arm == view.arm and stage == "filtered":
            estimates = [each.share(stage) for each in own]
            look["error_y"] = figures.error_bars(estimates, look["line"]["color"], 100)
            found = [columns(share) for share in estimates]
            hovers = [share_hover(*point) for point in zip(heads, estimates, strict=True)]
        else:
            found = [
                {"value": each.fraction(stage), "cases": each.count(**{stage: ADVISED})}
                | {answer: each.count(**{stage: answer}) for answer in ("right", "inconclusive")}
                for each in own
            ]
            hovers = [
                figures.hover(
                    head, percent(row["value"]), "{right:,} of {cases:,}, {inconclusive:,} inconclusive".format(**row)
                )
                for head, row in zip(heads, found, strict=True)
            ]
        traces.append(_curve(view, name, cases, figures.plain((row["value"] for row in found), 100), hovers, look))
        what: dict[str, Any] = {"arm": cases.arm.label, "stage": stage}
        if view.conditions:
            what["condition"] = cases.selection.condition
        data += [what | {scale.column: step} | row for step, row in zip(view.steps, found, strict=True)]
    if not any(row["cases"] for row in data):
        return Panel(
            key, title, empty=f"Not measured: no {view.study.noun} of {CLASS_WORDS[rhythm_class]} is scored here."
        )
    measure = "Sensitivity" if rhythm_class == SHOCKABLE else "Specificity"
    y = figures.share_axis(measure, [row["value"] for row in data] + [share.low for share in estimates])
    figure = _figure(view, traces, y, figures.rule(GOAL_OF[rhythm_class], f"{GOAL_OF[rhythm_class]}% goal"))
    caption = (
        f"Covers {wording.rhythms_in_words(whole.covers) or CLASS_WORDS[rhythm_class]}. {_limits_of(view)}".strip()
    )
    if len({arm.advisor for arm in view.compared}) > 1:
        caption += f" The dotted lines are read by {view.arm.advisor}."
    return Panel(key, title, caption, figure, data=data, notes=figures.shared_notes(estimates) + tuned(view.compared))
