"""A run's cases, their traces, and reviewers' verdicts on them."""

from datetime import datetime
from typing import Any

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from ninja import Field, Query, Router, Schema, Status
from ninja.errors import HttpError
from ninja.pagination import paginate

from apps.accounts.access import user_of
from apps.dashboards import verdicts
from apps.dashboards.api.summaries import done_run, panel_csv, panel_named
from apps.dashboards.case_page import CasePage, open_case, require_case
from apps.dashboards.case_page.redrawn import EpisodeLink
from apps.dashboards.dashboard import ERASED, open_view
from apps.dashboards.display.panel import Panel
from apps.dashboards.models import Verdict
from apps.dashboards.query.listing import Listing
from apps.dashboards.query.selection import Number, Selection
from apps.dashboards.query.view import View
from apps.runs.models import Run

router = Router(tags=["dashboards"])


class CaseOut(Schema):
    row: dict[str, Any] = Field(description="As in the list of cases.")
    episodes: list[EpisodeLink] = Field(description="The name and page of each segment that it is made of.")
    panels: list[Panel]
    warning: str = Field(description="Why the traces differ from the stored result, or cannot be computed.")


class VerdictIn(Schema):
    kind: Verdict.Kind
    comment: str = ""


class VerdictOut(Schema):
    case: str
    arm: int = Field(alias="arm.position")
    kind: Verdict.Kind
    comment: str
    reviewer: str = Field(alias="reviewer.username")
    changed_at: datetime


def _view(request: HttpRequest, run_id: int, selection: Selection) -> View:
    run = done_run(request, run_id)
    if run.erased_patients:
        raise HttpError(410, ERASED)
    return open_view(run, selection)


@router.get("/runs/{int:run_id}/cases", response=list[dict[str, Any]])
@paginate
def list_cases(request: HttpRequest, run_id: int, selection: Query[Selection]) -> Listing:
    """One arm's cases, worst first, with the columns of results.csv. `answer_…` says whether each advice was right."""
    return Listing(_view(request, run_id, selection))


@router.get("/runs/{int:run_id}/cases/{case}", response=CaseOut)
def get_case(request: HttpRequest, run_id: int, case: str, arm: int | None = None, t: Number | None = None) -> CasePage:
    """The case computed again. `t` is the moment of a whole episode to show closely."""
    return open_case(user=user_of(request), view=_view(request, run_id, Selection(arm=arm)), key=case, at_s=t)


@router.get("/runs/{int:run_id}/cases/{case}/panels/{key}.csv")
def export_case_panel(
    request: HttpRequest, run_id: int, case: str, key: str, arm: int | None = None, t: Number | None = None
) -> HttpResponse:
    view = _view(request, run_id, Selection(arm=arm))
    opened = open_case(user=user_of(request), view=view, key=case, at_s=t, action="export")
    panel = panel_named(opened.panels, key)
    return panel_csv(panel, f"run-{run_id}-{case}-{panel.key}.csv", opened.row["simulated"])


@router.get("/runs/{int:run_id}/verdicts", response=list[VerdictOut])
@paginate
def list_verdicts(
    request: HttpRequest, run_id: int, arm: int | None = None, case: str | None = None, kind: Verdict.Kind | None = None
) -> QuerySet[Verdict]:
    run = get_object_or_404(Run.objects.visible_to(user_of(request)), pk=run_id)
    wanted = {
        name: value for name, value in (("arm__position", arm), ("case", case), ("kind", kind)) if value is not None
    }
    return run.verdicts.filter(**wanted).select_related("arm", "reviewer")


@router.put("/runs/{int:run_id}/cases/{case}/verdict", response=VerdictOut)
def give_verdict(request: HttpRequest, run_id: int, case: str, body: VerdictIn, arm: int | None = None) -> Verdict:
    """Give your verdict on a case in one arm, or replace it."""
    view = _view(request, run_id, Selection(arm=arm))
    require_case(view, case)
    return verdicts.give_verdict(user=user_of(request), arm=view.arm, case=case, kind=body.kind, comment=body.comment)


@router.delete("/runs/{int:run_id}/cases/{case}/verdict", response={204: None})
def withdraw_verdict(request: HttpRequest, run_id: int, case: str, arm: int | None = None) -> Status[None]:
    view = _view(request, run_id, Selection(arm=arm))
    require_case(view, case)
    verdicts.withdraw_verdict(user=user_of(request), arm=view.arm, case=case)
    return Status(204, None)
