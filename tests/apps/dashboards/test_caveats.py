"""What qualifies a number reaches its reader, on the page, in the report and in results.csv."""

import html
import re

import pytest

from apps import storage
from apps.dashboards.dashboard import dashboard_of
from apps.dashboards.query.selection import Selection
from apps.runs import results
from cprsignal import Mark, simulate
from cprsignal.simulate import Phase
from tests.apps.dashboards.results_table import results_csv
from tests.fixtures import make_episode
from tests.studies import finished_run, freeze_site

SWEEP = [{"name": "vss-lms", "parameters": {"mu_max": [0.005, 0.01], "harmonics": [1, 2]}}]


def panels_of(shown):
    return {panel.key: panel for panel in shown.panels}


def test_flags_detection_and_tuning_are_marked_on_the_cases_that_they_concern(client, manager, version):
    version.segments.filter(name="VF 1").update(known_as="cudb/cu01", flags=["amplitude"])
    version.segments.filter(name="CPR 2").update(
        known_as="vitabel/zoll", flags=["out-of-step"], compressions_automatic=True
    )
    run = finished_run(manager, version, filters=[{"name": "hpf"}, {"name": "rls"}], advisors=[{"name": "psr"}])
    table = results_csv(client, run).fillna({"flags": "", "tuned_on": ""})
    vf, cpr = table["ecg_name"] == "VF 1", table["artefact_name"] == "CPR 2"
    assert (table["tuned_on"] == "rls").equals((vf | cpr) & (table["filter"] == "rls"))
    assert table["automatic"].equals(cpr) and set(table["basis"]) == {"seen"}
    assert table["flags"].str.contains("amplitude").equals(vf) and table["flags"].str.contains("step").equals(cpr)
    report = html.unescape(client.get(f"/api/v1/runs/{run.pk}/report.html").text)
    assert report.count("1 as “Compression marks out of step with the ECG”") == 2  # at the top and in the paragraph
    panels = panels_of(dashboard_of(run, Selection(arm=1)))
    for key in ("records", "delta-snr-by-record", "delta-snr-by-level", "delta-snr-map", "snr-by-class", "aha"):
        assert "Tuned on 2 of this run's recordings: rls." in panels[key].notes, key


@pytest.mark.parametrize(
    ("tuned", "marks"),
    [
        (["vote"], {"No filter + vote": "tuned on this data", "hpf + vote": "tuned on this data"}),
        (["vote", "psr"], {}),
        (["vote", "psr", "hpf"], dict.fromkeys(["hpf + vote", "hpf + psr"], "filter tuned on this data")),
    ],
)
def test_a_row_is_marked_as_tuned_only_where_that_sets_it_apart(make_up, tuned, marks):
    run = make_up(ecgs=8, filters=[{"name": "hpf"}], advisors=[{"name": "vote"}, {"name": "psr"}])
    for arm in run.arms.all():
        arm.tuned_on = {name: ["cudb/cu01"] for name in (arm.filter, arm.advisor) if name in tuned}
        arm.save()
    shown = dashboard_of(run, Selection(arm=0))
    rows = [row[0] for row in panels_of(shown)["arms"].table.rows if not row[0].text.startswith("Clean")]
    assert len(rows) == 4 and {row.text: row.detail for row in rows if row.detail} == marks
    assert all(name in " ".join(shown.caveats) for name in tuned)


def test_arms_are_not_said_to_share_their_cases_where_another_failed(manager, version):
    run = finished_run(manager, version, filters=[{"name": "hpf"}, {"name": "comb"}])
    table = results.read(results.file_of(run), run.study).astype({"status": str, "cause": str})
    table.loc[table.query("arm == 1 and level_db == 0").index[0], ["status", "cause"]] = "failed", "Too hard"
    results.write(results.file_of(run), table, run.study)
    run.finished_at = run.created_at  # its arrays are made anew
    storage.delete_folder(run.derived_folder)
    here, there, own = (dashboard_of(run, Selection(arm=arm, snr=snr)) for arm, snr in ((0, -3), (0, 0), (1, 0)))
    assert "On the same cases" in panels_of(here)["arms"].caption
    assert "Each on its own cases" in panels_of(there)["arms"].caption
    assert [notice[:19] for notice in here.notices] == ["comb failed on some"]
    assert "In no row, as the arm failed on them: 1 case." in panels_of(own)["aha"].notes


