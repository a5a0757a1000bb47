"""The finding of a run together with other hospitals' counts."""

import html

from apps.datasets.archive.importing import import_version
from apps.episodes.models import Episode
from tests.apps.datasets.test_archives import exported
from tests.apps.pooling.exchanging import WINDOWS, admit, get, pooled, run_of_plan, send_counts
from tests.fixtures import client_of
from tests.studies import finished_run, freeze_site


def finding(user, run, **query):
    return get(user, run, "summary", **query).json()["pooled_finding"]


def test_it_gives_the_numbers_of_pooled_csv_in_the_same_words_everywhere(consortium, manager):
    run = consortium.first
    assert finding(manager, run) == ""
    send_counts(manager, run, consortium.counts)
    words, rows = finding(manager, run), pooled(manager, run).query("site == 'all' and window_s == 10")
    vf, _, asystole = rows.itertuples()
    assert words.startswith(
        "Pooled with 1 other hospital on 10 s windows, with simulated signals among the cases, hpf + vote had a "
        f"sensitivity of {vf.value:.0%} (95% CI {100 * vf.low:.0f}–"
    )
    assert f"({asystole.right:.0f} of {asystole.cases:.0f}) in asystole." in words
    assert "withheld results in asystole are missing, and too few patients had asystole" in words
    for row in rows.itertuples():
        rise = f"from {row.cases - row.mixed_right:.0f} to {row.cases - row.right:.0f}"
        assert (rise in words) == (row.right < row.mixed_right)
    assert "errors rose" in words
    for page in (client_of(manager).get(f"/runs/{run.pk}/"), get(manager, run, "report.html")):
        assert words in html.unescape(page.text)
    assert "over all cases as they were scored" in finding(manager, run, rhythm="VF")


def test_counts_that_are_all_withheld_are_not_said_to_be_pooled(consortium, manager, stranger):
    send_counts(manager, consortium.first, get(stranger, consortium.second, "counts.json", least_patients=50).json())
    assert finding(manager, consortium.first).startswith("The other hospitals' counts add no result here")


def test_patients_who_travelled_in_an_archive_are_said_to_count_twice(north, south, manager, stranger):
    admit(north, range(5))
    version = freeze_site(north, manager, kinds=["episode"])
    run = finished_run(manager, version, **WINDOWS)
    import_version(user=stranger, site=south, file=exported(version))
    theirs = run_of_plan(stranger, get(manager, run, "plan.json").content)
    assert "its patients would count twice" in client_of(stranger).get(f"/runs/{theirs.pk}/release/").text
    assert "would count twice" not in client_of(manager).get(f"/runs/{run.pk}/release/").text
    send_counts(manager, run, get(stranger, theirs, "counts.json").json())
    assert "may count twice, as some recordings were imported" in finding(manager, run)
    assert "The intervals would then be too narrow." in get(manager, run, "report.html").text


def test_public_recordings_at_two_hospitals_are_warned_of_and_never_named(north, south, manager, stranger):
    admit(north, range(2))
    admit(south, range(10, 15))
    Episode.objects.filter(pk=south.episodes.earliest("pk").pk).update(known_as="cudb/cu01")
    run = finished_run(manager, freeze_site(north, manager, kinds=["episode"]), **WINDOWS)
    sent = get(stranger, run_of_plan(stranger, get(manager, run, "plan.json").content), "counts.json")
    assert "cu01" not in sent.text
    send_counts(manager, run, sent.json())
    assert "count twice" not in finding(manager, run)
    send_counts(manager, run, sent.json() | {"site": "East", "site_tokens": ["e" * 32]})
    assert "may count twice, as several hospitals hold public recordings" in finding(manager, run)


def test_a_site_that_still_has_its_first_name_is_asked_for_its_own(consortium, south, stranger):
    address = f"/runs/{consortium.second.pk}/release/"
    assert "Give your site its name" not in client_of(stranger).get(address).text
    south.name = "My site"
    south.save()
    assert "Give your site its name" in client_of(stranger).get(address).text


def test_no_other_caveat_hides_withheld_results_or_animals(consortium, manager):
    counts = consortium.counts
    counts["caveats"] |= {"species": ["pig"], "imported": True}
    send_counts(manager, consortium.first, counts)
    words = finding(manager, consortium.first)
    assert "with simulated signals and animals (pig) among the cases" in words
    assert "results in asystole are missing, and patients may count twice" in words


def test_a_sweeps_setting_and_its_split_are_named(north, south, manager, stranger):
    admit(north, range(3))
    admit(south, range(10, 13))
    swept = WINDOWS | {"split": "development", "filters": [{"name": "vss-lms", "parameters": {"harmonics": [2, 3]}}]}
    run = finished_run(manager, freeze_site(north, manager, kinds=["episode"]), **swept)
    theirs = run_of_plan(stranger, get(manager, run, "plan.json").content)
    send_counts(manager, run, get(stranger, theirs, "counts.json", least_patients=1).json())
    assert "in the development split" in finding(manager, run) and "one of several settings" in finding(manager, run)
