"""Reading an episode's originals into channels and labels, as an ordered list of stages.

Every stage may run twice: files are replaced whole, and all rows appear in the last stage's one transaction.
"""

import errno
import json
import logging
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from django.core.exceptions import ValidationError
from django.db import IntegrityError, transaction

import cprsignal
from apps import storage
from apps.annotations.aside import attach, staging
from apps.annotations.bases import correct_imported_bases
from apps.annotations.file_marks import file_rows
from apps.annotations.layers import INHERITED_KINDS, rows_from
from apps.annotations.models import Layer, Origin
from apps.episodes.models import Channel, Episode, Original, lock_site
from apps.episodes.pseudonyms import find_or_create_patient
from apps.episodes.signals import store_channel
from apps.jobs.faults import is_from_s3
from apps.jobs.models import ACTIVE, Status
from apps.jobs.queue import is_called_off, report_progress
from apps.pages.words import clock
from apps.workflows.ingest import originals, questions
from apps.workflows.ingest.copies import CopySearch, record_copy, search_for_copies
from apps.workflows.ingest.detecting import detect_compressions, with_periods
from apps.workflows.ingest.file_sets import follow_up, hints_of
from apps.workflows.ingest.patients import fill_public_species, has_made_up_patient, move_to_patient, public_pseudonym
from apps.workflows.ingest.privacy import without_names
from cprsignal import Mark, Recording, compressions, provenance
from cprsignal.io import DiskFull, NeedsInput, OnlyAnnotations, ReadError, SeveralCases
from cprsignal.io.file_sets import LUCAS_ALONE
from cprsignal.spans import without

log = logging.getLogger(__name__)


@dataclass
class Reading:
    """What the stages hand on to each other."""

    episode: Episode
    folder: Path
    paths: list[Path] = field(default_factory=list)
    recording: Recording = field(default_factory=lambda: Recording([]))
    stated: list[Mark] = field(default_factory=list)
    detected: list[Mark] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    copies: CopySearch | None = None


def fetch_originals(reading: Reading) -> None:
    reading.paths = originals.restore(reading.episode, reading.folder / "files")


def read_signals(reading: Reading) -> None:
    episode = reading.episode
    hints = hints_of(episode)
    # The readers unpack into the temporary folder, where nobody would find what a killed process leaves.
    before, tempfile.tempdir = tempfile.tempdir, str(reading.folder)
    try:
        reading.recording = cprsignal.read(reading.paths, **hints)
    except NeedsInput as needs:
        reading.recording = questions.read_as_remembered(episode, reading.paths, needs)
    finally:
        tempfile.tempdir = before
    if not reading.recording.has("ecg"):
        raise ReadError("There is no ECG in these files. Upload all the files of the case together.")
    channels = reading.recording.channels
    episode.start_s, episode.end_s = min(c.start_s for c in channels), max(c.end_s for c in channels)


def trace_origin(reading: Reading) -> None:
    episode, recording = reading.episode, reading.recording
    episode.format, episode.device = recording.format[:30], episode.device or recording.device[:100]
    episode.known_as = episode.known_as or provenance.identify(recording)
    episode.credit = episode.credit or provenance.credit(episode.known_as)
    episode.cpr_kind = episode.cpr_kind or recording.cpr_kind
    episode.simulated |= recording.simulated


def state_rhythm(reading: Reading) -> None:
    """Label with the uploader's rhythm whatever time the file leaves without one."""
    episode, recording = reading.episode, reading.recording
    if not (rhythm := episode.options.get("rhythm")):
        return
    labelled = sorted((m.start_s, m.end_s or m.start_s) for m in recording.marks if m.kind == "rhythm")
    if labelled:
        recording.notices.append("The file has rhythm labels, so the rhythm given at upload fills only the time left.")
    for start_s, end_s in without([(episode.start_s, episode.end_s)], labelled):
        if end_s - start_s > 0.01:
            reading.stated.append(Mark("rhythm", start_s, end_s, rhythm, "stated"))


def find_compressions(reading: Reading) -> None:
    episode, recording = reading.episode, reading.recording
    whole = (episode.start_s, episode.end_s)
    if not len(recording.compressions):
        # Asystole given at upload is how the form and the manual say to bring a CPR record.
        cpr_stated = bool(episode.cpr_kind) or episode.options.get("rhythm") == "ASY"
        detection = detect_compressions(recording, whole, cpr_stated)
        reading.detected = detection.marks
        if detection.notice:
            recording.notices.append(detection.notice)
    elif recording.compressions_detected:
        reading.detected = with_periods([mark for mark in recording.marks if mark.kind == "compression"], whole)
        recording.marks = [mark for mark in recording.marks if mark.kind != "compression"]
        recording.notices.append("The file's compressions had been found automatically, and are labelled so.")


