"""The cards of the arm in view, for dashboards/cards.html. Each study chooses its own among them."""

from dataclasses import dataclass, field, replace

from apps.dashboards.display import wording
from apps.dashboards.display.panel import Cell
from apps.dashboards.display.wording import CLASS_WORDS, change_title, counted, number, percent
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.outcomes import ADVISED
from apps.dashboards.query.run_slice import NON_SHOCKABLE, RunSlice
from apps.dashboards.query.view import View
from apps.pages.palette import SIGNAL_COLOURS
from cprsignal.labels import SHOCKABLE
from cprsignal.statistics import Estimate

SENSITIVITY_GOAL, SPECIFICITY_GOAL = 90, 95  # per cent


@dataclass(frozen=True)
class Bar:
    """Part of a line's gauge, in per cent of its width."""

    start: float
    width: float
    colour: str


@dataclass(frozen=True)
class Line:
    label: str
    cell: Cell
    bars: list[Bar] = field(default_factory=list)
    point: float | None = None
    goal: float | None = None
    colour: str = ""


@dataclass(frozen=True)
class Card:
    """`term` is the glossary's entry for the title."""

    key: str
    title: str
    term: str
    main: Cell
    lines: list[Line] = field(default_factory=list)
    foot: str = ""
    untested: str = ""  # names the classes of rhythm that the number should cover, and has no case of


def untested(headline: Headline) -> str:
    """Name the non-shockable classes that have no case."""
    missing = [CLASS_WORDS[name] for name in NON_SHOCKABLE if name in headline.missing_classes]
    return f"no {' or '.join(missing)}" if missing else ""


def sensitivity_and_specificity(view: View, headline: Headline) -> list[Card]:
    """Give a card to each that was measured. The top of the page says what was not."""
    shockable, other = view.cases(rhythm_class=SHOCKABLE), view.cases(rhythm_class=NON_SHOCKABLE)
    shown = []
    if shockable.share("filtered").cases:
        shown.append(share_card(shockable, "sensitivity", "Sensitivity", "sensitivity"))
    if other.share("filtered").cases:
        card = share_card(other, "specificity", "Specificity", "specificity")
        shown.append(replace(card, untested=untested(headline)))
    return shown


def share_line(label: str, cases: RunSlice, stage: str, look: str = "") -> Line:
    """Draw the share of right advice with its interval, in the colour of the stage or of the signal `look`."""
    share, colour = cases.share(stage), SIGNAL_COLOURS[look or stage]
    bars = []
    if share.low is not None and share.high is not None:
        bars.append(Bar(100 * share.low, 100 * (share.high - share.low), colour))
    cell = Cell(percent(share.value), wording.share_detail(share), cases.where(stage=stage).query)
    goal = SENSITIVITY_GOAL if cases.shockable.any() else SPECIFICITY_GOAL
    return Line(label, cell, bars, None if share.value is None else 100 * share.value, goal, colour)


def share_card(cases: RunSlice, key: str, title: str, term: str) -> Card:
    """Show the share of right advice at each stage. There must be some."""
    view, after = cases.view, cases.share("filtered")
    lines = [share_line(label, cases, stage) for stage, label in view.stages.items()]
    unsure = {label.lower(): cases.share(stage).inconclusive for stage, label in view.stages.items()}
    each = ", ".join(f"{count:,} {label}" for label, count in unsure.items())
    foot = f"{after.right:,} of {counted(after.cases, view.study.noun)}, {counted(after.ecg_patients, 'patient')}. "
    foot += f"Inconclusive: {each}. " if any(unsure.values()) else ""
    foot += f"Covers {wording.rhythms_in_words(cases.covers)}."
    main = Cell(percent(after.value), "after filtering" if "filtered" in view.stages else "with no filter", cases.query)
    return Card(key, title, term, main, lines, foot)


def level_line(label: str, mean: Estimate, cases: RunSlice) -> Line:
    if not mean.cases:
        return Line(label, Cell("not measured"))
    return Line(label, Cell(number(mean.value, unit="dB"), wording.mean_detail(mean), cases.query))


def delta_snr_card(view: View, headline: Headline, extra: Line, aside: str) -> list[Card]:
    """Show ΔSNR above the output SNR. The study gives a line to stand between them, and says what is left out."""
    cases, delta, noun = view.cases().with_snr, headline.delta_snr_db, view.study.noun
    if delta.spread is None:
        return []
    output = level_line("Output SNR", headline.snr_out_db.mean, cases)
    lines = [level_line("ΔSNR", delta.mean, cases), extra, output]
    main = Cell(number(delta.mean.value, unit="dB"), f"SD {number(delta.spread.sd)}", cases.query)
    return [Card("delta-snr", "ΔSNR", "ΔSNR", main, lines, f"Mean of {counted(delta.mean.cases, noun)}. {aside}")]


def changes(cases: RunSlice) -> dict[str, RunSlice]:
    """Return the recovered and then the missed cases, by what they mean for the patient."""
    shockable, other = cases.where(rhythm_class=SHOCKABLE), cases.where(rhythm_class=NON_SHOCKABLE)
    return {
        change_title("R", True): shockable.where(group="R"),
        change_title("R", False): other.where(group="R", mixed="wrong"),
        change_title("M", True): shockable.where(group="M"),
        change_title("M", False): other.where(group="M", filtered="wrong"),
    }


def changes_card(view: View) -> list[Card]:
    cases, other = view.cases(), view.cases(rhythm_class=NON_SHOCKABLE)
    if "filtered" not in view.stages or not cases.count(filtered=ADVISED):
        return []
    parts = changes(cases)
    # These were recovered or missed too, but no shock was advised either time.
    undecided = {
        "No longer inconclusive": other.where(group="R", mixed="inconclusive"),
        "Now inconclusive": other.where(group="M", filtered="inconclusive"),
    }
    parts |= {label: own for label, own in undecided.items() if own.count()}
    lines = [
        Line(label, Cell(f"{own.count():,}", cases=own.query if own.count() else "")) for label, own in parts.items()
    ]
    words = f"{cases.count(group='R'):,} recovered, {cases.count(group='M'):,} missed"
    main = Cell(words, cases=cases.where(group=("R", "M")).query)
    foot = f"Right both times: {cases.count(group='I'):,}. Wrong both times: {cases.count(group='N'):,}."
    return [Card("changes", "What filtering changed", "", main, lines, foot)]
