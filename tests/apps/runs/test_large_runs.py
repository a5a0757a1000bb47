"""What keeps a registry's run within bounds, tried with bounds so low that a small run meets them."""

import io
import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from django.core.exceptions import ValidationError
from django.core.management import CommandError, call_command

from apps import storage
from apps.dashboards.query import grid, grid_building, summaries, view
from apps.jobs import turns
from apps.jobs.models import Job
from apps.pooling.plans import plan_of, read_plan
from apps.runs import lifecycle, results
from apps.runs.exchange.outgoing import cases_in, cases_of
from apps.runs.models import Chunk, Run
from apps.runs.planning import chunking, estimating, queueing
from apps.runs.planning.specification import written_out
from apps.runs.planning.starting import repeat_run, start_run
from apps.runs.results import stored
from apps.runs.results.totals import totals_of
from apps.runs.results.traces import case_traces
from apps.runs.scoring import chunks
from apps.runs.scoring.chunks import resume_run
from apps.runs.studies import mixture, windows
from benchmarks.made_up_run import made_up_run, made_up_window_run, mixture_version
from cprsignal import ADVISORS, FILTERS, simulate
from cprsignal.simulate import Phase
from cprsignal.studies.mixture import sample_records
from tests.fixtures import client_of, make_episode, run_jobs
from tests.studies import finished_run, freeze_site, small_version

HPF = {"filters": [{"name": "hpf"}], "snr_db": [-3, 0]}


@pytest.fixture
def version(north, manager):
    return small_version(north, manager)


@pytest.fixture
def all_runs_are_large(monkeypatch):
    for module in (lifecycle, queueing):
        monkeypatch.setattr(module, "FEW_CHUNKS", 1)
    monkeypatch.setattr(chunking, "CHUNK_SIGNAL_S", 30)
    monkeypatch.setattr(turns, "MOST_IN_BATCH", 2)
    monkeypatch.setitem(turns.write_in_turns.__kwdefaults__, "first", 2)


def test_a_sample_is_balanced_over_all_and_within_classes_whatever_the_order():
    rng = np.random.default_rng(0)
    for seed in range(60):
        ecgs, records = ([f"{letter}{n}" for n in range(rng.integers(1, 40))] for letter in "er")
        count, classes = int(rng.integers(1, 12)), list(rng.choice(["VF coarse", "VF fine", "ASY"], len(ecgs)))
        sample = sample_records(ecgs, records, count, seed, classes=classes)
        assert sample == sample_records(ecgs[::-1], records[::-1], count, seed, classes=classes[::-1])
        assert {len(set(sample[ecg])) for ecg in ecgs} == {min(count, len(records))}
        for start in ("", "VF", "VF fine", "ASY"):
            own = [ecg for ecg, name in zip(ecgs, classes, strict=True) if name.startswith(start)]
            uses = Counter(record for ecg in own for record in sample[ecg])
            assert np.ptp([uses[record] for record in records]) <= 1


def test_every_record_is_as_likely_for_an_ecg_as_any_other():
    drawn = Counter(record for seed in range(1000) for record in sample_records("abc", "vwxyz", 2, seed)["a"])
    assert len(drawn) == 5 and all(abs(count - 400) < 4 * (1000 * 0.4 * 0.6) ** 0.5 for count in drawn.values())


def test_a_sampled_run_is_a_part_of_the_whole_one_however_it_is_split(manager, version, monkeypatch):
    arms = {"filters": [{"name": "hpf"}, {"name": "comb"}]}
    whole, run = finished_run(manager, version, **arms), finished_run(manager, version, **arms, records_per_ecg=1)
    table = results.load(run)
    assert run.cases == whole.cases / 2 == len(table) / 2
    assert list(table.groupby("ecg")["artefact"].nunique()) == [1] * 4
    assert list(table.groupby("artefact")["ecg"].nunique()) == [2, 2]
    both = table.merge(results.load(whole), on=["case", "arm"])
    np.testing.assert_allclose(both["snr_out_db_x"], both["snr_out_db_y"])
    assert len(both) == len(table) and not case_traces(run, table.iloc[0].to_dict()).disagreement
    monkeypatch.setattr(chunking, "CHUNK_SIGNAL_S", 20)
    again = repeat_run(user=manager, run=run)
    run_jobs()
    assert again.chunks.count() > run.chunks.count()
    pd.testing.assert_frame_equal(results.load(again), table)
    # An outside method gets these cases, in one archive or in batches, and a plan carries the setting.
    in_batches = [case.key for chunk in run.chunks.all() for case in cases_in(chunk)]
    assert sorted(case.key for case in cases_of(run)) == sorted(in_batches) == sorted(set(table["case"]))
    assert read_plan(plan_of(run).model_dump_json().encode()).specification["records_per_ecg"] == 1
    assert "records_per_ecg" not in whole.specification | plan_of(whole).specification


