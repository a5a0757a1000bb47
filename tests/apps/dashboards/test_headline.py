"""Each headline number, computed again from results.csv with pandas, SciPy and statsmodels."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar
from statsmodels.stats.proportion import proportion_confint

from cprsignal.statistics import mean_interval, one_per_patient, share_interval
from tests.apps.dashboards.results_table import STAGES, at_one_snr, results_csv
from tests.studies import finished_run


def headline(client, run, query=""):
    return client.get(f"/api/v1/runs/{run.pk}/summary?{query}").json()["headline"]


def panel_data(client, run, query=""):
    return {panel["key"]: panel["data"] for panel in client.get(f"/api/v1/runs/{run.pk}/panels?{query}").json()}


def check_headline(shown, rows):
    done = rows[rows["status"] == "done"]
    counts = {
        "cases": len(rows),
        "scored": len(done),
        "ecgs": done["ecg"].nunique(),
        "patients": done["patient"].nunique(),
    }
    counts |= {status: (rows["status"] == status).sum() for status in ("failed", "excluded")}
    counts |= {"records": done["artefact"].nunique(), "record_patients": done["artefact_patient"].nunique()}
    assert {name: shown["counts"][name] for name in counts} == counts
    shockable = done["rhythm_class"] == "shockable"
    for measure, own in (("sensitivity", done[shockable]), ("specificity", done[~shockable])):
        for stage in STAGES:
            share = shown[measure][stage]
            assert share["value"] == (pytest.approx(own[stage].mean()) if len(own) else None)
            assert (share["cases"], share["right"]) == (len(own), own[stage].sum())
            assert share["inconclusive"] == (own[f"advice_{stage}"] == "inconclusive").sum()
    assert set(shown["specificity_covers"]) == set(done[~shockable]["rhythm"])
    measured = done[~done["negligible_artefact"]] if "negligible_artefact" in done else done
    for name in ("snr_in_db", "snr_out_db", "delta_snr_db"):
        values = measured[name].dropna()
        assert shown[name]["mean"]["cases"] == len(values)
        if len(values) > 1:
            assert shown[name]["mean"]["value"] == pytest.approx(values.mean(), abs=1e-4)
            assert [shown[name]["spread"][part] for part in ("sd", "median")] == pytest.approx(
                [values.std(), values.median()], abs=1e-4
            )
    before, after = done["mixed"], done["filtered"]
    groups = {"I": before & after, "R": ~before & after, "M": before & ~after, "N": ~before & ~after}
    assert shown["groups"]["all"] == {group: own.sum() for group, own in groups.items()}
    for row in shown["aha"]:
        own = seeded(done, "aha_class").query(f"aha_class == '{row['aha_class']}'")
        right = own["filtered"].sum()
        assert (row["sample"], row["right"]) == (
            done[done["aha_class"] == row["aha_class"]]["patient"].nunique(),
            right,
        )
        if right:
            assert row["result"] == pytest.approx(right / len(own))
            assert row["lower_limit"] == pytest.approx(stats.beta.ppf(0.1, right, len(own) - right + 1))


def seeded(done, classes):
    """Which case the seed draws is the one thing that results.csv cannot say."""
    return done.iloc[one_per_patient(done["patient"], done[classes], done["case"], seed=0)]


def test_every_headline_number_of_a_mixture_study_follows_from_results_csv(client, make_up):
    run = make_up()
    table = results_csv(client, run)
    assert {"failed", "excluded"} < set(table["status"]) and "inconclusive" in set(table["advice_filtered"])
    record = table["artefact"].iloc[0]
    filters = {
        "": at_one_snr(table, 0, -3),
        "arm=1&snr=-10": at_one_snr(table, 1, -10),
        "site=Site+1&device=Device+0": at_one_snr(table, 0, -3).query("site == 'Site 1' and device == 'Device 0'"),
        "rhythm=VF&rhythm=AF&split=development": at_one_snr(table, 0, -3).query(
            "rhythm in ('VF', 'AF') and split == 'development'"
        ),
        f"record={record}&snr=3": at_one_snr(table, 0, 3).query("artefact == @record"),
        "rhythm=NSR": at_one_snr(table, 0, -3).query("rhythm == 'NSR'"),
    }
    for query, rows in filters.items():
        check_headline(headline(client, run, query), rows)

    done, data = filters[""].query("status == 'done'"), panel_data(client, run)
    for row in data["before-after"]:
        own = seeded(done, "rhythm_class").query(f"rhythm_class == '{row['rhythm_class']}'")
        changes = [[0, (own["mixed"] & ~own["filtered"]).sum()], [(~own["mixed"] & own["filtered"]).sum(), 0]]
        assert row["mcnemar_p"] == pytest.approx(mcnemar(changes, exact=True).pvalue)
        limits = proportion_confint(own["filtered"].sum(), len(own), method="beta")
        assert (row["seeded_filtered_low"], row["seeded_filtered_high"]) == pytest.approx(limits)
    scored = table.query("arm == 0 and status == 'done'")
    means = scored.groupby(["artefact_name", "level_db"])["delta_snr_db"].mean()
    shown = {(row["record"], row["snr_in_db"]): row["delta_snr_db"] for row in data["delta-snr-by-record"]}
    assert shown == pytest.approx(means.to_dict(), abs=1e-4)
    curve = {
        row["snr_in_db"]: row["value"]
        for row in data["specificity-by-level"]
        if row["arm"] == "hpf" and row["stage"] == "filtered"
    }
    assert curve == pytest.approx(
        scored.query("rhythm_class == 'nASY'").groupby("level_db")["filtered"].mean().to_dict()
    )
    truth = done["rhythm_class"] == "shockable"
    ranks = stats.mannwhitneyu(done[truth]["probability_filtered"], done[~truth]["probability_filtered"]).statistic
    assert data["roc"][-1]["auc"] == pytest.approx(ranks / truth.sum() / (~truth).sum())


def test_the_intervals_take_ecg_patients_and_artefact_patients_as_clusters(client, make_up):
    run = make_up()
    done, shown = at_one_snr(results_csv(client, run), 0, -3).query("status == 'done'"), headline(client, run)
    for found, rows, name, interval in (
        (shown["sensitivity"]["mixed"], done.query("rhythm_class == 'shockable'"), "mixed", share_interval),
        (shown["delta_snr_db"]["mean"], done.dropna(subset="delta_snr_db"), "delta_snr_db", mean_interval),
    ):
        wanted = interval(rows[name], rows["patient"], rows["artefact_patient"])
        assert [found["low"], found["high"]] == pytest.approx([wanted.low, wanted.high], abs=1e-4)
        assert wanted.low < interval(rows[name], rows["patient"]).low


def test_a_pass_needs_enough_patients_is_marked_as_on_mixtures_and_is_withheld_from_chosen_outcomes(client, make_up):
    run = make_up(ecgs=120, patients=60, records=2, rhythms=[("VT", "shockable", "rapid-vt")])

    def verdict(query):
        return next(row["verdict"] for row in headline(client, run, query)["aha"] if row["aha_class"] == "rapid-vt")

    assert [verdict(query) for query in ("snr=3", "snr=3&site=Site+0", "snr=3&filtered=right")] == [
        "pass",
        "too few",
        "withheld",
    ]
    page = client.get(f"/runs/{run.pk}/?snr=3").text
    assert "pass on mixtures" in page and "no organised rhythm or asystole was tested" in page
    assert "<small>minimum 67%</small>" in page and "60 <small>minimum 50</small>" in page
    assert "chosen by their outcome" in client.get(f"/runs/{run.pk}/?group=I").text


def test_animals_cannot_make_up_the_sample_for_a_verdict(client, make_up, version):
    version.segments.filter(kind="clean").update(species="pig")
    run = make_up(ecgs=120, patients=60, records=2, rhythms=[("VT", "shockable", "rapid-vt")])
    row = next(row for row in headline(client, run, "snr=3")["aha"] if row["aha_class"] == "rapid-vt")
    assert (row["verdict"], row["sample"], row["animals"]) == ("withheld", 60, 60)
    page = client.get(f"/runs/{run.pk}/?snr=3").text
    assert "a class with animals gets no verdict (60 in Rapid VT)" in page and "pass on mixtures" not in page
    assert "with 20 of 50 (20 are animals)." in client.get(f"/runs/{run.pk}/?snr=3&site=Site+0").text


@pytest.mark.parametrize("preset", ["enhanced-adaptive-2014", "snr-and-shock-advice"])
def test_every_headline_number_of_a_paired_study_follows_from_results_csv(client, manager, arrests, preset):
    run = finished_run(manager, arrests, preset=preset)
    rows = results_csv(client, run).query("arm == 0")
    check_headline(headline(client, run), rows)
    data, done = panel_data(client, run), rows.query("status == 'done'")
    counts = {
        (row["rhythm_class"], row["before"], row["after"]): row["pairs"] for row in data["decisions"] if row["pairs"]
    }
    assert counts == done.groupby(["rhythm_class", "advice_mixed", "advice_filtered"]).size().to_dict()
    measured = done[~done["negligible_artefact"]].dropna(subset="snr_in_db")
    line = stats.linregress(measured["depth_mm"], measured["snr_in_db"])
    [shown] = [row for row in data["snr-against-depth"] if row["rhythm_class"] == "All"]
    assert (shown["slope"], shown["r"]) == pytest.approx((line.slope, line.rvalue), abs=1e-4)
    middle = float(measured["snr_in_db"].median()) + 0.001
    check_headline(headline(client, run, f"snr_to={middle}"), rows[rows["snr_in_db"] < middle])


def test_every_headline_number_of_the_pipeline_follows_from_results_csv(client, manager, arrests):
    run = finished_run(manager, arrests, study="pipeline", filters=[{"name": "comb"}])
    rows, shown = results_csv(client, run), headline(client, run)["pipeline"]
    for name in ("vf_onsets", "missed_vf", "stops", "needless_stops"):
        assert shown[name] == rows[name].sum()
    delays = [float(delay) for cell in rows["delays_s"].dropna() for delay in str(cell).split()]
    assert shown["vf_onsets"] == 3 and shown["delay_s"]["median"] == pytest.approx(np.median(delays))
    rate = rows["needless_stops"].sum() / rows["non_shockable_s"].sum() * 3600
    assert shown["needless_stops_per_hour"]["value"] == pytest.approx(rate)


def test_a_sweep_is_chosen_on_the_development_split_and_reported_on_the_test_split(client, make_up):
    run = make_up(filters=[{"name": "vss-lms", "parameters": {"mu_max": [0.005, 0.01], "harmonics": [1, 2, 3]}}])
    done = results_csv(client, run).query("level_db == -3 and status == 'done'")
    means = done.groupby(["split", "arm"])["delta_snr_db"].mean()
    data = panel_data(client, run)
    chosen, reported = data["sweep-1-best"]
    assert chosen["arm"] == reported["arm"] == means["development"].idxmax() == headline(client, run)["arm"]
    assert reported["delta_snr_db_value"] == pytest.approx(means["test", chosen["arm"]], abs=1e-4)
    assert {row["arm"]: row["value"] for row in data["sweep-1-map"]} == pytest.approx(
        means["development"].to_dict(), abs=1e-4
    )


def test_a_class_with_too_few_patients_shows_no_drawn_result_beside_one_that_has_enough(client, make_up):
    rhythms = [("VT", "shockable", "rapid-vt")] * 9 + [("VF", "shockable", "coarse-vf")]
    run = make_up(ecgs=70, patients=70, records=1, rhythms=rhythms)
    [panel] = [panel for panel in client.get(f"/api/v1/runs/{run.pk}/panels").json() if panel["key"] == "aha"]
    shown = {row[0]["text"]: row[2]["text"] for row in panel["table"]["rows"]}
    assert not panel["empty"] and shown["Rapid VT"].endswith("%") and shown["Coarse VF"] == "–"
    assert panel["data"][0]["result"] is not None
