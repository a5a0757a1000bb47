"""What qualifies a run's numbers, the most serious first. The finding takes the first, and the page lists the rest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from apps.dashboards.display import wording
from apps.dashboards.display.finding import class_words, measures_of
from apps.dashboards.display.flags import flags_note, model_labelled, split_notes
from apps.dashboards.display.wording import CLASS_WORDS, counted, listed, sentence
from apps.dashboards.query import sweeps
from apps.dashboards.query.effects import advice_effect
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.run_slice import RunSlice
from apps.dashboards.query.subgroups import animals, mixed_species, species_note
from apps.dashboards.query.view import View
from cprsignal.labels import CLASSES
from cprsignal.statistics import LEAST_PATIENTS, Estimate


@dataclass(frozen=True)
class Caveat:
    """`clause` can end the finding. `notice` says the same among the API's warnings."""

    clause: str
    notice: str = ""
    more: str = ""  # Sentences that follow it where it stands alone.
    has_badge: bool = False  # A badge beside the run's name says it already.

    @property
    def text(self) -> str:
        return f"{sentence(self.clause)} {self.more}".strip()


NO_ADVICE = Caveat("no shock advice was taken, and a higher SNR need not mean better advice")


def caveats_of(view: View, headline: Headline) -> tuple[list[Caveat], list[str]]:
    """Return the caveats, and the API's warnings, which keep the order that they were released in."""
    counts, failures = headline.counts, list(_failures(view, headline))
    frail = counts.failed > sweeps.MOST_FAILED * counts.cases
    training, trained = list(_training(view)), bool(wording.tuned_note([view.arm]))
    other_arms, labels, choosing = list(_other_arms(view)), list(_labels(view)), list(_choosing(view))
    notices = [caveat.notice for caveat in (*failures, *other_arms, *labels, *choosing) if caveat.notice]
    of_animals = [Caveat(clause)] if (clause := animals_clause(view)) else []
    mostly_animals = any(share >= 0.5 for share in _animal_shares(view).values())
    caveats = [
        *(failures if frail else ()),
        *_harm_at_other_steps(view),
        *(of_animals if mostly_animals else ()),
        *_too_few(view, headline),
        *_untested(view, headline),
        *(training if trained else ()),
        *choosing,
        *(() if view.arm.advisor else [NO_ADVICE]),
        *_harm_elsewhere(view),
        *_few_artefacts(headline),
        *(() if frail else failures),
        *(() if mostly_animals else of_animals),
        *labels,
        *other_arms,
        *(() if trained else training),
    ]
    return caveats, notices


def estimates_of(view: View, headline: Headline) -> dict[str, Estimate]:
    """Return the estimates that a finding gives, by whom they are of."""
    if found := headline.pipeline:
        stated = {"with VF": found.vf_caught, "with a non-shockable rhythm": found.needless_stops_per_hour}
    elif view.arm.advisor:
        stated = {
            f"with {class_words(view.cases(rhythm_class=name), name)}": stages["filtered"]
            for name, stages in headline.classes.items()
        }
    else:
        stated = {"with an SNR": (headline.delta_snr_db if headline.delta_snr_db.spread else headline.snr_in_db).mean}
    return {words: estimate for words, estimate in stated.items() if estimate.cases}


def _failures(view: View, headline: Headline) -> Iterator[Caveat]:
    if failed := headline.counts.failed:
        cases = f"{failed:,} of {counted(headline.counts.cases, view.study.noun)}"
        yield Caveat(
            f"the method failed on {cases}, and leaving those out may flatter it",
            f"This arm failed on {counted(failed, view.study.noun)} of {headline.counts.cases:,}. "
            "They are in no share or mean, which may flatter it: see “Not scored”.",
            "See “Not scored”.",
        )


