"""Asking what has changed since a count or a check was made, without reading the episodes that have not.

A trigger adds a `Change` in the transaction of each write. Ids cannot order these, for on PostgreSQL a lower one may be
committed later. So whoever is about to read calls `now`, which gives a tick to each note that is committed by then.
Whatever they go on to read includes all that has their tick or an earlier one.
"""

from collections import defaultdict

from django.db.models import Exists, OuterRef, Q, QuerySet

from apps.datasets.models import Change, Clock, Count, Dataset
from apps.episodes.models import Episode
from apps.jobs.turns import write_in_turns

Kind = Change.Kind
IN_THE_GALLERY = (Kind.DECIDED, Kind.SHOWN)


def _give_ticks(ids: list[int]) -> None:
    """Advance the clock for these notes, and delete the earlier ones that they repeat."""
    clock, _ = Clock.objects.select_for_update().get_or_create(pk=1)
    clock.tick += 1
    clock.save()
    notes = Change.objects.filter(pk__in=ids, tick=None)
    latest: defaultdict[tuple[str, int], dict[int, int]] = defaultdict(dict)
    for pk, kind, dataset, subject in notes.values_list("pk", "kind", "dataset_id", "subject_id"):
        latest[kind, dataset][subject] = pk
    notes.update(tick=clock.tick)
    for (kind, dataset), by_subject in latest.items():
        alike = Change.objects.filter(kind=kind, dataset_id=dataset, subject_id__in=list(by_subject))
        alike.exclude(tick=None).exclude(pk__in=list(by_subject.values())).delete()


def now() -> int:
    """Return the present tick. Call it before reading, and outside any transaction."""
    write_in_turns(list(Change.objects.filter(tick=None).values_list("pk", flat=True)), _give_ticks, first=500)
    return Clock.objects.values_list("tick", flat=True).first() or 0


def since(tick: int | OuterRef) -> QuerySet[Change]:
    return Change.objects.filter(Q(tick=None) | Q(tick__gt=tick))


def bearing_on(count: Count, dataset: Dataset) -> QuerySet[Change]:
    """Return the changes that the count has not taken in, to the episodes that it has or should have."""
    usable, subject = Episode.objects.open_to(dataset.collaboration), OuterRef("subject_id")
    of_episode = Q(Exists(count.episodes.filter(episode=subject))) | Q(Exists(usable.filter(pk=subject)))
    return since(count.tick).filter(
        Q(kind__in=[Kind.DELETED, Kind.UNKNOWN])
        | Q(kind__in=IN_THE_GALLERY, dataset_id=dataset.pk)
        # The kind is asked first, for PostgreSQL may read all the episodes to answer the other half.
        | (Q(kind__in=[Kind.LABELS, Kind.EPISODE, Kind.WITHDRAWN]) & of_episode)
        | (Q(kind=Kind.PATIENT) & Q(Exists(usable.filter(patient=subject))))
    )


def kinds_of(changes: QuerySet[Change]) -> set[str]:
    return set(changes.values_list("kind", flat=True).distinct())
