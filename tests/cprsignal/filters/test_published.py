"""The published filters against other people's implementations, closed forms and the benchmark's known figures."""

import numpy as np
import pytest

from benchmarks import filtering, recordings
from cprsignal import FILTERS, mixture_study, simulate, suppress
from cprsignal.filters import Cpr, recursion
from cprsignal.filters.comb import rate_from_impedance
from cprsignal.filters.phase import gated_phase, mean_rate_hz

LEVELS = [-10, -6, -3, 0, 3]
# Mean ΔSNR in dB on the benchmark, from independent implementations.
KNOWN = {
    "vss-lms": [5.84, 5.61, 5.20, 4.48, 3.37],
    "kalman": [2.55, 2.45, 2.29, 2.00, 1.49],
    "kalman-phase": [6.47, 6.13, 5.64, 4.85, 3.67],
    "comb": [6.06, 5.29, 4.29, 2.86, 0.96],
    "hpf": [10.04, 6.59, 3.79, 0.89, -2.06],
}
TIME = np.arange(2500) / 250
STEADY = np.arange(0.25, 10, 0.5)


def gain_db(real_data, method, levels, references=True, every=1):
    ecgs = recordings.shockable_ecgs(real_data)[::every]
    table = mixture_study(ecgs, recordings.artefacts(real_data, references=references), levels, method)
    return table.groupby("snr_in_db")["delta_snr_db"].mean().to_numpy()


@pytest.fixture(scope="module")
def case():
    values, instants, _ = simulate.artefact(10, seed=1, style="manual", pauses="none", amplitude_mv=0.5)
    return simulate.ecg("VF", 10, seed=1) + values, instants


@pytest.mark.parametrize("method", KNOWN)
def test_the_benchmark_gives_the_known_figures(real_data, method):
    np.testing.assert_allclose(gain_db(real_data, method, LEVELS), KNOWN[method], atol=0.3)


def test_rls_is_within_half_a_decibel_of_kalman_phase(real_data):
    assert gain_db(real_data, "rls", -6) > gain_db(real_data, "kalman-phase", -6) - 0.5


@pytest.mark.parametrize("references", [True, False])
def test_enhanced_nlms_gains_three_decibels(real_data, references):
    assert gain_db(real_data, "enhanced-nlms", -6, references, every=3) > 3


def test_kalman_phase_equals_statsmodels(case):
    expected = filtering.with_statsmodels(*case)()
    np.testing.assert_allclose(suppress(case[0], 250, case[1], "kalman-phase", harmonics=4), expected, atol=1e-9)


@pytest.mark.parametrize(("output", "states"), [("subtract", slice(0, 2)), ("vf-model", slice(2, 6))])
def test_kalman_equals_statsmodels_on_the_papers_equations(case, output, states):
    ecg, instants = case
    angles = 2 * np.pi * np.outer(TIME, [1 / np.diff(instants).mean(), 4, 5])
    design = np.stack([np.cos(angles), -np.sin(angles)], axis=-1).reshape(-1, 6)
    weights = filtering.random_walk_model(ecg, design, np.full(6, 0.1), np.full(6, 1e-4)).filter().filtered_state
    part = (design * weights.T)[:, states].sum(axis=1)
    expected = part if output == "vf-model" else ecg - part
    np.testing.assert_allclose(suppress(ecg, 250, instants, "kalman", output=output), expected, atol=1e-9)


def test_vss_lms_with_a_fixed_step_equals_padasip(case):
    expected = filtering.with_padasip_lms(*case)()
    np.testing.assert_allclose(suppress(case[0], 250, case[1], "vss-lms", alpha=1), expected, atol=1e-9)


def test_rls_equals_padasip(case):
    expected = filtering.with_padasip_rls(*case)()
    np.testing.assert_allclose(suppress(case[0], 250, case[1], "rls"), expected, atol=1e-8)


def test_vss_lms_follows_the_papers_step_equation(case):
    ecg, instants = case
    rows = filtering.harmonics(len(ecg), instants, 2) / [1, 1, 2, 2]
    weights, step, power, expected = np.zeros(4), 0.0075, np.mean(ecg**2), []
    for sample, row in zip(ecg, rows, strict=True):
        expected.append(error := sample - row @ weights)
        weights += 2 * step * error * row
        step = min(0.975 * step + 0.0001 * error**2 / power, 0.0075)
    np.testing.assert_allclose(suppress(ecg, 250, instants, "vss-lms", gamma=0.0001), expected, atol=1e-9)


