"""A dashboard's headline and panels, under the same filters as its page."""

from typing import Any

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from ninja import Field, Query, Router, Schema
from ninja.errors import HttpError

from apps.accounts.access import user_of
from apps.dashboards.dashboard import dashboard_of
from apps.dashboards.display.panel import Panel
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.selection import Selection
from apps.dashboards.report.page import report_of
from apps.jobs.models import Status
from apps.pages.downloads import csv_download, download
from apps.runs.lifecycle import record_in_audit
from apps.runs.models import Run

router = Router(tags=["dashboards"])


class SummaryOut(Schema):
    finding: str = Field(description="The result in one or two plain sentences, as the dashboard and the report open.")
    pooled_finding: str = Field(description="The same with other hospitals' counts. Empty if the run has none.")
    caveats: list[str] = Field(description="The other caveats that stand under the finding, the most serious first.")
    mixed_species: list[str] = Field(description="The species of the cases, if there are several.")
    model_labelled: bool = Field(description="Whether a model labelled the rhythms of some of the run's segments.")
    headline: Headline | None = Field(description="Null after an erasure: the panel `totals` has what is left.")
    notices: list[str] = Field(description="Warnings that hold for every number.")
    notes: list[str] = Field(description="What qualifies single numbers, such as a method tuned on these recordings.")


def done_run(request: HttpRequest, run_id: int) -> Run:
    run = get_object_or_404(Run.objects.visible_to(user_of(request)).select_related("version"), pk=run_id)
    if run.status != Status.DONE:
        raise HttpError(409, f"This run has no results: its status is {run.status}.")
    return run


def panel_named(panels: list[Panel], key: str) -> Panel:
    for panel in panels:
        if panel.key == key:
            return panel
    raise Http404


def panel_csv(panel: Panel, filename: str, simulated: bool) -> HttpResponse:
    rows = [row | {"simulated": row.get("simulated", True)} for row in panel.data] if simulated else panel.data
    header = list(dict.fromkeys(name for row in rows for name in row))
    return csv_download(header, ([row.get(name) for name in header] for row in rows), filename)


@router.get("/runs/{int:run_id}/summary", response=SummaryOut)
def summary(request: HttpRequest, run_id: int, selection: Query[Selection]) -> dict[str, Any]:
    """One arm at one input SNR or window length. Shares run from 0 to 1, and what cannot be computed is null."""
    shown = dashboard_of(done_run(request, run_id), selection, panels=False)
    return {
        "finding": shown.finding,
        "pooled_finding": shown.pooled_finding,
        "caveats": shown.caveats,
        "mixed_species": shown.species,
        "model_labelled": shown.model_labelled,
        "headline": shown.headline,
        "notices": shown.notices,
        "notes": shown.notes,
    }


@router.get("/runs/{int:run_id}/panels", response=list[Panel])
def list_panels(request: HttpRequest, run_id: int, selection: Query[Selection]) -> list[Panel]:
    """Every panel of the dashboard, with its Plotly figure, its table and its data."""
    return dashboard_of(done_run(request, run_id), selection).panels


@router.get("/runs/{int:run_id}/report.html")
def export_report(request: HttpRequest, run_id: int, selection: Query[Selection]) -> HttpResponse:
    """One file that works offline: the dashboard under these filters, the provenance and a methods paragraph."""
    run = done_run(request, run_id)
    report = report_of(run, selection)
    record_in_audit(user_of(request), "export", run)
    return download(report, f"run-{run.pk}-report.html", "text/html; charset=utf-8")


@router.get("/runs/{int:run_id}/panels/{key}.csv")
def export_panel(request: HttpRequest, run_id: int, key: str, selection: Query[Selection]) -> HttpResponse:
    run = done_run(request, run_id)
    shown = dashboard_of(run, selection)
    panel, simulated = (
        panel_named(shown.panels, key),
        shown.headline.counts.simulated if shown.headline else run.version.simulated,
    )
    record_in_audit(user_of(request), "export", run)
    return panel_csv(panel, f"run-{run.pk}-{panel.key}.csv", simulated)
