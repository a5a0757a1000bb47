from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from django.contrib.auth.models import User
from django.db import models
from django.db.models import Q

from apps.accounts.models import Collaboration
from apps.datasets.models import Segment, Version
from apps.jobs.models import Status
from cprsignal.advisors import ADVISORS
from cprsignal.filters import FILTERS
from cprsignal.methods import Parameter, Registry
from cprsignal.studies import arms

if TYPE_CHECKING:
    from apps.runs.studies import AnyStudy

EXTERNAL = "external"  # This is the name of a filter or an advisor that runs elsewhere and has none of its own.
SWITCH_WORDS = {"True": "on", "False": "off"}


def study_choices() -> list[tuple[str, str]]:
    from apps.runs.studies import STUDIES  # The studies import these models.

    return [(study.name, study.title) for study in STUDIES.values()]


class RunQuerySet(models.QuerySet["Run"]):
    def visible_to(self, user: User) -> RunQuerySet:
        return self.filter(version__in=Version.objects.visible_to(user))

    def changeable_by(self, user: User) -> RunQuerySet:
        curated = Collaboration.objects.changeable_by(user)
        return self.visible_to(user).filter(Q(created_by=user) | Q(collaboration__in=curated))


class Run(models.Model):
    """A study on a frozen dataset version. `specification` holds all that is needed to repeat it."""

    collaboration = models.ForeignKey(Collaboration, models.PROTECT, related_name="runs")
    version = models.ForeignKey(Version, models.PROTECT, related_name="runs")
    name = models.CharField(max_length=100)
    study = models.CharField(max_length=10, choices=study_choices)
    specification = models.JSONField()
    software_version = models.CharField(max_length=30)
    plugin_versions = models.JSONField(default=dict, blank=True, help_text='By "filter NAME" or "advisor NAME".')
    status = models.CharField(max_length=12, choices=Status, default=Status.QUEUED)
    message = models.TextField(blank=True, help_text="Why it failed, or what it waits for.")
    awaiting = models.JSONField(default=list, blank=True, help_text="What an outside method has yet to send.")
    received = models.JSONField(default=dict, blank=True, help_text="The subfolder of each outside method's work.")
    cases = models.PositiveIntegerField(default=0)
    planned = models.BooleanField(default=True, help_text="False until all its chunks are stored.")
    expected_s = models.FloatField(null=True, blank=True, help_text="The work that the measured costs foretold.")
    work_s = models.FloatField(null=True, blank=True, help_text="The time that its chunks took, on all workers.")
    repeat_of = models.ForeignKey("self", models.SET_NULL, null=True, blank=True, related_name="repeats")
    erased_patients = models.PositiveIntegerField(default=0)
    created_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)
    finished_at = models.DateTimeField(null=True, blank=True)
    archived_at = models.DateTimeField(null=True, blank=True, help_text="When it was put away from the list of runs.")

    objects = RunQuerySet.as_manager()

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return f"/runs/{self.pk}/"

    @property
    def kind(self) -> AnyStudy:
        from apps.runs.studies import study_of

        return study_of(self.study)

    @property
    def folder(self) -> str:
        return f"runs/{self.pk}"

    @property
    def chunk_folder(self) -> str:
        return f"{self.folder}/chunks"

    @property
    def exchange_folder(self) -> str:
        return f"{self.folder}/exchange"

    @property
    def derived_folder(self) -> str:
        """The folder of what can be made again from the results. It is emptied whenever they change."""
        return f"{self.folder}/derived"


class PartOfRunQuerySet(models.QuerySet):
    def visible_to(self, user: User) -> PartOfRunQuerySet:
        return self.filter(run__in=Run.objects.visible_to(user))


def setting_in_words(declared: Parameter | None, keyword: str, value: str) -> str:
    """Give a setting as a sentence has it: "cut-off 4.0 Hz". An outside method or a lost plug-in declares none."""
    title, unit = (declared.title, declared.unit) if declared else (keyword.replace("_", " "), "")
    title = title if title[:2].isupper() else title[0].lower() + title[1:]
    return f"{title} {SWITCH_WORDS.get(value, value)} {unit}".strip().replace(" /", "/")


def _spelt_out(label: str, registry: Registry[Any], name: str, keywords: dict[str, Any]) -> str:
    """Turn "hpf cutoff_hz=4.0" into "hpf (cut-off 4.0 Hz)"."""
    declared = {each.name: each for each in registry[name].parameters} if name in registry else {}
    settings = []
    for keyword, value in re.findall(r" (\w+)=(\S+)", label):
        if keyword in keywords:
            label = label.replace(f" {keyword}={value}", "")
            settings.append(setting_in_words(declared.get(keyword), keyword, value))
    return f"{label} ({', '.join(settings)})" if settings else label


