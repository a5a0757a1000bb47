"""A run's opening sentences, on made-up results whose truth is known."""

import html
import re

import numpy as np
import pytest
from django.utils import timezone

from apps import storage
from apps.dashboards.dashboard import dashboard_of
from apps.dashboards.display import wording
from apps.dashboards.in_brief import briefs_of
from apps.dashboards.query.selection import Selection
from apps.datasets.models import Version
from apps.runs import results
from apps.runs.listing import find_runs
from apps.runs.models import Run, Total
from apps.runs.results.totals import totals_of
from cprsignal.statistics import exact_limits, outcome_groups
from tests.studies import finished_run
from tests.wording import faults_in_text

VF, NSR, ASY = ("VF", "shockable", "coarse-vf"), ("NSR", "nASY", "nsr"), ("ASY", "ASY", "asystole")
SWEEP = [{"name": "vss-lms", "parameters": {"harmonics": [1, 2, 3]}}]
CLAIMS = re.compile(r"improved|harmed|better|worse|raised|\bcut\b")


def rewrite(run, change):
    table = results.load(run).astype({"status": str, "cause": str})
    results.write(results.file_of(run), change(table), run.study)
    storage.delete_folder(run.derived_folder)
    run.finished_at = timezone.now()
    run.save()
    run.totals.all().delete()
    Total.objects.bulk_create(totals_of(run, [results.load(run)]))
    return run


def rig(run, before=None, after=None, arm=0):
    """Make the advice wrong on the first so many ECGs of each rhythm, and right everywhere else."""

    def change(table):
        place = table.groupby("rhythm", observed=True)["ecg"].transform(
            lambda own: own.astype(str).rank(method="dense")
        )
        shockable, right = table["rhythm_class"] == "shockable", {}
        for stage, wrong in {"clean": None, "mixed": before, "filtered": after}.items():
            right[stage] = place > table["rhythm"].astype(str).map(wrong or {}).fillna(0)
            right[stage] |= (table["arm"] != arm) & (stage == "filtered")
            table[f"advice_{stage}"] = np.where(right[stage] == shockable, "shock", "no-shock")
        return table.assign(status="done", cause="", group=outcome_groups(right["mixed"], right["filtered"]))

    return rewrite(run, change)


@pytest.fixture
def run(make_up):
    """Each ECG is of a patient of its own, under one CPR record, so that a share's interval is the exact one."""
    return make_up(ecgs=90, patients=90, records=1, rhythms=[VF, NSR, ASY])


def size(run, rhythm):
    return run.version.segments.filter(kind="clean", rhythm=rhythm).count()


def finding(run, **chosen):
    said = dashboard_of(run, Selection(**chosen), panels=False).finding
    assert 1 <= len(wording.sentences(said)) <= 2 and said.endswith(".") and not re.search(r"nASY|None|nan\b", said)
    return said


def test_it_gives_the_exact_interval_and_claims_only_what_a_paired_interval_shows(run):
    vf = size(run, "VF")
    said = finding(rig(run, before={"VF": 20}, after={"VF": 2}))
    low, high = exact_limits(vf - 2, vf)
    assert f"sensitivity of {(vf - 2) / vf:.0%} (95% CI {100 * low:.0f}–{high:.0%})" in said
    assert "Filtering improved sensitivity; " in said and "harmed" not in said
    assert said.startswith("On simulated mixtures at −3 dB SNR, hpf + vote had")
    assert "from only 1 patient" in said

    said = finding(rig(run, before={"VF": 3}, after={"VF": 1}))
    assert "errors on VF fell from 3 to 1, which may be chance" in said and not CLAIMS.search(said)
    said = finding(rig(run, before={"VF": 20}, after={"ASY": 2}))
    assert "improved sensitivity but may have harmed specificity in asystole (errors rose from 0 to 2)" in said
    said = finding(rig(run, before={"VF": 3}, after={"VF": 1, "ASY": 2, "NSR": 1}))
    assert "may have harmed specificity (errors rose from 0 to 3), while errors on VF fell from 3 to 1;" in said
    said = finding(rig(run, before={"VF": 20}, after={"ASY": 15}))
    assert "improved sensitivity but harmed specificity in asystole;" in said
    assert "left the number of errors as it was" in finding(rig(run))


