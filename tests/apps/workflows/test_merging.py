"""Merging patients, moving episodes, and copies of one recording."""

import os

import numpy as np
import pytest
from django.core.exceptions import ValidationError

from apps.accounts.models import AuditEvent
from apps.datasets.curation.duplicates import copies_of
from apps.datasets.models import Landmarks
from apps.datasets.versions.freezing import freeze
from apps.episodes import editing
from apps.episodes.models import Episode, Patient
from apps.episodes.whole_copies import whole_copies_of
from apps.runs import results
from apps.runs.models import Run
from apps.workflows import merging
from apps.workflows.erasure import erase_patient
from apps.workflows.ingest import stages
from apps.workflows.ingest.copies import search_for_copies
from benchmarks import browsing
from cprsignal import Channel, Mark, Recording, simulate
from tests.fixtures import client_of, make_episode
from tests.forms import forms_in, open_form
from tests.races import interleave
from tests.studies import clean_recording, cpr_recording, finished_run, freeze_site
from tests.uploading import database_text, ecg_csv, ecg_values, ingested, post_files, table, unzipped, uploaded, zipped


def post(user, route, **body):
    return client_of(user).post(f"/api/v1{route}", body, content_type="application/json")


def confirm(client, response, address, field):
    return next(form for form in forms_in(response.text, address) if field in form.fields).send(client)


@pytest.fixture
def pair(north):
    return [make_episode(north, clean_recording("VF", seed=seed), name) for seed, name in ((1, "P-01"), (2, "P-10"))]


def test_a_merge_is_shown_first_and_then_keeps_every_episode_and_fills_the_blanks(manager, pair):
    right, typo = (episode.patient for episode in pair)
    editing.save_fields(user=manager, subject=right, fields={"age": 60, "tags": "a"})
    editing.save_fields(user=manager, subject=typo, fields={"age": 61, "rosc": False, "tags": "b, a"})
    client, address = client_of(manager), f"/patients/{typo.pk}/merge/"
    shown = open_form(client, address).send(client, pseudonym="p-01")
    assert "The two differ in age" in shown.text and Patient.objects.count() == 2
    assert not AuditEvent.objects.filter(action="merge").exists()
    assert confirm(client, shown, address, "into").url == right.get_absolute_url()
    assert Patient.objects.values_list("key", "age", "rosc", "tags").get() == (right.key, 60, False, "a, b")
    assert right.episodes.count() == 2
    assert AuditEvent.objects.get(action="merge").details == {"into": right.pk, "episodes": [pair[1].pk]}


def test_patients_are_merged_only_within_a_site_and_by_its_managers(manager, stranger, south, pair):
    patient, other = pair[0].patient_id, south.patients.create(pseudonym="S1")
    assert post(stranger, f"/patients/{other.pk}/merge", into=patient).status_code == 404
    assert "same patient" in post(manager, f"/patients/{patient}/merge", into=patient).json()["detail"]
    south.members.create(user=manager, role="manager")
    assert "one site" in post(manager, f"/patients/{patient}/merge", into=other.pk).json()["detail"]


@pytest.mark.parametrize("way", ["merge", "move", "move to a new patient"])
def test_no_signal_that_served_for_development_reaches_the_test_split(north, manager, way):
    for seed in range(4):
        make_episode(north, clean_recording("VF", seed=seed), f"P{seed}")
    first = freeze_site(north, manager, segment_s=5, test_share=0.5)
    frozen = list(first.segments.order_by("pk").values())
    tuned, tested = (first.segments.filter(split=side).first().episode for side in ("development", "test"))
    if way == "merge":
        answer = post(manager, f"/patients/{tuned.patient_id}/merge", into=tested.patient_id)
    else:
        answer = post(manager, f"/episodes/{tuned.pk}/move", patient=tested.patient.pseudonym if way == "move" else "N")
    assert answer.json()["datasets_on_both_sides"] == (way != "move to a new patient")
    second = freeze(user=manager, dataset=first.dataset)
    assert set(second.segments.filter(episode=tuned).values_list("split", flat=True)) == {"development"}
    assert len(set(second.segments.values_list("episode__patient", "split"))) == (4 if "new" in way else 3)
    assert list(first.segments.order_by("pk").values()) == frozen