def check_step(reading: Reading) -> None:
    recording = reading.recording
    marked = Recording(recording.channels, recording.marks + reading.detected)
    found = compressions.out_of_step(marked) if len(marked.compressions) else []
    reading.episode.out_of_step = [[round(float(seconds), 3) for seconds in stretch] for stretch in found]
    for start_s, end_s, shift_s in found:
        recording.notices.append(
            f"From {clock(start_s)} to {clock(end_s)} the compression marks are out of step with the ECG: they come "
            f"about {abs(shift_s):.1f} s {'before' if shift_s > 0 else 'after'} its artefact."
        )


def store_signals(reading: Reading) -> None:
    signals = reading.recording.channels
    if reading.episode.options.get("ask_again"):  # The first reading may have stored more blocks or channels.
        storage.delete_folder(reading.episode.folder)
    reading.channels = [store_channel(reading.episode, position, signal) for position, signal in enumerate(signals)]


def look_for_copies(reading: Reading) -> None:
    position, ecg = next((place, each) for place, each in enumerate(reading.recording.channels) if each.kind == "ecg")
    values = ecg.values[np.isfinite(ecg.values)]
    if not len(values) or not np.ptp(values):  # One flat line is like any other.
        return
    try:
        reading.copies = search_for_copies(reading.channels[position], share_done=0.9)
    except FileNotFoundError:  # Deleting the episode meanwhile takes its files, and is no failure.
        if Episode.objects.filter(pk=reading.episode.pk, status=Status.RUNNING).exists():
            raise


def publish(reading: Reading) -> None:
    episode, recording = reading.episode, reading.recording
    uploader = episode.upload.created_by if episode.upload else None
    rows = file_rows(recording.marks, recording.model_labelled) + rows_from(reading.stated, Origin.PERSON, uploader)
    detected = rows_from(reading.detected, Origin.ALGORITHM)
    inherits = set(INHERITED_KINDS) - {row["kind"] for row in rows}
    rows, corrections = correct_imported_bases(rows, rows + [row for row in detected if row["kind"] in inherits])
    try:
        with staging(episode) as stage:
            _show(reading, stage(rows), stage(detected) if detected else None, corrections)
    except (ValidationError, IntegrityError):  # Deleting the episode meanwhile takes its layers, and is no failure.
        if Episode.objects.filter(pk=episode.pk, status=Status.RUNNING).exists():
            raise


def _show(reading: Reading, from_file: Layer, detected: Layer | None, corrections: list[str]) -> None:
    found, recording = reading.episode, reading.recording
    with transaction.atomic():
        if not (episode := _still_ours(found)):
            return
        for name in ("start_s", "end_s", "format", "known_as", "credit", "simulated", "out_of_step", "shape"):
            setattr(episode, name, getattr(found, name))
        episode.device, episode.cpr_kind = episode.device or found.device, episode.cpr_kind or found.cpr_kind
        episode.notices = [without_names(notice, reading.paths) for notice in recording.notices]
        episode.notices += episode.options.get("notices", [])
        Channel.objects.bulk_create(reading.channels)
        attach(from_file, episode, kind=Layer.Kind.FILE, name=questions.FILE_LAYER, is_reference=True)
        if detected:
            attach(detected, episode, kind=Layer.Kind.ALGORITHM, name=questions.DETECTED_LAYER)
        episode.notices += corrections
        if episode.known_as and has_made_up_patient(episode):
            # Pieces of one public recording are one patient, and must not fall on both sides of a split.
            move_to_patient(episode, find_or_create_patient(episode.site_id, public_pseudonym(episode.known_as)))
        if reading.copies:
            episode.notices += record_copy(episode, reading.copies)
        fill_public_species(episode)
        if recording.one_of_several:
            episode.options["one_of_several"] = True
            episode.notices.append("The file holds other cases too, so no original is kept.")
        _settle(episode, Status.DONE)


@dataclass(frozen=True)
class Stage:
    words: str
    share_before: float
    run: Callable[[Reading], None]


STAGES = (
    Stage("Fetching the files", 0.0, fetch_originals),
    Stage("Reading the signals", 0.05, read_signals),
    Stage("Checking where it comes from", 0.5, trace_origin),
    Stage("Labelling the rhythm", 0.55, state_rhythm),
    Stage("Finding compressions", 0.55, find_compressions),
    Stage("Checking the marks against the ECG", 0.7, check_step),
    Stage("Storing the signals", 0.8, store_signals),
    Stage("Looking for copies", 0.9, look_for_copies),
    Stage("Saving the labels", 0.95, publish),
)


