from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.template.defaultfilters import filesizeformat

from apps.jobs.faults import is_from_s3
from apps.workflows.backups import BackupError, summary
from apps.workflows.backups.saving import back_up


class Command(BaseCommand):
    help = "Write the whole instance, rows and files, to one zip archive. The server may keep running."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("archive", type=Path, help="such as backup.zip; an earlier backup there is replaced")

    def handle(self, *args: Any, archive: Path, **options: Any) -> None:
        try:
            manifest = back_up(archive)
        except Exception as error:
            if isinstance(error, BackupError | OSError) or is_from_s3(error):
                raise CommandError(f"No backup was written. {error}") from None
            raise
        self.stdout.write(f"{archive} holds {summary(manifest)}, in {filesizeformat(archive.stat().st_size)}.")
        if lost := manifest["lost_files"]:
            raise CommandError(
                f"The backup is written, but the storage has lost {len(lost)} of its files, such as {lost[0]}. "
                "The archive's manifest.json lists them. Keep your earlier backups, which may hold them."
            )
