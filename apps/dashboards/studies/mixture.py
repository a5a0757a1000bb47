"""The mixture study: every clean ECG under every CPR record or a sample of them, at each input SNR."""

from collections.abc import Iterator

import numpy as np

from apps.dashboards.case_page import explanations, traces
from apps.dashboards.case_page.redrawn import CaseContent, Redrawn
from apps.dashboards.display import cards, finding, wording
from apps.dashboards.display.cards import Card
from apps.dashboards.display.panel import Outline
from apps.dashboards.display.wording import STAGE_TITLES
from apps.dashboards.panels import advice, arms, levels, maps, records, rhythms
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.view import View
from apps.dashboards.report import material
from apps.dashboards.studies.base import StudyPages
from apps.runs.studies import STUDIES
from cprsignal.labels import ASY, NASY, SHOCKABLE
from cprsignal.signals import ANALYSIS_FS


def _finding(view: View, headline: Headline) -> finding.Statement:
    at = f" at {wording.level(view.selection.snr)} SNR" if view.selection.snr is not None else ""
    return finding.sensitivity_and_specificity(view, headline, f"on {finding.simulated(view)}mixtures{at}")


def _cards(view: View, headline: Headline) -> list[Card]:
    shares = cards.sensitivity_and_specificity(view, headline)
    shockable = view.cases(rhythm_class=SHOCKABLE)
    extra = cards.level_line("ΔSNR, shockable", shockable.estimate("delta_snr_db"), shockable)
    snr = cards.delta_snr_card(view, headline, extra, "Asystole has no SNR.")
    return [*shares, *snr, *cards.changes_card(view)]


def _outline(view: View, headline: Headline) -> Outline:
    by_level = [
        levels.snr_by_level(view, "delta_snr_db"),
        levels.snr_by_level(view, "snr_out_db"),
        levels.advice_by_step(view, SHOCKABLE, "sensitivity-by-level"),
        levels.advice_by_step(view, NASY, "specificity-by-level"),
    ]
    by_record = [
        records.advice_by_record(view, SHOCKABLE),
        records.snr_by_record(view),
        records.sensitivity_by_record_and_level(view),
        records.advice_by_record(view, NASY),
        records.advice_by_record(view, ASY),
        records.portraits(view),
    ]
    # Sensitivity comes first, or else whatever this run has measured for each record.
    first = next((panel for panel in by_record[:-1] if panel and panel.figure), None)
    by_record = [panel for panel in by_record if panel is not first]
    overview = [arms.side_by_side(view), first, advice.aha(view, headline), arms.paired_changes(view)]
    by_rhythm = [*rhythms.advice_panels(view), advice.groups(view), advice.before_after(view)]
    return [
        ("overview", "Overview", overview),
        ("levels", "Input SNR", by_level),
        ("records", "CPR records", by_record),
        ("rhythms", "Rhythms", [*by_rhythm, rhythms.snr_by_class(view)]),
        ("maps", "ECG × CPR record", [*maps.heat_maps(view)]),
    ]


def _case_page(case: Redrawn) -> CaseContent:
    drawn = case.traces
    assert drawn.clean is not None
    lanes = traces.stage_lanes(case)
    # Only a mixture knows its true artefact, and with it the filter's error.
    artefact = traces.artefact_lane(drawn, true_artefact=drawn.mixed - drawn.clean)
    more = [artefact, traces.error_lane(drawn.filtered - drawn.clean)] if case.view.arm.filter else [artefact]
    return CaseContent([traces.signals(case, [*lanes.values(), *more]), *explanations.panels_of(case)])


def _material(view: View) -> Iterator[str]:
    ecgs, cpr_records = view.grid.ecgs, view.grid.records
    clean = material.group(ecgs, f"clean {view.run.version.rules['segment_s']:g} s ECG segment")
    yield f"We mixed {clean} with {material.group(cpr_records, 'CPR record')}."
    yield "A CPR record holds chest compressions over asystole."
    yield from material.classes(view, "ECGs")
    yield material.bases(cpr_records, "CPR records")
    yield from material.detected(cpr_records, "CPR record")


def _sample(view: View) -> Iterator[str]:
    partners = view.grid.partners
    uses = np.bincount(partners.ravel())
    fewest = f"{uses.min():,} or " if uses.min() < uses.max() else ""
    yield (
        f"Each ECG was mixed with a random sample of {wording.counted(partners.shape[1], 'CPR record')} "
        f"(seed {view.seed}), the same for every method and input level."
    )
    yield (
        "The sample was balanced over the records, also within each rhythm class, so that each record was used with "
        f"{fewest}{wording.counted(int(uses.max()), 'ECG')}."
    )


def _protocol(view: View) -> Iterator[str]:
    given = view.run.specification
    yield (
        f"The ECG and the CPR record of a mixture were analysed at {ANALYSIS_FS:g} Hz, band-passed at "
        f"{material.band_pass(given['band_hz'])} and cut to the shorter of the two."
    )
    if given["offset_s"]:
        yield f"The first {given['offset_s']:g} s of each CPR record were skipped."
    if view.grid.sampled:
        yield from _sample(view)
    if view.levels:
        snrs = wording.listed(wording.level(level).removesuffix(" dB") for level in view.levels)
        pairs = "Each of an ECG's records was scaled and added to it"
        if not view.grid.sampled:
            pairs = "Every record was scaled and added to every ECG"
        yield f"{pairs} at an input signal-to-noise ratio (SNR) of {snrs} dB."
        yield "ΔSNR is the SNR of the filter's output against the clean ECG less the input SNR, averaged in dB."
    if ASY in view.grid.ecgs.found("rhythm_class"):
        each = "each of its records" if view.grid.sampled else "each record"
        yield f"Asystole has no SNR, so it was mixed once with {each}, at the record's own amplitude."
    if given["lead_in_s"]:
        yield f"The first {given['lead_in_s']:g} s of each mixture were filtered but not scored."
    yield from material.least_fraction(view)


PAGES = StudyPages(
    kind=STUDIES["mixture"],
    stages=STAGE_TITLES,
    scores_snr=True,
    finding=_finding,
    cards=_cards,
    outline=_outline,
    templates="dashboards/studies/snr",
    merit=lambda cases: cases.values("delta_snr_db"),
    case_page=_case_page,
    material=_material,
    protocol=_protocol,
)
