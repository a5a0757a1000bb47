import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st
from wfdb.processing import compare_annotations

from cprsignal import simulate
from cprsignal.measures import amplitude_mv, find_qrs, rate_per_min


@pytest.mark.parametrize("fs", [125, 250, 360])
def test_a_sine_waves_amplitude_ignores_offset_drift_a_gap_and_one_spike(fs):
    t = np.arange(40 * fs) / fs
    ecg = 0.3 * np.sin(2 * np.pi * 5 * t) + 2 + 0.05 * t
    ecg[5 * fs : 6 * fs] = np.nan
    ecg[12 * fs] = 20
    assert amplitude_mv(ecg, fs) == pytest.approx(0.6, rel=0.05)


@pytest.mark.parametrize("ecg", [np.empty(0), np.ones(20), np.full(1000, np.nan)])
def test_nothing_is_measured_where_there_is_no_signal(ecg):
    assert np.isnan(amplitude_mv(ecg, 250))
    assert rate_per_min(ecg, 250) is None
    assert len(find_qrs(ecg, 250)) == 0


def test_asystole_has_no_rate():
    for ecg in (np.zeros(3750), simulate.ecg("ASY", 15, amplitude_mv=0.05)):
        assert rate_per_min(ecg, 250) is None


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    case=st.one_of(
        st.tuples(st.just("VT"), st.integers(110, 280)),
        st.tuples(st.just("NSR"), st.integers(40, 110)),
        st.tuples(st.just("SVT"), st.integers(130, 210)),
    ),
    seed=st.integers(0, 100),
    fs=st.sampled_from([125, 250, 500]),
)
def test_a_known_rate_is_recovered(case, seed, fs):
    rhythm, rate = case
    ecg = simulate.ecg(rhythm, 15, fs, seed, rate_per_min=rate, irregularity=0.005)
    assert rate_per_min(ecg, fs) == pytest.approx(rate, rel=0.03)


def test_complexes_after_a_gap_keep_their_times():
    ecg = simulate.ecg("NSR", 20, seed=3)
    whole = find_qrs(ecg, 250)
    ecg[1000:2000] = np.nan
    broken = find_qrs(ecg, 250)
    np.testing.assert_allclose(broken[broken > 9], whole[whole > 9], atol=0.01)


@pytest.mark.parametrize("record", ["100", "102", "119", "208", "209"])
def test_complexes_and_rate_agree_with_the_beats_marked_in_mitdb(real_data, record):
    path, samples = str(real_data / "physionet" / "mitdb" / record), 120 * 360
    ecg = wfdb.rdsamp(path, sampto=samples, channels=[0])[0][:, 0]
    marked = wfdb.rdann(path, "atr", sampto=samples)
    beats = marked.sample[np.isin(marked.symbol, list("NLRAaJSVFEj/fQ"))]
    agreement = compare_annotations(beats, np.rint(find_qrs(ecg, 360) * 360).astype(int), round(0.15 * 360))
    assert min(agreement.sensitivity, agreement.positive_predictivity) > 0.98
    assert rate_per_min(ecg, 360) == pytest.approx(60 * 360 / np.diff(beats).mean(), rel=0.03)


@pytest.mark.parametrize(
    ("record", "start_s", "rapid"), [("423", 985, True), ("612", 1779, True), ("611", 1369, False)]
)
def test_the_small_waves_of_polymorphic_vt_count_and_a_wide_complex_counts_once(real_data, record, start_s, rapid):
    path = str(real_data / "physionet" / "vfdb" / record)
    ecg = wfdb.rdsamp(path, start_s * 250, (start_s + 15) * 250, channels=[0])[0][:, 0]
    assert (rate_per_min(ecg, 250) > 150) == rapid
