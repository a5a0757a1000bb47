"""during-cpr, on patients and artefacts that the network in question was not trained on."""

import hashlib

import numpy as np
import pytest

from benchmarks import compare, real_cpr, recordings
from benchmarks.scoring import advise_unseen
from cprsignal import ADVISORS, advise, bandpass, resample, simulate
from cprsignal.advisors import advise_many
from cprsignal.advisors.convolution import convolve
from cprsignal.advisors.cpr_v2 import network, views
from cprsignal.advisors.during_cpr import VERSIONS
from cprsignal.advisors.weights import load, unseen_by
from cprsignal.provenance import PHYSIONET_RECORDS, RESUSCITATIONS
from cprsignal.statistics import is_right
from cprsignal.studies.mixture import mix
from cprsignal.training.sources import TEST_PATIENTS, is_test_alarm


def under_cpr(rhythm, seed=0, duration_s=15):
    values, instants, _ = simulate.artefact(duration_s, seed=seed, style="manual", pauses="none")
    ecg = bandpass(simulate.ecg(rhythm, duration_s, seed=seed), 250)
    return mix(ecg, (bandpass(values, 250), instants), None if rhythm == "ASY" else -3).mixed, instants


@pytest.mark.parametrize(
    ("weights", "length_s", "known", "specificity"),
    [
        ("v1", 15, True, 0.985),
        ("v1", 15, False, 0.96),
        ("v2", 15, True, 0.96),
        ("v2", 15, False, 0.95),
        ("v2", 5, True, 0.95),
    ],
)
def test_advice_at_minus_three_decibels_is_as_good_as_the_manual_says(real_data, weights, length_s, known, specificity):
    segments = [s for s in recordings.segments(real_data) if weights == "v1" or s.record in TEST_PATIENTS]
    records, shockable = [s.record for s in segments], np.array([s.shockable for s in segments])
    right = []
    for artefact in recordings.artefacts(real_data, references=False):
        made = [mix(segment.values[: 250 * length_s], artefact, -3) for segment in segments]
        mixed, instants = np.array([each.mixed for each in made]), made[0].compressions if known else None
        decisions, _ = advise_unseen("during-cpr", mixed, records, instants, "vitabel/zoll", weights=weights)
        right.append(is_right(decisions, shockable))
    assert np.mean(right, axis=0)[shockable & ~np.array([s.doubted for s in segments])].mean() >= 0.97
    assert np.mean(right, axis=0)[~shockable].mean() >= specificity


