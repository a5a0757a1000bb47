from __future__ import annotations

import hashlib
from typing import Any

from django.contrib.auth.models import User
from django.db import models
from django.db.models import Q

from apps.accounts.models import Collaboration, Role, Site
from apps.jobs.models import Status
from cprsignal.labels import RHYTHMS
from cprsignal.recording import CHANNEL_KINDS

RHYTHM_CHOICES = [(name, f"{name}: {rhythm.title}") for name, rhythm in RHYTHMS.items()]


class PatientQuerySet(models.QuerySet["Patient"]):
    def visible_to(self, user: User) -> PatientQuerySet:
        if user.is_superuser:
            return self.all()
        shared = Episode.objects.filter(shared_with__in=Collaboration.objects.visible_to(user))
        return self.filter(Q(site__in=Site.objects.visible_to(user)) | Q(pk__in=shared.values("patient")))

    def changeable_by(self, user: User) -> PatientQuerySet:
        return self.filter(site__in=Site.objects.changeable_by(user))


class Patient(models.Model):
    """Known by a pseudonym only, with the Utstein fields."""

    site = models.ForeignKey(Site, models.PROTECT, related_name="patients")
    pseudonym = models.CharField(max_length=64)
    # What datasets and results know the patient by. It is the same in every instance, and survives a renaming.
    key = models.CharField(max_length=16, editable=False, db_index=True)
    age = models.PositiveSmallIntegerField(null=True, blank=True, help_text="In years.")
    sex = models.CharField(max_length=6, blank=True, choices=[(sex, sex) for sex in ("female", "male", "other")])
    witnessed = models.BooleanField(null=True, blank=True)
    bystander_cpr = models.BooleanField("bystander CPR", null=True, blank=True)
    first_rhythm = models.CharField(max_length=10, blank=True, choices=RHYTHM_CHOICES)
    rosc = models.BooleanField("ROSC", null=True, blank=True)
    survived = models.BooleanField("survived to discharge", null=True, blank=True)
    species = models.CharField(max_length=30, blank=True)
    tags = models.CharField(max_length=300, blank=True, help_text="Separated by commas.")

    objects = PatientQuerySet.as_manager()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["site", "pseudonym"], name="one_pseudonym_in_a_site")]

    def __str__(self) -> str:
        return self.pseudonym

    def save(self, *args: Any, **kwargs: Any) -> None:
        self.key = self.key or hashlib.sha256(f"{self.site.slug}/{self.pseudonym}".encode()).hexdigest()[:16]
        super().save(*args, **kwargs)


class UploadQuerySet(models.QuerySet["Upload"]):
    def visible_to(self, user: User) -> UploadQuerySet:
        return self.filter(site__in=Site.objects.visible_to(user))


class Upload(models.Model):
    """Files that arrived together. Each case in them becomes an episode."""

    site = models.ForeignKey(Site, models.PROTECT, related_name="uploads")
    created_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)

    objects = UploadQuerySet.as_manager()

    def __str__(self) -> str:
        return f"Upload {self.pk}"


class EpisodeQuerySet(models.QuerySet["Episode"]):
    def visible_to(self, user: User, role: str = Role.VIEWER) -> EpisodeQuerySet:
        """Those of the user's sites, and those shared with the user's collaborations."""
        if user.is_superuser:
            return self.all()
        shares = Episode.shared_with.through.objects.filter(
            collaboration__in=Collaboration.objects.visible_to(user, role)
        )
        return self.filter(Q(site__in=Site.objects.visible_to(user, role)) | Q(pk__in=shares.values("episode")))

    def changeable_by(self, user: User) -> EpisodeQuerySet:
        return self.filter(site__in=Site.objects.changeable_by(user))

    def open_to(self, collaboration: Collaboration) -> EpisodeQuerySet:
        """Those that the collaboration's datasets may use."""
        ready = self.filter(status=Status.DONE)
        return (
            ready.filter(site=collaboration.home_id)
            if collaboration.home_id
            else ready.filter(shared_with=collaboration)
        )


class Episode(models.Model):
    class CprKind(models.TextChoices):
        MANUAL = "manual"
        MECHANICAL = "mechanical"

    site = models.ForeignKey(Site, models.PROTECT, related_name="episodes")
    patient = models.ForeignKey(Patient, models.CASCADE, related_name="episodes")
    upload = models.ForeignKey(Upload, models.SET_NULL, null=True, blank=True, related_name="episodes")
    shared_with = models.ManyToManyField(Collaboration, blank=True, related_name="shared_episodes")
    status = models.CharField(max_length=12, choices=Status, default=Status.QUEUED)
    message = models.TextField(blank=True, help_text="Why it failed, or what it waits for.")
    notices = models.JSONField(default=list, blank=True, help_text="What the reader assumed or found wrong.")
    format = models.CharField(max_length=30, blank=True)
    device = models.CharField(max_length=100, blank=True)
    cpr_kind = models.CharField("CPR", max_length=10, choices=CprKind, blank=True)
    simulated = models.BooleanField(default=False)
    known_as = models.CharField(max_length=40, blank=True, help_text="The public recording that its content matches.")
    credit = models.TextField(blank=True)
    start_s = models.FloatField(default=0)
    end_s = models.FloatField(default=0)
    created_at = models.DateTimeField(auto_now_add=True)

    objects = EpisodeQuerySet.as_manager()

    def __str__(self) -> str:
        return f"Episode {self.pk}"

    def get_absolute_url(self) -> str:
        return f"/episodes/{self.pk}/"

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def folder(self) -> str:
        """Where its signals are in the storage."""
        return f"episodes/{self.pk}"

    def channel(self, kind: str) -> Channel | None:
        """The first channel of this kind."""
        return next((channel for channel in self.channels.all() if channel.kind == kind), None)


class ChannelQuerySet(models.QuerySet["Channel"]):
    def visible_to(self, user: User) -> ChannelQuerySet:
        return self.filter(episode__in=Episode.objects.visible_to(user))


class Channel(models.Model):
    """A stored signal, which never changes. `gaps`, `clipped` and `flat` are [start, end] times in seconds."""

    episode = models.ForeignKey(Episode, models.CASCADE, related_name="channels")
    position = models.PositiveSmallIntegerField()
    name = models.CharField(max_length=100)
    kind = models.CharField(max_length=12, choices=[(kind, kind) for kind in CHANNEL_KINDS])
    unit = models.CharField(max_length=20)
    fs = models.FloatField("sampling rate (Hz)")
    start_s = models.FloatField()
    length = models.BigIntegerField("samples")
    sha256 = models.CharField(max_length=64, db_index=True)
    gaps = models.JSONField(default=list)
    clipped = models.JSONField(default=list)
    flat = models.JSONField(default=list)

    objects = ChannelQuerySet.as_manager()

    class Meta:
        ordering = ["episode_id", "position"]
        constraints = [models.UniqueConstraint(fields=["episode", "position"], name="one_channel_at_a_position")]

    def __str__(self) -> str:
        return f"{self.name} of episode {self.episode_id}"

    @property
    def end_s(self) -> float:
        return self.start_s + self.length / self.fs

    @property
    def folder(self) -> str:
        return f"episodes/{self.episode_id}/{self.position}"
