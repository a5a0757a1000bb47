"""Which subgroups a run can be broken down by, and the species that it pools."""

from apps.dashboards.query.view import View
from apps.datasets.curation.cohort import animals_among, mixes_species
from apps.datasets.rules import UNKNOWN


def titles() -> dict[str, str]:
    """Return the title of each kind of subgroup, by the name of its column and filter."""
    from apps.runs.results.subgroups import SUBGROUPS  # It loads pandas, which a server should start without.

    return {name: subgroup.title for name, subgroup in SUBGROUPS.items()}


def in_run(view: View, name: str) -> list[str]:
    """Return the subgroups of one kind that hold a case of the run, whatever the filters."""
    return view.grid.subgroups.words[name].tolist()


def known(view: View, name: str) -> bool:
    return in_run(view, name) != [UNKNOWN]


def breakdown(view: View) -> str:
    """Return what the forest plot is by. Unless the address says, it is the site in a collaboration.

    For one site's own data it is the first kind of subgroup that tells its cases apart.
    """
    if view.selection.by:
        return view.selection.by
    if view.run.collaboration.home_id is None:
        return "site"
    # The rhythms have panels of their own.
    names = sorted(titles(), key=lambda name: name == "rhythm")
    return next((name for name in names if len(set(in_run(view, name)) - {UNKNOWN}) > 1), "site")


def _species(view: View) -> tuple[set[str], set[str]]:
    """Return the species of the scored cases' ECGs, and those of their CPR records."""
    cases = view.cases(status="done")
    of_ecgs = view.grid.ecgs.found("species", cases.rows[cases.scored.any(axis=1)])
    of_records = cases.records("species").tolist() if view.study.has_cpr_records else []
    return {name or UNKNOWN for name in of_ecgs}, {name or UNKNOWN for name in of_records}


def mixed_species(view: View) -> list[str]:
    """Return the species of the scored cases in view if there are several, counting those of their CPR records."""
    found = set.union(*_species(view))
    return sorted(found) if mixes_species(found) else []


def animals(view: View) -> list[str]:
    """Return the species other than human among the scored cases' ECGs."""
    return animals_among(_species(view)[0])


def species_note(view: View) -> str:
    """Warn that choosing a mixture's species does not choose that of its artefact, if they differ."""
    of_ecgs, of_records = _species(view)
    if not (of_records and mixes_species(of_ecgs | of_records)):
        return ""
    return (
        f"A mixture's species is that of its ECG. The species of these CPR records: {', '.join(sorted(of_records))}. "
        "Choose among them with the filter “CPR record”."
    )
