"""What a dashboard needs of a finished run, made once and kept beside its results."""

import json
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import lru_cache
from typing import IO, TYPE_CHECKING, Any, TypedDict

import numpy as np
from django.db.models import F, QuerySet

from apps import storage
from apps.dashboards.query.grid import SEGMENT_COLUMNS, Grid
from apps.jobs import queue
from apps.jobs.models import Status
from apps.runs.models import Run
from cprsignal.signals import ANALYSIS_FS

if TYPE_CHECKING:
    import pandas as pd

# Raise it when a stored form changes: the files are then made again.
FORM = 3
PORTRAIT_S, PORTRAIT_STEP, PORTRAIT_PEAK = 10.0, 4, 99
HARMONICS = 6
SEGMENTS_AT_ONCE = 50

_making = threading.RLock()


class Portrait(TypedDict):
    """What a CPR record looks like, over the stretch that the mixtures used."""

    waveform: list[int | None]  # its start, scaled to ±PORTRAIT_PEAK
    rate_per_min: float | None
    compression_fraction: float
    harmonics: list[float]  # the share of the power at each


class LeftOutTime(TypedDict):
    """The time that a window study left out for one reason."""

    condition: str
    reason: str
    seconds: float
    stretches: int
    episodes: int


def summarise_run(run_id: int) -> None:
    """Make a finished run's summaries in a worker, so that its first reader need not wait for them."""
    if run := Run.objects.filter(pk=run_id, status=Status.DONE, erased_patients=0).first():
        portraits_of(run)


def grid_of(run: Run) -> Grid:
    return _grid(run, run.finished_at)


def portraits_of(run: Run) -> dict[str, Portrait]:
    """Return the portrait of each CPR record, by its key."""
    return _portraits(run, run.finished_at)


def left_out_of(run: Run) -> list[LeftOutTime]:
    """Return the time that lies in none of a run's windows, by reason and longest first."""
    return _kept_json(run, "left-out.json", _make_left_out)


# `finished_at` tells a run from one that had its id before a restore.
@lru_cache(maxsize=4)
def _grid(run: Run, finished_at: datetime) -> Grid:
    with _kept(run, "grid.bin", _make_grid) as file:
        return Grid.mapped(file)


@lru_cache(maxsize=4)
def _portraits(run: Run, finished_at: datetime) -> dict[str, Portrait]:
    return _kept_json(run, "records.json", _make_portraits)


