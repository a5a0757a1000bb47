import base64
import csv
import io
import json
from importlib import import_module

import pytest
from django.apps import apps
from django.core.exceptions import ValidationError

from apps.datasets.archive.importing import import_version
from apps.datasets.curation.counts import split_caution
from apps.datasets.models import Segment, Version
from apps.datasets.rules import Rules, parse_rules
from apps.datasets.versions.content import channels_used, content_hash
from apps.episodes.models import Patient
from cprsignal import Mark, simulate
from tests.apps.datasets.screening import flow_of, screen
from tests.apps.datasets.test_archives import exported, members, zipped
from tests.apps.datasets.test_freezing import frozen
from tests.fixtures import client_of, make_episode
from tests.promises import stored

FIELDS = ("species", "sex", "age", "cpr")


@pytest.fixture
def cohort(add):
    for name, cpr_kind, fields in [
        ("Pig", "mechanical", {"species": " Pig", "tags": "Lab, pilot"}),
        ("Baby", "manual", {"species": "human", "sex": "female", "age": 0, "tags": "pilot"}),
        ("Man", "", {"sex": "male", "age": 70}),
    ]:
        Patient.objects.filter(pk=add("VF", patient=name, cpr_kind=cpr_kind).patient_id).update(**fields)


def test_rules_choose_a_cohort_and_the_flow_says_who_was_left_out(cohort, dataset, manager):
    for rules, kept, reasons in [
        ({"species": ["PIG"]}, {"Pig"}, {"A species that was not chosen": 2}),
        ({"species": ["human", "unknown"]}, {"Baby", "Man"}, {"A species that was not chosen": 1}),
        ({"sexes": ["female", "unknown"]}, {"Baby", "Pig"}, {"A sex that was not chosen": 1}),
        ({"age_max": 0}, {"Baby"}, {"The age is unknown": 1, "Too old": 1}),
        ({"age_min": 70, "age_max": 70}, {"Man"}, {"The age is unknown": 1, "Too young": 1}),
        ({"cpr_kinds": ["manual"]}, {"Baby"}, {"A kind of CPR that was not chosen": 2}),
        (
            {"tags": ["Pilot"], "exclude_tags": ["lab"]},
            {"Baby"},
            {"None of the chosen tags": 1, "A tag that is left out": 1},
        ),
    ]:
        found = screen(manager, dataset, Rules(**rules))
        assert {found.episodes[each.episode_id].patient.pseudonym for each in found.kept} == kept, rules
        assert {each["reason"]: each["count"] for each in flow_of(found)[0]["excluded"]} == reasons
    with pytest.raises(ValidationError, match="youngest age is above"):
        parse_rules({"age_min": 18, "age_max": 17})


def test_a_version_freezes_the_fields_and_says_when_it_mixes_species(cohort, dataset, manager):
    mixed = frozen(dataset)
    Patient.objects.update(age=40)
    assert list(mixed.segments.order_by("pk").values_list(*FIELDS)) == [
        ("pig", "", None, "mechanical"),
        ("human", "female", 0, "manual"),
        ("", "male", 70, ""),
    ]
    assert frozen(dataset).sha256 != mixed.sha256
    assert frozen(dataset, species=["pig", "unknown"]).mixes_species
    humans = frozen(dataset, species=["human", "unknown"])
    shown = ["mixed species" in client_of(manager).get(each.get_absolute_url()).text for each in (mixed, humans)]
    assert shown == [True, False]
    assert "tick “unknown” too" in client_of(manager).get(mixed.get_absolute_url()).text
    known = frozen(dataset, species=["human", "pig"])
    assert known.mixes_species and "tick “unknown” too" not in client_of(manager).get(known.get_absolute_url()).text


