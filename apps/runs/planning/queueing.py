"""Storing a run's chunks and queueing their jobs. A large run has tens of thousands, so a job does it, in turns."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet

from apps import storage
from apps.jobs import queue
from apps.jobs.models import ACTIVE, Job, Queue, Status
from apps.jobs.turns import write_in_turns
from apps.runs.lifecycle import FEW_CHUNKS, stop_run
from apps.runs.models import Chunk, LeftOutTime, Run
from apps.runs.planning import chunking
from apps.runs.planning.estimating import expected_work_s, refuse_if_too_large
from apps.runs.planning.material import material_for
from apps.runs.planning.specification import arms_of, stored_specification
from apps.runs.studies.base import Material

UNFINISHED = (*ACTIVE, Status.NEEDS_INPUT)


class _Overtaken(Exception):
    """The run has ended meanwhile, or another process has planned it."""


def _lock(runs: QuerySet[Run]) -> None:
    if not list(runs.select_for_update().values("pk")):
        raise _Overtaken


def left_out_rows(run: Run, material: Material[Any]) -> list[LeftOutTime]:
    return [
        LeftOutTime(run=run, segment=segment, stretches=material.left_out[segment.key])
        for segment in material.ecgs
        if material.left_out.get(segment.key)
    ]


def _adding(run: Run, stored: QuerySet[Any]) -> Callable[[list[tuple[int, Any]]], None]:
    """Return what stores a batch of numbered rows. The plan is always the same, so those already there are skipped."""

    def add(batch: list[tuple[int, Any]]) -> None:
        _lock(Run.objects.filter(pk=run.pk, planned=False, status__in=UNFINISHED))
        there = stored.count()
        stored.bulk_create(row for number, row in batch if number >= there)

    return add


def plan_if_unplanned(run: Run) -> None:
    """Store the chunks that the run lacks. It may be cut off, or done by two processes at once."""
    unplanned = Run.objects.filter(pk=run.pk, planned=False, status__in=UNFINISHED)
    if not unplanned.exists():
        return
    specification = stored_specification(run)
    arms = list(arms_of(specification))
    try:
        material = material_for(run.version, specification)
        refuse_if_too_large(material, specification, len(arms))
        write_in_turns(enumerate(left_out_rows(run, material)), _adding(run, run.left_out.all()), first=10)
        chunks = chunking.plan_chunks(run, material, specification, len(arms))
        write_in_turns(enumerate(chunks), _adding(run, run.chunks.all()))
    except ValidationError as error:
        stop_run(run=run, status=Status.FAILED, message=" ".join(error.messages))
    except _Overtaken:
        pass
    else:
        unplanned.update(planned=True, cases=material.cases, expected_s=expected_work_s(material, specification))
    run.refresh_from_db()


def finish_if_complete(run_id: int) -> None:
    if not Chunk.objects.filter(run=run_id, done=False).exists():
        queue.enqueue("finish-run", [run_id], Queue.RUNS)


def queue_chunks(chunks: Iterable[Chunk], first_turn: int) -> None:
    ids = [chunk.pk for chunk in Chunk.objects.bulk_create(chunks)]
    queue.enqueue("compute-chunk", ids, Queue.RUNS, first_turn=first_turn)


def _queue_what_is_missing(run: Run) -> None:
    """Give a job to each chunk that has none and is not done, or whose results are gone."""
    going = Run.objects.filter(pk=run.pk, planned=True, status__in=ACTIVE)
    # The rows are read before the files, so that a chunk which ends meanwhile does not seem to have lost its file.
    chunks = list(run.chunks.filter(failure="").only("run", "done").order_by("pk"))
    stored = set(storage.names_under(run.chunk_folder)) if any(chunk.done for chunk in chunks) else set()
    lost = {chunk.pk for chunk in chunks if chunk.done and chunk.file not in stored}
    wanted = [chunk.pk for chunk in chunks if chunk.pk in lost or not chunk.done]

    def add(batch: Sequence[tuple[int, int]]) -> None:
        _lock(going)
        ids = [pk for _, pk in batch]
        run.chunks.filter(pk__in=lost.intersection(ids)).update(done=False)
        jobs = Job.objects.filter(task="compute-chunk", subject_id__in=ids).values_list("subject_id", "status")
        served = {pk for pk, status in jobs if status in ACTIVE}
        waiting = set(run.chunks.filter(pk__in=ids, done=False).values_list("pk", flat=True)) - served
        queue.enqueue("compute-chunk", sorted(waiting), Queue.RUNS, first_turn=batch[0][0])

    try:
        write_in_turns(enumerate(wanted), add)
        if not wanted:
            with transaction.atomic():
                _lock(going)
                finish_if_complete(run.pk)
    except _Overtaken:
        pass


def queue_work(run: Run) -> None:
    """Set the workers to all that the run has not computed. Call it in the transaction that makes the run active."""
    if run.planned and not run.chunks.all()[FEW_CHUNKS:].exists():
        _queue_what_is_missing(run)
    else:
        queue.enqueue("plan-run", [run.pk], Queue.RUNS)


def plan_run(run_id: int) -> None:
    run = Run.objects.select_related("version").get(pk=run_id)
    plan_if_unplanned(run)
    _queue_what_is_missing(run)


def plan_if_small(run: Run, material: Material[Any], arms: int) -> tuple[list[Chunk], list[LeftOutTime]] | None:
    """Return the rows of a run that is small enough to be stored in one short transaction."""
    if material.scale != 1:
        return None
    chunks = list(islice(chunking.plan_chunks(run, material, stored_specification(run), arms), FEW_CHUNKS + 1))
    return (chunks, left_out_rows(run, material)) if len(chunks) <= FEW_CHUNKS else None