@contextmanager
def _kept(run: Run, name: str, make: Callable[[Run, IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    """Open one of a run's summaries. If it is missing, `make` writes it first."""
    name = f"{run.derived_folder}/dashboard-{FORM}-{name}"
    with ExitStack() as stack:
        try:
            file = stack.enter_context(storage.opened(name))
        except FileNotFoundError:
            with _making:
                if name in storage.names_under(run.derived_folder):
                    file = stack.enter_context(storage.opened(name))
                else:
                    file = stack.enter_context(tempfile.TemporaryFile())
                    make(run, file)
                    file.seek(0)
                    storage.write(name, file)
                    file.seek(0)
            if not Run.objects.filter(pk=run.pk, erased_patients=0).exists():  # an erasure came while it was being made
                storage.delete_folder(run.derived_folder)
        yield file


def _kept_json(run: Run, name: str, make: Callable[[Run], Any]) -> Any:
    with _kept(run, name, lambda run, file: file.write(json.dumps(make(run)).encode())) as file:
        return json.load(file)


def _make_grid(run: Run, file: IO[bytes]) -> None:
    from apps.dashboards.query.grid_building import write_grid
    from apps.runs import results

    with storage.opened(results.file_of(run)) as stored_results:
        write_grid(run, stored_results, _segments_of(run), file)


def _segments_of(run: Run) -> "pd.DataFrame":
    from apps.runs.results.describing import frame_of

    renamed = {"patient": F("patient_key"), "site": F("site_name"), "automatic": F("compressions_automatic")}
    stored = SEGMENT_COLUMNS.keys() - renamed.keys() - {"classes_under_cpr"}
    rows = run.version.segments.annotate(**renamed).values_list(*stored, *renamed)
    segments = frame_of(rows.iterator(), [*stored, *renamed])
    segments["classes_under_cpr"] = segments["key"].map(_classes_under_cpr(run) if "stops" in run.kind.columns else {})
    segments["device"] = segments["device"].replace("", "unknown")
    return segments


def _make_left_out(run: Run) -> list[LeftOutTime]:
    from apps.runs import results

    stretches = results.left_out(run)
    reasons: list[LeftOutTime] = [
        {
            "condition": str(condition),
            "reason": str(reason),
            "seconds": float((own["end_s"] - own["start_s"]).sum()),
            "stretches": len(own),
            "episodes": own["ecg"].nunique(),
        }
        for (condition, reason), own in stretches.groupby(["condition", "reason"], observed=True)
    ]
    return sorted(reasons, key=lambda each: -each["seconds"])


def _one_by_one(segments: QuerySet[Any, Any], stage: str) -> Iterator[Any]:
    """Yield the segments, of which only a few are read at a time, and report the job's progress."""
    ids = list(segments.order_by("pk").values_list("pk", flat=True))
    for first in range(0, len(ids), SEGMENTS_AT_ONCE):
        queue.report_progress(first / len(ids), stage)
        yield from segments.filter(pk__in=ids[first : first + SEGMENTS_AT_ONCE]).order_by("pk")


def _classes_under_cpr(run: Run) -> dict[str, str]:
    """Return, for each whole episode's key, the rhythm classes that its labels give to some of its compressions."""
    from cprsignal import Mark
    from cprsignal.labels import RHYTHMS
    from cprsignal.spans import overlap_s
    from cprsignal.studies.underlying import ADJACENT_S, infer_rhythms, rhythm_labels, under_compressions

    episodes, found = run.version.segments.filter(kind="episode"), {}
    for key, stored, instants in _one_by_one(episodes.values_list("key", "marks", "compressions"), "Reading labels"):
        marks = [Mark(**mark) for mark in stored] + [Mark("compression", instant) for instant in instants]
        pressed = under_compressions(marks)
        labels = rhythm_labels([*marks, *infer_rhythms(marks, run.version.rules["inherit_s"])])
        # Annotators let a pause's label run a little way into the compressions, which tests nothing.
        held = (label for label in labels if overlap_s(pressed, label.start_s, label.end_s) > ADJACENT_S)
        found[key] = " ".join(sorted({RHYTHMS[label.label].rhythm_class or "" for label in held}))
    return found


def _make_portraits(run: Run) -> dict[str, Portrait]:
    from apps.runs.planning.specification import Specification
    from cprsignal.compressions import compression_fraction, harmonics, summarise

    grid, specification = grid_of(run), Specification.model_validate(run.specification)
    segments = run.version.segments.select_related("channel", "episode")
    lengths = segments.filter(kind="clean").values_list("first_sample", "stop_sample", "channel__fs")
    longest_s = max(((stop - start) / fs for start, stop, fs in lengths), default=0)
    first, used = round(specification.offset_s * ANALYSIS_FS), set(grid.records.found("key"))
    portraits: dict[str, Portrait] = {}
    records = segments.filter(kind="cpr").prefetch_related("episode__channels") if any(used) else segments.none()
    for segment in (each for each in _one_by_one(records, "Drawing the CPR records") if each.key in used):
        signals = run.kind.load(segment, specification)
        # Only what the mixtures used can explain their results.
        values = signals.ecg[first : first + round(longest_s * ANALYSIS_FS)]
        used_s = len(values) / ANALYSIS_FS
        instants = signals.compressions - specification.offset_s
        instants = instants[(instants >= 0) & (instants < used_s)]
        shown = values[: round(PORTRAIT_S * ANALYSIS_FS) : PORTRAIT_STEP]
        peak = np.nanmax(np.abs(shown), initial=0) or 1.0
        portraits[segment.key] = {
            "waveform": [None if np.isnan(v) else round(v) for v in (shown * PORTRAIT_PEAK / peak).tolist()],
            "rate_per_min": summarise(instants).rate_per_min,
            "compression_fraction": compression_fraction(instants, specification.lead_in_s, used_s),
            "harmonics": harmonics(values, ANALYSIS_FS, instants, HARMONICS).tolist(),
        }
    return portraits
