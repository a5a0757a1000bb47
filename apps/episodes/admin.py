from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest

from apps.accounts.access import user_of
from apps.accounts.scoped_admin import ScopedAdmin
from apps.annotations.models import blind_patients
from apps.episodes.forms import FLAGS
from apps.episodes.models import Channel, Episode, Patient

BY_SITE = ("site", admin.RelatedOnlyFieldListFilter)


@admin.register(Patient)
class PatientAdmin(ScopedAdmin):
    list_display = ["pseudonym", "site", "age", "sex", "first_rhythm", "rosc", "survived", "tags"]
    list_filter = [BY_SITE, "sex", "first_rhythm", *FLAGS]
    search_fields = ["pseudonym", "tags", "species"]
    editable = ("age", "sex", "species", "first_rhythm", "tags", *FLAGS)
    site_field = "site"

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        return super().get_queryset(request).exclude(pk__in=blind_patients(user_of(request)))


@admin.register(Episode)
class EpisodeAdmin(ScopedAdmin):
    list_display = ["id", "patient", "site", "status", "device", "cpr_kind", "simulated", "created_at"]
    list_filter = [BY_SITE, "status", "cpr_kind", "simulated", "format"]
    search_fields = ["patient__pseudonym", "device", "known_as"]
    # These hold what only the site's managers, or only those who may see the labels, should know.
    exclude = ["options", "questions", "shared_with", "digest", "shape"]
    editable = ("device", "cpr_kind")
    site_field = "site"


@admin.register(Channel)
class ChannelAdmin(ScopedAdmin):
    list_display = ["name", "episode", "kind", "unit", "fs", "length"]
    list_filter = ["kind", "unit"]
    search_fields = ["name", "episode__patient__pseudonym"]
