"""A run's arms in one table, and what each method is."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from apps.dashboards.display import parameters, wording
from apps.dashboards.display.cards import changes
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import CLASS_TITLES, GROUP_TITLES, MISSING, Notes
from apps.dashboards.panels.estimates import (
    CLUSTERED,
    MEASURE_OF,
    SNR_TITLES,
    arm_cell,
    at_level,
    columns,
    count_cell,
    mean_cell,
    share_cell,
    training_mark,
    tuned,
)
from apps.dashboards.query.effects import Effect, advice_effect
from apps.dashboards.query.outcomes import ADVISED
from apps.dashboards.query.run_slice import RunSlice
from apps.dashboards.query.view import View
from apps.runs.models import Arm
from cprsignal.labels import CLASSES, NASY, SHOCKABLE
from cprsignal.statistics import GROUPS


def some_arms(view: View) -> str:
    hidden = len(view.arms) - len(view.compared)
    return f" Not shown: {wording.counted(hidden, 'other method')}." if hidden else ""


def side_by_side(view: View) -> Panel:
    """Set the arms beside the same advisors with no filter, and beside what clean ECG allows."""
    advised = bool(view.arm.advisor)
    notes, rows, data = Notes(), [], []
    filtered = [arm for arm in view.compared if arm.filter and view.selection.condition != "pause"]
    arm_cases = {arm: view.cases(arm=arm.position) for arm in view.compared}
    classes = [
        name
        for name in (CLASSES if advised else ())
        if any(cases.where(rhythm_class=name).count(filtered=ADVISED) for cases in arm_cases.values())
    ]
    measures = [name for name in ("delta_snr_db", "snr_out_db")[: 1 if advised else 2] if name in view.grid.measures]
    measures = measures if view.study.scores_snr and filtered else []
    change_heads = list(changes(view.cases())) if classes and filtered else []
    any_failed = any(cases.count(status="failed") for cases in arm_cases.values())
    blank = [Cell("")] * (len(measures) + len(change_heads) + any_failed)
    for title, cases, stage in _baselines(view, filtered) if classes else ():
        rows.append([title, *(_share_cell(cases.where(rhythm_class=name), stage, notes) for name in classes), *blank])
    for arm, cases in arm_cases.items():
        row = [arm_cell(view, arm)]
        row += [_judged_cell(cases.where(rhythm_class=name), arm in filtered, notes) for name in classes]
        if arm in filtered:
            row += [mean_cell(cases.with_snr, cases.with_snr.estimate(name), notes) for name in measures]
            row += [count_cell(own) for own in (changes(cases).values() if change_heads else ())]
        else:
            row += [Cell("")] * (len(measures) + len(change_heads))
        rows.append([*row, count_cell(cases, status="failed")] if any_failed else row)
        data.append(_record(cases))
    heads = ["", *(CLASS_TITLES[name] for name in classes), *(f"{SNR_TITLES[name]} (dB)" for name in measures)]
    over = [("", 1), ("Sensitivity", SHOCKABLE in classes), ("Specificity", len(set(classes) - {SHOCKABLE}))]
    over += [("", len(measures)), *((GROUP_TITLES[group], len(change_heads) // 2) for group in "RM"), ("", any_failed)]
    table = Table(
        [*heads, *change_heads, *["Failed"] * any_failed],
        rows,
        over=[(text, int(span)) for text, span in over if span and classes],
    )
    caption = "On the same cases" if not (view.selection.by_outcome or any_failed) else "Each on its own cases"
    if view.selection.condition == "pause":
        caption += ", unfiltered as all pauses are"
    has_interval = any(value is not None for record in data for name, value in record.items() if name.endswith("_low"))
    caption += (f", with {CLUSTERED}" if has_interval else ".") + some_arms(view)
    lines = [*notes.lines, *tuned(view.compared)]
    trends = {cell.trend for row in rows for cell in row}
    if trends & {"better", "worse"}:
        lines.append("▲ Better or ▼ worse than with no filter, by the paired confidence interval.")
    if "possibly-worse" in trends:
        lines.append("▽ More errors than with no filter, but harm is not proven.")
    if change_heads and (covers := _vf_covers(view)):
        lines.append(covers)
    unsure = {arm.title: cases.count(filtered="inconclusive") for arm, cases in arm_cases.items()}
    if counts := [f"{count:,} with {label}" for label, count in unsure.items() if count]:
        lines.append(f"Inconclusive, and counted as wrong: {wording.listed(counts)}.")
    if NASY in classes:
        lines.append("Organised is any non-shockable rhythm but asystole.")
    if measures and view.study.snr_caveat:
        lines.append(view.study.snr_caveat)
    return Panel("arms", f"Methods side by side{at_level(view)}", caption, table=table, data=data, notes=lines)


def paired_changes(view: View) -> Panel | None:
    """Give the size of each change that the finding and the table's marks only judge."""
    if view.selection.condition == "pause" or view.selection.by_outcome:
        return None
    filtered = [arm for arm in view.compared if arm.filter and arm.advisor]
    cases = {(arm, name): view.cases(arm=arm.position, rhythm_class=name) for arm in filtered for name in CLASSES}
    effects = {key: effect for key, own in cases.items() if (effect := advice_effect(own)).gain.cases}
    classes = [name for name in CLASSES if any((arm, name) in effects for arm in filtered)]
    if not classes:
        return None
    rows = [
        [arm_cell(view, arm), *(_change_cell(cases[arm, name], effects.get((arm, name))) for name in classes)]
        for arm in filtered
    ]
    data = [
        {"arm": arm.position, "label": arm.label, "rhythm_class": name}
        | {"errors_before": effect.errors_before, "errors_after": effect.errors_after, **columns(effect.gain)}
        for (arm, name), effect in effects.items()
    ]
    caption = "Filtered minus unfiltered, on the same cases, in percentage points"
    if any(effect.gain.low is not None for effect in effects.values()):
        caption += ", with the 95% confidence interval of that paired difference"
    table = Table(["", *(MEASURE_OF[name] for name in classes)], rows)
    title = f"Change with filtering{at_level(view)}"
    return Panel("paired-changes", title, f"{caption}.{some_arms(view)}", table=table, data=data)