def test_a_run_that_is_too_large_is_told_the_sample_that_fits(manager, version, monkeypatch):
    monkeypatch.setattr(chunking, "MOST_ROWS", 10)
    with pytest.raises(ValidationError, match=r"14 cases in 1 arm .* sample of at most 1 CPR record") as refusal:
        start_run(user=manager, version=version, specification=HPF)
    assert refusal.value.field == "records_per_ecg"
    assert estimating.estimate(version, written_out(HPF)).too_large == refusal.value.message
    assert start_run(user=manager, version=version, specification=HPF | {"records_per_ecg": 1}).cases == 7


def test_the_estimate_starts_nothing_and_learns_from_past_runs(manager, version, tmp_path):
    def asked():
        body = HPF | {"version": version.pk}
        return client_of(manager).post("/api/v1/runs/estimate", body, content_type="application/json").json()

    first, file, shown = asked(), tmp_path / "study.json", io.StringIO()
    file.write_text(json.dumps(HPF | {"version": version.pk}))
    call_command("run", file, "--estimate", "--user", manager.username, stdout=shown)
    assert shown.getvalue().strip() == first["sentence"] and "estimate" in first["sentence"]
    assert (first["results"], first["from_past_runs"], Run.objects.count()) == (14, 0, 0)
    run = finished_run(manager, version, advisors=[])
    assert run.cases == first["cases"] and run.work_s > 0
    Run.objects.update(work_s=3000, expected_s=90)
    later = asked()
    assert later["from_past_runs"] == 1
    assert later["seconds"] == pytest.approx(estimating.STARTING_S + 30.1 * run.expected_s, abs=0.06)
    file.write_text(json.dumps(HPF | {"version": version.pk, "band_hz": [1]}))
    with pytest.raises(CommandError, match=r"Band-pass \(Hz\): Give at least 2 values. In the file, see `band_hz`."):
        call_command("run", file, "--user", manager.username)


def test_every_method_that_ships_has_a_measured_cost():
    for costs in json.loads(estimating.COSTS_FILE.read_text()).values():
        for role, registry in (("filter", FILTERS), ("advisor", ADVISORS)):
            assert set(costs[role]) >= {m.name for m in registry if type(m).__module__.startswith("cprsignal.")}


def test_planning_that_is_cut_off_goes_on_and_gives_each_chunk_one_job(manager, version, monkeypatch, request):
    expected = results.load(finished_run(manager, version, advisors=[]))
    request.getfixturevalue("all_runs_are_large")
    run, plan = start_run(user=manager, version=version, specification=HPF), chunking.plan_chunks
    assert (run.planned, run.cases, run.chunks.count()) == (False, 14, 0)

    def cut_off(*arguments):
        yield from list(plan(*arguments))[:5]
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(chunking, "plan_chunks", cut_off)
        queueing.plan_run(run.pk)
    assert run.chunks.count() == 4
    queueing.plan_run(run.pk), queueing.plan_run(run.pk)
    waiting = Job.objects.filter(task="compute-chunk", status="queued").order_by("pk")
    assert list(waiting.values_list("turn", "subject_id")) == list(enumerate(c.pk for c in run.chunks.order_by("pk")))
    lifecycle.stop_run(run=run, status="failed")
    Chunk.objects.filter(pk=run.chunks.first().pk).update(done=True)  # and its file is lost
    assert resume_run(run) and not waiting.exists()
    run_jobs()
    pd.testing.assert_frame_equal(results.load(run), expected)


def test_a_large_run_that_is_cancelled_is_not_planned_and_a_worker_deletes_its_files(
    manager, version, all_runs_are_large
):
    early, late = (start_run(user=manager, version=version, specification=HPF) for _ in range(2))
    queueing.plan_run(late.pk)
    storage.write(late.chunks.first().file, b"rows")
    for run in (early, late):
        lifecycle.cancel_run(user=manager, run=run)
    run_jobs()
    assert not early.chunks.exists() and not list(storage.names_under("runs"))
    assert set(Run.objects.values_list("status", flat=True)) == {"cancelled"}


@pytest.mark.parametrize("size", [None, 2])
def test_the_mixtures_of_many_ecgs_are_counted_without_listing_them(manager, version, monkeypatch, size):
    large = mixture_version(version, np.random.default_rng(0), 23, 9, 5)
    given = HPF | {"records_per_ecg": size}
    whole = start_run(user=manager, version=large, specification=given)
    monkeypatch.setattr(mixture, "PREVIEW_ECGS", 5)
    guess, run = (
        estimating.estimate(large, written_out(given)),
        start_run(user=manager, version=large, specification=given),
    )
    assert guess.exact and guess.cases == run.cases == whole.cases and not run.planned
    queueing.plan_run(run.pk)
    plans = (list(each.chunks.order_by("pk").values_list("ecgs", "artefacts", "rows")) for each in (run, whole))
    assert next(plans) == next(plans)


