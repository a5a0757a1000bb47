import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cprsignal import ADVISORS, FILTERS, advise, bandpass, mixture_study, simulate, suppress
from cprsignal.advisors import Advice, Advisor
from cprsignal.studies import mixture
from cprsignal.studies.arms import Arm
from cprsignal.studies.mixture import mix, mixture_arms, snr_db


def ecg(rhythm, seconds, seed=0, gap=slice(0)):
    values = bandpass(simulate.ecg(rhythm, seconds, seed=seed), 250)
    values[gap] = np.nan
    return values


def artefact(seconds, seed=0, gap=slice(0), pauses="none"):
    values, instants, references = simulate.artefact(seconds, seed=seed, style="manual", pauses=pauses)
    values = bandpass(values, 250)
    values[gap] = np.nan
    return values, instants, references


ECGS = [ecg("VF", 8), ecg("NSR", 6), ecg("VF", 8, seed=1), ecg("VF", 8, seed=2, gap=slice(500, 600))]
ARTEFACTS = [artefact(10), artefact(7, seed=1, gap=slice(900, 950))[:2]]


@pytest.mark.parametrize("method", [method.name for method in FILTERS])
def test_the_study_equals_mixing_filtering_and_scoring_by_hand(method):
    table = mixture_study(ECGS, ARTEFACTS, [-6, 3], method)
    cases = list(product(range(4), range(2), [-6, 3]))
    assert list(table[["ecg", "artefact", "snr_in_db"]].itertuples(index=False, name=None)) == cases
    for (e, a, level), delta in zip(cases, table["delta_snr_db"], strict=True):
        values, instants, *rest = ARTEFACTS[a]
        n = min(len(ECGS[e]), len(values))
        clean, noise = ECGS[e][:n] + 0 * values[:n], values[:n] + 0 * ECGS[e][:n]
        gain = np.sqrt(np.nanmean(clean**2) / (np.nanmean(noise**2) * 10 ** (level / 10)))
        references = {kind: signal[:n] for kind, signal in rest[0].items()} if rest else None
        error = suppress(clean + gain * noise, 250, instants, method, references) - clean
        assert delta == pytest.approx(10 * np.log10(np.nanmean(clean**2) / np.nanmean(error**2)) - level, abs=1e-8)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(-40, 40), st.floats(0, 4), st.floats(0, 2), st.integers(0, 3), st.integers(0, 1))
def test_mix_gives_the_traces_that_were_scored_at_the_snr_asked_for(level, lead_in_s, offset_s, e, a):
    options = {"lead_in_s": lead_in_s, "offset_s": offset_s}
    case, scored = mix(ECGS[e], ARTEFACTS[a], level, **options), slice(round(lead_in_s * 250), None)
    assert snr_db(case.clean[scored], case.mixed[scored]) == pytest.approx(level, abs=1e-8)
    table = mixture_arms([ECGS[e]], [ARTEFACTS[a]], level, [Arm(None), Arm("kalman-phase")], **options)
    filtered = suppress(case.mixed, 250, case.compressions, "kalman-phase")
    assert table["delta_snr_db"][0] == pytest.approx(0, abs=1e-8)
    assert table["snr_out_db"][1] == pytest.approx(snr_db(case.clean[scored], filtered[scored]), abs=1e-8)


def test_an_offset_moves_the_artefact_its_instants_and_its_references_together():
    values, instants, references = ARTEFACTS[0]
    case = mix(ECGS[0], ARTEFACTS[0], None, offset_s=3)
    np.testing.assert_allclose(case.mixed - case.clean, values[750:], atol=1e-12)
    np.testing.assert_allclose(case.compressions, instants[instants >= 3] - 3)
    np.testing.assert_array_equal(case.references["depth"], references["depth"][750:])


def test_advice_at_each_stage_is_that_of_the_advisor_on_the_traces():
    arms = [Arm("kalman-phase", {}, "psr"), Arm("vss-lms", {"harmonics": 3}, "vote"), Arm(None, {}, "vote")]
    table = mixture_arms(ECGS, ARTEFACTS, [-10, None], arms, lead_in_s=1)
    assert len(set(zip(table["advice_clean"], table["advice_mixed"], table["advice_filtered"], strict=True))) > 2
    for row in table.itertuples():
        arm, level = arms[row.arm], None if np.isnan(row.snr_in_db) else row.snr_in_db
        case = mix(ECGS[row.ecg], ARTEFACTS[row.artefact], level, lead_in_s=1)
        filtered = (
            suppress(case.mixed, 250, case.compressions, arm.method, **arm.parameters) if arm.method else case.mixed
        )
        for stage, trace in {"clean": case.clean, "mixed": case.mixed, "filtered": filtered}.items():
            advice = advise(trace[250:], 250, arm.advisor)
            assert getattr(row, f"advice_{stage}") == advice.decision
            expected = np.nan if advice.probability is None else advice.probability
            assert getattr(row, f"probability_{stage}") == pytest.approx(expected, abs=1e-5, nan_ok=True)


