"""The base of every admin page: the same `visible_to` and `changeable_by` queries as everywhere else."""

from typing import Any

from django.contrib import admin
from django.db.models import Model, QuerySet
from django.http import Http404, HttpRequest

from apps.accounts import audit
from apps.accounts.access import may_change, user_of


class ScopedAdmin(admin.ModelAdmin):
    """Read-only but for the `editable` fields and for actions. Adding and deleting have their own pages.

    Filter on a relation with `admin.RelatedOnlyFieldListFilter`: the plain filter lists every site's objects.
    """

    editable: tuple[str, ...] = ()
    site_field = ""  # the path to the site in whose audit log a change belongs

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        rows = self.model.objects.visible_to(user_of(request))
        return rows if rows.ordered else rows.order_by("-pk")

    def has_module_permission(self, request: HttpRequest) -> bool:
        return self.admin_site.has_permission(request)

    def has_view_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return True

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return bool(self.editable) and (obj is None or may_change(user_of(request), obj))

    def get_readonly_fields(self, request: HttpRequest, obj: Model | None = None) -> list[str]:
        names = [field.name for field in (*self.opts.fields, *self.opts.many_to_many)]
        return [name for name in (*names, *self.readonly_fields) if name not in (*self.editable, *(self.exclude or ()))]

    def log_change(self, request: HttpRequest, obj: Model, message: Any) -> Any:
        # Django's own log would keep the object's name, which may be a pseudonym.
        rows = self.model.objects.filter(pk=obj.pk)
        sites = rows.values_list(self.site_field, flat=True) if self.site_field else []
        audit.record(user_of(request), "change", obj, [site for site in sites if site])

    def _get_obj_does_not_exist_redirect(self, request: HttpRequest, opts: Any, object_id: str) -> Any:
        raise Http404
