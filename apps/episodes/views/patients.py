"""The list of patients, one patient's fields, and loading them from a sheet."""

from copy import copy
from dataclasses import astuple
from typing import Any

from django import forms
from django.contrib import messages
from django.core import signing
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.http import HttpRequest, HttpResponse, QueryDict
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from apps.accounts import audit
from apps.accounts.access import may_change, require_change, user_of
from apps.accounts.forms import offer_managed_sites
from apps.accounts.models import Site
from apps.annotations.models import blind_patients
from apps.episodes import editing
from apps.episodes.forms import FIELD_TITLES, PatientForm
from apps.episodes.lookups import visible_patient
from apps.episodes.models import Episode, Patient
from apps.episodes.patient_sheets import HEADERS, Loaded, PatientRow, PatientSheet, load_rows, read_patient_sheet
from apps.pages.messages import reporting
from apps.pages.paging import page_of
from apps.pages.words import counted, listed
from apps.registry.columns import ONE_PATIENT, PATIENT_SETS, table_of
from apps.registry.controls import chosen_patients, controls_for, read_filter
from apps.registry.filters import PatientFilter
from apps.registry.listing import find_patients, left_unjudged, load_episodes, load_patients

SHEET_SALT = "cprweb.patient-sheet"


class SheetForm(forms.Form):
    site = forms.ModelChoiceField(Site.objects.none())
    sheet = forms.FileField(help_text="CSV or xlsx. The file is not kept, and other columns are not stored.")


def _require_a_site(request: HttpRequest) -> None:
    if not Site.objects.changeable_by(user_of(request)).exists():
        raise PermissionDenied("Only a site's managers can change its patients.")


@require_safe
def patient_list(request: HttpRequest) -> HttpResponse:
    user, (wanted, problems) = user_of(request), read_filter(request, PatientFilter)
    page = page_of(request, find_patients(user, wanted).values_list("pk", flat=True))
    page.object_list = load_patients(user, page.object_list, wanted)
    context = {
        "page": page,
        "manages": Site.objects.changeable_by(user).exists(),
        "unjudged": left_unjudged(user, wanted),
        **controls_for(request, wanted, problems),
        **table_of(request, PATIENT_SETS, wanted.order, ((each, each, each.leading) for each in page)),
    }
    return render(request, "episodes/patients.html", context)


@require_POST
def tag_patients(request: HttpRequest) -> HttpResponse:
    _require_a_site(request)
    with reporting(request, "The tag is added."):
        patients = chosen_patients(request)
        editing.add_tag(user=user_of(request), patients=patients, tag=request.POST.get("tag", ""))
    return redirect(f"{reverse('patients')}?{request.GET.urlencode()}")


@require_http_methods(["GET", "HEAD", "POST"])
def patient_page(request: HttpRequest, patient_id: int) -> HttpResponse:
    user, patient = user_of(request), visible_patient(request, patient_id)
    blind = patient.pk in blind_patients(user)
    if request.method != "POST":
        return _patient_page(request, patient, _patient_form(None, patient, blind), blind)
    require_change(user, patient, editing.MANAGERS)
    with reporting(request), transaction.atomic():
        editing.bring_up_to_date(patient)
        form = _patient_form(request.POST, patient, blind)
        if not form.is_valid():
            return _patient_page(request, patient, form, blind)
        editing.save_fields(user=user, subject=patient, fields=form.changes)
        messages.success(request, "The patient's fields are saved.")
    return redirect("patient", patient.pk)


def _patient_form(data: QueryDict | None, patient: Patient, blind: bool) -> PatientForm:
    form = PatientForm(data, instance=copy(patient))  # A form writes into its instance, also when it is refused.
    if blind:
        del form.fields["first_rhythm"]
    return form


def _patient_page(request: HttpRequest, patient: Patient, form: PatientForm, blind: bool) -> HttpResponse:
    user = user_of(request)
    audit.record(user, "view", patient, [patient.site_id])
    theirs = Episode.objects.visible_to(user).filter(patient=patient).order_by("pk")
    episodes = load_episodes(user, theirs.values_list("pk", flat=True))
    context = {"patient": patient, "form": form, "episodes": episodes, "blind": blind}
    context |= table_of(request, ONE_PATIENT, "", ((each, patient, each) for each in episodes))
    return render(request, "episodes/patient.html", context | {"manages": may_change(user, patient)})


@require_http_methods(["GET", "HEAD", "POST"])
def patient_sheet(request: HttpRequest) -> HttpResponse:
    _require_a_site(request)
    user = user_of(request)
    form: Any = SheetForm(request.POST, request.FILES) if request.method == "POST" else SheetForm()
    offer_managed_sites(form.fields["site"], user)
    confirmed = "rows" in request.POST
    form.fields["sheet"].required = not confirmed
    if form.is_valid():
        site = form.cleaned_data["site"]
        try:
            sheet = _unpacked(request.POST["rows"]) if confirmed else read_patient_sheet(form.cleaned_data["sheet"])
            if not confirmed and (trial := load_rows(user=user, site=site, sheet=sheet, dry_run=True)).created:
                return _ask_about_new_patients(request, site, sheet, trial)
            loaded = load_rows(user=user, site=site, sheet=sheet)
        except ValidationError as error:
            form.add_error("sheet", error.messages)
        else:
            taken = listed(FIELD_TITLES[name] for name in loaded.fields) or "only the pseudonyms"
            new = f" ({loaded.created:,} new)" if loaded.created else ""
            messages.success(request, f"Loaded {counted(loaded.patients, 'patient')}{new}, with {taken}.")
            for warning in _warnings(loaded):
                messages.warning(request, warning)
            return redirect("patients")
    headers = {FIELD_TITLES[name]: spellings for name, spellings in HEADERS.items()}
    return render(request, "episodes/sheet.html", {"form": form, "headers": headers})


def _warnings(loaded: Loaded) -> list[str]:
    causes = (
        (loaded.ignored_columns, "column", "left out, as the heading is not one of the known names"),
        (loaded.ignored_sheets, "sheet", "left out, as hidden or without a column of patients"),
        (loaded.respelt, "row", "matched to a pseudonym that differs only in capitals, dashes or spaces"),
    )
    return [f"{counted(count, f'{noun} is', f'{noun}s are')} {cause}." for count, noun, cause in causes if count]


def _ask_about_new_patients(request: HttpRequest, site: Site, sheet: PatientSheet, trial: Loaded) -> HttpResponse:
    """The file is not kept, so its known columns travel in the page until they are confirmed."""
    context = {
        "site": site,
        "loaded": trial,
        "new_patients": sorted(trial.new_patients, key=lambda patient: not patient.lookalike),
        "warnings": _warnings(trial),
        "rows": signing.dumps(astuple(sheet), salt=SHEET_SALT, compress=True),
    }
    return render(request, "episodes/new_patients.html", context)


def _unpacked(signed: str) -> PatientSheet:
    try:
        rows, ignored_columns, ignored_sheets = signing.loads(signed, salt=SHEET_SALT)
    except signing.BadSignature:
        raise ValidationError("The sheet did not come back whole. Choose it again.") from None
    return PatientSheet([PatientRow(*row) for row in rows], ignored_columns, ignored_sheets)
