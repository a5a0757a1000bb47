"""Erasures that meet other work, or are cut short. On SQLite the second side of a race waits for the write lock."""

import io
import zipfile

import pandas as pd
import pytest
from django.core.exceptions import ValidationError
from django.core.management import call_command
from django.db import connection
from django.utils import timezone

from apps import storage
from apps.datasets.archive import exporting, writing
from apps.datasets.curation import screening
from apps.datasets.curation.caches import remember
from apps.datasets.models import Cut, Landmarks, Sighting, Version
from apps.datasets.versions import drafts, freezing
from apps.episodes.models import Episode, Patient
from apps.jobs import leases
from apps.jobs.models import Job
from apps.runs import erasure as run_erasure
from apps.runs import results
from apps.runs.planning.starting import start_run
from apps.runs.results import downloads
from apps.workflows.erasure import carrying_out, erase_patient
from apps.workflows.erasure.beginning import begin_erasure
from apps.workflows.models import Erasure
from tests.apps.workflows.test_erasure import everything_stored
from tests.fixtures import client_of, run_jobs
from tests.races import interleave
from tests.studies import finished_run, small_version
from worker.tasks import TASKS

pytestmark = pytest.mark.django_db(transaction=True)
SPECIFICATION = {"filters": [{"name": "hpf"}], "advisors": [], "snr_db": [-3, 0]}


class Killed(BaseException):
    pass


@pytest.fixture
def version(north, manager):
    return small_version(north, manager)


@pytest.fixture
def run(manager, version):
    return finished_run(manager, version, **SPECIFICATION)


def traces_of(pseudonym):
    patient = Patient.objects.get(pseudonym=pseudonym)
    keys = Version.objects.filter(segments__episode__patient=patient).values_list("segments__key", flat=True)
    return [patient.key, pseudonym, f"{patient.episodes.get().folder}/", *keys]


def found_of(traces):
    stored = everything_stored()
    return [trace for trace in traces if trace.encode() in stored]


def erasing(manager, pseudonym):
    """The released route, as a function that gives its status."""
    patient, client = Patient.objects.get(pseudonym=pseudonym), client_of(manager)
    return lambda: client.delete(f"/api/v1/patients/{patient.pk}?confirm={patient.key}").status_code


def begin(manager, pseudonym):
    return begin_erasure(user=manager, patient=Patient.objects.get(pseudonym=pseudonym), confirmation=pseudonym)


def downloaded(manager, run):
    return pd.read_csv(io.BytesIO(client_of(manager).get(f"/api/v1/runs/{run.pk}/results.csv").getvalue()))


@pytest.mark.parametrize(
    "after",
    ['DELETE FROM "datasets_segment"', (run_erasure, "_without"), (storage, "write")],
    ids=["rows", "new results made", "new results written"],
)
def test_two_erasures_at_once_take_both_patients_out_of_a_run(manager, run, after):
    traces, table = traces_of("ecg-0") + traces_of("cpr-1"), results.load(run)
    others = table[~table["ecg"].isin(traces) & ~table["artefact"].isin(traces)]
    assert interleave(erasing(manager, "ecg-0"), erasing(manager, "cpr-1"), after=after) == (204, 204)
    assert found_of(traces) == []
    assert list(downloaded(manager, run)["case"]) == list(others["case"]) != []
    run.refresh_from_db()
    assert (run.erased_patients, Version.objects.get().erased_patients) == (2, 2)


def test_a_runs_new_results_are_written_while_the_database_is_free(manager, run, monkeypatch):
    write, locked = storage.write, []
    monkeypatch.setattr(storage, "write", lambda *given: locked.append(connection.in_atomic_block) or write(*given))
    assert erasing(manager, "ecg-0")() == 204
    assert locked == [False] and list(storage.names_under(run.folder)) == [results.file_of(run)]


def test_an_erasure_outlasts_a_row_that_is_added_while_it_deletes(manager, version):
    traces, segment = traces_of("ecg-0"), version.segments.get(episode__patient__pseudonym="ecg-0")
    shown = [Sighting(dataset=version.dataset, episode=segment.episode, key=segment.key)]
    outcomes = interleave(
        erasing(manager, "ecg-0"), lambda: remember(Sighting, shown), after='DELETE FROM "episodes_channel"'
    )
    assert (outcomes, found_of(traces)) == ((204, None), [])


