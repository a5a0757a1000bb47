"""The form that starts a run, and the size and time that it shows beforehand."""

from typing import Any

from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST

from apps.accounts.access import user_of
from apps.datasets.models import Version
from apps.datasets.versions.sealing import check_test_use
from apps.pages.ids import id_in
from apps.pages.problems import add_errors, for_people, reworded
from apps.runs.forms import CHOICES, RunForm, initial_from
from apps.runs.listing import run_or_404
from apps.runs.models import EXTERNAL
from apps.runs.offers import stock_of
from apps.runs.planning import starting
from apps.runs.planning.estimating import estimate
from apps.runs.planning.material import material_for
from apps.runs.planning.presets import PRESETS
from apps.runs.planning.specification import REGISTRIES, arms_of, stored_specification, written_out
from apps.runs.studies import study_of
from cprsignal.advisors import ADVISORS

FIRST_SETTINGS: dict[str, Any] = {"filters": [{"name": "vss-lms"}], "advisors": [{"name": "vote"}]}

NO_BASELINE = "Tick the filter “none” as well. Without it, this study cannot show whether filtering helps or harms."


def _id_in(request: HttpRequest, name: str) -> int | None:
    return id_in(request.GET.get(name, ""))


def _first_settings(request: HttpRequest, version: Version | None) -> dict[str, Any]:
    """Return the settings of the study that the address asks for if the version can serve it, or of one that it can."""
    if version is None:
        return FIRST_SETTINGS
    stock = stock_of(version)
    served = {offer.study.name: offer.study for offer in stock.offers() if not offer.needs}
    study = served.get(request.GET.get("study", "")) or next(iter(served.values()), None)
    if study is None:
        return FIRST_SETTINGS
    settings: dict[str, Any] = FIRST_SETTINGS | {"study": study.name}
    if "protocol" in study.settings:
        settings["protocol"] = stock.protocol(request.GET.get("protocol", ""))
        try:
            material_for(version, written_out(settings), preview=True)
        except ValidationError:  # A protocol's pairs can be too short for the usual advisor.
            settings["advisors"] = [{"name": min(ADVISORS, key=lambda advisor: advisor.least_s).name}]
    return settings


def _blank_form(request: HttpRequest) -> tuple[RunForm, list[str]]:
    """Return the form filled from a preset or an earlier run, and what the dataset lacks for it."""
    user = user_of(request)
    versions = starting.runnable_versions(user).order_by("-pk")
    given: dict[str, Any] = {}
    version_id = _id_in(request, "version")
    if request.GET.get("preset") in PRESETS:
        given = {"preset": request.GET["preset"]}
    elif model_id := _id_in(request, "like"):
        model = run_or_404(request, model_id)
        given, version_id = stored_specification(model).model_dump(), version_id or model.version_id
    version = versions.filter(pk=version_id or 0).first() or versions.first()
    specification, missing = written_out(_first_settings(request, version)), []
    try:
        specification = written_out(given) if given else specification
        # A preset says nothing of the patients, so choosing one must not undo what was chosen there.
        if request.GET.get("split") in CHOICES["split"]:
            specification = specification.model_copy(update={"split": request.GET["split"]})
        specification.seed = _id_in(request, "seed") or specification.seed
        if version and version.sealed:
            specification.split = "development"
        if version and given:
            material_for(version, specification, preview=True)
    except ValidationError as error:
        missing = for_people(error)
    initial = initial_from(specification) | {"version": version}
    if version and not initial["protocol"]:
        initial["protocol"] = stock_of(version).protocol(request.GET.get("protocol") or next(iter(CHOICES["protocol"])))
    # The page that offers to bring one's own method leads here, also from a run that had none.
    if request.GET.get("outside") in REGISTRIES and not any(EXTERNAL in initial[group] for group in REGISTRIES):
        initial[request.GET["outside"]].append(EXTERNAL)
    return RunForm(user, initial=initial), missing


@require_http_methods(["GET", "HEAD", "POST"])
def new_run(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    form, missing = (RunForm(user, request.POST), []) if request.method == "POST" else _blank_form(request)
    if form.is_valid():
        version, name = form.cleaned_data["version"], form.cleaned_data["name"]
        try:
            run = starting.start_run(user=user, version=version, specification=form.specification(), name=name)
            return redirect("run-exchange" if run.awaiting else "run-status", run.pk)
        except ValidationError as error:
            add_errors(form, error)
    context = {
        "form": form,
        "missing": missing,
        "outside": {group: form.outside_rows(group) for group in REGISTRIES},
        "preset": PRESETS.get(form["preset"].value()),
        "filters": list(form.methods("filters")),
        "advisors": list(form.methods("advisors")),
    }
    return render(request, "runs/new.html", context)


@require_POST
def run_size(request: HttpRequest) -> HttpResponse:
    """Say how large and how long a run with the form's present values would be, or why it could not start."""
    form = RunForm(user_of(request), request.POST)
    found, problems = None, []
    if form.is_valid():
        try:
            version, specification = form.cleaned_data["version"], written_out(form.specification())
            if specification.split != "development":
                check_test_use(version, arms_of(specification))
            found = estimate(version, specification)
            unfiltered = any(not arm["filter"] for arm in arms_of(specification))
            if not (unfiltered or study_of(specification.study).stages):
                problems = [NO_BASELINE]
        except ValidationError as error:
            problems = for_people(error)
    else:
        problems = [
            f"{form[name].label}: {reworded(error)}" for name, errors in form.errors.items() for error in errors
        ]
    return render(request, "runs/size.html", {"estimate": found, "problems": problems})