def test_harm_by_a_method_that_is_not_in_view_is_told_and_marked(client, run):
    rig(run, after={"NSR": 15, "ASY": 1}, arm=1)
    assert "of the other methods, comb harmed specificity in organised rhythm" in finding(run)
    assert "harmed" not in " ".join(dashboard_of(run, Selection(group=["M"]), panels=False).caveats)
    table = next(panel.table for panel in dashboard_of(run).panels if panel.key == "arms")
    rows = {row[0].text: dict(zip(table.columns, row, strict=True)) for row in table.rows}
    assert list(rows) == ["Clean ECG", "No filter", "hpf", "comb"]
    marked = [(name, column) for name, row in rows.items() for column, cell in row.items() if cell.trend]
    assert marked == [("comb", "Organised"), ("comb", "Asystole")]
    assert [rows["comb"][column].trend for _, column in marked] == ["worse", "possibly-worse"]
    changes = ("VF now caught", "VF now lost", "False shocks avoided", "False shocks caused")
    assert [rows["comb"][column].text for column in changes] == ["0", "0", "0", "16"]
    said = client.get(f"/runs/compare/?a={run.pk}&b={run.pk}").context["finding"]
    assert f"A (hpf) had the better specificity in organised rhythm by {1500 / size(run, 'NSR'):.1f} points" in said
    assert "includes zero for sensitivity and specificity in asystole" in said


def test_each_paired_change_has_its_size_and_the_interval_that_judged_it(run):
    def panel(**chosen):
        return next((own for own in dashboard_of(run, Selection(**chosen)).panels if own.key == "paired-changes"), None)

    rig(run, before={"VF": 20}, after={"VF": 2, "ASY": 2})
    shown, vf, asystole = panel(), size(run, "VF"), size(run, "ASY")
    _, gained, same, lost = shown.table.rows[0]
    assert (gained.text, same.text, lost.text) == (f"+{1800 / vf:.1f}", "0.0", f"−{200 / asystole:.1f}")
    assert [cell.trend for cell in (gained, same, lost)] == ["better", "", "possibly-worse"]
    first = shown.data[0]
    assert (first["errors_before"], first["errors_after"]) == (20, 2) and 0 < first["low"] < 18 / vf < first["high"]
    assert gained.detail == f"+{100 * first['low']:.1f} to +{100 * first['high']:.1f}"
    assert re.fullmatch(r"−[\d.]+ to \+[\d.]+", lost.detail)
    assert panel(group=["R"]) is None


def test_harm_at_an_input_snr_that_is_not_in_view_is_told(make_up):
    run = rig(make_up(ecgs=60, patients=60, records=1, rhythms=[VF, NSR]), after={"VF": 15})

    def right_below_zero(table):
        table.loc[table["snr_in_db"] < 0, "advice_filtered"] = table["advice_mixed"]
        return table

    rewrite(run, right_below_zero)
    assert finding(run).endswith("as it was; the filter harmed sensitivity at 0 dB and 3 dB.")
    assert "Filtering harmed sensitivity; no asystole" in finding(run, snr=3)


def test_the_api_keeps_what_the_page_leaves_out(manager, arrests):
    shown = dashboard_of(finished_run(manager, arrests, preset="snr-and-shock-advice"))
    given = {panel.key: panel for panel in shown.panels}
    on_page = {panel.key: panel for section in shown.page_sections for panel in section.panels}
    assert given["aha"].table and given["aha"].options and not given["aha"].empty and given["decisions"].figure
    assert on_page["aha"].empty.startswith("No verdict") and not (on_page["aha"].table or on_page["decisions"].figure)


def test_a_large_change_in_few_patients_is_no_claim(make_up):
    run = rig(make_up(ecgs=40, patients=4, records=6, rhythms=[VF, NSR]), before={"VF": 40})
    said, cases = finding(run), 6 * size(run, "VF")
    assert f"100% ({cases} of {cases})" in said and "too few patients for a confidence interval (at most 4" in said
    assert not CLAIMS.search(said) and "CI" not in said
    assert "No asystole was tested." in dashboard_of(run, panels=False).caveats


def test_a_class_with_too_few_patients_is_named_beside_the_intervals_of_the_others(run):
    def one_patient_has_the_asystole(table):
        return table.assign(patient=table["patient"].astype(str).mask(table["rhythm"] == "ASY", "one"))

    run.version.segments.filter(rhythm="ASY", kind="clean").update(patient_key="one")
    said = finding(rewrite(rig(run), one_patient_has_the_asystole))
    assert "95% CI" in said and said.endswith("too few patients had asystole (1).")


def test_with_too_few_patients_no_caption_promises_an_interval(client, make_up_windows):
    promise = re.compile(r"(?:[Ww]ith|have|Bars[^.]*:|is the) 95% confidence intervals?\b(?! where)")
    assert promise.search(client.get(f"/runs/{make_up_windows(patients=6).pk}/").text)
    report = client.get(f"/api/v1/runs/{make_up_windows(patients=3).pk}/report.html").text
    assert not promise.search(report) and "No class had the minimum number of patients for an AHA verdict" in report


