"""The notes by which a stored count or check is known to be current."""

from django.db import models
from django.db.models import Q


class Change(models.Model):
    """A note that something was written. The database's triggers add these: see `apps.datasets.changes`."""

    class Kind(models.TextChoices):
        LABELS = "labels"  # of an episode, or their review
        EPISODE = "episode"
        PATIENT = "patient"
        WITHDRAWN = "withdrawn"  # an episode has left a collaboration or a site
        DELETED = "deleted"  # an episode
        DECIDED = "decided"  # on a segment of an episode, in a dataset
        SHOWN = "shown"  # to a curator, likewise
        UNKNOWN = "unknown"  # anything may have changed, for the triggers were missing

    kind = models.CharField(max_length=10, choices=Kind)
    # These are plain numbers, because a note outlives what it is about.
    subject_id = models.BigIntegerField(help_text="The episode or the patient.")
    dataset_id = models.BigIntegerField(db_default=0)
    tick = models.BigIntegerField(null=True, db_index=True, help_text="Empty until the clock next advances.")

    class Meta:
        # With an index that began with the kind, SQLite would read every note of a kind in place of the recent ones.
        indexes = [
            models.Index(fields=["subject_id", "kind"], name="changes_by_subject"),
            models.Index(fields=["subject_id"], condition=Q(kind="withdrawn"), name="withdrawn_episodes"),
        ]

    def __str__(self) -> str:
        return f"Change {self.pk}"


class Clock(models.Model):
    """One row, with the last tick that any `Change` was given."""

    tick = models.BigIntegerField(default=0)

    def __str__(self) -> str:
        return f"Tick {self.tick}"
