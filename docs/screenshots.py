"""Makes the manual's pictures from the demo: `python -m docs.screenshots`. It needs the test extra and Chromium."""

import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from tests.browser import FLAGS, chromium_path
from tests.instances import Instance

IMAGES = Path(__file__).with_name("images")


def take(page: Page, address: str, ready: str, name: str, height: int) -> None:
    page.set_viewport_size({"width": 1366, "height": height})
    page.goto(address, wait_until="networkidle")
    page.wait_for_selector(ready)
    page.screenshot(path=IMAGES / f"{name}.png")


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Instance(folder, sqlite=True) as demo,
        sync_playwright() as playwright,
    ):
        demo.serve("--demo")
        demo.settle()
        demo.sign_in()
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=FLAGS)
        page = browser.new_page(base_url=demo.url)
        page.context.add_cookies([{"name": "sessionid", "value": demo.http.cookies["sessionid"], "url": demo.url}])
        take(page, "/runs/1/?arm=1", "#live[data-drawn]", "dashboard", 780)
        case = demo.get("/runs/1/cases?arm=1&group=R&rhythm=VF")["items"][-1]["case"]
        take(page, f"/runs/1/cases/{case}/?arm=1", "#traces .scatterlayer .trace", "case", 835)
        episode = demo.get("/episodes?search=SIM-ARREST-01")["items"][0]["id"]
        take(page, f"/episodes/{episode}/?t=20&span=40", "#plot[data-drawn=true]", "episode", 768)


if __name__ == "__main__":
    main()
