import copy
import json

import numpy as np
import pandas as pd
import pytest
from django.core.management import call_command

from apps import storage
from apps.accounts.models import AuditEvent
from apps.pooling.counts_file import Sums
from apps.pooling.models import ArmCells, Counts
from apps.runs import results
from apps.workflows.erasure import erase_patient
from cprsignal import statistics
from cprsignal.studies.paired import PROTOCOLS
from tests.apps.pooling.exchanging import admit, get, pooled, refusal, run_of_plan, send_counts
from tests.fixtures import client_of, make_episode, make_member, run_jobs
from tests.studies import clean_recording, cpr_recording, finished_run, freeze_site, small_version


def expected(rows, stage="filtered"):
    """The interval of these cases, by the library."""
    rows = rows[rows["status"] == "done"]
    right = statistics.is_right(rows[f"advice_{stage}"].astype(str), (rows["rhythm_class"] == "shockable").to_numpy())
    artefacts = rows["artefact_patient"].astype(str) if (rows["artefact"] != "").any() else None
    found = statistics.share_interval(right, rows["patient"].astype(str), artefacts)
    return [found.cases, right.sum(), *(np.nan if each is None else each for each in (found.low, found.high))]


def check(table, cases, keys):
    """Each row of pooled.csv has what the library gives for its cases."""
    cases = cases.rename(columns={"level_db": "snr_in_db", "snr_in_db": "measured"}).fillna({"snr_in_db": 99})
    assert len(table)
    for row in table.fillna({"snr_in_db": 99}).to_dict("records"):
        own = cases[np.all([cases[key] == row[column] for key, column in keys.items()], axis=0)]
        assert [row[name] for name in ("cases", "right", "low", "high")] == pytest.approx(expected(own), nan_ok=True)
        assert [row[f"mixed_{name}"] for name in ("right", "low", "high")] == pytest.approx(
            expected(own, "mixed")[1:], nan_ok=True
        )


def rows_of(table, site):
    return table[table["site"] == site].drop(columns="site").reset_index(drop=True)


def same(*names):
    return {name: name for name in ("arm", "rhythm_class", *names)}


def test_counts_hold_nothing_of_a_patient_and_pool_to_the_result_of_all_cases(consortium, south, manager):
    first, second, counts = consortium.first, consortium.second, consortium.counts
    text, theirs = json.dumps(counts), results.load(second)
    private = ["secret-", *theirs["case"], *theirs["ecg"], *theirs["patient"], "start_s", "end_s"]
    assert [word for word in private if word in text] == []
    assert [cell for cell in counts["cells"] if cell["rhythm_class"] == "ASY"] == [
        {"arm": 0, "window_s": length, "condition": "cpr", "rhythm_class": "ASY", "withheld": True}
        for length in (5, 10)
    ]
    released = AuditEvent.objects.get(action="release")
    assert (released.site, released.subject_id, released.details["least_patients"]) == (south, second.pk, 5)
    assert set(pooled(manager, first)["site"]) == {"North", "all"}

    taken = send_counts(manager, first, counts).json()
    assert taken["sha256"] and (taken["site"], taken["withheld_cells"]) == ("South", 2)
    table = pooled(manager, first)
    assert len(table) == 3 * 2 * 3 and table["simulated"][table["cases"] > 0].all()
    cases = pd.concat([results.load(first), theirs[theirs["rhythm_class"] != "ASY"]])
    check(table[table["site"] == "all"], cases, same("window_s"))
    check(table[(table["site"] != "all") & (table["withheld"] == "")], cases, same("window_s", "site"))
    asystole = table[(table["rhythm_class"] == "ASY") & (table["window_s"] == 10)]
    assert asystole["withheld"].tolist() == ["", "South", "South"] and asystole["cases"].isna().tolist() == [0, 1, 0]
    by_rhythm = pooled(manager, first, by="rhythm")
    check(by_rhythm[by_rhythm["site"] == "all"], cases, same("window_s") | {"rhythm": "subgroup"})
    assert set(by_rhythm.loc[by_rhythm["withheld"] != "", "subgroup"]) == {"ASY", "(withheld subgroups)"}
    assert "no subgroups by" in refusal(get(manager, first, "pooled.csv", by="ward"))


