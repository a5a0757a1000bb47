"""A worker's side of a job: hold the lease, watch the clock, and kill the child process when it must."""

import json
import logging
import threading
import time
from contextlib import suppress
from queue import Empty, SimpleQueue

from celery.worker import state
from django.conf import settings
from django.db import Error, close_old_connections, connection

from apps.jobs import leases
from apps.jobs.models import Job
from apps.jobs.tasks import Task
from worker.processes import start_module
from worker.tasks import TASKS

log = logging.getLogger(__name__)
GLANCE_S = 0.25
RENEW_S = 1.0  # also how soon a cancelled job stops
LOADING_S = 300  # for a new child to begin, which is no part of a job's time limit
CRASHED = ("crashed", "Its process crashed or ran out of memory.")
_own = threading.local()  # one child for each thread that takes messages


class Child:
    """A running `worker.child`."""

    def __init__(self, queue: str) -> None:
        self.process = start_module("worker.child", queue, answers=True)
        self.answers: SimpleQueue[tuple[str, str]] = SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        for line in self.process.stdout or ():
            self.answers.put(tuple(json.loads(line)))
        self.answers.put(CRASHED)

    def ask(self, job: Job) -> None:
        with suppress(OSError):  # if it has just died, its listener says so
            print(job.pk, file=self.process.stdin, flush=True)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


def living_child(queue: str) -> Child:
    if not hasattr(_own, "child") or _own.child.process.poll() is not None:
        _own.child = Child(queue)
    return _own.child


def _stopping() -> bool:
    return state.should_stop is not None or state.should_terminate is not None


def _outcome(job: Job) -> tuple[str, str]:
    """The child's answer, or else crashed, hung, stopped or lost."""
    child = living_child(job.queue)
    child.ask(job)
    renewed = time.monotonic()
    deadline, begun = renewed + LOADING_S, False
    reported: tuple[float, str] | None = (job.progress, job.stage)
    while True:
        with suppress(Empty):
            outcome = child.answers.get(timeout=GLANCE_S)
            if outcome is CRASHED:
                break
            if outcome[0] != "begun":
                return outcome
            deadline, begun = time.monotonic() + settings.JOB_TIME_LIMIT_S, True
        if _stopping():
            outcome = ("stopped", "")
            break
        if time.monotonic() - renewed < RENEW_S:
            continue
        try:
            if not leases.renew(job):
                outcome = ("lost", "")
                break
            if begun and (progress := leases.progress_of(job)) != reported:
                deadline, reported = time.monotonic() + settings.JOB_TIME_LIMIT_S, progress
        except Error:  # work on: doing a job twice is harmless, should the lease lapse meanwhile
            connection.close()
        renewed = time.monotonic()
        if renewed > deadline and child.answers.empty():
            outcome = ("hung", f"It was stopped at the time limit of {settings.JOB_TIME_LIMIT_S:g} s.")
            break
    child.kill()
    # A child that never began says nothing about the job.
    return ("again", "Its process did not start.") if not begun and outcome[0] in ("crashed", "hung") else outcome


def _supervise(job: Job) -> None:
    outcome, cause = _outcome(job)
    if connection.connection is not None and not connection.is_usable():
        connection.close()
    task = TASKS.get(job.task, Task(""))
    if outcome == "done":
        leases.finish(job)
    elif outcome in ("again", "crashed"):
        leases.release(job, task, cause, own_fault=outcome == "crashed")
    elif outcome in ("failed", "hung"):
        leases.fail(job, task, cause, own_fault=outcome == "hung")
    elif outcome == "stopped":
        leases.hand_back(job)


def work_from(job_id: int, worker: str) -> None:
    """Work through this job's queue until it is empty: the broker's delays then cost nothing."""
    try:
        close_old_connections()
        queue = Job.objects.filter(pk=job_id).values_list("queue", flat=True).first()
        while queue and not _stopping() and (job := leases.claim_next(queue, worker)):
            _supervise(job)
        if queue and not _stopping():
            living_child(queue)
    except Exception as error:
        log.warning("A job could not be taken or ended (%s). The sweep will queue it again.", type(error).__name__)
        connection.close()
