import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from apps.accounts.models import Collaboration
from apps.annotations.comparing import compare
from apps.annotations.layers import reference_of
from apps.annotations.models import labelled_episodes
from apps.annotations.review import assign, state_of
from tests.annotating import JSON, SECRET, Person, reference_rhythms, rhythm, small_episode
from tests.fixtures import make_member


@pytest.fixture
def boss(north, manager):
    return Person(manager, small_episode(north))


@pytest.fixture
def pair(north, boss):
    users = [make_member(north, "annotator", name) for name in ("anna", "benedict")]
    order = {"episodes": [boss.episode.pk], "annotators": ["anna", "benedict"]}
    assert boss.client.post("/api/v1/assignments", order, JSON).status_code == 201
    return [Person(user, boss.episode) for user in users]


def settle(boss, disagreement, **outcome):
    return boss.client.put(f"/api/v1/disagreements/{disagreement['id']}", outcome, JSON)


def test_a_blind_annotator_gets_only_their_own_labels_and_the_devices_events(pair, boss):
    anna, ben = pair
    boss.episode.site.members.filter(user=anna.user).update(role="manager")  # so that the admin is open too
    ben.add(rhythm("PEA", 0, 10, note=SECRET), summary=SECRET)
    boss.add(rhythm("ASY", 90, 95, note=SECRET), summary=SECRET)
    anna.add(rhythm("VF", 0, 10))
    assert [mark["label"] for mark in anna.marks("rhythm")] == ["VF"]
    assert (len(anna.marks("compression")), len(anna.marks("shock"))) == (80, 1)

    others = boss.episode.layers.exclude(owner=anna.user)
    for route in ("labels", "edits", "cpr"):
        assert anna.get(route, layer="reference").status_code == 403
        assert {anna.get(route, layer=layer.pk).status_code for layer in others} == {404}
    for route in ("suggestions", "preview", "timeline", "adjudication"):
        assert anna.get(route, start=0, stop=10).status_code == 403
    page = boss.episode.get_absolute_url()
    addresses = [page, f"{page}?layer=reference", f"{page}review/", "/review/", "/review/agreement/"]
    addresses += [f"/api/v1{page}{route}" for route in ("labels", "edits", "layers")]
    addresses += ["/api/v1/annotations?limit=100&kind=rhythm", "/api/v1/agreement", "/admin/annotations/edit/"]
    for address in addresses:
        answer = anna.client.get(address)
        assert answer.status_code == 200, address
        assert SECRET not in answer.text, address
    assert anna.client.get("/admin/annotations/annotation/").context["cl"].result_count == 1
    assert anna.client.get("/api/v1/agreement").json() == []
    assert len(boss.client.get("/api/v1/agreement").json()) == 1


def test_blindness_outlasts_finishing_and_its_end_fixes_the_labels(pair, boss):
    anna, ben = pair
    anna.add(rhythm("VF", 0, 10))
    anna.finish()
    assert anna.add(rhythm("VF", 10, 20)).status_code == 403
    assert boss.post("review/unblind").status_code == 422
    ben.finish()
    assert not labelled_episodes(anna.user).exists()
    assert boss.post("review/unblind").status_code == 200
    assert labelled_episodes(anna.user).exists()
    assert anna.finish(False).status_code == 422


def test_the_queue_goes_round_and_ends(pair, boss, north):
    anna = pair[0]
    second = small_episode(north, "P2")
    assign(user=boss.user, episodes=[second], annotators=[anna.user])
    assert anna.client.get("/review/next/").url == anna.episode.get_absolute_url()
    assert anna.client.get(f"/review/next/?after={anna.episode.pk}").url == second.get_absolute_url()
    assert anna.client.get(f"/api/v1/assignments/next?after={second.pk}").json()["episode"] == anna.episode.pk
    anna.finish()
    Person(anna.user, second).finish()
    assert anna.client.get("/api/v1/assignments/next").status_code == 204


def test_only_managers_assign_and_only_to_annotators_who_see_the_episode(pair, boss, north, stranger):
    make_member(north, "viewer", "vic")
    for client, name, status in [
        (pair[0].client, "anna", 403),
        (boss.client, "vic", 422),
        (boss.client, stranger.username, 422),
        (Person(stranger, None).client, stranger.username, 404),
    ]:
        order = {"episodes": [boss.episode.pk], "annotators": [name]}
        assert client.post("/api/v1/assignments", order, JSON).status_code == status


def test_kappa_and_confusion_match_scikit_learn_for_an_episode_a_set_and_the_pauses(pair, boss, north):
    episodes = [boss.episode, small_episode(north, "P2")]
    assign(user=boss.user, episodes=episodes, annotators=[person.user for person in pair])
    rng = np.random.default_rng(5)
    truth = rng.choice(["VF", "ASY", "PEA", ""], (2, 25)).repeat(4, axis=1)  # a label for each second
    said = [np.where(rng.random(truth.shape) < 0.3, rng.choice(["VF", "PEA"], truth.shape), truth) for _ in pair]
    for person, rows in zip(pair, said, strict=True):
        for episode, row in zip(episodes, rows.tolist(), strict=True):
            Person(person.user, episode).add(*(rhythm(label, at, at + 1) for at, label in enumerate(row) if label))
    second = np.arange(100)
    pauses = (second < 20) | ((second >= 40) & (second < 50)) | (second >= 70)
    for query, rows in [({"episode": episodes[0].pk}, [0]), ({}, [0, 1])]:
        [found] = boss.client.get("/api/v1/agreement", query).json()
        for part, within in [("all_time", True), ("pauses", pauses)]:
            both = (said[0][rows] != "") & (said[1][rows] != "") & within
            one, other = said[0][rows][both], said[1][rows][both]
            assert found[part]["kappa"] == pytest.approx(cohen_kappa_score(one, other))
            assert np.allclose(found[part]["matrix"], confusion_matrix(one, other, labels=found[part]["labels"]))
    assert f"{found['pauses']['kappa']:.3f}" in boss.client.get("/review/agreement/").text


