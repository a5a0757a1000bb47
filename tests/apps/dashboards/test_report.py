import html
import json
import re

import pytest

from apps.accounts.models import AuditEvent
from apps.dashboards.display.wording import percent
from apps.datasets.versions import sealing
from apps.datasets.versions.freezing import freeze
from apps.runs.models import Run
from apps.runs.planning.starting import start_run
from apps.workflows.erasure import erase_patient
from tests.fixtures import client_of
from tests.studies import finished_run, freeze_site


def report(client, run, query=""):
    """Its words, without the scripts."""
    response = client.get(f"/api/v1/runs/{run.pk}/report.html?{query}")
    assert response.status_code == 200 and f"run-{run.pk}-report.html" in response["Content-Disposition"]
    body = response.text.partition("<main>")[2].partition("</main>")[0]
    assert not re.search(r"\b(nan|NaN|inf|Infinity)\b|>None<", body)
    assert not re.search(r'(href|src)="(?!#)', body)
    return html.unescape(body)


def paragraph(text):
    return re.search(r'id="methods-paragraph">(.*?)</p>', text)[1]


def check(text, said, unsaid=()):
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_a_mixture_report_says_what_was_run_and_holds_all_that_repeats_it(client, manager, version):
    version.episodes.update(credit="A lender of recordings")
    settings = {"band_hz": [1, 25], "lead_in_s": 2, "offset_s": 1.5, "least_compression_fraction": 0.4, "seed": 77}
    run = finished_run(manager, version, filters=[{"name": "hpf", "parameters": {"taps": 101}}], **settings)
    run.arms.update(tuned_on={"vote": ["cudb/cu01"]})
    text = report(client, run)
    said = [
        "4 simulated clean 15 s ECG segments of 4 simulated patients with 2 simulated CPR records of 2",
        *(
            "2 shockable (2 VF), 1 organised (1 sinus rhythm) and 1 asystole",
            "1–25 Hz",
            "of −3 and 0 dB",
            "own amplitude",
        ),
        *("first 1.5 s of each CPR record", "first 2 s of each mixture", "fraction under 0.4", "had 14 mixtures"),
        "stated without a pause to confirm it in 2 of the CPR records",
        *(
            "pass band edge 8.0 Hz, stop band edge 4.0 Hz, taps 101",
            "train or tune the methods (1 for vote)",
            "seed 77",
        ),
        *("no confidence intervals", version.sha256, f"cprweb {run.software_version}", "A lender of recordings"),
    ]
    check(paragraph(text), said, ["clusters", "whole segment", "restricted", "automatically"])
    share = client.get(f"/api/v1/runs/{run.pk}/summary").json()["headline"]["sensitivity"]["filtered"]
    check(text, ["cudb/cu01", "come from no patient", f"{percent(share['value'])} <small>after filtering", "Jekova"])
    written = json.loads(re.search(r'id="specification">(.*?)</pre>', text, re.S)[1])
    assert written == {"version": version.sha256, "version_name": "Simulated v1", **run.specification}
    assert AuditEvent.objects.filter(action="export").count() == 1


def test_the_paragraph_leaves_out_what_the_run_did_not_do_and_names_the_filters_of_its_address(
    client, manager, version
):
    run = finished_run(manager, version, filters=[{"name": "none"}, {"name": "kalman"}], advisors=[], snr_db=[0])
    said = ["No shock advice", "also scored with no filter", "kalman saw the whole segment", "in each of 2 arms"]
    unsaid = ["McNemar", "AHA", "ROC", "skipped", "not scored", "tune", "compression fraction"]
    check(paragraph(report(client, run)), said, unsaid)
    text = report(client, run, "rhythm=VF&status=done")
    check(text, ["only these cases: Rhythm: VF; Status: done.", "restricted to these cases: Rhythm: VF; Status: done."])


def test_a_sweeps_paragraph_names_the_setting_that_its_panel_chose(client, make_up):
    run = make_up(filters=[{"name": "vss-lms", "parameters": {"harmonics": [1, 2, 3]}}])
    text, failed = report(client, run), client.get(f"/api/v1/runs/{run.pk}/results.csv").getvalue().count(b",failed,")
    best = re.search(r"Best setting of [^<]*\(Harmonics: (\d)\)", text)[1]
    how = "was chosen on the development split by mean ΔSNR at −3 dB, and is reported on the test split"
    said = [f"(harmonics {best}) {how}"]
    check(paragraph(text), [*said, "swept over 1, 2 and 3", "CPR patients as clusters", "ROC", f"{failed} failed"])


@pytest.mark.parametrize(
    ("study", "said", "unsaid"),
    [
        (
            {"preset": "enhanced-adaptive-2014"},
            ["4 s of ECG under compressions, of which the last 3 s", "0.2–45 Hz", "QRS", "after filtering, the clean"],
            ["except in asystole", "mixture"],
        ),
        (
            {"preset": "snr-and-shock-advice"},
            ["beside 15.5 s", "at least 70%", "0.7–30 Hz", "except in asystole", "two-sided at 0.05"],
            ["QRS", "of which the last", "SNR after filtering"],
        ),
        (
            {"study": "pipeline", "filters": [{"name": "comb"}]},
            ["3 simulated whole episodes", "Every 2 s, up to the last 14.4 s"],
            ["SNR", "McNemar", "whole segment"],
        ),
    ],
)
def test_each_kind_of_study_has_its_own_paragraph(client, manager, arrests, study, said, unsaid):
    check(paragraph(report(client, finished_run(manager, arrests, **study))), said, unsaid)


def test_an_outside_method_and_a_plug_in_that_has_gone_are_named_as_such(client, make_up):
    run = make_up(ecgs=8)
    run.specification["filters"] = [{"name": "external", "parameters": {}}, {"name": "gone", "parameters": {"k": 2}}]
    run.save()
    check(paragraph(report(client, run)), ["an outside filter, which ran elsewhere", "a plug-in filter (gone: k 2)"])


def test_the_report_counts_the_runs_that_touched_a_sealed_test_split(client, north, manager, version):
    version = freeze_site(north, manager, test_share=0.5)
    sealing.seal(user=manager, dataset=version.dataset)
    tried = finished_run(manager, version, split="development")
    check(paragraph(report(client, tried)), ["development split only", "was sealed on", "0 runs had touched it"])
    sealing.lock(user=manager, version=version, run_id=tried.pk)
    run = finished_run(manager, version, split="test")
    start_run(user=manager, version=freeze(user=manager, dataset=version.dataset), specification=run.specification)
    check(paragraph(report(client, run)), ["test split only", "locked methods", "2 runs had touched it"])


def test_an_erasure_leaves_totals_and_an_unfinished_run_no_report(client, north, manager, stranger, version):
    run = finished_run(manager, version)
    address = f"/api/v1/runs/{run.pk}/report.html"
    assert client_of(stranger).get(address).status_code == 404
    assert client.get(f"{address}?snr=7").status_code == 422
    erase_patient(user=manager, patient=north.patients.get(pseudonym="ecg-0"), confirmation="ecg-0")
    said = ["has been erased", "Saved totals", version.sha256, "no longer matches its hash"]
    check(report(client, run), said, ['class="plot"', "methods-paragraph", "VF 1", "cprweb run"])
    Run.objects.filter(pk=run.pk).update(status="running")
    answer = client.get(address)
    assert answer.status_code == 409 and "its status is running" in answer.text
    assert AuditEvent.objects.filter(action="export").count() == 1
