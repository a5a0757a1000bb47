"""A run's finding: two plain sentences, made from its numbers.

The first gives the result. The second says what filtering did, and then the most serious caveat. "Improved" and
"harmed" need a paired confidence interval that excludes zero; any other rise in errors "may have
harmed", and is given as counts. The sizes of the changes are left to the panel "Change with filtering".
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from apps.dashboards.display import wording
from apps.dashboards.display.wording import CLASS_WORDS, counted, listed, number, sentence, whole_percent
from apps.dashboards.query import sweeps
from apps.dashboards.query.effects import Effect, advice_effect, stop_effects
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.run_slice import RunSlice, Share
from apps.dashboards.query.view import View
from cprsignal.labels import ASY, CLASSES, NASY, SHOCKABLE
from cprsignal.statistics import LEAST_PATIENTS, Estimate

BY_OUTCOME = "These cases were chosen by their outcome, so their shares measure no method and earn no AHA verdict."
MEASURES = {SHOCKABLE: "sensitivity", NASY: "specificity in organised rhythm", ASY: "specificity in asystole"}
STOP_ERRORS = {"missed_vf": "missed VF", "needless_stops": "needless stops"}
BY_CHANCE = "which may be chance"


class Statement(NamedTuple):
    """Two clauses, with no capital and no full stop. There is no `effect` where nothing was filtered."""

    result: str
    effect: str = ""


def finding_of(statement: Statement, caveat: str) -> str:
    second = "; ".join(filter(None, (statement.effect, caveat)))
    return " ".join(sentence(clause) for clause in (statement.result, second) if clause)


def class_words(cases: RunSlice, name: str) -> str:
    """Name a class of rhythms as a clinician would. Shockable cases that are all VF are called that."""
    return "VF" if name == SHOCKABLE and cases.rhythms == ["VF"] else CLASS_WORDS[name]


def simulated(view: View) -> str:
    """Return the words to put before the cases' noun. A mixture is simulated if either of its signals is."""
    cases = view.cases()
    sides = [cases.ecgs("simulated"), *([cases.records("simulated")] if view.study.has_cpr_records else [])]
    if not any(side.any() for side in sides):
        return ""
    return "simulated " if all(side.all() for side in sides) else "partly simulated "


def _opening(view: View, material: str) -> str:
    """Name the cases and the method, and say how a sweep's best setting was chosen."""
    chosen = view.selection
    splits = chosen.split or [side for side in [view.run.specification.get("split", "all")] if side != "all"]
    if splits in (["development"], ["test"]):
        material += f" in the {splits[0]} split"
        chosen = chosen.changed(split=[])
    if chosen.changed(threshold=None, map_page=1, every_snr=False) != chosen.cleared():
        material += " in the chosen subgroup"
    method = wording.methods_of_arm(view.arm, filtered=view.selection.condition != "pause")
    if chosen.threshold is not None:
        method += f" at a threshold of {chosen.threshold!r}"
    among = _among(view)
    return f"{material}, {method}{f', {among},' if among else ''}"


def _among(view: View) -> str:
    own = next((sweep for sweep in sweeps.sweeps_of(view.arms) if view.arm in sweep.arms), None)
    if own is None or view.arm != sweeps.best_arm(view, own):
        return ""
    where = "the development split" if sweeps.choosing_split(view) else "these same patients"
    return f"chosen from {len(own.arms)} settings on {where}"


class _Intervals:
    """Writes the confidence intervals of one sentence, and says what they are at the first."""

    def __init__(self) -> None:
        self.name = "95% CI "

    def _named(self, limits: str) -> str:
        name, self.name = self.name, ""
        return name + limits

    def share(self, low: float, high: float) -> str:
        return self._named(f"{whole_percent(low).removesuffix('%')}–{whole_percent(high)}")

    def span(self, *limits: float) -> str:
        """Give a limit that would round to zero with the digits that show its side."""
        texts = []
        for limit in sorted(limits):
            texts.append(number(limit, next((own for own in range(1, 4) if round(limit, own)), 1)))
        return self._named(" to ".join(texts))

    def of_share(self, share: Share) -> str:
        if share.low is None or share.high is None:
            return f"{whole_percent(share.right / share.cases)} ({share.right:,} of {share.cases:,})"
        return f"{whole_percent(share.right / share.cases)} ({self.share(share.low, share.high)})"

    def of_mean(self, mean: Estimate, unit: str) -> str:
        limits = "" if mean.low is None or mean.high is None else f" ({self.span(mean.low, mean.high)})"
        return number(mean.value, unit=unit) + limits


