"""Queues, assigning, agreement, and the steps of an episode's review."""

from collections.abc import Callable
from functools import partial
from typing import Any

from django import forms
from django.contrib import messages
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db.models import Prefetch
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_http_methods, require_safe

from apps.accounts.access import may_change, user_of
from apps.accounts.models import Collaboration, Site
from apps.annotations import adjudication, review
from apps.annotations.agreement import agreement_of
from apps.annotations.differences import differences
from apps.annotations.layer_access import ADJUDICATION, adjudicated_by, episode_for, is_blind, may_adjudicate
from apps.annotations.layers import reference_layer, rows_in_effect
from apps.annotations.models import Assignment, Layer, Review, ReviewState, with_review_state
from apps.episodes.models import Episode
from apps.jobs.models import Status
from apps.pages.messages import reporting
from apps.pages.paging import page_of

SHOWN = 20
MOST_ACCEPTED = 50  # on one page, which compares every mark of each


class AssignForm(forms.Form):
    annotators = forms.ModelMultipleChoiceField(User.objects.none(), widget=forms.CheckboxSelectMultiple)
    blind = forms.BooleanField(
        required=False,
        initial=True,
        help_text="Until the episode is settled they get no one else's labels, and no filter, advice or suggestion.",
    )
    adjudicator = forms.ModelChoiceField(
        User.objects.none(), required=False, empty_label="Any manager", help_text="Managers can always adjudicate."
    )

    def __init__(self, user: User, episodes: list[Episode], data: Any) -> None:
        super().__init__(data)
        colleagues, ids = review.colleagues(user), {episode.pk for episode in episodes}
        self.left_out = [person for person in colleagues if review.closed_to(person, ids)]
        # A choice from an older page is let through, so that `review.assign` can say why it is refused.
        offered = colleagues if data else colleagues.exclude(pk__in=[person.pk for person in self.left_out])
        for name in ("annotators", "adjudicator"):
            field = self.fields[name]
            assert isinstance(field, forms.ModelChoiceField)
            field.queryset = offered


def _ids(texts: list[str]) -> list[int]:
    parts = [part for text in texts for part in text.split(",") if part]
    if not all(part.isascii() and part.isdigit() and len(part) < 19 for part in parts):
        raise Http404
    return [int(part) for part in parts]


