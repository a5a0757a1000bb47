from django.contrib import admin
from django.contrib.auth import admin as _users_and_groups  # noqa: F401  (registers them)
from django.contrib.auth.models import Group

from apps.accounts.models import AuditEvent, Collaboration, Invitation, Member, Site
from apps.accounts.scoped_admin import ScopedAdmin

BY_SITE = ("site", admin.RelatedOnlyFieldListFilter)

admin.site.unregister(Group)  # rights come from roles in sites


@admin.register(Site)
class SiteAdmin(ScopedAdmin):
    list_display = ["name", "slug", "keep_originals"]
    search_fields = ["name", "slug"]
    editable = ("keep_originals",)
    site_field = "pk"


@admin.register(Member)
class MemberAdmin(ScopedAdmin):
    list_display = ["user", "site", "role"]
    list_filter = ["role", BY_SITE]
    search_fields = ["user__username"]


@admin.register(Collaboration)
class CollaborationAdmin(ScopedAdmin):
    list_display = ["name", "home"]
    list_select_related = ["home"]
    search_fields = ["name"]


@admin.register(Invitation)
class InvitationAdmin(ScopedAdmin):
    list_display = ["id", "site", "role", "note", "expires_at"]
    list_filter = [BY_SITE]
    exclude = ["sha256"]


@admin.register(AuditEvent)
class AuditEventAdmin(ScopedAdmin):
    list_display = ["at", "site", "user", "action", "subject", "subject_id"]
    list_filter = [BY_SITE, "action", "subject"]
    list_select_related = ["site", "user"]
    search_fields = ["user__username"]
