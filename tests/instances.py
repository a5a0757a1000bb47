"""A real cprweb on a scratch folder: its own processes, database and broker, all on loopback.

It is on SQLite, or if DATABASE_URL names PostgreSQL, on a new database on that server and a Redis of its own.

    with Instance(folder) as instance:
        instance.serve("--demo")
        instance.get("/runs", user="north-manager")
"""

import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest
import requests

ROOT = Path(__file__).resolve().parents[1]
PATIENCE_S = 180  # for a loaded machine: no wait is meant to reach it
# Without bytecode files, every process would spend its first second compiling.
NOT_INHERITED = ("CPRWEB_", "AWS_", "DJANGO_", "DATABASE_URL", "REDIS_URL", "PYTHONDONTWRITEBYTECODE")


def postgres_server():
    url = os.environ.get("DATABASE_URL", "")
    return url if url.startswith("postgres") else ""


def program(name, cure):
    return shutil.which(name) or pytest.skip(f"needs {name} on the PATH: {cure}")


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, what, patience_s=PATIENCE_S, every_s=0.05):
    """The condition's first true value."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Waited {patience_s} s in vain for {what}."
        time.sleep(every_s)
    return value


def _states():
    """Each living process's parent."""
    listing = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid=,stat="], text=True)
    return {int(pid): int(parent) for pid, parent, state in map(str.split, listing.splitlines()) if state[0] != "Z"}


def living(pids):
    return sorted(set(pids) & set(_states()))


class Process:
    """A program in a session of its own, with its output in a file."""

    def __init__(self, arguments, log, variables=None):
        self.log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=variables,
                cwd=log.parent,
                start_new_session=True,
            )
        self.pid = self.popen.pid

    @property
    def output(self):
        return self.log.read_text()

    def wait_until(self, condition, what):
        def met():
            assert self.popen.poll() is None, f"The process ended before {what}:\n{self.output}"
            return condition()

        return wait_until(met, what)

    def family(self, pid=None):
        """The ids of the process, or of this descendant of it, and of all its descendants."""
        parents, found = _states(), [self.pid]
        for parent in found:
            found += [child for child in parents if parents[child] == parent]
        if pid is None:
            return found
        assert pid in found, f"Process {pid} is not one of ours."
        branch = [pid]
        for parent in branch:
            branch += [child for child in found[1:] if parents[child] == parent]
        return branch

    def kill(self, pid=None):
        """kill -9 on the process, or on this descendant of it, and on all its descendants."""
        if self.popen.poll() is None:
            for member in self.family(pid):
                with suppress(ProcessLookupError):
                    os.kill(member, signal.SIGKILL)
        if pid is None:
            self.popen.wait()

    def interrupt(self):
        """Ctrl-C, which a terminal sends to the whole process group. Gives the exit code."""
        os.killpg(self.pid, signal.SIGINT)
        return self.popen.wait(PATIENCE_S)


