"""Giving, withdrawing and erasing reviewers' verdicts."""

from collections.abc import Iterable

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction

from apps.accounts.models import Collaboration, Role
from apps.dashboards.models import Verdict
from apps.database import in_pages
from apps.runs.lifecycle import record_in_audit
from apps.runs.models import Arm, Run

LONGEST_COMMENT = 2000


def may_review(user: User, run: Run) -> bool:
    return Collaboration.objects.visible_to(user, Role.ANNOTATOR).filter(pk=run.collaboration_id).exists()


@transaction.atomic
def give_verdict(*, user: User, arm: Arm, case: str, kind: str, comment: str = "") -> Verdict:
    """Save a verdict, in place of the reviewer's earlier one on that case. `case` must be a key of the run."""
    if not may_review(user, arm.run):
        raise PermissionDenied("Only annotators, managers and curators can give a verdict.")
    if kind not in Verdict.Kind.values:
        raise ValidationError(f"Choose a verdict: {', '.join(Verdict.Kind.values)}.")
    comment = comment.replace("\r\n", "\n").strip()
    if len(comment) > LONGEST_COMMENT:
        raise ValidationError(
            f"A comment can have at most {LONGEST_COMMENT:,} characters, and this has {len(comment):,}."
        )
    if Run.objects.select_for_update().get(pk=arm.run_id).erased_patients:
        raise ValidationError("A patient in this run has been erased, so its cases can no longer be reviewed.")
    given = {"run": arm.run, "kind": kind, "comment": comment}
    verdict, created = Verdict.objects.update_or_create(arm=arm, case=case, reviewer=user, defaults=given)
    record_in_audit(user, "review" if created else "change", arm.run)
    return verdict


@transaction.atomic
def withdraw_verdict(*, user: User, arm: Arm, case: str) -> None:
    if not may_review(user, arm.run):
        raise PermissionDenied("Only annotators, managers and curators can withdraw a verdict.")
    if Verdict.objects.changeable_by(user).filter(arm=arm, case=case).delete()[0]:
        record_in_audit(user, "change", arm.run)


def drop_verdicts(run: Run, cases: Iterable[str]) -> int:
    """Delete the verdicts and comments on these cases in every arm, for an erasure, and return how many."""
    gone = set(cases)
    doomed = [pk for pk, case in run.verdicts.values_list("pk", "case") if case in gone]
    for some in in_pages(doomed, 500):
        Verdict.objects.filter(pk__in=some).delete()
    return len(doomed)
