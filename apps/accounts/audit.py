"""Writing the audit log."""

from collections.abc import Iterable

from django.contrib.auth.models import User
from django.db.models import Model

from apps.accounts.models import AuditEvent


def record(
    user: User | None, action: str, subject: Model | None, sites: Iterable[int], **details: int | str | list[int]
) -> None:
    """Note an action in the log of each site whose data it touched.

    Actions are verbs: login, upload, view, create, change, share, unshare, export, delete, erase. `details` are ids
    and fixed words, never anything that a user typed.
    """
    site_ids: list[int | None] = [*sorted(set(sites))] or [None]
    AuditEvent.objects.bulk_create(
        AuditEvent(
            site_id=site_id,
            user=user,
            action=action,
            subject=subject._meta.model_name or "" if subject else "",
            subject_id=subject.pk if subject else None,
            details=details,
        )
        for site_id in site_ids
    )


def record_personal(user: User, action: str, subject: Model | None = None) -> None:
    """Note something about a person's account in the log of each site where they are member or curator."""
    curated = user.curates.values_list("sites", flat=True)
    record(user, action, subject, filter(None, [*user.memberships.values_list("site", flat=True), *curated]))
