"""Seconds from a cold `cprweb serve --demo` to its first finished run: a new data folder and no compiled kernels."""

import argparse
import os
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

PATIENCE_S = 600
MILESTONES = {
    "the demo is queued": "SELECT 1 FROM jobs_job",
    "the episodes are read": "SELECT 1 FROM jobs_job WHERE task = 'demo-study'",
    "the runs are queued": "SELECT 1 FROM runs_run",
    "the mixture run is done": "SELECT 1 FROM runs_run WHERE study = 'mixture' AND status = 'done'",
    "the paired run is done": "SELECT 1 FROM runs_run WHERE study = 'paired' AND status = 'done'",
}


def reached(database: Path, query: str) -> bool:
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as connection:
        return connection.execute(query).fetchone() is not None
    return False


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        inherited = {name: value for name, value in os.environ.items() if name not in ("DATABASE_URL", "REDIS_URL")}
        own = {"CPRWEB_DATA_DIR": folder, "NUMBA_CACHE_DIR": f"{folder}/kernels", "CPRWEB_S3_BUCKET": ""}
        command = [sys.executable, "-m", "cprweb", "serve", "--demo", "--port", str(port)]
        started = time.monotonic()
        with subprocess.Popen(command, env=inherited | own, stdout=subprocess.DEVNULL) as server:
            try:
                for milestone, query in MILESTONES.items():
                    while not reached(Path(folder, "cprweb.sqlite3"), query):
                        if server.poll() is not None or time.monotonic() - started > PATIENCE_S:
                            raise SystemExit(f"The demo did not get as far as this: {milestone}.")
                        time.sleep(0.2)
                    print(f"{time.monotonic() - started:6.1f} s  {milestone}", flush=True)
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
