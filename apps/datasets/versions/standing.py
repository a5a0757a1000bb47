"""How a version stands to its episodes now: whose labels have moved on, and who has proved to be on both sides."""

from collections.abc import Callable
from typing import Any

from django.contrib.auth.models import User
from django.db import IntegrityError, transaction
from django.db.models import Exists, OuterRef, Q, QuerySet

from apps.database import in_pages
from apps.datasets import changes, jobs
from apps.datasets.archive.credits import credits_of
from apps.datasets.curation.caches import labels_hashes
from apps.datasets.models import Change, DatasetJob, Segment, Standing, Version
from apps.datasets.versions.splits import patients_on_both_sides
from apps.episodes.models import Episode

Kind = Change.Kind
# A request reads the labels of so many episodes, and looks among so many segments for patients on both sides.
MOST_EPISODES, MOST_SEGMENTS = 10, 5000


def _changes(version: Version, known: Standing) -> QuerySet[Change]:
    held = Version.episodes.through.objects.filter(version=version, episode=OuterRef("subject_id"))
    since = changes.since(known.tick)
    return since.filter(Exists(held), kind__in=[Kind.LABELS, Kind.EPISODE]) | since.filter(kind=Kind.UNKNOWN)


def _check(version: Version, *, briefly: bool, report: Callable[[float], None] = lambda share: None) -> Standing | None:
    """Return the current standing, reading only what has changed. With `briefly`, give None if that is too much."""
    known = Standing.objects.filter(version=version).first()
    if known and not _changes(version, known).exists():
        return known
    tick = changes.now()
    kinds = changes.kinds_of(_changes(version, known)) if known else {Kind.UNKNOWN}
    due: QuerySet[Any, int]
    if known and Kind.UNKNOWN not in kinds:
        due = _changes(version, known).filter(kind=Kind.LABELS).values_list("subject_id", flat=True).distinct()
    else:
        due = version.episodes.values_list("pk", flat=True)
    regrouped = bool(kinds - {Kind.LABELS})
    if briefly and (
        len(due[: MOST_EPISODES + 1]) > MOST_EPISODES or (regrouped and version.totals["segments"] > MOST_SEGMENTS)
    ):
        return None
    standing, ids = known or Standing(version=version), sorted(due)
    moved = set(standing.moved) - set(ids)
    for done, some in enumerate(in_pages(ids, 20)):
        report(20 * done / len(ids))
        frozen = Segment.objects.filter(version=version, episode__in=some).values_list("episode", "labels_sha256")
        now = labels_hashes(list(Episode.objects.filter(pk__in=some)))
        moved |= {pk for pk, sha256 in frozen.distinct() if now.get(pk, sha256) != sha256}
    if regrouped:
        standing.on_both_sides, standing.credits = patients_on_both_sides(version), credits_of(version)
    standing.tick, standing.moved = tick, sorted(moved)
    try:
        with transaction.atomic():
            # An erasure deletes the standing, and one that was read before it must not come back.
            as_read = Version.objects.filter(pk=version.pk, erased_patients=version.erased_patients)
            if list(as_read.select_for_update(no_key=True).values_list("pk")):
                standing.save()
    except IntegrityError:
        pass
    return standing


def _start(user: User, version: Version) -> DatasetJob:
    return jobs.start(kind=jobs.Kind.CHECK, user=user, dataset=version.dataset, version=version, same=version.pk)


def standing_at_once(user: User, version: Version) -> Standing | None:
    """Return the current standing, or else None, with a job under way to find it."""
    standing = _check(version, briefly=True)
    if standing is None:
        _start(user, version)
    return standing


def standings_at_once(user: User, versions: list[Version]) -> list[Standing | None]:
    """Return `standing_at_once` of each version, in one query if no label or episode has changed."""
    kinds = [Kind.LABELS, Kind.EPISODE, Kind.UNKNOWN]
    held = Version.episodes.through.objects.filter(
        version=OuterRef(OuterRef("version")), episode=OuterRef("subject_id")
    )
    later = changes.since(OuterRef("tick")).filter(Q(Exists(held)) | Q(kind=Kind.UNKNOWN), kind__in=kinds)
    current = {each.version_id: each for each in Standing.objects.filter(~Exists(later), version__in=versions)}
    return [current.get(version.pk) or standing_at_once(user, version) for version in versions]


def standing_of(user: User, version: Version) -> Standing:
    """Return the current standing, waiting for the job if need be."""
    standing = _check(version, briefly=True)
    if standing is None:
        jobs.outcome(_start(user, version))
        standing = _check(version, briefly=False)
    assert standing
    return standing


def check_version(job: DatasetJob) -> None:
    if job.version:
        _check(job.version, briefly=False, report=lambda share: jobs.report(job, share, "Reading the labels"))
    jobs.finish(job)
