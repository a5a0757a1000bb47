"""Download PhysioNet's rhythm databases, with checksums and resume."""

import hashlib
import http.client
import os
import re
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cprsignal.io import limits
from cprsignal.io.errors import ReadError

BASE_URL = "https://physionet.org/files"
_PHYSIONET = "PhysioNet (Goldberger et al. 2000), Open Data Commons Attribution licence"
_RECORD_FILE = re.compile(r"([0-9a-f]{64}) [ *]?(\w+\.(?:hea|dat|atr))")
_ATTEMPTS = 4
_TIMEOUT_S = 60


class Database(NamedTuple):
    title: str
    credit: str
    version: str


DATABASES = {
    "cudb": Database(
        "Creighton University Ventricular Tachyarrhythmia Database", f"Nolle et al. 1986; {_PHYSIONET}", "1.0.0"
    ),
    "vfdb": Database("MIT-BIH Malignant Ventricular Ectopy Database", f"Greenwald 1986; {_PHYSIONET}", "1.0.0"),
    "mitdb": Database("MIT-BIH Arrhythmia Database", f"Moody and Mark 2001; {_PHYSIONET}", "1.0.0"),
}


class FetchError(ReadError):
    """A download failed. What has arrived is kept, so fetching again goes on from there."""


def fetch(
    name: str,
    folder: str | os.PathLike[str],
    base_url: str = BASE_URL,
    progress: Callable[[int, int, str], None] | None = None,
) -> list[Path]:
    """Download a database's records into `folder`, and return their files. Files that are already right are kept.

    `base_url` is the address under which NAME/VERSION/SHA256SUMS.txt lies. `progress` is called after each file with
    the number done, the number in all, and the file's name.
    """
    if name not in DATABASES:
        raise FetchError(f"There is no such database. Choose one of: {', '.join(DATABASES)}.")
    if not base_url.startswith(("https://", "http://")):
        raise FetchError("The address of PhysioNet or its mirror must start with https:// or http://.")
    url, target = f"{base_url.rstrip('/')}/{name}/{DATABASES[name].version}", Path(folder)
    target.mkdir(parents=True, exist_ok=True)
    listing = target / "SHA256SUMS.txt"
    listing.unlink(missing_ok=True)
    _download(f"{url}/{listing.name}", listing)
    lines = (_RECORD_FILE.fullmatch(line.strip()) for line in listing.read_text(errors="replace").splitlines())
    checksums = {line[2]: line[1] for line in lines if line}
    if not checksums:
        raise FetchError(f"{url}/{listing.name} lists no records. Check the address.")
    for done, (file, checksum) in enumerate(sorted(checksums.items()), 1):
        if not _matches(target / file, checksum):
            _fetch_file(f"{url}/{file}", target / file, checksum)
        if progress:
            progress(done, len(checksums), file)
    return [target / file for file in sorted(checksums)]


def _matches(path: Path, checksum: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == checksum


def _fetch_file(url: str, path: Path, checksum: str) -> None:
    # A hidden name keeps half a file from being taken for a case.
    part = path.with_name(f".{path.name}.part")
    for _ in range(2):  # what was resumed may have been the bad part, so one fresh start is allowed
        _download(url, part)
        if _matches(part, checksum):
            part.replace(path)
            return
        part.unlink()
    raise FetchError(f"{url} does not match its published checksum. Try again later, or use another mirror.")


def _download(url: str, path: Path) -> None:
    """Add to `path` whatever it still lacks."""
    cause = ""
    for _ in range(_ATTEMPTS):
        held = path.stat().st_size if path.exists() else 0
        request = urllib.request.Request(url, headers={"Range": f"bytes={held}-"} if held else {})
        try:
            with (
                urllib.request.urlopen(request, timeout=_TIMEOUT_S) as response,
                path.open("ab" if response.status == 206 else "wb") as file,
            ):
                while piece := response.read(2**16):
                    file.write(piece)
                    if file.tell() > limits.UPLOAD_BYTES:
                        raise FetchError(f"{url} is larger than any record. Check the address.")
                if not response.length:
                    return
                cause = "the connection broke off"
        except urllib.error.HTTPError as error:
            error.close()
            if error.code == 416:  # nothing is left to send
                return
            cause = f"the server answered {error.code}"
            if error.code < 500:
                break
        except (OSError, http.client.HTTPException) as error:
            cause = str(getattr(error, "reason", error))
    raise FetchError(f"{url} could not be fetched: {cause}. Check the connection and fetch again, which resumes.")
