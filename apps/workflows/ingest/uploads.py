"""Taking files in. They are on disk, and their reading is queued, before the uploader hears of success."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any
from uuid import uuid4

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.core.files import File
from django.db import transaction
from django.http import Http404

from apps.accounts import audit
from apps.accounts.access import require_change
from apps.accounts.models import Site
from apps.episodes.editing import MANAGERS
from apps.episodes.models import Original, Upload, UploadedFileSet
from apps.episodes.patient_sheets import checked_fields
from apps.episodes.pseudonyms import checked_pseudonym
from apps.jobs.models import Queue, Status
from apps.jobs.queue import enqueue
from apps.pages.problems import Problem
from apps.workflows.ingest import originals
from apps.workflows.ingest.file_sets import NewFileSet, add_file_set, checked_rhythm
from apps.workflows.ingest.incoming import Incoming, measure, named_sources, with_safe_names
from apps.workflows.ingest.records import Statement
from cprsignal.io import ReadError, assign_patients, limits
from cprsignal.io.hints import Hints

SORT = "sort-upload"
SHEET_BYTES = 20 * 2**20
Files = Sequence[Path | File]


def site_named(sites: Sequence[Site], wanted: str) -> Site:
    """Find a site by its slug, its id or its name."""
    for spelling in ("slug", "pk", "name"):
        for site in sites:
            if str(getattr(site, spelling)).casefold() == wanted.strip().casefold():
                return site
    raise Http404("You are a member of no such site.")


def site_for_upload(user: User, wanted: str = "") -> Site:
    """Return the site that is wanted, or else the only one that the user manages."""
    if wanted.strip():
        return site_named(list(Site.objects.visible_to(user)), wanted)
    meant = Site.objects.meant_by(user)
    if not meant:
        raise PermissionDenied("Only a site's managers can upload.")
    if len(meant) > 1:
        raise ValidationError(f"Say which site this is for: {', '.join(site.slug for site in meant)}.")
    return meant[0]


def create_upload(
    *,
    user: User | None,
    site: Site,
    files: Files,
    patient: str = "",
    rhythm: str = "",
    hints: Mapping[str, Any] | None = None,
    simulated: bool = False,
    cpr_kind: str = "",
    paths: Sequence[str] = (),
    sheet: Path | File | None = None,
    names_are_pseudonyms: bool = False,
    patient_field: str = "",
    confirm_patients: bool = False,
    database: str = "",
    follow_up: str = "",
) -> Upload:
    """Store any number of recordings, in files, folders and archives. A job queues each file set as an episode.

    They all belong to `patient`, or each to the one that `sheet` or its own name gives, or each to one of its own.
    In a file of many recordings, `patient_field` names each one's patient. With `confirm_patients`, those that
    would create a patient wait until `proposals.confirm_patients` is called.
    `database` says that they are records of that PhysioNet database. `user` is None for a command on the server.
    """
    if bool(patient.strip()) + bool(sheet) + names_are_pseudonyms > 1:
        raise Problem(
            "Give the patients in one way only: one pseudonym, a sheet, or the files' names.",
            field="patient" if patient.strip() else "sheet",
        )
    statement = _statement(patient, rhythm, hints, simulated, cpr_kind)
    incoming = _checked(user, site, files, paths)
    if sheet:
        incoming = with_safe_names([*incoming, _checked_sheet(sheet)])
    manifest = originals.manifest_of(
        incoming,
        statement=asdict(statement),
        has_sheet=bool(sheet),
        names_are_pseudonyms=names_are_pseudonyms,
        patient_field=patient_field,
        confirm_patients=confirm_patients,
        database=database,
    )
    with _receiving(user, site, incoming, manifest) as upload:
        upload.follow_up = follow_up
        enqueue(SORT, [upload.pk], Queue.INGEST)
    return upload


def upload_file_set(
    *,
    user: User | None,
    site: Site,
    files: Files,
    patient: str,
    rhythm: str = "",
    hints: Mapping[str, Any] | None = None,
    simulated: bool = False,
    cpr_kind: str = "",
) -> UploadedFileSet:
    """Store the files of one recording. Its episode exists when this returns."""
    statement = _statement(checked_pseudonym(patient), rhythm, hints, simulated, cpr_kind)
    incoming = _checked(user, site, files, ())
    new = NewFileSet(incoming, statement)
    with _receiving(user, site, incoming, new.manifest) as upload:
        upload.status = Status.DONE
        file_set = add_file_set(upload, 1, new)
    originals.release(site.pk, upload.originals.all())
    return file_set


def _statement(patient: str, rhythm: str, hints: Mapping[str, Any] | None, simulated: bool, cpr_kind: str) -> Statement:
    try:
        pseudonym = checked_pseudonym(patient) if patient.strip() else ""
    except ValidationError as error:
        raise Problem(error.messages[0], field="patient") from None
    try:
        Hints.checked(hints or {})
    except ReadError as error:
        raise ValidationError(str(error)) from None
    fields = checked_fields({"cpr_kind": cpr_kind.strip()})
    return Statement(pseudonym, checked_rhythm(rhythm), dict(hints or {}), simulated, fields=fields)


def _checked_sheet(source: Path | File) -> Incoming:
    """A sheet that cannot be used is refused at once, while the uploader still has the form."""
    sheet = measure(f"{uuid4().hex}/sheet", source)
    if sheet.size > SHEET_BYTES:
        raise Problem(f"The patient sheet is over {SHEET_BYTES // 2**20} MiB. Is it the right file?", field="sheet")
    with originals.telling_a_full_disk(), tempfile.TemporaryDirectory() as folder:
        try:
            assign_patients([], sheet.copy_to(Path(folder)))
        except ReadError as error:
            raise Problem(f"The patient sheet cannot be used. {error}", field="sheet") from None
    return sheet


def _checked(user: User | None, site: Site, files: Files, paths: Sequence[str]) -> list[Incoming]:
    if user:
        require_change(user, site, MANAGERS)
    if paths and len(paths) != len(files):
        raise ValidationError(f"There are {len(paths)} paths for {len(files)} files. Give one for each, or none.")
    named = named_sources(files, paths)
    if not named:
        raise ValidationError("There are no files to upload.")
    size = sum(source.stat().st_size if isinstance(source, Path) else source.size for _, source in named)
    check_limits(len(named), size)
    return with_safe_names(measure(name, source) for name, source in named)


def check_limits(count: int, size: int) -> None:
    if count > limits.MEMBERS:
        raise ValidationError(f"An upload may hold {limits.MEMBERS:,} files at most. Send them in several.")
    if size > limits.UPLOAD_BYTES:
        most = f"{limits.UPLOAD_BYTES / 2**30:g} GiB"
        raise ValidationError(f"An upload may be {most} at most. Send the cases in several, or compress them.")


@contextmanager
def _receiving(user: User | None, site: Site, files: Sequence[Incoming], manifest: Incoming) -> Iterator[Upload]:
    """Store the files, then run the body in the transaction that acknowledges them. On any error, nothing stays."""
    with originals.telling_a_full_disk():
        originals.clear_leftovers(site)
        upload = site.uploads.create(created_by=user)
        try:
            originals.keep(upload, files, Original.Kind.RECORDING)
            originals.keep(upload, [manifest], Original.Kind.MANIFEST)
            with transaction.atomic():
                yield upload
                upload.received = True
                upload.save()
                audit.record(user, "upload", upload, [site.pk], files=len(files))
        except BaseException:
            originals.release(site.pk, upload.originals.all())
            upload.delete()
            raise