def test_an_adjudicator_settles_each_disagreement_without_names_and_that_is_the_reference(pair, boss):
    anna, ben = pair
    anna.add(rhythm("VF", 0, 10.2), rhythm("ASY", 10.2, 20), rhythm("PEA", 40, 50), {"kind": "rosc", "start_s": 90})
    ben.add(rhythm("VF", 0, 10), rhythm("ASY", 10, 15), rhythm("PEA", 15, 20))
    anna.finish()
    assert boss.post("adjudication").status_code == 422
    ben.finish()
    assert state_of(boss.episode) == "annotated"
    rhythms, one_sided, rosc = boss.post("adjudication").json()
    assert (rhythms["start_s"], [option["text"] for option in rhythms["options"]]) == (15, ["ASY", "PEA"])
    page = boss.client.get(f"{boss.episode.get_absolute_url()}?layer=adjudication")
    for answer in (page, boss.get("adjudication"), boss.get("labels", layer="adjudication")):
        assert "benedict" not in answer.text
    assert anna.finish(False).status_code == 422
    assert settle(anna, rhythms, option=0).status_code == 404

    settle(boss, rhythms, option=0)
    settle(boss, rhythms, option=1)
    settle(boss, one_sided, label="PR")
    assert "1 to go" in boss.post("adjudication/finish").json()["detail"]
    assert reference_rhythms(boss.episode) == [("VT", 0, 10, "seen")]
    settle(boss, rosc, option=0)
    assert boss.post("adjudication/finish").json()["state"] == "adjudicated"
    expected = [("VF", 0, 10.1), ("ASY", 10.1, 15), ("PEA", 15, 20), ("PR", 40, 50)]
    assert [each[:3] for each in reference_rhythms(boss.episode)] == expected
    reference = reference_of(boss.episode)
    assert (reference.instants("rosc").tolist(), len(reference.compressions)) == ([90], 80)
    assert len(anna.marks("rhythm")) == 4
    assert anna.add(rhythm("VF", 95, 96)).status_code == 403


def test_episodes_without_disagreement_are_accepted_together_and_the_others_wait(pair, boss, north):
    alone = Person(pair[0].user, small_episode(north, "P2"))
    assign(user=boss.user, episodes=[alone.episode], annotators=[alone.user])
    for person, label in zip([*pair, alone], ["VF", "ASY", "PEA"], strict=True):
        person.add(rhythm(label, 0, 10))
        person.finish()
    assert boss.client.post("/api/v1/reviews/accept-agreed").json() == [alone.episode.pk]
    assert [state_of(boss.episode), state_of(alone.episode)] == ["annotated", "reviewed"]
    assert reference_rhythms(alone.episode) == [("PEA", 0, 10, "seen")]
    assert not boss.episode.layers.filter(kind="adjudicated").exists()


SECONDS = st.lists(st.sampled_from(["VF", "ASY", "PEA", ""]), min_size=8, max_size=8)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(SECONDS, min_size=1, max_size=3))
def test_each_labelled_second_is_either_agreed_or_disputed(readers):
    plain = {"basis": "seen", "note": "", "origin": "person", "value": None}
    agreed, disputes = compare(
        "rhythm", [[rhythm(label, at, at + 1, **plain) for at, label in enumerate(row) if label] for row in readers]
    )
    for at, said in enumerate(map(set, zip(*readers, strict=True))):
        labels = [mark["label"] for mark in agreed if mark["start_s"] <= at < mark["end_s"]]
        options = [{o["text"] for o in each.options} for each in disputes if each.start_s <= at < each.end_s]
        assert labels == (list(said - {""}) if len(said) == 1 else [])
        assert options == ([{label or "unlabelled" for label in said}] if len(said) > 1 else [])


def test_kappas_interval_counts_patients_and_not_their_episodes(pair, boss, north):
    def agreement_with(pseudonyms):
        episodes = [small_episode(north, name) for name in pseudonyms]
        assign(user=boss.user, episodes=episodes, annotators=[person.user for person in pair])
        for episode in episodes:
            for person, change_s in zip(pair, (10, 12), strict=True):
                Person(person.user, episode).add(rhythm("VF", 0, change_s), rhythm("ASY", change_s, 20))
        return boss.client.get("/api/v1/agreement").json()[0]["all_time"]

    few = agreement_with(["A", "A", "B", "C", "D"])
    assert (few["kappa"], few["patients"], few["kappa_low"]) == (pytest.approx(0.8), 4, None)
    enough = agreement_with(["E"])
    assert enough["kappa_low"] < enough["kappa"] < enough["kappa_high"]
    assert f"to {enough['kappa_high']:.2f}</small>" in boss.client.get("/review/agreement/").text


def test_the_form_offers_only_those_who_see_every_episode_and_says_how_to_add_the_others(boss, north, south, stranger):
    joint = Collaboration.objects.create(name="Joint")
    joint.sites.add(north, south)
    boss.episode.shared_with.add(joint)
    private = small_episode(north, "P2")
    shared, both = (
        boss.client.get("/review/assign/", {"episode": ids}) for ids in (boss.episode.pk, [boss.episode.pk, private.pk])
    )
    assert stranger.username in shared.text and "cannot see" not in shared.text
    assert stranger.username not in both.text and "cannot see all of these episodes" in both.text
    stale = boss.client.post("/review/assign/", {"episode": private.pk, "annotators": [stranger.pk]})
    assert f"cannot annotate episode {private.pk}" in stale.text and not private.assignments.exists()
