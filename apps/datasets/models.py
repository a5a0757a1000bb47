from __future__ import annotations

from django.contrib.auth.models import User
from django.db import models

from apps.accounts.models import Collaboration
from apps.annotations.models import labelled_episodes
from apps.episodes.models import Channel, Episode


def _holdings_closed_to(user: User) -> models.QuerySet:
    return Version.episodes.through.objects.exclude(episode__in=labelled_episodes(user))


class DatasetQuerySet(models.QuerySet["Dataset"]):
    def visible_to(self, user: User) -> DatasetQuerySet:
        """Only to those who may see all that is in every version."""
        own = self.filter(collaboration__in=Collaboration.objects.visible_to(user))
        return own.exclude(pk__in=_holdings_closed_to(user).values("version__dataset"))

    def changeable_by(self, user: User) -> DatasetQuerySet:
        return self.visible_to(user).filter(collaboration__in=Collaboration.objects.changeable_by(user))


class Dataset(models.Model):
    """Rules that choose segments from a collaboration's episodes."""

    collaboration = models.ForeignKey(Collaboration, models.PROTECT, related_name="datasets")
    name = models.CharField(max_length=100)
    description = models.TextField(blank=True)
    rules = models.JSONField(default=dict)
    created_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)

    objects = DatasetQuerySet.as_manager()

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return f"/datasets/{self.pk}/"


class VersionQuerySet(models.QuerySet["Version"]):
    def visible_to(self, user: User) -> VersionQuerySet:
        own = self.filter(dataset__collaboration__in=Collaboration.objects.visible_to(user))
        return own.exclude(pk__in=_holdings_closed_to(user).values("version"))


class Version(models.Model):
    """A frozen dataset. Only the erasure of a patient changes it."""

    dataset = models.ForeignKey(Dataset, models.PROTECT, related_name="versions")
    number = models.PositiveIntegerField()
    sha256 = models.CharField("content hash", max_length=64)
    rules = models.JSONField()
    label_map = models.JSONField(help_text="The class of each rhythm, and the thresholds.")
    flow = models.JSONField(default=dict, help_text="What was screened, excluded for each reason, and kept.")
    totals = models.JSONField(default=dict)
    episodes = models.ManyToManyField(Episode, related_name="+")
    erased_patients = models.PositiveIntegerField(default=0)
    created_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)

    objects = VersionQuerySet.as_manager()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["dataset", "number"], name="one_version_of_a_number")]

    def __str__(self) -> str:
        return f"{self.dataset} v{self.number}"

    def get_absolute_url(self) -> str:
        return f"/datasets/{self.dataset_id}/versions/{self.number}/"


class SegmentQuerySet(models.QuerySet["Segment"]):
    def visible_to(self, user: User) -> SegmentQuerySet:
        return self.filter(version__in=Version.objects.visible_to(user))


class Segment(models.Model):
    """A stretch of ECG in a version, with a copy of everything that a run needs to know about it."""

    class Kind(models.TextChoices):
        CLEAN = "clean", "clean ECG"
        CPR = "cpr", "CPR record"
        PAIR = "pair", "pair"
        EPISODE = "episode", "whole episode"

    class Split(models.TextChoices):
        DEVELOPMENT = "development"
        TEST = "test"

    version = models.ForeignKey(Version, models.CASCADE, related_name="segments")
    key = models.CharField(max_length=16, help_text="From the signal and the range: the same in every version.")
    name = models.CharField(max_length=30, help_text='Short and free of pseudonyms, such as "CPR 3" or "VF 12".')
    kind = models.CharField(max_length=10, choices=Kind)
    episode = models.ForeignKey(Episode, models.CASCADE, related_name="+")
    channel = models.ForeignKey(Channel, models.CASCADE, related_name="+")
    signal_sha256 = models.CharField(max_length=64)
    first_sample = models.BigIntegerField()
    stop_sample = models.BigIntegerField()
    # A pair's range above is its stretch under compressions; this is the clean one beside it.
    clean_first_sample = models.BigIntegerField(null=True, blank=True)
    clean_stop_sample = models.BigIntegerField(null=True, blank=True)
    protocol = models.CharField(max_length=30, blank=True, help_text="The paired protocol that a pair was cut for.")
    rhythm = models.CharField(max_length=10, blank=True)
    basis = models.CharField(max_length=10, blank=True)
    rhythm_class = models.CharField(max_length=10, blank=True)
    aha_class = models.CharField("AHA class", max_length=10, blank=True)
    amplitude_mv = models.FloatField(null=True, blank=True)
    rate_per_min = models.FloatField(null=True, blank=True)
    depth_mm = models.FloatField(null=True, blank=True)
    compressions = models.JSONField(default=list, help_text="Seconds from the first sample.")
    compressions_automatic = models.BooleanField(default=False)
    marks = models.JSONField(default=list, help_text="A whole episode's other marks, in seconds from the first sample.")
    flags = models.JSONField(default=list)
    patient_key = models.CharField(max_length=16)
    site_name = models.CharField(max_length=100)
    device = models.CharField(max_length=100, blank=True)
    split = models.CharField(max_length=12, choices=Split, blank=True, help_text="Empty where it is on both sides.")
    simulated = models.BooleanField(default=False)
    known_as = models.CharField(max_length=40, blank=True)

    objects = SegmentQuerySet.as_manager()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["version", "key"], name="one_segment_of_a_key")]

    def __str__(self) -> str:
        return self.name

    @property
    def start_s(self) -> float:
        return self.channel.start_s + self.first_sample / self.channel.fs

    @property
    def duration_s(self) -> float:
        return (self.stop_sample - self.first_sample) / self.channel.fs
