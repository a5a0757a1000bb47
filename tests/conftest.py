import os
from pathlib import Path

import pytest

REAL_DATA = Path(os.environ.get("CPRWEB_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where everything is provided, as in CI, a skipped test is a failed one."""
    report = yield
    if report.skipped and os.environ.get("CPRWEB_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"This test may not skip here: {report.longrepr}"
    return report


def pytest_collection_modifyitems(items):
    """The files that start servers take longest. They go first, so that no core idles at the end."""
    slow = {item.path for item in items if item.get_closest_marker("processes")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which are not part of the project."""
    if not (REAL_DATA / "physionet").is_dir():
        pytest.skip("needs the real recordings: set CPRWEB_TEST_DATA to their folder (see CONTRIBUTING.md)")
    return REAL_DATA


pytest_plugins = ["tests.fixtures", "tests.browser"]
