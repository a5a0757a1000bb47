"""Giving an episode its patient, and the questions that are asked where the upload leaves that open."""

from django.contrib.auth.models import User

from apps.accounts import audit
from apps.episodes.editing import fields_of, fill_blanks
from apps.episodes.forms import EpisodeForm
from apps.episodes.models import Episode, Patient
from apps.episodes.pseudonyms import find_or_create_patient
from apps.workflows.ingest.records import Options, StoredQuestion
from cprsignal.io import Question, vitabel

PSEUDONYM, FIELD = "patient", "patient_field"  # The ids of the two kinds of question.


def _asking_for_pseudonym(text: str) -> StoredQuestion:
    return StoredQuestion(id=PSEUDONYM, text=text, choices=[], free=True, remember=False, example="P-001")


NO_ROW = _asking_for_pseudonym("The sheet has no row for this case. Which patient is it? Give the pseudonym.")
BAD_ROW = _asking_for_pseudonym("The sheet's pseudonym for this case is not one line of up to 64 characters. Give one.")
UNCLEAR_NAME = _asking_for_pseudonym("The file's name does not tell which patient this is. Give the pseudonym.")
NEW_PATIENT = _asking_for_pseudonym("This case would create a new patient. Confirm the pseudonym, or correct it.")


def asking_for_field(question: Question) -> StoredQuestion:
    choices = [list(choice) for choice in question.choices]
    return StoredQuestion(id=FIELD, text=question.text, choices=choices, free=False, remember=False, example="")


def patient_question(episode: Episode) -> StoredQuestion | None:
    """Return the open question about the episode's patient. It stays open while the episode is cancelled."""
    return next((question for question in episode.questions if question["id"] in (PSEUDONYM, FIELD)), None)


def own_pseudonym(digest: str) -> str:
    return f"case-{digest[:10]}"


def fill_public_species(episode: Episode, user: User | None = None) -> None:
    """Give the patient of a known public case its species. With none, a pig would be counted as human."""
    case = vitabel.CASES.get(episode.known_as)
    if case and Patient.objects.filter(pk=episode.patient_id, species="").update(species=case.species):
        audit.record(user, "change", episode.patient, [episode.site_id], fields="species")


def public_pseudonym(known_as: str) -> str:
    # MIT-BIH records 201 and 202 come from one man.
    return known_as.replace("mitdb/202", "mitdb/201").replace("/", "-")


def has_made_up_patient(episode: Episode) -> bool:
    return episode.patient.pseudonym == own_pseudonym(episode.digest)


def move_to_patient(episode: Episode, patient: Patient, user: User | None = None) -> list[str]:
    """Give the episode to the patient. Call it under the site's lock.

    A patient who was made up for this episode alone is deleted, and their fields fill the other's blanks. Returns the
    titles of the fields in which the two differed.
    """
    before, made_up = episode.patient, has_made_up_patient(episode)
    episode.patient = patient
    episode.save(update_fields=["patient"])
    if not made_up or Episode._base_manager.filter(patient=before).exists():
        return []
    differing = fill_blanks(user=user, patient=patient, fields=fields_of(before))
    before.delete()
    return differing


def settle_patient(user: User | None, episode: Episode, pseudonym: str) -> None:
    """Give an episode that is not read yet its patient, and both the fields from the sheet. The caller saves it."""
    move_to_patient(episode, find_or_create_patient(episode.site_id, pseudonym), user)
    options: Options = episode.options
    options.pop("proposed", None)
    episode.questions, fields = [], options.pop("fields", {})
    of_episode = {name: fields.pop(name) for name in EpisodeForm.base_fields if name in fields}
    for name, value in of_episode.items():
        setattr(episode, name, value)
    if differing := fill_blanks(user=user, patient=episode.patient, fields=fields):
        options["notices"] = [
            f"The sheet differs from what the patient had already, which was kept: {', '.join(differing)}. "
            "To replace it, use Patients, Load fields from a sheet."
        ]