def test_ecg_from_animals_is_never_passed_off_as_patients(client, run):
    vf = run.version.segments.filter(kind="clean", rhythm="VF")
    vf.filter(pk__in=list(vf.values_list("pk", flat=True)[1:])).update(species="pig")
    species = dict(run.version.segments.values_list("key", "species"))
    rewrite(rig(run), lambda table: table.assign(species=table["ecg"].astype(str).map(species)))
    said = f"{1 - 1 / size(run, 'VF'):.0%} of the VF is from animals (pig)."
    assert finding(run).endswith(said)
    assert said in client.get(f"/api/v1/runs/{run.pk}/report.html").text.partition('id="paragraph"')[2]
    assert finding(run, species=["pig"]).endswith("all the ECG is from animals (pig).")
    assert "animals" not in finding(run, rhythm=["NSR"]) and "animals" not in client.get("/runs/").text
    Version.objects.filter(pk=run.version_id).update(totals=run.version.totals | {"species": {"pig": 90}})
    assert "animals: pig" in client.get("/runs/").text


def test_the_page_the_report_and_the_api_agree_and_give_each_caveat_once(client, run):
    rig(run, before={"VF": 20}, after={"VF": 8})
    run.arms.update(tuned_on={"vote": ["cudb/cu01", "cudb/cu02"]})
    said = client.get(f"/api/v1/runs/{run.pk}/summary").json()["finding"]
    assert said.endswith("the method vote was trained or tuned on 2 of these recordings, which may flatter it.")
    for address in (f"/runs/{run.pk}/", f"/api/v1/runs/{run.pk}/report.html"):
        page = client.get(address).text.partition('id="paragraph"')[0].partition("<main")[2]
        text = html.unescape(re.sub(r"<script.*?</script>|<[^>]*>", " ", page, flags=re.S))
        assert text.count(said) == 1 and len(re.findall("[Tt]uned on 2", text)) == 1
        assert len(re.findall("these artefacts", text)) == 1
        assert not re.search(r"nASY|\d+ / \d+|Coarse VF|unconfirmed|\b[IRMN]: ", text)
        assert "no class has the minimum number of patients" in text


def test_a_sweep_says_how_its_arm_was_chosen(make_up):
    run = make_up(filters=SWEEP)
    said, best = finding(run), dashboard_of(run, panels=False).view.arm.position
    assert ", chosen from 3 settings on the development split, " in said and "so report the test split" in said
    said = finding(run, arm=(best + 1) % 3, split=["test"])
    assert "in the test split" in said and "chosen from" not in said
    assert "in the chosen subgroup" in finding(run, site=["Site 0"])
    assert re.fullmatch(r"Sensitivity \d+% to \d+%; .*", briefs_of([run])[run.pk].result)


def test_failures_come_before_any_other_caveat(run):
    def fail(where):
        def change(table):
            table.loc[where(table), ["status", "cause"]] = "failed", "The filter diverged. Lower its step."
            return table

        return finding(rewrite(run, change))

    rig(run)
    assert f"the method failed on {size(run, 'VF')} of 90 mixtures" in fail(lambda table: table["rhythm"] == "VF")
    said = fail(lambda table: table["arm"] == 0)
    assert said.endswith("gave no result that could be scored. It failed on 90 mixtures (The filter diverged).")
    assert briefs_of([run])[run.pk].result == "No mixture was scored"


def test_with_no_advisor_it_gives_the_snr_and_names_a_class_that_lost(run):
    run.arms.update(advisor="")

    def gains(table):
        noise = np.random.default_rng(0).normal(0, 0.01, len(table))
        delta = table["rhythm"].astype(str).map({"VF": -2.0, "NSR": 12.0}) + noise
        return table.assign(status="done", delta_snr_db=delta, advice_clean="", advice_mixed="", advice_filtered="")

    said, vf, sinus = finding(rewrite(run, gains)), size(run, "VF"), size(run, "NSR")
    assert f"raised the SNR by a mean of {(12 * sinus - 2 * vf) / (vf + sinus):.1f} dB (95% CI" in said
    assert "The SNR fell in VF, with a ΔSNR of −2.0 dB (95% CI −2.0 to −2.0); no shock advice was taken" in said


