"""Datasets, what their curators decide, and their frozen versions."""

from __future__ import annotations

from django.contrib.auth.models import User
from django.db import models
from django.db.models import Exists, F, OuterRef, Q

from apps.accounts.models import Collaboration
from apps.annotations.models import hidden_from, labelled_episodes
from apps.datasets.models.changes import Change
from apps.episodes.models import Channel, Episode, Patient

ONE_CPR_PATIENT = (
    "All CPR records come from one patient, so only the ECGs are split. "
    "The test split does not show how a method does on another patient's artefact."
)


def _holdings_closed_to(user: User) -> list[models.QuerySet]:
    """Return the holdings of episodes that the user annotates blind, and of those that they may no longer see.

    A version takes only what all its collaboration's members may see. So the second are among the episodes that have
    been withdrawn at some time, and the other thousands need not be read.
    """
    holdings = Version.episodes.through.objects.all()
    withdrawn = Change.objects.filter(kind=Change.Kind.WITHDRAWN).values("subject_id")
    unseen = ~Exists(Episode.objects.visible_to(user).filter(pk=OuterRef("episode")))
    return [holdings.filter(episode__in=hidden_from(user)), holdings.filter(unseen, episode__in=withdrawn)]


class WholeManager(models.Manager):
    """Leaves out what a job is still writing. Only `with_drafts` finds that."""

    def get_queryset(self) -> models.QuerySet:
        return super().get_queryset().filter(draft=False)


class DatasetQuerySet(models.QuerySet["Dataset"]):
    def visible_to(self, user: User) -> DatasetQuerySet:
        """Return the datasets of the user's collaborations in whose every version the user may see all."""
        own = self.filter(collaboration__in=Collaboration.objects.visible_to(user))
        for closed in _holdings_closed_to(user):
            own = own.exclude(pk__in=closed.filter(version__draft=False).values("version__dataset"))
        return own

    def changeable_by(self, user: User) -> DatasetQuerySet:
        return self.visible_to(user).filter(collaboration__in=Collaboration.objects.changeable_by(user))


class Dataset(models.Model):
    """Rules that choose segments from a collaboration's episodes."""

    collaboration = models.ForeignKey(Collaboration, models.PROTECT, related_name="datasets")
    name = models.CharField(max_length=100)
    description = models.TextField(blank=True)
    rules = models.JSONField(default=dict)
    # Patients keep their side, so a seal covers every version: a new one would otherwise open it.
    sealed_at = models.DateTimeField(null=True, blank=True)
    locked_at = models.DateTimeField(null=True, blank=True)
    locked_arms = models.JSONField(default=list, blank=True, help_text="All that may run on the test split.")
    last_numbers = models.JSONField(default=dict, blank=True, help_text='The last number in names such as "VF 12".')
    created_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)
    draft = models.BooleanField(default=False, editable=False)

    objects = WholeManager.from_queryset(DatasetQuerySet)()
    with_drafts = DatasetQuerySet.as_manager()

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return f"/datasets/{self.pk}/"

    @property
    def sealed(self) -> bool:
        return self.sealed_at is not None and self.locked_at is None


class VersionQuerySet(models.QuerySet["Version"]):
    def visible_to(self, user: User) -> VersionQuerySet:
        own = self.filter(dataset__collaboration__in=Collaboration.objects.visible_to(user))
        for closed in _holdings_closed_to(user):
            own = own.exclude(pk__in=closed.values("version"))
        return own.filter(erasures_under_way=0)

    def changeable_by(self, user: User) -> VersionQuerySet:
        return self.visible_to(user).filter(dataset__collaboration__in=Collaboration.objects.changeable_by(user))


