"""What every advisor must do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cprsignal import simulate
from cprsignal.advisors import ADVISORS, DECISIONS, Advice, Advisor, advise, advise_many
from cprsignal.signals import bandpass

every_advisor = pytest.mark.parametrize("method", list(ADVISORS.by_name))


def vf(fs=250, duration_s=15):
    return simulate.ecg("VF", duration_s, fs, seed=1, amplitude_mv=1.0, rate_per_min=300, irregularity=0.6)


def sinus(fs=250):
    return simulate.ecg("NSR", 15, fs, seed=1, amplitude_mv=1.2)


@every_advisor
@pytest.mark.parametrize("fs", [100, 125, 250, 300, 360, 500, 1000])
def test_vf_is_shocked_and_sinus_rhythm_is_not_at_any_usual_rate(method, fs):
    assert advise(vf(fs), fs, method).decision == "shock"
    assert advise(sinus(fs), fs, method).decision == "no-shock"


@every_advisor
def test_offset_hum_polarity_and_a_band_pass_do_not_change_the_advice(method):
    hum = 0.02 * np.sin(2 * np.pi * 50 * np.arange(3750) / 250)
    for ecg, expected in ((vf(), "shock"), (sinus(), "no-shock")):
        for changed in (ecg + 300, ecg + hum, -ecg, bandpass(ecg, 250), ecg.tolist()):
            assert advise(changed, 250, method).decision == expected


@every_advisor
@pytest.mark.parametrize("level", [0.0, -4.2])
def test_a_flat_line_is_asystole(method, level):
    advice = advise(np.full(3750, level), 250, method)
    assert advice.decision == "no-shock"
    assert all("amplitude" in window.reason for window in advice.windows)


@every_advisor
@pytest.mark.parametrize("samples", [0, 1, 700])
def test_too_short_an_ecg_is_inconclusive_and_says_what_is_needed(method, samples):
    advice = advise(vf()[:samples], 250, method)
    assert (advice.decision, advice.probability) == ("inconclusive", None)
    assert f"needs {ADVISORS[method].least_s:g} s" in advice.reason


@every_advisor
@pytest.mark.parametrize("fs", [61.038, 128, 250, 360])
def test_exactly_the_least_length_is_enough(method, fs):
    advice = advise(sinus(fs)[: round(ADVISORS[method].least_s * fs)], fs, method)
    assert (advice.decision, len(advice.windows)) == ("no-shock", 1)


@every_advisor
@pytest.mark.parametrize("missing", [np.nan, np.inf, 1e300])
def test_an_ecg_that_is_mostly_missing_is_inconclusive(method, missing):
    ecg = vf()
    ecg[250:3500] = missing
    advice = advise(ecg, 250, method)
    assert (advice.decision, advice.probability) == ("inconclusive", None)
    assert "missing" in advice.windows[0].reason


@every_advisor
def test_a_long_gap_spoils_only_its_own_windows_and_a_short_one_is_bridged_in_the_open(method):
    ecg = vf()
    ecg[:500] = np.nan
    ecg[2500:2520] = np.nan
    advice = advise(ecg, 250, method)
    assert (advice.decision, advice.windows[0].decision) == ("shock", "inconclusive")
    assert any("bridged" in window.reason for window in advice.windows)


@every_advisor
@settings(max_examples=6, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000), samples=st.integers(700, 5000), known=st.booleans())
def test_the_fast_path_equals_advice_row_by_row(method, seed, samples, known):
    rng = np.random.default_rng(seed)
    artefact, instants, _ = simulate.artefact(20, seed=seed, pauses="none")
    pieces = [simulate.ecg(rhythm, 20, seed=rng) for rhythm in ("VF", "PEA", "ASY", "VT")]
    changing = np.where(np.arange(5000) < 1200, pieces[0], pieces[1])
    rows = np.array([*pieces, changing, changing[::-1], pieces[0] + artefact, pieces[2] + artefact])[:, :samples]
    rows[3, 100:400] = np.nan
    before = rows.copy()
    decisions, probabilities = advise_many(rows, method, instants if known else None)
    each = [advise(row, 250, method, instants if known else None) for row in rows]
    assert decisions.tolist() == [advice.decision for advice in each]
    assert set(decisions) <= set(DECISIONS)
    np.testing.assert_allclose(probabilities, np.array([advice.probability for advice in each], float), atol=1e-4)
    np.testing.assert_array_equal(rows, before)


@every_advisor
def test_advice_is_plain_data_that_explains_each_window(method):
    advice = advise(vf(), 250, method)
    assert type(advice.decision) is str
    assert (advice.probability is not None) == ADVISORS[method].gives_probability
    for window in advice.windows:
        assert 0 <= window.start_s < window.end_s <= 15
        assert window.reason
        assert {type(value) for value in window.features.values()} == {float}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fs": 0}, "sampling rate"),
        ({"fs": float("nan")}, "sampling rate"),
        ({"ecg": np.zeros((2, 3750))}, "one row"),
        ({"compressions": [100.0, 100.6]}, "start_s"),
        ({"compressions": [1.0, float("nan")]}, "finite"),
        ({"method": "oracle"}, "Choose from: vote"),
        ({"treshold": 0.4}, "no parameter 'treshold'"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        advise(**{"ecg": np.zeros(3750), "fs": 250, **arguments})


def test_a_plug_in_needs_no_fast_path(monkeypatch):
    def decide(ecg, compressions, settings):
        return Advice("shock" if ecg[0] > 0 else "no-shock")

    plug_in = Advisor(name="sign", title="", summary="", source="", least_s=0.1, decide=decide)
    monkeypatch.setitem(ADVISORS.by_name, "sign", plug_in)
    decisions, probabilities = advise_many([np.ones(50), -np.ones(50)], "sign")
    assert decisions.tolist() == ["shock", "no-shock"]
    assert np.isnan(probabilities).all()
