from django.contrib import admin

from apps.accounts.scoped_admin import ScopedAdmin
from apps.dashboards.models import Verdict


@admin.register(Verdict)
class VerdictAdmin(ScopedAdmin):
    list_display = ("case", "run", "arm", "kind", "reviewer", "changed_at")
    list_filter = ("kind", ("run", admin.RelatedOnlyFieldListFilter), ("reviewer", admin.RelatedOnlyFieldListFilter))
    list_select_related = ("run", "arm", "reviewer")
    search_fields = ("case", "comment")
