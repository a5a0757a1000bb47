"""The forest plot and the subgroups' filters, against results.csv."""

import pytest

from apps.accounts.models import Collaboration
from apps.dashboards.query.selection import Selection
from apps.runs.results.subgroups import SUBGROUPS
from cprsignal.statistics import share_interval
from tests.apps.dashboards.results_table import at_one_snr, results_csv
from tests.apps.dashboards.test_headline import headline, panel_data
from tests.apps.dashboards.test_panels import check_whole
from tests.apps.dashboards.test_report import report
from tests.studies import finished_run


def check_forest(client, run, done, by, clusters):
    shown = [row for row in panel_data(client, run, f"by={by}")["subgroups"] if row["cases"]]
    groups = dict(list(done.groupby(["rhythm_class", by])))
    assert len({subgroup for _, subgroup in groups}) > 1
    for row in (row for row in shown if row["measure"] != "delta_snr_db"):
        own = groups.pop((row["measure"], row["subgroup"]))
        wanted = share_interval(own["filtered"], *(own[name] for name in clusters))
        assert {name: row[name] for name in vars(wanted)} == pytest.approx(vars(wanted))
        assert row["before"] == pytest.approx(own["mixed"].mean())
    assert not groups
    first = shown[0]["subgroup"]
    found = client.get(f"/api/v1/runs/{run.pk}/cases", {by: first, "status": "done"}).json()
    assert found["count"] == (done[by] == first).sum() and {row[by] for row in found["items"]} == {first}


def test_every_subgroup_is_a_filter():
    assert SUBGROUPS.keys() <= Selection.model_fields.keys()


def test_windows_are_broken_down_by_their_patients_and_their_own_compressions(client, make_up_windows):
    run = make_up_windows()
    done = results_csv(client, run).query("arm == 0 and window_s == 10 and condition == 'cpr' and status == 'done'")
    for by in ("site", "rhythm", "rate_band", "age_band"):
        check_forest(client, run, done, by, ["patient"])
    assert "only these cases: Sex: F." in report(client, run, "sex=F")
    assert check_whole(client, run, "by=depth_band")["subgroups"]["empty"] == "It is not known for any case."
    for query, words in {"by=colour": "no subgroups by", "sex=X": "It has: F, M"}.items():
        assert words in client.get(f"/runs/{run.pk}/?{query}").text


def test_a_mixture_takes_its_kind_of_cpr_from_its_cpr_record(client, make_up):
    run = make_up(records=12)
    run.version.segments.filter(kind="cpr").update(cpr="manual")
    run.version.segments.filter(name__regex="^CPR [1-5]$").update(cpr="mechanical")
    done = at_one_snr(results_csv(client, run), 0, -3).query("status == 'done'")
    check_forest(client, run, done, "cpr", ["patient", "artefact_patient"])
    assert headline(client, run, "cpr=mechanical")["counts"]["records"] == 5


def test_the_pipeline_is_broken_down_by_its_own_measures(client, manager, arrests):
    arrests.segments.filter(episode__patient__pseudonym="arrest-1").update(device="Other")
    run = finished_run(manager, arrests, study="pipeline", filters=[{"name": "comb"}])
    sums = results_csv(client, run).fillna({"device": "unknown"}).groupby("device").sum(numeric_only=True)
    rows = check_whole(client, run, "by=device")["subgroups"]["data"]
    shown = {(row["measure"], row["subgroup"]): row["value"] for row in rows}
    for device, own in sums.iterrows():
        assert shown["vf_caught", device] == pytest.approx(1 - own["missed_vf"] / own["vf_onsets"])
        assert shown["needless_per_hour", device] == pytest.approx(
            3600 * own["needless_stops"] / own["non_shockable_s"]
        )


def test_a_collaboration_opens_on_its_sites_even_if_one_has_sent_all_the_data(client, north, make_up):
    alone, shared = make_up(ecgs=8), make_up(ecgs=8)
    for run in (alone, shared):
        run.version.segments.update(site_name="North")
    shared.collaboration = Collaboration.objects.create(name="Both")
    shared.collaboration.sites.add(north)
    shared.save()
    assert [panel_data(client, run)["subgroups"][0]["by"] for run in (alone, shared)] == ["device", "site"]


def test_mixed_species_and_a_models_labels_get_badges(client, make_up):
    run = make_up(ecgs=8)
    run.version.segments.filter(name="CPR 1").update(species="pig", flags=["model-labelled"])
    pig, other = (run.version.segments.get(name=name).key for name in ("CPR 1", "CPR 2"))
    text = report(client, run, f"record={pig}")
    assert "mixed species: pig, unknown" in text and "several species" in text and "are model-labelled" in text
    page = client.get(f"/runs/{run.pk}/?record={other}").text
    assert "mixed species" not in page and "model-labelled rhythms" in page and "although flagged" not in page


def test_the_list_of_runs_says_that_a_dataset_is_model_labelled(client, make_up):
    version = make_up(ecgs=8).version
    assert "model-labelled" not in client.get("/runs/").text
    version.totals = {"segments": 14, "flags": {"model-labelled": 1}}
    version.save(update_fields=["totals"])
    assert "partly model-labelled" in client.get("/runs/").text


def test_choosing_a_mixtures_species_says_that_its_artefact_may_be_of_another(client, make_up):
    run = make_up(ecgs=8)
    run.version.segments.filter(name="CPR 1").update(species="pig")
    other = run.version.segments.get(name="CPR 2").key
    said = "The species of these CPR records: pig, unknown."
    assert said in client.get(f"/runs/{run.pk}/?species=unknown").text
    assert said not in client.get(f"/runs/{run.pk}/").text
    assert "of these CPR records" not in client.get(f"/runs/{run.pk}/?species=unknown&record={other}").text
