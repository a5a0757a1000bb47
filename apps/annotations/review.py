"""Assignments, and the review state that follows from them."""

from collections.abc import Iterable

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone

from apps.accounts import audit
from apps.accounts.access import require_change
from apps.accounts.models import Collaboration, Member, Role, Site, roles_from
from apps.annotations.layer_access import REFERENCE, access_to_layer, require_sight
from apps.annotations.layers import lock, reference_layer, set_reference
from apps.annotations.models import Assignment, Layer, Review, ReviewState
from apps.database import insert_rows
from apps.episodes.models import Episode, EpisodeQuerySet
from apps.jobs.models import Status

MANAGERS = "the managers of the episode's site"
NEVER_THE_REFERENCE = (Layer.Kind.ALGORITHM, Layer.Kind.ANNOTATOR)
CONFIRMABLE = (ReviewState.UNREVIEWED, ReviewState.EDITED, ReviewState.REVIEWED)


def colleagues(user: User) -> QuerySet[User]:
    """Whom a manager may offer work: the annotators of their sites, and of their sites' collaborations."""
    collaborations = Collaboration.objects.filter(sites__in=Site.objects.changeable_by(user))
    members = Member.objects.filter(site__collaborations__in=collaborations, role__in=roles_from(Role.ANNOTATOR))
    known = Q(pk__in=members.values("user")) | Q(pk__in=collaborations.values("curators")) | Q(pk=user.pk)
    return User.objects.filter(known, is_active=True).order_by("username")


def closed_to(person: User, episode_ids: set[int]) -> set[int]:
    """Return those of the episodes that this person may not annotate."""
    open_to_them = Episode.objects.visible_to(person, Role.ANNOTATOR).filter(pk__in=episode_ids)
    return episode_ids - set(open_to_them.values_list("pk", flat=True))


def require_managed(user: User, episodes: Iterable[Episode]) -> None:
    if {episode.site_id for episode in episodes} - set(Site.objects.changeable_by(user).values_list("pk", flat=True)):
        raise PermissionDenied(f"Only {MANAGERS} can assign it.")


def episode_set(user: User, ids: list[int], site: str = "", collaboration: int | None = None) -> EpisodeQuerySet:
    """The episodes that the user sees, narrowed by whichever of the three is given."""
    episodes = Episode.objects.visible_to(user)
    if collaboration:
        episodes = episodes.open_to(get_object_or_404(Collaboration.objects.visible_to(user), pk=collaboration))
    episodes = episodes.filter(site__slug=site) if site else episodes
    return episodes.filter(pk__in=ids) if ids else episodes


def state_of(episode: Episode) -> str:
    return Review.objects.filter(episode=episode).values_list("state", flat=True).first() or ReviewState.UNREVIEWED


def queue_of(user: User) -> QuerySet[Assignment]:
    """The user's unfinished assignments, oldest first."""
    return Assignment.objects.visible_to(user).filter(annotator=user, finished_at=None).order_by("pk")


def next_in_queue(user: User, after: int | None = None) -> Assignment | None:
    """The assignment that follows the one for episode `after`, going round to the first."""
    queue = queue_of(user).exclude(episode=after) if after else queue_of(user)
    current = Assignment.objects.filter(annotator=user, episode=after).first() if after else None
    return (queue.filter(pk__gt=current.pk).first() if current else None) or queue.first()


def update_state(episode: Episode) -> None:
    """A round is open while any of its assignments is. Without one, the reference layer tells the state."""
    review, _ = Review.objects.get_or_create(episode=episode)
    layer = reference_layer(episode)
    if episode.assignments.filter(finished_at=None).exists():
        review.state = ReviewState.ASSIGNED
    elif episode.assignments.filter(settled=False).exists():
        review.state = ReviewState.ANNOTATED
    elif layer and layer.kind == Layer.Kind.ADJUDICATED:
        review.state = ReviewState.ADJUDICATED if layer.readers > 1 else ReviewState.REVIEWED
    else:
        review.state = ReviewState.EDITED if layer and layer.kind == Layer.Kind.SHARED else ReviewState.UNREVIEWED
    review.save(update_fields=["state"])


