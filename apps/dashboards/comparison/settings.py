"""How the two sides were set up differently, and what a reader must know before trusting their differences."""

from dataclasses import dataclass

import numpy as np

from apps.dashboards.comparison.matching import Sides
from apps.dashboards.display import wording
from apps.dashboards.display.flags import split_notes
from apps.dashboards.display.wording import MISSING, counted
from apps.dashboards.query import sweeps
from apps.dashboards.query.grid import Grid
from apps.dashboards.query.view import View
from apps.dashboards.report.provenance import settings_of
from apps.datasets.curation.cohort import animals_among, mixes_species
from apps.datasets.rules import UNKNOWN
from apps.runs.studies.base import TRAINED_ON

SHAPING = ("band_hz", "lead_in_s", "offset_s")  # they change a mixture or a window, but not its key


@dataclass(frozen=True)
class Setting:
    name: str
    a: str
    b: str


def _everything(view: View) -> dict[str, str]:
    arm, version = view.arm, view.run.version
    named = {"Filter": arm.filter or "none", **{f"Filter: {name}": value for name, value in arm.parameters.items()}}
    named["Advisor"] = arm.advisor or "none"
    named |= {f"Advisor: {name}": value for name, value in arm.advisor_parameters.items()}
    named |= {f"{role.capitalize()}: trained on": TRAINED_ON[own["trained_on"]] for role, own in arm.outside.items()}
    named |= {"Dataset version": version, "Content hash": version.sha256}
    return {name: str(value) for name, value in named.items()} | settings_of(view.run)


def differing_settings(sides: Sides) -> list[Setting]:
    a, b = _everything(sides.a), _everything(sides.b)
    names = sorted(a | b, key=lambda name: (not name.startswith("Filter"), not name.startswith("Advisor")))
    return [Setting(name, a.get(name, MISSING), b.get(name, MISSING)) for name in names if a.get(name) != b.get(name)]


def notices_of(sides: Sides) -> list[str]:
    a, b = sides.a, sides.b
    if not sides.alike:
        return ["These runs are different kinds of study, or follow different protocols, so they share no case."]
    notices = _version_notices(sides)
    if a.arm == b.arm:
        notices.append("Both sides are the same arm of the same run. Choose another run or arm.")
    if sides.near is not None and sides.step is not None and sides.near != sides.step:
        near, step = sides.scale.text(sides.near), sides.scale.text(sides.step)
        notices.append(f"These runs do not both have {near}, so they are compared at {step}.")
    if a.conditions and not sides.steps:
        notices.append("These runs have no window length in common, so they share no case.")
    if (a.levels or b.levels) and not sides.steps:
        notices.append("These runs have no input SNR in common, so they can share only the mixtures over asystole.")
    if any(a.run.specification.get(name) != b.run.specification.get(name) for name in SHAPING) and a.steps:
        notices.append(
            f"The band, the lead-in or the offset differs, so a shared {a.study.noun} is not the same signal in both."
        )
    if (a.grid.sampled or b.grid.sampled) and not _same_sample(a.grid, b.grid):
        notices.append(
            "These runs do not mix each ECG with the same CPR records, so only the mixtures that both have are "
            "compared. Runs on one dataset version with the same patients, seed and size of sample share all."
        )
    if sides.request.split != "test" and any(v.arm.swept and sweeps.choosing_split(v) is not None for v in (a, b)):
        notices.append("An arm of a sweep looks too good on the cases that chose it: compare on the test split.")
    for side, view in (("A", a), ("B", b)):
        if tuned := wording.tuned_note([view.arm]):
            notices.append(f"Side {side}: {tuned}")
        if sides.request.split or view.run.specification.get("split", "all") != "all":
            notices += split_notes(view)
    return list(dict.fromkeys([*notices, *_species_notices(sides)]))


def _species_notices(sides: Sides) -> list[str]:
    """Speak of the compared cases, which may be a small part of either run."""
    match = sides.at(sides.step)
    names = match.ecgs("species")[match.compared.any(axis=1)].tolist()
    if names and sides.study.has_cpr_records:
        names += match.a.grid.records.at("species", np.flatnonzero(match.a.by_record(match.compared))).tolist()
    species = sorted({name or UNKNOWN for name in names})
    if mixes_species(species):
        return [f"The cases are of mixed species: {wording.listed(species)}."]
    return [f"All the cases are from animals ({name})." for name in animals_among(species)]


def _same_sample(a: Grid, b: Grid) -> bool:
    sides = ((grid.ecgs["key"], grid.records["key"], grid.partners) for grid in (a, b))
    return all(np.array_equal(one, other) for one, other in zip(*sides, strict=True))


def _version_notices(sides: Sides) -> list[str]:
    a, b = sides.a.run.version, sides.b.run.version
    if a == b:
        return []
    if a.sha256 == b.sha256:
        return [f"These runs are on different dataset versions, {a} and {b}, which have the same content hash."]
    fates = {"labels": ("labels", "left out"), "compressions": ("compression marks", "kept")}
    changes = [
        f"The {what} differ in {counted(len(keys), 'shared segment')}, whose cases are {fate}."
        for name, (what, fate) in fates.items()
        if (keys := sides.changed[name])
    ]
    same = "No shared segment differs in its rhythm class or compression marks."
    return [f"These runs are on different dataset versions: {a} and {b}. {' '.join(changes) or same}"]
