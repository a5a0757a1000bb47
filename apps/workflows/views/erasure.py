from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_http_methods

from apps.accounts.access import require_change, user_of
from apps.datasets.models import Version
from apps.episodes.models import Patient
from apps.jobs.models import Status
from apps.runs.models import Run
from apps.workflows.erasure import erase_patient


@require_http_methods(["GET", "HEAD", "POST"])
def erase(request: HttpRequest, patient_id: int) -> HttpResponse:
    user, problem = user_of(request), ""
    patient = get_object_or_404(Patient.objects.visible_to(user), pk=patient_id)
    require_change(user, patient, "the managers of the patient's own site")
    if request.method == "POST":
        try:
            erase_patient(user=user, patient=patient, confirmation=request.POST.get("confirmation", ""))
            messages.success(request, "The patient is erased. Backups and exports made earlier still hold them.")
            return redirect("patients")
        except ValidationError as error:
            problem = " ".join(error.messages)
    versions = Version.objects.visible_to(user).filter(episodes__patient=patient).distinct()
    context = {
        "patient": patient,
        "problem": problem,
        "versions": versions.select_related("dataset"),
        "runs": Run.objects.filter(version__in=versions).count(),
        "unsorted": patient.site.uploads.exclude(status=Status.DONE).filter(originals__isnull=False).distinct(),
    }
    return render(request, "workflows/erase.html", context)
