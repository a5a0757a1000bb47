from __future__ import annotations

from django.contrib.auth.models import User
from django.db import models
from django.db.models import Q
from simple_history.models import HistoricalRecords

from apps.episodes.models import RHYTHM_CHOICES, Episode, EpisodeQuerySet
from cprsignal.labels import BASES, INTERVAL_KINDS, POINT_KINDS


def hidden_from(user: User) -> models.QuerySet:
    """The ids of the episodes that the user annotates blind: no one else's labels, filter output or advice."""
    return Assignment.objects.filter(annotator=user, blind=True).values("episode")


def labelled_episodes(user: User) -> EpisodeQuerySet:
    """The episodes whose labels, and whatever is computed from them, the user may see."""
    return Episode.objects.visible_to(user).exclude(pk__in=hidden_from(user))


class Origin(models.TextChoices):
    FILE = "file"
    ALGORITHM = "algorithm"
    PERSON = "person"


class LayerQuerySet(models.QuerySet["Layer"]):
    def visible_to(self, user: User) -> LayerQuerySet:
        own = Q(kind=Layer.Kind.ANNOTATOR, owner=user)
        return self.filter(own | ~Q(episode__in=hidden_from(user)), episode__in=Episode.objects.visible_to(user))


class Layer(models.Model):
    class Kind(models.TextChoices):
        FILE = "file"
        ALGORITHM = "algorithm"
        ANNOTATOR = "annotator"
        ADJUDICATED = "adjudicated"

    episode = models.ForeignKey(Episode, models.CASCADE, related_name="layers")
    kind = models.CharField(max_length=12, choices=Kind)
    name = models.CharField(max_length=100)
    owner = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    is_reference = models.BooleanField(default=False, help_text="Datasets take their labels from this layer.")
    changed_at = models.DateTimeField(auto_now=True)

    objects = LayerQuerySet.as_manager()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["episode"], condition=Q(is_reference=True), name="one_reference_layer")
        ]

    def __str__(self) -> str:
        return f"{self.name} of episode {self.episode_id}"


class AnnotationQuerySet(models.QuerySet["Annotation"]):
    def visible_to(self, user: User) -> AnnotationQuerySet:
        return self.filter(layer__in=Layer.objects.visible_to(user))


class Annotation(models.Model):
    """A `cprsignal.Mark` with its origin. `revision` counts its changes, so that a stale edit is a conflict."""

    layer = models.ForeignKey(Layer, models.CASCADE, related_name="annotations")
    kind = models.CharField(max_length=20, choices=[(kind, kind) for kind in (*INTERVAL_KINDS, *POINT_KINDS)])
    start_s = models.FloatField()
    end_s = models.FloatField(null=True, blank=True)
    label = models.CharField(max_length=10, blank=True, choices=RHYTHM_CHOICES)
    basis = models.CharField(max_length=10, blank=True, choices=[(basis, basis) for basis in BASES])
    value = models.FloatField(null=True, blank=True)
    note = models.TextField(blank=True)
    origin = models.CharField(max_length=10, choices=Origin)
    author = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    revision = models.PositiveIntegerField(default=1)

    objects = AnnotationQuerySet.as_manager()
    history = HistoricalRecords()

    class Meta:
        indexes = [models.Index(fields=["layer", "kind", "start_s"])]

    def __str__(self) -> str:
        return f"{self.label or self.kind} at {self.start_s:.2f} s"


class Assignment(models.Model):
    episode = models.ForeignKey(Episode, models.CASCADE, related_name="assignments")
    annotator = models.ForeignKey(User, models.PROTECT, related_name="assignments")
    blind = models.BooleanField(default=False)
    finished_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["episode", "annotator"], name="one_assignment_each")]

    def __str__(self) -> str:
        return f"Episode {self.episode_id} for {self.annotator}"