def _animal_shares(view: View) -> dict[str, float]:
    """Return the share that is from animals of each thing that the finding measures, by its words."""
    if not (species := animals(view)):
        return {}
    scored = view.cases(status="done")
    if view.study.counts_stops:  # Episodes differ too much in what they hold to be counted.
        measures = {"VF": "vf_onsets", "non-shockable time": "non_shockable_s"}
        sums = {words: scored.where(species=species).sums(name)[0] for words, name in measures.items()}
        return {words: float(own / scored.sums(measures[words])[0]) for words, own in sums.items() if own}
    classes = {name: scored.where(rhythm_class=name) for name in CLASSES}
    counts = {name: cases.where(species=species).count() for name, cases in classes.items()}
    return {class_words(classes[name], name): count / classes[name].count() for name, count in counts.items() if count}


def animals_clause(view: View) -> str:
    """Say how much is from animals, which every count calls patients. One pig can be most of a run's VF."""
    if not (species := animals(view)):
        return ""
    cases, source = view.cases(status="done"), f"from animals ({listed(species)})"
    if cases.where(species=species).count() == cases.count():
        return f"all the ECG is {source}"
    parts = []
    for words, share in _animal_shares(view).items():
        amount = "all" if share == 1 else f"{wording.whole_percent(share)} of"
        parts.append(f"{amount} the {words}")
    return f"{listed(parts) or 'some of the ECG'} {'are' if parts[1:] else 'is'} {source}"


def _too_few(view: View, headline: Headline) -> Iterator[Caveat]:
    patients = {words: own.ecg_patients for words, own in estimates_of(view, headline).items()}
    few = [f"{words.removeprefix('with ')} ({count})" for words, count in patients.items() if count < LEAST_PATIENTS]
    if len(few) == len(patients) > 1:
        yield Caveat(
            f"there are too few patients for a confidence interval (at most {max(patients.values())} in a class)"
        )
    elif few:  # The finding may have given other classes an interval, so it must not seem to deny them all.
        yield Caveat(f"too few patients had {listed(few, 'or')}", more=f"A confidence interval needs {LEAST_PATIENTS}.")


def _untested(view: View, headline: Headline) -> Iterator[Caveat]:
    missing = [CLASS_WORDS[name] for name in headline.missing_classes]
    if missing and view.arm.advisor and headline.counts.scored:
        yield Caveat(f"no {listed(missing, 'or')} was tested")


def _training(view: View) -> Iterator[Caveat]:
    """Warn of the run's methods that have seen its recordings, or may have."""
    tuned = {name: len(seen) for arm in (view.arm, *view.arms) for name, seen in arm.tuned_on.items() if seen}
    if tuned:
        (name, count), *others = tuned.items()
        also = f", as {'were' if others[1:] else 'was'} {listed(f'{other} on {n:,}' for other, n in others)}"
        yield Caveat(
            f"the method {name} was trained or tuned on {count:,} of these recordings{also if others else ''}, "
            f"which may flatter {'them' if others else 'it'}"
        )
    if undeclared := dict.fromkeys(name for arm in view.arms for name in arm.undeclared):
        yield Caveat(f"the training data of {listed(undeclared)} are not declared, and may include these patients")


def _choosing(view: View) -> Iterator[Caveat]:
    """Warn where a setting or a threshold is judged on the cases that chose it, or the splits are not independent."""
    chosen, split = view.selection, view.run.specification.get("split", "all")
    if own := next((sweep for sweep in sweeps.sweeps_of(view.arms) if view.arm in sweep.arms), None):
        side = sweeps.choosing_split(view)
        if side == "":
            yield Caveat(
                "there is no test split, so the best setting will do worse on new patients",
                "This arm is one of a sweep, and there is no test split. The best one will do worse on new patients.",
            )
        elif side and chosen.split != ["test"]:
            yield Caveat(
                "the best setting looks too good on the cases that chose it, so report the test split",
                "This arm is one of a sweep. The best one looks too good on the cases that chose it: report the test "
                "split.",
            )
        elif view.arm != sweeps.best_arm(view, own):
            yield Caveat(
                "the development split did not choose this setting, and one picked on the test split looks too good",
                "The development split did not choose this arm here. One picked on the test split looks too good.",
            )
    if chosen.threshold is not None and chosen.split != ["test"] and split != "test":
        clause = "a threshold looks too good on the cases that chose it: report the test split"
        yield Caveat(clause, sentence(clause))
    if chosen.split or split != "all" or view.arm.swept:
        yield from map(_noticed, split_notes(view))


