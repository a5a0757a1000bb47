"""Assignments, agreement and adjudication."""

from datetime import datetime
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.http import Http404, HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, Query, Router, Schema, Status
from ninja.pagination import paginate

from apps.accounts.access import user_of
from apps.annotations import adjudication, review
from apps.annotations.agreement import PairAgreement, agreement_of
from apps.annotations.layer_access import ADJUDICATION, access_to_layer, episode_for, require_sight
from apps.annotations.models import Assignment, Disagreement, with_review_state
from apps.episodes.models import Episode

router = Router(tags=["review"])


class AssignIn(Schema):
    episodes: list[int]
    annotators: list[str] = Field(description="User names.")
    blind: bool = True
    adjudicator: str = Field("", description="A user who may adjudicate, besides the site's managers.")


class AssignmentOut(Schema):
    id: int
    episode: int = Field(validation_alias="episode_id")
    annotator: str = Field(validation_alias="annotator.username")
    blind: bool
    finished_at: datetime | None
    unblinded_at: datetime | None


class FinishedIn(Schema):
    finished: bool


class ReviewOut(Schema):
    episode: int = Field(validation_alias="id")
    state: str = Field(validation_alias="review_state")


class AgreementOut(Schema):
    kappa: float | None = Field(description="Null without shared time, or if both used one and the same label.")
    kappa_low: float | None = Field(description="The 95% confidence limits, which need 5 patients.")
    kappa_high: float | None
    patients: int = Field(description="Those with time that both labelled.")
    agreed_share: float | None
    both_s: float
    one_sided_s: float
    labels: list[str]
    matrix: list[list[float]] = Field(description="Seconds: the first annotator's labels down, the second's across.")


class PairOut(Schema):
    first: str
    second: str
    episodes: int
    unfinished: int
    blind: bool
    all_time: AgreementOut
    pauses: AgreementOut


class OptionOut(Schema):
    text: str
    count: int
    marks: list[dict]


class DisagreementOut(Schema):
    id: int
    kind: str
    start_s: float
    end_s: float
    options: list[OptionOut]
    outcome: str = Field(description="Empty until it is settled.")


class SettleIn(Schema):
    option: int | None = Field(None, description="The position of the option to take.")
    label: str = Field("", description="Or another rhythm. With neither, the draft stays as it is drawn there.")


class DifferenceOut(Schema):
    kind: str
    title: str
    gained: list[tuple[float, float]] = Field(description="Starts and ends, which are equal for a point.")
    lost: list[tuple[float, float]]
    gained_words: str
    lost_words: str


class OutlookOut(Schema):
    stamp: str = Field(description="Give it when you finish, and that is refused if the labels have changed since.")
    differences: list[DifferenceOut] = Field(validation_alias="differences.by_label")
    notes_lost: int = Field(validation_alias="differences.notes_lost")
    basis_faults: int = Field(validation_alias="differences.basis_faults")


def _person(user: User, username: str) -> User:
    if person := review.colleagues(user).filter(username=username).first():
        return person
    raise ValidationError(f"You work with no annotator named {username!r}.")


def _review(user: User, episode: Episode) -> Episode:
    return with_review_state(Episode.objects.visible_to(user)).get(pk=episode.pk)


def _disagreements(user: User, episode: Episode) -> list[Disagreement]:
    return list(Disagreement.objects.filter(layer=access_to_layer(user, episode, ADJUDICATION).layer))


@router.get("/assignments", response=list[AssignmentOut])
@paginate
def list_assignments(
    request: HttpRequest, episode: int | None = None, annotator: str | None = None, finished: bool | None = None
) -> QuerySet:
    """Your own, and those of the episodes that you manage."""
    unfinished = None if finished is None else not finished
    given = {"episode": episode, "annotator__username": annotator, "finished_at__isnull": unfinished}
    found = Assignment.objects.visible_to(user_of(request)).select_related("annotator").order_by("pk")
    return found.filter(**{name: value for name, value in given.items() if value is not None})


@router.post("/assignments", response={201: list[AssignmentOut]})
def post_assignments(request: HttpRequest, order: AssignIn) -> Status:
    """Give each episode to each annotator. Answers with the assignments that are new, or newly blind."""
    user = user_of(request)
    episodes = list(Episode.objects.visible_to(user).filter(pk__in=order.episodes))
    if len(episodes) < len(set(order.episodes)):
        raise Http404
    review.require_managed(user, episodes)
    annotators = [_person(user, name) for name in order.annotators]
    adjudicator = _person(user, order.adjudicator) if order.adjudicator else None
    made = review.assign(
        user=user, episodes=episodes, annotators=annotators, blind=order.blind, adjudicator=adjudicator
    )
    return Status(201, made)


@router.get("/assignments/next", response={200: AssignmentOut, 204: None})
def get_next_assignment(request: HttpRequest, after: int | None = None) -> Any:
    """The next in your queue, after the episode given; 204 if there is none."""
    return review.next_in_queue(user_of(request), after) or Status(204, None)


