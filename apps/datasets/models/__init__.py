from apps.datasets.models.caches import Count, CountedBlock, CountedEpisode, Cut, Landmarks, Standing
from apps.datasets.models.changes import Change, Clock
from apps.datasets.models.datasets import (
    ONE_CPR_PATIENT,
    Dataset,
    DatasetQuerySet,
    Decision,
    DecisionQuerySet,
    FrozenReason,
    Segment,
    SegmentQuerySet,
    Sighting,
    SplitAssignment,
    Version,
    VersionQuerySet,
    WholeManager,
)
from apps.datasets.models.jobs import DatasetJob, DatasetJobQuerySet

__all__ = [
    "ONE_CPR_PATIENT",
    "Change",
    "Clock",
    "Count",
    "CountedBlock",
    "CountedEpisode",
    "Cut",
    "Dataset",
    "DatasetJob",
    "DatasetJobQuerySet",
    "DatasetQuerySet",
    "Decision",
    "DecisionQuerySet",
    "FrozenReason",
    "Landmarks",
    "Segment",
    "SegmentQuerySet",
    "Sighting",
    "SplitAssignment",
    "Standing",
    "Version",
    "VersionQuerySet",
    "WholeManager",
]
