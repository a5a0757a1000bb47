from django.contrib import admin

from apps.accounts.scoped_admin import ScopedAdmin
from apps.episodes.models import Original, RememberedAnswer, Upload

BY_SITE = ("site", admin.RelatedOnlyFieldListFilter)


@admin.register(Upload)
class UploadAdmin(ScopedAdmin):
    list_display = ["id", "site", "status", "created_by", "created_at"]
    list_filter = [BY_SITE, "status"]
    list_select_related = ["site", "created_by"]
    search_fields = ["created_by__username"]


@admin.register(Original)
class OriginalAdmin(ScopedAdmin):
    list_display = ["id", "site", "episode", "kind", "size", "sha256"]
    list_filter = [BY_SITE, "kind"]
    list_select_related = ["site", "episode"]
    search_fields = ["^sha256"]


@admin.register(RememberedAnswer)
class RememberedAnswerAdmin(ScopedAdmin):
    list_display = ["id", "site", "hints", "created_by", "created_at"]
    list_filter = [BY_SITE]
    list_select_related = ["site", "created_by"]
    search_fields = ["^shape"]
