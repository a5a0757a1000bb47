"""Setting up sites."""

from collections.abc import Mapping

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import IntegrityError, transaction
from django.utils.text import slugify

from apps.accounts import audit
from apps.accounts.access import MANAGERS, require_change
from apps.accounts.models import Collaboration, Member, Role, Site

FIRST_SITE = "My site"  # A new instance has this one, until its manager renames it.


def _save(site: Site, fields: list[str] | None = None) -> None:
    site.full_clean()
    try:
        site.save(update_fields=fields)
    except IntegrityError:
        raise ValidationError("Another site has just taken that name or short name. Choose another.") from None


@transaction.atomic
def create_site(*, name: str, slug: str = "", manager: User | None = None) -> Site:
    site = Site(name=name, slug=slug.lower() or slugify(name)[:50])
    _save(site)
    Collaboration.objects.create(name=name, home=site).sites.add(site)
    if manager:
        Member.objects.create(site=site, user=manager, role=Role.MANAGER)
    return site


@transaction.atomic
def change_site(*, user: User, site: Site, changes: Mapping[str, str | bool]) -> None:
    """Set the name or `keep_originals`. The short name stays as it is, since scripts use it."""
    require_change(user, site, MANAGERS)
    if not changes:
        return
    for name, value in changes.items():
        setattr(site, name, value)
    _save(site, list(changes))
    if "name" in changes:
        Collaboration.objects.filter(home=site).update(name=site.name)
    audit.record(user, "change", site, [site.pk], fields=" ".join(changes), keep_originals=site.keep_originals)
