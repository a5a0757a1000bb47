"""The forest plot of a run's own sites, the sites that sent it their counts, and all of them together."""

from collections.abc import Iterator

from apps.dashboards.display import figures
from apps.dashboards.display.controls import narrowing
from apps.dashboards.display.panel import Panel
from apps.dashboards.display.pooled_finding import share_of
from apps.dashboards.display.wording import CLASS_WORDS, counted, listed
from apps.dashboards.panels.estimates import INTERVALS, at_level
from apps.dashboards.panels.subgroups import Measure, Row, forest_figure, measures_of
from apps.dashboards.query.pooled import instances_of, may_overlap, rows_in_view
from apps.dashboards.query.subgroups import titles
from apps.dashboards.query.view import View
from apps.datasets.curation.cohort import animals_among, mixes_species
from apps.pooling.pooled import UNNAMED, PooledRow, as_records
from apps.pooling.receiving import ALL
from cprsignal.labels import CLASSES
from cprsignal.statistics import LEAST_PATIENTS

INCOMPLETE = "†"


def panels_of(view: View) -> Iterator[Panel]:
    """Yield the plot by site, and the pooled one by the subgroup that the address names. Without counts, none."""
    if view.run.counts.exists():
        yield _panel(view, "")
        if view.selection.by and view.selection.by != "site":
            yield _panel(view, view.selection.by)


def _panel(view: View, by: str) -> Panel:
    key, title = "pooled", "Each site and the pooled result"
    if by:
        kind = titles()[by]
        key, title = "pooled-subgroups", f"Pooled results by {kind[0].lower()}{kind[1:]}"
    title += at_level(view)
    found = rows_in_view(view, by)
    drawn = [row for row in found if row.site == ALL or not by]
    rows = [line for measure in measures_of(view) if measure.key in CLASSES for line in _lines(view, measure, drawn)]
    if not rows:
        return Panel(key, title, empty="No site has a result here.")
    figure = forest_figure(view, rows)
    for trace in figure["data"]:
        del trace["meta"]  # Other sites' cases are not here, so no mark leads to a list of them.
    caption = view.arm.title + (f", with {INTERVALS}" if any(row.found.low is not None for row in rows) else ".")
    caption += " A pooled row counts the cases of all sites together."
    notes = [*_withheld(found, by), *_caveats(view, found)]
    notes += figures.shared_notes(row.found for row in rows if row.found.low is not None)
    if any(0 < row.found.ecg_patients < LEAST_PATIENTS for row in rows):
        notes.append(f"A confidence interval needs a minimum of {LEAST_PATIENTS} patients.")
    return Panel(key, title, caption, figure, data=list(as_records(view.run, found, by)), notes=notes, wide=True)


def _lines(view: View, measure: Measure, rows: list[PooledRow]) -> Iterator[Row]:
    for row in (row for row in rows if row.place.rhythm_class == measure.key):
        share = share_of(row)
        name = row.subgroup or ("All sites" if row.site == ALL else row.site)
        if any(each.simulated for each in row.caveats):
            name += ", simulated"
        if row.withheld and row.site == ALL:
            name += f" {INCOMPLETE}"
        before = row.result("mixed")[0].value if "filtered" in view.stages else None
        instead = "withheld" if row.withheld and not share.cases else ""
        yield Row(measure, name, "", share, before, instead, total=row.site == ALL)


def _withheld(rows: list[PooledRow], by: str) -> Iterator[str]:
    classes: dict[str, list[str]] = {}
    for row in rows:
        if row.site != ALL and row.withheld and row.subgroup in ("", UNNAMED):
            classes.setdefault(row.site, []).append(CLASS_WORDS[row.place.rhythm_class])
    for site, names in classes.items():
        yield f"{site} withheld {'some or all subgroups of ' if by else ''}its results in {listed(names)}."
    if classes:
        yield f"{INCOMPLETE} Withheld cases {'may be' if by else 'are'} missing from this row."


def _caveats(view: View, rows: list[PooledRow]) -> Iterator[str]:
    if narrowing(view) or view.selection.threshold is not None:
        yield "The filters and the threshold do not apply here: counts are of all cases, as they were scored."
    if cause := may_overlap(instances_of(rows)):
        yield f"Patients may count twice, as {cause}. The intervals would then be too narrow."
    sources = {row.site: row.sources[0] for row in rows if row.site != ALL}
    if names := [name for name, source in sources.items() if source.caveats.simulated]:
        yield f"Simulated signals, which come from no patient: {listed(names)}."
    if names := [name for name, source in sources.items() if source.caveats.model_labelled]:
        yield f"A model labelled some of the rhythms: {listed(names)}."
    if mixes_species(species := {name for source in sources.values() for name in source.caveats.species}):
        yield f"The pooled result mixes species: {listed(sorted(species))}."
    elif animals := animals_among(species):
        yield f"All the recordings are from animals ({listed(animals)})."
    # A run knows what was tuned on its recordings, but not on which of its sites', so the sites are named together.
    tuned: dict[str, list[str]] = {}
    for name, source in sources.items():
        if methods := [method for method in (view.arm.filter, view.arm.advisor) if method in source.caveats.tuned]:
            tuned.setdefault(listed(methods), []).append(name)
    for method_names, names in tuned.items():
        yield f"Tuned on some of the recordings of {listed(names)}: {method_names}."
    places = {row.place for row in rows}
    for name, source in sources.items():
        for status in ("failed", "excluded"):
            if count := sum(source.not_scored.get((place, status), 0) for place in places):
                yield f"{name}: {counted(count, view.study.noun)} {status}, and in no share."
    if view.study.has_cpr_records:
        yield "Each instance mixed its own ECGs with its own CPR records."
