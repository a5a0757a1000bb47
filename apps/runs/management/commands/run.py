import json
import time
import tomllib
from pathlib import Path
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.core.management.base import BaseCommand, CommandError, CommandParser

from apps.dashboards.dashboard import dashboard_of
from apps.datasets.models import Version
from apps.jobs.models import ACTIVE, Status
from apps.pages.problems import Problem
from apps.pages.words import counted, listed
from apps.runs.lifecycle import record_in_audit
from apps.runs.models import Run
from apps.runs.planning.estimating import estimate
from apps.runs.planning.specification import written_out
from apps.runs.planning.starting import require_starter, start_run
from apps.runs.progress import progress_of


def _with_keys(error: ValidationError) -> str:
    """Return the refusal in plain words, and the keys to look at in the file."""
    keys = dict.fromkeys(
        each.field.split("-")[0] for each in error.error_list if isinstance(each, Problem) and each.field
    )
    return " ".join([*error.messages, *([f"In the file, see {listed(f'`{key}`' for key in keys)}."] if keys else [])])


class Command(BaseCommand):
    help = "Start a study from a TOML or JSON file with the fields of POST /api/v1/runs, and show its progress."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path)
        parser.add_argument("--user", help="who starts it (default: the first administrator)")
        parser.add_argument("--results", type=Path, help="write results.csv here when the run ends")
        parser.add_argument("--no-wait", action="store_true", help="queue the run and return")
        parser.add_argument(
            "--estimate", action="store_true", help="show its size and expected time, and start nothing"
        )

    def handle(
        self, *args: Any, file: Path, user: str | None, results: Path | None, no_wait: bool, **options: Any
    ) -> None:
        wanted: dict[str, Any] = {"username": user} if user else {"is_superuser": True}
        starter = User.objects.filter(is_active=True, **wanted).order_by("pk").first()
        if starter is None:
            raise CommandError("There is no such active user. Name one with --user.")
        given = self.read(file)
        version = self.version(starter, given.pop("version", None), given.pop("version_name", None))
        name = str(given.pop("name", ""))
        try:
            require_starter(starter, version)
            expected = estimate(version, written_out(given))
            if options["estimate"]:
                self.stdout.write(f"{expected.sentence} {expected.too_large}".rstrip())
                return
            run = start_run(user=starter, version=version, specification=given, name=name)
        except ValidationError as error:
            raise CommandError(_with_keys(error)) from error
        except PermissionDenied as error:
            raise CommandError(str(error)) from error
        cases = counted(run.cases, "case") if run.cases else f"about {counted(expected.cases, 'case')}"
        self.stdout.write(f"Run {run.pk}: {cases}, at {run.get_absolute_url()}")
        self.stdout.write(expected.sentence)
        if no_wait:
            return
        self.follow(run)
        if results:
            from apps.runs.results import as_csv, for_export

            with results.open("w", encoding="utf-8", newline="") as table:
                table.writelines(as_csv(for_export(run)))
            record_in_audit(starter, "export", run)

    def read(self, file: Path) -> dict[str, Any]:
        try:
            text = file.read_text(encoding="utf-8-sig")
            return json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        except (OSError, ValueError) as error:
            raise CommandError(f"{file} cannot be read as TOML or JSON: {error}") from error

    def version(self, user: User, given: Any, name: Any) -> Version:
        """Find a version by its id, name or hash. Among several of one hash, `name` chooses."""
        versions = list(Version.objects.visible_to(user).select_related("dataset").order_by("-pk"))
        named = [version for version in versions if given in (version.pk, str(version), version.sha256)]
        if len(named) > 1 and given == named[0].sha256:
            named = [version for version in named if str(version) == name][-1:] or named[-1:]
            self.stdout.write(f"Several versions have this hash, and so the same content. This run uses {named[0]}.")
        if len(named) != 1:
            known = "; ".join(f"{version.pk} ({version})" for version in versions[:20]) or "none: freeze a dataset"
            raise CommandError(f"Set `version` to one dataset version's id, name or hash. The newest are: {known}.")
        return named[0]

    def follow(self, run: Run) -> None:
        shown = ""
        while run.status in ACTIVE:
            progress = progress_of(run)
            if (line := f"{progress.share:4.0%} {progress.warning}".rstrip()) != shown:
                self.stdout.write(shown := line)
                self.stdout.flush()
            time.sleep(0.5)
            run.refresh_from_db()
        if run.status != Status.DONE:
            raise CommandError(f"The run's status is {run.status}. {run.message}")
        dashboard = dashboard_of(run, panels=False)
        self.stdout.write("\n".join([dashboard.finding, *dashboard.caveats]))
        failed = sum(total.figures["failed"] for total in run.totals.all())
        self.stdout.write(
            f"Done, but {counted(failed, 'result')} failed: the dashboard says why." if failed else "Done."
        )
