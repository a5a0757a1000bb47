"""The tasks by name. Each takes the id of its subject, and may be run twice without harm."""

from apps.jobs.tasks import Task

TASKS: dict[str, Task] = {
    "sort-upload": Task("apps.workflows.sorting.sort_upload", give_up="apps.workflows.sorting.fail_upload"),
    "ingest-episode": Task("apps.workflows.ingest.ingest_episode", give_up="apps.workflows.ingest.fail_episode"),
    "demo-north": Task("apps.workflows.demo.upload_north"),
    "demo-study": Task("apps.workflows.demo.start_study"),
    "demo-south": Task("apps.workflows.demo.upload_south"),
    "compute-chunk": Task(
        "apps.runs.chunks.compute_chunk", give_up="apps.runs.chunks.halt_run", blame="apps.runs.chunks.fail_chunk"
    ),
    "finish-run": Task("apps.runs.finishing.finish_run", give_up="apps.runs.finishing.fail_run"),
    "summarise-run": Task("apps.dashboards.summarising.summarise_run"),
}
