"""An operator's retry of a failed job, which also brings its run, episode or upload back to life."""

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from apps.accounts import audit
from apps.datasets import jobs as dataset_jobs
from apps.episodes.models import Episode, Upload
from apps.jobs import queue
from apps.jobs.models import Job, Status
from apps.runs.lifecycle import record_in_audit
from apps.runs.models import Run
from apps.runs.scoring.chunks import resume_run
from apps.workflows.ingest import control
from apps.workflows.ingest.file_sets import INGEST, queue_for_reading
from apps.workflows.ingest.uploads import SORT

Subject = Run | Episode | Upload
SUBJECTS: dict[str, tuple[type[Subject], str]] = {
    "compute-chunk": (Run, "chunks"),
    "isolate-arm": (Run, "chunks"),
    "plan-run": (Run, "pk"),
    "finish-run": (Run, "pk"),
    INGEST: (Episode, "pk"),
    SORT: (Upload, "pk"),
}
DATASET_STEPS = {dataset_jobs.CUT, *map(dataset_jobs.task_of, dataset_jobs.WORK)}


def subjects_of(jobs: list[Job]) -> dict[int, Subject]:
    """Return each job's run, episode or upload, by the job's id. A job that has none is left out."""
    found: dict[int, Subject] = {}
    for task, (model, path) in SUBJECTS.items():
        ids = [job.subject_id for job in jobs if job.task == task]
        links = dict(model._default_manager.filter(**{f"{path}__in": ids}).values_list(path, "pk"))
        rows = model._default_manager.in_bulk(set(links.values()))
        found |= {job.pk: rows[links[job.subject_id]] for job in jobs if job.task == task and job.subject_id in links}
    return found


def obstacle(job: Job, subject: Subject | None) -> str:
    """Return why a retry would do nothing, or an empty text."""
    if job.task in DATASET_STEPS:  # Its failure ended the whole count, freeze, export or import.
        return "Nothing of it was kept. Whoever asked for it can start it again from its page."
    if job.task not in SUBJECTS:
        return ""
    if subject is None:
        return "What it worked on has been deleted."
    if isinstance(subject, Run) and subject.erased_patients:
        return "A patient in this run has been erased."
    if isinstance(subject, Run) and subject.status == Status.DONE:
        return "The run ended and counts these cases as failed. Repeat it to try them again."
    if isinstance(subject, Run) and subject.status == Status.RUNNING:
        return "The run goes on, and counts these cases as failed."
    return "" if subject.status == Status.FAILED else f"It is {subject.status} by now."


@transaction.atomic
def retry_job(*, user: User, job: Job) -> None:
    subject = subjects_of([job]).get(job.pk)
    if isinstance(subject, Episode | Upload):  # the subject is locked before its job, as everywhere
        control.locked_for(user, subject)
    elif subject is not None:
        subject = Run.objects.select_for_update().filter(pk=subject.pk).first()
    if not queue.dismiss(Job.objects.filter(pk=job.pk)):
        raise ValidationError("This job has been retried or dismissed already.")
    if cause := obstacle(job, subject):
        raise ValidationError(cause)
    if isinstance(subject, Run):
        resume_run(subject)
        record_in_audit(user, "change", subject)
    elif isinstance(subject, Upload):
        control.retry_upload(user=user, upload=subject)
    elif isinstance(subject, Episode):
        if not subject.originals.exists():
            raise ValidationError("Its files were not kept. Upload them again.")
        queue_for_reading(subject)  # with the uploader's answers, which were not at fault
        audit.record(user, "change", subject, [subject.site_id], status=Status.QUEUED)
    else:
        queue.enqueue(job.task, [job.subject_id], job.queue)
