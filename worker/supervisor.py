"""A worker's side of a job: hold the lease, watch the clock, and kill the child process when it must."""

import json
import logging
import threading
import time
from contextlib import suppress
from queue import Empty, SimpleQueue

from celery.worker import state
from django.conf import settings
from django.db import Error, connection

from apps.jobs import leases
from apps.jobs.models import Job
from worker.processes import start_module
from worker.tasks import TASKS

log = logging.getLogger(__name__)
GLANCE_S = 0.25
RENEW_S = 1.0  # also how soon a cancelled job stops
CRASHED = ("again", "Its process crashed or ran out of memory.")
_own = threading.local()  # one child for each thread that takes messages


class Child:
    """A running `worker.child`."""

    def __init__(self) -> None:
        self.process = start_module("worker.child", answers=True)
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


def _living_child() -> Child:
    if not hasattr(_own, "child") or _own.child.process.poll() is not None:
        _own.child = Child()
    return _own.child


def _stopping() -> bool:
    return state.should_stop is not None or state.should_terminate is not None


def _still_leased(job: Job) -> bool:
    try:
        return leases.renew(job)
    except Error:  # work on: doing a job twice is harmless, should the lease lapse meanwhile
        connection.close()
        return True


def _outcome(job: Job) -> tuple[str, str]:
    child = _living_child()
    child.ask(job)
    started = renewed = time.monotonic()
    while True:
        with suppress(Empty):
            answer = child.answers.get(timeout=GLANCE_S)
            if answer is CRASHED:
                child.kill()
            return answer
        now = time.monotonic()
        if _stopping():
            outcome = ("stopped", "")
        elif now - started > settings.JOB_TIME_LIMIT_S:
            outcome = ("failed", f"It was stopped at the time limit of {settings.JOB_TIME_LIMIT_S:g} s.")
        elif now - renewed < RENEW_S:
            continue
        elif _still_leased(job):
            renewed = now
            continue
        else:
            outcome = ("lost", "")
        child.kill()
        return outcome


def _supervise(job: Job) -> None:
    outcome, cause = _outcome(job)
    if connection.connection is not None and not connection.is_usable():
        connection.close()
    if outcome == "done":
        leases.finish(job)
    elif outcome == "again":
        leases.release(job, TASKS[job.task], cause)
    elif outcome == "failed":
        leases.fail(job, TASKS[job.task], cause)
    elif outcome == "stopped":
        leases.hand_back(job)


def work_from(job_id: int, worker: str) -> None:
    """Work through this job's queue, oldest first, until it is empty: the broker's delays then cost nothing."""
    try:
        queue = Job.objects.filter(pk=job_id).values_list("queue", flat=True).first()
        while queue and not _stopping() and (job := leases.claim_next(queue, worker)):
            _supervise(job)
    except Error as error:
        log.warning("The database could not be reached (%s). The sweep will queue the job again.", type(error).__name__)
        connection.close()
