import csv
import io
import json

import pandas as pd
import pytest
from django.core.management import CommandError, call_command
from django.db import connection
from django.test.utils import CaptureQueriesContext

from apps.datasets.models import Dataset
from apps.runs.models import Run
from cprsignal import FILTERS
from cprsignal.methods import PluginFailure
from tests.fixtures import client_of, make_member, run_jobs
from tests.studies import finished_run, freeze_site, small_version


@pytest.fixture
def version(north, manager):
    return small_version(north, manager)


def as_posted(form):
    values = {field.html_name: field.value() for field in form}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def post(user, address, body=None):
    return client_of(user).post(address, json.dumps(body), content_type="application/json")


def test_a_preset_fills_the_form_and_survives_sending_it(manager, version):
    client = client_of(manager)
    form = client.get("/runs/new/?preset=vss-lms-2005-sweep").context["form"]
    response = client.post("/runs/new/", as_posted(form) | {"protocol": "enhanced-adaptive"})
    run = Run.objects.get()
    assert response.url == f"/runs/{run.pk}/status/"
    assert (run.specification["preset"], run.arms.count()) == ("vss-lms-2005-sweep", 20)


def test_the_form_says_at_once_what_a_preset_lacks(manager, version):
    assert (
        "has no pairs for enhanced-adaptive" in client_of(manager).get("/runs/new/?preset=enhanced-adaptive-2014").text
    )


def test_a_decimal_comma_is_not_taken_for_two_values_and_what_was_typed_stays(manager, version):
    client = client_of(manager)
    typed = as_posted(client.get("/runs/new/").context["form"]) | {"filters-vss-lms-mu_max": "0,005", "name": "<b>"}
    page = client.post("/runs/new/", typed).text
    assert "Write decimals with a point" in page
    assert 'value="0,005"' in page
    assert 'value="&lt;b&gt;"' in page
    assert not Run.objects.exists()


def test_the_api_starts_follows_and_repeats_a_run(manager, version):
    client = client_of(manager)
    started = post(manager, "/api/v1/runs", {"version": version.pk, "preset": "kalman-2005"}).json()
    address = f"/api/v1/runs/{started['id']}"
    assert (started["status"], started["progress"], started["specification"]["snr_db"]) == ("queued", 0, [-6, -3, 0])
    assert "No worker" in started["warning"]
    assert client.get(f"{address}/results.csv").status_code == 409
    again = post(manager, f"{address}/repeat").json()
    run_jobs()
    assert client.get(address).json()["status"] == "done"
    assert client.get("/api/v1/runs?status=done").json()["count"] == 2
    first, second = (client.get(f"/api/v1/runs/{run['id']}/results.csv").getvalue() for run in (started, again))
    assert first == second
    table = pd.read_parquet(io.BytesIO(client.get(f"{address}/results.parquet").getvalue()))
    assert list(table["case"]) == list(pd.read_csv(io.BytesIO(first))["case"])


def test_a_site_name_never_becomes_a_formula(manager, version):
    version.segments.update(site_name="=1+1")
    text = client_of(manager).get(f"/api/v1/runs/{finished_run(manager, version).pk}/results.csv").getvalue().decode()
    assert {row["site"] for row in csv.DictReader(io.StringIO(text))} == {"'=1+1"}


def test_a_viewer_starts_nothing_and_a_stranger_finds_nothing(north, manager, stranger, version):
    run, body = finished_run(manager, version), {"version": version.pk, "preset": "kalman-2005"}
    for user, status in ((make_member(north, "viewer"), 403), (stranger, 404)):
        for address in ("/api/v1/runs", f"/api/v1/runs/{run.pk}/repeat", f"/api/v1/runs/{run.pk}/cancel"):
            assert post(user, address, body).status_code == status
    assert client_of(stranger).get("/api/v1/runs").json() == {"items": [], "count": 0}


@pytest.mark.parametrize("address", ["/runs/", "/api/v1/runs"])
def test_a_list_of_runs_makes_no_more_queries_as_it_grows(manager, version, address):
    client, counts = client_of(manager), []
    for _ in range(2):
        finished_run(manager, version, advisors=[])
        with CaptureQueriesContext(connection) as queries:
            assert client.get(address).status_code == 200
        counts.append(len(queries))
    assert counts[0] == counts[1]


def test_the_run_command_follows_a_study_from_a_file(manager, version, tmp_path, monkeypatch):
    monkeypatch.setattr("apps.runs.management.commands.run.time.sleep", lambda seconds: run_jobs())
    file, output = tmp_path / "study.toml", io.StringIO()
    file.write_text('version = "Simulated v1"\nsnr_db = [-3]\n[[filters]]\nname = "hpf"\n')
    call_command("run", file, user=manager.username, results=tmp_path / "results.csv", stdout=output)
    assert output.getvalue().endswith("Done.\n") and "On simulated mixtures at" in output.getvalue()
    assert len(pd.read_csv(tmp_path / "results.csv")) == 8
    file.write_text('{"version": 999}')
    with pytest.raises(CommandError, match=r"The newest are: \d+ \(Simulated v1\)"):
        call_command("run", file, user=manager.username)


def test_the_run_command_takes_a_hash_that_two_versions_share(north, manager, version, tmp_path):
    twin = freeze_site(north, manager)
    Dataset.objects.filter(pk=twin.dataset_id).update(name="Twin")
    assert twin.sha256 == version.sha256
    for more, expected in (({}, version), ({"version_name": "Twin v1"}, twin)):
        (file := tmp_path / "study.json").write_text(
            json.dumps({"version": twin.sha256, "preset": "kalman-2005"} | more)
        )
        call_command("run", file, user=manager.username, no_wait=True, stdout=(output := io.StringIO()))
        assert Run.objects.latest("pk").version == expected
        assert "Several versions have this hash" in output.getvalue()


def test_choosing_a_preset_keeps_the_split_and_the_seed(manager, version):
    form = client_of(manager).get("/runs/new/?preset=kalman-2005&split=development&seed=7").context["form"]
    assert [form[name].value() for name in ("preset", "split", "seed")] == ["kalman-2005", "development", 7]


def test_the_methods_page_names_a_plug_in_that_failed(manager, monkeypatch):
    broken = PluginFailure("wavelet", "lab.filters:WAVELET", "No module named <pywt>.")
    monkeypatch.setattr(type(FILTERS), "failures", property(lambda registry: [broken] if registry is FILTERS else []))
    page = client_of(manager).get("/methods/").text
    assert all(words in page for words in ("wavelet", "No module named &lt;pywt&gt;.", 'id="vss-lms"'))