def test_a_move_says_that_it_creates_a_patient_and_an_old_confirmation_moves_nothing(manager, pair):
    client, address = client_of(manager), f"/episodes/{pair[1].pk}/move/"
    shown = open_form(client, address).send(client, pseudonym="P1")
    assert "will be created" in shown.text and "has a patient P-01" in shown.text and Patient.objects.count() == 2
    post(manager, f"/episodes/{pair[1].pk}/move", patient="P-01")
    again = confirm(client, shown, address, "from")
    assert "moved after you opened" in again.text and pair[0].patient.episodes.count() == 2
    confirm(client, again, address, "from")
    assert Episode.objects.get(pk=pair[1].pk).patient.pseudonym == "P1"
    assert AuditEvent.objects.filter(action="move").count() == 2


def test_two_patients_merged_into_each_other_at_once_lose_no_episode(transactional_db, manager, pair):
    one, other = (episode.patient for episode in pair)
    _, second = interleave(
        lambda: merging.merge_patients(user=manager, source=one, target=other),
        lambda: merging.merge_patients(user=manager, source=other, target=one),
        after=(merging, "carry_sides"),
    )
    assert isinstance(second, ValidationError)
    assert Patient.objects.get().episodes.count() == 2


@pytest.mark.parametrize("form", ["zip", "wfdb", "edf", "csv", "excerpt"])
def test_a_copy_in_another_file_joins_the_patient_of_the_first(manager, form):
    first = ingested(manager, {"a.csv": ecg_csv(seconds=30)}, patient="P1")
    if form == "zip":
        files = {"a.csv": ecg_csv(seconds=30)}
    elif form == "excerpt":
        files = {"a.csv": table({"time_s": np.arange(5000) / 250, "ecg_uv": ecg_values(seconds=30)[900:5900] * 1000})}
    else:
        files = unzipped(client_of(manager).get(f"/api/v1/episodes/{first.pk}/export?format={form}"))
    copy, other = uploaded(manager, {"1.zip": zipped(files), "2.zip": zipped({"b.csv": ecg_csv(1)})})["cases"]
    assert (copy["status"], copy["patient"], copy["copy_of"]) == ("done", "P1", first.pk)
    assert other["copy_of"] is None and Patient.objects.count() == 2


@pytest.mark.parametrize("format", ["wfdb", "edf"])
def test_an_export_too_smooth_for_fingerprints_is_recognised_and_its_mirror_image_is_not(manager, north, format):
    values = simulate.artefact(10, seed=1, pauses="none").values
    values = np.convolve(values, np.hanning(25) / 12, "same")
    first, _ = (
        make_episode(north, Recording([Channel("II", "ecg", each, 250.0, "mV")]), name)
        for name, each in (("P1", values), ("P2", values[::-1]))
    )
    first.channels.update(spread=None)  # As release 1.0.0 stored it.
    files = unzipped(client_of(manager).get(f"/api/v1/episodes/{first.pk}/export?format={format}"))
    copy = ingested(manager, {"1.zip": zipped(files)}, patient="P3")
    assert copy.copy_of == first and whole_copies_of(copy.channel("ecg"), Episode.objects.all()) == {first.pk}


def test_a_copy_under_another_pseudonym_is_pointed_out_but_not_across_sites(manager, stranger):
    first = ingested(manager, {"a.csv": ecg_csv()}, patient="P1")
    copy = ingested(manager, {"a.zip": zipped({"a.csv": ecg_csv()})}, patient="P2")
    assert copy.patient.pseudonym == "P2" and "merge the two patients" in copy.notices[-1]
    page = client_of(manager).get(f"/uploads/{copy.upload_id}/").text
    assert f"/patients/{copy.patient_id}/merge/?into={first.patient_id}" in page
    assert ingested(stranger, {"a.csv": ecg_csv()}).copy_of is None


