"""The two promises of CONTRIBUTING.md."""

import base64
import csv
import io
import json
import zipfile

import pandas as pd
import pytest

import cprsignal
from apps.datasets.archive.importing import import_version
from tests.instances import Instance
from tests.promises import interface, stored

each_release = pytest.mark.parametrize("path", sorted(stored.FOLDER.glob("*.json")), ids=lambda path: path.stem)


def test_no_public_name_command_or_route_is_gone_and_new_ones_are_pinned():
    present, pinned = interface.present(), interface.pinned()
    assert sorted(pinned - present) == [], "Users' programs depend on these."
    assert sorted(present - pinned) == [], "Pin these: python -m tests.promises.interface"


def test_this_version_has_a_stored_instance():
    assert (stored.FOLDER / f"{cprsignal.__version__}.json").exists(), "Add it: python -m tests.promises.stored"


def assert_holds(now, then, where):
    """An answer may gain fields, and nothing else."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value, f"{where}.{name}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert now == then, where


@each_release
def test_a_releases_dataset_archive_imports_into_another_instance_with_its_hash(path, north, manager):
    release = json.loads(path.read_text())
    archive = io.BytesIO(base64.b64decode(release["exports"]["dataset.zip"]))
    version = import_version(user=manager, site=north, file=archive)
    assert version.sha256 == release["answers"]["/versions/1"]["sha256"]
    assert version.segments.count() == release["answers"]["/versions/1/segments"]["count"]


def assert_repeats(instance, release, run, **tolerance):
    again = instance.post(f"/runs/{run}/repeat")["id"]
    assert instance.ended(f"/runs/{again}")["status"] == "done"
    stored_rows = "\n".join(release["answers"][f"/runs/{run}/results.csv"])
    then = pd.read_csv(io.StringIO(stored_rows)).dropna(axis=1, how="all")
    now = pd.read_csv(io.BytesIO(instance.get(f"/runs/{again}/results.csv")))
    pd.testing.assert_frame_equal(now[then.columns], then, **tolerance)


@pytest.mark.processes
@each_release
def test_what_a_release_stored_opens_whole_and_its_run_repeats(path, tmp_path):
    release = json.loads(path.read_text())
    stored.unpack(release, tmp_path / "backup")
    with Instance(tmp_path / "instance") as instance:
        instance.command("restore", tmp_path / "backup")
        instance.serve()
        for route, answer in stored.answers_of(instance, release["answers"]).items():
            pair = answer, release["answers"][route]
            assert_holds(*(list(csv.DictReader(each)) if route.endswith(".csv") else each for each in pair), route)
        header = release["answers"]["/runs/1/results.csv"][0]
        assert instance.get("/runs/1/results.csv").decode().startswith(header)
        with zipfile.ZipFile(io.BytesIO(instance.get("/episodes/1/originals"))) as originals:
            assert "sim1.hea" in originals.namelist()
        verdict = release["answers"]["/runs/1/verdicts"]["items"][0]
        case = instance.get(f"/runs/1/cases/{verdict['case']}")
        assert "traces" in [panel["key"] for panel in case["panels"]]
        assert b"Simulated" in instance.get("/runs/1/report.html")
        assert zipfile.is_zipfile(io.BytesIO(instance.get("/versions/1/archive.zip")))
        assert_repeats(instance, release, 1, rtol=1e-9)
        if "/runs/2" in release["answers"]:  # Releases after 1.0.0 hold the other studies too.
            assert_repeats(instance, release, 2, atol=1e-3)  # A network's single precision varies with the processor.
            assert_repeats(instance, release, 3, rtol=1e-9)
            assert b"Another hospital" in instance.get("/runs/2/report.html")
            for run in (2, 3, 4):
                case = instance.get(f"/runs/{run}/cases")["items"][0]["case"]
                assert instance.get(f"/runs/{run}/cases/{case}")["panels"]