def _nothing_scored(view: View, opening: str) -> Statement:
    failed = view.cases(status="failed")
    causes = failed.cut(view.grid.causes)[failed.outcomes > 0]
    result = f"{opening} gave no result that could be scored"
    if not len(causes):
        return Statement(result)
    counts = np.bincount(causes)
    cause = next(iter(wording.sentences(str(view.grid.cause_texts[counts.argmax()]))), "").rstrip(".")
    return Statement(result, f"it failed on {counted(counts.max(), view.study.noun)}" + (f" ({cause})" * bool(cause)))


def _advised(headline: Headline) -> dict[str, Share]:
    return {name: stages["filtered"] for name, stages in headline.classes.items() if stages["filtered"].cases}


def sensitivity_and_specificity(view: View, headline: Headline, material: str) -> Statement:
    """State each class's share of right advice, or the SNR where there is no advisor."""
    opening, shares = _opening(view, material), _advised(headline)
    if not view.arm.advisor and headline.counts.scored:
        return _snr(view, headline, opening)
    if not shares:
        return _nothing_scored(view, opening)
    return Statement(f"{opening} had {shares_in_words(shares)}", _advice_effect(view))


def shares_in_words(shares: dict[str, Share]) -> str:
    """Give the shares of right advice, which are by class, as a sensitivity and specificities."""
    intervals = _Intervals()
    parts = [f"a sensitivity of {intervals.of_share(shares[SHOCKABLE])}"] if SHOCKABLE in shares else []
    if own := [f"{intervals.of_share(shares[name])} in {CLASS_WORDS[name]}" for name in (NASY, ASY) if name in shares]:
        parts.append(f"a specificity of {listed(own)}")
    return (", and " if len(own) > 1 else " and ").join(parts)


def errors_by_class(view: View, headline: Headline, material: str) -> Statement:
    """State how often the advice was wrong in each class, the worst first."""
    opening, shares, intervals = _opening(view, material), _advised(headline), _Intervals()
    if not shares:
        return _nothing_scored(view, opening)
    errors = []
    for name in sorted(shares, key=lambda name: shares[name].right / shares[name].cases):
        share = shares[name]
        wrong, words = share.cases - share.right, class_words(view.cases(rhythm_class=name), name)
        detail = f"{wrong:,} of {share.cases:,}"
        if share.low is not None and share.high is not None:
            detail = intervals.share(1 - share.high, 1 - share.low)
        errors.append(f"{whole_percent(wrong / share.cases)} of {words} ({detail})")
    wrong_words = "wrong or inconclusive" if any(share.inconclusive for share in shares.values()) else "wrong"
    return Statement(f"{opening} was {wrong_words} on {listed(errors)}", _advice_effect(view))


def _advice_effect(view: View) -> str:
    if "filtered" not in view.stages:
        return ""
    classes = {name: view.cases(rhythm_class=name) for name in CLASSES}
    effects = {name: effect for name, cases in classes.items() if (effect := advice_effect(cases)).gain.cases}
    harmed, helped = ([name for name, own in effects.items() if getattr(own, way)] for way in ("harmed", "helped"))
    unproven = {name: own for name, own in effects.items() if name not in harmed + helped}
    rose = {name: own for name, own in unproven.items() if own.errors_after > own.errors_before}
    claims = [f"harmed {measures_of(harmed)}"] if harmed else []
    if rose:
        before, after = (sum(getattr(own, when) for own in rose.values()) for when in ("errors_before", "errors_after"))
        claims.append(f"may have harmed {measures_of(rose)} (errors rose from {before:,} to {after:,})")
    if helped:
        gain = f"improved {measures_of(helped)}"
        return f"filtering {gain} but {' and '.join(claims)}" if claims else f"filtering {gain}"
    errors = {f"errors on {class_words(classes[name], name)}": own for name, own in unproven.items()}
    if not claims:
        return _effect([], [], errors)
    fell = _counts("fell", {words: own for words, own in errors.items() if own.errors_after < own.errors_before})
    return f"filtering {' and '.join(claims)}{f', while {fell}' if fell else ''}"


def measures_of(classes: Collection[str]) -> str:
    """Name the measures of these classes, with both specificities as one."""
    if NASY in classes and ASY in classes:
        return "sensitivity and specificity" if SHOCKABLE in classes else "specificity"
    return listed(MEASURES[name] for name in classes)


