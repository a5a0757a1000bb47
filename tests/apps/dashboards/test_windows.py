"""The window study's pages, against results.csv."""

import io
import re

import pandas as pd
import pytest

from apps import storage
from apps.dashboards.dashboard import dashboard_of
from apps.dashboards.studies import STUDIES, UnknownStudy, pages_of
from apps.runs import results, studies
from apps.runs.models import Run
from cprsignal.statistics import share_interval
from tests.apps.dashboards.results_table import results_csv
from tests.apps.dashboards.test_comparison import compared
from tests.apps.dashboards.test_headline import headline, panel_data
from tests.apps.dashboards.test_panels import check_whole, listed
from tests.apps.dashboards.test_report import check, paragraph, report
from tests.studies import finished_run


def scored(table, arm=0, window_s=10, condition="cpr"):
    return table.query("arm == @arm and window_s == @window_s and condition == @condition and status == 'done'")


def test_every_kind_of_study_has_its_pages_and_an_unknown_one_is_an_error():
    assert STUDIES.keys() == studies.STUDIES.keys()
    with pytest.raises(UnknownStudy, match="no dashboard for a study “other”"):
        pages_of(Run(study="other"))


def test_each_class_is_scored_apart_and_neither_lengths_nor_pauses_are_pooled(client, make_up_windows):
    run = make_up_windows()
    table = results_csv(client, run)
    for query, rows in {
        "": scored(table),
        "arm=1&window_s=5": scored(table, 1, 5),
        "condition=pause&window_s=15": scored(table, 0, 15, "pause"),
    }.items():
        shown = headline(client, run, query)
        assert (shown["counts"]["scored"], shown["counts"]["patients"]) == (len(rows), rows["patient"].nunique())
        for name, own in rows.groupby("rhythm_class"):
            for stage in ("mixed", "filtered"):
                found, wanted = shown["classes"][name][stage], share_interval(own[stage], own["patient"])
                assert (found["right"], found["cases"]) == (own[stage].sum(), len(own))
                assert [found["low"], found["high"]] == pytest.approx([wanted.low, wanted.high])
        assert {row["aha_class"]: row["sample"] for row in shown["aha"] if row["sample"]} == (
            rows.groupby("aha_class")["patient"].nunique().to_dict()
        )
    for row in panel_data(client, run)["asy-specificity-by-length"]:
        own = scored(table, ["hpf", "comb"].index(row["arm"]), row["window_s"], row["condition"])
        assert row["value"] == pytest.approx(own.query("rhythm == 'ASY'")[row["stage"]].mean())
    assert len(listed(run, "every_snr=true")) == run.cases
    for query, words in {"window_s=7": "It has: 5 s, 10 s, 15 s", "stage=clean": "no advice on clean"}.items():
        page = client.get(f"/runs/{run.pk}/?{query}")
        assert page.status_code == 400 and words in page.text


def test_the_finding_gives_each_classs_errors_worst_first_and_names_a_class_with_no_cases(client, make_up_windows):
    run = make_up_windows()
    rows, said = scored(results_csv(client, run)), client.get(f"/api/v1/runs/{run.pk}/summary").json()["finding"]
    counts = rows.assign(wrong=~rows["filtered"]).groupby("rhythm_class")["wrong"].agg(["sum", "size", "mean"])
    worst_first = [f"{share:.0%}" for share in counts["mean"].sort_values(ascending=False)]
    assert re.findall(r"(\d+%) of [\w ]+ \((?:95% CI )?[\d.]+–[\d.]+%\)", said) == worst_first
    few = make_up_windows(patients=3)
    wrong = ~scored(results_csv(client, few)).query("rhythm == 'ASY'")["filtered"]
    assert f"asystole ({wrong.sum()} of {len(wrong)})" in client.get(f"/api/v1/runs/{few.pk}/summary").json()["finding"]
    assert f"{counts['mean']['ASY']:.0%} of asystole" in said and said in client.get(f"/runs/{run.pk}/").text
    page = client.get(f"/runs/{run.pk}/?rhythm=VF&rhythm=PEA").text
    assert "no asystole was tested." in page.lower() and "answer-asy-specificity" not in page
    assert client.get(f"/api/v1/runs/{run.pk}/summary?group=I").json()["finding"].startswith("These cases were chosen")


def test_a_strip_holds_every_window_once_and_each_bar_lists_its_own(client, make_up_windows):
    run = make_up_windows(patients=4)
    panel = check_whole(client, run)["strips"]
    strips = pd.DataFrame(panel["data"]).query("stage == 'filtered'")
    rows = results_csv(client, run).query("arm == 0 and window_s == 10 and condition == 'cpr'")
    assert strips["windows"].sum() == len(rows)
    for strip in strips.query("advice == 'wrong'").itertuples():
        own = rows.query("ecg_name == @strip.episode and start_s >= @strip.start_s and end_s <= @strip.end_s")
        assert len(own) == strip.windows and not own["filtered"].any()
    [wrong] = [trace for trace in panel["figure"]["data"] if trace["name"] == "Wrong"]
    for hover, point in zip(wrong["hovertext"], wrong["meta"]["points"], strict=True):
        cases = listed(run, wrong["meta"]["cases"], point)
        answers = [row[f"answer_{cases.view.selection.stage}"] for row in cases]
        assert answers == ["wrong"] * int(re.search(r"wrong: (\d+)", hover)[1])