def test_arms_share_the_clean_and_mixed_advice_and_only_corrupted_ecg_comes_with_instants(monkeypatch):
    heard = []

    def decide(ecg, compressions, settings):
        heard.append(compressions.tolist())
        return Advice("shock")

    spy = Advisor(name="spy", title="", summary="", source="", least_s=1, decide=decide, reads_corrupted=True)
    monkeypatch.setitem(ADVISORS.by_name, "spy", spy)
    record = (ARTEFACTS[0][0], [0.5, 1.5, 2.0, 9.0])
    table = mixture_arms(
        ECGS[:1], [record] * 2, 0, [Arm("comb", {}, "spy"), Arm("hpf", {}, "spy"), Arm("hpf")], lead_in_s=1
    )
    assert heard == [[]] + [[0.5, 1.0]] * 6
    assert table["advice_filtered"].tolist() == ["shock"] * 4 + [""] * 2


def test_the_artefacts_own_amplitude_has_advice_and_no_snr_even_over_a_flat_line():
    row = mixture_study([np.zeros(2000)], ARTEFACTS[:1], None, "kalman-phase", "psr").iloc[0]
    assert row[["snr_in_db", "snr_out_db", "delta_snr_db"]].isna().all()
    assert (row["excluded"], row["advice_clean"]) == ("", "no-shock")


def test_what_cannot_be_mixed_keeps_its_row_with_the_reason_and_spoils_no_other():
    ecgs = [ECGS[0], np.full(2000, 0.3), np.full(2000, np.nan), []]
    with pytest.warns(UserWarning, match="7 of 8 mixtures are not scored"):
        table = mixture_study(ecgs, [ARTEFACTS[0], (np.zeros(2000), [])], -3, "vss-lms", "psr")
    assert [reason[:12] for reason in table["excluded"]] == ["", "the artefact", "the ECG is f", "the artefact"] + [
        "no sample is"
    ] * 4
    assert table["delta_snr_db"][1:].isna().all()
    assert set(table["advice_filtered"][1:]) == {""}
    assert table["delta_snr_db"][0] == pytest.approx(
        mixture_study(ECGS[:1], ARTEFACTS[:1], -3, "vss-lms")["delta_snr_db"][0]
    )
    with pytest.raises(ValueError, match="the ECG is flat"):
        mix(ecgs[1], ARTEFACTS[0], -3)
    with pytest.raises(ValueError, match="no sample is left"):
        mix(ECGS[0], ARTEFACTS[0], -3, offset_s=60)


def test_the_compression_fraction_is_that_of_the_scored_part_of_the_cut():
    record = (ARTEFACTS[0][0], np.r_[np.arange(0, 2.1, 0.5), np.arange(4, 10, 0.5)])
    assert mixture_study(ECGS[:2], [record], 0)["compression_fraction"].tolist() == pytest.approx([6 / 8, 4 / 6])
    assert mixture_study(ECGS[:1], [record], 0, lead_in_s=3)["compression_fraction"][0] == pytest.approx(4 / 5)


def test_an_ecg_that_ends_before_the_first_compression_is_left_unfiltered():
    table = mixture_study(ECGS[1:2], [(ARTEFACTS[0][0], [8.0, 8.5])], 0, "kalman-phase")
    assert table.loc[0, ["delta_snr_db", "compression_fraction"]].tolist() == pytest.approx([0, 0], abs=1e-9)


def test_batches_bound_the_memory_and_change_no_result(monkeypatch):
    ecgs = [np.roll(ECGS[0], 7 * shift) for shift in range(400)]
    at_once = mixture_study(ecgs, ARTEFACTS, [-3, 0], "vss-lms")
    monkeypatch.setattr(mixture, "BATCH_SAMPLES", 20_000)
    tracemalloc.start()
    batched = mixture_study(ecgs, ARTEFACTS, [-3, 0], "vss-lms")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pd.testing.assert_frame_equal(batched, at_once, atol=1e-9)
    assert peak < np.array(ecgs).nbytes / 2


def test_levels_and_inputs_may_come_in_any_container():
    expected = mixture_study([ECGS[0], ECGS[2]], ARTEFACTS, [-3.0, 0.0])
    for levels in (np.array([-3, 0]), range(-3, 1, 3), (level for level in (-3, 0))):
        pd.testing.assert_frame_equal(mixture_study(np.array([ECGS[0], ECGS[2]]), iter(ARTEFACTS), levels), expected)
    assert len(mixture_study(ECGS, ARTEFACTS, np.float64(-3))) == 8
    assert list(mixture_study([], ARTEFACTS, 0).columns) == list(expected.columns)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"snr_db": [np.nan]}, "or None"),
        ({"lead_in_s": -1}, "lead_in_s must be 0 or more"),
        ({"artefacts": [ARTEFACTS[0][0]]}, r"\(values, compressions\)"),
        ({"artefacts": [(ARTEFACTS[0][0], [140.0])]}, "subtract start_s"),
        ({"ecgs": ECGS[0]}, "ECG 0 must be one row"),
        ({"parameters": {"q": 1}}, "kalman has no parameter 'q'"),
        ({"advisor": "oracle"}, "no advisor 'oracle'"),
    ],
)
def test_bad_input_is_told_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        mixture_study(**{"ecgs": ECGS, "artefacts": ARTEFACTS, "snr_db": 0} | arguments)


def test_snr_is_a_ratio_of_powers_on_the_samples_that_both_have():
    assert snr_db([3, 4, np.nan, 7], [3.3, 4.4, 1, np.nan]) == pytest.approx(20)
    assert snr_db([3, 4], [0, 0]) == 0
    assert np.isnan(snr_db([0, 0], [1, 1]))