def ingest_episode(episode_id: int) -> None:
    # A failed one is taken too, because an operator may retry its job.
    waiting = Episode.objects.filter(pk=episode_id, status__in=[*ACTIVE, Status.FAILED])
    if waiting.filter(originals__kind=Original.Kind.MANIFEST).update(status=Status.RUNNING, message=""):
        _run_stages(Episode.objects.get(pk=episode_id))
    _tidy(episode_id)


def _run_stages(episode: Episode) -> None:
    with originals.scratch(episode) as folder:
        reading = Reading(episode, folder)
        try:
            for stage in STAGES:
                report_progress(stage.share_before, stage.words)
                stage.run(reading)
        except NeedsInput as needs:
            _ask(reading, needs)
        except DiskFull:  # This is no fault of the files, which must stay for a retry.
            raise OSError(errno.ENOSPC, "The disk is full.") from None
        except ReadError as error:
            with transaction.atomic():
                if ours := _still_ours(episode):
                    _settle(ours, Status.FAILED, without_names(_for_uploaders(error), reading.paths))
                    if isinstance(error, SeveralCases):  # The other patients' erasure would never find these files.
                        originals.release(ours.site_id, ours.originals.all())


def _for_uploaders(error: ReadError) -> str:
    """Return the error's message, with the uploader's cure where the reader gives that of a Python program."""
    if isinstance(error, SeveralCases) and error.separable:
        return "These files hold several cases. Give one case's files, or upload them as many (/api/v1/uploads)."
    if isinstance(error, OnlyAnnotations) and str(error) != LUCAS_ALONE:
        return (
            "There are annotations here and no signal. Add the recording, or add the table to its episode, under Files."
        )
    return str(error)


def _ask(reading: Reading, needs: NeedsInput) -> None:
    storage.write(questions.preview_name(reading.episode), json.dumps(needs.as_dict()).encode())
    with transaction.atomic():
        if episode := _still_ours(reading.episode):
            episode.questions, episode.shape = needs.as_dict()["questions"], needs.shape
            _settle(episode, Status.NEEDS_INPUT, " ".join(question["text"] for question in episode.questions))


def _still_ours(episode: Episode) -> Episode | None:
    """Return the row as it is now, locked, or None if it was cancelled, deleted or given to another worker."""
    lock_site(episode.site_id)
    if is_called_off():
        return None
    return Episode.objects.select_for_update().filter(pk=episode.pk, status=Status.RUNNING).first()


def _settle(episode: Episode, status: str, message: str = "") -> None:
    episode.status, episode.message = status, message
    episode.save()
    follow_up(episode.upload_id)


def _tidy(episode_id: int) -> None:
    """Delete what the outcome leaves no use for. A job that is killed here does it when it runs again."""
    episode = Episode.objects.filter(pk=episode_id).select_related("site").first()
    if episode and episode.status in ACTIVE:
        return
    if episode is None or episode.status in (Status.FAILED, Status.CANCELLED):
        storage.delete_folder(Episode(pk=episode_id).folder)
    if episode and episode.status == Status.DONE:
        storage.delete_folder(questions.preview_folder(episode))
    if episode and episode.status in (Status.DONE, Status.FAILED) and not _keeps_originals(episode):
        originals.release(episode.site_id, episode.originals.all())
    originals.clear_scratch(Episode(pk=episode_id))


def _keeps_originals(episode: Episode) -> bool:
    """A file that holds other cases goes, since their patients' erasure would never find it."""
    return episode.site.keep_originals and not episode.options.get("one_of_several")


@transaction.atomic
def fail_episode(episode_id: int, cause: str) -> None:
    """Record that the job was given up. The files may be sound, so the originals stay for a retry."""
    waiting = Episode.objects.filter(pk=episode_id, status__in=ACTIVE)
    if site_id := waiting.values_list("site", flat=True).first():
        lock_site(site_id)
    if episode := waiting.first():
        _settle(episode, Status.FAILED, cause)
        originals.clear_scratch(episode)
        try:
            storage.delete_folder(episode.folder)
        except Exception as error:
            # A broken storage is a common cause. Raising here would undo the failure, and the job would seem lost.
            if not isinstance(error, OSError) and not is_from_s3(error):
                raise
            log.warning("The signals of failed episode %d stay until it is read again or deleted.", episode_id)
