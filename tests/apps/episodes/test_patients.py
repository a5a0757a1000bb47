"""Who a patient is: keys, spellings of a pseudonym, sheets, and forms that have gone stale."""

import hashlib
import io

import openpyxl
import pytest
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from apps.accounts.models import AuditEvent, Collaboration
from apps.datasets.models import Dataset
from apps.episodes import editing, patient_sheets
from apps.episodes.models import Patient
from apps.episodes.patient_sheets import load_sheet
from cprsignal.io import read_sheet
from tests.fixtures import client_of, make_episode
from tests.forms import forms_in, open_form
from tests.races import interleave
from tests.studies import clean_recording, freeze_site
from tests.uploading import workbook


def create(user, site, pseudonym):
    patient = Patient(site=site)
    editing.save_fields(user=user, subject=patient, fields={"pseudonym": pseudonym})
    return patient


@pytest.fixture
def together(north, south):
    collaboration = Collaboration.objects.create(name="Together")
    collaboration.sites.add(north, south)
    return collaboration


def test_a_key_survives_a_renaming_and_passes_to_nobody_else(north, manager):
    first = create(manager, north, "K-7")
    key = first.key
    editing.save_fields(user=manager, subject=first, fields={"pseudonym": "K-8"})
    second = create(manager, north, "K-7")
    assert Patient.objects.get(pseudonym="K-8").key == key
    assert len({key, second.key, hashlib.sha256(b"north/K-7").hexdigest()[:16]}) == 3


def test_the_upgrade_parts_patients_who_share_a_key_and_leaves_the_others_theirs(transactional_db, north, south):
    executor = MigrationExecutor(connection)
    latest = executor.loader.graph.leaf_nodes()
    try:
        then = executor.migrate([("episodes", "0001_initial")]).apps.get_model("episodes", "Patient")
        for site, pseudonym, key in ((north, "K-8", "a"), (north, "K-7", "a"), (north, "L", "b"), (south, "M", "a")):
            then.objects.create(site_id=site.pk, pseudonym=pseudonym, key=key * 16)
    finally:
        MigrationExecutor(connection).migrate(latest)
    keys = dict(Patient.objects.values_list("pseudonym", "key"))
    assert keys.pop("K-7") not in keys.values()
    assert keys == {"K-8": "a" * 16, "L": "b" * 16, "M": "a" * 16}


@pytest.mark.parametrize("typed", ["p-01", "P\N{EN DASH}01", "\N{FULLWIDTH LATIN CAPITAL LETTER P}-01"])
def test_another_spelling_of_a_pseudonym_is_the_same_patient(north, manager, typed):
    create(manager, north, "P-01")
    loaded = load_sheet(user=manager, site=north, file=io.BytesIO(f"patient,age\n{typed},61\n".encode()))
    assert (loaded.created, loaded.respelt) == (0, 1)
    assert Patient.objects.values_list("pseudonym", "age").get() == ("P-01", 61)
    with pytest.raises(ValidationError, match="Another patient"):
        create(manager, north, typed)


def test_two_spellings_that_were_stored_as_two_patients_stay_apart_and_can_be_edited(north, manager):
    north.patients.bulk_create([Patient(site=north, pseudonym=name) for name in ("P-01", "p-01")])
    load_sheet(user=manager, site=north, file=io.BytesIO(b"patient,age\np-01,30\nP-01,60\n"))
    assert dict(Patient.objects.values_list("pseudonym", "age")) == {"P-01": 60, "p-01": 30}


def test_two_spellings_at_once_make_one_patient(transactional_db, north, manager):
    _, second = interleave(
        lambda: create(manager, north, "P-01"),
        lambda: create(manager, north, "p-01"),
        after='INSERT INTO "episodes_patient"',
    )
    assert isinstance(second, ValidationError) and Patient.objects.count() == 1


def test_a_number_is_read_as_its_cell_shows_it(tmp_path):
    shown = {"000": "007", '"P-"00': "P-07", r"\K\-0": "K-7", "00-000": "00-007", "General": "7", '0" years"': "7"}
    book = openpyxl.Workbook()
    book.active.append(["patient", "long"])
    for row, number_format in enumerate(shown, 2):
        book.active.cell(row, 1, 7).number_format = number_format
        book.active.cell(row, 2, 12345).number_format = "000"
    book.save(tmp_path / "sheet.xlsx")
    assert read_sheet(tmp_path / "sheet.xlsx") == [{"patient": text, "long": "12345"} for text in shown.values()]


def test_an_age_in_any_spelling_is_read_and_an_empty_column_is_no_loss(north, manager):
    loaded = load_sheet(user=manager, site=north, file=io.BytesIO(b"patient;age;\nA;64,0;\nB;6.4E+01;\n"))
    assert list(Patient.objects.values_list("age", flat=True)) == [64, 64] and loaded.ignored_columns == 0


def test_every_sheet_of_patients_is_loaded_and_the_others_are_counted(north, manager):
    sheets = {
        "2023": [["patient", "age"], ["A", 50]],
        "Codes": [["code", "meaning"], ["x", "y"]],
        "2024": [["patient", "age"], ["B", 60]],
        "Outcome": [["Patient", "ROSC"], ["a", "yes"]],
        "Old": [["patient", "age"], ["C", 70]],
    }
    loaded = load_sheet(user=manager, site=north, file=io.BytesIO(workbook(sheets, hidden=["Old"])))
    assert sorted(Patient.objects.values_list("pseudonym", "age", "rosc")) == [("A", 50, True), ("B", 60, None)]
    assert (loaded.patients, loaded.fields, loaded.ignored_sheets) == (2, ["age", "rosc"], 2)
    sheets["Outcome"] = [["patient", "age", "rosc"], ["A", 51, "no"]]
    with pytest.raises(ValidationError, match="Row 2 of sheet 4: row 2 of sheet 1 gives this patient another age"):
        load_sheet(user=manager, site=north, file=io.BytesIO(workbook(sheets)))


