"""The patients and episodes of an import. They are written in short transactions, and hidden until `show`.

An episode's row is written before its files and deleted after them, so whatever a killed import leaves can be found.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import zip_longest

from django.db import connection
from django.db.models import Exists, Model, OuterRef, QuerySet, Value
from django.db.models.functions import Concat, Right

from apps import storage
from apps.annotations.file_marks import add_file_marks
from apps.annotations.layers import add_marks
from apps.annotations.models import Annotation, Layer, Origin
from apps.database import in_pages
from apps.datasets import jobs
from apps.datasets.archive.reading import Contents, Report
from apps.datasets.models import DatasetJob, Segment, SplitAssignment
from apps.episodes.models import Channel, Episode, Patient
from apps.episodes.signals import store_channel
from apps.jobs import queue
from apps.jobs.models import Status
from apps.jobs.turns import delete_in_turns, write_in_turns
from cprsignal import Mark
from cprsignal.spans import joined

KEY_LENGTH = 16
PSEUDONYM = "imported-"
ARCHIVE_FORMAT = "dataset archive"
MARKS_AT_ONCE = 1000
EPISODE_AS_MARKS = 200  # its channels and layers take about as long to write
Step = tuple[Callable[[], object], int]  # a write, and how many marks it is worth


def patients_of(job_id: int) -> QuerySet[Patient]:
    return Patient._base_manager.filter(importing=job_id)


def episodes_of(job_id: int) -> QuerySet[Episode]:
    return Episode._base_manager.filter(importing=job_id)


def imports_holding(key: str) -> list[int]:
    """Return the imports that have hidden rows of the patient with this key."""
    staged = Patient._base_manager.filter(importing__isnull=False, pseudonym__endswith=key)
    return list(staged.values_list("importing", flat=True))


def _create(job: DatasetJob, rows: Iterable[Model]) -> None:
    def write(batch: list[Model]) -> None:
        jobs.hold(job)
        type(batch[0])._base_manager.bulk_create(batch)

    write_in_turns(rows, write)


def add_rows(job: DatasetJob, contents: Contents, dataset_id: int, report: Report) -> list[int]:
    """Add the patients with their sides, and the episodes without contents. Return the episodes' ids in order."""
    patients: dict[str, Patient] = {}
    sides: dict[str, str] = {}
    episodes = []
    for place, source in enumerate(contents.sources):
        report(place / len(contents.sources))
        first, *_ = segments = contents.segments_of(place)
        if (key := first.patient_key) not in patients:
            # The site may have this key already, or get it meanwhile. Until `show`, it only ends the pseudonym.
            known = {name: getattr(first, name) for name in ("species", "sex", "age")}
            patients[key] = Patient(site=job.site, importing=job.pk, pseudonym=f"import {job.pk} of {key}", **known)
        if splits := [each.split for each in segments if each.split]:
            sides[key] = splits[-1]
        episodes.append(
            Episode(
                site=job.site,
                importing=job.pk,
                patient=patients[key],
                status=Status.RUNNING,
                format=ARCHIVE_FORMAT,
                options={} if any(each.kind == Segment.Kind.EPISODE for each in segments) else {"excerpts": True},
                credit=source.credit,
                cpr_kind=first.cpr,
                start_s=min(signal.start_s for signal in source.signals),
                end_s=max(signal.start_s + signal.length / signal.fs for signal in source.signals),
                **{name: getattr(first, name) for name in ("device", "simulated", "known_as")},
            )
        )
    _create(job, patients.values())
    _create(job, episodes)
    _create(job, (SplitAssignment(dataset_id=dataset_id, patient=patients[key], split=sides[key]) for key in sides))
    return [episode.pk for episode in episodes]


def _marks(segments: list[Segment], ecg: Channel) -> list[Mark]:
    """Return the marks that the frozen segments give their episode, on its clock."""
    whole = [segment for segment in segments if segment.kind == Segment.Kind.EPISODE]
    marks, rhythms = [], defaultdict(list)
    depths: dict[float, float | None] = {}  # by instant
    for segment in whole or segments:
        start_s = ecg.start_s + segment.first_sample / ecg.fs
        depths |= {round(start_s + at, 4): mm for at, mm in zip_longest(segment.compressions, segment.depths_mm)}
        for mark in (Mark(**fields) for fields in segment.marks):
            end_s = None if mark.end_s is None else start_s + mark.end_s
            marks.append(replace(mark, start_s=start_s + mark.start_s, end_s=end_s))
        if segment.rhythm:
            rhythms[segment.rhythm, segment.basis].append((start_s, ecg.start_s + segment.stop_sample / ecg.fs))
    for (rhythm, basis), spans in rhythms.items():
        marks += [Mark("rhythm", start, end, rhythm, basis) for start, end in joined(spans)]
    return marks + [Mark("compression", at, value=depths[at]) for at in sorted(depths)]


