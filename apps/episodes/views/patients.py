"""The list of patients, one patient's fields, and loading them from a sheet."""

from typing import Any

from django import forms
from django.contrib import messages
from django.core.exceptions import PermissionDenied, ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from apps.accounts import audit
from apps.accounts.access import may_change, require_change, user_of
from apps.accounts.models import Site
from apps.annotations.models import blind_patients
from apps.episodes import editing
from apps.episodes.forms import PatientForm
from apps.episodes.listing import PatientFilter, episode_counts, find_patients, with_sharing
from apps.episodes.models import Episode, Patient
from apps.episodes.patient_sheets import HEADERS, load_sheet
from apps.pages.lists import filter_in, selection_in
from apps.pages.messages import reporting
from apps.pages.paging import page_of

FLAG_TITLES = {"witnessed": "Witnessed", "bystander_cpr": "Bystander CPR", "rosc": "ROSC", "survived": "Survived"}


class SheetForm(forms.Form):
    site = forms.ModelChoiceField(Site.objects.none(), empty_label=None)
    sheet = forms.FileField(help_text="CSV or xlsx. The file is not kept, and other columns are not stored.")


def _require_a_site(request: HttpRequest) -> None:
    if not Site.objects.changeable_by(user_of(request)).exists():
        raise PermissionDenied("Only a site's managers can change its patients.")


@require_safe
def patient_list(request: HttpRequest) -> HttpResponse:
    user, wanted = user_of(request), filter_in(request, PatientFilter)
    page = page_of(request, find_patients(user, wanted))
    counts, blind = episode_counts(user, list(page)), blind_patients(user)
    for patient in page:
        patient.episode_count, patient.simulated = counts.get(patient.pk, (0, False))
        patient.blind = patient.pk in blind
    context = {
        "page": page,
        "wanted": wanted,
        "sites": Site.objects.known_to(user),
        "sexes": ("female", "male", "other"),
        "flags": [(name, title, getattr(wanted, name)) for name, title in FLAG_TITLES.items()],
        "manages": Site.objects.changeable_by(user).exists(),
    }
    return render(request, "episodes/patients.html", context)


@require_POST
def tag_patients(request: HttpRequest) -> HttpResponse:
    _require_a_site(request)
    with reporting(request, "The tag is added."):
        patients = selection_in(request, find_patients(user_of(request), filter_in(request, PatientFilter)))
        editing.add_tag(user=user_of(request), patients=patients, tag=request.POST.get("tag", ""))
    return redirect(f"{reverse('patients')}?{request.GET.urlencode()}")


@require_http_methods(["GET", "HEAD", "POST"])
def patient_page(request: HttpRequest, patient_id: int) -> HttpResponse:
    user, posted = user_of(request), request.method == "POST"
    patient = get_object_or_404(Patient.objects.visible_to(user).select_related("site"), pk=patient_id)
    form = PatientForm(request.POST if posted else None, instance=Patient.objects.get(pk=patient_id))
    blind = patient.pk in blind_patients(user)
    if blind:
        del form.fields["first_rhythm"]
    if posted:
        require_change(user, patient, editing.MANAGERS)
        if form.is_valid():
            with reporting(request, "The patient's fields are saved."):
                editing.save_fields(user=user, subject=patient, fields=form.cleaned_data)
            return redirect("patient", patient.pk)
    audit.record(user, "view", patient, [patient.site_id])
    episodes = with_sharing(user, Episode.objects.visible_to(user).filter(patient=patient).order_by("pk"))
    context = {"patient": patient, "form": form, "episodes": episodes, "blind": blind}
    return render(request, "episodes/patient.html", context | {"manages": may_change(user, patient)})


@require_http_methods(["GET", "HEAD", "POST"])
def patient_sheet(request: HttpRequest) -> HttpResponse:
    _require_a_site(request)
    form: Any = SheetForm(request.POST, request.FILES) if request.method == "POST" else SheetForm()
    form.fields["site"].queryset = Site.objects.changeable_by(user_of(request))
    if form.is_valid():
        try:
            loaded = load_sheet(user=user_of(request), site=form.cleaned_data["site"], file=form.cleaned_data["sheet"])
        except ValidationError as error:
            form.add_error(None, error)
        else:
            taken = ", ".join(loaded.fields) or "the pseudonyms alone"
            messages.success(
                request, f"Loaded {loaded.patients} patients, {loaded.created} of them new, with: {taken}."
            )
            if loaded.ignored_columns:
                messages.warning(
                    request, f"Columns left out because their names are not known: {loaded.ignored_columns}."
                )
            return redirect("patients")
    return render(request, "episodes/sheet.html", {"form": form, "headers": HEADERS})