def test_a_pipeline_is_set_against_its_arm_with_no_filter_and_pairs_have_a_finding(manager, arrests):
    run = finished_run(manager, arrests, study="pipeline", filters=[{"name": "none"}, {"name": "hpf"}])
    rewrite(run, lambda table: table.assign(vf_onsets=2, missed_vf=1 - table["arm"], needless_stops=2 * table["arm"]))
    said = finding(run)
    assert "stopped for 6 of 6 stretches of VF" in said and re.search(r"made 6 needless stops in [\d.]+ min", said)
    assert "needless stops rose from 0 to 6, while missed VF fell from 3 to 0; there are too few patients" in said
    assert briefs_of([run])[run.pk].result == "VF missed in 0 of 6; 6 needless stops"
    run.arms.filter(filter="").update(filter="comb")
    assert "The filter's benefit or harm is unknown, as the run has no arm without it; " in finding(run, arm=1)
    pig = run.version.segments.filter(kind="episode").earliest("pk")
    run.version.segments.filter(pk=pig.pk).update(species="pig")
    rewrite(run, lambda table: table.assign(vf_onsets=np.where(table["ecg"] == pig.key, 6, 1)))
    assert re.search(r"; 75% of the VF and \d+% of the non-shockable time are from animals", finding(run, arm=1))
    run.version.segments.update(species="pig")
    assert finding(rewrite(run, lambda table: table.assign(species="pig")), arm=1).endswith("from animals (pig).")
    run.version.segments.update(species="")
    pairs = rig(finished_run(manager, arrests, preset="snr-and-shock-advice"), after={"VF": 1})
    assert "may have harmed sensitivity (errors rose from 0 to 1)" in finding(pairs)


def test_the_list_reads_no_file_and_follows_an_erasure(manager, run, make_up_windows, django_assert_num_queries):
    rig(run, before={"VF": 20}, after={"ASY": 15})
    windows, asystole = make_up_windows(patients=6), size(run, "ASY")
    shares = dashboard_of(windows, panels=False).headline.sensitivity
    storage.delete_folder(run.folder)
    listed = list(find_runs(manager))
    with django_assert_num_queries(2):
        briefs = briefs_of(listed)
    result = f"Sensitivity 100%; specificity 100% in organised rhythm and {1 - 15 / asystole:.0%} in asystole"
    scope, warning = "hpf + vote (one of 2 methods) at −3 dB", "More errors in asystole after filtering."
    assert briefs[run.pk] == (result, scope, warning)
    assert briefs[windows.pk].result.startswith(f"Sensitivity {shares['filtered'].value:.0%};")
    Run.objects.filter(pk=run.pk).update(erased_patients=1)
    assert "%" not in briefs_of(find_runs(manager))[run.pk].result
    said = finding(Run.objects.get(pk=run.pk))
    assert result[1:] in said and "more errors in asystole" in said and "A patient has been erased" in said


@pytest.mark.parametrize(
    ("group", "rhythm", "before", "after", "words"),
    [
        ("R", VF, "no-shock", "shock", "Recovered: VF now caught"),
        ("M", VF, "shock", "inconclusive", "Missed: VF now lost"),
        ("R", NSR, "shock", "no-shock", "Recovered: false shock avoided"),
        ("M", ASY, "no-shock", "shock", "Missed: false shock caused"),
        ("M", ASY, "no-shock", "inconclusive", "Missed: now inconclusive"),
    ],
)
def test_an_outcome_is_said_by_what_it_means_for_the_patient(group, rhythm, before, after, words):
    row = {"group": group, "rhythm": rhythm[0], "rhythm_class": rhythm[1]}
    assert wording.outcome(row | {"advice_mixed": before, "advice_filtered": after}) == words


def test_pages_spell_out_keywords_and_rhythms_and_the_data_keep_them(client, make_up):
    swept = [{"name": "vss-lms", "parameters": {"mu_max": [0.0075, 0.01]}}]
    run = make_up(filters=swept, rhythms=[VF, ("VEA", "nASY", "other")])
    for address in (f"/runs/{run.pk}/", f"/runs/{run.pk}/cases/", f"/runs/compare/?a={run.pk}&b={run.pk}"):
        page = client.get(address).text
        assert "vss-lms (largest step 0.0075)" in page and "mu_max=" not in page and "Covers VEA" not in page
    panels = {panel.key: panel for panel in dashboard_of(run).panels}
    assert [row["label"] for row in panels["arms"].data] == ["vss-lms mu_max=0.0075", "vss-lms mu_max=0.01"]
    assert "VEA, ventricular ectopy." in panels["specificity-by-rhythm"].notes
    assert '">ventricular ectopy</span>' in client.get(f"/runs/{run.pk}/cases/?rhythm=VEA").text
    report = client.get(f"/api/v1/runs/{run.pk}/report.html?rhythm=VEA").text
    said = report.partition('id="paragraph"')[2].partition("</p>")[0]
    assert "largest step swept over 0.0075 and 0.01" in said and "Rhythm: Ventricular ectopy (VEA)" in said
    assert not faults_in_text(html.unescape(said))