def test_a_long_sheet_is_checked_whole_and_stored_in_parts(north, manager, monkeypatch):
    def load(*ages):
        rows = "".join(f"P-{number},{age}\n" for number, age in enumerate(ages))
        return load_sheet(user=manager, site=north, file=io.BytesIO(f"patient,age\n{rows}".encode()))

    def lock_after_another_write(site_id):
        if north.patients.count() == 2:
            create(manager, north, "p-4")

    monkeypatch.setattr(patient_sheets, "MOST_AT_ONCE", 2)
    with pytest.raises(ValidationError, match="Nothing was loaded"):
        load(50, 51, 52, 53, "old")
    assert not north.patients.exists()
    with monkeypatch.context() as patch, pytest.raises(ValidationError, match="not all of the sheet is stored"):
        patch.setattr(patient_sheets, "lock_site", lock_after_another_write)
        load(50, 51, 52, 53, 54)
    assert north.patients.count() == 2
    assert load(60, 61, 62, 63, 64).created == 3
    assert load(70, 71, 72, 73, 74).created == 0
    assert list(north.patients.order_by("pseudonym").values_list("age", flat=True)) == [70, 71, 72, 73, 74]
    assert AuditEvent.objects.filter(action="create", subject="patient").count() == 5


def test_the_page_shows_who_a_sheet_would_create_before_it_loads_anything(north, manager):
    create(manager, north, "007")
    client, sheet = client_of(manager), SimpleUploadedFile("s.csv", b"patient,name,age\n7,Someone,40\n007,Else,50\n")
    page = open_form(client, "/patients/sheet/").send(client, sheet=sheet).text
    assert "would create 1 patient" in page and "looks like 007" in page
    assert Patient.objects.values_list("pseudonym", "age").get() == ("007", None)
    confirmation = next(form for form in forms_in(page, "/patients/sheet/") if "rows" in form.fields)
    assert "did not come back whole" in confirmation.send(client, rows="cut").text
    assert confirmation.send(client).status_code == 302
    assert dict(Patient.objects.values_list("pseudonym", "age")) == {"007": 50, "7": 40}


def test_an_old_patient_form_changes_only_what_was_typed_into_it(north, manager):
    patient, client = create(manager, north, "P1"), client_of(manager)
    old = open_form(client, patient.get_absolute_url())
    editing.save_fields(user=manager, subject=patient, fields={"age": 61, "rosc": True, "pseudonym": "P2"})
    assert "after you opened the page" in old.send(client, age="16").text
    old.send(client, sex="female")
    assert Patient.objects.values_list("pseudonym", "age", "rosc", "sex").get() == ("P2", 61, True, "female")


def test_an_old_sharing_form_does_not_share_again_what_was_taken_back(north, manager, together):
    episode, client = make_episode(north, clean_recording("VF", seed=1)), client_of(manager)
    address = f"/episodes/{episode.pk}/edit/"
    open_form(client, address).send(client, shared_with=together.pk)
    old = open_form(client, address)
    assert old.fields["shared_with"] == [str(together.pk)]
    editing.set_shared(user=manager, episodes=[episode], collaboration=together, shared=False)
    old.send(client, device="AED")
    episode.refresh_from_db()
    assert (episode.device, episode.shared_with.count()) == ("AED", 0)


@pytest.mark.parametrize("way", ["list", "details"])
def test_taking_back_first_names_the_datasets_and_runs_that_it_hides(north, manager, stranger, together, way):
    episode, client = make_episode(north, clean_recording("VF", seed=1)), client_of(manager)
    version = freeze_site(north, manager, segment_s=5)
    together.shared_episodes.add(episode)
    Dataset.objects.update(collaboration=together)
    run = together.runs.create(version=version, name="Pilot", specification={})
    body = {"episodes": [episode.pk], "collaboration": together.pk}
    hidden = client.post("/api/v1/episodes/sharing/hidden", body, content_type="application/json").json()
    assert (hidden["versions"], hidden["runs"]) == ([version.pk], [run.pk])

    address = "/episodes/selection/" if way == "list" else f"/episodes/{episode.pk}/edit/"
    if way == "list":
        page = client.post(address, {"id": episode.pk, "action": f"unshare:{together.pk}"}).text
    else:
        page = open_form(client, address).send(client, shared_with=None).text
    assert str(version) in page and "Pilot" in page and episode.shared_with.exists()
    confirmation = next(form for form in forms_in(page, address) if "accepted" in form.fields)
    assert confirmation.send(client).status_code == 302
    assert not episode.shared_with.exists() and not Dataset.objects.visible_to(stranger).exists()


def test_the_admin_checks_and_logs_as_the_pages_do(north, manager):
    patient, client = create(manager, north, "P1"), client_of(User.objects.create_superuser("admin"))
    address = f"/admin/episodes/patient/{patient.pk}/change/"
    form = open_form(client, address)
    assert AuditEvent.objects.filter(action="view", subject="patient", subject_id=patient.pk, site=north).exists()
    form.send(client, age="640")
    assert Patient.objects.get().age is None
    form.send(client, age="64", tags="a; b,a")
    assert Patient.objects.values_list("age", "tags").get() == (64, "a, b")
    assert AuditEvent.objects.get(action="change").details == {"fields": "age tags"}
