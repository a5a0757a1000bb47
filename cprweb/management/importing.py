"""What `import` and `fetch` share: choosing the site, and following an upload to its end."""

import os
import tempfile
import threading
import time
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.core.management import call_command
from django.core.management.base import CommandError, OutputWrapper
from django.db import connection
from django.http import Http404

from apps.accounts.models import Site
from apps.accounts.sites import FIRST_SITE, create_site
from apps.episodes.models import Upload, UploadedFileSet
from apps.jobs.models import ACTIVE, Job, Queue, Status
from apps.jobs.presence import live_workers
from apps.jobs.sweep import sweep
from apps.pages.words import clock
from apps.registry.summarising import summarise_upload
from apps.workflows.ingest.incoming import measure, named_sources
from apps.workflows.ingest.originals import DiskFull
from apps.workflows.ingest.patients import patient_question
from apps.workflows.ingest.uploads import site_for_upload, site_named
from cprsignal.io.archives import unpack_each
from cprsignal.io.downloads import FetchError

POLL_S = 0.2


def add_upload_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--site", default="", help="the site's slug (default: the only site)")
    parser.add_argument("--user", default="", help="the manager in whose name it is logged")
    parser.add_argument("--no-wait", action="store_true", help="leave the reading to the server, and end at once")


@contextmanager
def refusals_as_errors() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise CommandError(" ".join(error.messages)) from None
    except (PermissionDenied, DiskFull, FetchError, OSError) as error:
        raise CommandError(str(error)) from None


def uploader_and_site(username: str, wanted: str) -> tuple[User | None, Site]:
    """Return the user and the site that the options name. An instance that has never run is set up first."""
    if Site._meta.db_table not in connection.introspection.table_names():
        call_command("migrate", interactive=False, verbosity=0)
    user = User.objects.filter(username=username).first()
    if username and user is None:
        raise CommandError(f"There is no user {username}.")
    if not Site.objects.exists():
        create_site(name=wanted or FIRST_SITE, manager=user or User.objects.filter(is_superuser=True).first())
    sites = list(Site.objects.visible_to(user) if user else Site.objects.all())
    choices = ", ".join(site.slug for site in sites)
    if user and not wanted:
        return user, site_for_upload(user)
    if not wanted and len(sites) > 1:
        raise CommandError(f"Choose a site with --site: {choices}.")
    try:
        return user, site_named(sites, wanted) if wanted else sites[0]
    except Http404:
        raise CommandError(f"There is no site {wanted}. Choose from: {choices}.") from None


class LocalNames:
    """The server keeps no file names, so a case's files are found among the local ones by their hashes."""

    def __init__(self, given: Sequence[Path]) -> None:
        self.given = given
        self.names: dict[str, list[str]] = {}
        self.unpacked = False
        for _, path in named_sources(given):
            assert isinstance(path, Path)
            self.names.setdefault(measure("", path).sha256, []).append(str(path))

    def of(self, case: UploadedFileSet) -> str:
        if not self.unpacked and any(file["sha256"] not in self.names for file in case.files):
            self._look_into_archives()
        found = [self.names[file["sha256"]] for file in case.files if file["sha256"] in self.names]
        # Cases may have a file in common, so one that only this case has names it best.
        names = min(found, key=len, default=[f"case {case.number}"])
        return " = ".join(names)

    def _look_into_archives(self) -> None:
        self.unpacked = True
        with tempfile.TemporaryDirectory() as folder:
            for file in unpack_each(self.given, Path(folder)):
                if file.path != file.source and file.path.is_file():
                    name = f"{file.path.name} in {file.source.name}"
                    self.names.setdefault(measure("", file.path).sha256, []).append(name)


def _help_out(helper: threading.Thread | None) -> threading.Thread | None:
    """Start a thread that reads the queued files, unless it or a server's worker is running. Return the thread."""
    if (helper and helper.is_alive()) or live_workers(Queue.INGEST).exists():
        return helper
    from worker.supervisor import work_from
    from worker.tasks import TASKS

    sweep(TASKS)
    if job := Job.objects.filter(queue=Queue.INGEST, status=Status.QUEUED).first():
        helper = threading.Thread(target=work_from, args=(job.pk, f"import-{os.getpid()}"), daemon=True)
        helper.start()
    return helper


def _line(case: UploadedFileSet, name: str) -> str:
    episode = case.episode
    outcome = "already there" if case.duplicate else episode.status
    line = f"{name}: {outcome}, episode {episode.pk}"
    if episode.status == Status.DONE:
        line = f"{line}, patient {episode.patient}, {clock(episode.duration_s)}"
        return "\n  ".join([line, *([] if case.duplicate else episode.notices)])
    if episode.status != Status.NEEDS_INPUT:
        return f"{line}. {episode.message}"
    options = "--patient, --sheet or --patient-field" if patient_question(episode) else "--fs, --unit or --hints"
    return f"{line}. {episode.message} Answer at /episodes/{episode.pk}/status/, or import it again with {options}."


def follow(upload: Upload, given: Sequence[Path], out: OutputWrapper, *, wait: bool) -> None:
    """Print each case as it ends. Raises CommandError unless all of them came in."""
    out.write(f"Upload {upload.pk} to {upload.site} is stored.{'' if wait else ' A running server will read it.'}")
    if not wait:
        return
    names, told, helper = LocalNames(given), set[int](), None
    while True:
        upload.refresh_from_db()
        cases = list(upload.file_sets.select_related("episode__patient"))
        for case in cases:
            if case.pk not in told and case.episode.status not in ACTIVE:
                told.add(case.pk)
                out.write(f"[{len(told)}/{len(cases)}] {_line(case, names.of(case))}")
                out.flush()
        if upload.status not in ACTIVE and len(told) >= len(cases):
            break
        helper = _help_out(helper)
        time.sleep(POLL_S)
    if helper:
        helper.join()
    summarise_upload(upload)
    if any(case.duplicate for case in cases):
        out.write("Cases that were already there keep their patient and rhythm. A patient's page can move an episode.")
    for notice in upload.notices:
        out.write(notice)
    if upload.status != Status.DONE:
        raise CommandError(upload.message or f"The upload was {upload.status}.")
    if missing := sum(case.episode.status != Status.DONE for case in cases):
        raise CommandError(f"{missing} of {len(cases)} cases did not come in.")
    out.write(f"All {len(cases)} cases are in." if len(cases) > 1 else "The case is in.")
