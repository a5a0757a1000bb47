"""The stop/continue pipeline: advice along whole episodes, scored by missed VF and needless stops."""

from collections.abc import Iterator

from apps.dashboards.case_page import timeline
from apps.dashboards.display import cards, finding, wording
from apps.dashboards.display.cards import Card, Line
from apps.dashboards.display.panel import Cell, Outline
from apps.dashboards.display.wording import counted, number, percent
from apps.dashboards.panels import pipeline
from apps.dashboards.query.headline import Headline, Pipeline
from apps.dashboards.query.view import View
from apps.dashboards.report import material
from apps.dashboards.studies.base import StudyPages
from apps.runs.studies import STUDIES
from cprsignal.signals import ANALYSIS_FS, MIXTURE_BAND_HZ


def _finding(view: View, headline: Headline) -> finding.Statement:
    episodes = counted(headline.counts.scored or headline.counts.cases, f"{finding.simulated(view)}episode")
    return finding.stops(view, headline, f"along {episodes}")


def _cards(view: View, headline: Headline) -> list[Card]:
    found = headline.pipeline
    assert found is not None
    return [_delay_card(view, found), _missed_card(view, found), _needless_card(view, found, cards.untested(headline))]


def _delay_card(view: View, found: Pipeline) -> Card:
    title, delay = "From VF onset to “stop”", found.delay_s
    if not delay:
        return Card("delay", title, "", Cell("Not measured"), foot=pipeline.NO_ONSET)
    spans = {"Interquartile range": (delay.q1, delay.q3), "Range": (delay.minimum, delay.maximum)}
    lines = [Line(name, Cell(f"{number(low)} to {number(high)} s")) for name, (low, high) in spans.items()]
    main = Cell(number(delay.median, unit="s"), "median", view.cases(having="vf_onsets").query)
    return Card(
        "delay", title, "", main, lines, f"Of {counted(delay.n, 'onset')} under compressions that led to a stop."
    )


def _missed_card(view: View, found: Pipeline) -> Card:
    title, caught, brief = "Missed VF", found.vf_caught, f"Too brief to score: {found.too_brief:,}."
    if not found.vf_onsets:
        return Card("missed", title, "", Cell("Not measured"), foot=f"No VF under compressions is scored. {brief}")
    cell = Cell(percent(caught.value), wording.share_detail(caught), view.cases(having="vf_onsets").query)
    missed = view.cases(having="missed_vf").query
    main = Cell(f"{found.missed_vf:,}", f"of {found.vf_onsets:,} under compressions", missed)
    foot = f"In {counted(caught.ecg_patients, 'patient')}. {brief}"
    return Card("missed", title, "", main, [Line("Stopped for", cell)], foot)


def _needless_card(view: View, found: Pipeline, untested: str) -> Card:
    title, rate = "Needless stops", found.needless_stops_per_hour
    aside = f"Stops that the labels cannot judge: {found.unknown_stops:,}. Inconclusive: {found.inconclusive_s:,.0f} s."
    if not found.hours:
        why = "No advice under compressions fell on a non-shockable rhythm."
        return Card("needless", title, "", Cell("Not measured"), foot=f"{why} {aside}")
    link = view.cases(having="needless_stops").query
    line = Line("Per hour", Cell(number(rate.value), wording.mean_detail(rate), link))
    main = Cell(f"{found.needless_stops:,}", f"of {counted(found.stops, 'stop')}", link)
    foot = f"In {number(60 * found.hours)} min of compressions over non-shockable rhythms. {aside}"
    return Card("needless", title, "", main, [line], foot, untested)


def _outline(view: View, headline: Headline) -> Outline:
    return [("overview", "Overview", [pipeline.side_by_side(view), pipeline.episodes(view), pipeline.delays(view)])]


def _material(view: View) -> Iterator[str]:
    yield f"We ran a stop-or-continue analysis along {material.group(view.grid.ecgs, 'whole episode')}."
    yield from material.detected(view.grid.ecgs, "episode")


def _protocol(view: View) -> Iterator[str]:
    from cprsignal.studies.pipeline import LEAD_IN_S, LEAST_VF_S, STEP_S, WINDOW_S

    yield (
        f"Every {STEP_S:g} s, up to the last {WINDOW_S:g} s of ECG were analysed at {ANALYSIS_FS:g} Hz, after a "
        f"band-pass of {material.band_pass(MIXTURE_BAND_HZ)}."
    )
    yield "No analysis saw later ECG, but the compression marks were those of the whole episode."
    yield (
        f"Under compressions a filter had up to {LEAD_IN_S:g} s of lead-in, and the advice was to stop or to "
        "continue; in a pause the unfiltered ECG was advised on."
    )
    yield material.inference(view)
    yield (
        f"A stretch of VF or flutter with at least {LEAST_VF_S:g} s under compressions counted as missed if "
        "it led to no stop, and the time to a stop was measured where it set in under compressions."
    )
    yield "Advice on a window that was mostly VF in a pause did not count towards this."
    yield (
        "A stop was needless if it began on a non-shockable rhythm with no VF or VT in its window; VT and time of "
        "unknown rhythm were scored neither way."
    )
    yield from material.least_fraction(view)


PAGES = StudyPages(
    kind=STUDIES["pipeline"],
    stages={},
    counts_stops=True,
    hides_later_ecg=True,
    finding=_finding,
    cards=_cards,
    outline=_outline,
    templates="dashboards/studies/stops",
    merit=lambda cases: -(cases.values("missed_vf") + cases.values("needless_stops")),
    case_page=timeline.case_page,
    material=_material,
    protocol=_protocol,
)
