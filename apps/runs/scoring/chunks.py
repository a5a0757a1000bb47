"""The task that computes a chunk, and what happens when it cannot."""

import time
from collections.abc import Iterator

from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import QuerySet

from apps.jobs import queue
from apps.jobs.models import ACTIVE, Job, Queue, Status
from apps.jobs.turns import write_in_turns
from apps.runs.lifecycle import FEW_CHUNKS, stop_run
from apps.runs.models import Chunk, Run
from apps.runs.planning.queueing import finish_if_complete, queue_chunks, queue_work

# After this many of an arm's chunks have hung or crashed, its others are not tried: each would hold up a worker.
MOST_FAILURES = 2
HOW_TO_RESUME = "An administrator can resume this run on the Operations page."


def _open_chunks() -> QuerySet[Chunk]:
    return Chunk.objects.filter(done=False, run__status__in=ACTIVE)


def _lock_run(chunk: Chunk) -> None:
    """Chunks end one at a time, or two last ones could each think the other unfinished."""
    list(Run.objects.select_for_update().filter(pk=chunk.run_id).values("pk"))


def compute_chunk(chunk_id: int) -> None:
    from apps.runs import results
    from apps.runs.scoring import rows

    chunk = _open_chunks().select_related("run__version").filter(pk=chunk_id).first()
    if chunk is None:
        return
    began = time.monotonic()
    if chunk.run.status == Status.QUEUED:
        Run.objects.filter(pk=chunk.run_id, status=Status.QUEUED).update(status=Status.RUNNING)
    scored = rows.score_chunk(chunk)
    chunk.run.kind.keep(chunk.run, scored)
    results.write(chunk.file, scored, chunk.run.study)
    work_s = time.monotonic() - began
    with transaction.atomic():
        _lock_run(chunk)
        if _open_chunks().filter(pk=chunk_id).update(done=True, work_s=work_s):
            finish_if_complete(chunk.run_id)
        wanted = Chunk.objects.filter(pk=chunk_id, run__status__in=(*ACTIVE, Status.FAILED)).exists()
    if not wanted:
        default_storage.delete(chunk.file)


def halt_run(chunk_id: int, cause: str) -> None:
    """The machine failed, as with a full disk. That says nothing of a method, so no case is counted as failed."""
    if chunk := _open_chunks().filter(pk=chunk_id).first():
        stop_run(run=chunk.run, status=Status.FAILED, message=f"{cause} {HOW_TO_RESUME}")


@transaction.atomic
def resume_run(run: Run) -> bool:
    """Queue what a failed run has not computed, or what a run has lost. False if the run is past that."""
    resumable = Run.objects.filter(pk=run.pk, status__in=(*ACTIVE, Status.FAILED), erased_patients=0)
    if not resumable.update(status=Status.RUNNING, message="", finished_at=None):
        return False
    jobs = Job.objects.filter(task="compute-chunk", subject_id__in=run.chunks.filter(failure="").values("pk"))
    queue.dismiss(jobs)
    queue.cancel(jobs)
    run.refresh_from_db()
    queue_work(run)
    return True


@transaction.atomic
def fail_chunk(chunk_id: int, cause: str) -> None:
    """The chunk hung or crashed. Find the arm at fault, fail its cases, and let the other arms go on.

    That may change tens of thousands of chunks, so it is left to a job, which goes before the waiting chunks.
    """
    chunk = _open_chunks().only("run", "arms").filter(pk=chunk_id).first()
    if chunk is None:
        return
    _lock_run(chunk)
    if len(chunk.arms) > 1:
        queue.dismiss(Job.objects.filter(task="compute-chunk", subject_id=chunk_id))
    else:
        Chunk.objects.filter(pk=chunk_id).update(done=True, failure=cause)
        finish_if_complete(chunk.run_id)
    queue.enqueue("isolate-arm", [chunk_id], Queue.RUNS)


def isolate_arm(chunk_id: int) -> None:
    """Deal with the open chunks that have the same arms as one that hung or crashed.

    Those of several arms are split by arm. Those of one arm are given up, if it has failed often enough. Each turn
    leaves every case in exactly one chunk, so the run is sound wherever this is cut off.
    """
    chunk = Chunk.objects.filter(pk=chunk_id, run__status__in=ACTIVE).first()
    if chunk is None:
        return
    alike = Chunk.objects.filter(run=chunk.run_id, arms=chunk.arms)
    splitting = len(chunk.arms) > 1
    if not splitting and alike.exclude(failure="").count() < MOST_FAILURES:
        return

    def change(batch: list[tuple[int, int]]) -> None:
        _lock_run(chunk)
        ids = list(_open_chunks().filter(pk__in=[pk for _, pk in batch]).values_list("pk", flat=True))
        queue.cancel(Job.objects.filter(task="compute-chunk", subject_id__in=ids))
        some = Chunk.objects.filter(pk__in=ids)
        if splitting:
            queue_chunks(list(_by_arm(some)), first_turn=batch[0][0] * len(chunk.arms))
            some.delete()
        elif some.update(done=True, failure=f"Not tried, because this arm failed on other cases: {chunk.failure}"):
            finish_if_complete(chunk.run_id)

    # The job's own chunk goes last, so that a second attempt still finds it.
    waiting = sorted(alike.filter(done=False).values_list("pk", flat=True), key=lambda pk: (pk == chunk_id, pk))
    write_in_turns(_reporting(waiting), change)


def _reporting(ids: list[int]) -> Iterator[tuple[int, int]]:
    """Number the ids, and report the job's progress, which starts its time limit anew."""
    for number, pk in enumerate(ids):
        if not number % FEW_CHUNKS:
            queue.report_progress(number / len(ids), "Setting a failing arm apart")
        yield number, pk


def _by_arm(chunks: QuerySet[Chunk]) -> Iterator[Chunk]:
    for old in chunks.order_by("pk"):
        cases = {"ecgs": old.ecgs, "moments": old.moments, "artefacts": old.artefacts}
        for arm in old.arms:
            yield Chunk(run_id=old.run_id, arms=[arm], rows=old.rows // len(old.arms), **cases)
