"""The episode page: what an overview costs by the episode's length, and the frame rate while panning.

    python -m benchmarks.viewer [--data FOLDER]

It works in a throw-away data folder, and needs Chromium on the PATH.
"""

import argparse
import os
import statistics
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

import cprsignal
from benchmarks.recordings import add_data_argument
from cprsignal import Channel, Recording

REPEATS = 60
PAN_S = 5
CPR_START_S = 7250  # in the LIFEPAK case

# Pans by the wheel, a hundredth of the window a frame, and counts the frames.
PAN = """async (seconds) => {
  const [plot, start] = [document.getElementById("plot"), performance.now()];
  let frames = 0;
  for (; performance.now() - start < seconds * 1000; frames += 1) {
    const deltaX = (plot.clientWidth / 100) * (frames % 300 < 150 ? 1 : -1);
    plot.dispatchEvent(new WheelEvent("wheel", { deltaX, cancelable: true }));
    await new Promise(requestAnimationFrame);
  }
  return (frames * 1000) / (performance.now() - start);
}"""


def time_overviews(site: Any, client: Any) -> None:
    from tests.fixtures import make_episode

    seconds: dict[str, list[float]] = {}
    for minutes in (18, 180):
        ecg = Channel("ECG", "ecg", np.random.default_rng(minutes).normal(size=minutes * 60 * 250), 250.0, "mV")
        seconds[f"/api/v1/episodes/{make_episode(site, Recording([ecg])).pk}/signal?points=4096"] = []
    for _ in range(REPEATS):  # in turn, so that a busy moment hits both
        for address, taken in seconds.items():
            start = time.perf_counter()
            assert client.get(address).json()["envelope"]
            taken.append(time.perf_counter() - start)
    short, long = (1000 * statistics.median(taken) for taken in seconds.values())
    print(f"Overview: {short:.1f} ms for 18 min, {long:.1f} ms for 3 h. Ratio {long / short:.2f} (target: 1.5 at most)")


def time_panning(site: Any, client: Any, data: Path) -> None:
    from playwright.sync_api import sync_playwright
    from waitress import create_server

    from cprweb.wsgi import application
    from tests.browser import FLAGS, chromium_path
    from tests.fixtures import make_episode

    recording = cprsignal.read(data / "resuscitation/lifepak/LP15.zip")
    episode = make_episode(site, recording)
    server = create_server(application, host="127.0.0.1", port=0)
    threading.Thread(target=server.run, daemon=True).start()
    address = f"http://127.0.0.1:{server.effective_port}"
    print(f"Panning {episode.duration_s / 60:.0f} min with {len(recording.marks)} marks (target: 30 frames a second)")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=FLAGS)
        for width, height in ((1366, 768), (1920, 1080)):
            page = browser.new_page(viewport={"width": width, "height": height})
            page.context.add_cookies(
                [{"name": "sessionid", "value": client.cookies["sessionid"].value, "url": address}]
            )
            for span in (15, 120, 1200, 9000):
                start = min(CPR_START_S, episode.end_s - 1.5 * span)
                page.goto(
                    f"{address}/episodes/{episode.pk}/?t={start}&span={span}", wait_until="networkidle", timeout=0
                )
                page.wait_for_selector("#bench[data-ready] #plot[data-drawn=true]")
                print(f"  {width} × {height}, {span:>4} s in view: {page.evaluate(PAN, PAN_S):.0f} frames a second")
            page.close()
        browser.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    data = parser.parse_args().data
    os.environ.pop("DATABASE_URL", None)
    os.environ.pop("CPRWEB_S3_BUCKET", None)
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"

    import django
    from django.core.management import call_command

    django.setup()
    from apps.accounts.sites import create_site
    from tests.fixtures import client_of, make_member

    call_command("migrate", verbosity=0)
    site = create_site(name="Benchmark")
    client = client_of(make_member(site))
    client.defaults["HTTP_HOST"] = "localhost"
    time_overviews(site, client)
    time_panning(site, client, Path(data))


if __name__ == "__main__":
    main()
