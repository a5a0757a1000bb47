"""Setting up sites."""

from django.contrib.auth.models import User
from django.db import transaction
from django.utils.text import slugify

from apps.accounts import audit
from apps.accounts.access import require_change
from apps.accounts.models import Collaboration, Member, Role, Site


@transaction.atomic
def create_site(*, name: str, slug: str = "", manager: User | None = None) -> Site:
    site = Site(name=name, slug=slug or slugify(name)[:50])
    site.full_clean()
    site.save()
    Collaboration.objects.create(name=name, home=site).sites.add(site)
    if manager:
        Member.objects.create(site=site, user=manager, role=Role.MANAGER)
    return site


@transaction.atomic
def change_site(*, user: User, site: Site, name: str, keep_originals: bool) -> None:
    """The short name stays as it is, since scripts use it."""
    require_change(user, site, "the site's managers")
    site.name, site.keep_originals = name, keep_originals
    site.full_clean()
    site.save()
    Collaboration.objects.filter(home=site).update(name=name)
    audit.record(user, "change", site, [site.pk], keep_originals=keep_originals)