def test_a_long_signal_in_blocks_equals_the_same_at_once(case, monkeypatch):
    at_once = suppress(case[0], 250, case[1], "kalman-phase")
    monkeypatch.setattr(recursion, "BLOCK", 700)
    np.testing.assert_allclose(suppress(case[0], 250, case[1], "kalman-phase"), at_once, atol=1e-12)


def test_rls_is_not_wound_up_by_a_long_pause():
    time = np.arange(250 * 600) / 250
    instants = np.r_[STEADY, STEADY + 590]
    ecg = np.cos(4 * np.pi * time) * ((time < 10) | (time > 590))
    assert np.abs(suppress(ecg, 250, instants, "rls")[-1500:]).max() < 0.05


@pytest.mark.parametrize("method", ["hpf", "comb", "butterworth"])
@pytest.mark.parametrize("hz", [3.0, 5.0, 6.5, 12.0])
def test_the_response_is_what_the_filter_does_to_a_sine(method, hz):
    filtered = suppress(np.sin(2 * np.pi * hz * TIME), 250, STEADY, method)[1500:2000]
    expected_db = np.interp(hz, *FILTERS[method].response(250, STEADY, {}))
    assert np.sqrt(2) * filtered.std() == pytest.approx(10 ** (expected_db / 20), abs=0.003)


def test_the_fixed_filters_have_the_papers_edges():
    hz, db = FILTERS["hpf"].response(250, [], {})
    assert db[hz <= 4].max() < -40
    assert np.abs(db[hz >= 8]).max() < 0.1
    assert np.interp(6.5, *FILTERS["butterworth"].response(250, [], {"zero_phase": False})) == pytest.approx(
        -3.01, abs=0.02
    )
    notches = np.interp([2, 4, 6, 8, 10, 12], *FILTERS["comb"].response(250, STEADY, {}))
    assert (notches < -60).tolist() == [True] * 5 + [False]
    assert FILTERS["kalman"].response(250, STEADY, {}) is None


@pytest.mark.parametrize("instants", [[], np.r_[np.arange(0.2, 4, 1 / 1.8), np.arange(7.2, 10, 1 / 1.8)]])
def test_the_rate_from_impedance_leaves_out_the_pause(instants):
    impedance = (
        90
        + np.sin(2 * np.pi * 1.8 * TIME) * ((TIME < 4) | (TIME > 7))
        + 0.2 * np.sin(2 * np.pi * 1.1 * TIME) * (np.abs(TIME - 5.5) < 1)
    )
    cpr = Cpr.checked(250, np.isfinite(TIME), instants, {"impedance": impedance})
    assert rate_from_impedance(cpr) == pytest.approx(1.8, rel=0.02)


def test_the_phase_is_whole_at_each_instant_and_the_gate_closes_in_a_pause():
    instants = np.array([1.0, 1.6, 2.0, 6.0, 6.8])
    phase = gated_phase(Cpr.checked(250, np.isfinite(TIME), instants))
    at = np.rint(np.array([1.0, 1.3, 1.6, 1.7, 2.0, 6.0, 6.2]) * 250).astype(int)
    np.testing.assert_allclose(phase.cycles[at], [0, 0.5, 1, 1.25, 2, 0, 0.25], atol=1e-9)
    assert phase.gate[at].min() == 1
    assert not phase.gate[(TIME > 2.2) & (TIME < 5.6)].any()
    assert mean_rate_hz(instants) == pytest.approx(1 / 0.6)


def test_enhanced_nlms_leaves_alone_what_holds_little_artefact_and_iterates_on_the_rest():
    vf, artefact = np.sin(2 * np.pi * 5.1 * TIME), np.cos(4 * np.pi * TIME)
    assert np.array_equal(suppress(vf + 0.3 * artefact, 250, STEADY, "enhanced-nlms"), vf + 0.3 * artefact)
    once, again = (suppress(vf + 20 * artefact, 250, STEADY, "enhanced-nlms", step=0.01, passes=n) - vf for n in (1, 4))
    assert again.std() < 0.8 * once.std()
