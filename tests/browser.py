"""Chromium against a live server. A console error fails the test."""

import shutil

import pytest

from tests.fixtures import client_of

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def chromium_path():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    if not chromium_path():
        pytest.skip("needs Chromium on the PATH: install it, for example with `apt-get install chromium`")
    with pytest.MonkeyPatch.context() as patch, sync_playwright() as playwright:
        # Playwright runs an event loop in this thread, which Django would take for asynchronous code.
        patch.setenv("DJANGO_ALLOW_ASYNC_UNSAFE", "1")
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def new_page(chromium):
    """new_page(address) gives a page. A test that provokes an error checks and clears `page.errors`."""
    pages = []

    def make(address, width=1366, height=768):
        context = chromium.new_context(base_url=address, viewport={"width": width, "height": height})
        page = context.new_page()
        page.errors = []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        pages.append(page)
        return page

    yield make
    errors = [error for page in pages for error in page.errors]
    for page in pages:
        page.context.close()
    assert errors == []


@pytest.fixture
def page_of(live_server, new_page):
    """page_of(user) gives a page on Django's live server, signed in."""

    def make(user, **size):
        page = new_page(live_server.url, **size)
        session = client_of(user).cookies["sessionid"].value
        page.context.add_cookies([{"name": "sessionid", "value": session, "url": live_server.url}])
        return page

    return make
