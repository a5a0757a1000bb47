"""Any window of a stored signal, at about the same cost whatever its length."""

import math

from django.contrib.auth.models import User
from django.core.cache import cache
from django.core.exceptions import ValidationError
from django.http import HttpRequest, JsonResponse
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema

from apps.accounts import audit
from apps.accounts.access import user_of
from apps.episodes.models import Channel, Episode
from apps.episodes.signals import read_window

router = Router(tags=["episodes"])

MOST_POINTS = 1_000_000
VISIT_S = 600


class SignalOut(Schema):
    channel: int = Field(description="The channel's position in the episode.")
    name: str
    kind: str
    unit: str
    fs: float
    start_s: float = Field(description="The time of the first value, on the episode's clock.")
    step_s: float = Field(description="The time between samples, or the width of each bin of an envelope.")
    envelope: bool = Field(description="If true, `values` holds the minimum and then the maximum of each bin.")
    values: list[float | None] = Field(description="Gaps are null.")


def record_visit(user: User, episode: Episode) -> None:
    """Panning asks for hundreds of windows. The audit log gets one view for each ten minutes of them."""
    if cache.add(f"visit:{user.pk}:{episode.pk}:{episode.created_at.timestamp()}", True, VISIT_S):
        audit.record(user, "view", episode, [episode.site_id], patient=episode.patient_id)


def _choose(episode: Episode, wanted: str) -> Channel:
    channels = list(episode.channels.all())
    if not channels:
        raise ValidationError(f"This episode has no signals: its status is {episode.status}.")
    for field in ("kind", "position", "name"):
        for channel in channels:
            if str(getattr(channel, field)) == wanted:
                return channel
    held = ", ".join(f"{channel.position} ({channel.kind})" for channel in channels)
    raise ValidationError(f"This episode has no such channel. Give the position or the kind of one of: {held}.")


def _number(name: str, text: str, default: float) -> float:
    try:
        number = float(text) if text else default
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValidationError(f"{name} must be a number.")
    return number


@router.get("/episodes/{int:episode_id}/signal", response=SignalOut)
def get_signal(
    request: HttpRequest, episode_id: int, channel: str = "ecg", start: str = "", stop: str = "", points: str = ""
) -> JsonResponse:
    """The samples as stored where they fit in `points` (4000 unless given), else an envelope that loses no peak.

    `channel` is a kind (the first of it), a position or a name. `start` and `stop` are seconds on the episode's
    clock; left out or empty, they are the channel's ends.
    """
    user = user_of(request)
    episode = get_object_or_404(Episode.objects.visible_to(user), pk=episode_id)
    chosen = _choose(episode, channel or "ecg")
    start_s, stop_s = _number("start", start, chosen.start_s), _number("stop", stop, chosen.end_s)
    if start and stop and stop_s <= start_s:
        raise ValidationError("stop must come after start.")
    count = _number("points", points, 4000)
    if count < 2:
        raise ValidationError("points must be at least 2.")
    start_s, stop_s = (min(max(time, chosen.start_s), chosen.end_s) for time in (start_s, stop_s))
    window = read_window(chosen, start_s, stop_s, int(min(count, MOST_POINTS)))
    record_visit(user, episode)
    described = {"channel": chosen.position, "name": chosen.name, "kind": chosen.kind, "unit": chosen.unit}
    timing = {"fs": chosen.fs, "start_s": window.start_s, "step_s": window.step_s, "envelope": window.envelope}
    values = [value if math.isfinite(value) else None for value in window.values.tolist()]
    # Not through the schema, whose check of each value would take longer than all the rest.
    return JsonResponse(described | timing | {"values": values}, json_dumps_params={"separators": (",", ":")})
