"""Setting up sites and their members."""

from django.contrib.auth.models import User
from django.db import transaction
from django.utils.text import slugify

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
