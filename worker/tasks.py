"""The tasks by name. Each takes the id of its subject, and may be run twice without harm."""

from apps.jobs.tasks import Task

TASKS: dict[str, Task] = {
    "compute-chunk": Task("apps.runs.chunks.compute_chunk", give_up="apps.runs.chunks.fail_chunk"),
    "finish-run": Task("apps.runs.finishing.finish_run", give_up="apps.runs.finishing.fail_run"),
}
