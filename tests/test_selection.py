"""Which tests the PostgreSQL pass and --quick take."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests import quick

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = {
    "test_plain.py": """
import pytest

@pytest.fixture
def site(db): ...

def test_arithmetic(): ...
def test_through_a_fixture(site): ...
@pytest.mark.django_db
def test_by_marker(): ...
@pytest.mark.processes
def test_with_processes(): ...
@pytest.mark.slow
def test_marked_slow(): ...
def test_on_recordings(real_data): ...
def test_taking_it_late(request): request.getfixturevalue("db")
""",
    # The name is split, or this file would itself count as starting instances.
    "test_serving.py": "from tests." + "instances import Instance\ndef test_with_an_instance(): ...",
}


@pytest.fixture
def run(tmp_path):
    for name, text in SAMPLES.items():
        (tmp_path / name).write_text(text)

    def pytest_with(*options):
        command = [sys.executable, "-m", "pytest", "-q", "-c", "pyproject.toml", "-p", "tests.conftest", tmp_path]
        variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
        return subprocess.run([*command, *options], cwd=ROOT, env=variables, capture_output=True, text=True).stdout

    return pytest_with


def collected(output):
    return {line.partition("::test_")[2] for line in output.splitlines() if "::test_" in line}


@pytest.mark.slow
def test_the_database_pass_takes_every_test_that_can_reach_one(run):
    found = collected(run("--collect-only", "-m", "database"))
    assert found == {"through_a_fixture", "by_marker", "with_processes", "with_an_instance"}


@pytest.mark.slow
def test_a_test_that_takes_the_database_unannounced_fails(run):
    assert "name the db fixture" in run("-k", "taking_it_late", "--no-migrations")


@pytest.mark.slow
def test_the_quick_form_leaves_out_the_slow_kinds(run):
    found = collected(run("--collect-only", "--quick"))
    assert found == {"arithmetic", "through_a_fixture", "by_marker", "taking_it_late", "with_an_instance"}


def test_the_list_of_slow_tests_leaves_the_quickest_tenth_of_the_time():
    assert quick.slowest({"d": 80, "a": 4, "c": 10, "b": 6}) == ["c", "d"]
