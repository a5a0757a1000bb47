import numpy as np
import pytest

import cprsignal
from cprsignal import Channel, quality, simulate
from cprsignal.labels import RHYTHMS


def assessed(values, kind="ecg", fs=250, start_s=0.0):
    return quality.assess(Channel("x", kind, np.asarray(values, dtype=float), fs, "mV", start_s))


def test_gaps_and_flat_lines_are_given_exactly_on_the_episodes_clock():
    values = simulate.ecg("NSR", 20, seed=1)
    values[500:1000], values[1001], values[-5:] = np.nan, np.nan, np.nan
    values[2000:2750] = 0.0
    values[3000:3400] = 0.0  # under 2 s
    found = assessed(values, start_s=100)
    assert found.gaps == [[102, 104], [104.004, 104.008], [119.98, 120]]
    assert found.flat == [[108, 111]]
    assert found.clipped == []


def test_clipping_is_found_where_the_signal_was_cut_off():
    times = np.arange(5000) / 250
    values = np.sin(2 * np.pi * 4 * times) * np.where((times >= 8) & (times < 12), 3, 1)
    [(start, end)] = assessed(values.clip(-2, 2)).clipped
    assert (start, end) == pytest.approx((8, 12), abs=0.05)
    assert assessed(values).clipped == assessed(values.clip(-2, 2), kind="depth").clipped == []


@pytest.mark.parametrize("rhythm", [name for name in RHYTHMS if name != "unsure"])
@pytest.mark.parametrize("counts_per_mv", [200, 400])
def test_a_sound_ecg_in_a_devices_coarse_steps_is_not_flagged(rhythm, counts_per_mv):
    values = (simulate.ecg(rhythm, 30, seed=2) * counts_per_mv).round() / counts_per_mv
    assert assessed(values) == quality.Quality([], [], [])


def test_countless_gaps_are_joined_and_all_stay_covered():
    values = np.random.default_rng(0).normal(size=200_000)
    missing = np.flatnonzero(values > 1)
    values[missing] = np.nan
    gaps = np.array(assessed(values, fs=1).gaps)
    assert quality.MOST_SPANS / 2 < len(gaps) <= quality.MOST_SPANS
    assert (np.searchsorted(gaps.ravel(), missing + 0.5) % 2 == 1).all()


@pytest.mark.parametrize(("values", "gaps"), [([], []), ([1.0], []), ([np.nan] * 250, [[0, 1]])])
def test_a_signal_with_next_to_nothing_in_it_raises_no_error(values, gaps):
    assert assessed(values) == quality.Quality(gaps, [], [])


def test_the_time_that_a_real_record_spends_at_its_converters_limit_is_flagged(real_data):
    ecg = cprsignal.read(real_data / "physionet/cudb/cu26.hea").channel("ecg")
    at_limit = np.flatnonzero(ecg.values == 2047 / 400) / ecg.fs  # 12 bits at 400 counts per mV
    clipped = np.array(quality.assess(ecg).clipped)
    assert (np.searchsorted(clipped.ravel(), at_limit + 0.001) % 2).mean() > 0.99
    assert np.diff(clipped).sum() < 2 * len(at_limit) / ecg.fs
    assert quality.assess(cprsignal.read(real_data / "physionet/cudb/cu01.hea").channel("ecg")).clipped == []


@pytest.mark.parametrize("name", ["cu19", "cu22"])
def test_even_one_sample_at_a_real_records_limit_is_flagged(real_data, name):
    ecg = cprsignal.read(real_data / f"physionet/cudb/{name}.hea").channel("ecg")
    at_limit = np.flatnonzero(ecg.values == 2047 / 400) / ecg.fs
    clipped = np.array(quality.assess(ecg).clipped)
    assert len(at_limit) and (np.searchsorted(clipped.ravel(), at_limit + 0.001) % 2).all()
