"""A version's record of who labelled its rhythms, as its page and a report's methods paragraph give it."""

import html

import pytest
from sklearn.metrics import cohen_kappa_score

from apps.annotations import adjudication, review
from apps.annotations.model_labels import add_model_labels
from apps.annotations.models import Annotation, Disagreement
from apps.datasets.versions.freezing import NothingChanged, freeze
from apps.datasets.versions.labelling import in_sentences
from cprsignal import Mark
from tests.annotating import JSON, Person, rhythm
from tests.apps.datasets.test_freezing import frozen
from tests.fixtures import client_of, make_member
from tests.studies import finished_run


@pytest.fixture
def adjudicate(north, manager):
    """adjudicate(episode, anna=16, ben=18): each labels VF up to that second, and PEA from there to 20 s."""
    people = {name: make_member(north, "annotator", name) for name in ("anna", "ben", "cleo")}

    def settle(episode, blind=True, **changes_s):
        review.assign(user=manager, episodes=[episode], annotators=[people[name] for name in changes_s], blind=blind)
        for name, change_s in changes_s.items():
            person = Person(people[name], episode)
            marks = (
                [rhythm("VF", 0, change_s), rhythm("PEA", change_s, 20)]
                if change_s
                else [{"kind": "rosc", "start_s": 19}]
            )
            assert person.add(*marks).status_code < 300
            person.finish()
        adjudication.start_adjudication(user=manager, episode=episode)
        for pk in Disagreement.objects.filter(layer__episode=episode).values_list("pk", flat=True):
            assert client_of(manager).put(f"/api/v1/disagreements/{pk}", {"option": 0}, JSON).status_code == 200
        adjudication.finish_adjudication(user=manager, episode=episode)

    return settle


def test_the_report_says_how_each_episode_was_labelled_at_the_freeze(add, adjudicate, dataset, manager):
    for _ in range(5):
        adjudicate(add("VF", 20), anna=16, ben=18)
    adjudicate(add("VF", 20), anna=16, cleo=None)
    review.confirm(user=manager, episode=add("VF", 20))
    editor = Person(manager, add("VF", 20))
    assert editor.change(editor.marks("rhythm")[0], end_s=17).status_code < 300
    assert Person(manager, add("VF", 20)).add({"kind": "rosc", "start_s": 19}).status_code < 300
    add("VF", 20).layers.get().annotations.filter(kind="rhythm").update(origin="model")
    later = add("ASY", 20, cpr=True)
    add("VF", 5)  # It is too short to give a segment, so it is not in the version.
    version = frozen(dataset, kinds=["clean", "cpr"], exclude_flags=[])
    run = finished_run(manager, version)
    review.confirm(user=manager, episode=later)

    kappa = cohen_kappa_score(["VF"] * 16 + ["PEA"] * 4, ["VF"] * 18 + ["PEA"] * 2)
    client = client_of(manager)
    for address in (f"/api/v1/runs/{run.pk}/report.html", version.get_absolute_url()):
        text = html.unescape(client.get(address).text)
        assert (
            "the rhythms were labelled by two or more annotators and adjudicated in 5 episodes, labelled or checked by "
            "one person in 2 episodes, entered or edited without review in 1 episode, taken from the recordings' files "
            "without review in 2 episodes and model-labelled, wholly or in part, without review in 1 episode. "
            "The 2 annotators were assigned blind to each other's labels and to any filter or shock advice. "
            "Before adjudication they agreed on 90.0% of the time that both labelled "
            f"(Cohen's kappa by time {kappa:.2f}, 95% CI "
        ) in text
    stored = client.get(f"/api/v1/versions/{version.pk}").json()["labelling"]
    assert stored == version.labelling and "anna" not in str(stored)


def test_several_pairs_give_a_range_and_open_rounds_are_not_called_blind(add, adjudicate, dataset):
    adjudicate(add("VF", 20), blind=False, anna=16, ben=18)
    _, blindness, agreement = in_sentences(frozen(dataset).labelling)
    assert blindness == "The 2 annotators were not all blind to each other's labels."
    assert agreement.endswith("(Cohen's kappa by time 0.62).")
    adjudicate(add("VF", 20), anna=16, cleo=16)
    _, blindness, agreement = in_sentences(frozen(dataset).labelling)
    assert blindness.startswith("The 3 annotators were assigned blind") and blindness.endswith(
        "in 1 of the 2 adjudicated episodes."
    )
    assert agreement.endswith(
        "95.0% of the time that both labelled (Cohen's kappa by time 0.62 to 1.00, in 2 pairs of annotators)."
    )


def test_a_review_that_changes_no_label_is_still_worth_a_new_version(add, dataset, manager):
    episode = add("VF")
    first = freeze(user=manager, dataset=dataset)
    with pytest.raises(NothingChanged):
        freeze(user=manager, dataset=dataset, only_if_changed=True)
    review.confirm(user=manager, episode=episode)
    second = freeze(user=manager, dataset=dataset, only_if_changed=True)
    assert (second.sha256, second.labelling["episodes"]) == (first.sha256, {"reviewed": 1})
    assert in_sentences({}) == []


def test_labels_that_no_annotator_gave_are_not_credited_to_them(add, adjudicate, dataset, manager):
    kept, edited, untouched = add("VF", 80), add("VF", 20), add("VF", 20)
    Annotation.objects.filter(kind="rhythm").update(origin="model")
    adjudicate(kept, anna=16, ben=16)
    adjudicate(edited, anna=16, ben=16)
    adjudicate(untouched, anna=None, ben=None)
    boss = Person(manager, edited)
    assert boss.change(boss.marks("rhythm")[-1], label="ASY").status_code < 300
    labelling = frozen(dataset).labelling
    assert labelling["episodes"] == {"adjudicated": 2, "model": 1}
    assert (
        "64.0% of the labelled time has a rhythm that none of them gave" in in_sentences(labelling)[-1]
    )  # 60 + 4 of 100 s


def test_going_back_to_an_earlier_adjudication_leaves_out_the_later_annotators(add, adjudicate, dataset, manager):
    episode = add("VF", 20)
    adjudicate(episode, anna=16)
    first = episode.layers.get(is_reference=True)
    adjudicate(episode, ben=18)
    assert frozen(dataset).labelling["episodes"] == {"adjudicated": 1}
    review.choose_reference(user=manager, layer=first)
    labelling = frozen(dataset).labelling
    assert (labelling["episodes"], labelling["pairs"], labelling["blind"]) == ({"reviewed": 1}, [], 0)


def test_a_models_labels_take_back_a_confirmation_from_before_they_came(add, dataset, manager):
    episode = add("VF", 20)
    Annotation.objects.filter(kind="rhythm").delete()
    review.confirm(user=manager, episode=episode)
    add_model_labels(episode=episode, marks=[Mark("rhythm", 0, 20, "VF", "seen")])
    assert (review.state_of(episode), frozen(dataset).labelling["episodes"]) == ("unreviewed", {"model": 1})
