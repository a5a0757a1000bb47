import io
import json
import re

import openpyxl
import pytest
from django.core.exceptions import ValidationError
from django.db import connection
from django.test.utils import CaptureQueriesContext

from apps.accounts.collaborations import add_site, create_collaboration
from apps.accounts.models import AuditEvent
from apps.episodes.models import Episode, Patient
from apps.episodes.patient_sheets import load_sheet
from tests.fixtures import client_of, make_member

# The name of its colour, and an option of a filter, do not show it.
SHOWN = re.compile(r'>PACED|>[Pp]aced[ a-z]*</span>|: "PACED|"PACED" selected')
LISTS = ["/episodes/", "/patients/", "/api/v1/episodes", "/api/v1/patients", "/admin/episodes/episode/"]
LISTS += ["/admin/episodes/patient/", "/", "/review/", "/datasets/", "/runs/", "/uploads/"]


def add_episodes(site, count, first=0):
    patients = Patient.objects.bulk_create(
        Patient(site=site, pseudonym=f"P{n}", age=n % 90) for n in range(first, first + count)
    )
    return Episode.objects.bulk_create(Episode(site=site, patient=p, status="done", end_s=p.age) for p in patients)


def send(user, method, address, body):
    return getattr(client_of(user), method)(f"/api/v1{address}", json.dumps(body), content_type="application/json")


@pytest.fixture
def together(north, south, manager):
    collaboration = create_collaboration(user=manager, name="Together", site=north)
    add_site(user=manager, collaboration=collaboration, slug="south")
    return collaboration


def test_lists_make_as_many_queries_for_ten_thousand_episodes_as_for_ten(north, manager):
    client, counts = client_of(manager), []
    for first, count in ((0, 10), (10, 9990)):
        add_episodes(north, count, first)
        counts.append({})
        for address in LISTS:
            with CaptureQueriesContext(connection) as queries:
                assert client.get(address).status_code == 200
            counts[-1][address] = len(queries)
    assert counts[0] == counts[1]


def test_a_list_searches_sorts_and_pages(north, manager):
    add_episodes(north, 60)
    client = client_of(manager)
    assert [e.patient.pseudonym for e in client.get("/episodes/?search=p5&order=-duration").context["page"]][::10] == [
        "P59",
        "P5",
    ]
    assert len(client.get("/patients/?order=age&page=2").context["page"]) == 10
    assert client.get("/api/v1/patients?order=-age&limit=1&offset=1").json()["items"][0]["age"] == 58
    assert "This is not applied. Order: " in client.get("/episodes/?order=password").text


def test_a_shared_episode_is_seen_but_not_changed_by_the_other_site_until_it_is_taken_back(
    north, manager, stranger, together
):
    shared, private = add_episodes(north, 2)
    Episode.objects.filter(pk=private.pk).update(patient=shared.patient)
    client_of(manager).post("/episodes/selection/", {"id": shared.pk, "action": f"share:{together.pk}"})
    other = client_of(stranger)
    assert [(e["id"], e["shared_with"]) for e in other.get("/api/v1/episodes").json()["items"]] == [
        (shared.pk, [together.pk])
    ]
    assert [patient.episode_count for patient in other.get("/patients/").context["page"]] == [1]
    taking_back = {"episodes": [shared.pk], "collaboration": together.pk, "shared": False}
    assert send(stranger, "post", "/episodes/sharing", taking_back).status_code == 403
    assert send(stranger, "patch", f"/patients/{shared.patient_id}", {"age": 3}).status_code == 403
    assert send(manager, "post", "/episodes/sharing", taking_back).status_code == 204
    assert other.get(f"/patients/{shared.patient_id}/").status_code == 404
    assert list(AuditEvent.objects.filter(subject="episode").values_list("action", flat=True)) == ["unshare", "share"]


def test_an_action_on_all_that_match_keeps_to_the_filter(north, manager):
    add_episodes(north, 12)
    client_of(manager).post("/episodes/selection/?search=P1", {"all": "on", "action": "cpr:mechanical"})
    assert {episode.patient.pseudonym for episode in Episode.objects.filter(cpr_kind="mechanical")} == {
        "P1",
        "P10",
        "P11",
    }


def test_the_api_changes_only_the_fields_that_it_is_given(north, manager):
    made = send(manager, "post", "/patients", {"pseudonym": "A", "age": 60, "rosc": False}).json()
    changed = send(manager, "patch", f"/patients/{made['id']}", {"pseudonym": "B", "witnessed": True}).json()
    assert changed == made | {"pseudonym": "B", "witnessed": True}
    assert (made["rosc"], made["survived"]) == (False, None)
    assert "Another patient" in send(manager, "post", "/patients", {"pseudonym": "B"}).json()["detail"]


def test_a_blind_annotator_is_not_told_the_first_rhythm(north):
    [episode], annotator = add_episodes(north, 1), make_member(north, "annotator")
    Patient.objects.update(first_rhythm="PACED")
    addresses = ["/patients/", f"/patients/{episode.patient_id}/", "/api/v1/patients"]
    assert all(SHOWN.search(client_of(annotator).get(address).text) for address in addresses)
    episode.assignments.create(annotator=annotator, blind=True)
    assert not any(SHOWN.search(client_of(annotator).get(address).text) for address in addresses)


def test_a_sheet_fills_patients_and_their_episodes_and_stores_no_other_column(north, manager):
    add_episodes(north, 1)
    text = "Register\n\nPatient;Name;Âge;Geschlecht;Bystander CPR;First rhythm;ROSC;CPR\n"
    text += "P0;Someone;71;w;ja;VF;;Manual\nP9;Other;;M;0;asystole;n/a;\n"
    loaded = load_sheet(user=manager, site=north, file=io.BytesIO(text.encode("cp1252")))
    fields = ("pseudonym", "age", "sex", "bystander_cpr", "first_rhythm", "rosc")
    assert list(Patient.objects.order_by("pk").values_list(*fields)) == [
        ("P0", 71, "female", True, "VF", None),
        ("P9", None, "male", False, "ASY", None),
    ]
    assert (loaded.created, loaded.ignored_columns, Episode.objects.get().cpr_kind) == (1, 1, "manual")


def test_a_sheet_with_a_wrong_row_loads_nothing_and_names_the_rows(north, manager):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (
        ["patient", "age", "witnessed"],
        ["A", 50, "yes"],
        ["B", 1950, "no"],
        ["C", 3, "perhaps"],
        ["A", 1, "no"],
        ["Total", 54, None],
    ):
        book.active.append(row)
    book.save(file)
    with pytest.raises(ValidationError) as refusal:
        load_sheet(user=manager, site=north, file=io.BytesIO(file.getvalue()))
    beginnings = [message[:11] for message in refusal.value.messages[1:]]
    assert beginnings == ["Row 3: Age:", "Row 4: Witn", "Row 5: this", "Row 6: this"]
    assert not Patient.objects.exists()


def test_a_blind_annotator_gets_no_notices_since_they_can_name_rhythms(north):
    [episode], annotator = add_episodes(north, 1), make_member(north, "annotator")
    Episode.objects.update(notices=["VF under compressions"])
    client, address = client_of(annotator), f"/api/v1/episodes/{episode.pk}"
    assert client.get(address).json()["notices"] == ["VF under compressions"]
    episode.assignments.create(annotator=annotator, blind=True)
    assert client.get(address).json()["notices"] == []
