"""The product as it is installed and used: a wheel, outside the checkout, with a real server and real workers."""

import os
import re
import subprocess
import sys
import zipfile
from contextlib import chdir
from pathlib import Path
from urllib.parse import urljoin

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import Error, expect

import cprsignal
from tests.instances import ROOT, Instance, program, wait_until
from tests.studies import clean_recording, cpr_recording
from tests.test_docs import blocks

pytestmark = pytest.mark.processes
PATIENCE_MS = 90_000


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    with Instance(folder / "elsewhere") as instance:
        instance.variables["PYTHONPATH"] = str(folder / "site")
        (instance.folder / "worker.py").write_text("raise SystemExit('a stranger in the current folder was imported')")
        instance.serve("--demo")
        wait_until(lambda: instance.get("/runs?status=done", user="north-manager")["count"] >= 3, "the demo", every_s=1)
        yield instance


def sign_in(new_page, demo, **options):
    page = new_page(demo.url, **options)
    page.set_default_timeout(PATIENCE_MS)
    page.goto("/")
    page.get_by_label("Username").fill("admin")
    page.get_by_label("Password").fill(demo.admin_password)
    page.get_by_role("button", name="Sign in").click()
    page.get_by_role("button", name="Sign out").wait_for()
    page.wait_for_load_state()
    return page


def visit(page, address):
    """On a busy machine, the driver for Firefox can take the navigation that it asked for to be another one."""
    try:
        page.goto(address)
    except Error as error:
        if f'interrupted by another navigation to "{urljoin(page.url, address)}"' not in error.message:
            raise
        page.wait_for_url(urljoin(page.url, address))


def test_the_wheel_serves_its_own_files_and_a_demo_that_only_north_sees(demo):
    assets = demo.python("from cprweb.environment import ASSETS_DIR; print(ASSETS_DIR)").strip()
    assert assets == str(demo.folder.parent / "site" / "cprweb")
    health = demo.http.get(f"{demo.url}/healthz")
    assert (health.status_code, health.headers["Content-Security-Policy"][:18]) == (200, "default-src 'self'")
    for address in ("manual/model-card/", "manual/examples/", "static/manual/episode.png"):
        assert demo.http.get(f"{demo.url}/{address}").status_code == 200
    assert demo.get("/runs", user="south-manager")["count"] == 0
    assert demo.request("GET", "/episodes/1", user="south-manager").status_code == 404
    assert demo.get("/episodes/1", user="north-manager")["simulated"]


@pytest.mark.parametrize(("browser", "site", "first_seed"), [("chromium", "east", 0), ("firefox", "west", 4)])
def test_from_an_upload_to_the_trace_behind_a_bar(demo, new_page, tmp_path, request, browser, site, first_seed):
    page = sign_in(new_page, demo, browser=request.getfixturevalue(browser))
    visit(page, "/sites/")
    page.get_by_label("Short name").fill(site)
    page.locator("#id_name").fill(site.title())
    page.get_by_role("button", name="Add the site").click()
    page.wait_for_url(re.compile(r"/sites/\d+/"))

    for seed, rhythm in enumerate(("VF", "VF", "NSR"), first_seed):
        cprsignal.write(clean_recording(rhythm, seed), tmp_path / "ecgs", "wfdb", f"ecg{seed}")
    record = cpr_recording(seed=first_seed + 3)
    ecg = record.channel("ecg").values
    marked = np.isin(np.arange(len(ecg)), np.rint(record.compressions * 250)).astype(int)
    table = pd.DataFrame({"time_s": np.arange(len(ecg)) / 250, "ecg_mv": ecg.round(4), "compression": marked})
    table.to_csv(tmp_path / "cpr.csv", index=False)
    for files, rhythm in ((sorted((tmp_path / "ecgs").iterdir()), ""), ([tmp_path / "cpr.csv"], "ASY")):
        visit(page, "/uploads/new/")
        page.set_input_files("#files", files)
        page.select_option("#site", site)
        page.select_option("#rhythm", rhythm)
        page.get_by_role("button", name="Upload", exact=True).click()
        page.wait_for_url(re.compile(r"/\d+/"))
    wait_until(lambda: demo.get(f"/episodes?site={site}&status=done")["count"] == 4, "the episodes", every_s=0.3)

    episode = demo.get(f"/episodes?site={site}")["items"][0]["id"]
    visit(page, f"/episodes/{episode}/?filter=kalman")
    page.wait_for_selector("#plot[data-drawn=true]")
    expect(page.locator("#saved")).to_have_text("Saved", timeout=PATIENCE_MS)

    visit(page, "/datasets/new/")
    page.get_by_label("Name").fill("Walked through")
    page.get_by_label("Episodes of").select_option(label=site.title())
    page.get_by_role("button", name="Create dataset").click()
    page.get_by_role("button", name="Freeze version 1").click()
    page.get_by_role("link", name="Start a run").click()
    page.locator("[name=filters][value=kalman]").check()
    page.get_by_role("button", name="Start the run").click()

    page.wait_for_selector("#live[data-drawn]")
    run = demo.get("/runs/" + re.search(r"/runs/(\d+)/", page.url)[1])
    assert (run["cases"], [arm["filter"] for arm in run["arms"]]) == (15, ["kalman", "vss-lms"])
    bar = page.locator("#delta-snr-by-record .trace.bars .point").first
    bar.scroll_into_view_if_needed()
    bar.hover(force=True)
    page.wait_for_selector(".hovertext")
    bar.click(force=True)
    page.wait_for_url(re.compile("/cases/"))
    page.locator("tbody th a").first.click()
    page.wait_for_selector("#traces .scatterlayer .trace")
    expect(page.locator("h1")).to_contain_text("CPR 1")
    expect(page.locator(".notice.error")).to_have_count(0)


