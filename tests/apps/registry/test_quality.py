import csv
import io
import re

import pytest

from apps.episodes.models import Channel, Episode
from apps.registry.groups import spread_of
from apps.registry.models import RULES, Shock, Summary
from apps.registry.selection import Selection
from apps.registry.summarising import summarise_all
from cprsignal import Mark
from tests.apps.registry.conftest import arrest
from tests.fixtures import client_of


def table(user, address):
    return list(csv.DictReader(io.StringIO(client_of(user).get(f"/api/v1{address}").text)))


def test_what_is_not_measured_is_left_out_with_its_reason_and_is_never_zero(three, manager):
    answer = client_of(manager).get("/api/v1/quality").json()
    groups = {(each["by"], each["value"]): each["measures"] for each in answer["groups"]}
    assert groups["all", "all"]["rate_per_min"] == {
        **{"measured": 2, "lacking": 1, "median": 100, "lower_quartile": None, "upper_quartile": None, "mixed": ""}
    }
    assert [groups["rosc", each]["fraction_pct"]["median"] for each in ("yes", "no", "unknown")] == [92.308, 80, None]
    assert answer["lacking"]["depth_mm"] == {
        "no compressions are marked": 1,
        "the recording does not give the depth in mm": 1,
    }
    rows = table(manager, "/quality/episodes.csv")
    assert [(row["depth_in_range_pct"], row["rate_in_range_pct"]) for row in rows] == [
        *(("100.0", "100.0"), ("", "0.0"), ("", ""))
    ]
    assert rows[2]["not_measured"] == "no compressions are marked"
    page = client_of(manager).get("/quality/?measure=depth").text
    assert [f'<a href="/episodes/{each.pk}/quality/"' in page for each in three] == [True, False, False]


def test_quartiles_are_those_of_a_spreadsheet():
    assert spread_of([1, None, 2, 3, 10]) == (4, 1, 2.5, 1.75, 4.75, "")


def test_each_caveat_is_marked_and_can_be_left_out(north, south, manager, admin_user):
    first = arrest(north, "plain")
    arrest(north, "copy", episode={"copy_of": first})
    arrest(south, "plain")  # the same samples at another site
    arrest(north, "pig", episode={"known_as": "vitabel/lifepak"})
    arrest(north, "child", age=9, species="Human")
    arrest(north, "device", episode={"cpr_kind": "mechanical", "simulated": True})
    Channel.objects.filter(episode=arrest(north, "gap", pause_s=30)).update(gaps=[[70, 100]])
    summarise_all()
    rows = client_of(admin_user).get("/api/v1/quality/episodes?copies=yes").json()["items"]
    expected = [[], ["copy"], ["copy"], ["animal"], ["child"], ["simulated", "mechanical"], ["gaps"]]
    assert [row["caveats"] for row in rows] == expected
    answer = client_of(admin_user).get("/api/v1/quality?without=copy,animal").json()
    assert (answer["episodes"], answer["left_out"]) == (4, {"copy": 2, "animal": 1})
    assert len(table(admin_user, "/quality/shocks.csv?without=copy,animal")) == 4
    assert client_of(manager).get("/api/v1/quality?search=copy&without=copy").json()["episodes"] == 1
    assert client_of(manager).get("/quality/?copies=yes").text.count("class=caveat") == 5


def test_a_recording_counts_once_unless_its_copies_are_put_back(north, manager):
    bare = arrest(north, "A", depth="none")
    full = arrest(north, "A2", episode={"copy_of": bare}, marks=[Mark("rosc", 120), Mark("rhythm", 0, 9, "VF", "seen")])
    arrest(north, "A3", episode={"copy_of": bare})  # It has more arrest time, as nobody has marked its ROSC.
    other = arrest(north, "B", per_min=80)
    summarise_all()
    client = client_of(manager)
    answer = client.get("/api/v1/quality").json()
    assert (answer["left_out"], answer["groups"][0]["measures"]["rate_per_min"]["median"]) == ({"copy": 2}, 100)
    for name in ("episodes", "shocks"):
        rows = [(int(row["episode"]), row["copies_left_out"]) for row in table(manager, f"/quality/{name}.csv")]
        assert rows == [(full.pk, "2"), (other.pk, "0")]
    assert table(manager, "/quality/groups.csv")[0]["copies_left_out"] == "2"
    page = client.get("/quality/shocks/").text
    assert "2 episodes left out" in page and 'href="?copies=yes">Put back' in page
    page = client.get("/quality/shocks/?copies=yes")
    assert (
        len(page.context["shocks"]) == len(table(manager, f"/quality/shocks.csv?{page.context['for_download']}")) == 4
    )
    assert "Copy of a recording" not in client.get("/quality/?search=B").text


def test_a_median_says_when_it_mixes_people_animals_and_simulations(north, manager):
    arrest(north, "person", per_min=100)
    arrest(north, "sow", species="Pig", depth=None)
    arrest(north, "made up", episode={"simulated": True})
    summarise_all()
    client, words = client_of(manager), "real people (1), animals (1) and simulations (1)"
    answer = client.get("/api/v1/quality").json()
    assert answer["mixed"] == answer["groups"][0]["measures"]["rate_per_min"]["mixed"] == words
    rows = {(row["group"], row["measure"]): row for row in table(manager, "/quality/groups.csv")}
    assert rows["north", "depth_mm"]["mixed"] == "real people (1) and simulations (1)"
    assert [rows["human", "rate_per_min"][name] for name in ("median", "mixed")] == ["100.0", ""]
    assert [row["subject"] for row in table(manager, "/quality/shocks.csv")] == ["human", "animal", "simulated"]
    for address in ("/quality/", "/quality/shocks/"):
        page = client.get(address).text
        each = words.replace("(1)", "(1 shock)") if "shocks" in address else words
        assert f"These figures mix {words}" in page and f"Mixed: {each}" in page
        people = re.search(r'href="([^"]*)">Show real people only', page)[1]
        assert not re.search("figures mix|Mixed:|>mixed<", client.get(address + people).text)


