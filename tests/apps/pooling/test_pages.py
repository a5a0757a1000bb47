import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from playwright.sync_api import expect

from apps.accounts.models import AuditEvent
from apps.runs.models import Run
from tests.apps.pooling.exchanging import WINDOWS, admit, get, send_counts
from tests.fixtures import client_of, run_jobs
from tests.studies import finished_run, freeze_site


def saved(page, link, path):
    with page.expect_download() as download:
        page.get_by_role("link", name=link).click()
    download.value.save_as(path)
    return path


@pytest.mark.browser
def test_from_a_plan_to_the_forest_plot(page_of, north, south, manager, stranger, tmp_path):
    admit(north, range(5))
    admit(south, range(10, 15))
    admit(south, [15], ["ASY"])
    run = finished_run(manager, freeze_site(north, manager, kinds=["episode"]), **WINDOWS)
    here, there = page_of(manager), page_of(stranger)
    here.goto(f"/runs/{run.pk}/pooling/")
    plan = saved(here, "Download the plan", tmp_path / "plan.json")

    there.goto("/runs/")
    there.get_by_role("link", name="Run another hospital's plan").click()
    there.set_input_files("#file", plan)
    there.get_by_role("button", name="Check and show the plan").click()
    expect(there.locator("main")).to_contain_text("5, 10 s, ending every 10 s")
    assert Run.objects.count() == 1
    there.get_by_role("button", name="Freeze and run").click()
    expect(there.locator("main")).to_contain_text("The run is queued")
    run_jobs()
    withheld = there.get_by_role("row", name="hpf, 10 s Asystole Whole class")
    expect(withheld).to_contain_text("withheld Too few patients", timeout=30_000)
    assert not AuditEvent.objects.filter(action="release").exists()
    counts = saved(there, "Release and download", tmp_path / "counts.json")

    for message in ("The counts of South are pooled", "already has the counts"):
        here.set_input_files("#file", counts)
        here.get_by_role("button", name="Check and pool").click()
        expect(here.locator("main")).to_contain_text(message)
    here.get_by_role("link", name="See the forest plot").click()
    here.wait_for_selector("#live[data-drawn]")
    for words in ("South, simulated", "All sites, simulated", "South withheld its results in asystole"):
        expect(here.locator("#pooled")).to_contain_text(words)
    here.goto(f"/runs/{run.pk}/pooling/")
    here.get_by_role("button", name="Remove the counts of South").click()
    expect(here.locator("main")).to_contain_text("No counts yet")


def test_the_report_carries_the_plot_with_what_was_withheld_and_each_caveat(consortium, manager, stranger):
    first, counts = consortium.first, consortium.counts
    alone = get(manager, first, "report.html").text
    assert 'id="pooled"' not in alone and "These numbers are of this run's own" not in alone
    caveats = {"simulated": False, "model_labelled": True, "species": ["pig"], "tuned": ["vote"]}
    send_counts(manager, first, counts | {"site": "<b>Lab</b>", "caveats": caveats})
    report = get(manager, first, "report.html", by="rhythm", rhythm="VF").text
    lab = "&lt;b&gt;Lab&lt;/b&gt;"
    for words in (
        'id="pooled"',
        "Pooled results by rhythm on 10 s windows",
        f"{lab} withheld its results in asystole.",
        f"A model labelled some of the rhythms: {lab}.",
        "Simulated signals, which come from no patient: North.",
        "mixes species: pig and unknown",
        f"Tuned on some of the recordings of {lab}: vote.",
        "These numbers are of this run's own patients",
        "The filters and the threshold do not apply here",
    ):
        assert words in report
    assert "<b>Lab" not in report and "\\u003Cb\\u003ELab" not in report
    page = client_of(stranger).get(f"/runs/{consortium.second.pk}/release/?least_patients=2").text
    assert "were released on" in page and "may show the results of single patients" in page
    assert "counts.json?least_patients=2" in page and "Every cell is withheld" not in page
    assert "Every cell is withheld" in client_of(manager).get(f"/runs/{first.pk}/release/").text


def test_a_plan_and_its_counts_spell_out_a_sweeps_keywords(north, manager):
    admit(north, range(2))
    swept = WINDOWS | {"filters": [{"name": "vss-lms", "parameters": {"mu_max": [0.0075, 0.01]}}]}
    run, client = finished_run(manager, freeze_site(north, manager, kinds=["episode"]), **swept), client_of(manager)
    plan = client.post("/plans/new/", {"file": SimpleUploadedFile("plan.json", get(manager, run, "plan.json").content)})
    for page in (plan, client.get(f"/runs/{run.pk}/release/")):
        assert "vss-lms (largest step 0.0075)" in page.text and "mu_max=" not in page.text
