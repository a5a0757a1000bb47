"""Who belongs to a site: invitations, roles, removal and password resets. None of it needs a mail server."""

import secrets
from datetime import timedelta

from django.contrib.auth.models import User
from django.contrib.auth.tokens import default_token_generator
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.urls import reverse
from django.utils import timezone
from django.utils.http import urlsafe_base64_encode

from apps.accounts import audit
from apps.accounts.access import require_change
from apps.accounts.models import Collaboration, Invitation, Member, Role, Site
from apps.accounts.tokens import digest

INVITATION_LIFE = timedelta(days=7)
MANAGERS = "the site's managers"


@transaction.atomic
def invite(*, user: User, site: Site, role: str, note: str = "") -> str:
    """The link's path, which cannot be shown again."""
    require_change(user, site, MANAGERS)
    secret, expires_at = secrets.token_urlsafe(24), timezone.now() + INVITATION_LIFE
    invitation = site.invitations.create(
        role=role, note=note, sha256=digest(secret), created_by=user, expires_at=expires_at
    )
    audit.record(user, "create", invitation, [site.pk], role=role)
    return reverse("invitation", args=[secret])


@transaction.atomic
def withdraw_invitation(*, user: User, invitation: Invitation) -> None:
    audit.record(user, "delete", invitation, [invitation.site_id])
    invitation.delete()


def invitation_for(secret: str) -> Invitation | None:
    return Invitation.objects.valid().select_related("site").filter(sha256=digest(secret)).first()


@transaction.atomic
def accept_invitation(*, user: User, invitation: Invitation) -> None:
    if user.memberships.filter(site=invitation.site).exists():
        raise ValidationError(f"You already belong to {invitation.site}. The link still works for someone else.")
    if not Invitation.objects.valid().filter(pk=invitation.pk).delete()[0]:
        raise ValidationError("This link has just been used or withdrawn. Ask for a new one.")
    member = Member.objects.create(site=invitation.site, user=user, role=invitation.role)
    audit.record(user, "join", member, [member.site_id], role=member.role, invitation=invitation.pk)


def _step_down(user: User, member: Member) -> None:
    """What must hold, and what ends, when someone stops being a manager."""
    managers = member.site.members.select_for_update().filter(role=Role.MANAGER)
    if list(managers) == [member] and not user.is_superuser:
        raise ValidationError("A site needs a manager. Make someone else a manager first.")
    member.site.invitations.filter(created_by=member.user).delete()


@transaction.atomic
def change_role(*, user: User, member: Member, role: str) -> None:
    require_change(user, member.site, MANAGERS)
    if role not in Role.values:
        raise ValidationError(f"Choose a role from: {', '.join(Role.values)}.")
    if role != Role.MANAGER:
        _step_down(user, member)
    member.role = role
    member.save()
    audit.record(user, "change", member, [member.site_id], person=member.user_id, role=role)


@transaction.atomic
def remove_member(*, user: User, member: Member) -> None:
    """Their labels and runs stay. They also stop curating where this site was their only link."""
    require_change(user, member.site, MANAGERS)
    _step_down(user, member)
    audit.record(user, "delete", member, [member.site_id], person=member.user_id)
    member.delete()
    member.user.curates.remove(*member.site.collaborations.exclude(sites__members__user=member.user))


def reset_link(*, user: User, member: Member) -> str:
    """The path at which the member can set a new password, once, within a day.

    Whoever holds it can become that person, so a manager gets one only for people who can reach nothing more.
    """
    require_change(user, member.site, MANAGERS)
    person = member.user
    elsewhere = person.memberships.exclude(site__in=Site.objects.changeable_by(user))
    curating = person.curates.exclude(pk__in=Collaboration.objects.changeable_by(user))
    if not user.is_superuser and (person.is_superuser or elsewhere.exists() or curating.exists()):
        raise PermissionDenied("This person has rights beyond your sites, so only an administrator can reset them.")
    audit.record(user, "reset-link", person, person.memberships.values_list("site", flat=True))
    who = urlsafe_base64_encode(str(person.pk).encode())
    return reverse("password-reset", args=[who, default_token_generator.make_token(person)])