def test_the_same_patient_erased_twice_at_once_is_counted_once(manager, run):
    traces, erase = traces_of("ecg-0"), (erasing(manager, "ecg-0"), erasing(manager, "ecg-0"))
    assert interleave(*erase, after='DELETE FROM "datasets_segment"') == (204, 204)
    run.refresh_from_db()
    assert (Erasure.objects.get().runs, run.erased_patients, Version.objects.get().erasures_under_way) == (1, 1, 0)
    assert found_of(traces) == []


@pytest.mark.parametrize(
    ("task", "after"),
    [("compute-chunk", (storage, "read")), ("finish-run", (storage, "read")), ("finish-run", (storage, "write"))],
)
def test_an_erasure_while_a_run_is_computed_or_merged_leaves_no_rows(manager, version, settings, task, after):
    settings.JOB_LEASE_S = 1
    traces, run = traces_of("cpr-0"), start_run(user=manager, version=version, specification=SPECIFICATION)
    while (job := leases.claim_next("runs", "test")).task != task:
        TASKS[job.task].perform(job)
        leases.finish(job)
    erasure = interleave(lambda: TASKS[task].perform(job), lambda: begin(manager, "cpr-0"), after=after)[1]
    storage.write(f"{run.chunk_folder}/late.json", repr(traces).encode())  # as by a process that was then killed
    run_jobs()
    erasure.refresh_from_db()
    run.refresh_from_db()
    assert job.lease_until <= erasure.completed_at
    assert (run.status, list(storage.names_under(run.folder)), found_of(traces)) == ("cancelled", [], [])


def test_what_a_cancelled_job_writes_before_it_stops_is_found_and_removed(manager, version, settings, monkeypatch):
    settings.JOB_LEASE_S = 3
    episode = Episode.objects.get(patient__pseudonym="ecg-0")
    leases.claim(Job.objects.create(task="ingest-episode", subject_id=episode.pk, queue="ingest").pk, "test")
    sleep, written = carrying_out.time.sleep, []

    def write_late(seconds):
        storage.write(f"{episode.folder}/1/0-0.sig", b"samples")
        written.append(sleep(seconds))

    monkeypatch.setattr(carrying_out.time, "sleep", write_late)
    assert erasing(manager, "ecg-0")() == 204
    assert written and list(storage.names_under(episode.folder)) == []


def test_a_run_cannot_start_on_segments_that_were_erased_while_it_was_planned(manager, version):
    traces = traces_of("ecg-0")
    start = lambda: start_run(user=manager, version=version, specification=SPECIFICATION)  # noqa: E731
    # On SQLite the erasure's last step, emptying the log, waits for this reader.
    reading = 'SELECT .*"datasets_segment"."key"'
    refusal, status = interleave(start, erasing(manager, "ecg-0"), after=reading, patience_s=10)
    assert status == 204 and found_of(traces) == []
    assert isinstance(refusal, ValidationError) and not version.runs.exists()


@pytest.mark.parametrize(
    "after",
    ['FROM "datasets_decision"', (screening, "cuts_of"), (freezing, "outcomes_of"), (drafts, "add_segments")],
    ids=["before reading", "before measuring", "before saving", "before publishing"],
)
def test_a_freeze_that_meets_an_erasure_is_refused_and_leaves_nothing(manager, version, after):
    for cache in (Landmarks, Cut):  # so that the freeze reads the signals
        cache.objects.all().delete()
    traces, client = traces_of("ecg-0"), client_of(manager)
    freeze = lambda: client.post(f"/api/v1/datasets/{version.dataset_id}/versions")  # noqa: E731
    answer, status = interleave(freeze, erasing(manager, "ecg-0"), after=after)
    assert (status, found_of(traces)) == (204, [])
    assert answer.status_code == 422 and "Freeze it again" in answer.json()["detail"]
    assert list(Version.with_drafts.all()) == [version]