def test_two_copies_that_are_read_at_once_find_each_other(manager, monkeypatch):
    first, second = (
        post_files(manager, "episodes", files, patient="P1").json()["id"]
        for files in ({"a.csv": ecg_csv()}, {"a.zip": zipped({"a.csv": ecg_csv()})})
    )

    def read_the_other(reading):
        if reading.episode.pk == second:
            stages.ingest_episode(first)

    monkeypatch.setattr(stages, "STAGES", (*stages.STAGES[:-1], stages.Stage("", 0, read_the_other), stages.STAGES[-1]))
    stages.ingest_episode(second)
    assert Episode.objects.get(pk=second).copy_of_id == first


@pytest.mark.parametrize("way", ["merge", "move"])
def test_an_erasure_follows_the_episodes_whatever_key_they_were_frozen_under(north, manager, pair, way):
    make_episode(north, clean_recording("VF", seed=3), "Other")
    make_episode(north, cpr_recording(seed=4), "CPR")
    run = finished_run(manager, freeze_site(north, manager, segment_s=10), snr_db=[-3])
    (right, wrong), before = (episode.patient for episode in pair), set(results.load(run)["patient"])
    if way == "merge":
        merging.merge_patients(user=manager, source=wrong, target=right)
    else:
        merging.move_episode(user=manager, episode=pair[1], pseudonym=right.pseudonym)
        erase_patient(user=manager, patient=wrong, confirmation=wrong.pseudonym)
        assert len(set(results.load(Run.objects.get())["patient"])) == len(before)
    erase_patient(user=manager, patient=right, confirmation=right.pseudonym)
    assert set(results.load(Run.objects.get())["patient"]) == before - {right.key, wrong.key}
    assert wrong.key not in database_text()


def test_a_smooth_copy_that_ingest_did_not_link_is_one_person_in_a_dataset_and_is_named_by_an_erasure(north, manager):
    values = np.convolve(simulate.ecg("VF", 10, seed=1, amplitude_mv=1.0), np.hanning(25) / 12, "same")
    first, copy, other = (
        make_episode(north, Recording([Channel("II", "ecg", each, 250.0, "mV")], [Mark("rhythm", 0, 10, "VF")]), name)
        for name, each in (("P1", values), ("P2", values.round(3)), ("P3", values[::-1]))
    )
    first.channels.update(spread=None, probes=[])  # As release 1.0.0 stored it.
    assert copies_of(first.channel("ecg"), Episode.objects.all()) == []
    version = freeze_site(north, manager, segment_s=5, test_share=0.5, exclude_flags=[])
    held = {pk: rest for pk, *rest in version.segments.values_list("episode", "patient_key", "split")}
    assert held[first.pk] == held[copy.pk] and held[first.pk][0] != held[other.pk][0]
    erasure = erase_patient(user=manager, patient=first.patient, confirmation="P1")
    assert [(each["kind"], each["url"]) for each in erasure.findings] == [("copy", copy.get_absolute_url())]


def test_what_was_recorded_of_a_made_up_patient_moves_with_their_only_episode(manager, north):
    episode = Episode.objects.get(pk=uploaded(manager, {"a.csv": ecg_csv()})["cases"][0]["episode_id"])
    editing.save_fields(user=manager, subject=episode.patient, fields={"species": "pig", "age": 1})
    north.patients.create(pseudonym="P1", age=2)
    assert post(manager, f"/episodes/{episode.pk}/move", patient="P1").json()["fields_dropped"] == ["age"]
    assert Patient.objects.values_list("pseudonym", "species", "age").get() == ("P1", "pig", 2)


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links: on Windows, run it in WSL")
def test_an_upload_finds_its_copy_among_the_rows_that_the_browsing_benchmark_grows(north):
    """Half of them lack landmarks, as after an upgrade, and get them on the way."""
    browsing.add_people(0)
    browsing.grow_to(12)
    Landmarks.objects.filter(channel__episode__in=list(Episode.objects.values_list("pk", flat=True))[::2]).delete()
    first = Episode.objects.earliest("pk").channel("ecg")
    twins = set(
        Episode.objects.filter(channels__sha256=first.sha256).exclude(pk=first.episode_id).values_list("pk", flat=True)
    )
    first.sha256 = "as if it were in another unit"
    assert len(twins) == 2 and set(search_for_copies(first, 0).found) == twins
    assert Landmarks.objects.count() >= 11
