"""What an erased patient leaves of a run: its totals, and the cases of the others."""

from django.db.models import F

from apps import storage
from apps.datasets.models import Segment
from apps.episodes.models import Patient
from apps.jobs.models import Status
from apps.runs import results
from apps.runs.models import Run
from apps.runs.starting import stop_run


def forget_patient(patient: Patient) -> dict[Run, list[str]]:
    """Take out every case that used the patient as ECG or as artefact, and return those cases' keys by run.

    Call it while the patient's segments still exist. After a crash it can be called again.
    """
    segments = Segment.objects.filter(episode__patient=patient)
    removed = {}
    for run in Run.objects.filter(version__in=segments.values("version")):
        keys = set(segments.filter(version=run.version_id).values_list("key", flat=True))
        # Ended first, so that no worker can write one of these cases afterwards.
        stop_run(run=run, status=Status.CANCELLED, message="A patient in its dataset was erased while it ran.")
        run.refresh_from_db()
        run.chunks.all().delete()
        if run.status == Status.DONE:
            table = results.read(results.file_of(run), run.study)
            theirs = table["ecg"].isin(keys) | table["artefact"].isin(keys)
            if not theirs.any():
                continue
            removed[run] = sorted(set(table.loc[theirs, "case"]))
            results.write(results.file_of(run), table[~theirs], run.study)
            storage.delete_folder(run.derived_folder)
        Run.objects.filter(pk=run.pk).update(erased_patients=F("erased_patients") + 1)
    return removed
