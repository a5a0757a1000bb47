"""Starting, repeating and cancelling runs."""

from collections.abc import Iterable, Mapping
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.utils import timezone

from apps import storage
from apps.accounts import audit
from apps.accounts.access import require_change
from apps.accounts.models import Collaboration, Role
from apps.datasets.models import Version, VersionQuerySet
from apps.datasets.sealing import check_test_use
from apps.jobs import queue
from apps.jobs.models import ACTIVE, Job, Queue, Status
from apps.runs import planning
from apps.runs.models import EXTERNAL, Arm, Chunk, Run
from apps.runs.presets import PRESETS
from apps.runs.specification import Specification, arms_of, written_out
from cprsignal.advisors import ADVISORS
from cprsignal.filters import FILTERS
from cprsignal.version import __version__

METHOD_FIELDS = ("filter", "parameters", "advisor", "advisor_parameters")


def runnable_versions(user: User) -> VersionQuerySet:
    """Viewers read results; annotators, managers and curators also start runs."""
    allowed = Collaboration.objects.visible_to(user, Role.ANNOTATOR)
    return Version.objects.visible_to(user).filter(dataset__collaboration__in=allowed)


def record_in_audit(user: User, action: str, run: Run) -> None:
    audit.record(user, action, run, run.version.episodes.values_list("site", flat=True).distinct())


def _tuned_on(arm: Mapping[str, Any], recordings: set[str]) -> dict[str, list[str]]:
    methods = [
        registry[name] for registry, name in ((FILTERS, arm["filter"]), (ADVISORS, arm["advisor"])) if name in registry
    ]
    return {method.name: sorted(seen) for method in methods if (seen := method.tuned_on & recordings)}


def _default_name(specification: Specification) -> str:
    if specification.preset:
        return PRESETS[specification.preset].title
    name = ", ".join(dict.fromkeys(choice.title for choice in specification.filters))
    if specification.advisors:
        name += " with " + ", ".join(dict.fromkeys(choice.name for choice in specification.advisors))
    return name[:100]


def queue_chunks(chunks: Iterable[Chunk]) -> None:
    queue.enqueue("compute-chunk", [chunk.pk for chunk in Chunk.objects.bulk_create(chunks)], Queue.RUNS)


def queue_work(run: Run, material: planning.Material | None = None) -> None:
    specification = Specification.model_validate(run.specification)
    material = material or planning.material_for(run.version, specification)
    queue_chunks(planning.plan_chunks(run, material, specification, run.arms.count()))


def waiting_message(awaiting: list[str]) -> str:
    return f"It waits for the {' and the '.join(awaiting)} of an outside method." if awaiting else ""


def start_run(
    *, user: User, version: Version, specification: Mapping[str, Any], name: str = "", repeat_of: Run | None = None
) -> Run:
    if not runnable_versions(user).filter(pk=version.pk).exists():
        raise PermissionDenied("Only annotators, managers and curators can start a run.")
    if len(name) > 100:
        raise ValidationError("A run's name can have at most 100 characters.")
    settled = written_out(specification)
    arms = list(arms_of(settled))
    methods = [{field: arm[field] for field in METHOD_FIELDS} for arm in arms]
    if any(method in methods[:position] for position, method in enumerate(methods)):
        raise ValidationError("Two arms have the same methods and parameters. Leave one out.")
    if settled.split != "development":
        check_test_use(version, methods)
    material = planning.material_for(version, settled)
    cases = planning.count_cases(material, settled)
    if cases * len(arms) > planning.MOST_ROWS:
        raise ValidationError(
            f"{cases:,} cases in {len(arms)} arms are over the limit of {planning.MOST_ROWS:,} results. "
            "Use fewer levels or arms, or cap the segments for each patient."
        )
    recordings = {segment.known_as for segment in material.ecgs + material.artefacts}
    outside = {"signals": settled.filters, "decisions": settled.advisors}
    awaiting = [what for what, choices in outside.items() if any(choice.name == EXTERNAL for choice in choices)]
    with transaction.atomic():
        run = Run.objects.create(
            collaboration=version.dataset.collaboration,
            version=version,
            name=name.strip() or _default_name(settled),
            study=settled.study,
            specification=settled.model_dump(mode="json"),
            software_version=__version__,
            cases=cases,
            awaiting=awaiting,
            status=Status.NEEDS_INPUT if awaiting else Status.QUEUED,
            message=waiting_message(awaiting),
            repeat_of=repeat_of,
            created_by=user,
        )
        Arm.objects.bulk_create(
            Arm(run=run, position=position, tuned_on=_tuned_on(arm, recordings), **arm)
            for position, arm in enumerate(arms)
        )
        if not awaiting:
            queue_work(run, material)
        record_in_audit(user, "create", run)
    return run


def repeat_run(*, user: User, run: Run) -> Run:
    if run.erased_patients:
        raise ValidationError("A patient in this run has been erased, so it cannot be repeated. Start a new run.")
    return start_run(user=user, version=run.version, specification=run.specification, name=run.name, repeat_of=run)


@transaction.atomic
def stop_run(*, run: Run, status: str, message: str = "") -> bool:
    """End an unfinished run and its jobs. False if it had already ended."""
    unfinished = Run.objects.filter(pk=run.pk, status__in=(*ACTIVE, Status.NEEDS_INPUT))
    if not unfinished.update(status=status, message=message, awaiting=[], finished_at=timezone.now()):
        return False
    queue.cancel(Job.objects.filter(task="compute-chunk", subject_id__in=run.chunks.values("pk")))
    if status == Status.CANCELLED:  # a failed run keeps what it has computed, to be resumed
        transaction.on_commit(lambda: storage.delete_folder(run.folder))
    run.refresh_from_db()
    return True


def cancel_run(*, user: User, run: Run) -> None:
    require_change(user, run, "whoever started the run, or a curator,")
    if not stop_run(run=run, status=Status.CANCELLED):
        raise ValidationError("This run has already ended.")
    record_in_audit(user, "cancel", run)
