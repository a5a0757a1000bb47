"""A comparison's numbers, computed again from the two results.csv with pandas and statsmodels."""

import re

import pytest
from statsmodels.stats.contingency_tables import mcnemar

from apps.accounts.models import AuditEvent
from apps.datasets.versions.freezing import freeze
from apps.runs.models import Run
from cprsignal.statistics import difference_interval, mean_interval, one_per_patient
from tests.apps.dashboards.results_table import at_one_snr, results_csv
from tests.fixtures import client_of, make_episode
from tests.studies import clean_recording, finished_run

CLASSES = {
    "sensitivity": ["shockable"],
    "specificity": ["nASY", "ASY"],
    "nasy_specificity": ["nASY"],
    "asy_specificity": ["ASY"],
}


def compared(client, query):
    """The API's answer, once the page has been seen to hold no NaN."""
    page, found = client.get(f"/runs/compare/?{query}"), client.get(f"/api/v1/runs/compare?{query}")
    assert page.status_code == found.status_code == 200
    assert not re.search(r"\b(nan|NaN|inf|Infinity)\b|>None<", page.text + found.text)
    answer = found.json()
    return answer | {"differences": {row["key"]: row for row in answer["differences"]}}


def scored_in_both(a, b):
    return a.merge(b, on="case", suffixes=("", "_b")).query("status == 'done' and status_b == 'done'")


@pytest.mark.parametrize("split", ["", "development"])
def test_differences_and_mcnemar_follow_from_the_results_of_the_shared_cases(client, make_up, split):
    # Each run has cases that the other lacks, and the two grids differ in shape and order.
    one, other = make_up(ecgs=90, records=5), make_up(ecgs=70, records=7)
    a, b = at_one_snr(results_csv(client, one), 0, -6), at_one_snr(results_csv(client, other), 1, -6)
    a, b = (side[side["split"] == split] if split else side for side in (a, b))
    both, shared = scored_in_both(a, b), len(set(a["case"]) & set(b["case"]))
    found = compared(client, f"a={one.pk}&b={other.pk}&b_arm=1&snr=-6" + f"&split={split}" * bool(split))
    counts = {"only_a": len(a) - shared, "only_b": len(b) - shared, "shared": shared, "compared": len(both)}
    assert {name: found["cases"][name] for name in counts} == counts and min(counts.values()) > 0
    for key, classes in CLASSES.items():
        own, shown = both[both["rhythm_class"].isin(classes)], found["differences"][key]
        means = [own["filtered"].mean(), own["filtered_b"].mean()]
        assert [shown["a"], shown["b"], shown["difference"]["value"]] == pytest.approx([*means, means[1] - means[0]])
        assert shown["inconclusive_b"] == (own["advice_filtered_b"] == "inconclusive").sum()
        drawn = own.iloc[one_per_patient(own["patient"], keys=own["case"], seed=0)]
        only_a, only_b = ((drawn["filtered"] == side) & (drawn["filtered_b"] != side) for side in (True, False))
        p = mcnemar([[0, only_a.sum()], [only_b.sum(), 0]], exact=True).pvalue
        test = {"patients": own["patient"].nunique(), "only_a": only_a.sum(), "only_b": only_b.sum(), "p": p}
        assert shown["mcnemar"] == pytest.approx(test)
    gain = (both["delta_snr_db_b"] - both["delta_snr_db"]).dropna()
    assert found["differences"]["delta_snr_db"]["difference"]["value"] == pytest.approx(gain.mean(), abs=1e-4)
    assert found["differences"]["delta_snr_db"]["difference"]["cases"] == len(gain)


def test_intervals_are_those_of_each_cases_difference_and_disagreements_are_listed(client, make_up):
    run = make_up(ecgs=90)
    table, query = results_csv(client, run), f"a={run.pk}&b={run.pk}"
    both, found = scored_in_both(at_one_snr(table, 0, -3), at_one_snr(table, 1, -3)), compared(client, query)
    assert (found["a_arm"], found["b_arm"], found["snr"]) == (0, 1, -3)
    assert found["cases_at_every_snr"]["shared"] == run.cases
    assert found["settings"][0] == {"name": "Filter", "a": "hpf", "b": "comb"}
    for key, name, rows, interval in (
        ("sensitivity", "filtered", both.query("rhythm_class == 'shockable'"), difference_interval),
        ("delta_snr_db", "delta_snr_db", both.dropna(subset="delta_snr_db"), mean_interval),
    ):
        gains = rows[f"{name}_b"].to_numpy(float) - rows[name].to_numpy(float)
        limits = interval(gains, rows["patient"], rows["artefact_patient"])
        shown = found["differences"][key]["difference"]
        assert [shown["low"], shown["high"]] == pytest.approx([limits.low, limits.high], abs=1e-4)
    for kind, wanted in (("a-better", "filtered and not filtered_b"), ("b-better", "filtered_b and not filtered")):
        rows = client.get(f"/api/v1/runs/compare/cases?{query}&kind={kind}").json()["items"]
        assert {row["case"] for row in rows} == set(both.query(wanted)["case"]) != set()
        assert all(row["b"]["url"] == f"/runs/{run.pk}/cases/{row['case']}/?arm=1" for row in rows)
    assert client.get(f"/api/v1/runs/compare/panels/differences.csv?{query}").text.startswith("measure,")
    assert AuditEvent.objects.filter(action="export").count() == 2  # results.csv, and this