def _noticed(notice: str) -> Caveat:
    """Make a caveat of a warning whose first sentence can stand alone."""
    first, *rest = wording.sentences(notice)
    return Caveat(first[0].lower() + first[1:].rstrip("."), notice, " ".join(rest))


def _harmed(cases: RunSlice, classes: Iterable[str]) -> list[str]:
    """Return the classes that filtering is shown to harm. Counting first spares most of the intervals."""
    own = {name: cases.where(rhythm_class=name) for name in classes}
    worse = [name for name, each in own.items() if each.count(filtered="right") < each.count(mixed="right")]
    return [name for name in worse if advice_effect(own[name]).harmed]


def _harm_at_other_steps(view: View) -> Iterator[Caveat]:
    """A filter that helps under a strong artefact can harm under a weak one, which the finding would not show."""
    chosen, scale = view.selection, view.study.scale
    if len(view.steps) < 2 or chosen.condition == "pause" or chosen.by_outcome:
        return
    if not (view.arm.filter and view.arm.advisor):
        return
    told, harms = _harmed(view.cases(), CLASSES), []
    for name in CLASSES:
        if name not in told:
            steps = [step for step in view.steps if _harmed(view.cases(**{scale.field: step}), [name])]
            harms += [f"{measures_of([name])} at {listed(map(scale.text, steps))}"] if steps else []
    if harms:
        yield Caveat(f"the filter harmed {listed(harms)}")


def _harm_elsewhere(view: View) -> Iterator[Caveat]:
    if not view.stages or view.selection.condition == "pause" or view.selection.by_outcome:
        return
    harms = []
    for arm in view.compared:
        is_other = arm != view.arm and arm.filter and arm.advisor
        if is_other and (harmed := _harmed(view.cases(arm=arm.position), CLASSES)):
            harms.append(f"{arm.title} harmed {measures_of(harmed)}")
    if len(harms) > 2:
        yield Caveat(f"of the other methods, {len(harms)} harmed sensitivity or a specificity")
    elif harms:
        yield Caveat(f"of the other methods, {', and '.join(harms)}")


def _few_artefacts(headline: Headline) -> Iterator[Caveat]:
    if 0 < (patients := headline.counts.record_patients) < LEAST_PATIENTS:
        source = counted(patients, "patient")
        yield Caveat(f"the CPR records come from only {source}, so the result holds for these artefacts alone")


def _labels(view: View) -> Iterator[Caveat]:
    if model_labelled(view):
        yield Caveat("some of the rhythms are model-labelled", has_badge=True)
    if species := mixed_species(view):
        yield Caveat(f"the result pools several species ({listed(species)})", has_badge=True)
    if view.selection.species and (note := species_note(view)):
        yield _noticed(note)
    if flags := flags_note(view):
        yield _noticed(flags)


def _other_arms(view: View) -> Iterator[Caveat]:
    """Name the compared arms with failures, other than those that the headline counts."""
    shown = view.cases()
    failing = listed(
        arm.title
        for arm in view.compared
        if view.grid.causes[arm.position].any()
        and not (arm == view.arm and shown.count(status="failed"))
        and any(cases.count(status="failed") for cases, _ in view.at_every_level(arm=arm.position))
    )
    if failing:
        yield Caveat(
            f"not all methods are on the same cases, as {failing} failed on some",
            f"{failing} failed on some cases, so the arms are not all on the same ones: see “Not scored”. "
            "“Compare” takes two arms on the cases that both scored.",
        )
