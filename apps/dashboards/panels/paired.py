"""The tables of the paired studies: advice before and after, by filter, the tests and the exclusions."""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from apps.dashboards.display import wording
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.display.wording import CLASS_TITLES, CLASS_WORDS, GROUP_TITLES, Notes, number
from apps.dashboards.panels.advice import groups
from apps.dashboards.panels.estimates import INTERVALS, columns, count_cell, if_intervals, share_cell, tuned
from apps.dashboards.query.outcomes import ADVISED
from apps.dashboards.query.run_slice import NON_SHOCKABLE, RunSlice
from apps.dashboards.query.view import View
from cprsignal.labels import CLASSES, SHOCKABLE
from cprsignal.statistics import Significance, chi_square, kolmogorov_smirnov, rank_sum, regression

ADVICE = {"no-shock": "No shock", "shock": "Shock", "inconclusive": "Inconclusive"}


def decisions(view: View) -> Panel | None:
    """Tabulate each class's advice before filtering against its advice after."""
    if not view.arm.advisor:
        return None
    unsure = view.cases().count(mixed="inconclusive") + view.cases().count(filtered="inconclusive")
    kinds = list(ADVICE)[: 3 if unsure else 2]
    rows, data = [], []
    for before in kinds:
        row = [Cell(f"Before: {before.replace('-', ' ')}")]
        for name in CLASSES:
            right = "shock" if name == SHOCKABLE else "no-shock"
            for after in kinds:
                mixed, filtered = (
                    d if d == "inconclusive" else "right" if d == right else "wrong" for d in (before, after)
                )
                cases = view.cases(rhythm_class=name, mixed=mixed, filtered=filtered)
                row.append(count_cell(cases))
                data.append({"rhythm_class": name, "before": before, "after": after, "pairs": cases.count()})
        rows.append(row)
    over = [("", 1), *((CLASS_TITLES[name], len(kinds)) for name in CLASSES)]
    table = Table(["After filtering:", *[ADVICE[kind] for kind in kinds] * len(CLASSES)], rows, over=over)
    caption = f"The number of pairs with each advice, for {view.arm.title}."
    notes = tuned([view.arm])
    return Panel(
        "decisions",
        "Shock and no-shock advice, before against after filtering",
        caption,
        shown.figure if (shown := groups(view)) else None,
        table,
        data,
        notes,
        wide=True,
        repeats_figure=True,
    )


def advice_by_filter(view: View) -> Panel | None:
    if not view.arm.advisor:
        return None
    notes, rows, data = Notes(), [], []
    series = [("Clean", view.arm, "clean"), ("Unfiltered", view.arm, "mixed")]
    series += [(arm.label, arm, "filtered") for arm in view.compared]
    parts = []
    for measure, classes in (("Sensitivity", (SHOCKABLE,)), ("Specificity", NON_SHOCKABLE)):
        cases = view.cases(rhythm_class=classes)
        parts.append((measure, "All", cases))
        parts += [(measure, rhythm, cases.where(rhythm=rhythm)) for rhythm in cases.rhythms if len(cases.rhythms) > 1]
    for measure, rhythm, cases in parts:
        labels = (
            [Cell(measure), Cell(", ".join(cases.rhythms) if len(cases.rhythms) == 1 else "All")]
            if rhythm == "All"
            else [Cell(""), Cell(rhythm)]
        )
        row = [*labels, count_cell(cases, status="done")]
        for name, arm, stage in series:
            own = cases.where(arm=arm.position)
            row.append(share_cell(own, stage, notes))
            data.append({"measure": measure, "rhythm": rhythm, "signal": name, **columns(own.share(stage))})
        rows.append(row)
    table = Table(["", "Rhythm", "Pairs", "Clean", "Unfiltered", *(arm.title for arm in view.compared)], rows, labels=2)
    caption = if_intervals(view, f"With {INTERVALS} ") + f"Clean and unfiltered ECG are read by {view.arm.advisor}."
    title, lines = (
        "Advice by rhythm and filter",
        wording.rhythm_key(view.cases().rhythms) + notes.lines + tuned(view.compared),
    )
    return Panel("advice-by-filter", title, caption, table=table, data=data, notes=lines, wide=True)


Test = tuple[str, str, str, Significance | None, RunSlice]  # question, test, sample sizes, result and the cases


def _finite(cases: RunSlice, name: str) -> np.ndarray:
    values = cases.measured(name)
    return values[np.isfinite(values)]


def _snr_tests(view: View) -> Iterator[Test]:
    classes = {name: view.cases(rhythm_class=name) for name in CLASSES}
    snr = {name: values for name, cases in classes.items() if len(values := _finite(cases, "snr_in_db"))}

    def ranks(question: str, first: np.ndarray, second: np.ndarray, cases: RunSlice) -> Iterator[Test]:
        if len(first) and len(second):
            yield question, "Rank-sum, U", f"{len(first):,} and {len(second):,}", rank_sum(first, second), cases

    for name, values in snr.items():
        yield (
            f"Is the SNR normal? {name}",
            "Kolmogorov–Smirnov, D",
            f"{len(values):,}",
            kolmogorov_smirnov(values),
            classes[name],
        )
    for one, other in combinations(snr, 2):
        yield from ranks(f"SNR, {one} against {other}", snr[one], snr[other], view.cases(rhythm_class=(one, other)))
    for name, values in snr.items():
        cases = classes[name]
        yield from ranks(f"SNR after filtering against before, {name}", _finite(cases, "snr_out_db"), values, cases)
        for group in "RM":
            own, right = (_finite(cases.where(group=letter), "snr_in_db") for letter in (group, "I"))
            yield from ranks(f"SNR of group {group} against I, {name}", own, right, cases.where(group=(group, "I")))
    for name, cases in {"all": view.cases(), **classes}.items():
        if line := regression(view.grid.ecgs["depth_mm"][cases.rows], cases.measured("snr_in_db")[:, 0]):
            yield f"SNR against depth, {name}", "Pearson, r", f"{line.n:,}", Significance(line.r, line.p), cases


