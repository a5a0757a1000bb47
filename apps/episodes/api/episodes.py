"""Episodes: uploading one, listing them, and each one's status."""

from datetime import datetime
from typing import Any

from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, File, Form, Query, Router, Schema, UploadedFile
from ninja.pagination import paginate

from apps.accounts.access import may_change, user_of
from apps.episodes.models import Episode
from apps.jobs.models import ACTIVE, Status
from apps.jobs.queue import latest_job
from apps.workflows.api.schemas import QuestionOut, StatementIn
from apps.workflows.cases import INGEST
from apps.workflows.control import delete_episode
from apps.workflows.uploads import site_for_upload, upload_case

router = Router(tags=["episodes"])


class EpisodeIn(StatementIn):
    patient: str = Field(description="A pseudonym. The patient is created if the site does not have it yet.")


class Accepted(Schema):
    id: int
    status: Status
    duplicate: bool = Field(description="The site has these bytes already, and `id` is the episode that they are.")
    message: str


class ChannelOut(Schema):
    position: int
    name: str
    kind: str
    unit: str
    fs: float
    start_s: float
    length: int
    sha256: str
    gaps: list[list[float]]
    clipped: list[list[float]]
    flat: list[list[float]]


class EpisodeOut(Schema):
    id: int
    status: Status
    message: str
    site: str = Field(alias="site.slug")
    patient: str = Field(alias="patient.pseudonym")
    patient_id: int
    format: str
    device: str
    cpr_kind: str
    simulated: bool
    start_s: float
    end_s: float
    created_at: datetime


class EpisodeDetail(EpisodeOut):
    progress: float
    stage: str
    channels: list[ChannelOut]
    questions: list[QuestionOut] = Field(alias="open_questions")
    notices: list[str]
    out_of_step: list[list[float]] = Field(description="[start, end, seconds to add to the compression marks]")
    known_as: str
    credit: str


class EpisodeFilter(Schema):
    status: Status | None = None
    site: str | None = None
    patient: str | None = None


@router.post("/episodes", response=Accepted)
def upload_episode(request: HttpRequest, files: File[list[UploadedFile]], form: Form[EpisodeIn]) -> Accepted:
    """Upload the files of one case. A worker reads them: ask for the episode until its status is final."""
    user = user_of(request)
    site = site_for_upload(user, form.site)
    case = upload_case(user=user, site=site, files=files, patient=form.patient, **form.statement())
    message = "The site has these files already. Nothing was changed, neither patient nor rhythm." * case.duplicate
    return Accepted(id=case.episode_id, status=case.episode.status, duplicate=case.duplicate, message=message)


@router.get("/episodes", response=list[EpisodeOut])
@paginate
def list_episodes(request: HttpRequest, filters: Query[EpisodeFilter]) -> QuerySet[Episode]:
    wanted = {"status": filters.status, "site__slug": filters.site, "patient__pseudonym": filters.patient}
    episodes = Episode.objects.visible_to(user_of(request)).select_related("site", "patient")
    return episodes.filter(**{name: value for name, value in wanted.items() if value}).order_by("-pk")


def in_detail(request: HttpRequest, episode: Any) -> Episode:
    """The episode with what EpisodeDetail adds. Questions are for those who may answer them."""
    job = latest_job(INGEST, episode.pk) if episode.status in ACTIVE else None
    episode.progress, episode.stage = (job.progress, job.stage) if job else (float(episode.status == Status.DONE), "")
    waiting = episode.status == Status.NEEDS_INPUT and may_change(user_of(request), episode)
    episode.open_questions = episode.questions if waiting else []
    return episode


@router.get("/episodes/{int:episode_id}", response=EpisodeDetail)
def get_episode(request: HttpRequest, episode_id: int) -> Episode:
    """`message` says why it failed. While it is `needs-input`, send answers to /episodes/{id}/answers."""
    episode = get_object_or_404(Episode.objects.visible_to(user_of(request)), pk=episode_id)
    return in_detail(request, episode)


@router.delete("/episodes/{int:episode_id}", response={204: None})
def remove_episode(request: HttpRequest, episode_id: int) -> None:
    """Delete an episode that no frozen dataset holds, with its labels and its originals."""
    user = user_of(request)
    delete_episode(user=user, episode=get_object_or_404(Episode.objects.visible_to(user), pk=episode_id))
