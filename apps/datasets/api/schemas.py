from datetime import datetime
from typing import Any, Literal

from ninja import Field, Schema
from pydantic import ConfigDict

from apps.datasets.archive.manifest import Stage
from apps.datasets.models import Version
from apps.datasets.rules import Rules


class DatasetChange(Schema):
    """What is left out stays as it is, single rules too."""

    model_config = ConfigDict(extra="forbid")

    name: str | None = None
    description: str | None = None
    rules: Rules | None = None


class DatasetIn(Schema):
    model_config = ConfigDict(extra="forbid")

    name: str
    collaboration: int | None = Field(None, description="Needed only if you curate several.")
    description: str = ""
    rules: Rules | None = None


class DatasetOut(Schema):
    id: int
    name: str
    description: str
    collaboration: int = Field(alias="collaboration_id")
    rules: Rules
    sealed: bool
    locked_arms: list[dict[str, Any]]
    created_at: datetime


class VersionOut(Schema):
    id: int
    dataset: int = Field(alias="dataset_id")
    number: int
    sha256: str
    rules: Rules
    label_map: dict[str, Any]
    totals: dict[str, Any]
    labelling: dict[str, Any] = Field(description="How its rhythms had been labelled. Empty if that is not known.")
    flow: list[Stage]
    mixes_species: bool
    hash_scheme: int = Field(description="1: the hash leaves out species, sex, age, cpr and depths_mm. 2: it has them.")
    split_note: str
    sealed: bool
    imported: bool
    unseen_segments: int | None = Field(description="How many no curator had been shown, if that is known.")
    erased_patients: int
    created_at: datetime


class NewVersionOut(VersionOut):
    notices: list[str] = Field(description="What it repeats of what was there already.")


def with_notices(version: Version, notices: list[str]) -> Version:
    """Attach what `NewVersionOut` adds to a version."""
    vars(version)["notices"] = notices
    return version


class VersionStatus(Schema):
    labels_moved_on: list[int] = Field(description="The episodes whose labels have changed since the freezing.")
    sealed: bool
    locked_arms: list[dict[str, Any]]
    test_runs: int = Field(description="Runs that have touched the test split, in any version of the dataset.")


class Count(Schema):
    totals: dict[str, Any]
    flow: list[Stage]
    patients: list[dict[str, Any]]
    unseen: int = Field(description="Kept segments that no curator has been shown in the gallery or the admin.")


class Stretch(Schema):
    key: str
    episode: int = Field(alias="episode_id")
    kind: str
    protocol: str
    first_sample: int
    stop_sample: int
    clean_first_sample: int | None
    clean_stop_sample: int | None
    rhythm: str
    basis: str
    rhythm_class: str
    aha_class: str
    amplitude_mv: float | None
    rate_per_min: float | None
    depth_mm: float | None
    compressions: list[float] = Field(description="Seconds from the first sample.")
    depths_mm: list[float | None] = Field(description="Of each compression. Empty if none is known.")
    compressions_automatic: bool
    flags: list[str]
    patient_key: str
    site_name: str
    device: str
    species: str
    sex: str
    age: int | None
    cpr: str = Field(description="manual, mechanical, or empty.")
    split: str
    simulated: bool


class CandidateOut(Stretch):
    excluded: str = Field(description="The reason, or empty if it is kept.")


class SegmentOut(Stretch):
    name: str
    start_s: float
    duration_s: float
    signal_sha256: str
    marks: list[dict[str, Any]]
    known_as: str


class SegmentName(Schema):
    episode: int = Field(ge=0, lt=2**63)
    key: str


class DecisionIn(Schema):
    segments: list[SegmentName] = Field(min_length=1, max_length=5000)
    action: Literal["include", "exclude", "undo"]
    reason: str = Field("", description="An exclusion needs one.")


class DecisionOut(Schema):
    episode: int = Field(alias="episode_id")
    key: str
    include: bool
    reason: str
    decided_at: datetime


class Outcome(Schema):
    episode: int = Field(alias="episode_id")
    key: str
    excluded: str


class LockIn(Schema):
    run: int = Field(description="A finished run on this version's development split.")


class SegmentChangeOut(Schema):
    change: Literal["added", "removed", "changed"]
    details: list[str]
    segment: SegmentOut


class Comparison(Schema):
    same_content: bool
    rules: list[dict[str, Any]]
    segments: list[SegmentChangeOut]
