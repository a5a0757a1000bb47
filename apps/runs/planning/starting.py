"""Starting and repeating runs."""

from collections.abc import Mapping
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction

from apps.accounts.models import Collaboration, Role
from apps.datasets.erasure import require_as_read
from apps.datasets.models import Segment, Version, VersionQuerySet
from apps.datasets.versions.sealing import check_test_use
from apps.jobs.models import Status
from apps.pages.problems import Problem
from apps.runs.catalogue import plugin_versions
from apps.runs.exchange.methods import outside_methods, waiting_message
from apps.runs.lifecycle import record_in_audit
from apps.runs.models import Arm, Chunk, LeftOutTime, Run
from apps.runs.planning.estimating import expected_work_s, refuse_if_too_large
from apps.runs.planning.material import material_for
from apps.runs.planning.presets import PRESETS
from apps.runs.planning.queueing import plan_if_small, queue_work
from apps.runs.planning.specification import (
    ArmFields,
    Methods,
    Specification,
    arms_of,
    stored_specification,
    written_out,
)
from apps.runs.studies.base import NO_FILTER
from cprsignal.advisors import ADVISORS
from cprsignal.filters import FILTERS
from cprsignal.version import __version__


def runnable_versions(user: User) -> VersionQuerySet:
    """Return the versions on which this user may start a run. A viewer only reads results."""
    allowed = Collaboration.objects.visible_to(user, Role.ANNOTATOR)
    return Version.objects.visible_to(user).filter(dataset__collaboration__in=allowed)


def require_starter(user: User, version: Version) -> None:
    if not runnable_versions(user).filter(pk=version.pk).exists():
        raise PermissionDenied("Only annotators, managers and curators can start a run.")


def _tuned_on(arm: ArmFields, segments: list[Segment]) -> dict[str, list[str]]:
    """Return for each of the arm's methods the run's recordings that shaped it, if there are any."""
    found = {}
    for role, registry, name, settings in (
        ("filter", FILTERS, arm["filter"], arm["parameters"]),
        ("advisor", ADVISORS, arm["advisor"], arm["advisor_parameters"]),
    ):
        if role in arm["outside"]:
            # A segment without a side is on both.
            sides = {"development": ("development", ""), "test": ("test", ""), "all": ("development", "test", "")}
            trained_on = sides.get(arm["outside"][role]["trained_on"], ())
            episodes = sorted({segment.episode_id for segment in segments if segment.split in trained_on})
            found[name] = [episode_name(episode) for episode in episodes]
        elif name:
            found[name] = sorted(registry[name].configured(settings).tuned_on & {each.known_as for each in segments})
    return {name: seen for name, seen in found.items() if seen}


def episode_name(episode_id: int) -> str:
    """Return how `Arm.tuned_on` names a recording that an outside method was trained on."""
    return f"episode {episode_id}"


def _default_name(specification: Specification) -> str:
    if specification.preset:
        return PRESETS[specification.preset].title
    name = ", ".join(dict.fromkeys(choice.title for choice in specification.filters))
    if advisors := ", ".join(dict.fromkeys(choice.label for choice in specification.advisors)):
        unfiltered = all(choice.name == NO_FILTER for choice in specification.filters)
        name = f"{advisors} with {name}" if unfiltered else f"{name} with {advisors}"
    return name[:100]


def waiting_run(*, user: User, version: Version, specification: Mapping[str, Any]) -> Run | None:
    """Return this user's latest run with these very settings that still waits for an outside method."""
    wanted = written_out(specification).model_dump(mode="json")
    waiting = runnable_versions(user).filter(pk=version.pk).values("runs")
    runs = Run.objects.filter(pk__in=waiting, created_by=user, status=Status.NEEDS_INPUT).order_by("-pk")
    return next((run for run in runs if run.specification == wanted), None)


def start_run(
    *, user: User, version: Version, specification: Mapping[str, Any], name: str = "", repeat_of: Run | None = None
) -> Run:
    require_starter(user, version)
    if len(name) > 100:
        raise Problem("A run's name can have at most 100 characters.", field="name")
    settled = written_out(specification)
    arms = list(arms_of(settled))
    methods = [{field: value for field, value in arm.items() if field in Methods.__annotations__} for arm in arms]
    if any(method in methods[:position] for position, method in enumerate(methods)):
        raise Problem("Two arms have the same methods and parameters. Leave one out.", field="filters")
    if settled.split != "development":
        try:
            check_test_use(version, methods)
        except ValidationError as error:
            raise Problem(" ".join(error.messages), field="split") from None
    material = material_for(version, settled, preview=True)
    refuse_if_too_large(material, settled, len(arms))
    used = material.ecgs + material.artefacts
    new_arms = [Arm(position=position, tuned_on=_tuned_on(arm, used), **arm) for position, arm in enumerate(arms)]
    outside = outside_methods(new_arms)
    awaiting = list(dict.fromkeys(method.what for method in outside))
    run = Run(
        collaboration=version.dataset.collaboration,
        version=version,
        name=name.strip() or _default_name(settled),
        study=settled.study,
        specification=settled.model_dump(mode="json"),
        software_version=__version__,
        plugin_versions=plugin_versions(),
        cases=material.cases if material.exact else 0,
        expected_s=expected_work_s(material, settled),
        awaiting=awaiting,
        status=Status.NEEDS_INPUT if awaiting else Status.QUEUED,
        message=waiting_message(outside),
        repeat_of=repeat_of,
        created_by=user,
    )
    plan = plan_if_small(run, material, len(arms))
    run.planned = plan is not None
    with transaction.atomic():
        require_as_read(version)
        run.save()
        for arm in new_arms:
            arm.run = run
        Arm.objects.bulk_create(new_arms)
        if plan:
            Chunk.objects.bulk_create(plan[0])
            LeftOutTime.objects.bulk_create(plan[1])
        if not (awaiting and run.planned):
            queue_work(run)
        record_in_audit(user, "create", run)
    return run


def repeat_run(*, user: User, run: Run) -> Run:
    if run.erased_patients:
        raise ValidationError("A patient in this run has been erased, so it cannot be repeated. Start a new run.")
    specification = stored_specification(run).model_dump()
    return start_run(user=user, version=run.version, specification=specification, name=run.name, repeat_of=run)
