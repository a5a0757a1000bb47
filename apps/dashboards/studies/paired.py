"""The paired study: real ECG under compressions, beside a clean stretch of the same rhythm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apps.dashboards.case_page import explanations, traces
from apps.dashboards.case_page.redrawn import CaseContent, Redrawn
from apps.dashboards.display import cards, finding
from apps.dashboards.display.cards import Card
from apps.dashboards.display.panel import Cell, Outline
from apps.dashboards.display.wording import STAGE_TITLES, counted, number
from apps.dashboards.panels import advice, arms, estimated_snr, paired, rhythms
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.run_slice import RunSlice
from apps.dashboards.query.view import View
from apps.dashboards.report import material
from apps.dashboards.studies.base import StudyPages
from apps.runs.studies import STUDIES
from cprsignal.labels import CLASSES
from cprsignal.signals import ANALYSIS_FS


def _finding(view: View, headline: Headline) -> finding.Statement:
    material = f"on {finding.simulated(view)}compressions paired with a pause"
    return finding.sensitivity_and_specificity(view, headline, material)


def _cards(view: View, headline: Headline) -> list[Card]:
    shares = cards.sensitivity_and_specificity(view, headline)
    return [*shares, *_snr_card(view, headline), *cards.changes_card(view)]


def _snr_card(view: View, headline: Headline) -> list[Card]:
    """Show ΔSNR, or where the protocol estimates no SNR after filtering, the SNR before it."""
    cases, before = view.cases(), headline.snr_in_db.spread
    extra = cards.level_line("Input SNR", headline.snr_in_db.mean, cases)
    if headline.delta_snr_db.spread or before is None:
        return cards.delta_snr_card(view, headline, extra, _left_out(cases, "delta_snr_db"))
    main = Cell(number(before.mean, unit="dB"), f"SD {number(before.sd)}", cases.query)
    foot = f"Mean of {counted(before.n, 'pair')}. {_left_out(cases, 'snr_in_db')}"
    return [Card("snr-in", "Estimated SNR", "SNR", main, [extra], foot)]


def _left_out(cases: RunSlice, measure: str) -> str:
    """Count the scored pairs that a mean leaves out, each under the first reason that applies."""
    rest = cases.scored & np.isnan(cases.measured(measure))
    reasons = {
        "with no SNR": np.isnan(cases.values("snr_in_db")),
        "with a negligible artefact": cases.values("negligible_artefact") > 0,
        "with none after filtering": cases.values("negligible_residual") > 0,
        "with no SNR after filtering": cases.scored,
    }
    parts = []
    for words, applies in reasons.items():
        if count := int((rest & applies).sum()):
            parts.append(f"{count:,} {words}")
        rest = rest & ~applies
    return f"Left out: {', '.join(parts) or 'none'}."


def _outline(view: View, headline: Headline) -> Outline:
    distributions = [estimated_snr.snr_distribution(view, name) for name in CLASSES]
    by_rhythm = [paired.advice_by_filter(view), *rhythms.advice_panels(view)]
    by_rhythm += [paired.decisions(view), advice.before_after(view)]
    first = advice.groups(view) or next((panel for panel in distributions if panel and panel.figure), None)
    distributions = [panel for panel in distributions if panel is not first]
    overview = [arms.side_by_side(view), first, advice.aha(view, headline), arms.paired_changes(view)]
    return [
        ("overview", "Overview", overview),
        ("snr", "SNR", [*distributions, estimated_snr.snr_against_depth(view), estimated_snr.snr_quartiles(view)]),
        ("rhythms", "Rhythms", by_rhythm),
        ("tests", "Tests and exclusions", [paired.tests(view), paired.screening(view)]),
    ]


def _merit(cases: RunSlice) -> NDArray[Any]:
    return cases.values("delta_snr_db" if "delta_snr_db" in cases.grid.measures else "snr_in_db")


def _case_page(case: Redrawn) -> CaseContent:
    lanes = traces.stage_lanes(case, STAGE_TITLES | {"clean": "Clean, from beside it"})
    # The clean stretch has no lead-in, so it is drawn under the part that is scored.
    lanes["clean"].lines = [line._replace(start_s=case.traces.scored_from_s) for line in lanes["clean"].lines]
    shown = [*lanes.values(), traces.artefact_lane(case.traces)]
    return CaseContent([traces.signals(case, shown), *explanations.panels_of(case)])


def _material(view: View) -> Iterator[str]:
    pairs = view.grid.ecgs
    yield f"We studied ECG intervals with and without chest compressions in {material.group(pairs, 'pair')}."
    yield from material.classes(view, "pairs")
    yield material.bases(pairs, "pairs")
    yield from material.detected(pairs, "pair")


def _protocol(view: View) -> Iterator[str]:
    from cprsignal.studies.paired import PROTOCOLS

    rules = PROTOCOLS[view.run.specification["protocol"]]
    analysed = f", of which the last {rules.clean_s:g} s were scored," if rules.clean_s < rules.corrupted_s else ""
    yield (
        f"A pair is {rules.corrupted_s:g} s of ECG under compressions{analysed} beside {rules.clean_s:g} s of the same "
        "rhythm without them; pairs with a shock or a change of rhythm were excluded."
    )
    yield f"Compressions filled at least {rules.least_fraction:.0%} of the corrupted interval."
    yield (
        f"Each interval was analysed at {ANALYSIS_FS:g} Hz and band-passed by itself at "
        f"{material.band_pass(rules.band_hz)}."
    )
    yield (
        "The signal-to-noise ratio (SNR) was estimated as the clean interval's variance over the corrupted interval's "
        f"excess variance{'' if rules.snr_for_asystole else ', except in asystole'}; pairs with no excess were counted "
        "and left out of SNR means."
    )
    if rules.equal_qrs_counts:
        yield "A pair of organised rhythm was given an SNR only if both intervals had as many QRS complexes."
    if "snr_out_db" in view.grid.measures:
        yield (
            "For the SNR after filtering, the clean interval was filtered in the same way; pairs with no excess left "
            "were counted and left out of it and of ΔSNR, which understates both."
        )
    yield from material.least_fraction(view)


PAGES = StudyPages(
    kind=STUDIES["paired"],
    stages=STAGE_TITLES,
    estimates_snr=True,
    scores_snr=True,
    finding=_finding,
    cards=_cards,
    outline=_outline,
    snr_caveat="SNRs leave out the pairs in which the estimate finds no artefact, before or after filtering.",
    templates="dashboards/studies/snr",
    merit=_merit,
    case_page=_case_page,
    material=_material,
    protocol=_protocol,
)
