from dataclasses import dataclass

from django.db.models import Q, Sum

from apps.jobs.models import ACTIVE, Queue, Status
from apps.jobs.presence import live_workers
from apps.runs.models import Run

NO_WORKER = "No worker is running, so this run waits. Start one with `cprweb worker`; the run goes on by itself."


@dataclass(frozen=True)
class Progress:
    share: float
    warning: str = ""


def progress_of(run: Run) -> Progress:
    if run.status not in ACTIVE:
        return Progress(float(run.status == Status.DONE))
    rows = run.chunks.aggregate(planned=Sum("rows"), computed=Sum("rows", filter=Q(done=True), default=0))
    return Progress(rows["computed"] / (rows["planned"] or 1), "" if live_workers(Queue.RUNS).exists() else NO_WORKER)
