"""Writing the audit log."""

from collections.abc import Iterable, Mapping
from typing import Any

from django.contrib.auth.models import User
from django.db import OperationalError, connection
from django.db.models import Model
from django.utils import timezone

from apps.accounts.audit_backlog import put_by
from apps.accounts.models import AuditEvent
from apps.database import insert_rows, is_busy, without_waiting

Detail = int | str | list[int]
Entry = tuple[int | None, int | None, Mapping[str, Detail]]  # the ids of a subject and of its site, and the details

READING = ("view", "export")  # These never wait for SQLite's write lock.


def record(user: User | None, action: str, subject: Model | None, sites: Iterable[int], **details: Detail) -> None:
    """Note an action in the log of each site whose data it touched.

    Actions are verbs: login, upload, view, create, change, share, unshare, export, release (of a run's counts),
    archive, unarchive, delete, erase. `details` are ids and fixed words, never anything that a user typed. The log
    shows a name for the ids that `audit_names.NAMED` lists.
    """
    site_ids: list[int | None] = [*sorted(set(sites))] or [None]
    kind, pk = subject._meta.model if subject else None, subject.pk if subject else None
    events = _events(user, action, kind, [(pk, site_id, details) for site_id in site_ids])
    rows = [AuditEvent(**event) for event in events]
    if action not in READING or connection.in_atomic_block:
        AuditEvent.objects.bulk_create(rows)
        return
    try:
        with without_waiting():
            AuditEvent.objects.bulk_create(rows)
    except OperationalError as error:
        if not is_busy(error):
            raise
        put_by(events)


def record_each(user: User | None, action: str, kind: type[Model], entries: Iterable[Entry]) -> None:
    """Note one action on many subjects of a kind."""
    insert_rows(AuditEvent, _events(user, action, kind, entries))


def _events(user: User | None, action: str, kind: type[Model] | None, entries: Iterable[Entry]) -> list[dict[str, Any]]:
    subject = kind._meta.model_name if kind else ""
    shared = {"at": timezone.now(), "user_id": user.pk if user else None, "action": str(action), "subject": subject}
    events, last = [], None
    for pk, site_id, details in entries:
        last = last if details == last else details  # `insert_rows` encodes a value once for all that share it.
        events.append(shared | {"subject_id": pk, "site_id": site_id, "details": last})
    return events


def sites_of(person: User) -> list[int]:
    """Return the sites in which a person is a member, or for which they curate."""
    curated = person.curates.values_list("sites", flat=True)
    return list(filter(None, [*person.memberships.values_list("site", flat=True), *curated]))


def record_personal(user: User, action: str, subject: Model | None = None) -> None:
    """Note what someone did with their own account, in the log of each of their sites."""
    record(user, action, subject, sites_of(user))


def record_about(user: User | None, action: str, person: User, **details: Detail) -> None:
    """Note what was done to someone's account, in the log of each of their sites."""
    record(user, action, person, sites_of(person), **details)
