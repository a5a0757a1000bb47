"""Warnings that come from the dataset: cases kept in spite of a flag, and patients on both sides of its split."""

from collections import Counter

from apps.dashboards.display.wording import counted, listed
from apps.dashboards.query.view import View
from apps.datasets.rules import FLAGS
from apps.datasets.versions.splits import patients_on_both_sides

MODEL_LABELLED = "model-labelled"


def flags_note(view: View) -> str:
    # A whole episode's faults are met where they lie: the pipeline copes with them, and a window has its own flags.
    flagged = view.run.version.segments.exclude(kind="episode").exclude(flags=[]).values_list("key", "flags")
    used = view.segment_keys
    counts, what = Counter(flag for key, flags in flagged if key in used for flag in flags), "this run's segments"
    if "flags" in view.grid.ecgs:
        counts, what = Counter(" ".join(view.cases().ecgs("flags").tolist()).split()), "these windows"
    # Two names for one patient are already counted as one, and a model's labels have a badge of their own.
    del counts["same-patient"], counts[MODEL_LABELLED]
    parts = [f"{counts[flag]:,} as “{FLAGS[flag]}”" for flag in FLAGS if flag in counts]
    return f"Some of {what} were kept although flagged: {listed(parts)}." if parts else ""


def model_labelled(view: View) -> int:
    """Count the run's segments whose rhythms a model labelled."""
    used = view.segment_keys
    flagged = view.run.version.segments.exclude(flags=[]).values_list("key", "flags")
    return sum(key in used and MODEL_LABELLED in flags for key, flags in flagged)


def split_notes(view: View) -> list[str]:
    """Say where the test split is not independent of the development split."""
    version, notes = view.run.version, []
    if view.study.has_cpr_records and version.split_note:
        notes.append(version.split_note)
    if leaked := patients_on_both_sides(version):
        notes.append(f"Since freezing, {counted(leaked, 'patient')} proved to be in both splits.")
    return notes
