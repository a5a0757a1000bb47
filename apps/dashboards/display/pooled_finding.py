"""The finding of a run together with other hospitals' counts.

Counts hold no patient's change with filtering, so that change has no confidence interval, and nothing is said to have
improved.
"""

from collections.abc import Iterator

from apps.dashboards.display import wording
from apps.dashboards.display.controls import narrowing
from apps.dashboards.display.finding import Statement, finding_of, shares_in_words
from apps.dashboards.display.wording import CLASS_WORDS, counted, listed
from apps.dashboards.query.pooled import instances_of, may_overlap, rows_in_view
from apps.dashboards.query.run_slice import Share
from apps.dashboards.query.view import View
from apps.datasets.curation.cohort import animals_among
from apps.pooling.pooled import PooledRow
from apps.pooling.receiving import ALL
from cprsignal.labels import CLASSES
from cprsignal.statistics import LEAST_PATIENTS


def pooled_finding(view: View) -> str:
    """Return two sentences, or "" for a run that has no counts."""
    if not view.run.counts.exists():
        return ""
    pooled = [row for row in rows_in_view(view) if row.site == ALL]
    scored = {row.place.rhythm_class: row for row in pooled if row.result("filtered")[0].cases}
    given = [each for each in instances_of(pooled)[1:] if any((row.place, "") in each.sums for row in pooled)]
    if not given:
        return "The other hospitals' counts add no result here: theirs are withheld, or they have no such cases."
    shown = view.selection
    scope = wording.scope(shown.snr, shown.window_s, shown.condition)
    opening = f"pooled with {counted(len(given), 'other hospital')}{scope}"
    # A counts file does not say whether all its signals are simulated.
    if any(each.simulated for row in scored.values() for each in row.caveats):
        opening += ", with simulated signals among the cases"
    if narrowing(view) or shown.threshold is not None:
        opening += ", over all cases as they were scored"
    method = wording.methods_of_arm(view.arm, filtered=shown.condition != "pause")
    shares = {name: share_of(row) for name, row in scored.items()}
    result = f"{opening}, {method} had {shares_in_words(shares)}"
    return finding_of(Statement(result, _effect(view, scored)), next(_caveats(view, pooled, shares), ""))


def share_of(row: PooledRow) -> Share:
    estimate, right, inconclusive = row.result("filtered")
    return Share(**vars(estimate), right=right, inconclusive=inconclusive)


def _effect(view: View, rows: dict[str, PooledRow]) -> str:
    """Give each rise in errors, which a pooled share would hide."""
    if "filtered" not in view.stages:
        return ""
    rises = []
    for name, row in rows.items():
        (estimate, after, _), (_, before, _) = row.result("filtered"), row.result("mixed")
        if after < before:
            rises.append(f"on {CLASS_WORDS[name]} from {estimate.cases - before:,} to {estimate.cases - after:,}")
    return f"with filtering, errors rose {listed(rises)}" if rises else ""


def _caveats(view: View, rows: list[PooledRow], shares: dict[str, Share]) -> Iterator[str]:
    """Yield them with the most serious first. The forest plot's notes have them all."""
    caveats = [each for row in rows for each in row.caveats]
    if cause := may_overlap(instances_of(rows)):
        yield f"patients may count twice, as {cause}"
    failed = sum(each.not_scored.get((row.place, "failed"), 0) for row in rows for each in row.sources)
    if failed:
        yield f"the method failed on {counted(failed, view.study.noun)}, and leaving those out may flatter it"
    if species := animals_among(name for each in caveats for name in each.species):
        yield f"some of the recordings are from animals ({listed(species)})"
    if withheld := [CLASS_WORDS[row.place.rhythm_class] for row in rows if row.withheld]:
        yield f"withheld results in {listed(withheld)} are missing"
    if few := [CLASS_WORDS[name] for name, share in shares.items() if share.ecg_patients < LEAST_PATIENTS]:
        yield f"too few patients had {listed(few, 'or')} for a confidence interval"
    if missing := [CLASS_WORDS[name] for name in CLASSES if name not in shares]:
        yield f"no {listed(missing, 'or')} was tested"
    if tuned := [name for name in (view.arm.filter, view.arm.advisor) if any(name in each.tuned for each in caveats)]:
        yield f"some of the recordings were used to train or tune {listed(tuned)}"
    if any(each.model_labelled for each in caveats):
        yield "some of the rhythms are model-labelled"