def test_every_preset_runs_from_the_browser_on_the_demo(demo, new_page):
    page = sign_in(new_page, demo)
    presets = [preset for preset in demo.get("/methods")["presets"] if not preset["name"].endswith("-sweep")]
    assert len(presets) >= 5  # the sweep takes longer than all of these, and tests/apps/runs has it
    for preset in presets:
        page.goto("/runs/new/?version=1")
        page.get_by_label("Repeat a paper").select_option(preset["name"])
        page.wait_for_url(re.compile("preset="))
        page.get_by_role("button", name="Start the run").click()
        page.wait_for_selector("#live[data-drawn]")
        run = demo.get("/runs/" + re.search(r"/runs/(\d+)/", page.url)[1])
        assert run["specification"]["preset"] == preset["name"]
        assert sum(total["figures"]["done"] for total in run["totals"]) > 0
        assert sum(total["figures"]["failed"] for total in run["totals"]) == 0
        assert "NaN" not in page.inner_text("main")


@pytest.mark.parametrize("name", ["first-study.md", "library-and-api.md"])
def test_the_manuals_commands_work_on_the_demo(demo, name, tmp_path):
    program("curl", "install it, for example with `apt-get install curl`")
    page = ROOT / "docs" / name
    with chdir(tmp_path):
        exec(blocks(page, "python")[0], {})
    script = "".join(blocks(page, "sh")).replace("http://127.0.0.1:8000", demo.url)
    variables = demo.variables | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
    done = subprocess.run(["bash", "-eo", "pipefail", "-c", script], cwd=tmp_path, env=variables, capture_output=True)
    assert done.returncode == 0, done.stdout[-500:] + done.stderr
    assert pd.read_csv(tmp_path / "results.csv")["delta_snr_db"].mean() > 0
    if name == "first-study.md":
        windows = pd.read_csv(tmp_path / "windows.csv")
        assert set(windows["window_s"]) == {5, 10} and set(windows["status"]) == {"done"}


def test_the_example_trains_and_scores_a_model_with_the_wheels_client_and_no_django(demo, tmp_path):
    check = "assert 'django' not in sys.modules and 'site/cprsignal' in sys.modules['cprsignal'].__file__"
    script = f"import runpy, sys; runpy.run_path({str(ROOT / 'examples' / 'own_model.py')!r}); {check}"
    variables = demo.variables | {"CPRWEB_TOKEN": demo.token("north-manager"), "no_proxy": "*"}
    done = subprocess.run(
        [sys.executable, "-c", script, demo.url, "1"], cwd=tmp_path, env=variables, capture_output=True
    )
    assert done.returncode == 0, done.stderr[-2000:]
    run = demo.get(re.search(r"/runs/\d+", done.stdout.decode())[0])
    assert [arm["advisor"] for arm in run["arms"]] == ["forest 1", "during-cpr"]
    assert {total["figures"]["failed"] for total in run["totals"]} == {0}
