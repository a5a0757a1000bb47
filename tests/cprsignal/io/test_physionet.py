"""Fetching from a loopback server with PhysioNet's layout."""

import hashlib
import http.server
import threading

import pytest

from cprsignal.io import find_cases, read
from cprsignal.io.physionet import FetchError, fetch


class Mirror(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.removeprefix("/files/cudb/1.0.0/")
        server.asked.append((name, self.headers["Range"]))
        if name not in server.files:
            return self.send_error(404)
        first = int(self.headers["Range"][6:-1]) if self.headers["Range"] and server.ranges else 0
        body = server.files[name][first:]
        self.send_response(206 if first else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return self.wfile.write(body[: server.most_bytes])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def mirror(tmp_path_factory, savers, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files = {file.name: file.read_bytes() for file in savers["wfdb"](tmp_path_factory.mktemp("mirror"))}
        listed = server.files | {"../escape.dat": b"", "index.html": b""}
        sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in listed.items())
        server.files["SHA256SUMS.txt"] = sums.encode()
        server.asked, server.ranges, server.most_bytes = [], True, None
        server.url = f"http://127.0.0.1:{server.server_port}/files"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_records_are_fetched_with_progress_and_not_a_second_time(mirror, tmp_path):
    steps = []
    files = fetch("cudb", tmp_path, mirror.url, lambda *step: steps.append(step))
    assert steps == [(1, 3, "case.atr"), (2, 3, "case.dat"), (3, 3, "case.hea")]
    (case,) = find_cases(tmp_path)
    assert read(case.files).marks[0].label == "VF"
    mirror.asked.clear()
    assert fetch("cudb", tmp_path, mirror.url) == files
    assert mirror.asked == [("SHA256SUMS.txt", None)]


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_download_resumes_where_it_stopped(mirror, tmp_path, ranges):
    mirror.most_bytes = 300
    with pytest.raises(FetchError, match="broke off"):
        fetch("cudb", tmp_path, mirror.url)
    assert not (tmp_path / "case.dat").exists()
    mirror.most_bytes, mirror.ranges = None, ranges
    fetch("cudb", tmp_path, mirror.url)
    assert ("case.dat", "bytes=1200-") in mirror.asked
    assert (tmp_path / "case.dat").read_bytes() == mirror.files["case.dat"]


def test_a_file_that_fails_its_checksum_is_not_kept(mirror, tmp_path):
    mirror.files["case.dat"] = mirror.files["case.dat"][::-1]
    with pytest.raises(FetchError, match="checksum"):
        fetch("cudb", tmp_path, mirror.url)
    assert not list(tmp_path.glob("*.dat*"))


@pytest.mark.parametrize(("name", "cause"), [("vfdb", "answered 404"), ("other", "cudb, vfdb, mitdb")])
def test_a_database_that_is_not_there_is_named_as_the_cause(mirror, tmp_path, name, cause):
    with pytest.raises(FetchError, match=cause):
        fetch(name, tmp_path, mirror.url)
