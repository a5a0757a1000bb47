"""A whole instance as one zip archive, and back. Unpacked into a folder, it restores just as well.

    manifest.json           the format, the migrations that the rows fit, and each table's size and last id
    rows/APP.MODEL.jsonl    one JSON object for each row
    storage/NAME            the stored files
    SHA256SUMS              of all the above, as `sha256sum` writes it

Every later version must restore this format.
"""

from typing import Any

FORMAT = 1
MANIFEST, CHECKSUMS, FILES = "manifest.json", "SHA256SUMS", "storage/"


class BackupError(Exception):
    """Its text names the cause and the cure."""


def summary(manifest: dict[str, Any]) -> str:
    return f"{sum(table['rows'] for table in manifest['tables'].values()):,} rows and {manifest['files']:,} files"
