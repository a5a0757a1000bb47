from __future__ import annotations

from django.contrib.auth.models import User
from django.db import models
from django.db.models import Exists, OuterRef, Q
from django.db.models.functions import Now


class Role(models.TextChoices):
    """Each role may do all that the ones before it may."""

    VIEWER = "viewer"
    ANNOTATOR = "annotator"
    MANAGER = "manager"


def roles_from(role: str) -> list[str]:
    return Role.values[Role.values.index(role) :]


# Every other access query is built on these two. They are flat because SQLite refuses about ten nested subqueries.
def in_sites_of(user: User, role: str, field: str) -> Q:
    """Match rows whose field is a site in which the user is a member with at least this role."""
    return Q(**{f"{field}__in": Member.objects.filter(user=user, role__in=roles_from(role)).values("site")})


def in_collaborations_of(user: User, role: str, field: str) -> Q:
    """Match rows whose field is a collaboration that the user curates, or in one of whose sites they have the role."""
    members = {"site__members__user": user, "site__members__role__in": roles_from(role)}
    joined = Collaboration.sites.through.objects.filter(**members).values("collaboration")
    curated = Collaboration.curators.through.objects.filter(user=user).values("collaboration")
    return Q(**{f"{field}__in": joined}) | Q(**{f"{field}__in": curated})


class SiteQuerySet(models.QuerySet["Site"]):
    def visible_to(self, user: User, role: str = Role.VIEWER) -> SiteQuerySet:
        """Return the sites in which the user has at least this role. An administrator has every role everywhere."""
        return self.all() if user.is_superuser else self.filter(in_sites_of(user, role, "pk"))

    def known_to(self, user: User) -> SiteQuerySet:
        """Return the user's own sites and those that they collaborate with, which a filter may name."""
        return self.filter(collaborations__in=Collaboration.objects.visible_to(user)).distinct()

    def changeable_by(self, user: User) -> SiteQuerySet:
        return self.visible_to(user, Role.MANAGER)

    def meant_by(self, user: User) -> list[Site]:
        """Return the sites that naming none may mean. An administrator manages all, but means their own."""
        managed = self.changeable_by(user)
        return list(managed.filter(members__user=user)) or list(managed)

    def presumed_for(self, user: User) -> Site | None:
        """Return the site that a form may open on. Patients that land in a wrong site are shown to its members."""
        meant = self.meant_by(user)
        return meant[0] if len(meant) == 1 else None


class Site(models.Model):
    name = models.CharField(max_length=100, unique=True)
    slug = models.SlugField(unique=True, help_text="The short name that the API and the commands take.")
    keep_originals = models.BooleanField(default=True, help_text="Keep uploaded files after they have been read.")

    objects = SiteQuerySet.as_manager()

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name


class MemberQuerySet(models.QuerySet["Member"]):
    def visible_to(self, user: User) -> MemberQuerySet:
        return self.filter(site__in=Site.objects.visible_to(user))


class Member(models.Model):
    site = models.ForeignKey(Site, models.CASCADE, related_name="members")
    user = models.ForeignKey(User, models.CASCADE, related_name="memberships")
    role = models.CharField(max_length=10, choices=Role)

    objects = MemberQuerySet.as_manager()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["site", "user"], name="one_role_in_a_site")]

    def __str__(self) -> str:
        return f"{self.user} at {self.site}"


class CollaborationQuerySet(models.QuerySet["Collaboration"]):
    def visible_to(self, user: User, role: str = Role.VIEWER) -> CollaborationQuerySet:
        return self.all() if user.is_superuser else self.filter(in_collaborations_of(user, role, "pk"))

    def changeable_by(self, user: User) -> CollaborationQuerySet:
        """Return the collaborations whose datasets the user curates. A site's managers curate its own."""
        if user.is_superuser:
            return self.all()
        return self.filter(in_sites_of(user, Role.MANAGER, "home") | Q(pk__in=user.curates.values("pk")))