class Version(models.Model):
    """A frozen dataset. Only the erasure of a patient changes it."""

    class HashScheme(models.IntegerChoices):
        LABELS = 1, "signals and labels"
        COHORT = 2, "signals, labels, cohort fields and depths"

    dataset = models.ForeignKey(Dataset, models.PROTECT, related_name="versions")
    number = models.PositiveIntegerField()
    sha256 = models.CharField("content hash", max_length=64)
    hash_scheme = models.PositiveSmallIntegerField("the hash covers", choices=HashScheme, default=HashScheme.COHORT)
    rules = models.JSONField()
    label_map = models.JSONField(help_text="The class of each rhythm, and the thresholds.")
    flow = models.JSONField(default=list, help_text="What was screened, excluded for each reason, and kept.")
    totals = models.JSONField(default=dict)
    labelling = models.JSONField(default=dict, blank=True, help_text="How its rhythms had been labelled and reviewed.")
    episodes = models.ManyToManyField(Episode, related_name="+")
    unseen_segments = models.PositiveIntegerField(
        null=True, blank=True, help_text="How many of its segments no curator had seen when it was frozen."
    )
    erased_patients = models.PositiveIntegerField(default=0)
    erasures_under_way = models.PositiveIntegerField(default=0, help_text="While there is one, nobody sees it.")
    imported = models.BooleanField(default=False)
    created_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)
    draft = models.BooleanField(default=False, editable=False)

    objects = WholeManager.from_queryset(VersionQuerySet)()
    with_drafts = VersionQuerySet.as_manager()

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["dataset", "number"], condition=Q(draft=False), name="one_version_of_a_number"
            )
        ]

    def __str__(self) -> str:
        return f"{self.dataset} v{self.number}"

    def get_absolute_url(self) -> str:
        return f"/datasets/{self.dataset_id}/versions/{self.number}/"

    @property
    def sealed(self) -> bool:
        """Whether runs must stay off the test split until a curator locks the methods."""
        return self.dataset.sealed

    @property
    def simulated(self) -> bool:
        return bool(self.totals.get("simulated"))

    @property
    def model_labelled(self) -> int:
        """The number of its segments from episodes in which a model labelled any rhythm."""
        return self.totals.get("flags", {}).get("model-labelled", 0)

    @property
    def species(self) -> list[str]:
        """The names of its species, with "unknown" for patients who have none."""
        return list(self.totals.get("species", ()))

    @property
    def mixes_species(self) -> bool:
        return bool(self.totals.get("mixes_species"))

    @property
    def split_note(self) -> str:
        """The caveat for results on one side of the split, or "" if there is none."""
        return ONE_CPR_PATIENT if self.totals.get("cpr_on_both_sides") else ""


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
    depths_mm = models.JSONField(default=list, help_text="Of each compression, or null. Empty if none is known.")
    compressions_automatic = models.BooleanField(default=False)
    marks = models.JSONField(default=list, help_text="A whole episode's other marks, in seconds from the first sample.")
    flags = models.JSONField(default=list)
    labels_sha256 = models.CharField(max_length=64, blank=True, help_text="Of the episode's labels when it was frozen.")
    # Patients whose recordings prove to be one person's share a key that is none of their own.
    patient_key = models.CharField(max_length=16)
    site_name = models.CharField(max_length=100)
    device = models.CharField(max_length=100, blank=True)
    species = models.CharField(max_length=30, blank=True, help_text="In lower case.")
    sex = models.CharField(max_length=6, blank=True)
    age = models.PositiveSmallIntegerField(null=True, blank=True, help_text="In years.")
    cpr = models.CharField("CPR", max_length=10, choices=Episode.CprKind, blank=True)
    split = models.CharField(max_length=12, choices=Split, blank=True, help_text="Empty where it is on both sides.")
    simulated = models.BooleanField(default=False)
    known_as = models.CharField(max_length=40, blank=True)

    objects = SegmentQuerySet.as_manager()

    class Meta:
        # The rows are long, and this counts them by kind and class without reading them.
        indexes = [models.Index(fields=["version", "kind", "rhythm_class"], name="segments_by_class")]
        constraints = [models.UniqueConstraint(fields=["version", "key"], name="one_segment_of_a_key")]

    def __str__(self) -> str:
        return self.name

    @property
    def start_s(self) -> float:
        return self.channel.start_s + self.first_sample / self.channel.fs

    @property
    def duration_s(self) -> float:
        return (self.stop_sample - self.first_sample) / self.channel.fs


class DecisionQuerySet(models.QuerySet["Decision"]):
    def visible_to(self, user: User) -> DecisionQuerySet:
        still_open = Q(episode__site=F("dataset__collaboration__home")) | Q(
            Exists(
                Episode.shared_with.through.objects.filter(
                    episode=OuterRef("episode"), collaboration=OuterRef("dataset__collaboration")
                )
            )
        )
        return self.filter(
            still_open, dataset__in=Dataset.objects.visible_to(user), episode__in=labelled_episodes(user)
        )

    def changeable_by(self, user: User) -> DecisionQuerySet:
        return self.visible_to(user).filter(dataset__in=Dataset.objects.changeable_by(user))


class Decision(models.Model):
    """A curator's decision on one segment, which overrules the flags and the cap in the versions to come."""

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="decisions")
    episode = models.ForeignKey(Episode, models.CASCADE, related_name="+")
    key = models.CharField("segment key", max_length=16)
    kind = models.CharField(max_length=10, choices=Segment.Kind, default=Segment.Kind.CLEAN)
    protocol = models.CharField(max_length=30, blank=True)
    first_sample = models.BigIntegerField(default=0)
    stop_sample = models.BigIntegerField(default=0)
    include = models.BooleanField()
    reason = models.CharField(max_length=200, blank=True)
    decided_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    decided_at = models.DateTimeField(auto_now=True)

    objects = DecisionQuerySet.as_manager()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["dataset", "episode", "key"], name="one_decision_on_a_segment")]

    def __str__(self) -> str:
        return f"{'Include' if self.include else 'Exclude'} {self.key}"


class Sighting(models.Model):
    """A segment that has been on a curator's screen, with the rhythm that it was labelled as then."""

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="sightings")
    episode = models.ForeignKey(Episode, models.CASCADE, related_name="+")
    key = models.CharField("segment key", max_length=16)
    rhythm = models.CharField(max_length=10, blank=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["dataset", "episode", "key", "rhythm"], name="one_sighting_of_a_segment")
        ]

    def __str__(self) -> str:
        return f"Sighting of {self.key}"


class FrozenReason(models.Model):
    """Links a curator's reason in a version's flow to its episode, so that an erasure can take the words out."""

    version = models.ForeignKey(Version, models.CASCADE, related_name="+")
    episode = models.ForeignKey(Episode, models.CASCADE, related_name="+")
    reason = models.CharField(max_length=300)

    def __str__(self) -> str:
        return f"A reason in version {self.version_id}"


class SplitAssignment(models.Model):
    """The side of the split on which a patient stays, from the first version that holds them."""

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="split_assignments")
    patient = models.ForeignKey(Patient, models.CASCADE, related_name="+")
    split = models.CharField(max_length=12, choices=Segment.Split)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["dataset", "patient"], name="one_side_for_a_patient")]

    def __str__(self) -> str:
        return f"Patient {self.patient_id} in {self.split}"
