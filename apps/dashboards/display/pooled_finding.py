"""The finding of a run together with other hospitals' counts.

Counts hold no patient's change with filtering, so that change has no confidence interval, and nothing is said to have
improved.
"""

from collections.abc import Iterator
from itertools import islice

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
        return "The other hospitals' counts add no result here: theirs are withheld, or no such case was scored there."
    method = wording.methods_of_arm(view.arm, filtered=view.selection.condition != "pause")
    shares = {name: share_of(row) for name, row in scored.items()}
    result = f"{_opening(view, len(given), pooled)}, {method} had {shares_in_words(shares)}"
    # A withheld class may leave a share that is this run's alone, so that is said beside any other caveat.
    withheld = [CLASS_WORDS[row.place.rhythm_class] for row in pooled if row.withheld]
    caveats = [f"withheld results in {listed(withheld)} are missing"] if withheld else []
    caveats += islice(_caveats(view, pooled, shares), 1)
    return finding_of(Statement(result, _effect(view, scored)), ", and ".join(caveats))


def _opening(view: View, hospitals: int, rows: list[PooledRow]) -> str:
    shown, caveats = view.selection, [each for row in rows for each in row.caveats]
    words = f"pooled with {counted(hospitals, 'other hospital')}"
    words += wording.scope(shown.snr, shown.window_s, shown.condition)
    if (split := view.run.specification["split"]) != "all":
        words += f" in the {split} split"
    # A counts file does not say how many of its cases are of these kinds.
    among = ["simulated signals"] if any(each.simulated for each in caveats) else []
    if species := animals_among(name for each in caveats for name in each.species):
        among.append(f"animals ({listed(species)})")
    if among:
        words += f", with {listed(among)} among the cases"
    if narrowing(view) or shown.threshold is not None:
        words += ", over all cases as they were scored"
    return words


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
    """Yield them with the most serious first."""
    caveats = [each for row in rows for each in row.caveats]
    if cause := may_overlap(instances_of(rows)):
        yield f"patients may count twice, as {cause}"
    failed = sum(each.not_scored.get((row.place, "failed"), 0) for row in rows for each in row.sources)
    if failed:
        yield f"the method failed on {counted(failed, view.study.noun)}, and leaving those out may flatter it"
    if view.arm.swept and view.run.specification["split"] != "test":
        yield "this is one of several settings, and the best looks too good on the patients who chose it"
    if few := [CLASS_WORDS[name] for name, share in shares.items() if share.ecg_patients < LEAST_PATIENTS]:
        yield f"too few patients had {listed(few, 'or')} for a confidence interval"
    if missing := [CLASS_WORDS[name] for name in CLASSES if name not in shares]:
        yield f"no {listed(missing, 'or')} was tested"
    if tuned := [name for name in (view.arm.filter, view.arm.advisor) if any(name in each.tuned for each in caveats)]:
        yield f"some of the recordings were used to train or tune {listed(tuned)}"
    if any(each.model_labelled for each in caveats):
        yield "some of the rhythms are model-labelled"