def test_another_version_is_flagged_and_a_case_whose_label_changed_is_left_out(client, north, manager, version):
    before = finished_run(manager, version)
    layer = north.episodes.get(patient__pseudonym="ecg-0").layers.get()
    layer.annotations.update(label="PEA")
    layer.save(update_fields=["changed_at"])  # as every edit does
    make_episode(north, clean_recording("VF", 9), "ecg-9", simulated=True)
    filters = [{"name": "hpf", "parameters": {"taps": 101}}]
    after = finished_run(manager, freeze(user=manager, dataset=version.dataset), filters=filters, snr_db=[-3, 3])
    found = compared(client, f"a={before.pk}&b={after.pk}")
    assert not found["same_version"] and "labels differ in 1 shared segment" in found["notices"][0]
    assert [found["cases"][name] for name in ("only_b", "shared", "relabelled", "compared")] == [2, 8, 2, 6]
    assert [row["name"] for row in found["settings"]] == [
        "Filter: taps",
        "Dataset version",
        "Content hash",
        "Input SNR",
    ]
    assert "different dataset versions" in client.get(f"/runs/compare/?a={before.pk}&b={after.pk}").text


def test_pairs_and_pipelines_are_compared_with_their_own_kind_only(client, manager, arrests):
    paired = finished_run(manager, arrests, preset="enhanced-adaptive-2014")
    pipeline = finished_run(manager, arrests, study="pipeline", filters=[{"name": "comb"}, {"name": "none"}])
    table = results_csv(client, paired)
    both = scored_in_both(table.query("arm == 0"), table.query("arm == 1"))
    found = compared(client, f"a={paired.pk}&b={paired.pk}")["differences"]
    gain = (both["delta_snr_db_b"] - both["delta_snr_db"]).mean()
    assert found["delta_snr_db"]["difference"]["value"] == pytest.approx(gain, abs=1e-4)
    assert found["specificity"]["b"] == pytest.approx(both.query("rhythm_class != 'shockable'")["filtered_b"].mean())
    found = compared(client, f"a={pipeline.pk}&b={pipeline.pk}")["differences"]["needless_stops"]
    stops = results_csv(client, pipeline).groupby("arm")["needless_stops"].mean()
    assert [found["a"], found["b"]] == pytest.approx(stops.tolist())
    found = compared(client, f"a={paired.pk}&b={pipeline.pk}")
    assert found["cases"]["shared"] == 0 and "different kinds of study" in found["notices"][0]


def test_with_no_advisor_the_snr_decides_and_with_no_common_level_only_asystole_is_shared(client, manager, version):
    one = finished_run(manager, version, advisors=[], filters=[{"name": "hpf"}, {"name": "none"}], snr_db=[-10])
    found = compared(client, f"a={one.pk}&b={one.pk}")
    assert found["differences"]["sensitivity"]["mcnemar"] is None and found["disagreements"]["a-better"] == 6
    found = compared(client, f"a={one.pk}&b={finished_run(manager, version).pk}")
    assert found["cases_at_every_snr"]["shared"] == 2 and "no input SNR in common" in found["notices"][0]


def test_what_cannot_be_compared_says_why(client, stranger, make_up):
    run, other = make_up(ecgs=8), make_up(ecgs=8)
    query = f"a={run.pk}&b={other.pk}"

    def answers(query, client=client):
        page, answer = client.get(f"/runs/compare/?{query}"), client.get(f"/api/v1/runs/compare?{query}")
        return page.status_code, answer.status_code, page.text

    assert "Choose a run for each side" in client.get(f"/runs/compare/?a={run.pk}").text
    assert answers(query, client_of(stranger))[:2] == (404, 404)
    assert run.name not in client_of(stranger).get("/runs/compare/").text
    for more, words in {"snr=7": "shared SNRs: −10 dB", "b_arm=9": "no arm 9", "split=x": "Split: Choose one"}.items():
        *codes, text = answers(f"{query}&{more}")
        assert codes == [400, 422] and words in text
    for change, code, words in (
        ({"erased_patients": 1}, 410, "has been erased"),
        ({"status": "running"}, 409, f"Run {other.pk} has no results"),
    ):
        Run.objects.filter(pk=other.pk).update(**change)
        *codes, text = answers(query)
        assert codes == [400, code] and words in text


def test_choosing_a_run_that_lacks_the_snr_in_view_takes_the_nearest_and_says_so(client, manager, version, make_up):
    one, other = make_up(ecgs=8), finished_run(manager, version)
    assert '<input type="hidden" name="near_snr" value="3">' in client.get(f"/runs/compare/?a={one.pk}&snr=3").text
    page = client.get(f"/runs/compare/?a={one.pk}&b={other.pk}&near_snr=3").text
    assert "do not both have 3 dB, so they are compared at 0 dB" in page


def test_the_species_are_those_of_the_compared_cases(client, make_up_windows):
    run = make_up_windows(patients=10)
    run.version.segments.filter(split="test").update(species="pig")
    said = {
        split: " ".join(compared(client, f"a={run.pk}&b={run.pk}{split and f'&split={split}'}")["notices"])
        for split in ("", "test", "development")
    }
    assert "mixed species: pig and unknown" in said[""] and "All the cases are from animals (pig)." in said["test"]
    assert "pig" not in said["development"]