def test_marks_that_are_out_of_step_at_a_shock_are_a_caveat_until_they_are_shifted(north, manager):
    arrest(north, "far", episode={"out_of_step": [[20, 50, 2]]})
    arrest(north, "near", episode={"out_of_step": [[20, 80, 2]]})
    arrest(north, "mended", episode={"out_of_step": [[20, 80, 2]]}, marks=[Mark("shift", 19, 81, value=2)])
    summarise_all()
    rows = table(manager, "/quality/shocks.csv")
    assert [(row["out_of_step"], row["pre_shock_pause_s"]) for row in rows] == [
        ("0", "4.0"),
        ("1", "4.0"),
        ("0", "2.0"),
    ]


def test_a_download_has_the_selection_of_its_page(three, manager):
    page = client_of(manager).get(
        "/quality/shocks/?rosc=no&age_min=30&rate_max=x&order=-pre_shock_pause&without=animal"
    )
    [shock] = table(manager, f"/quality/shocks.csv?{page.context['for_download']}")
    names = ("patient", "energy_j", "pre_shock_pause_s", "peri_shock_pause_s", "rhythm_before", "rhythm_after")
    assert [shock[name] for name in names] == ["B", "200.0", "4.0", "30.0", "VFL", "ASY"]


def test_shocks_sort_with_the_unmeasured_last(three, manager):
    for order, pseudonyms in (("peri_shock_pause", "ABC"), ("-peri_shock_pause", "BAC")):
        page = client_of(manager).get("/quality/shocks/", {"order": order})
        assert "".join(shock["of"]["pseudonym"] for shock in page.context["shocks"]) == pseudonyms
        assert "is not applied" not in page.text


def test_an_episode_shows_its_minutes(three, manager):
    rows = table(manager, f"/episodes/{three[1].pk}/minutes.csv")
    names = ("minute", "arrest_s", "fraction_pct", "depth_mm", "longest_pause_s")
    assert [[row[name] for name in names] for row in rows] == [
        ["1", "60.0", "100.0", "", ""],
        ["2", "60.0", "50.0", "", "30.0"],
        ["3", "30.0", "100.0", "", ""],
    ]
    assert "because no compressions are marked" in client_of(manager).get(f"/episodes/{three[2].pk}/quality/").text


@pytest.mark.parametrize("width", [390, 1366])
def test_a_point_leads_to_its_episode_and_no_page_is_wider_than_the_screen(three, manager, page_of, width):
    page = page_of(manager, width=width)
    for address in ("/episodes/?fraction_min=200", "/patients/?columns=quality", "/quality/shocks/", "/quality/"):
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, address
    page.locator(".strips circle").first.click()
    page.get_by_role("heading", name=f"Episode {three[0].pk}, minute by minute").wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_page_of_shocks_sums_up_all_and_reads_whole_only_its_own_episodes(north, manager, monkeypatch):
    patient = north.patients.create(pseudonym="P")
    made = Episode.objects.bulk_create(Episode(site=north, patient=patient, status="done") for _ in range(120))
    Summary.objects.bulk_create(Summary(episode=each, rules=RULES, shocks=2) for each in made)
    Shock.objects.bulk_create(
        Shock(episode=each, number=number, time_s=number, pre_shock_pause_s=at if number == 1 else None)
        for at, each in enumerate(made)
        for number in (2, 1)
    )
    read, whole = [], Selection._rows
    monkeypatch.setattr(Selection, "_rows", lambda self, some: read.append(some.count()) or whole(self, some))
    client = client_of(manager)
    page = client.get("/quality/shocks/?order=-pre_shock_pause&page=2").context
    assert [shock["pre_shock_pause_s"] for shock in page["shocks"]] == list(range(69, 19, -1))
    assert (page["page"].paginator.count, page["with_shocks"]) == (240, 120)
    assert page["overall"][0]["spread"] == (120, 120, 59.5, 29.75, 89.25, "")
    shocks = client.get("/api/v1/quality/shocks?offset=3&limit=3").json()["items"]
    named = [(shock["episode"], shock["number"]) for shock in shocks]
    assert named == [(made[1].pk, 2), (made[2].pk, 1), (made[2].pk, 2)]
    assert [row["episode"] for row in client.get("/api/v1/quality/episodes?offset=119").json()["items"]] == [
        made[-1].pk
    ]
    assert read == [50, 2, 1]


def test_an_episodes_page_has_the_caveats_that_it_has_in_a_selection(north, manager):
    arrest(north, "piglet", species=" Pig", age=1, episode={"cpr_kind": "mechanical"})
    arrest(north, "child", species="HUMAN ", age=17, depth="none")
    arrest(north, "short", age=18).layers.get().annotations.filter(start_s__gt=50).delete()
    Channel.objects.filter(episode=arrest(north, "gap", pause_s=30)).update(gaps=[[70, 100]])
    summarise_all()
    client = client_of(manager)
    rows = client.get("/api/v1/quality/episodes").json()["items"]
    alone = [client.get(f"/api/v1/episodes/{row['episode']}/minutes").json()["caveats"] for row in rows]
    assert [row["caveats"] for row in rows] == alone
    assert alone == [["animal", "mechanical"], ["child"], ["short"], ["gaps"]]
