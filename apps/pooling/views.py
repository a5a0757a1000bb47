"""The pages on which a plan is read and run, counts are read and released, and counts are taken in."""

from typing import Any

from django.contrib import messages
from django.core.exceptions import PermissionDenied, ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from apps.accounts.access import MANAGERS, may_change, require_change, user_of
from apps.accounts.models import Site
from apps.accounts.sites import FIRST_SITE
from apps.dashboards.display import parameters
from apps.datasets.rules import Rules, in_words
from apps.jobs.models import ACTIVE
from apps.pages.ids import id_in
from apps.pages.messages import reporting
from apps.pages.paging import page_of
from apps.pooling import receiving, releasing, running
from apps.pooling.counts_file import HIGHEST_MINIMUM
from apps.pooling.files import content_of
from apps.pooling.plans import LEFT_OUT, MOST_PLAN_BYTES, Plan, plan_of, read_plan
from apps.runs.lifecycle import STARTERS
from apps.runs.listing import run_or_404
from apps.runs.models import Arm
from apps.runs.planning.specification import ArmFields, Specification, arms_of
from apps.runs.studies import study_of
from apps.workflows.ingest.uploads import site_for_upload
from cprsignal.statistics import LEAST_PATIENTS

LINES_ON_A_PAGE = 500


def _settings(arm: ArmFields) -> tuple[dict[str, Any], dict[str, Any]]:
    return arm["parameters"], parameters.of_advisor(arm["advisor_parameters"])


def _described(plan: Plan) -> dict[str, Any]:
    specification = Specification.model_validate(plan.specification)
    study = study_of(specification.study)
    facts = {"Study": study.title, "Patients": specification.split, **study.facts(specification)}
    facts |= {"Minimum compression fraction": f"{specification.least_compression_fraction:g}"}
    rules = {
        field.title: in_words(plan.rules[name], name)
        for name, field in Rules.model_fields.items()
        if name not in LEFT_OUT
    }
    arms = [
        (Arm(**arm), *(parameters.in_words(arm["filter"], arm["advisor"], own) for own in _settings(arm)))
        for arm in arms_of(specification)
    ]
    return {"plan": plan, "facts": facts | {"Seed": specification.seed}, "rules": rules, "arms": arms}


def _sent_plan(request: HttpRequest) -> Plan:
    if "file" in request.FILES:
        return read_plan(content_of(request.FILES.getlist("file")[0].open(), MOST_PLAN_BYTES))
    if "plan" in request.POST:
        return read_plan(request.POST.get("plan", "").encode())
    raise ValidationError("Nothing was sent. Choose the plan's file first.")


@require_http_methods(["GET", "HEAD", "POST"])
def new_plan(request: HttpRequest) -> HttpResponse:
    """Show the plan in a file. Only the form under what is shown runs it."""
    user = user_of(request)
    sites = Site.objects.changeable_by(user)
    wanted = request.POST.get("site", "")
    chosen = next((site for site in sites if site.slug == wanted), None) or Site.objects.presumed_for(user)
    context: dict[str, Any] = {"sites": sites, "chosen": chosen}
    if request.method == "POST":
        if not sites:
            raise PermissionDenied("Only a site's managers can run a plan.")
        try:
            plan = _sent_plan(request)
            context |= _described(plan) | {"plan_text": plan.model_dump_json()}
            if "plan" in request.POST:
                site = site_for_upload(user, wanted)
                require_change(user, site, MANAGERS)
                run = running.run_plan(user=user, site=site, plan=plan)
                messages.info(request, "Nothing has left this instance. Release the counts when the run is done.")
                return redirect("release-counts", run.pk)
        except ValidationError as error:
            context["problems"] = error.messages
    return render(request, "pooling/plan.html", context, status=400 if "problems" in context else 200)


@require_http_methods(["GET", "HEAD", "POST"])
def pooling(request: HttpRequest, run_id: int) -> HttpResponse:
    user, run = user_of(request), run_or_404(request, run_id)
    context: dict[str, Any] = {"run": run, "received": run.counts.select_related("created_by")}
    if request.method == "POST":
        require_change(user, run, STARTERS)
        try:
            if "file" not in request.FILES:
                raise ValidationError("Nothing was sent. Choose the file with the site's counts first.")
            counts = receiving.take_counts(user=user, run=run, file=request.FILES.getlist("file")[0].open())
            messages.success(request, f"The counts of {counts.site} are pooled with this run.")
            return redirect("run-pooling", run.pk)
        except ValidationError as error:
            context["file_errors"] = error.messages
    context |= {"may_change": may_change(user, run), "may_release": releasing.may_release(user, run)}
    try:
        context["plan"] = plan_of(run)
    except ValidationError as error:
        context["problems"] = error.messages
    return render(request, "pooling/pooling.html", context)


@require_POST
def remove_counts(request: HttpRequest, run_id: int) -> HttpResponse:
    run = run_or_404(request, run_id)
    with reporting(request, "The counts are removed."):
        receiving.remove_counts(user=user_of(request), run=run, pk=id_in(request.POST.get("counts", "")))
    return redirect("run-pooling", run.pk)


@require_safe
def release(request: HttpRequest, run_id: int) -> HttpResponse:
    """Show every number of the counts file. Its button is the download, which is audited."""
    from apps.pooling.lines import lines_of

    user, run = user_of(request), run_or_404(request, run_id)
    releasing.require_releaser(user, run)
    typed = request.GET.get("least_patients", str(LEAST_PATIENTS))
    context: dict[str, Any] = {"run": run, "typed": typed, "usual": LEAST_PATIENTS, "highest": HIGHEST_MINIMUM}
    context |= {"active": run.status in ACTIVE, "first_name": FIRST_SITE}
    if not context["active"]:
        try:
            draft = releasing.draft_counts(user=user, run=run, least_patients=id_in(typed) or 0)
            lines, earlier = lines_of(run, draft), releasing.releases_by_sites_of(run)
            context |= {
                "file": draft.file,
                "page": page_of(request, lines, LINES_ON_A_PAGE),
                "withheld": sum(bool(line.reason) for line in lines),
                "released": earlier.filter(subject_id=run.pk).select_related("user").first(),
                "other_releases": earlier.exclude(subject_id=run.pk).exists(),
            }
        except ValidationError as error:
            context["minimum_errors" if getattr(error, "field", "") else "problems"] = error.messages
    return render(request, "pooling/release.html", context)
