"""The long work on a dataset that people ask for. `apps.datasets.jobs` carries it out."""

from __future__ import annotations

from django.contrib.auth.models import User
from django.db import models
from django.db.models import Q

from apps.accounts.models import Collaboration, Site
from apps.datasets.models.datasets import Dataset, Version
from apps.jobs.models import ACTIVE, Status


class DatasetJobQuerySet(models.QuerySet["DatasetJob"]):
    def visible_to(self, user: User) -> DatasetJobQuerySet:
        """Return the user's own counts and exports, and the freezes and imports of whatever they may see or manage."""
        kind, datasets = DatasetJob.Kind, Dataset.objects.visible_to(user)
        return self.filter(
            Q(kind__in=[kind.COUNT, kind.CHECK], user=user, dataset__in=datasets)
            | Q(kind=kind.FREEZE, dataset__in=datasets)
            | Q(kind=kind.EXPORT, user=user, version__in=Version.objects.changeable_by(user))
            | Q(kind=kind.IMPORT, site__in=Site.objects.changeable_by(user))
        )

    def changeable_by(self, user: User) -> DatasetJobQuerySet:
        curated = Q(dataset__collaboration__in=Collaboration.objects.changeable_by(user))
        return self.visible_to(user).filter(~Q(kind=DatasetJob.Kind.FREEZE) | curated)


class DatasetJob(models.Model):
    """A piece of long work that somebody asked for, and how it ended. One or more `Job` rows carry it out."""

    class Kind(models.TextChoices):
        COUNT = "count", "Counting"
        FREEZE = "freeze", "Freezing"
        EXPORT = "export", "Exporting"
        IMPORT = "import", "Importing"
        CHECK = "check", "Checking the labels"

    kind = models.CharField(max_length=10, choices=Kind)
    user = models.ForeignKey(User, models.CASCADE, related_name="+")
    dataset = models.ForeignKey(Dataset, models.CASCADE, null=True, blank=True, related_name="jobs")
    version = models.ForeignKey(
        Version, models.SET_NULL, null=True, blank=True, related_name="jobs", help_text="What it reads, or has made."
    )
    site = models.ForeignKey(Site, models.CASCADE, null=True, blank=True, related_name="+")
    draft = models.ForeignKey(Version, models.SET_NULL, null=True, blank=True, related_name="+")
    key = models.CharField(max_length=64, db_index=True, help_text="The same for two requests for the same work.")
    arguments = models.JSONField(default=dict, blank=True)
    batches = models.JSONField(default=dict, blank=True, help_text="The episodes that are still to be cut, by turn.")
    status = models.CharField(max_length=12, choices=Status, default=Status.QUEUED)
    progress = models.FloatField(default=0)
    stage = models.CharField(max_length=100, blank=True)
    message = models.TextField(blank=True, help_text="Why it failed.")
    result = models.JSONField(default=dict, blank=True)
    created_at = models.DateTimeField(auto_now_add=True)
    finished_at = models.DateTimeField(null=True, blank=True)

    objects = DatasetJobQuerySet.as_manager()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["key"], condition=Q(status__in=ACTIVE), name="one_dataset_job_at_a_time")
        ]

    def __str__(self) -> str:
        return f"{self.get_kind_display()} (job {self.pk})"

    def get_absolute_url(self) -> str:
        return f"/datasets/jobs/{self.pk}/"

    @property
    def active(self) -> bool:
        return self.status in ACTIVE