@require_safe
def overview(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    queue = review.queue_of(user).select_related("episode__patient")
    waiting = adjudicated_by(user).filter(review__state=ReviewState.ANNOTATED).select_related("patient", "review")
    managed = with_review_state(Episode.objects.changeable_by(user).filter(status=Status.DONE))
    state = request.GET.get("state", "")
    managed = managed.filter(**{"review_state": state}) if state in ReviewState.values else managed
    assignments = Prefetch("assignments", Assignment.objects.select_related("annotator").order_by("pk"))
    page = page_of(request, managed.select_related("patient", "site").prefetch_related(assignments).order_by("-pk"))
    context = {
        "queue": queue[:SHOWN],
        "queued": queue.count(),
        "finished": Assignment.objects.visible_to(user).filter(annotator=user).exclude(finished_at=None).count(),
        "waiting": waiting.order_by("pk")[:SHOWN],
        "awaited": waiting.count(),
        "manages": Site.objects.changeable_by(user).exists(),
        "page": page,
        "rows": [(episode, ReviewState(episode.review_state)) for episode in page],
        "states": ReviewState.choices,
        "state": state,
    }
    return render(request, "annotations/overview.html", context)


@require_safe
def next_episode(request: HttpRequest) -> HttpResponse:
    after = _ids(request.GET.getlist("after"))
    if assignment := review.next_in_queue(user_of(request), after[0] if after else None):
        return redirect("episode", assignment.episode_id)
    messages.success(request, "There is no other episode in your queue.")
    return redirect("review")


@require_http_methods(["GET", "HEAD", "POST"])
def assign(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    ids = set(_ids((request.POST if request.method == "POST" else request.GET).getlist("episode")))
    episodes = list(Episode.objects.visible_to(user).filter(pk__in=ids).select_related("patient").order_by("pk"))
    if len(episodes) < len(ids):
        raise Http404
    if not Site.objects.changeable_by(user).exists():
        raise PermissionDenied("Only managers can assign episodes.")
    review.require_managed(user, episodes)
    if not episodes:
        messages.warning(request, "Tick the episodes to assign first.")
        return redirect("review")
    form = AssignForm(user, episodes, request.POST or None)
    if form.is_valid():
        chosen = Assignment.objects.filter(episode__in=episodes, annotator__in=form.cleaned_data["annotators"])
        earlier = list(chosen.select_related("annotator").order_by("pk"))
        try:
            made = review.assign(user=user, episodes=episodes, **form.cleaned_data)
        except ValidationError as error:
            form.add_error(None, error)
        else:
            _report_assigned(request, made, earlier, blind=form.cleaned_data["blind"])
            return redirect("episode-review", episodes[0].pk) if len(episodes) == 1 else redirect("review")
    return render(request, "annotations/assign.html", {"form": form, "episodes": episodes})


def _report_assigned(request: HttpRequest, made: list[Assignment], earlier: list[Assignment], *, blind: bool) -> None:
    """Say what is new, and what became of the blindness of those who were assigned already."""
    new = len(set(made) - set(earlier))
    words = f"{new} new assignment{'' if new == 1 else 's'}."
    if new < len(made):
        words += f" Earlier assignments that are now blind: {len(made) - new}."
    messages.success(request, words)
    if unchanged := [each for each in earlier if each.blind != blind and each not in made]:
        named = ", ".join(f"{each.annotator.username} on episode {each.episode_id}" for each in unchanged[:SHOWN])
        if len(unchanged) > SHOWN:
            named += f" and {len(unchanged) - SHOWN} more"
        if blind:
            messages.warning(request, f"Not made blind, as their work began with the other labels in sight: {named}.")
        else:
            messages.warning(request, f"Assigned blind before, and blind until their round ends: {named}.")


@require_safe
def agreement(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    ids, site = _ids(request.GET.getlist("episode")), request.GET.get("site", "")
    collaboration = next(iter(_ids(request.GET.getlist("collaboration"))), None)
    context = {
        "pairs": agreement_of(user, review.episode_set(user, ids, site, collaboration)),
        "ids": ids,
        "site": site,
        "sites": Site.objects.visible_to(user),
        "collaboration": collaboration,
        "collaborations": Collaboration.objects.visible_to(user).filter(home=None),
    }
    return render(request, "annotations/agreement.html", context)


@require_http_methods(["GET", "HEAD", "POST"])
def accept_agreed(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    if request.method != "POST":
        context = {"agreed": adjudication.agreed_episodes(user, MOST_ACCEPTED), "most": MOST_ACCEPTED}
        return render(request, "annotations/accept_agreed.html", context)
    ticked = [value.partition(" ") for value in request.POST.getlist("accept")]
    stamps = {pk: stamp for name, _, stamp in ticked for pk in _ids([name])}
    count = len(adjudication.accept_agreed(user=user, stamps=stamps if "listed" in request.POST else None))
    messages.success(request, f"Episodes without a disagreement, whose labels are now the reference: {count}.")
    if count < len(stamps):
        messages.warning(request, f"Left as they are, as they changed after the list was made: {len(stamps) - count}.")
    return redirect("review")


@require_http_methods(["GET", "HEAD", "POST"])
def episode_review(request: HttpRequest, episode_id: int) -> HttpResponse:
    user = user_of(request)
    episode = episode_for(user, episode_id)
    if request.method == "POST":
        with reporting(request):
            return _take_step(request, episode)
        return redirect("episode-review", episode.pk)
    assignments = Assignment.objects.visible_to(user).filter(episode=episode).select_related("annotator")
    layers = Layer.objects.visible_to(user).filter(episode=episode).select_related("owner").order_by("pk")
    context = {
        "episode": episode,
        "state": ReviewState(review.state_of(episode)),
        "review": Review.objects.filter(episode=episode).first(),
        "assignments": assignments.order_by("pk"),
        "still_blind": any(each.blind and not each.unblinded_at for each in assignments),
        "layers": [(layer, _if_chosen(user, episode, layer)) for layer in layers],
        "pairs": agreement_of(user, review.episode_set(user, [episode.pk])),
        "blind": is_blind(user, episode),
        "manages": may_change(user, episode),
        "adjudicates": may_adjudicate(user, episode),
    }
    return render(request, "annotations/review.html", context)


def _if_chosen(user: User, episode: Episode, layer: Layer) -> str:
    """What making this layer the reference would change, or "" if the user cannot do that."""
    if layer.is_reference or layer.kind in review.NEVER_THE_REFERENCE or not may_change(user, episode):
        return ""
    return differences(rows_in_effect(episode, reference_layer(episode)), rows_in_effect(episode, layer)).in_words


def _take_step(request: HttpRequest, episode: Episode) -> HttpResponse:
    """A button's value is the step, and for some an id: "withdraw 12"."""
    user = user_of(request)
    step, _, subject = request.POST.get("step", "").partition(" ")
    whole: dict[str, Callable[..., object]] = {
        "confirm": review.confirm,
        "unblind": review.unblind,
        "adjudicate": adjudication.start_adjudication,
        "settle": partial(adjudication.finish_adjudication, stamp=request.POST.get("stamp", "")),
        "discard": adjudication.discard_adjudication,
    }
    if step in whole:
        whole[step](user=user, episode=episode)
    elif step == "reference":
        layers = Layer.objects.visible_to(user).filter(episode=episode)
        review.choose_reference(user=user, layer=get_object_or_404(layers, pk__in=_ids([subject])[:1]))
    elif step in ("finish", "reopen", "withdraw"):
        assignments = Assignment.objects.visible_to(user).filter(episode=episode)
        assignment = get_object_or_404(assignments, pk__in=_ids([subject])[:1])
        if step == "withdraw":
            review.withdraw(user=user, assignment=assignment)
        else:
            review.set_finished(user=user, assignment=assignment, finished=step == "finish")
        if assignment.annotator == user and step != "withdraw":
            return redirect(f"/review/next/?after={episode.pk}" if step == "finish" else episode)
    else:
        raise ValidationError("There is no such step of a review.")
    if step == "adjudicate":
        return redirect(f"{episode.get_absolute_url()}?layer={ADJUDICATION}")
    if step == "settle":
        messages.success(request, "The settled labels are now the reference.")
    return redirect(episode) if step == "confirm" else redirect("episode-review", episode.pk)
