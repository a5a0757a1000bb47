"""The run form: which studies it offers, what it folds away, and where its errors stand."""

import re
from collections import Counter

import pytest
from django.utils import timezone
from playwright.sync_api import expect

from apps.datasets.models import Dataset
from apps.runs.models import Run
from cprsignal import simulate
from tests.fixtures import client_of, make_episode
from tests.forms import open_form
from tests.studies import finished_run, freeze_site, small_version

NEW = "/runs/new/"


@pytest.fixture
def mixtures(north, manager):
    return small_version(north, manager)


@pytest.fixture
def pairs(south, manager):
    south.members.create(user=manager, role="manager")
    make_episode(south, simulate.episode(seed=1), "arrest", simulated=True)
    return freeze_site(south, manager, kinds=["pair"], test_share=0)


def unfolded(page):
    return re.findall(r"<details [^>]*open>\s*<summary>(?:[^<]*<span[^>]*> \()?([^<)]*)", page)


def errors_at(page):
    return dict(re.findall(r'<ul class="errorlist" id="id_(.*?)_error"><li>(.*?)</li>', page))


def test_a_dataset_of_pairs_opens_on_a_paired_study_that_starts_as_it_is(manager, pairs):
    client = client_of(manager)
    page = client.get(f"{NEW}?study=mixture").text
    assert re.findall(r'name="study" value="(\w+)" (\w+)', page) == [
        ("paired", "checked"),
        *((name, "disabled") for name in ("mixture", "windows", "pipeline")),
    ]
    sizes = sorted(set(Counter(pairs.segments.values_list("protocol", flat=True)).values()))
    assert f"{pairs} has {' or '.join(map(str, sizes))} pairs" in page
    flow = client.get(pairs.get_absolute_url()).text
    assert "Pairs with 4 s of compressions and 3 s without: screened" in flow and "for enhanced-adaptive" not in flow
    assert "It needs CPR records, which this dataset&#x27;s rules leave out." in page
    assert unfolded(page) == [] and "notice" not in page
    protocols = set(pairs.segments.values_list("protocol", flat=True))
    assert len(protocols) == 2
    for protocol in protocols:
        open_form(client, f"{NEW}?protocol={protocol}", NEW).send(client)
        assert Run.objects.latest("pk").specification["protocol"] == protocol


def test_only_what_differs_from_its_default_is_unfolded(manager, mixtures):
    client, run = client_of(manager), finished_run(manager, mixtures, lead_in_s=1, advisors=[], snr_db=[0])
    assert unfolded(client.get(f"{NEW}?preset=vss-lms-2005").text) == []
    assert unfolded(client.get(f"{NEW}?preset=vss-lms-2005-sweep").text) == ["vss-lms"]
    assert unfolded(client.get(f"{NEW}?like={run.pk}").text) == ["More settings"]


def test_an_error_stands_at_its_field_and_unfolds_it(manager, mixtures):
    client = client_of(manager)
    for name, typed, words, fold in (
        ("band_hz", "1", "", "More settings"),
        ("band_hz", "40, 1", "low edge", "More settings"),
        ("seed", "-1", "The minimum is 0.", "More settings"),
        ("filters-vss-lms-harmonics", "1, 2.5", "Give whole numbers.", "vss-lms"),
        ("advisors-vote-threshold", "0.5, 2", "The maximum is 1.", "vote"),
        ("snr_db", "99", "60 dB", None),
    ):
        page = open_form(client, NEW).send(client, **{name: typed}).text
        assert list(errors_at(page)) == [name] and words in errors_at(page)[name]
        assert unfolded(page) == ([fold] if fold else [])
    assert not Run.objects.exists()


def test_a_mistake_in_a_field_that_the_page_hides_holds_nothing_up(manager, mixtures):
    client, hidden = client_of(manager), ("window_s", "filters-hpf-taps", "outside-advisors-0-threshold")
    assert open_form(client, NEW).send(client, **dict.fromkeys(hidden, "x")).status_code == 302


def test_the_size_is_not_given_for_a_run_that_the_seal_would_refuse(manager, mixtures):
    client, form = client_of(manager), open_form(client_of(manager), NEW)
    Dataset.objects.update(sealed_at=timezone.now())
    assert "The test split is sealed" in client.post(f"{NEW}size/", form.fields).text
    assert open_form(client, NEW).fields["split"] == ["development"]


@pytest.mark.browser
def test_the_offers_and_the_size_follow_the_choices_and_what_was_typed_stays(page_of, manager, pairs, mixtures):
    page = page_of(manager)
    page.goto(NEW)
    size = page.locator("#size")
    # Under each of 2 CPR records, 3 ECGs are mixed at each level, and asystole once.
    expect(size).to_contain_text("32 mixtures. It should take")
    page.get_by_label("Input SNR (dB)").fill("0")
    page.get_by_label("Name of the run").fill("Mine")
    expect(size).to_contain_text("8 mixtures")
    page.get_by_label("Dataset version").select_option(str(pairs.pk))
    expect(page.get_by_label("Paired study")).to_be_checked()
    expect(page.get_by_label("Mixture study")).to_be_disabled()
    page.locator("[name=protocol]").select_option("snr-and-shock-advice")
    expect(size).to_contain_text(f"{pairs.segments.filter(protocol='snr-and-shock-advice').count()} pair")
    page.get_by_role("button", name="Start the run").click()
    page.wait_for_url("**/status/")
    assert list(Run.objects.values_list("name", "study", "version")) == [("Mine", "paired", pairs.pk)]


@pytest.mark.parametrize("query", ["", "?preset=ayala-2014"])
def test_the_step_follows_the_window_lengths_unless_it_is_given(south, manager, query):
    south.members.create(user=manager, role="manager")
    make_episode(south, simulate.episode(seed=1), "arrest", simulated=True)
    freeze_site(south, manager, kinds=["episode"], test_share=0)
    client = client_of(manager)
    open_form(client, NEW + query, NEW).send(client, window_s="5, 15")
    assert Run.objects.get().specification["step_s"] == 15


def test_a_pipeline_with_no_unfiltered_arm_is_advised_to_add_one_and_can_still_start(north, manager):
    make_episode(north, simulate.episode(seed=1), simulated=True)
    freeze_site(north, manager, kinds=["episode"])
    client = client_of(manager)

    def size(study, *filters):
        fields = open_form(client, NEW).fields | {"study": study, "filters": filters}
        return client.post(f"{NEW}size/", fields | {"advisors": ["vote"]}).text

    assert "Tick the filter “none”" in size("pipeline", "hpf") and "1 episode" in size("pipeline", "hpf")
    assert "Tick" not in size("pipeline", "hpf", "none") + size("windows", "hpf")