def _change_cell(cases: RunSlice, effect: Effect | None) -> Cell:
    if effect is None:
        return Cell("", "not measured")
    gain, changed = effect.gain, cases.where(group=("R", "M"))
    detail = f"errors from {effect.errors_before:,} to {effect.errors_after:,}"
    if gain.low is not None and gain.high is not None:
        detail = f"{wording.points(gain.low)} to {wording.points(gain.high)}"
    return Cell(wording.points(gain.value or 0), detail, changed.query if changed.count() else "", trend=_trend(effect))


def _trend(effect: Effect) -> str:
    unproven = "possibly-worse" if effect.errors_after > effect.errors_before else ""
    return "better" if effect.helped else "worse" if effect.harmed else unproven


def _vf_covers(view: View) -> str:
    """Say so if the papers' "VF now caught" counts other shockable rhythms too."""
    shockable = view.cases(rhythm_class=SHOCKABLE)
    others = [wording.RHYTHM_WORDS.get(name, name) for name in shockable.covers.split(", ") if name not in ("VF", "")]
    return f"VF here includes {wording.listed(others)}." if others else ""


def _baselines(view: View, filtered: list[Arm]) -> Iterator[tuple[Cell, RunSlice, str]]:
    """Yield the advice on clean ECG, and each advisor's with no filter unless an arm gives that already."""

    def advisor(arm: Arm) -> str:
        return arm.title.partition(" + ")[2]  # The label leaves out an advisor that all arms share.

    own = advisor(view.arm) and f" + {advisor(view.arm)}"
    if "clean" in view.stages:
        yield Cell(f"Clean ECG{own}", training_mark(view, view.arm, filtered=False)), view.cases(), "clean"
    elif view.has_ceiling:
        yield Cell(f"In pauses{own}", "other windows"), view.cases(condition="pause"), "mixed"
    plain = {advisor(arm) for arm in view.compared if not arm.filter}
    first = {advisor(arm): arm for arm in [*filtered, *([view.arm] if view.arm in filtered else [])]}
    for name, arm in first.items():
        if name not in plain:
            title = Cell(f"No filter{name and f' + {name}'}", training_mark(view, arm, filtered=False))
            yield title, view.cases(arm=arm.position), "mixed"


def _share_cell(cases: RunSlice, stage: str, notes: Notes) -> Cell:
    """Leave the inconclusive cases to a note, so that the table fits beside the figure."""
    cell, share = share_cell(cases, stage, notes), cases.share(stage)
    return replace(cell, detail=wording.share_detail(share)) if share.cases else cell


def _judged_cell(cases: RunSlice, filtered: bool, notes: Notes) -> Cell:
    cell = _share_cell(cases, "filtered", notes)
    if not filtered or cases.selection.by_outcome:
        return cell
    return replace(cell, trend=_trend(advice_effect(cases)))


def _record(cases: RunSlice) -> dict[str, Any]:
    record: dict[str, Any] = {"arm": cases.arm.position, "label": cases.arm.label}
    for name in CLASSES if cases.arm.advisor else ():
        record |= columns(cases.where(rhythm_class=name).share("filtered"), name)
    for name in ("delta_snr_db", "snr_out_db") if cases.view.study.scores_snr else ():
        record |= columns(cases.with_snr.estimate(name), name)
    record |= {group: cases.count(group=group) for group in GROUPS}
    return record | {status: cases.count(status=status) for status in ("failed", "excluded")}


def _settings(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in sorted(values.items()))


def _declared(arm: Arm) -> str:
    declared = wording.outside_methods(arm).items()
    return " ".join(f"{name} ran elsewhere. Trained on: {words[0].lower()}{words[1:]}." for name, words in declared)


def methods(view: View) -> Panel:
    rows = []
    for arm in view.compared:
        reference, look_ahead = wording.reference(arm)
        tuned = "; ".join(f"{name}: {len(seen)}" for name, seen in arm.tuned_on.items())
        filtering = Cell(arm.filter or "none", parameters.in_words(arm.filter, "", arm.parameters))
        settings = parameters.in_words("", arm.advisor, parameters.of_advisor(arm.advisor_parameters))
        advising = Cell(arm.advisor or "none", settings)
        rows.append([filtering, Cell(reference), Cell(look_ahead), advising, Cell(tuned or MISSING, _declared(arm))])
    data = [
        {"arm": arm.position, "label": arm.label, "filter": arm.filter, "parameters": _settings(arm.parameters)}
        | dict(zip(("reference", "look_ahead"), wording.reference(arm), strict=True))
        | {"advisor": arm.advisor, "advisor_parameters": _settings(arm.advisor_parameters)}
        | {"tuned_on": "; ".join(f"{name}: {' '.join(seen)}" for name, seen in arm.tuned_on.items())}
        | {"outside": _declared(arm)}
        for arm in view.arms
    ]
    table = Table(["Filter", "Reference", "Look-ahead", "Advisor", "Tuned on recordings of this run"], rows, labels=5)
    caption = "A filter that sees the whole segment cannot run in a defibrillator."
    if view.study.hides_later_ecg:
        caption = "A filter looks ahead within the window only: none is given later ECG."
    caption += some_arms(view)
    return Panel("methods", "Methods and parameters", caption, table=table, data=data, wide=True)
