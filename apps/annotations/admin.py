"""Read-only: labels change through edits, which keep their history and catch conflicts."""

from django.contrib import admin

from apps.accounts.scoped_admin import ScopedAdmin
from apps.annotations.models import Annotation, Assignment, Disagreement, Edit, Layer, Rejection, Review


@admin.register(Layer)
class LayerAdmin(ScopedAdmin):
    list_display = ("id", "episode", "kind", "name", "owner", "is_reference", "changed_at")
    list_filter = ("kind", "is_reference")
    list_select_related = ("episode", "owner")
    search_fields = ("episode__patient__pseudonym", "owner__username")


@admin.register(Annotation)
class AnnotationAdmin(ScopedAdmin):
    list_display = ("id", "layer", "kind", "label", "basis", "start_s", "end_s", "origin", "author")
    list_filter = ("kind", "label", "basis", "origin", "layer__is_reference")
    list_select_related = ("layer", "author")
    search_fields = ("layer__episode__patient__pseudonym", "note")


@admin.register(Edit)
class EditAdmin(ScopedAdmin):
    list_display = ("id", "at", "layer", "author", "summary")
    list_filter = ("at", "layer__kind")
    list_select_related = ("layer", "author")
    search_fields = ("layer__episode__patient__pseudonym", "author__username", "summary")


@admin.register(Assignment)
class AssignmentAdmin(ScopedAdmin):
    list_display = ("id", "episode", "annotator", "blind", "finished_at", "settled")
    list_filter = ("blind", "settled", ("annotator", admin.RelatedOnlyFieldListFilter))
    list_select_related = ("episode", "annotator")
    search_fields = ("episode__patient__pseudonym", "annotator__username")


@admin.register(Review)
class ReviewAdmin(ScopedAdmin):
    list_display = ("episode", "state", "adjudicator")
    list_filter = ("state",)
    list_select_related = ("episode", "adjudicator")
    search_fields = ("episode__patient__pseudonym",)


@admin.register(Disagreement)
class DisagreementAdmin(ScopedAdmin):
    list_display = ("id", "layer", "kind", "start_s", "end_s", "outcome", "settled_by")
    list_filter = (("outcome", admin.EmptyFieldListFilter),)
    list_select_related = ("layer", "settled_by")
    search_fields = ("layer__episode__patient__pseudonym",)


@admin.register(Rejection)
class RejectionAdmin(ScopedAdmin):
    list_display = ("id", "episode", "suggestion")
    list_select_related = ("episode",)
    search_fields = ("episode__patient__pseudonym", "suggestion")
