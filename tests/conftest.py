import gc
import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis.internal.conjecture import providers
from hypothesis.internal.constants_ast import Constants

from tests import quick

REAL_DATA = Path(os.environ.get("CPRWEB_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
DATABASE_FIXTURES = {"db", "transactional_db", "live_server", "django_db_setup"}
# The files and folders that take longest, longest first. They start in this order, and --quick leaves them out.
# `python3 bin/test --durations=40` shows which they are.
SLOWEST = (
    "tests/operations/test_failures.py",
    "tests/test_end_to_end.py",
    "tests/access/",
    "tests/apps/runs/test_client.py",
    "tests/cprsignal/training/",
    "tests/cprsignal/filters/test_blend.py",
    "tests/cprsignal/advisors/test_during_cpr.py",
    "tests/test_docs.py",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests, which leaves about two minutes")
    parser.addoption("--note-slow", action="store_true", help="time the tests that --quick could take, for slow.txt")


def pytest_configure(config):
    # Hypothesis draws constants from whichever of our modules are loaded, so its seeded examples would change with the
    # order of the tests. It has no setting for that.
    providers._get_local_constants = Constants
    config.addinivalue_line("markers", "database: can reach the database (set by conftest.py, never by hand)")
    config.addinivalue_line("markers", "slow: takes seconds, and is left out by --quick")
    if config.getoption("note_slow") and not hasattr(config, "workerinput"):
        if config.getoption("file_or_dir") or config.getoption("keyword") or config.getoption("markexpr"):
            raise pytest.UsageError("--note-slow writes the whole list, so give it no choice of tests.")
        config.pluginmanager.register(quick.Timing())


@cache
def _starts_instances(source):
    """An instance is a process of its own, and finds the database through the environment."""
    text = Path(source).read_text("utf-8")
    return "tests.instances" in text or "DATABASE_URL" in text


def uses_database(item):
    """pytest-django refuses the database to every test without its marker or one of its fixtures."""
    if item.get_closest_marker("django_db") or item.get_closest_marker("processes"):
        return True
    fixtures = [each.func for found in item._fixtureinfo.name2fixturedefs.values() for each in found]
    own = [each.__code__.co_filename for each in fixtures if each.__module__.startswith("tests.")]
    sources = {str(item.path), *own} - {__file__}
    return bool(DATABASE_FIXTURES & set(item.fixturenames)) or any(map(_starts_instances, sources))


@pytest.fixture(autouse=True)
def database_is_declared(request):
    """A test that took the database only while it ran would be missing from the PostgreSQL pass."""
    yield
    if "_django_db_helper" in request.fixturenames and not request.node.get_closest_marker("database"):
        pytest.fail("This test uses the database: name the db fixture among its arguments.")


def _slowness(item):
    """Return 0 for a quick test, and more for the kinds that take longer."""
    for place, start in enumerate(SLOWEST):
        if item.nodeid.startswith(start):
            return 3 + len(SLOWEST) - place
    if item.get_closest_marker("processes"):
        return 3
    if "chromium" in item.fixturenames:
        return 2
    return int(bool(item.get_closest_marker("slow")) or "real_data" in item.fixturenames)


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if uses_database(item):
            item.add_marker("database")
    if config.getoption("quick") or config.getoption("note_slow"):
        listed = set() if config.getoption("note_slow") else quick.listed_as_slow()
        slow = {item for item in items if _slowness(item) or quick.function_of(item.nodeid) in listed}
        config.hook.pytest_deselected(items=list(slow))
        items[:] = [item for item in items if item not in slow]
    result = yield
    # The slowest files go first, so that no core idles at the end.
    slowest = {}
    for item in items:
        slowest[item.path] = max(slowest.get(item.path, 0), _slowness(item))
    items.sort(key=lambda item: -slowest[item.path])
    return result


def pytest_collection_finish():
    """Every library is imported by now and stays, so the garbage collector need not search it again and again."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where everything is provided, as in CI, a skipped test is a failed one."""
    report = yield
    if report.skipped and os.environ.get("CPRWEB_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"This test may not skip here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which are not part of the project."""
    if not (REAL_DATA / "physionet").is_dir():
        pytest.skip("needs the real recordings: set CPRWEB_TEST_DATA to their folder (see CONTRIBUTING.md)")
    return REAL_DATA


pytest_plugins = ["tests.fixtures", "tests.browser"]
