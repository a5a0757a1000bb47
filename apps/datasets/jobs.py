"""The life of a `DatasetJob`: counting, freezing, exporting or importing on the workers.

The work is a function of the job, and may run twice. It calls `report` as it goes, writes only under the job's draft,
and calls `finish` in the transaction that shows the result. A `ValidationError` ends the job as failed, with its words.
"""

import hashlib
import json
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import IntegrityError, transaction
from django.db.models import QuerySet
from django.utils import timezone
from django.utils.module_loading import import_string

from apps.accounts.access import require_change
from apps.accounts.models import Site
from apps.database import refresh_statistics
from apps.datasets.models import Dataset, DatasetJob, Version
from apps.jobs import queue
from apps.jobs.models import ACTIVE, Job, Queue, Status
from apps.jobs.presence import live_workers
from apps.jobs.waiting import wait_for

Kind = DatasetJob.Kind
CUT, TIDY = "cut-episodes", "tidy-dataset-job"
CANCELLED = "It was cancelled, and nothing was kept."
KEEP_ENDED = timedelta(days=30)
REPORT_EVERY_S = 1.0


@dataclass(frozen=True)
class Work:
    """Dotted paths of functions of the job. `tidy` removes what an unfinished attempt left, and may run twice."""

    do: str
    queue: Queue
    tidy: str = "apps.datasets.versions.drafts.discard"


WORK: dict[str, Work] = {
    Kind.EXPORT: Work("apps.datasets.archive.exporting.do", Queue.ARCHIVES, "apps.datasets.archive.removing.tidy"),
    Kind.IMPORT: Work("apps.datasets.archive.importing.do", Queue.ARCHIVES, "apps.datasets.archive.removing.tidy"),
    Kind.COUNT: Work(
        "apps.datasets.curation.counting.count_dataset", Queue.RUNS, "apps.datasets.curation.counting.discard"
    ),
    Kind.FREEZE: Work("apps.datasets.versions.freezing.freeze_dataset", Queue.RUNS),
    Kind.CHECK: Work("apps.datasets.versions.standing.check_version", Queue.RUNS),
}


class CalledOff(Exception):
    """The job was cancelled, or another worker has taken it over."""


def task_of(kind: str) -> str:
    return f"{kind}-dataset"


def _steps(job: DatasetJob) -> QuerySet[Job]:
    return Job.objects.filter(task__in=[task_of(job.kind), CUT, TIDY], subject_id=job.pk)


def start(
    *,
    kind: str,
    user: User,
    dataset: Dataset | None = None,
    version: Version | None = None,
    site: Site | None = None,
    arguments: dict[str, Any] | None = None,
    same: object = None,
) -> DatasetJob:
    """Queue the work, or return the job that is doing it already. The caller has checked the user's rights.

    Two requests are for the same work if their kind, subjects and `same` agree. By default, `same` is the user and
    the arguments.
    """
    subjects = {"dataset": dataset, "version": version, "site": site}
    alike = [kind, [each and each.pk for each in subjects.values()], [user.pk, arguments] if same is None else same]
    key = hashlib.sha256(json.dumps(alike, sort_keys=True).encode()).hexdigest()
    under_way = DatasetJob.objects.filter(key=key, status__in=ACTIVE)
    if job := under_way.first():
        return job
    try:
        with transaction.atomic():
            job = DatasetJob.objects.create(kind=kind, user=user, key=key, arguments=arguments or {}, **subjects)
            queue.enqueue(task_of(kind), [job.pk], WORK[kind].queue)
    except IntegrityError:  # a second click came first, or the dataset has just been deleted
        if (job := DatasetJob.objects.filter(key=key).order_by("pk").last()) is None:
            raise ValidationError("This has just been deleted.") from None
    return job


def hold(job: DatasetJob) -> None:
    """Keep a cancel waiting until the caller's transaction ends. Raise `CalledOff` if it came first."""
    active = DatasetJob.objects.select_for_update(no_key=True).filter(pk=job.pk, status__in=ACTIVE)
    if not list(active.values_list("pk")) or queue.is_called_off():
        raise CalledOff


