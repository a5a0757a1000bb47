"""The window study: advice on windows of real ECG under real compressions, with each class of rhythm apart."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apps.dashboards.case_page import explanations, traces
from apps.dashboards.case_page.redrawn import CaseContent, Redrawn
from apps.dashboards.display import cards, finding, wording
from apps.dashboards.display.cards import Card
from apps.dashboards.display.panel import Outline, Panel
from apps.dashboards.display.wording import CLASS_WORDS, counted
from apps.dashboards.panels import advice, arms, levels, rhythms, windows
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.run_slice import RunSlice
from apps.dashboards.query.selection import WINDOW_LENGTH
from apps.dashboards.query.view import View
from apps.dashboards.report import material
from apps.dashboards.studies.base import StudyPages
from apps.runs.studies import STUDIES
from cprsignal.labels import ASY, BASES, CLASSES, NASY, SHOCKABLE
from cprsignal.signals import ANALYSIS_FS

KEYS = {SHOCKABLE: "sensitivity", NASY: "nasy-specificity", ASY: "asy-specificity"}


def _finding(view: View, headline: Headline) -> finding.Statement:
    where = "in pauses" if view.selection.condition == "pause" else "during compressions"
    of = f" of {words}ECG" if (words := finding.simulated(view)) else ""
    return finding.errors_by_class(view, headline, f"on {view.selection.window_s:g} s windows{of} {where}")


def _cards(view: View, headline: Headline) -> list[Card]:
    measured = [name for name in CLASSES if headline.classes[name]["filtered"].cases]
    return [*(_class_card(view, name) for name in measured), *cards.changes_card(view)]


def _class_card(view: View, name: str) -> Card:
    cases, measure = view.cases(rhythm_class=name), "sensitivity" if name == SHOCKABLE else "specificity"
    words = finding.class_words(cases, name)
    title, share = f"{words[0].upper()}{words[1:]}: {measure}", cases.share("filtered")
    card = cards.share_card(cases, KEYS[name], title, measure)
    lines = card.lines
    if view.has_ceiling and (ceiling := cases.where(condition="pause")).share("mixed").cases:
        lines = [*lines, cards.share_line("In pauses", ceiling, "mixed", look="clean")]
    error = "No shock" if name == SHOCKABLE else "False shock"
    foot = f"{error} on {cases.count(filtered='wrong'):,} of {counted(share.cases, 'window')}"
    if share.inconclusive:
        foot += f", and {share.inconclusive:,} inconclusive"
    foot += f" ({counted(share.ecg_patients, 'patient')})."
    if len(cases.rhythms) > 1:
        foot += f" Covers {wording.rhythms_in_words(cases.covers)}."
    return replace(card, lines=lines, foot=foot)


def _outline(view: View, headline: Headline) -> Outline:
    by_length = [
        levels.advice_by_step(view, name, f"{KEYS[name]}-by-length", f"{CLASS_WORDS[name].capitalize()} by length")
        for name in (CLASSES if len(view.steps) > 1 else ())
    ]
    by_rhythm: list[Panel | None] = [*rhythms.advice_panels(view)]
    if "filtered" in view.stages:
        by_rhythm += [advice.groups(view), advice.before_after(view)]
    overview = [arms.side_by_side(view), windows.strips(view), advice.aha(view, headline), arms.paired_changes(view)]
    return [
        ("overview", "Overview", overview),
        ("lengths", "Accuracy against window length", by_length),
        ("rhythms", "Rhythms", by_rhythm),
        ("left-out", "Time left out", [windows.left_out(view)]),
    ]


def _merit(cases: RunSlice) -> NDArray[Any]:
    """Windows that ended alike stay in the order of their episodes and times."""
    return np.zeros(cases.outcomes.shape)


def _case_page(case: Redrawn) -> CaseContent:
    filtered = case.view.arm.filter and case.row["condition"] == "cpr"
    titles = {stage: title for stage, title in case.view.study.stages.items() if filtered or stage != "filtered"}
    lanes = list(traces.stage_lanes(case, titles).values())
    if filtered:
        lanes.append(traces.artefact_lane(case.traces))
    zero_s = case.row["start_s"] - case.traces.scored_from_s
    return CaseContent([traces.signals(case, lanes, zero_s), *explanations.panels_of(case, titles, zero_s)])


def _material(view: View) -> Iterator[str]:
    ecgs = view.grid.ecgs
    episodes = np.unique(ecgs.arrays["key"], return_index=True)[1]
    yield f"We took shock advice on windows of ECG during CPR, from {material.group(ecgs, 'episode', episodes)}."
    own = np.flatnonzero((ecgs["window_s"] == view.selection.window_s) & ecgs.among("condition", "cpr"))
    if len(own):
        yield from material.classes(view, f"{view.selection.window_s:g} s windows during compressions", own)
        yield material.bases(ecgs, "windows", own)
    yield from material.detected(ecgs, "episode", episodes)


def _protocol(view: View) -> Iterator[str]:
    given, lengths = view.run.specification, wording.listed(f"{length:g}" for length in view.steps)
    step_s = windows.step_of(view)
    yield f"Windows were {lengths} s long, and one ended every {step_s:g} s within each stretch of one rhythm."
    if len(view.steps) > 1:
        yield "All lengths ended at the same instants, and were never pooled."
    yield (
        f"Each was cut from the raw signal, analysed at {ANALYSIS_FS:g} Hz and band-passed by itself at "
        f"{material.band_pass(given['band_hz'])}, so that no method saw later ECG."
    )
    if given["lead_in_s"]:
        yield f"Up to {given['lead_in_s']:g} s before each window were filtered but not scored."
    if given["least_compression_fraction"]:
        yield f"Compressions filled at least {given['least_compression_fraction']:.0%} of each window."
    yield material.inference(view)
    if barred := [material.BASIS_WORDS[basis] for basis in BASES if basis not in given["bases"]]:
        yield f"Time whose rhythm was {' or '.join(barred)} was left out."
    if given["cap"]:
        yield f"At most {counted(given['cap'], 'window')} of each length were drawn from a patient's compressions."
    if given["ecg_only"]:
        yield "The methods were given the ECG alone, with no compression instants or reference signal."
    if "pause" in view.conditions:
        yield "Windows in pauses were scored unfiltered and apart, as the ceiling that clean ECG allows."
    if "snr_in_db" in view.grid.measures:
        yield "Where a pause of the same rhythm was near, the signal-to-noise ratio (SNR) was estimated from its power."
    yield from windows.left_out_in_words(view)


PAGES = StudyPages(
    kind=STUDIES["windows"],
    stages={"mixed": "As recorded", "filtered": "Filtered"},
    scale=WINDOW_LENGTH,
    hides_later_ecg=True,
    finding=_finding,
    cards=_cards,
    outline=_outline,
    templates="dashboards/studies/windows",
    merit=_merit,
    case_page=_case_page,
    material=_material,
    protocol=_protocol,
)
