"""Exporting a version, and importing one."""

import zipfile
from contextlib import suppress
from typing import Any

from django import forms
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.core.files import File
from django.http import HttpRequest, HttpResponse, HttpResponseBase, StreamingHttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils.http import content_disposition_header
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from apps.accounts.access import user_of
from apps.accounts.forms import offer_managed_sites
from apps.accounts.models import Site
from apps.datasets import jobs
from apps.datasets.archive.exporting import read_export, start_export
from apps.datasets.archive.reading import NO_ZIP
from apps.datasets.archive.receiving import start_import
from apps.datasets.models import DatasetJob, Version
from apps.datasets.views.jobs import lead_on
from apps.datasets.views.versions import version_or_404
from apps.jobs.models import ACTIVE, Status
from apps.pages.messages import reporting

PATIENCE_S = 2.0


class ImportForm(forms.Form):
    archive = forms.FileField(widget=forms.FileInput({"accept": ".zip"}))
    site = forms.ModelChoiceField(Site.objects.none(), help_text="Its episodes will belong here.")
    allow_copies = forms.BooleanField(required=False, label="Import it even if the site has its recordings already")

    def __init__(self, user: User, data: Any = None, files: Any = None) -> None:
        super().__init__(data, files)
        self.sites = Site.objects.changeable_by(user)
        offer_managed_sites(self.fields["site"], user)

    def clean_archive(self) -> File:
        with suppress(zipfile.BadZipFile):
            if zipfile.is_zipfile(file := self.cleaned_data["archive"]):
                return file
        raise ValidationError(NO_ZIP)


def job_of_kind(request: HttpRequest, kind: str, job_id: int) -> DatasetJob:
    return get_object_or_404(DatasetJob.objects.visible_to(user_of(request)), kind=kind, pk=job_id)


def download(job: DatasetJob) -> StreamingHttpResponse:
    content, name = read_export(job), f"dataset-{job.version.sha256[:12] if job.version else job.pk}.zip"
    headers = {"Content-Disposition": content_disposition_header(True, name), "Content-Length": job.result["size"]}
    return StreamingHttpResponse(content, content_type="application/zip", headers=headers)


def export_and_download(request: HttpRequest, version: Version) -> StreamingHttpResponse:
    return download(jobs.outcome(start_export(user=user_of(request), version=version, once=True)))


@require_POST
def export(request: HttpRequest, pk: int, number: int) -> HttpResponse:
    version = version_or_404(request, pk, number)
    with reporting(request):
        return redirect(start_export(user=user_of(request), version=version))
    return redirect(version)


@require_safe
def exported_archive(request: HttpRequest, dataset_job_id: int) -> HttpResponseBase:
    job = job_of_kind(request, jobs.Kind.EXPORT, dataset_job_id)
    with reporting(request):
        return download(job)
    return redirect(job.version or "datasets")


@require_safe
def archive(request: HttpRequest, pk: int, number: int) -> HttpResponseBase:
    version = version_or_404(request, pk, number)
    with reporting(request):
        return export_and_download(request, version)
    return redirect(version)


def _import(request: HttpRequest, given: dict[str, Any]) -> HttpResponse:
    """Import what a browser without scripts has sent whole. One that is long, or fails, leads to its job's page."""
    with given["archive"] as file:
        job = start_import(user=user_of(request), site=given["site"], file=file, allow_copies=given["allow_copies"])
    jobs.wait(job, PATIENCE_S)
    return lead_on(request, job) if job.status == Status.DONE else redirect(job)


@require_http_methods(["GET", "HEAD", "POST"])
def import_archive(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    form = ImportForm(user, request.POST, request.FILES) if request.method == "POST" else ImportForm(user)
    if not form.sites.exists():
        raise PermissionDenied("Only a site's managers can import a dataset.")
    if form.is_valid():
        try:
            return _import(request, form.cleaned_data)
        except ValidationError as error:
            form.add_error("archive", error.messages)
    under_way = DatasetJob.objects.visible_to(user).filter(kind=jobs.Kind.IMPORT, status__in=ACTIVE)
    context = {
        "form": form,
        "slugs": dict(form.sites.values_list("pk", "slug")),
        "under_way": under_way.select_related("site").order_by("pk"),
    }
    return render(request, "datasets/import.html", context)
