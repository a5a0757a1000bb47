"""The three defibrillator cases, and the pages in Chromium."""

import bz2
import logging
import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from apps.annotations.layers import reference_of
from apps.episodes.models import Episode
from tests.fixtures import client_of, run_jobs
from tests.uploading import csv_without_rate, database_text, ecg_csv, ingested, stored, unzipped, uploaded, zipped

DROP = """([name, bytes]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    document.querySelector("#dropzone").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def send(page):
    page.get_by_role("button", name="Upload", exact=True).click()
    page.wait_for_url(re.compile(r"/uploads/\d+/"))
    run_jobs()
    page.wait_for_selector("#upload:not([hx-get])")


def serious_faults(page):
    return [each["id"] for each in Axe().run(page).response["violations"] if each["impact"] in ("serious", "critical")]


@pytest.mark.browser
def test_the_zoll_case_goes_in_through_the_browser_and_its_patients_name_goes_nowhere(
    page_of, manager, real_data, tmp_path, caplog
):
    caplog.set_level(logging.DEBUG)
    secrets = ("testfirst", "testlast", "testid-0001")
    case = tmp_path / "Testfirst Testlast TESTID-0001.json"
    case.write_bytes(bz2.decompress((real_data / "resuscitation/zoll/case.json.bz2").read_bytes()))
    assert all(secret.encode() in case.read_bytes().lower() for secret in secrets)
    page = page_of(manager)
    page.goto("/")
    page.get_by_role("link", name="Upload recordings").click()
    page.set_input_files("#files", case)
    page.get_by_label("Patient", exact=True).fill("Z-1")
    send(page)
    expect(page.locator(".cases tbody tr")).to_contain_text(re.compile(r"Z-1\s+done\s+1:08:40 long, from ZOLL"))

    episode, client = Episode.objects.get(), client_of(manager)
    assert len(reference_of(episode).compressions) == 2555 and episode.out_of_step == []
    assert {"ecg", "impedance", "acceleration"} <= {channel.kind for channel in episode.channels.all()}
    pages = [page.url, f"/episodes/{episode.pk}/", f"/episodes/{episode.pk}/files/", f"/api/v1/episodes/{episode.pk}"]
    found = [database_text().encode(), caplog.text.encode(), *(client.get(address).content for address in pages)]
    for format in ("wfdb", "edf"):
        files = unzipped(client.get(f"/api/v1/episodes/{episode.pk}/export?format={format}"))
        found += [*files.values(), *(name.encode() for name in files)]
    for content in [*found, *stored("episodes").values()]:
        lower = content.lower()
        assert not any(secret.encode() in lower for secret in secrets)


def test_the_lifepak_case_goes_in_with_its_one_stretch_out_of_step_flagged(manager, real_data):
    episode = ingested(manager, {"LP15.zip": (real_data / "resuscitation/lifepak/LP15.zip").read_bytes()})
    reference = reference_of(episode)
    assert (len(reference.compressions), len(reference.instants("shock")), reference.automatic) == (1680, 5, False)
    [(start_s, end_s, shift_s)] = episode.out_of_step
    assert (start_s, end_s) == pytest.approx((7377, 7555), abs=10) and shift_s == pytest.approx(4.5, abs=0.3)
    assert "out of step" in client_of(manager).get(f"/episodes/{episode.pk}/files/").text
    assert episode.patient.species == "pig"


def test_the_graz_folder_is_one_case_whose_compressions_are_detected(manager, real_data):
    files = {f"graz/{path.name}": path.read_bytes() for path in (real_data / "resuscitation/graz").iterdir()}
    assert uploaded(manager, files, hints='{"units": {"ecg": "mV"}}')["counts"] == {"done": 1}
    episode = Episode.objects.get()
    reference = reference_of(episode)
    periods = [mark for mark in reference.marks if mark.kind == "compression-period"]
    inside = sum(((mark.start_s < reference.compressions) & (reference.compressions < mark.end_s)) for mark in periods)
    assert reference.automatic and len(inside) > 4000 and (inside > 0).mean() > 0.97
    assert episode.out_of_step == [] and "Graz" in episode.credit


@pytest.mark.browser
def test_a_coordinator_sees_which_file_failed_answers_a_question_and_adds_a_table(page_of, manager, tmp_path):
    (tmp_path / "ward/bed").mkdir(parents=True)
    (tmp_path / "ward/bed/No Rate.csv").write_bytes(csv_without_rate())
    page = page_of(manager)
    page.goto("/uploads/new/")
    page.get_by_role("button", name="Upload", exact=True).click()
    expect(page.get_by_role("alert")).to_have_text("Choose or drop at least one file.")
    page.set_input_files("#folder", tmp_path / "ward")
    page.evaluate(DROP, ["two.zip", list(zipped({"Good One.csv": ecg_csv(), "<b>Bad.bin": bytes(range(256))}))])
    expect(page.locator("#chosen-summary")).to_contain_text("2 files")
    assert serious_faults(page) == []
    send(page)
    for name, status in (("Good One.csv", "done"), ("<b>Bad.bin", "failed"), ("ward/bed/No Rate.csv", "needs input")):
        expect(page.locator("tr", has_text=name).locator(".badge")).to_have_text(status)
    assert serious_faults(page) == []

    waiting = Episode.objects.get(status="needs-input")
    page.get_by_role("link", name="Answer").click()
    page.wait_for_selector("#plot .scatterlayer path")
    expect(page.locator(".rows")).to_contain_text("ecg_mv")
    page.get_by_label("sampling rate").fill("250")
    page.get_by_role("button", name="Read the case").click()
    page.wait_for_selector("#reading")
    run_jobs()
    page.wait_for_url(f"**/episodes/{waiting.pk}/")

    page.goto(f"/episodes/{waiting.pk}/files/")
    (tmp_path / "labels.csv").write_text("start,end,label\n1000,4000,VF\n4000,9000,asystole\n")
    page.set_input_files("#table", tmp_path / "labels.csv")
    page.get_by_role("button", name="Add the table").click()
    page.get_by_label("milliseconds").check()
    page.get_by_role("button", name="Add the table").click()
    page.get_by_text("2 annotations were added").wait_for()
    assert [mark.end_s for mark in reference_of(waiting).marks] == [4, 9]


@pytest.mark.browser
def test_a_coordinator_confirms_new_patients_and_merges_a_slip(page_of, manager, north, tmp_path):
    north.patients.create(pseudonym="P-007")
    for seed, name in enumerate(("P-7", "P-202")):
        (tmp_path / "ward" / name).mkdir(parents=True)
        (tmp_path / "ward" / name / "ecg.csv").write_bytes(ecg_csv(seed))
    page = page_of(manager)
    page.goto("/uploads/new/")
    page.set_input_files("#folder", tmp_path / "ward")
    page.get_by_label("Or use the file names").check()
    send(page)
    expect(page.get_by_role("heading", name="2 new patients will be created")).to_be_visible()
    expect(page.locator(".proposals tr", has_text="P-7")).to_contain_text("looks like P-007")
    assert serious_faults(page) == []
    page.get_by_role("button", name="Confirm the patients").click()
    page.wait_for_selector("#upload[hx-get]")
    run_jobs()

    page.goto(north.patients.get(pseudonym="P-7").get_absolute_url())
    page.get_by_role("link", name="Merge into another patient").click()
    page.get_by_label("Pseudonym of the patient who stays").fill("p-007")
    page.get_by_role("button", name="Continue").click()
    page.get_by_role("button", name="Merge the patients").click()
    page.get_by_text("The two patients are merged.").wait_for()
    assert sorted(Episode.objects.values_list("patient__pseudonym", "status")) == [("P-007", "done"), ("P-202", "done")]
