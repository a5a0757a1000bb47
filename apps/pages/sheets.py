"""Sheets that users send with a form."""

import shutil
import tempfile
from pathlib import Path
from typing import IO, TYPE_CHECKING

from django.core.exceptions import ValidationError

if TYPE_CHECKING:
    from cprsignal.io.spreadsheet import SheetRow

MOST_BYTES = 200 * 2**20


def rows_of(file: IO[bytes]) -> list["SheetRow"]:
    """The rows of a CSV or xlsx file, which is not kept."""
    from cprsignal.io import ReadError, read_sheet

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sheet"
        with path.open("wb") as copy:
            shutil.copyfileobj(file, copy)
        if path.stat().st_size > MOST_BYTES:
            raise ValidationError(f"The sheet is over {MOST_BYTES // 2**20} MiB. Is it the right file?")
        try:
            return read_sheet(path)
        except ReadError as error:
            raise ValidationError(str(error)) from None
