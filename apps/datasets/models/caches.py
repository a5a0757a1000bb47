"""What is stored only to save work. Any of it can be made again from the episodes and their labels."""

from django.db import models

from apps.datasets.models.datasets import Dataset, Segment, Version
from apps.datasets.models.jobs import DatasetJob
from apps.episodes.models import Channel, Episode


class Cut(models.Model):
    """A cache: the candidates that an episode gave at these lengths, while its layers were in this state."""

    episode = models.ForeignKey(Episode, models.CASCADE, related_name="+")
    recipe = models.CharField(max_length=80)
    state = models.CharField(max_length=64)
    labels_sha256 = models.CharField(max_length=64)
    candidates = models.JSONField()
    passed_over = models.JSONField()
    measures = models.JSONField(default=dict, help_text="The amplitude and rate of each candidate's clean range.")
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        # The rows are long, and these answer "which are current?" and "which are old?" without reading them.
        indexes = [
            models.Index(fields=["recipe", "episode", "state"], name="states_of_cuts"),
            models.Index(fields=["created_at", "recipe"], name="ages_of_cuts"),
        ]
        constraints = [models.UniqueConstraint(fields=["episode", "recipe"], name="one_cut_to_a_recipe")]

    def __str__(self) -> str:
        return f"Cut of episode {self.episode_id}"


class Landmarks(models.Model):
    """A cache: sparse fingerprints of an ECG with their positions, by which a copy or an excerpt of it is found."""

    channel = models.OneToOneField(Channel, models.CASCADE, primary_key=True, related_name="+")
    table = models.BinaryField()

    def __str__(self) -> str:
        return f"Landmarks of channel {self.channel_id}"


class Count(models.Model):
    """A cache: what some rules kept of a dataset's episodes, with every `Change` up to `tick` taken in."""

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="counts")
    key = models.CharField(max_length=64, help_text="Of the rules, the scope, the sites and the latest version.")
    scope = models.CharField(max_length=64, help_text="Of the episodes that were hidden from who asked.")
    tick = models.BigIntegerField()
    whole = models.BooleanField(default=False)
    job = models.ForeignKey(DatasetJob, models.SET_NULL, null=True, related_name="+")
    # A few decisions are taken in on the spot, which can leave these two behind.
    summed = models.BooleanField(default=True, help_text="Its summary and patients agree with its episodes.")
    drawn = models.BooleanField(default=True, help_text="So do the sides of the split.")
    cpr_on_both_sides = models.BooleanField(default=False)
    unseen = models.IntegerField(default=0)
    ecgs = models.CharField(max_length=64, help_text="Of the ECGs among which the overlaps were found.")
    summary = models.JSONField(default=dict, help_text="Totals, flow, and the patients with the most segments.")
    overlaps = models.JSONField(default=list)
    patients = models.JSONField(default=list)

    def __str__(self) -> str:
        return f"Count {self.pk}"


class CountedEpisode(models.Model):
    """What became of one episode's candidates in a count."""

    count = models.ForeignKey(Count, models.CASCADE, related_name="episodes", db_index=False)
    episode = models.ForeignKey(Episode, models.CASCADE, related_name="+")
    patient_key = models.CharField(max_length=16)
    partners = models.JSONField(default=list, help_text="The episodes that share its samples, each with the shift.")
    side = models.CharField(max_length=12, default=Segment.Split.DEVELOPMENT)
    basis = models.CharField(max_length=64, help_text="A later count with the same basis may copy the outcome.")
    outcome = models.JSONField()

    class Meta:
        indexes = [models.Index(fields=["count", "patient_key"], name="counted_by_patient")]
        constraints = [models.UniqueConstraint(fields=["count", "episode"], name="counted_once")]

    def __str__(self) -> str:
        return f"Episode {self.episode_id} in count {self.count_id}"


class CountedBlock(models.Model):
    """The candidates of a run of episodes by what the gallery filters on, so that it can skip to any page."""

    count = models.ForeignKey(Count, models.CASCADE, related_name="blocks")
    first_episode = models.BigIntegerField()
    last_episode = models.BigIntegerField()
    tallies = models.JSONField()

    def __str__(self) -> str:
        return f"Block {self.pk} of count {self.count_id}"


class Standing(models.Model):
    """A cache: how a version stands to its episodes, with every `Change` up to `tick` taken in."""

    version = models.OneToOneField(Version, models.CASCADE, primary_key=True, related_name="+")
    tick = models.BigIntegerField()
    moved = models.JSONField(default=list, help_text="The episodes whose labels are no longer the frozen ones.")
    on_both_sides = models.PositiveIntegerField(default=0, help_text="How many patients have proved to be in both.")
    credits = models.JSONField(default=list)

    def __str__(self) -> str:
        return f"Standing of version {self.version_id}"