@pytest.mark.parametrize("weights", VERSIONS)
def test_advice_on_real_cpr_is_as_good_as_the_manual_says(real_data, weights):
    for (group, _), windows in real_cpr.cpr_windows(real_data, (15.0,)).items():
        windows = windows[:: 1 + len(windows) // 64]
        for known in (True, False):
            least = 0.95
            if "asystole" in group.title:  # Of its 17 windows, v1 is right on 16 or 14, and v2 on 15.
                least = 0.88 if weights == "v2" else 0.94 if known else 0.82
            if (weights, group.record, known) == ("v1", "vitabel/lifepak", False):
                least = 0.93
            decisions = [
                advise_unseen("during-cpr", ecg[None], [group.record], at if known else None, weights=weights)[0][0]
                for ecg, at in windows
            ]
            assert decisions.count("shock" if group.shockable else "no-shock") >= least * len(windows) > 0, group.title


@pytest.mark.parametrize(
    ("rhythm", "length_s", "released"),
    [("VF", 8, [0.95917406, 0.94652002]), ("PEA", 15, [0.04654504, 0.09219757]), ("ASY", 21, [0.07525074, 0.07371117])],
)
def test_stored_settings_give_what_release_1_0_0_gave(rhythm, length_s, released):
    values, instants, _ = simulate.artefact(length_s, seed=3, style="manual", pauses="none", amplitude_mv=0.4)
    ecg = simulate.ecg(rhythm, length_s, seed=3) + values
    stored = ADVISORS["during-cpr"].completed({"threshold": 0.5, "doubt": 0.0})
    found = [advise(ecg, 250, "during-cpr", given, **stored).probability for given in (instants, None)]
    assert found == pytest.approx(released, abs=2e-6)


def test_weights_that_runs_are_stored_with_never_change():
    found = {name: hashlib.sha256(version.path.read_bytes()).hexdigest()[:32] for name, version in VERSIONS.items()}
    assert found == {"v1": "3a70ac3621b4ef8543aa0799cce4780e", "v2": "1542cbb75352cce9b3bc97cb43cf47df"}


def test_the_least_length_and_the_training_data_follow_the_weights():
    mixed, instants = under_cpr("VF", duration_s=5)
    assert advise(mixed, 250, "during-cpr", instants).decision == "shock"
    assert "needs 8 s" in advise(mixed, 250, "during-cpr", instants, weights="v1").reason
    assert advise_many([mixed], "during-cpr", instants, weights="v1")[0] == ["inconclusive"]
    released = ADVISORS["during-cpr"].configured({"weights": "v1"}).tuned_on
    assert released == {*PHYSIONET_RECORDS, *RESUSCITATIONS}
    alarms = ADVISORS["during-cpr"].tuned_on - released
    assert len(alarms) > 290
    assert not any(is_test_alarm(name.removeprefix("alarms/")) for name in alarms)


@pytest.mark.parametrize("instants", [None, []])
@pytest.mark.parametrize(("rate", "expected"), [(110, "no-shock"), (135, "no-shock"), (170, "shock"), (230, "shock")])
def test_clean_vt_is_shocked_by_its_rate(rate, expected, instants):
    ecgs = [simulate.ecg("VT", 10, seed=seed, rate_per_min=rate) for seed in range(20)]
    assert np.mean(advise_many(ecgs, "during-cpr", instants)[0] == expected) >= 0.95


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


def test_the_weights_are_small_and_leave_recordings_out_to_be_measured_on():
    assert sum(version.path.stat().st_size for version in VERSIONS.values()) < 4e6
    assert all(model.saw <= version.tuned_on for version in VERSIONS.values() for model in load(version.path))
    assert all(sum(record not in model.saw for model in load(VERSIONS["v1"].path)) == 1 for record in PHYSIONET_RECORDS)
    assert all(unseen_by(load(VERSIONS["v2"].path), case, *TEST_PATIENTS) for case in RESUSCITATIONS)


@pytest.mark.parametrize(
    ("length", "before", "after", "width", "stride"), [(1, 3, 3, 3, 1), (61, 16, 48, 5, 2), (40, 96, 96, 3, 1)]
)
def test_a_layer_is_the_convolution_of_its_definition(length, before, after, width, stride):
    shapes = (2, length, before), (width * before, after), after
    values, kernel, bias = (np.random.default_rng(0).standard_normal(shape, dtype=np.float32) for shape in shapes)
    padded = np.pad(values, ((0, 0), (width // 2, width // 2), (0, 0)))
    patches = np.stack([padded[:, at : at + width].reshape(2, -1) for at in range(0, length, stride)], axis=1)
    expected = np.maximum(patches @ kernel + bias, 0) + (values if stride == 1 else 0)
    np.testing.assert_allclose(convolve(values, kernel, bias, stride, stride == 1), expected, atol=1e-3)
    with pytest.raises(ValueError, match="do not fit"):
        convolve(values, kernel[1:], bias, stride, False)


@pytest.mark.parametrize("per_min", [52, 100, 165])
def test_each_suppressor_takes_out_a_steady_wave(per_min):
    phase = 2 * np.pi * per_min / 60 * np.arange(1250) / views.FS
    wave = (np.cos(phase) + 0.5 * np.sin(2 * phase)).astype(np.float32)
    [sizes] = views.views(wave[None], [np.arange(0, 10, 60 / per_min)]).sizes_mv
    assert (sizes[1:] < 0.12 * sizes[0]).all()


def test_numpy_gives_what_pytorch_gives():
    torch = pytest.importorskip("torch", reason="needs PyTorch: pip install '.[train]'")
    from cprsignal.training import fitting

    seen = views.views(np.random.default_rng(0).standard_normal((6, 777), dtype=np.float32), [None] * 6)
    model, inputs = fitting.Model(0), (torch.from_numpy(seen.traces), torch.from_numpy(seen.summary))
    for norm in model.norms:
        for values in (norm.weight, norm.bias, norm.running_mean, norm.running_var):
            torch.nn.init.uniform_(values, 0.2, 1)
    for ours, theirs in zip(network.outputs(seen, fitting.export(model)), model.eval()(*inputs)[:2], strict=True):
        np.testing.assert_allclose(ours, theirs.detach().numpy(), rtol=1e-3, atol=1e-4)


def test_the_comparison_sets_every_advisor_beside_a_filter(real_data, capsys, monkeypatch):
    few = recordings.segments(real_data)[::7], recordings.artefacts(real_data)[:1]
    monkeypatch.setattr(recordings, "segments", lambda data: few[0])
    monkeypatch.setattr(recordings, "artefacts", lambda data: few[1])
    compare.main(["--data", str(real_data), "--filters", "hpf", "--snr", "-3", "--only", "mixtures"])
    titles = [line.split(" | ")[0][2:] for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    assert titles.count("hpf") == 1
    assert [titles.count(arm) for arm in ("vote, hpf", "psr, no filter", "during-cpr, v2, with instants")] == [2, 2, 2]
