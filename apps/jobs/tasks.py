from dataclasses import dataclass

from django.utils.module_loading import import_string

from apps.jobs.models import Job
from apps.jobs.queue import current_job


@dataclass(frozen=True)
class Task:
    """Dotted paths, so that a worker imports only what it is asked to do.

    `work(subject_id)` does the task. `give_up(subject_id, cause)` tells the subject that the work raised an error,
    ran out of time or lost its worker too often. `blame`, if there is one, is called in its place when the work
    itself hung or crashed, and not the machine around it.
    """

    work: str
    give_up: str = ""
    blame: str = ""

    def perform(self, job: Job) -> None:
        token = current_job.set(job)
        try:
            import_string(self.work)(job.subject_id)
        finally:
            current_job.reset(token)
