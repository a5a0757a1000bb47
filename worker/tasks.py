"""The tasks by name. Each takes the id of its subject, and may be run twice without harm."""

from apps.jobs.tasks import Task

TASKS: dict[str, Task] = {
    "sort-upload": Task(
        "apps.workflows.ingest.split_upload.sort_upload",
        give_up="apps.workflows.ingest.split_upload.fail_upload",
        guard=("accounts.Site", "uploads"),
    ),
    "ingest-episode": Task(
        "apps.workflows.ingest.stages.ingest_episode",
        give_up="apps.workflows.ingest.stages.fail_episode",
        guard=("accounts.Site", "episodes"),
    ),
    "summarise-episodes": Task("apps.registry.summarising.summarise_some"),
    "delete-episodes": Task("apps.workflows.ingest.deleting.remove_deleted"),
    "erase-patient": Task("apps.workflows.erasure.carrying_out.carry_out"),
    "mend-run": Task("apps.workflows.erasure.carrying_out.mend_run"),
    "label-public-cases": Task("apps.workflows.public_cases.label_public_cases"),
    "demo-north": Task("apps.workflows.demo.upload_north"),
    "demo-study": Task("apps.workflows.demo.start_study"),
    "demo-south": Task("apps.workflows.demo.upload_south"),
    "plan-run": Task(
        "apps.runs.planning.queueing.plan_run",
        give_up="apps.runs.scoring.finishing.fail_run",
        guard=("runs.Run", "pk"),
    ),
    "compute-chunk": Task(
        "apps.runs.scoring.chunks.compute_chunk",
        give_up="apps.runs.scoring.chunks.halt_run",
        blame="apps.runs.scoring.chunks.fail_chunk",
        guard=("runs.Run", "chunks"),
    ),
    "isolate-arm": Task(
        "apps.runs.scoring.chunks.isolate_arm",
        give_up="apps.runs.scoring.chunks.halt_run",
        guard=("runs.Run", "chunks"),
    ),
    "keep-timeline": Task("apps.runs.scoring.timelines.keep_timeline", guard=("runs.Run", "chunks")),
    "finish-run": Task(
        "apps.runs.scoring.finishing.finish_run",
        give_up="apps.runs.scoring.finishing.fail_run",
        guard=("runs.Run", "pk"),
    ),
    **dict.fromkeys(
        ["count-dataset", "freeze-dataset", "export-dataset", "import-dataset", "check-dataset"],
        Task("apps.datasets.jobs.perform", give_up="apps.datasets.jobs.fail", guard=("datasets.DatasetJob", "pk")),
    ),
    "cut-episodes": Task(
        "apps.datasets.curation.preparing.cut_batch",
        give_up="apps.datasets.jobs.fail",
        guard=("datasets.DatasetJob", "pk"),
    ),
    "remove-dataset": Task("apps.datasets.lifecycle.remove_dataset"),
    "tidy-dataset-job": Task("apps.datasets.jobs.tidy"),
    "summarise-run": Task("apps.dashboards.query.summaries.summarise_run"),
}