def _refuse_during_adjudication(episode: Episode) -> None:
    if Review.objects.filter(episode=episode, draft__isnull=False).exists():
        raise ValidationError(f"Episode {episode.pk} is being adjudicated. Finish or discard that first.")


def assign(
    *,
    user: User,
    episodes: Iterable[Episode],
    annotators: Iterable[User],
    blind: bool = True,
    adjudicator: User | None = None,
) -> list[Assignment]:
    """Give each episode to each annotator. Returns the assignments that are new, or newly blind.

    One that exists becomes blind only if its work has not begun, and never loses its blindness here.
    """
    episodes, annotators = sorted(episodes, key=lambda episode: episode.pk), list(annotators)
    if not episodes or not (annotators or adjudicator):
        raise ValidationError("Choose at least one episode and one annotator.")
    ids = {episode.pk for episode in episodes}
    require_managed(user, episodes)
    for person in [*annotators, *filter(None, [adjudicator])]:
        if unseen := closed_to(person, ids):
            raise ValidationError(
                f"{person.username} cannot annotate episode {min(unseen)}. "
                "Make them an annotator of its site, or share the episode with theirs."
            )
    if unread := [episode.pk for episode in episodes if episode.status != Status.DONE]:
        raise ValidationError(f"Episode {unread[0]} has not been read yet, so it cannot be annotated.")
    with transaction.atomic():
        locked = Episode.objects.select_for_update(no_key=True).filter(pk__in=ids).order_by("pk")
        sites = dict(locked.values_list("pk", "site"))
        if gone := ids - sites.keys():
            raise ValidationError(f"Nothing was assigned: episode {min(gone)} has just been removed.")
        chosen = Assignment.objects.filter(episode__in=ids, annotator__in=annotators)
        made = _make_blind(user, chosen, sites) if blind else []
        made += _add_assignments(user, chosen, sites, annotators, blind)
        if adjudicator:
            _reviews_of(ids).update(adjudicator=adjudicator)
            entries = [(pk, site, {"adjudicator": adjudicator.pk}) for pk, site in sites.items()]
            audit.record_each(user, "change", Episode, entries)
    found = Assignment.objects.select_related("annotator").in_bulk(made).values()
    return sorted(found, key=lambda assignment: (assignment.episode_id, assignment.pk))


def _reviews_of(episode_ids: set[int]) -> QuerySet[Review]:
    """Return the episodes' reviews, and make those that are missing."""
    reviews = Review.objects.filter(episode__in=episode_ids)
    blank = {"state": ReviewState.UNREVIEWED.value, "adjudicator_id": None, "draft_id": None}
    missing = episode_ids - set(reviews.values_list("episode", flat=True))
    insert_rows(Review, (blank | {"episode_id": pk} for pk in sorted(missing)))
    return reviews


def _add_assignments(
    user: User, chosen: QuerySet[Assignment], sites: dict[int, int], annotators: list[User], blind: bool
) -> list[int]:
    known = set(chosen.values_list("episode", "annotator"))
    new = [(pk, each.pk) for pk in sites for each in dict.fromkeys(annotators) if (pk, each.pk) not in known]
    reviews = _reviews_of({pk for pk, _ in new})
    if busy := reviews.exclude(draft=None).order_by("episode").first():
        _refuse_during_adjudication(busy.episode)
    blank = {"blind": blind, "finished_at": None, "unblinded_at": None, "settled": False}
    insert_rows(Assignment, (blank | {"episode_id": pk, "annotator_id": person} for pk, person in new))
    reviews.update(state=ReviewState.ASSIGNED)
    made = [row for row in chosen.order_by("pk").values_list("pk", "episode", "annotator") if row[1:] not in known]
    entries = [(pk, sites[episode], {"episode": episode, "annotator": person}) for pk, episode, person in made]
    audit.record_each(user, "create", Assignment, entries)
    return [pk for pk, _, _ in made]