def _steps(episode: Episode, channels: list[Channel], segments: list[Segment], original: int | None) -> Iterator[Step]:
    marks = _marks(segments, channels[0])
    own = Layer(episode=episode, kind=Layer.Kind.FILE, name="Dataset archive", is_reference=True)
    detected = None
    if any(segment.compressions_automatic for segment in segments):
        detected = Layer(episode=episode, kind=Layer.Kind.ALGORITHM, name="Detected")

    def begin() -> None:
        Channel.objects.bulk_create(channels)
        for layer in filter(None, [detected, own]):
            layer.save()
        if original:  # which may have been deleted since it was found
            still_there = Episode.objects.filter(pk=original).values("pk")
            Episode._base_manager.filter(pk=episode.pk).update(copy_of=still_there)

    yield begin, EPISODE_AS_MARKS
    if detected:
        for some in in_pages([mark for mark in marks if mark.kind == "compression"], MARKS_AT_ONCE):
            yield partial(add_marks, layer=detected, marks=some, origin=Origin.ALGORITHM), len(some)
        marks = [mark for mark in marks if mark.kind != "compression"]
    model_labelled = any("model-labelled" in segment.flags for segment in segments)
    for some in in_pages(marks, MARKS_AT_ONCE):
        yield partial(add_file_marks, own, some, model_labelled=model_labelled), len(some)


def _write(steps: Iterable[Step], before_each: Callable[[], object] = lambda: None) -> None:
    """Do the steps in turns. They are bundled to about one weight, as a turn's length is judged from the last."""

    def bundles() -> Iterator[list[Callable[[], object]]]:
        bundle, total = [], 0
        for step, weight in steps:
            bundle.append(step)
            if (total := total + weight) >= MARKS_AT_ONCE:
                yield bundle
                bundle, total = [], 0
        yield bundle

    def write(batch: list[list[Callable[[], object]]]) -> None:
        before_each()
        for bundle in batch:
            for step in bundle:
                step()

    write_in_turns(bundles(), write, first=1)


def fill(job: DatasetJob, contents: Contents, ids: list[int], originals: Mapping[str, int], report: Report) -> None:
    """Give the episodes their signals and labels. `originals` are the site's own episodes, by the hash of the ECG."""

    def steps() -> Iterator[Step]:
        for place, (pk, source) in enumerate(zip(ids, contents.sources, strict=True)):
            report(place / len(ids))
            episode = Episode(pk=pk, site=job.site)
            channels = [store_channel(episode, at, contents.samples(each)) for at, each in enumerate(source.signals)]
            yield from _steps(episode, channels, contents.segments_of(place), originals.get(channels[0].sha256))

    try:
        _write(steps(), partial(jobs.hold, job))
    except jobs.CalledOff:
        # A request that does the work itself is not killed, and may have written on after the rows were discarded.
        for pk in set(ids) - set(episodes_of(job.pk).values_list("pk", flat=True)):
            storage.delete_folder(Episode(pk=pk).folder)
        raise


def show(job: DatasetJob) -> None:
    """Show the rows, in the caller's transaction and with the site locked. The site's own patients keep their place."""
    own = list(Patient.objects.filter(site=job.site).values_list("pk", "key", "pseudonym"))
    known = {name.removeprefix(PSEUDONYM): pk for pk, _, name in own if name.startswith(PSEUDONYM)}
    known |= {key: pk for pk, key, _ in own}
    staged = patients_of(job.pk).values_list("pk", "pseudonym")
    moves = [(known[name[-KEY_LENGTH:]], pk) for pk, name in staged if name[-KEY_LENGTH:] in known]
    with connection.cursor() as cursor:  # thousands of updates through the ORM would hold the lock for seconds
        for model in (Episode, SplitAssignment) if moves else ():
            cursor.executemany(f"UPDATE {model._meta.db_table} SET patient_id = %s WHERE patient_id = %s", moves)
    key = Right("pseudonym", KEY_LENGTH)
    # Only the job's episodes can be theirs. Asked for those, PostgreSQL may compare each with every patient.
    new = patients_of(job.pk).filter(Exists(Episode._base_manager.filter(patient=OuterRef("pk"))))
    new.update(key=key, pseudonym=Concat(Value(PSEUDONYM), key), importing=None)
    episodes_of(job.pk).update(status=Status.DONE, importing=None)


def discard(job_id: int) -> None:
    """Delete whatever of an import is still hidden."""
    ids = list(episodes_of(job_id).order_by("pk").values_list("pk", flat=True))

    def steps() -> Iterator[Step]:
        for place, pk in enumerate(ids):
            if not place % 20:
                queue.report_progress(place / len(ids), "Removing what was imported")
            storage.delete_folder(Episode(pk=pk).folder)
            marks = Annotation.objects.filter(layer__episode=pk).values_list("pk", flat=True)
            for some in in_pages(list(marks), MARKS_AT_ONCE):
                yield Annotation.objects.filter(pk__in=some).delete, len(some)

    _write(steps())
    delete_in_turns(episodes_of(job_id), first=10)
    delete_in_turns(patients_of(job_id))
