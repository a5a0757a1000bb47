"""The vitabel project's three public resuscitations as episodes, with their species and model-labelled rhythms."""

from collections.abc import Sequence
from pathlib import Path

from django.contrib.auth.models import User
from django.db import transaction

from apps.accounts.models import Site
from apps.annotations.layers import Reference, rows_in_effect
from apps.annotations.model_labels import add_model_labels
from apps.annotations.models import Layer
from apps.episodes.models import Episode, Upload, UploadedFileSet
from apps.jobs.models import Status
from apps.workflows.ingest.patients import fill_public_species, public_pseudonym
from apps.workflows.ingest.uploads import create_upload
from cprsignal.io import vitabel

LABEL = "label-public-cases"


def upload_public_case(*, user: User | None, site: Site, name: str, files: Sequence[Path]) -> Upload:
    """Upload one of `vitabel.CASES`. A job labels it once it has been read."""
    unit = vitabel.CASES[name].ecg_unit
    hints = {"units": {"ecg": unit}} if unit else None
    patient = public_pseudonym(name)
    return create_upload(user=user, site=site, files=files, patient=patient, hints=hints, follow_up=LABEL)


def label_public_cases(upload_id: int) -> list[str]:
    """Label the upload's episodes, and return a sentence on each. A second call changes nothing."""
    cases = UploadedFileSet.objects.filter(upload=upload_id, episode__status=Status.DONE)
    return [_label(case.episode, case.upload.created_by) for case in cases.select_related("episode", "upload")]


def _label(episode: Episode, user: User | None) -> str:
    if episode.known_as not in vitabel.CASES:
        return _left_unlabelled(episode, "Its ECG is not that of a public case.")
    species = vitabel.CASES[episode.known_as].species
    with transaction.atomic():
        fill_public_species(episode, user)
    # The labels were made for the files' own marks, whatever people have changed since.
    files_own = Reference.from_rows(rows_in_effect(episode, episode.layers.filter(kind=Layer.Kind.FILE).first()))
    try:
        marks = vitabel.rhythm_marks(episode.known_as, files_own.marks)
    except vitabel.OtherClock as error:
        return _left_unlabelled(episode, str(error))
    if add_model_labels(episode=episode, marks=marks).is_reference:
        return f"Episode {episode.pk} ({species}): datasets use its model-labelled rhythms."
    return f"Episode {episode.pk} ({species}): datasets use your own labels. The model-labelled ones are another layer."


def _left_unlabelled(episode: Episode, cause: str) -> str:
    """Keep the cause among the episode's notices, since nobody reads what a job returns."""
    notice = f"The model-labelled rhythms were not added. {cause}"
    if notice not in episode.notices:
        Episode.objects.filter(pk=episode.pk).update(notices=[*episode.notices, notice])
    return f"Episode {episode.pk}: {notice}"
