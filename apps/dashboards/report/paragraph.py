"""The methods paragraph. It names only what this run did, and what its report shows."""

from collections.abc import Iterator

from apps.dashboards.display.caveats import animals_clause
from apps.dashboards.display.controls import narrowing
from apps.dashboards.display.flags import flags_note, model_labelled, split_notes
from apps.dashboards.display.panel import Panel
from apps.dashboards.display.parameters import in_a_sentence
from apps.dashboards.display.wording import counted, listed, sentence
from apps.dashboards.panels.estimates import at_level, everywhere
from apps.dashboards.query import sweeps
from apps.dashboards.query.operating_points import gives_scores, operating_point
from apps.dashboards.query.subgroups import mixed_species
from apps.dashboards.query.view import View
from apps.dashboards.report.provenance import use_of_test_split, warnings_of
from apps.datasets.archive.credits import credit_of
from apps.datasets.versions import labelling
from cprsignal.statistics import CONFIDENCE, LEAST_PATIENTS


def paragraph_of(view: View, panels: list[Panel], methods: list[str]) -> str:
    run, version = view.run, view.run.version
    closing = (
        f"The run was made with cprweb {run.software_version} and seed {view.seed}, on version {version.number} of "
        f"the dataset “{version.dataset}” (SHA-256 {version.sha256})."
    )
    data = (view.study.material(view), labelling.in_sentences(version.labelling), _caveats(view), _split(view))
    analysis = (view.study.protocol(view), methods, warnings_of(run), _sweeps(view), _scope(view))
    sentences = [text for part in (*data, *analysis, _statistics(view, panels)) for text in part]
    return " ".join([*sentences, *_credits(view), closing])


def _caveats(view: View) -> Iterator[str]:
    if flags := flags_note(view):
        yield flags
    if by_model := model_labelled(view):
        used = len(view.segment_keys - {""})
        yield f"The rhythms of {by_model:,} of the {used:,} recordings or segments used are model-labelled."
    if species := mixed_species(view):
        yield f"The results pool recordings of several species: {listed(species)}."
    if animals := animals_clause(view):
        yield sentence(animals)


def _split(view: View) -> Iterator[str]:
    version, split = view.run.version, view.run.specification["split"]
    if not version.totals.get("test_segments"):
        return
    used = "both splits" if split == "all" else f"the {split} split only"
    yield f"Patients were divided into a development and a test split, and this run used {used}."
    on_one_side = split != "all" or view.selection.split or any(arm.swept for arm in view.arms)
    if on_one_side or gives_scores(view):  # A threshold is chosen on one side and reported on the other.
        yield from split_notes(view)
    if on_one_side:
        yield use_of_test_split(version)


def _sweeps(view: View) -> Iterator[str]:
    for sweep in sweeps.sweeps_of(view.arms):
        if (best := sweeps.best_arm(view, sweep)) is None:
            continue
        setting = in_a_sentence(best.filter, best.advisor, best.swept)
        where = "the development split" if sweeps.choosing_split(view) else "all patients"
        tested = sweeps.on_split(view, best, "test").count(status="done")
        yield (
            f"The best of {len(sweep.arms)} settings of {sweep.title} ({setting}) was chosen on {where} "
            f"{sweeps.how_chosen(view, sweep, best)}{at_level(view)}, and "
            f"{'is reported on the test split' if tested else 'was not tested on other patients here'}."
        )


def _scope(view: View) -> Iterator[str]:
    """Say how many cases the run had, and which of them the report shows."""
    run, totals = view.run, [total.figures for total in view.run.totals.all()]
    failed, excluded = (sum(figures[status] for figures in totals) for status in ("failed", "excluded"))
    size = counted(run.cases, view.study.noun)
    if view.conditions and len(view.steps) * len(view.conditions) > 1:
        size += f" ({everywhere(view)})"
    size = f"The run had {size} in each of {len(view.arms)} arms" if len(view.arms) > 1 else f"The run had {size}"
    if failed or excluded:
        yield f"{size}; of all its results, {failed:,} failed and {excluded:,} were excluded, and are in no estimate."
    else:
        yield f"{size}, and none failed or was excluded."
    if len(view.steps) > 1 and view.step is not None:
        scale = view.study.scale
        yield f"Results are for the {scale.title} of {scale.text(view.step)} unless another is stated."
    if view.selection.condition == "pause":
        yield "The results shown are those of windows in pauses, without compressions."
    if (threshold := view.selection.threshold) is not None:
        yield f"The advice of {view.arm.title} was taken again, with a shock at a score of {threshold!r} or more."
    if filters := narrowing(view):
        yield f"The results shown are restricted to these cases: {'; '.join(filters)}."