def test_only_the_chosen_setting_is_shown_on_the_test_split_with_no_warning(client, make_up):
    run = make_up(filters=SWEEP)
    done = results_csv(client, run).query("level_db == -3 and status == 'done'")
    means = done.groupby(["split", "arm"])["delta_snr_db"].mean()["development"]
    for arm in run.arms.all():
        shown = dashboard_of(run, Selection(arm=arm.position, split=["test"]))
        assert any("did not choose" in notice for notice in shown.notices) == (arm.position != means.idxmax())
        curve = panels_of(shown)["sweep-1-curve-1"].data  # against mu_max, through the arm that is open
        assert {row["harmonics"] for row in curve} == {arm.swept["harmonics"]}


def test_a_sweep_on_a_version_with_no_test_share_claims_no_split(client, north, manager, version):
    run = finished_run(manager, freeze_site(north, manager, test_share=0), filters=SWEEP, advisors=[], snr_db=[0])
    report = client.get(f"/api/v1/runs/{run.pk}/report.html").text
    assert "was chosen on all patients" in report and "Chosen on development" not in report


@pytest.mark.parametrize(("inherit_s", "scored_s"), [(0, 0), (20, 20)])
def test_the_pipeline_inherits_a_rhythm_for_as_long_as_the_dataset_says(client, north, manager, inherit_s, scored_s):
    arrest = simulate.episode([Phase("PEA", 16), Phase("PEA", 30, cpr=True)])
    arrest.marks[:] = [*(mark for mark in arrest.marks if mark.kind != "rhythm"), Mark("rhythm", 0, 16, "PEA", "seen")]
    make_episode(north, arrest, "arrest")
    version = freeze_site(north, manager, kinds=["episode"], inherit_s=inherit_s)
    run = finished_run(manager, version, study="pipeline", filters=[{"name": "none"}])
    assert results_csv(client, run)["non_shockable_s"].item() == pytest.approx(scored_s, abs=2)


def test_the_paired_card_counts_each_pair_that_it_leaves_out_once(client, manager, arrests):
    run = finished_run(manager, arrests, preset="enhanced-adaptive-2014")
    table = results.read(results.file_of(run), run.study)
    first, second, third = table.query("arm == 0 and status == 'done' and delta_snr_db.notna()").index[:3]
    table.loc[[first, second], "negligible_artefact"] = True
    table.loc[[second, third], ["negligible_residual", "delta_snr_db"]] = True, float("nan")
    results.write(results.file_of(run), table, run.study)
    run.finished_at = run.created_at  # its arrays are made anew
    storage.delete_folder(run.derived_folder)
    shown = dashboard_of(run)
    [foot] = [card.foot for card in shown.cards if card.key == "delta-snr"]
    assert sum(map(int, re.findall(r"\d+", foot))) == shown.headline.counts.scored


def test_an_outside_method_is_named_with_what_it_declares_of_its_training(client, make_up):
    run, label = make_up(), "my-net 3"

    def declare(trained_on, episodes):
        outside = {"version": "3", "trained_on": trained_on}
        run.specification["advisors"] = [{"name": "my-net", "parameters": {"threshold": 0.7}, "outside": outside}]
        run.save()
        tuned_on = {label: [f"episode {number}" for number in range(episodes)]} if episodes else {}
        run.arms.update(
            advisor=label, advisor_parameters={"threshold": 0.7}, outside={"advisor": outside}, tuned_on=tuned_on
        )
        report = html.unescape(client.get(f"/api/v1/runs/{run.pk}/report.html").text)
        summary = client.get(f"/api/v1/runs/{run.pk}/summary").json()
        return summary["finding"], summary["notes"], report

    finding, notes, report = declare("", 0)
    assert "the training data of my-net 3 are not declared" in finding
    assert "The outside method my-net 3 does not declare what it was trained on." in notes
    assert "an outside advisor, “my-net 3”" in report and "a shock from 0.7" in report and "a plug-in" not in report
    assert "not declared whether these recordings had trained my-net 3" in report and "ROC curve" in report
    finding, notes, report = declare("development", 12)
    assert "my-net 3 was trained or tuned on 12 of" in finding and any(
        "trained on 12 of this run's" in note for note in notes
    )
    assert "This dataset's development split" in report and "episode 11" not in report
    assert "train" not in declare("other-data", 0)[0]
