"""What bin/start and bin/test share: a virtual environment with the project in it. Standard library only."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extra: str = "") -> None:
    """Does nothing if this is installed already and the requirements have not changed."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("cprweb needs Python 3.11 or later. Install it, and run this command with it.")
    wanted = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "requirements.txt")) + bytes(ROOT)
    stamp, digest = VENV / f"installed-{extra or 'base'}", hashlib.sha256(wanted).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print("Installing into .venv. This takes a minute or two, and only the first time.", flush=True)
    if not (PYTHON.exists() and list(PYTHON.parent.glob("pip*"))):
        try:
            venv.create(VENV, clear=True, with_pip=True, symlinks=os.name != "nt")
        except (subprocess.CalledProcessError, SystemExit):
            sys.exit("Python could not make a virtual environment. On Debian or Ubuntu, install python3-venv.")
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "-c", "requirements.txt", "-e", f".[{extra}]" if extra else "."], cwd=ROOT):
        sys.exit("The installation failed, as pip says above. Check the network, and run this command again.")
    for name in {extra, *extra.split(","), "base"} - {""}:
        (VENV / f"installed-{name}").write_text(digest)


def hand_over(*arguments: str) -> None:
    """Become the environment's Python, so that Ctrl-C and other signals reach it directly."""
    command = [str(PYTHON), "-P", *arguments]
    if os.name != "nt":
        os.execv(PYTHON, command)
    process = subprocess.Popen(command)  # Windows cannot replace a process, and gives Ctrl-C to both
    try:
        sys.exit(process.wait())
    except KeyboardInterrupt:
        sys.exit(process.wait())