class Redis:
    """It keeps nothing on disk, so it is empty at every start."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.start()

    def start(self):
        server = program("redis-server", "install it, for example with `apt-get install redis-server`")
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", "", "--appendonly", "no"]
        self.process = Process([server, *options], self.folder / "redis.log")
        self.process.wait_until(lambda: is_listening(self.port), "Redis listens")

    def stop(self):
        self.process.kill()


@contextmanager
def new_database(server):
    name = f"cprweb_instance_{uuid.uuid4().hex}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    try:
        yield re.sub(r"(://[^/]*)(/[^?]*)?", rf"\1/{name}", server, count=1)
    finally:
        with psycopg.connect(server, autocommit=True) as connection:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


class Instance:
    """`variables` go into the environment of its processes. `sqlite=True` ignores DATABASE_URL."""

    def __init__(self, folder, sqlite=False, **variables):
        if os.name != "posix":
            pytest.skip("needs POSIX processes: on Windows, run it in WSL")
        self.folder, self.data_dir = Path(folder), Path(folder) / "data"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.postgres = not sqlite and bool(postgres_server())
        self.processes, self.tokens, self.exits = [], {}, ExitStack()
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(NOT_INHERITED)}
        paths = os.pathsep.join(filter(None, [str(ROOT), str(variables.pop("PYTHONPATH", ""))]))
        own = {"CPRWEB_DATA_DIR": self.data_dir, "PYTHONPATH": paths, "PYTHONUNBUFFERED": 1}
        self.variables = inherited | {name: str(value) for name, value in (own | variables).items()}
        self.http = requests.Session()
        self.http.trust_env = False

    def __enter__(self):
        with ExitStack() as exits:
            if self.postgres:
                self.variables["DATABASE_URL"] = exits.enter_context(new_database(postgres_server()))
                self.redis = Redis(self.folder)
                exits.callback(self.redis.stop)
                self.variables["REDIS_URL"] = self.redis.url
            self.exits = exits.pop_all()
        return self

    def __exit__(self, *error):
        with self.exits:
            self.http.close()
            for process in self.processes:
                process.kill()

    @property
    def output(self):
        """What all its processes have printed."""
        return "\n".join(process.output for process in self.processes)

    @property
    def admin_password(self):
        return re.search(r"with the password (\S+)", self.output)[1]

    def start(self, *arguments):
        """`cprweb ARGUMENTS`, left running."""
        log = self.folder / f"{len(self.processes)}-{arguments[0]}.log"
        self.processes.append(
            Process([sys.executable, "-P", "-m", "cprweb", *map(str, arguments)], log, self.variables)
        )
        return self.processes[-1]

    def command(self, *arguments, fails=False):
        """`cprweb ARGUMENTS`, to its end. Gives what it printed."""
        process = self.start(*arguments)
        assert bool(process.popen.wait(PATIENCE_S)) == fails, process.output
        return process.output

    def python(self, code):
        """Run code as `cprweb shell` does. Gives what it printed."""
        return self.command("shell", "--no-imports", "--command", code)

    def serve(self, *options):
        """`cprweb serve`, once it answers. It has the user admin, and without --demo one site."""
        self.server = self.start("serve", "--port", self.port, *options)
        self.server.wait_until(lambda: "cprweb is at" in self.server.output, "it serves")
        return self.server

    def sql(self, query, *values):
        """The rows of one statement, with %s for each value."""
        if self.postgres:
            with psycopg.connect(self.variables["DATABASE_URL"], autocommit=True) as connection:
                cursor = connection.execute(query, values or None)
                return cursor.fetchall() if cursor.description else []
        with closing(sqlite3.connect(self.data_dir / "cprweb.sqlite3", 60, isolation_level=None)) as connection:
            return connection.execute(query.replace("%s", "?"), values).fetchall()

    def token(self, user="admin"):
        if user not in self.tokens:
            self.tokens[user] = self.command("token", user).split()[-1]
        return self.tokens[user]

    def request(self, method, path, user="admin", headers=None, **options):
        """The response to a call of /api/v1/PATH. `options` are those of the requests library."""
        headers = {"Authorization": f"Bearer {self.token(user)}", **(headers or {})}
        return self.http.request(method, f"{self.url}/api/v1{path}", headers=headers, timeout=PATIENCE_S, **options)

    def get(self, path, **options):
        return _body(self.request("GET", path, **options))

    def post(self, path, **options):
        return _body(self.request("POST", path, **options))

    def ended(self, path, every_s=0.2, **options):
        """A run or an episode, once it is neither queued nor running."""

        def look():
            found = self.get(path, **options)
            return found if found["status"] not in ("queued", "running") else None

        return wait_until(look, f"the end of {path}", every_s=every_s)

    def settle(self):
        wait_until(lambda: not self.sql("SELECT 1 FROM jobs_job WHERE status IN ('queued', 'running')"), "idleness")

    def sign_in(self):
        self.http.get(f"{self.url}/accounts/login/")
        assert self.submit("/accounts/login/", username="admin", password=self.admin_password).url == f"{self.url}/"

    def page(self, path):
        return self.http.get(self.url + path).text

    def submit(self, path, **fields):
        return self.http.post(self.url + path, fields | {"csrfmiddlewaretoken": self.http.cookies["csrftoken"]})

    def drop_connections(self):
        """End every connection to this instance's own database. Gives their number."""
        name = urlsplit(self.variables["DATABASE_URL"]).path[1:]
        others = "FROM pg_stat_activity WHERE datname = %s AND pid <> pg_backend_pid()"
        return len(self.sql(f"SELECT pg_terminate_backend(pid) {others}", name))


def _body(response):
    assert response.ok, f"{response.status_code} from {response.url}: {response.text[:500]}"
    return response.json() if "json" in response.headers.get("Content-Type", "") else response.content
