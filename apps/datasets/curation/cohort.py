"""Which episodes a dataset's rules choose, by what is known of each episode and its patient."""

from collections.abc import Iterable

from django.db.models import QuerySet

from apps.datasets.rules import UNKNOWN, Rules
from apps.episodes.models import Episode, Patient

HUMAN = "human"


def species_of(patient: Patient) -> str:
    """Return the species in lower case, since it is typed freely."""
    return patient.species.strip().lower()[:30]


def tags_of(patient: Patient) -> set[str]:
    return {tag.strip().lower() for tag in patient.tags.split(",")} - {""}


def offered_by(episodes: QuerySet[Episode]) -> dict[str, list[str]]:
    """Return the devices, species and tags that these episodes have."""
    rows = list(episodes.order_by().values_list("device", "patient__species", "patient__tags").distinct())
    patients = [Patient(species=species, tags=tags) for _, species, tags in rows]
    return {
        "devices": sorted({device for device, _, _ in rows}),
        "species": sorted({species_of(patient) or UNKNOWN for patient in patients}),
        "tags": sorted({tag for patient in patients for tag in tags_of(patient)}),
    }


def mixes_species(names: Iterable[str]) -> bool:
    """Say whether these are several species. Few sites fill in "human", so an unknown one is taken for that."""
    return len({HUMAN if name in ("", UNKNOWN) else name for name in names}) > 1


def animals_among(names: Iterable[str]) -> list[str]:
    """Return the species that are known not to be human."""
    return sorted(set(names) - {HUMAN, UNKNOWN, ""})


def why_left_out(episode: Episode, review_state: str, rules: Rules) -> str:
    """Return the first rule that the episode fails, in the words of the flow table, or "" if it takes part."""
    patient, tags = episode.patient, tags_of(episode.patient)
    youngest, oldest = rules.age_min, rules.age_max
    reasons = {
        "A site that was not chosen": rules.sites and episode.site.slug not in rules.sites,
        "A device that was not chosen": rules.devices and episode.device not in rules.devices,
        "A species that was not chosen": rules.species and (species_of(patient) or UNKNOWN) not in rules.species,
        "A sex that was not chosen": rules.sexes and (patient.sex or UNKNOWN) not in rules.sexes,
        "The age is unknown": patient.age is None and (youngest, oldest) != (None, None),
        "Too young": youngest is not None and (patient.age or 0) < youngest,
        "Too old": oldest is not None and (patient.age or 0) > oldest,
        "A kind of CPR that was not chosen": rules.cpr_kinds and (episode.cpr_kind or UNKNOWN) not in rules.cpr_kinds,
        "None of the chosen tags": rules.tags and tags.isdisjoint(rules.tags),
        "A tag that is left out": tags.intersection(rules.exclude_tags),
        "Simulated": rules.simulated == "exclude" and episode.simulated,
        "Not simulated": rules.simulated == "only" and not episode.simulated,
        "A review state that was not chosen": rules.review_states and review_state not in rules.review_states,
        "No ECG": episode.channel("ecg") is None,
    }
    return next((reason for reason, applies in reasons.items() if applies), "")