class Collaboration(models.Model):
    """The sites that share datasets and runs. Each site also has one of its own, whose `home` it is."""

    name = models.CharField(max_length=100)
    home = models.OneToOneField(Site, models.CASCADE, null=True, blank=True, related_name="own_collaboration")
    sites = models.ManyToManyField(Site, related_name="collaborations")
    curators = models.ManyToManyField(User, blank=True, related_name="curates")

    objects = CollaborationQuerySet.as_manager()

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name


def _maker_manages(site_field: str) -> Q:
    managing = Member.objects.filter(user=OuterRef("created_by"), site=OuterRef(site_field), role=Role.MANAGER)
    return Q(created_by__is_active=True) & (Q(created_by__is_superuser=True) | Q(Exists(managing)))


class InvitationQuerySet(models.QuerySet["Invitation"]):
    def visible_to(self, user: User) -> InvitationQuerySet:
        return self.filter(site__in=Site.objects.changeable_by(user))

    def backed(self) -> InvitationQuerySet:
        """Keep those whose maker still manages the site."""
        return self.filter(_maker_manages("site"))

    def valid(self) -> InvitationQuerySet:
        return self.backed().filter(expires_at__gt=Now())


class Invitation(models.Model):
    """A link that lets one person join a site. Only its hash is kept, and using it deletes it."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="invitations")
    role = models.CharField(max_length=10, choices=Role)
    note = models.CharField("for whom", max_length=100, blank=True)
    sha256 = models.CharField(max_length=64, unique=True)
    created_by = models.ForeignKey(User, models.CASCADE, related_name="+")
    expires_at = models.DateTimeField()

    objects = InvitationQuerySet.as_manager()

    def __str__(self) -> str:
        return f"Invitation {self.pk}"


class PasswordLinkQuerySet(models.QuerySet["PasswordLink"]):
    def backed(self) -> PasswordLinkQuerySet:
        """Keep those whose maker still manages the site."""
        return self.filter(_maker_manages("member__site"))

    def valid(self) -> PasswordLinkQuerySet:
        return self.backed().filter(expires_at__gt=Now(), member__user__is_active=True)


class PasswordLink(models.Model):
    """A link with which a member sets a new password. Only its hash is kept, and it goes with the membership."""

    member = models.OneToOneField(Member, models.CASCADE, related_name="password_link")
    sha256 = models.CharField(max_length=64)
    created_by = models.ForeignKey(User, models.CASCADE, related_name="+")
    expires_at = models.DateTimeField()

    objects = PasswordLinkQuerySet.as_manager()

    def __str__(self) -> str:
        return f"Password link {self.pk}"


class TokenQuerySet(models.QuerySet["Token"]):
    def visible_to(self, user: User) -> TokenQuerySet:
        return self.all() if user.is_superuser else self.filter(user=user)


class Token(models.Model):
    """An API token. Only its hash is kept."""

    user = models.ForeignKey(User, models.CASCADE, related_name="tokens")
    name = models.CharField(max_length=100)
    sha256 = models.CharField(max_length=64, unique=True)
    created_at = models.DateTimeField(auto_now_add=True)
    used_at = models.DateTimeField(null=True, blank=True)

    objects = TokenQuerySet.as_manager()

    def __str__(self) -> str:
        return self.name


class AuditQuerySet(models.QuerySet["AuditEvent"]):
    def visible_to(self, user: User) -> AuditQuerySet:
        return self.all() if user.is_superuser else self.filter(site__in=Site.objects.changeable_by(user))


class AuditEvent(models.Model):
    """Who did what to which object. It holds ids only, so it can outlive an erased patient."""

    at = models.DateTimeField(auto_now_add=True)
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="audit_events", db_index=False)
    user = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    action = models.CharField(max_length=30)
    subject = models.CharField(max_length=30, blank=True)
    subject_id = models.BigIntegerField(null=True)
    details = models.JSONField(default=dict)

    objects = AuditQuerySet.as_manager()

    class Meta:
        ordering = ["-id"]
        indexes = [models.Index(fields=["site", "-id"])]

    def __str__(self) -> str:
        return f"{self.action} {self.subject} {self.subject_id or ''}".strip()
