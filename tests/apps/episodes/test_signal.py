import numpy as np
import pytest

from apps.accounts.models import AuditEvent
from cprsignal import Channel, Recording
from tests.annotating import Person
from tests.fixtures import make_episode

VALUES = np.random.default_rng(0).normal(0, 0.1, 200_000)
VALUES[[77_777, 131_072]] = 9.0, -7.0
VALUES[1000:1500] = np.nan


@pytest.fixture
def boss(north, manager):
    channels = [Channel("Pads", "ecg", VALUES, 250.0, "mV", 100.0), Channel("Z", "impedance", np.ones(9), 1.0, "Ω")]
    return Person(manager, make_episode(north, Recording(channels)))


def test_a_short_window_is_the_samples_as_stored_with_null_in_gaps(boss):
    answer = boss.get("signal", start=103, stop=107, points=1000).json()
    assert (answer["envelope"], answer["start_s"], answer["values"][250]) == (False, 103, None)
    np.testing.assert_array_equal(np.array(answer["values"], dtype=float), VALUES[750:1750])


def test_no_peak_is_lost_at_any_number_of_points(boss):
    for points in (2, 7, 100, 4096, 50_000):
        answer = boss.get("signal", channel="ecg", start="", stop="", points=points).json()
        values = np.array(answer["values"], dtype=float)
        assert (np.nanmax(values), np.nanmin(values), answer["envelope"]) == (9, -7, True)
        assert len(values) <= points
        bin_start = answer["start_s"] + np.nanargmax(values) // 2 * answer["step_s"]
        assert bin_start <= 100 + 77_777 / 250 < bin_start + answer["step_s"]


def test_a_channel_is_chosen_by_kind_position_or_name(boss):
    assert {boss.get("signal", channel=name).json()["unit"] for name in ("impedance", "1", "Z")} == {"Ω"}


def test_bad_windows_are_refused_and_distant_ones_are_empty(boss, stranger):
    for query in ({"channel": "depth"}, {"start": "nan"}, {"start": 5, "stop": 4}, {"points": 1}, {"stop": "x"}):
        assert boss.get("signal", **query).status_code == 422
    assert boss.get("signal", start=1e300).json()["values"] == []
    assert Person(stranger, boss.episode).get("signal").status_code == 404


def test_many_windows_are_one_view_in_the_audit_log(boss):
    for start in (100, 110, 120):
        boss.get("signal", start=start)
    assert AuditEvent.objects.filter(action="view", subject_id=boss.episode.pk).count() == 1