def _effect(
    harmed: list[str], helped: list[str], effects: dict[str, Effect], verbs: tuple[str, str] = ("harmed", "improved")
) -> str:
    """Put harm first. A rise in errors is told even if it may be chance, and a fall only if nothing is proven."""
    unproven = {words: own for words, own in effects.items() if not (own.helped or own.harmed)}
    rose = _counts("rose", {words: own for words, own in unproven.items() if own.errors_after > own.errors_before})
    fell = _counts("fell", {words: own for words, own in unproven.items() if own.errors_after < own.errors_before})
    # Where no change has a confidence interval, the caveat that follows says so.
    chance = f", {BY_CHANCE}" if any(own.gain.ecg_patients >= LEAST_PATIENTS for own in unproven.values()) else ""
    if proven := [f"{verb} {listed(own)}" for verb, own in zip(verbs, (harmed, helped), strict=True) if own]:
        also = f", {'and' if harmed else 'but'} {rose}{chance}" if rose else ""
        return f"filtering {' but '.join(proven)}{also}"
    if rose or fell:
        return f"with filtering, {', while '.join(filter(None, (rose, fell)))}{chance}"
    return "filtering left the number of errors as it was" if effects else ""


def _counts(verb: str, effects: dict[str, Effect]) -> str:
    parts: list[str] = []
    for words, own in effects.items():
        subject = words.removeprefix("errors ") if parts else f"{words} {verb}"
        parts.append(f"{subject} from {own.errors_before:,} to {own.errors_after:,}")
    return listed(parts)


def _snr(view: View, headline: Headline, opening: str) -> Statement:
    delta, before, intervals = headline.delta_snr_db.mean, headline.snr_in_db.mean, _Intervals()
    if not (delta.cases and view.arm.filter):
        if not (before.cases and view.study.estimates_snr):
            return Statement(f"{opening} gave neither shock advice nor a change in SNR")
        return Statement(f"{opening} was given ECG with a mean estimated SNR of {intervals.of_mean(before, 'dB')}")
    verb = "raised" if (delta.low or 0) > 0 else "changed"
    snr = "estimated SNR" if view.study.estimates_snr else "SNR"
    result = f"{opening} {verb} the {snr} by a mean of {intervals.of_mean(delta, 'dB')}"
    lowered, intervals = [], _Intervals()
    for name in CLASSES:
        cases = view.cases(rhythm_class=name)
        if ((own := cases.estimate("delta_snr_db")).value or 0) < 0:
            chance = "" if (own.high or 0) < 0 else f", {BY_CHANCE}"
            lowered.append(f"{class_words(cases, name)}, with a ΔSNR of {intervals.of_mean(own, 'dB')}{chance}")
    return Statement(result, f"the {snr} fell in {', and in '.join(lowered)}" if lowered else "")


def stops(view: View, headline: Headline, material: str) -> Statement:
    """State how much VF a pipeline stopped for and how soon, and how often it stopped for nothing."""
    opening, found, intervals = _opening(view, material), headline.pipeline, _Intervals()
    if not (found and headline.counts.scored):
        return _nothing_scored(view, opening)
    caught, rate = found.vf_caught, found.needless_stops_per_hour
    vf = "met no VF under compressions"
    if found.vf_onsets:
        vf = f"stopped for {found.vf_onsets - found.missed_vf:,} of {counted(found.vf_onsets, 'stretch', 'stretches')}"
        vf += " of VF"
        if caught.low is not None and caught.high is not None:
            vf += f" ({whole_percent(caught.value or 0)}; {intervals.share(caught.low, caught.high)})"
        if found.delay_s:
            timed = "" if found.delay_s.n == found.vf_onsets - found.missed_vf else f" ({found.delay_s.n:,} timed)"
            vf += f", a median of {number(found.delay_s.median, unit='s')} after onset{timed}"
    needless = "was not tested for needless stops"
    if found.hours:
        needless = f"made {counted(found.needless_stops, 'needless stop')}"
        if rate.low is None:  # With no interval, only the time at risk shows how little a rate may rest on.
            needless += f" in {number(60 * found.hours)} min of non-shockable rhythm"
        else:
            needless += f", or {intervals.of_mean(rate, 'per hour')}"
    result, compared = f"{opening} {vf}, and {needless}", stop_effects(view.cases())
    if view.arm.filter and not compared:
        return Statement(result, "the filter's benefit or harm is unknown, as the run has no arm without it")
    effects = {STOP_ERRORS[name]: own for name, own in compared.items() if own.gain.cases}
    intervals = _Intervals()

    def by(words: str, change: str) -> str:
        own = effects[words]
        limits = intervals.span(abs(own.gain.low or 0), abs(own.gain.high or 0))
        return f"{words} from {own.errors_before:,} to {own.errors_after:,} ({limits} {change} in each episode)"

    harmed = [by(words, "more") for words, own in effects.items() if own.harmed]
    helped = [by(words, "fewer") for words, own in effects.items() if own.helped]
    return Statement(result, _effect(harmed, helped, effects, ("raised", "cut")))