def test_two_window_runs_are_compared_on_the_windows_that_they_share(client, make_up_windows):
    one, other = make_up_windows(), make_up_windows(patients=15)
    # In the second run the last minute is gone, and VT counts as slow.
    table = results.read(results.file_of(other), other.study).query("end_s < 390")
    table = table.assign(rhythm_class=table["rhythm_class"].mask(table["rhythm"] == "VT", "nASY"))
    results.write(results.file_of(other), table, other.study)
    a, b = (results_csv(client, run) for run in (one, other))
    for query, length, condition in (("", 10, "cpr"), ("&window_s=5&condition=pause", 5, "pause")):
        found = compared(client, f"a={one.pk}&b={other.pk}&b_arm=1{query}")
        both = scored(a, 0, length, condition).merge(scored(b, 1, length, condition), on="case", suffixes=("", "_b"))
        alike = both.query("rhythm_class == rhythm_class_b")
        asystole, shown = alike.query("rhythm == 'ASY'"), found["differences"]["asy_specificity"]
        assert (found["window_s"], found["cases"]["compared"]) == (length, len(alike)) and len(alike) < len(both)
        assert [shown["a"], shown["b"]] == pytest.approx([asystole["filtered"].mean(), asystole["filtered_b"].mean()])
        assert "delta_snr_db" not in found["differences"]
    for row in client.get(f"/api/v1/runs/compare/cases?a={one.pk}&b={other.pk}&b_arm=1&limit=20").json()["items"]:
        assert row["a"]["case"] == row["b"]["case"] and row["a"]["window_s"] == 10


def test_a_real_run_has_its_traces_left_out_time_report_and_totals(client, manager, arrests):
    run = finished_run(manager, arrests, study="windows", window_s=[5, 10], lead_in_s=2, pauses=True, snr_db=[0])
    for query in ("", "condition=pause", "rhythm=PACED", "status=failed", "group=R"):
        panels = check_whole(client, run, query)
    left_out = pd.read_csv(io.BytesIO(client.get(f"/api/v1/runs/{run.pk}/left-out.csv").getvalue()))
    seconds = (left_out["end_s"] - left_out["start_s"]).groupby([left_out["condition"], left_out["reason"]]).sum()
    shown = {(row["condition"], row["reason"]): row["seconds"] for row in panels["left-out"]["data"]}
    assert {key: shown[key] for key in seconds.index} == pytest.approx(seconds.to_dict())
    # Each of the three arrests has 46 s of compressions.
    assert sum(value for (condition, _), value in shown.items() if condition == "cpr") == pytest.approx(138, abs=3)

    row = listed(run, "rhythm=VF")[0]
    address = f"/api/v1/runs/{run.pk}/cases/{row['case']}"
    case, samples = (
        client.get(address).json(),
        pd.read_csv(io.StringIO(client.get(f"{address}/panels/traces.csv").text)),
    )
    assert case["warning"] == "" and case["episodes"][0]["url"].endswith(f"?t={row['start_s']:.2f}&span=10.00")
    assert samples["time_s"].iloc[[0, -1]].tolist() == pytest.approx([row["start_s"] - 2, row["end_s"]], abs=0.01)
    pause = listed(run, "condition=pause&window_s=5")[0]["case"]
    page = client.get(f"/runs/{run.pk}/cases/{pause}/").text
    assert "5 s, in a pause" in page and "Not among" not in page and "Filtered" not in page
    assert "As recorded" in client.get(f"/runs/{run.pk}/cases/").text

    said = ["3 simulated episodes", "Windows were 5 and 10 s long", "Up to 2 s before", "min of CPR", "in pauses"]
    check(paragraph(report(client, run)), said, ["mixture", "ΔSNR", "the clean, corrupted", "whole segment"])
    Run.objects.filter(pk=run.pk).update(erased_patients=1)
    storage.delete_folder(run.folder)
    assert "5 s windows in pauses" in client.get(f"/runs/{run.pk}/").text


def test_the_other_studies_name_a_class_with_no_cases_beside_their_figure(client, manager, arrests, make_up):
    def untested(run, query=""):
        return re.findall(r'untested">([^<]*)', client.get(f"/runs/{run.pk}/?{query}").text)

    mixture = make_up()
    assert untested(mixture) == [] and untested(mixture, "rhythm=VF&rhythm=NSR") == ["no asystole tested"]
    assert untested(mixture, "rhythm=ASY") == ["no organised rhythm tested"]
    pipeline = finished_run(manager, arrests, study="pipeline", filters=[{"name": "none"}])
    pea = arrests.segments.get(kind="episode", episode__patient__pseudonym="arrest-0").key
    assert untested(pipeline) == [] and untested(pipeline, f"ecg={pea}") == ["no asystole tested"]


def test_summaries_of_an_earlier_form_are_made_again(make_up):
    run = make_up(ecgs=8)
    for name in ("grid.bin", "records.json"):
        storage.write(f"{run.derived_folder}/dashboard-1-{name}", b"of release 1.0.0")
    assert dashboard_of(run).headline.counts.scored
