"""`cprweb import`, `inspect` and `fetch`."""

import hashlib
import io
import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from django.core.management import CommandError, call_command

import cprsignal
from apps.annotations.layers import reference_of
from apps.episodes.models import Episode
from cprsignal import simulate
from tests.fixtures import run_jobs
from tests.uploading import csv_without_rate, ecg_csv, zipped


@pytest.fixture
def command(monkeypatch):
    """Runs a command, with this process as the server's worker. Gives what it printed, and its error."""
    monkeypatch.setattr("cprweb.management.importing._help_out", lambda helper: run_jobs())
    monkeypatch.setattr("cprweb.management.importing.POLL_S", 0)

    def run(*arguments):
        printed = io.StringIO()
        try:
            call_command(*map(str, arguments), stdout=printed)
        except CommandError as error:
            return printed.getvalue(), str(error)
        return printed.getvalue(), ""

    return run


def test_each_physionet_record_becomes_its_own_patient_with_its_credit(north, command, real_data):
    records = real_data / "physionet/cudb"
    printed, error = command("import", records / "cu01.hea", records / "cu04")
    assert not error and "cu04.hea: done" in printed
    assert [episode.patient.pseudonym for episode in north.episodes.order_by("pk")] == ["cudb-cu01", "cudb-cu04"]
    for episode in north.episodes.all():
        assert "Nolle" in episode.credit and any(mark.label == "VF" for mark in reference_of(episode).marks)
    assert "cu01.hea: already there" in command("import", records / "cu01.dat")[0]


def test_the_eight_artefact_files_are_one_patient_even_if_nobody_says_so(north, command, real_data):
    assert command("import", real_data / "artefacts", "--rhythm", "ASY")[1] == ""
    assert [patient.episodes.count() for patient in north.patients.all()] == [8]
    for reference in map(reference_of, north.episodes.all()):
        assert len(reference.compressions) > 20 and not reference.automatic
        assert [mark.label for mark in reference.marks if mark.kind == "rhythm"] == ["ASY"]


def test_import_names_the_local_files_that_did_not_come_in(north, south, command, tmp_path):
    archive = tmp_path / "ward.zip"
    archive.write_bytes(zipped({"good.csv": ecg_csv(), "bad.bin": bytes(range(256)), "open.csv": csv_without_rate()}))
    assert command("import", archive)[1] == "Choose a site with --site: north, south."
    assert "no file or folder" in command("import", tmp_path / "absent.csv", "--site", "south")[1]
    printed, error = command("import", archive, "--site", "south", "--patient", "P1")
    assert error == "2 of 3 cases did not come in."
    assert "bad.bin in ward.zip: failed" in printed and "open.csv in ward.zip: needs-input" in printed
    assert command("import", archive, "--site", "south", "--fs", 250)[1] == "1 of 3 cases did not come in."
    assert set(south.episodes.values_list("patient__pseudonym", flat=True)) == {"P1"}


def test_inspect_prints_what_would_be_read_and_how_to_give_what_is_missing(command, tmp_path):
    (tmp_path / "1.csv").write_bytes(csv_without_rate())
    assert "--fs" in command("inspect", tmp_path / "1.csv")[1]
    assert "125 Hz, 2,500 samples" in command("inspect", tmp_path / "1.csv", "--fs", 125)[0]
    (tmp_path / "2.csv").write_bytes(ecg_csv())
    printed, error = command("inspect", tmp_path)
    assert "== 2\nFormat" in printed and error.startswith("1 of 2 cases")


@pytest.fixture
def mirror(tmp_path):
    """A server of our own with PhysioNet's layout, and three made-up records."""
    folder = tmp_path / "files/mitdb/1.0.0"
    for seed, name in enumerate(("200", "201", "202")):
        ecg = cprsignal.Channel("MLII", "ecg", simulate.ecg("NSR", 10, 360, seed), 360, "mV")
        cprsignal.write(cprsignal.Recording([ecg]), folder, "wfdb", name)
    sums = [f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.name}\n" for path in folder.iterdir()]
    (folder / "SHA256SUMS.txt").write_text("".join(sums))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/files", folder
        server.shutdown()


def test_fetch_imports_nothing_if_a_checksum_is_wrong(north, command, mirror, tmp_path):
    address, folder = mirror
    (folder / "201.dat").write_bytes(b"altered")
    assert "checksum" in command("fetch", "mitdb", "--base-url", address, "--folder", tmp_path / "downloads")[1]
    assert not Episode.objects.exists()


@pytest.mark.processes
def test_fetch_works_on_a_new_instance_with_no_server_running(mirror, tmp_path):
    inherited = {name: value for name, value in os.environ.items() if name not in ("DATABASE_URL", "REDIS_URL")}
    own = {"CPRWEB_DATA_DIR": str(tmp_path / "data"), "DJANGO_SETTINGS_MODULE": "cprweb.settings"}
    arguments = [sys.executable, "-m", "cprweb", "fetch", "mitdb", "--base-url", mirror[0]]
    ended = subprocess.run(arguments, env=inherited | own, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 0 and "All 3 cases are in." in ended.stdout, ended.stderr
    with closing(sqlite3.connect(tmp_path / "data/cprweb.sqlite3")) as database:
        rows = database.execute(
            "SELECT known_as, pseudonym, credit LIKE '%Moody%' FROM episodes_episode"
            " JOIN episodes_patient ON episodes_patient.id = patient_id ORDER BY known_as"
        ).fetchall()
    # Records 201 and 202 of the real database are one man's.
    assert rows == [("mitdb/200", "mitdb-200", 1), ("mitdb/201", "mitdb-201", 1), ("mitdb/202", "mitdb-201", 1)]