def test_counts_come_in_once_and_can_be_removed(consortium, north, manager, stranger):
    first, counts, client = consortium.first, consortium.counts, client_of(manager)
    assert "of another plan" in refusal(send_counts(manager, first, counts | {"plan": "0" * 64}))
    assert "would count twice" in refusal(send_counts(manager, first, get(manager, first, "counts.json").content))
    assert "holds a plan" in refusal(send_counts(manager, first, get(manager, first, "plan.json").content))
    assert send_counts(make_member(north, "viewer"), first, counts).status_code == 403
    assert send_counts(manager, first, counts).status_code == 201
    everything = get(stranger, consortium.second, "counts.json", least_patients=1).json()
    for again in (counts, counts | {"site": "Renamed"}, everything):
        assert "already has the counts of this site, as “South”" in refusal(send_counts(manager, first, again))
    assert "those of South" in refusal(client.delete(f"/api/v1/runs/{first.pk}/counts?site=North"))
    assert client.delete(f"/api/v1/runs/{first.pk}/counts?site=South").status_code == 204
    assert (ArmCells.objects.count(), set(pooled(manager, first)["site"])) == (0, {"North", "all"})
    assert list(AuditEvent.objects.filter(subject="counts").values_list("action", flat=True)) == ["delete", "upload"]

    assert send_counts(manager, first, everything).json()["least_patients"] == 1
    assert set(pooled(manager, first)["withheld"]) == {""}
    for number, name in enumerate(("ALL", "north", "South", "=1+1")):
        send_counts(manager, first, counts | {"site": name, "site_tokens": [f"{number:032}"]})
    names = ["North", "South", "ALL (2)", "north (2)", "South (2)", "'=1+1", "all"]
    assert pooled(manager, first)["site"].unique().tolist() == names
    assert "from 1 to" in refusal(get(stranger, consortium.second, "counts.json", least_patients=0))


def test_an_edited_file_is_refused(consortium, manager):
    def refused(change):
        changed = copy.deepcopy(consortium.counts)
        change(next(cell for cell in changed["cells"] if "stages" in cell))
        return refusal(send_counts(manager, consortium.first, changed))

    for name in Sums.model_fields:
        for odd in (-1, 10**30, 2.5, "3", None, True, float("nan")):
            assert "damaged" in refused(lambda cell, change={name: odd}: cell["stages"]["mixed"]["ecg"].update(change))
    assert "No patients could" in refused(lambda cell: cell["stages"]["mixed"]["ecg"].update(right=999))
    for change in ({"arm": 1}, {"window_s": 7}, {"rhythm_class": "VF"}, {"condition": "pause"}, {"snr_in_db": 0}):
        assert "that the plan lacks" in refused(lambda cell, change=change: cell.update(change))
    assert "lacks a stage" in refused(lambda cell: cell["stages"].pop("mixed"))
    assert "yet has counts" in refused(lambda cell: cell.update(withheld=True))
    assert "do not add up" in refused(lambda cell: cell["subgroups"]["sex"].update(F=cell["stages"]))
    assert "unknown one" in refused(lambda cell: cell["subgroups"].update(ward={}))
    assert "Extra inputs" in refused(lambda cell: cell.update(patients=["P1"]))
    counts = consortium.counts
    assert "repeats" in refusal(send_counts(manager, consortium.first, counts | {"cells": counts["cells"] * 2}))
    assert "minimum" in refusal(send_counts(manager, consortium.first, counts | {"least_patients": 6}))
    for name in counts:
        for odd in ({"a": [None]}, [[1]], "a\0", None):
            refusal(send_counts(manager, consortium.first, counts | {name: odd}))
    assert not Counts.objects.exists()


def test_the_sums_of_any_patients_pass_the_checks():
    rng = np.random.default_rng(0)
    for _ in range(500):
        cases = rng.integers(1, rng.choice([2, 5, 500]), rng.integers(1, 9))
        right = rng.binomial(cases, rng.choice([0, 0.5, 0.9, 1]))
        sums = vars(statistics.share_sums(right, np.arange(len(cases)), counts=cases).ecg)
        assert Sums(**sums).model_dump() == sums


@pytest.mark.parametrize(("study", "scale"), [("mixture", ["snr_in_db"]), ("windows", ["window_s", "condition"])])
def test_a_large_runs_rows_agree_with_the_library_the_dashboard_and_its_own_counts(made_up, manager, study, scale):
    run = made_up(study)
    cases, table = results.load(run), pooled(manager, run)
    check(table[table["site"] == "all"], cases, same(*scale))
    check(table[table["site"] == "Site 1"], cases, same(*scale, "site"))
    assert table.loc[table["site"] == "all", "failed"].sum() == (cases["status"] == "failed").sum() > 0
    counts = get(manager, run, "counts.json", least_patients=1).json() | {"site_tokens": ["0" * 32]}
    sent = send_counts(manager, run, counts).json()["site"]
    pd.testing.assert_frame_equal(rows_of(pooled(manager, run), sent), rows_of(table, "all"))
    by_rate = pooled(manager, run, by="rate_band")
    assert rows_of(by_rate, "all")["right"].tolist() == (2 * rows_of(by_rate, sent)["right"]).tolist()
    panels = {panel["key"]: panel for panel in get(manager, run, "panels", by="site").json()}
    own = {(row["subgroup"], row["measure"]): row for row in panels["subgroups"]["data"]}
    shown = [row for row in panels["pooled"]["data"] if row["site"].startswith("Site")]
    assert len(shown) == 9
    for row in shown:
        for name in ("right", "cases", "inconclusive", "low", "high"):
            assert row[name] == pytest.approx(own[row["site"], row["rhythm_class"]][name])