def _advice_tests(view: View) -> Iterator[Test]:
    for name in CLASSES:
        drawn = view.cases(rhythm_class=name, seeded="rhythm_class")
        if not (sample := drawn.count(filtered=ADVISED)):
            continue
        others = [("unfiltered", drawn, "mixed"), ("clean", drawn, "clean")]
        others += [(arm.label, drawn.where(arm=arm.position), "filtered") for arm in view.compared if arm != view.arm]
        for words, cases, stage in others:
            counts = [
                [own.count(**{at: "right"}), own.count(**{at: ("wrong", "inconclusive")})]
                for own, at in ((drawn, "filtered"), (cases, stage))
            ]
            sizes = f"{sample:,} and {sum(counts[1]):,}"
            yield f"Right advice, filtered against {words}, {name}", "Chi-square", sizes, chi_square(counts), drawn


def _spelt_out(words: str) -> str:
    """Replace the codes of classes and groups, which the CSV files keep, with their names."""
    for letter in "RM":
        words = words.replace(
            f"group {letter} against I", f"the {GROUP_TITLES[letter].lower()} against those always right"
        )
    words = words.replace("Is the SNR normal?", "Normality of the SNR,")
    return re.sub(r"\b(nASY|ASY)\b", lambda code: CLASS_WORDS[code[0]], words)


def tests(view: View) -> Panel:
    from cprsignal.studies.paired import PROTOCOLS

    alpha, rows, data = PROTOCOLS[view.run.specification["protocol"]].alpha, [], []
    for question, test, sizes, found, cases in (*_snr_tests(view), *_advice_tests(view)):
        statistic, p = found or (None, None)
        data.append({"question": question, "test": test, "samples": sizes, "statistic": statistic, "p": p})
        if found:
            result = Cell(wording.p_value(p), badge="info" if found.p < alpha else "")
            size = number(statistic, 1 if test.startswith("Rank") else 2)
            for arm in view.compared:
                question = question.replace(f"against {arm.label},", f"against {arm.title},")
            rows.append([Cell(_spelt_out(question)), Cell(test), Cell(sizes, cases=cases.query), Cell(size), result])
    if not rows:
        return Panel("tests", "Tests", data=data, empty="These pairs are too few, or too alike, for any test.")
    caption = (
        f"For {view.arm.title}. Two-sided, marked under {alpha:g}, and not corrected for their number. "
        "Chi-square uses one random pair per patient and class. The others use every pair, as the papers do, "
        "so they overstate the evidence where a patient gives several."
    )
    untested = len(data) - len(rows)
    notes = (
        [f"Not shown, as the pairs are too few or all alike: {wording.counted(untested, 'test')}."] if untested else []
    )
    table = Table(["Question", "Test", "Pairs", "Statistic", "p"], rows, labels=2)
    return Panel("tests", "Tests", caption, table=table, data=data, notes=notes + tuned(view.compared))


def screening(view: View) -> Panel:
    """Count each step from the stretches that were screened to the pairs that have an SNR."""
    protocol = view.run.specification["protocol"]
    steps: list[tuple[str, str, int, Any]] = []
    for stage in (stage for stage in view.run.version.flow if stage["title"].endswith(f" for {protocol}")):
        steps.append(("Whole dataset", "Screened", stage["screened"], None))
        steps += [("", f"Excluded: {row['reason']}", row["count"], None) for row in stage["excluded"]]
        steps.append(("", "Kept", stage["kept"], None))
    cases = view.cases()
    own = [("Pairs", cases), *((status.capitalize(), cases.where(status=status)) for status in ("excluded", "failed"))]
    done = cases.where(status="done")
    own += [(f"Scored: {name}", done.where(rhythm_class=name)) for name in CLASSES]
    for cause in np.unique(done.cut(view.grid.causes)[done.scored]).tolist():
        if cause:
            own.append((f"Scored, with no SNR: {view.grid.cause_texts[cause]}", done.where(cause=cause)))
    own.append(("Scored, with a negligible artefact (25 dB)", done.where(having="negligible_artefact")))
    if "snr_out_db" in view.grid.measures:
        words = "Scored, with no artefact after filtering, whether or not there was one before"
        own.append((words, done.where(having="negligible_residual")))
    steps += [
        ("These filters" if part is cases and not place else "", words, part.count(), part)
        for place, (words, part) in enumerate(own)
    ]
    rows = [
        [Cell(scope), Cell(_spelt_out(words)), count_cell(part) if part else Cell(f"{count:,}")]
        for scope, words, count, part in steps
    ]
    data = [
        {"scope": "filters" if part else "dataset", "step": words, "pairs": count} for _, words, count, part in steps
    ]
    caption = "A pair with no SNR still counts for the advice."
    return Panel("exclusions", "Exclusions", caption, table=Table(["", "Step", "Pairs"], rows, labels=2), data=data)