def test_an_archive_carries_the_fields_depths_and_a_models_labels_under_its_hash(dataset, north, south, stranger):
    recording = simulate.episode([simulate.Phase("ASY", 20, cpr=True)], seed=1, references=[])
    depths = [None if number == 1 else 40.0 + number for number in range(30)]
    pushes = [Mark("compression", 1 + 0.6 * number, value=depth) for number, depth in enumerate(depths)]
    recording.marks[:] = [Mark("rhythm", 0, 20, "ASY", "stated"), Mark("drug", 3, label="adrenaline", value=1), *pushes]
    episode = make_episode(north, recording, cpr_kind="manual")
    episode.layers.get().annotations.filter(kind="rhythm").update(origin="model")
    Patient.objects.update(species="pig", sex="female", age=1)
    version = frozen(dataset)
    assert version.segments.get(kind="episode").depths_mm == depths
    assert version.model_labelled == version.segments.count()
    contents = members(exported(version))
    row = next(csv.DictReader(io.StringIO(contents["labels.csv"].decode())))
    assert ([row[name] for name in FIELDS], row["depths_mm"][:13]) == (
        ["pig", "female", "1", "manual"],
        "40.0 nan 42.0",
    )
    edited = contents["manifest.json"].replace(b'"pig"', b'"human"')
    with pytest.raises(ValidationError, match="content hash"):
        import_version(user=stranger, site=south, file=zipped(contents | {"manifest.json": edited}))
    copy = import_version(user=stranger, site=south, file=zipped(contents))
    for each in (copy, frozen(copy.dataset)):
        whole = each.segments.values_list(*FIELDS, "depths_mm", "flags").get(kind="episode")
        assert whole == ("pig", "female", 1, "manual", depths, ["model-labelled"])


def test_a_released_version_gains_the_fields_and_keeps_its_hash_through_an_export(north, manager, south, stranger):
    release = json.loads((stored.FOLDER / "1.0.0.json").read_text())
    archive = io.BytesIO(base64.b64decode(release["exports"]["dataset.zip"]))
    import_version(user=manager, site=north, file=archive)
    Patient.objects.filter(pk=Segment.objects.earliest("pk").episode.patient_id).update(species="Pig", age=2)
    import_module("apps.datasets.migrations.0003_fill_cohort_fields").fill(apps, None)
    version, released = Version.objects.get(), release["answers"]["/versions/1"]["sha256"]
    assert (version.species, version.mixes_species) == (["pig", "unknown"], True)
    held = [(segment, channels_used(segment.episode)) for segment in version.segments.all()]
    assert content_hash(version.label_map, held, version.hash_scheme) == released
    copy = import_version(user=stranger, site=south, file=exported(version))
    assert (copy.sha256, copy.segments.earliest("pk").age) == (released, 2)
    assert "hash does not cover them" in client_of(stranger).get(copy.get_absolute_url()).text


def test_animals_count_towards_no_minimum_sample_in_new_and_in_stored_versions(cohort, dataset, manager):
    version = frozen(dataset)
    coarse = next(row for row in version.totals["aha"] if row["name"] == "coarse-vf")
    assert (coarse["patients"], coarse["animals"], coarse["lacking"]) == (2, 1, 199)  # The third has fine VF.
    assert "1 is an animal" in client_of(manager).get(version.get_absolute_url()).text

    counted = json.loads(json.dumps(version.totals))
    for name in ("sites", "splits", "aha", "aha_of_pairs"):
        for row in version.totals[name]:
            animals = row.pop("animals")
            if row.get("lacking"):
                row["lacking"] -= animals
    del version.totals["tested"]
    version.save()
    import_module("apps.datasets.migrations.0009_labelling_and_animals").count_animals(apps, None)
    assert Version.objects.get().totals == counted


def test_a_test_split_whose_only_arrest_is_a_pigs_is_warned_of_however_many_clean_ecgs_it_has(add, dataset, manager):
    for _ in range(10):
        add("NSR")
    assert split_caution(frozen(dataset, test_share=0.5).totals) == ""
    for _ in range(2):
        add("VF", 30, cpr=True)
    tested = frozen(dataset).segments.get(kind="episode", split="test").episode.patient_id
    Patient.objects.filter(pk=tested).update(species="pig")
    assert (
        "too few patients for a confidence interval (1 with whole episodes; 5 are needed). "
        "All the whole episodes of the test split are from animals."
    ) in client_of(manager).get(frozen(dataset).get_absolute_url()).text
    Patient.objects.update(species="pig")
    assert "animals" not in split_caution(frozen(dataset).totals)