def test_the_windows_of_many_patients_are_counted_by_a_worker(north, manager, monkeypatch):
    for seed in range(3):
        make_episode(
            north,
            simulate.episode([Phase("VF", 12), Phase("VF", 32, cpr=True), Phase("VF", 12)], seed=seed),
            f"arrest-{seed}",
        )
    version, given = freeze_site(north, manager), {"study": "windows", "advisors": [{"name": "psr"}]}
    expected = finished_run(manager, version, **given)
    monkeypatch.setattr(windows, "PREVIEW_PATIENTS", 1)
    guess = estimating.estimate(version, written_out(HPF | given))
    assert not guess.exact and guess.cases == pytest.approx(expected.cases, rel=0.35) and "about" in guess.sentence
    run = start_run(user=manager, version=version, specification=HPF | given)
    assert (run.planned, run.cases) == (False, 0)
    run_jobs()
    pd.testing.assert_frame_equal(results.load(run), results.load(expected))
    pd.testing.assert_frame_equal(results.left_out(run), results.left_out(expected))
    monkeypatch.setattr(chunking, "MOST_ROWS", expected.cases - 1)
    monkeypatch.setattr(estimating, "DOUBT", 2)
    refused = finished_run(manager, version, **given)
    assert refused.status == "failed" and "Set a cap" in refused.message


@pytest.mark.parametrize(
    ("make", "size"),
    [(made_up_run, {"ecgs": 12, "patients": 5, "records": 3}), (made_up_window_run, {"patients": 4, "moments": 12})],
)
def test_no_number_or_file_depends_on_the_size_of_a_batch(manager, version, monkeypatch, make, size):
    run = make(manager, version, filters=[{"name": "hpf"}, {"name": "comb"}], **size)
    rows = results.read(results.file_of(run), run.study).sample(frac=1, random_state=0)
    for part in range(3):
        results.write(f"parts/{part}", rows[part::3], run.study)

    def everything():
        assert results.merge(run, [f"parts/{part}" for part in range(3)], [])
        arranged = io.BytesIO()
        summaries._make_grid(run, arranged)
        parquet = pd.read_parquet(io.BytesIO(b"".join(results.as_parquet(results.for_export(run)))))
        files = "".join(results.as_csv(results.for_export(run))), parquet.to_csv(), arranged.getvalue()
        return files, [total.figures for total in totals_of(run, results.in_batches(run))]

    files, totals = everything()
    for name, value in (("BATCH_ROWS", 70), ("SPILL_ROWS", 16), ("MARK_EVERY", 3)):
        monkeypatch.setattr(stored, name, value)
    monkeypatch.setattr(grid_building, "ROWS_AT_ONCE", 40)
    monkeypatch.setattr(grid_building, "LEAST_MAPPED_BYTES", 64)
    assert everything() == (files, [pytest.approx(figures, abs=1e-11) for figures in totals])
    scored = results.load(run).query("status == 'done' and arm == 0 and level_db == -10 and rhythm_class == 'nASY'")
    if len(scored):
        assert totals[0]["delta_snr_sd_db"] == pytest.approx(scored["delta_snr_db"].std())


@pytest.mark.parametrize(
    ("make", "size"),
    [(made_up_run, {"ecgs": 20, "patients": 8, "records": 3}), (made_up_window_run, {"patients": 8, "moments": 12})],
)
def test_a_dashboard_that_keeps_no_arrays_shows_the_same(manager, version, monkeypatch, make, size):
    run, client = make(manager, version, filters=[{"name": "hpf"}], **size), client_of(manager)
    panels = client.get(f"/api/v1/runs/{run.pk}/panels").json()
    releases, release = [], grid.Grid.release
    monkeypatch.setattr(grid.Grid, "release", lambda own: releases.append(release(own)))
    monkeypatch.setattr(grid, "LARGE_BYTES", 0)
    monkeypatch.setattr(view, "MOST_KEPT_BYTES", 0)
    assert client.get(f"/api/v1/runs/{run.pk}/panels").json() == panels
    assert len(panels) > 5 and len(releases) > 50


def test_a_hung_runs_chunks_are_split_in_turns_that_may_be_cut_off(manager, version, all_runs_are_large, monkeypatch):
    def cases():
        stored = run.chunks.values_list("ecgs", "artefacts", "arms")
        return sorted((ecg, *records, arm) for ecgs, records, arms in stored for ecg in ecgs for arm in arms)

    def queue_only_once(new, first_turn):
        if first_turn:
            raise KeyboardInterrupt
        queueing.queue_chunks(new, first_turn)

    run = start_run(user=manager, version=version, specification=HPF | {"filters": [{"name": "hpf"}, {"name": "comb"}]})
    queueing.plan_run(run.pk)
    before, count, hung = cases(), run.chunks.count(), run.chunks.earliest("pk").pk
    chunks.fail_chunk(hung, "It hung.")
    assert run.chunks.count() == count > 2
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(chunks, "queue_chunks", queue_only_once)
        chunks.isolate_arm(hung)
    assert (cases(), run.chunks.count()) == (before, count + 2)
    chunks.isolate_arm(hung)
    waiting = Job.objects.filter(task="compute-chunk", status="queued").values_list("subject_id", flat=True)
    assert (cases(), run.chunks.count()) == (before, 2 * count)
    assert sorted(waiting) == sorted(run.chunks.values_list("pk", flat=True))
    run_jobs()
    run.refresh_from_db()
    assert run.status == "done" and len(results.load(run)) == 2 * run.cases