def test_a_version_that_is_being_published_loses_a_patient_who_is_erased(manager, version):
    traces = traces_of("ecg-0")
    freeze = lambda: freezing.freeze(user=manager, dataset=version.dataset)  # noqa: E731
    made, status = interleave(freeze, erasing(manager, "ecg-0"), after=(drafts, "publish"))
    made.refresh_from_db()
    assert (status, found_of(traces), made.number, made.erased_patients) == (204, [], 2, 1)


@pytest.mark.parametrize("after", [(writing, "_sources"), (writing, "read_samples"), (exporting, "write_archive")])
def test_an_export_that_meets_an_erasure_is_refused(manager, version, after):
    client = client_of(manager)
    export = lambda: client.get(f"/api/v1/versions/{version.pk}/archive.zip")  # noqa: E731
    answer, status = interleave(export, erasing(manager, "cpr-1"), after=after)
    assert (answer.status_code, status) == (422, 204)
    assert "erased" in answer.json()["detail"]


@pytest.mark.parametrize(
    ("address", "after"),
    [
        ("/api/v1/runs/{run}/results.csv", (downloads, "segment_keys")),
        ("/datasets/{dataset}/versions/1/segments/", (storage, "read")),
    ],
)
def test_any_request_that_loses_its_data_to_an_erasure_is_told_so(manager, run, address, after):
    client, address = client_of(manager), address.format(run=run.pk, dataset=run.version.dataset_id)
    answer, status = interleave(lambda: client.get(address), erasing(manager, "cpr-1"), after=after)
    assert (answer.status_code, status) == (409, 204)
    assert "A patient was erased" in answer.text


@pytest.mark.parametrize(
    "step",
    [
        (run_erasure, "_without"),
        (storage, "write"),
        (storage, "delete_folder"),
        (carrying_out, "_open_versions"),
    ],
    ids=lambda step: step[1],
)
def test_an_erasure_that_is_killed_hides_the_patient_and_a_worker_completes_it(manager, run, monkeypatch, step):
    traces, patient, client = traces_of("ecg-0"), Patient.objects.get(pseudonym="ecg-0"), client_of(manager)
    episode, original = patient.episodes.get(), getattr(*step)

    def then_die(*arguments):
        original(*arguments)
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(*step, then_die)
        erase_patient(user=manager, patient=patient, confirmation=patient.key)
    address = f"/api/v1/erasures/{Erasure.objects.get().pk}"
    assert client.get(address).json()["status"] == "queued"
    assert [client.get(each.get_absolute_url()).status_code for each in (patient, episode)] == [404, 404]
    if step[1] != "_open_versions":
        closed = client.get(f"/api/v1/runs/{run.pk}/results.csv")
        assert closed.status_code == 404 and "is being erased" in closed.json()["detail"]
    run_jobs()
    run.refresh_from_db()
    assert (client.get(address).json()["status"], run.erased_patients, found_of(traces)) == ("done", 1, [])
    assert len(downloaded(manager, run)) == 10


def test_an_erasure_is_not_complete_while_a_file_cannot_be_removed(manager, version, monkeypatch):
    erasure, client = begin(manager, "ecg-0"), client_of(manager)
    job = leases.claim_next("ingest", "test")
    with monkeypatch.context() as patch, pytest.raises(carrying_out.ErasureIncomplete, match="signals"):
        patch.setattr(storage, "delete_folder", lambda folder: None)
        TASKS[job.task].perform(job)
    leases.fail(job, TASKS[job.task], "It stopped.")
    assert "The erasure is not complete" in client.get(erasure.get_absolute_url()).text
    client.post(erasure.get_absolute_url()), client.post(erasure.get_absolute_url())
    assert Job.objects.filter(status="queued").count() == 1
    run_jobs()
    assert "The patient is erased" in client.get(erasure.get_absolute_url()).text


def test_a_backup_completes_an_unfinished_erasure_first(manager, run, tmp_path):
    erasure = begin(manager, "ecg-0")
    started = timezone.now()
    call_command("backup", tmp_path / "backup.zip")
    erasure.refresh_from_db()
    assert erasure.completed_at > started
    with zipfile.ZipFile(tmp_path / "backup.zip") as backup:
        assert len(pd.read_parquet(io.BytesIO(backup.read(f"storage/{results.file_of(run)}")))) == 10
        assert b"ecg-0" not in backup.read("rows/workflows.erasure.jsonl")