@pytest.mark.parametrize("failing", [[1], [0, 1]])
def test_an_arm_that_failed_on_every_case_is_counted_as_that(made_up, manager, failing):
    run = made_up("windows")
    table = results.read(results.file_of(run), run.study)
    table["status"] = np.where(table["arm"].isin(failing), "failed", "done")
    results.write(results.file_of(run), table, run.study)
    counts = get(manager, run, "counts.json").json() | {"site_tokens": ["0" * 32]}
    sent = send_counts(manager, run, counts).json()["site"]
    rows = rows_of(pooled(manager, run), sent).groupby("arm")[["cases", "failed"]].sum()
    assert rows.to_numpy().tolist() == [[0, run.cases] if arm in failing else [run.cases, 0] for arm in (0, 1)]
    assert get(manager, run, "pooled.csv", by="sex").status_code == 200
    assert f"{sent}: " in client_of(manager).get(f"/runs/{run.pk}/?arm=1&by=sex").text


def test_an_arm_that_failed_on_one_window_is_withheld_though_its_episode_has_others(made_up, manager):
    run = made_up("windows")
    table = results.read(results.file_of(run), run.study).assign(status="done")
    lost = table.query("arm == 1 and window_s == 10 and condition == 'cpr' and rhythm_class == 'shockable'").index[0]
    table.loc[lost, "status"] = "failed"
    results.write(results.file_of(run), table, run.study)
    cells = get(manager, run, "counts.json").json()["cells"]
    withheld = [(cell["arm"], cell["window_s"], cell["rhythm_class"]) for cell in cells if cell.get("withheld")]
    assert withheld == [(1, 10, "shockable")]


def test_a_paired_study_is_pooled(north, south, manager, stranger):
    admit(north, [1], ["VF"])
    admit(south, range(10, 15), ["VF"])
    version = freeze_site(north, manager, kinds=["pair"])
    protocol = next(each.protocol for each in version.segments.all() if PROTOCOLS[each.protocol].clean_s >= 5)
    first = finished_run(manager, version, study="paired", protocol=protocol)
    second = run_of_plan(stranger, get(manager, first, "plan.json").content)
    assert send_counts(manager, first, get(stranger, second, "counts.json").content).status_code == 201
    table = pooled(manager, first)
    assert table["ecg_patients"].tolist() == [1, 5, 6]
    check(table[table["site"] == "all"], pd.concat(map(results.load, (first, second))), same())


def test_a_mixture_study_is_pooled_and_subgroups_of_cpr_records_count_their_patients(north, south, manager, stranger):
    for seed in range(10, 15):
        make_episode(south, clean_recording("VF", seed), f"ecg-{seed}")
    make_episode(south, cpr_recording(20), "cpr", cpr_kind="manual")
    first = finished_run(manager, small_version(north, manager))
    second = run_of_plan(stranger, get(manager, first, "plan.json").content)
    counts = get(stranger, second, "counts.json").json()
    assert counts["cells"][0]["withheld_subgroups"] == ["rate_band", "depth_band", "cpr"] and "manual" not in str(
        counts
    )
    assert send_counts(manager, first, counts).status_code == 201
    table = pooled(manager, first)
    check(table[table["site"] == "all"], pd.concat(map(results.load, (first, second))), same("snr_in_db"))
    assert table["simulated"][:3].tolist() == [True, False, True]


@pytest.mark.django_db(transaction=True)
def test_a_restored_instance_has_the_counts_and_knows_its_own_sites(consortium, manager, stranger, tmp_path, settings):
    send_counts(manager, consortium.first, consortium.counts)
    before = pooled(manager, consortium.first)
    call_command("backup", tmp_path / "backup.zip")
    call_command("flush", interactive=False)
    storage.delete_folder("")
    settings.SECRET_KEY = "that of a new instance"
    call_command("restore", tmp_path / "backup.zip")
    pd.testing.assert_frame_equal(pooled(manager, consortium.first), before)
    assert get(stranger, consortium.second, "counts.json").json() == consortium.counts


def test_an_erasure_ends_the_pooling_of_its_run_and_finds_a_mention(consortium, north, manager):
    first = consortium.first
    send_counts(manager, first, consortium.counts | {"site": "About secret-0"})
    pooled(manager, first)
    erasure = erase_patient(user=manager, patient=north.patients.get(pseudonym="secret-0"), confirmation="secret-0")
    run_jobs()
    erasure.refresh_from_db()
    assert erasure.completed_at and f"counts {first.counts.get().pk}" in [each["what"] for each in erasure.findings]
    for name in ("plan.json", "counts.json", "pooled.csv"):
        assert "has been erased" in refusal(get(manager, first, name))
    assert "About secret-0" in client_of(manager).get(f"/runs/{first.pk}/pooling/").text
    assert client_of(manager).delete(f"/api/v1/runs/{first.pk}/counts?site=About secret-0").status_code == 204
