"""Which sites work together, and who curates for them. Belonging shows nothing: only sharing an episode does."""

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import QuerySet

from apps.accounts import audit
from apps.accounts.access import require_change
from apps.accounts.models import Collaboration, Site, SiteQuerySet


def managed_sites(user: User, collaboration: Collaboration) -> SiteQuerySet:
    return Site.objects.changeable_by(user).filter(collaborations=collaboration)


def _require_manager(user: User, collaboration: Collaboration) -> None:
    if not (user.is_superuser or managed_sites(user, collaboration).exists()):
        raise PermissionDenied("Only managers of its sites can change a collaboration.")


def _record(user: User, action: str, collaboration: Collaboration, **details: int) -> None:
    audit.record(user, action, collaboration, collaboration.sites.values_list("pk", flat=True), **details)


@transaction.atomic
def create_collaboration(*, user: User, name: str, site: Site) -> Collaboration:
    require_change(user, site, "the site's managers")
    collaboration = Collaboration.objects.create(name=name)
    collaboration.sites.add(site)
    collaboration.curators.add(user)
    _record(user, "create", collaboration)
    return collaboration


@transaction.atomic
def add_site(*, user: User, collaboration: Collaboration, slug: str) -> None:
    """A new site sees all that is shared, so nobody adds one over the head of a site that has shared."""
    _require_manager(user, collaboration)
    if collaboration.home_id:
        raise ValidationError("A site's own collaboration takes no other site. Start a new one.")
    if collaboration.shared_episodes.exclude(site__in=Site.objects.changeable_by(user)).exists():
        raise ValidationError(
            "Other sites have shared episodes here, and a new site would see them. "
            "Ask an administrator to add it, once those sites agree."
        )
    site = Site.objects.filter(slug=slug.strip().lower()).first()
    if site is None:
        raise ValidationError("No site has that short name. Its managers find it on their site's page.")
    collaboration.sites.add(site)
    _record(user, "add-site", collaboration, site=site.pk)


@transaction.atomic
def leave(*, user: User, collaboration: Collaboration, site: Site) -> None:
    """The site takes back all that it shared, and its people stop curating."""
    require_change(user, site, "the site's managers")
    if collaboration.home_id:
        raise ValidationError("A site cannot leave its own collaboration.")
    _record(user, "remove-site", collaboration, site=site.pk)
    collaboration.shared_episodes.through.objects.filter(collaboration=collaboration, episode__site=site).delete()
    collaboration.sites.remove(site)
    leaving = User.objects.filter(memberships__site=site).exclude(memberships__site__collaborations=collaboration)
    collaboration.curators.remove(*leaving)


def appointable(user: User, collaboration: Collaboration) -> QuerySet[User]:
    """A manager appoints and dismisses their own sites' people; an administrator, anyone."""
    people = User.objects.filter(is_active=True).order_by("username")
    if user.is_superuser:
        return people
    return people.filter(memberships__site__in=managed_sites(user, collaboration)).distinct()


@transaction.atomic
def set_curator(*, user: User, collaboration: Collaboration, username: str, curates: bool) -> None:
    _require_manager(user, collaboration)
    person = appointable(user, collaboration).filter(username=username).first()
    if person is None:
        raise ValidationError("Choose a member of a site that you manage.")
    (collaboration.curators.add if curates else collaboration.curators.remove)(person)
    _record(user, "add-curator" if curates else "remove-curator", collaboration, person=person.pk)
