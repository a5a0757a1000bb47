from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser

from apps.workflows.management.file_arguments import add_hint_arguments, files_from, hints_from
from cprsignal import provenance
from cprsignal.io import NeedsInput, ReadError, describe, find_cases, read


class Command(BaseCommand):
    help = "Print what files would be read as. Nothing is stored."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
        add_hint_arguments(parser)

    def handle(self, *args: Any, files: list[Path], **options: Any) -> None:
        files, hints = files_from(files), hints_from(options)
        cases = find_cases(files)
        if len(cases) <= 1:
            try:
                self.stdout.write(_report(files, hints))
            except ReadError as error:
                raise CommandError(_explained(error)) from None
            return
        unread = 0
        for case in cases:
            try:
                if case.error:
                    raise ReadError(case.error)
                report = _report(case.files, hints)
            except ReadError as error:
                report, unread = _explained(error), unread + 1
            self.stdout.write(f"== {case.name}\n{report}\n\n")
        if unread:
            raise CommandError(f"{unread} of {len(cases)} cases cannot be read as they are.")


def _report(paths: list[Path], hints: dict[str, Any]) -> str:
    recording = read(paths, **hints)
    known_as = provenance.identify(recording)
    return describe(recording) + (f"\nKnown as {known_as}: {provenance.credit(known_as)}" if known_as else "")


def _explained(error: ReadError) -> str:
    return f"{error} Here, give hints with --fs, --unit or --hints." if isinstance(error, NeedsInput) else str(error)
