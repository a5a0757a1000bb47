"""A page that asks how far some work is, and is then sent on to a page that is slow to come."""

import time

import pytest
from django.core.signals import request_started
from playwright.sync_api import expect

from apps.runs.models import Run
from tests.studies import finished_run, small_version

pytestmark = pytest.mark.browser
LOAD_S = 3  # The run's page polls six times meanwhile.


@pytest.fixture
def slow_pages():
    """slow_pages() makes each later load of a run's pages slow, and gives the list of their paths as it grows."""
    loads = []

    def delay(environ=None, **signal):
        if environ["PATH_INFO"].startswith("/runs/") and "HTTP_HX_REQUEST" not in environ:
            loads.append(environ["PATH_INFO"])
            time.sleep(LOAD_S)

    yield lambda: request_started.connect(delay) or loads
    request_started.disconnect(delay)


@pytest.fixture(params=["chromium", "firefox"])
def waiting(request, north, manager, page_of):
    """A run that seems to be at work, and a browser on its page."""
    run = finished_run(manager, small_version(north, manager))
    Run.objects.update(status="running")
    page = page_of(manager, browser=request.getfixturevalue(request.param))
    page.goto(f"/runs/{run.pk}/status/")
    expect(page.locator(".run-progress progress")).to_be_visible()
    return run, page


def test_a_slow_dashboard_opens_when_its_run_ends(waiting, slow_pages):
    run, page = waiting
    loads = slow_pages()
    Run.objects.update(status="done")
    page.wait_for_selector("#live[data-drawn]", timeout=60_000)
    assert loads == [run.get_absolute_url()]


def test_a_slow_reload_comes_once_when_the_login_ends(waiting, slow_pages, manager):
    run, page = waiting
    loads = slow_pages()
    manager.set_password("another")
    manager.save()
    page.get_by_role("button", name="Sign in").wait_for(timeout=60_000)
    assert loads == [f"/runs/{run.pk}/status/"]
    assert all("401" in error for error in page.errors)
    page.errors.clear()