@router.patch("/assignments/{int:assignment_id}", response=AssignmentOut)
def patch_assignment(request: HttpRequest, assignment_id: int, change: FinishedIn) -> Assignment:
    """Finish an assignment, or reopen it."""
    user = user_of(request)
    assignment = get_object_or_404(Assignment.objects.visible_to(user), pk=assignment_id)
    review.set_finished(user=user, assignment=assignment, finished=change.finished)
    return assignment


@router.delete("/assignments/{int:assignment_id}", response={204: None})
def delete_assignment(request: HttpRequest, assignment_id: int) -> Status:
    user = user_of(request)
    review.withdraw(user=user, assignment=get_object_or_404(Assignment.objects.visible_to(user), pk=assignment_id))
    return Status(204, None)


@router.get("/reviews", response=list[ReviewOut])
@paginate
def list_reviews(request: HttpRequest, episode: int | None = None, state: str = "") -> QuerySet:
    """Each episode's review state: unreviewed, edited, assigned, annotated, reviewed or adjudicated."""
    found = with_review_state(Episode.objects.visible_to(user_of(request))).order_by("pk")
    given = {"pk": episode, "review_state": state or None}
    return found.filter(**{name: value for name, value in given.items() if value is not None})


@router.post("/reviews/accept-agreed", response=list[int])
def post_accept_agreed(request: HttpRequest) -> list[int]:
    """Finish each episode that awaits your adjudication and has no disagreement. Answers with their ids."""
    return adjudication.accept_agreed(user=user_of(request))


@router.post("/episodes/{int:episode_id}/review/confirm", response=ReviewOut)
def post_confirm(request: HttpRequest, episode_id: int) -> Episode:
    """Mark the reference as reviewed by one person."""
    user = user_of(request)
    review.confirm(user=user, episode=(episode := episode_for(user, episode_id)))
    return _review(user, episode)


@router.post("/episodes/{int:episode_id}/review/unblind", response=ReviewOut)
def post_unblind(request: HttpRequest, episode_id: int) -> Episode:
    """End the round once all have finished: its labels are fixed, and its annotators see everything."""
    user = user_of(request)
    review.unblind(user=user, episode=(episode := episode_for(user, episode_id)))
    return _review(user, episode)


@router.get("/agreement", response=list[PairOut])
def get_agreement(
    request: HttpRequest,
    episode: Query[list[int]] = [],  # noqa: B006
    site: str = "",
    collaboration: int | None = None,
) -> list[PairAgreement]:
    """Kappa and confusion by time for each pair of annotators: over the episodes given, or all that you see."""
    user = user_of(request)
    if len(episode) == 1:
        require_sight(user, episode_for(user, episode[0]))
    return agreement_of(user, review.episode_set(user, episode, site, collaboration))


@router.post("/episodes/{int:episode_id}/adjudication", response=list[DisagreementOut])
def post_adjudication(request: HttpRequest, episode_id: int) -> list[Disagreement]:
    """Start adjudicating, once every annotator has finished."""
    user = user_of(request)
    adjudication.start_adjudication(user=user, episode=(episode := episode_for(user, episode_id)))
    return _disagreements(user, episode)


@router.get("/episodes/{int:episode_id}/adjudication", response=list[DisagreementOut])
def get_adjudication(request: HttpRequest, episode_id: int) -> list[Disagreement]:
    """The disagreements of the adjudication under way, without names."""
    user = user_of(request)
    return _disagreements(user, episode_for(user, episode_id))


@router.delete("/episodes/{int:episode_id}/adjudication", response={204: None})
def delete_adjudication(request: HttpRequest, episode_id: int) -> Status:
    user = user_of(request)
    adjudication.discard_adjudication(user=user, episode=episode_for(user, episode_id))
    return Status(204, None)


@router.put("/disagreements/{int:disagreement_id}", response=DisagreementOut)
def put_outcome(request: HttpRequest, disagreement_id: int, outcome: SettleIn) -> Disagreement:
    """Settle a disagreement, or settle it anew."""
    user = user_of(request)
    disagreement = get_object_or_404(Disagreement.objects.visible_to(user), pk=disagreement_id)
    adjudication.settle(user=user, disagreement=disagreement, option=outcome.option, label=outcome.label)
    return disagreement


@router.get("/episodes/{int:episode_id}/adjudication/outlook", response=OutlookOut)
def get_outlook(request: HttpRequest, episode_id: int) -> adjudication.Outlook:
    """What the reference will gain and lose if the adjudication is finished as it stands."""
    user = user_of(request)
    draft = access_to_layer(user, episode_for(user, episode_id), ADJUDICATION).layer
    assert draft
    return adjudication.outlook_of(draft)


@router.post("/episodes/{int:episode_id}/adjudication/finish", response=ReviewOut)
def post_finish_adjudication(request: HttpRequest, episode_id: int, stamp: str = "") -> Episode:
    """Make the settled labels the reference."""
    user = user_of(request)
    adjudication.finish_adjudication(user=user, episode=(episode := episode_for(user, episode_id)), stamp=stamp)
    return _review(user, episode)
