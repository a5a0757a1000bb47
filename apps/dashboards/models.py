from __future__ import annotations

from django.contrib.auth.models import User
from django.db import models

from apps.runs.models import Arm, Run


class VerdictQuerySet(models.QuerySet["Verdict"]):
    def visible_to(self, user: User) -> VerdictQuerySet:
        return self.filter(run__in=Run.objects.visible_to(user))

    def changeable_by(self, user: User) -> VerdictQuerySet:
        return self.visible_to(user).filter(reviewer=user)


class Verdict(models.Model):
    """Why one reviewer thinks that a case ended as it did in one arm."""

    class Kind(models.TextChoices):
        VF_LIKE_RESIDUAL = "vf-like-residual", "VF-like residual"
        SPIKY_RESIDUAL = "spiky-residual", "Spiky residual"
        FINE_VF_FLATTENED = "fine-vf-flattened", "Fine VF flattened"
        WRONG_LABEL = "wrong-label", "Wrong label"
        OTHER = "other", "Other"

    run = models.ForeignKey(Run, models.CASCADE, related_name="verdicts")
    arm = models.ForeignKey(Arm, models.CASCADE, related_name="verdicts")
    case = models.CharField(max_length=64, help_text="The case's key.")
    reviewer = models.ForeignKey(User, models.PROTECT, related_name="+")
    kind = models.CharField("verdict", max_length=20, choices=Kind)
    comment = models.TextField(blank=True, max_length=2000)
    changed_at = models.DateTimeField(auto_now=True)

    objects = VerdictQuerySet.as_manager()

    class Meta:
        ordering = ["-pk"]
        constraints = [models.UniqueConstraint(fields=["arm", "case", "reviewer"], name="one_verdict_of_a_reviewer")]

    def __str__(self) -> str:
        return f"Verdict {self.pk} in run {self.run_id}"