def _make_blind(user: User, chosen: QuerySet[Assignment], sites: dict[int, int]) -> list[int]:
    begun = Layer.objects.filter(kind=Layer.Kind.ANNOTATOR, episode=OuterRef("episode"), owner=OuterRef("annotator"))
    changed = dict(chosen.filter(~Exists(begun), blind=False, finished_at=None).values_list("pk", "episode"))
    Assignment.objects.filter(pk__in=changed).update(blind=True)
    entries = [(pk, sites[episode], {"step": "blind"}) for pk, episode in changed.items()]
    audit.record_each(user, "change", Assignment, entries)
    return list(changed)


@transaction.atomic
def set_finished(*, user: User, assignment: Assignment, finished: bool) -> None:
    """Finish an assignment, or reopen it: as its annotator, or as a manager."""
    episode = assignment.episode
    if assignment.annotator_id != user.pk:
        require_change(user, assignment, f"its annotator and {MANAGERS}")
    lock(episode)
    assignment.refresh_from_db()
    if finished == bool(assignment.finished_at):
        return
    _refuse_during_adjudication(episode)
    if assignment.unblinded_at:
        raise ValidationError("This round has ended, so its labels stay as they are. Edit the reference instead.")
    assignment.finished_at = timezone.now() if finished else None
    assignment.save(update_fields=["finished_at"])
    update_state(episode)
    audit.record(user, "change", assignment, [episode.site_id], step="finish" if finished else "reopen")


@transaction.atomic
def withdraw(*, user: User, assignment: Assignment) -> None:
    """The annotator's layer stays, with its history, but no longer counts in agreement or adjudication."""
    episode = assignment.episode
    require_change(user, assignment, MANAGERS)
    lock(episode)
    _refuse_during_adjudication(episode)
    if Assignment.objects.filter(pk=assignment.pk, settled=True).exists():
        raise ValidationError("This assignment is part of a settled review, so it stays on record.")
    audit.record(user, "delete", assignment, [episode.site_id], episode=episode.pk, annotator=assignment.annotator_id)
    assignment.delete()
    update_state(episode)


def require_all_finished(episode: Episode) -> None:
    if not episode.assignments.exists():
        raise ValidationError(f"Episode {episode.pk} has no annotators. Assign it first.")
    if episode.assignments.filter(finished_at=None).exists():
        raise ValidationError("Not every annotator has finished. Wait for them, or withdraw their assignments.")


@transaction.atomic
def unblind(*, user: User, episode: Episode) -> None:
    """End the round before it is settled, so that one of its annotators can adjudicate."""
    require_change(user, episode, MANAGERS)
    lock(episode)
    require_all_finished(episode)
    episode.assignments.filter(unblinded_at=None).update(unblinded_at=timezone.now())
    audit.record(user, "change", episode, [episode.site_id], step="unblind")


@transaction.atomic
def confirm(*, user: User, episode: Episode) -> None:
    """Say that one person has checked the reference as it stands. A later edit takes that back."""
    lock(episode)
    if locked := access_to_layer(user, episode, REFERENCE).locked:
        raise PermissionDenied(locked)
    review, _ = Review.objects.get_or_create(episode=episode)
    if review.state not in CONFIRMABLE:
        raise ValidationError("This episode has annotators of its own, whose review decides its state.")
    review.state = ReviewState.REVIEWED
    review.save(update_fields=["state"])
    audit.record(user, "change", episode, [episode.site_id], step="confirm")


@transaction.atomic
def choose_reference(*, user: User, layer: Layer) -> None:
    """Go back to the file's labels, say, or to an earlier adjudication."""
    episode = layer.episode
    require_change(user, episode, MANAGERS)
    require_sight(user, episode)
    lock(episode)
    if layer.kind in NEVER_THE_REFERENCE or Review.objects.filter(draft=layer).exists():
        raise ValidationError("Only a file's labels, edited ones or a finished adjudication can be the reference.")
    if layer != reference_layer(episode):
        set_reference(layer)
        update_state(episode)
        audit.record(user, "change", episode, [episode.site_id], reference=layer.pk)