class Arm(models.Model):
    """One filter and one advisor, with every parameter written out. An empty name means none."""

    run = models.ForeignKey(Run, models.CASCADE, related_name="arms")
    position = models.PositiveSmallIntegerField()
    label = models.CharField(max_length=200)
    filter = models.CharField(max_length=60, blank=True)
    parameters = models.JSONField(default=dict)
    advisor = models.CharField(max_length=60, blank=True)
    advisor_parameters = models.JSONField(default=dict)
    swept = models.JSONField(default=dict, help_text="The parameters that a sweep varies, with this arm's values.")
    tuned_on = models.JSONField(default=dict, help_text="For each method, the run's recordings that shaped it.")
    outside = models.JSONField(default=dict, help_text="For a filter or advisor that ran elsewhere, what it declares.")

    objects = PartOfRunQuerySet.as_manager()

    class Meta:
        ordering = ["run_id", "position"]
        constraints = [models.UniqueConstraint(fields=["run", "position"], name="one_arm_at_a_position")]

    def __str__(self) -> str:
        return self.label

    @property
    def title(self) -> str:
        """The label as a page gives it. Files and the API keep the parameters' keywords."""
        if "=" not in self.label:
            return self.label
        filtering, plus, advising = self.label.partition(" + ")
        filtering = _spelt_out(filtering, FILTERS, self.filter, self.parameters)
        return filtering + plus + _spelt_out(advising, ADVISORS, self.advisor, self.advisor_parameters)

    @property
    def is_external(self) -> bool:
        return bool(self.outside)

    @property
    def undeclared(self) -> list[str]:
        """The arm's outside methods that do not say what they were trained on."""
        return [getattr(self, role) for role, declared in self.outside.items() if not declared["trained_on"]]

    def for_study(self) -> arms.Arm:
        """Return the arm as the library takes it, without any method that runs elsewhere."""
        method, advisor = (
            None if role in self.outside else getattr(self, role) or None for role in ("filter", "advisor")
        )
        parameters, advisor_parameters = (
            registry[name].completed(stored) if name and name in registry else stored
            for registry, name, stored in (
                (FILTERS, method, self.parameters),
                (ADVISORS, advisor, self.advisor_parameters),
            )
        )
        return arms.Arm(method, parameters, advisor, advisor_parameters)


class Chunk(models.Model):
    """A share of a run's cases: these ECG segments under these CPR records, in these arms. Its job holds the lease."""

    run = models.ForeignKey(Run, models.CASCADE, related_name="chunks")
    ecgs = models.JSONField(help_text="Segment keys.")
    moments = models.JSONField(default=dict, help_text="For an ECG that is cut into windows, where these end.")
    artefacts = models.JSONField(default=list, help_text="Segment keys.")
    arms = models.JSONField(help_text="Positions.")
    rows = models.PositiveIntegerField()
    done = models.BooleanField(default=False)
    failure = models.TextField(blank=True, help_text="Why none of its cases could be computed.")
    work_s = models.FloatField(null=True, blank=True)

    objects = PartOfRunQuerySet.as_manager()

    class Meta:
        # With this, a run's progress is known without reading its chunks' long lists of keys.
        indexes = [models.Index(fields=["run", "done", "rows"], name="progress_of_a_run")]

    def __str__(self) -> str:
        return f"Chunk {self.pk} of run {self.run_id}"

    @property
    def file(self) -> str:
        return f"runs/{self.run_id}/chunks/{self.pk}.parquet"


class LeftOutTime(models.Model):
    """The stretches of an episode that lie in none of a run's windows."""

    run = models.ForeignKey(Run, models.CASCADE, related_name="left_out")
    segment = models.ForeignKey(Segment, models.CASCADE, related_name="+")
    stretches = models.JSONField(help_text="Each is [start, end, condition, reason], in seconds from the first sample.")

    def __str__(self) -> str:
        return f"Left out of run {self.run_id}"


class Total(models.Model):
    """An arm's results for one rhythm class, at one input SNR or window length. They outlive an erasure."""

    run = models.ForeignKey(Run, models.CASCADE, related_name="totals")
    arm = models.ForeignKey(Arm, models.CASCADE, related_name="totals")
    level_db = models.FloatField("input SNR (dB)", null=True, blank=True)
    window_s = models.FloatField("window (s)", null=True, blank=True)
    condition = models.CharField(max_length=10, blank=True, help_text="Of windows: cpr or pause.")
    rhythm_class = models.CharField(max_length=10, blank=True)
    figures = models.JSONField()

    objects = PartOfRunQuerySet.as_manager()

    class Meta:
        ordering = ["pk"]
        verbose_name = "result"

    def __str__(self) -> str:
        return f"Result {self.pk} of run {self.run_id}"