def report(job: DatasetJob, share: float, stage: str) -> None:
    """Record the progress, outside any transaction, and raise `CalledOff` after a cancel. Call it as often as suits."""
    if stage == job.stage and time.monotonic() - vars(job).get("reported_at", 0) < REPORT_EVERY_S:
        return
    job.stage, job.progress, vars(job)["reported_at"] = stage, share, time.monotonic()
    active = DatasetJob.objects.filter(pk=job.pk, status__in=ACTIVE)
    if queue.is_called_off() or not active.update(status=Status.RUNNING, progress=share, stage=stage):
        raise CalledOff
    queue.report_progress(share, stage)
    refresh_statistics(share=1)  # only at each doubling, so that it costs little in all


@transaction.atomic
def finish(job: DatasetJob, *, version: Version | None = None, **result: Any) -> None:
    """End the job as done. Its page shows the result's `notices`, and leads to its `url` or else to the version."""
    hold(job)
    job.status, job.progress, job.stage, job.finished_at = Status.DONE, 1, "", timezone.now()
    job.version, job.draft, job.result = version or job.version, None, result
    job.save(update_fields=["status", "progress", "stage", "finished_at", "version", "draft", "result"])


@transaction.atomic
def _end(job_id: int, status: str, message: str, **result: Any) -> bool:
    active = DatasetJob.objects.filter(pk=job_id, status__in=ACTIVE)
    if not active.update(status=status, message=message, result=result, batches={}, finished_at=timezone.now()):
        return False
    job = DatasetJob.objects.get(pk=job_id)
    current = queue.current_job.get()
    queue.cancel(_steps(job).exclude(pk=current.pk if current else 0))
    queue.enqueue(TIDY, [job_id], WORK[job.kind].queue)
    return True


def fail(job_id: int, cause: str) -> None:
    _end(job_id, Status.FAILED, f"{cause} Nothing was kept. Try it again.", unexpected=True)


def cancel(*, user: User, job: DatasetJob) -> None:
    """Stop the job, and have what it wrote removed. A second cancel does nothing."""
    require_change(user, job, "a curator of the collaboration")
    call_off(job)
    if job.status == Status.DONE:
        raise ValidationError("It had finished already.")


def call_off(job: DatasetJob) -> None:
    _end(job.pk, Status.CANCELLED, CANCELLED)
    job.refresh_from_db()


def perform(job_id: int) -> None:
    job = DatasetJob.objects.filter(pk=job_id, status__in=ACTIVE).first()
    if job is None:
        return
    try:
        if job.draft_id:  # an earlier attempt was killed
            import_string(WORK[job.kind].tidy)(job)
        refresh_statistics()
        import_string(WORK[job.kind].do)(job)
        refresh_statistics()
    except CalledOff:
        pass
    except ValidationError as error:
        _end(job_id, Status.FAILED, " ".join(error.messages), messages=error.messages)
    except PermissionDenied as error:
        _end(job_id, Status.FAILED, str(error), forbidden=True)


def tidy(job_id: int) -> None:
    if job := DatasetJob.objects.filter(pk=job_id).first():
        import_string(WORK[job.kind].tidy)(job)


def forget_ended() -> None:
    ended = DatasetJob.objects.filter(finished_at__lt=timezone.now() - KEEP_ENDED, draft=None)
    DatasetJob.objects.filter(pk__in=list(ended.values_list("pk", flat=True)[:200])).delete()


def has_worker(job: DatasetJob) -> bool:
    return live_workers(WORK[job.kind].queue).exists()


def wait(job: DatasetJob, patience_s: float | None = None) -> bool:
    """Wait for the job's end, and read it anew. With no worker running, the caller does the work."""
    try:
        wait_for(_steps(job), patience_s=patience_s)
    except Exception:
        with suppress(Exception):
            wait_for(_steps(job))  # for the tidying
        raise
    try:
        job.refresh_from_db()
    except DatasetJob.DoesNotExist:
        raise ValidationError("This has just been deleted.") from None
    return not job.active


def outcome(job: DatasetJob) -> DatasetJob:
    """Wait for the job, and raise what the work raised. This is how a route answers only once the work is done."""
    if not wait(job):  # an operator has cancelled its steps
        call_off(job)
    if job.result.get("forbidden"):
        raise PermissionDenied(job.message)
    if job.status != Status.DONE:
        messages = job.result.get("messages", ())
        raise ValidationError(messages if len(messages) > 1 else job.message)
    return job