def _statistics(view: View, panels: list[Panel]) -> Iterator[str]:
    shown, mixture = {panel.key: panel for panel in panels if not panel.empty}, view.study.has_cpr_records
    patients, cpr_patients = (len(side.found("patient")) for side in (view.grid.ecgs, view.grid.records))
    if patients < LEAST_PATIENTS:
        yield f"With under {LEAST_PATIENTS} patients, no confidence intervals were calculated over all cases."
    else:
        clusters = "ECG patients and CPR patients" if mixture else "patients"
        methods = ["Clopper–Pearson limits at an effective sample size for proportions"]
        if view.study.scores_snr:
            methods.append("Student's t with a cluster jackknife for means")
        if view.study.counts_stops:
            methods.append("gamma limits for rates")
        yield (
            f"The {CONFIDENCE:.0%} confidence intervals treat {clusters} as clusters, with {listed(methods)}; "
            f"none are given for under {LEAST_PATIENTS} patients."
        )
        if mixture and cpr_patients < LEAST_PATIENTS:
            yield f"With CPR records from {counted(cpr_patients, 'patient')}, they hold for these artefacts only."
    if "two-stage" in shown:
        yield (
            "Inconclusive advice counted as wrong; a case was recovered if filtering made its advice right, and missed "
            "if filtering made it wrong."
        )
        yield (
            "Exact (Clopper–Pearson) limits, McNemar's exact test of advice before against after filtering, and the "
            "comparison with the 1997 AHA goals (one-sided 90% lower limits) used one case for each patient and class, "
            "drawn at random."
        )
        if "aha" not in shown or shown["aha"].brief:
            yield "No class had the minimum number of patients for an AHA verdict."
        elif mixture:
            yield "That comparison is on artificial mixtures, not on real arrests."
    if "roc" in shown:
        yield "ROC curves are of the advisor's score, over all scored cases that have one."
    if "operating-point" in shown and (point := operating_point(view)):
        where = "the development split" if point.has_split else "all patients"
        if point.chosen_on.view is not view:
            where += f" (run {point.chosen_on.view.run.pk})"
        yield f"A threshold of {point.threshold.value!r} on that score was chosen on {where} {point.how_chosen}."
    if "two-stage" in shown:
        yield "The two-stage view reads inconclusive advice as a need to pause, and scores the cases decided."
    if "pooled" in shown:
        others = counted(view.run.counts.count(), "other site")
        yield (
            f"The same plan was run at {others}, from which only sums over patients were received. Pooled shares and "
            "their intervals are of all released cases together; all other results are of this run's own patients."
        )
    if "subgroups" in shown:
        yield "Subgroups are descriptive, with no adjustment and no test between them."
    if "tests" in shown:
        yield _tests(view, shown["tests"])


def _tests(view: View, panel: Panel) -> str:
    from cprsignal.studies.paired import PROTOCOLS

    names = list(dict.fromkeys(row["test"].partition(",")[0] for row in panel.data if row["p"] is not None))
    pooled = [name for name in names if name != "Chi-square"]
    alpha = PROTOCOLS[view.run.specification["protocol"]].alpha
    words = listed(name.lower() if name in ("Rank-sum", "Chi-square") else name for name in names)
    caveat = "; the tests of SNR treat a patient's several pairs as independent" if pooled else ""
    return f"Further tests ({words}) were two-sided at {alpha:g}, with no correction for their number{caveat}."


def _credits(view: View) -> Iterator[str]:
    """Credit only the recordings that this run used, which may be fewer than its version holds."""
    used = view.segment_keys
    version = view.run.version
    ids = {episode for key, episode in version.segments.values_list("key", "episode") if key in used}
    episodes = [each for each in version.episodes.only("credit", "known_as") if each.pk in ids]
    if credits := sorted({credit_of(episode).rstrip(".") for episode in episodes} - {""}):
        yield f"The recordings include: {'; '.join(credits)}."
