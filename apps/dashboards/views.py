import math
from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_http_methods, require_safe

from apps.accounts.access import may_change, user_of
from apps.dashboards import verdicts
from apps.dashboards.case_page import open_case, require_case, timeline_job
from apps.dashboards.case_page.summary import words_of
from apps.dashboards.dashboard import dashboard_of, open_view
from apps.dashboards.display.controls import controls_of
from apps.dashboards.forms import VerdictForm
from apps.dashboards.models import Verdict
from apps.dashboards.query.listing import Listing
from apps.dashboards.query.selection import Selection, query, selection_from
from apps.dashboards.query.view import View
from apps.jobs.models import Job, Status
from apps.jobs.presence import live_workers
from apps.pages.paging import page_of
from apps.runs.models import Run
from apps.runs.planning.starting import runnable_versions

PAGE_SIZE = 50


def _of_finished_run(page: Callable[..., HttpResponse]) -> Callable[..., HttpResponse]:
    """Give a page its run and the selection in its address, and explain an address that the run cannot serve."""

    @wraps(page)
    def respond(request: HttpRequest, run_id: int, **more: str) -> HttpResponse:
        runs = Run.objects.visible_to(user_of(request)).select_related("version__dataset")
        run = get_object_or_404(runs, pk=run_id)
        if run.status != Status.DONE:
            return redirect("run-status", run.pk)
        try:
            return page(request, run, selection_from(request.GET), **more)
        except ValidationError as error:
            context = {"run": run, "problems": error.messages}
            return render(request, "dashboards/refused.html", context, status=410 if run.erased_patients else 400)

    return respond


def _context(view: View) -> dict[str, Any]:
    run = view.run
    return {
        "run": run,
        "view": view,
        "query": view.selection.query,
        "noun": view.study.noun,
        "simulated": view.simulated,
        "templates": {name: f"{view.study.templates}/{name}.html" for name in ("heads", "cells", "facts")},
    }


def _comparing(view: View) -> str:
    """Return the query that opens a comparison with what is in view as its side A."""
    selection = view.selection
    split = selection.split[0] if selection.split in (["development"], ["test"]) else None
    shown = {"snr": selection.snr, "window_s": selection.window_s, "condition": selection.condition, "split": split}
    return query(a=view.run.pk, a_arm=view.arm.position, **{name: v for name, v in shown.items() if v is not None})


@require_safe
@_of_finished_run
def dashboard(request: HttpRequest, run: Run, selection: Selection) -> HttpResponse:
    shown = dashboard_of(run, selection)
    context = {"run": run, "dashboard": shown, "simulated": run.version.simulated}
    if shown.view:
        context |= {**_context(shown.view), **controls_of(shown.view), "comparing": _comparing(shown.view)}
    context["may_start"] = runnable_versions(user_of(request)).filter(pk=run.version_id).exists()
    context["may_change"] = may_change(user_of(request), run)
    context["panel_files"] = f"/api/v1/runs/{run.pk}/panels/"
    return render(request, "dashboards/run.html", context)


def _case_address(view: View, case: str) -> str:
    return f"{reverse('case', args=[view.run.pk, case])}?{view.selection.query}"


@require_safe
@_of_finished_run
def case_list(request: HttpRequest, run: Run, selection: Selection) -> HttpResponse:
    view = open_view(run, selection)
    listing = Listing(view)
    if "open" in request.GET and (row := listing.first_of(request.GET["open"])):
        return redirect(_case_address(view, row["case"]))
    page = page_of(request, listing, PAGE_SIZE)
    given = Verdict.objects.filter(arm=view.arm, case__in=[row["case"] for row in page])
    rows = [
        (row, list(dict.fromkeys(verdict.get_kind_display() for verdict in given if verdict.case == row["case"])))
        for row in page
    ]
    return render(request, "dashboards/cases.html", {**_context(view), **controls_of(view), "page": page, "rows": rows})


def _moment(request: HttpRequest) -> float | None:
    try:
        at_s = float(request.GET.get("t", "nan"))
    except ValueError:
        raise ValidationError("t must be a number of seconds.") from None
    return at_s if math.isfinite(at_s) else None


def _progress_of(job: Job | None) -> dict[str, Any]:
    return {"job": job, "has_worker": job and live_workers(job.queue).exists()}


@require_http_methods(["GET", "HEAD", "POST"])
@_of_finished_run
def case(request: HttpRequest, run: Run, selection: Selection, key: str) -> HttpResponse:
    user, view, problems = user_of(request), open_view(run, selection), []
    row, given = require_case(view, key), list(view.arm.verdicts.filter(case=key).select_related("reviewer"))
    if request.method == "GET" and "HX-Request" in request.headers:  # The page asks how far its timeline is.
        if job := timeline_job(view, row):
            return render(request, "dashboards/case_progress.html", _progress_of(job))
        return HttpResponse(headers={"HX-Refresh": "true"})
    own = next((verdict for verdict in given if verdict.reviewer == user), None)
    stored = {"kind": own.kind, "comment": own.comment} if own else {}
    form = VerdictForm(request.POST if request.method == "POST" else None, initial=stored)
    if request.method == "POST":
        try:
            if "withdraw" in request.POST:
                verdicts.withdraw_verdict(user=user, arm=view.arm, case=key)
            elif form.is_valid():
                verdicts.give_verdict(user=user, arm=view.arm, case=key, **form.cleaned_data)
            else:
                raise ValidationError([error for errors in form.errors.as_data().values() for error in errors])
            messages.success(
                request, "Your verdict is withdrawn." if "withdraw" in request.POST else "Your verdict is saved."
            )
            return redirect(request.get_full_path())
        except ValidationError as error:
            problems = error.messages
    # An address that names no SNR, length or condition steps through the cases that have this one's.
    its_own = {"snr": row["level_db"], "window_s": row.get("window_s"), "condition": row.get("condition")}
    if unnamed := {name: value for name, value in its_own.items() if value is not None and name not in selection.given}:
        view = open_view(run, view.selection.changed(**unnamed))
    listing = Listing(view)
    position = listing.position(key)
    steps = {} if position is None else {"previous": position - 1, "next": position + 1}
    opened = open_case(user=user, view=view, key=key, at_s=_moment(request), for_program=False)
    context = {
        **_context(view),
        **{name: _case_address(view, listing[at]["case"]) for name, at in steps.items() if 0 <= at < len(listing)},
        **_progress_of(opened.job),
        "case": opened,
        "words": words_of(view, opened.row),
        "simulated": row["simulated"],
        "place": None if position is None else position + 1,
        "list_page": (position or 0) // PAGE_SIZE + 1,
        "count": len(listing),
        "other_arms": [(arm, view.selection.changed(arm=arm.position).query) for arm in view.compared],
        "verdicts": given,
        "own": own,
        "form": form,
        "typed": form.data if problems else own,
        "problems": problems,
        "kinds": Verdict.Kind.choices,
        "may_review": verdicts.may_review(user, run),
        "panel_files": f"/api/v1/runs/{run.pk}/cases/{key}/panels/",
    }
    return render(request, "dashboards/case.html", context, status=400 if problems else 200)
