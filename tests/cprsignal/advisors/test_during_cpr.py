"""during-cpr, on patients and artefacts that the network in question was not trained on."""

from itertools import repeat

import numpy as np
import pytest

from benchmarks import compare, real_cpr, recordings
from benchmarks.scoring import advise_unseen
from cprsignal import ADVISORS, advise, bandpass, resample, simulate
from cprsignal.advisors import advise_many, during_cpr, network, views
from cprsignal.advisors.weights import load
from cprsignal.provenance import PHYSIONET_RECORDS
from cprsignal.statistics import is_right
from cprsignal.studies.mixture import mix


def under_cpr(rhythm, seed=0, duration_s=15):
    values, instants, _ = simulate.artefact(duration_s, seed=seed, style="manual", pauses="none")
    ecg = bandpass(simulate.ecg(rhythm, duration_s, seed=seed), 250)
    return mix(ecg, (bandpass(values, 250), instants), None if rhythm == "ASY" else -3).mixed, instants


@pytest.mark.parametrize(("known", "specificity"), [(True, 0.985), (False, 0.96)], ids=["instants", "no instants"])
def test_advice_at_minus_three_decibels_is_as_good_as_the_manual_says(real_data, known, specificity):
    segments = recordings.segments(real_data)
    records, shockable = [s.record for s in segments], np.array([s.shockable for s in segments])
    right = []
    for artefact in recordings.artefacts(real_data, references=False):
        made = [mix(segment.values, artefact, -3) for segment in segments]
        instants = made[0].compressions if known else None
        decisions, _ = advise_unseen("during-cpr", np.array([each.mixed for each in made]), records, instants)
        right.append(is_right(decisions, shockable))
    assert np.mean(right, axis=0)[shockable & ~np.array([s.doubted for s in segments])].mean() >= 0.97
    assert np.mean(right, axis=0)[~shockable].mean() >= specificity


def test_advice_on_real_cpr_is_as_good_as_the_manual_says(real_data):
    for (group, _), windows in real_cpr.cpr_windows(real_data, (15.0,)).items():
        windows = windows[:: 1 + len(windows) // 64]
        for known in (True, False):
            least = (0.9 if known else 0.8) if "asystole" in group.title else 0.95
            decisions = [advise(ecg, 250, "during-cpr", at if known else None).decision for ecg, at in windows]
            assert decisions.count("shock" if group.shockable else "no-shock") >= least * len(windows) > 0, group.title


@pytest.mark.parametrize(("rhythm", "expected"), [("VF", "shock"), ("PEA", "no-shock"), ("ASY", "no-shock")])
def test_the_rate_an_offset_and_wander_hardly_move_the_probability(rhythm, expected):
    mixed, instants = under_cpr(rhythm)
    first = advise(mixed, 250, "during-cpr", instants)
    raw = mixed + 2 + 0.5 * np.sin(np.arange(len(mixed)) / 250)
    assert first.decision == expected
    for fs in (125, 250, 360, 1000):
        again = advise(resample(raw, 250, fs), fs, "during-cpr", instants)
        assert again.probability == pytest.approx(first.probability, abs=0.05)


def test_a_probability_near_the_threshold_is_inconclusive_only_when_asked():
    mixed, instants = under_cpr("VF")
    threshold = advise(mixed, 250, "during-cpr", instants).probability - 0.01
    assert advise(mixed, 250, "during-cpr", instants, threshold=threshold).decision == "shock"
    assert advise_many([mixed], "during-cpr", instants, threshold=threshold, doubt=0.02)[0] == ["inconclusive"]


def test_the_windows_of_a_long_ecg_show_where_vf_sets_in():
    (before, first), (after, second) = under_cpr("ASY", duration_s=16), under_cpr("VF", duration_s=16)
    windows = advise(np.r_[before, after], 250, "during-cpr", np.r_[first, second + 16]).windows
    assert (windows[0].start_s, windows[-1].end_s) == (0, 32)
    assert {window.decision for window in windows if window.end_s <= 16} == {"no-shock"}
    assert {window.decision for window in windows if window.start_s >= 16} == {"shock"}


def test_the_weights_are_small_and_leave_each_patient_out_once():
    models = load(during_cpr.WEIGHTS)
    assert during_cpr.WEIGHTS.stat().st_size < 2e6
    assert all(model.saw <= ADVISORS["during-cpr"].tuned_on for model in models)
    assert all(sum(record not in model.saw for model in models) == 1 for record in PHYSIONET_RECORDS)


def test_numpy_gives_what_pytorch_gives():
    torch = pytest.importorskip("torch", reason="needs PyTorch: pip install '.[train]'")
    from cprsignal.training import fitting

    seen = np.random.default_rng(0).standard_normal((6, views.LENGTH // 2, views.CHANNELS), dtype=np.float32)
    model = fitting.Model(0)
    fitting.fit([model], repeat([(seen, np.arange(6) < 3)]), 12)
    expected = model.eval()(torch.from_numpy(seen)).detach().numpy()
    np.testing.assert_allclose(network.log_odds(seen, fitting.export(model)), expected, rtol=1e-3, atol=1e-4)


def test_the_comparison_sets_every_advisor_beside_a_filter(real_data, capsys, monkeypatch):
    few = recordings.segments(real_data)[::8], recordings.artefacts(real_data)[:1]
    monkeypatch.setattr(recordings, "segments", lambda data: few[0])
    monkeypatch.setattr(recordings, "artefacts", lambda data: few[1])
    compare.main(["--data", str(real_data), "--filters", "hpf", "--snr", "-3", "--only", "mixtures"])
    titles = [line.split(" | ")[0][2:] for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    assert titles.count("hpf") == 1
    assert [titles.count(arm) for arm in ("vote, hpf", "psr, no filter", "during-cpr, without instants")] == [2, 2, 3]
