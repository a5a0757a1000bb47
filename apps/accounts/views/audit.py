"""A site's audit log. No route changes it."""

import json
from typing import Any

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from apps.accounts import audit
from apps.accounts.access import user_of
from apps.accounts.forms import AuditFilterForm
from apps.accounts.models import AuditEvent, Site
from apps.accounts.views.sites import managed_site
from apps.pages.downloads import csv_download
from apps.pages.paging import page_of

LOOKUPS = {
    "action": "action",
    "person": "user__username__icontains",
    "since": "at__date__gte",
    "until": "at__date__lte",
}


def _events(request: HttpRequest, site: Site) -> tuple[QuerySet[AuditEvent], AuditFilterForm]:
    events = AuditEvent.objects.visible_to(user_of(request)).filter(site=site)
    form: Any = AuditFilterForm(request.GET)
    actions = events.order_by("action").values_list("action", flat=True).distinct()
    form.fields["action"].choices = [("", "Any"), *((action, action) for action in actions)]
    if not form.is_valid():
        return events.none(), form
    return events.filter(**{LOOKUPS[name]: value for name, value in form.cleaned_data.items() if value}), form


@require_safe
def audit_log(request: HttpRequest, site_id: int) -> HttpResponse:
    site = managed_site(request, site_id)
    events, form = _events(request, site)
    page = page_of(request, events.select_related("user"), 100)
    return render(request, "accounts/audit.html", {"site": site, "form": form, "page": page})


@require_safe
def audit_csv(request: HttpRequest, site_id: int) -> HttpResponse:
    site = managed_site(request, site_id)
    audit.record(user_of(request), "export", site, [site.pk], what="audit log")
    events = _events(request, site)[0].values_list("at", "user__username", "action", "subject", "subject_id", "details")
    rows = ((at.isoformat(), *middle, json.dumps(details)) for at, *middle, details in events.iterator())
    return csv_download(["at", "user", "action", "subject", "subject_id", "details"], rows, f"site-{site.pk}-audit.csv")
