from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cprsignal
from cprsignal import Channel, Mark, Recording, simulate, window_study
from cprsignal.spans import joined, total_s, within
from cprsignal.studies import windows
from cprsignal.studies.arms import Arm
from cprsignal.studies.window_spans import WindowProtocol, capped, find_windows


def pushes(start_s, end_s, depth_mm=None):
    """Instants at 120 a minute, whose bout runs exactly from start to end."""
    instants = [start_s + 0.6, *np.arange(start_s + 1.25, end_s, 0.5).tolist()]
    return [Mark("compression", at, value=depth_mm) for at in instants]


def cut(marks, duration_s=200, gaps=(), flat=(), **protocol):
    return find_windows(marks, duration_s, WindowProtocol(**{"window_s": [10]} | protocol), gaps, flat)


def ends(cutting, condition="cpr"):
    return sorted({window.end_s for window in cutting.windows if window.condition == condition})


def reasons(cutting):
    return [(round(start, 2), round(end, 2), reason) for start, end, _, reason in cutting.left_out]


STATED_VF = Mark("rhythm", 0, 200, "VF", "stated")


def test_a_bout_is_tiled_from_its_start_and_all_lengths_end_at_the_same_moments():
    cutting = cut([STATED_VF, *pushes(20, 70, depth_mm=52)], window_s=[15, 5])
    assert [(window.start_s, window.end_s) for window in cutting.windows] == [
        *((30, 35), (20, 35), (45, 50), (35, 50), (60, 65), (50, 65))
    ]
    assert {(w.compression_fraction, w.compression_rate_per_min, w.depth_mm) for w in cutting.windows} == {(1, 120, 52)}
    assert reasons(cutting) == [(65, 70, "Too short for the longest window")]


def test_the_ten_seconds_before_an_analysis_pause_make_one_inherited_window():
    cutting = cut([Mark("rhythm", 93, 110, "ASY", "seen"), *pushes(20, 93)])
    assert [(w.start_s, w.end_s, w.rhythm, w.basis) for w in cutting.windows] == [(83, 93, "ASY", "inherited")]
    assert reasons(cutting) == [(20, 83, "The rhythm is not labelled")]


def test_only_the_allowed_bases_are_cut():
    pauses = [Mark("rhythm", 10, 20, "ASY", "seen"), Mark("rhythm", 60, 80, "ASY", "seen")]
    marks = [*pauses, *pushes(20, 60), *pushes(80, 120)]
    assert [window.basis for window in cut(marks).windows] == ["bracketed"] * 4 + ["inherited"]
    strict = cut(marks, bases=["bracketed"])
    assert (ends(strict), reasons(strict)[0]) == ([30, 40, 50, 60], (80, 90.35, "The label's basis is not allowed"))


@pytest.mark.parametrize(
    ("more", "faults", "reason"),
    [
        ([Mark("excluded", 41, 44)], {}, "Marked as excluded"),
        ([Mark("noise", 41, 44)], {}, "Marked as noise"),
        ([Mark("shock", 41)], {}, "At or just after a shock"),
        ([Mark("rhythm", 41, 44, "PEA", "stated")], {}, "Two rhythm labels at once"),
        ([], {"gaps": [(41, 44)]}, "A gap in the ECG"),
        ([], {"flat": [(41, 44)]}, "A flat line in the ECG"),
    ],
)
def test_no_window_crosses_what_spoils_it(more, faults, reason):
    cutting = cut([STATED_VF, *pushes(20, 64), *more], **faults)
    assert ends(cutting) == [30, 40, 54, 64]
    assert (41, 44, reason) in reasons(cutting)


def test_a_moment_with_too_few_compressions_in_any_length_is_left_out():
    marks = [STATED_VF, *pushes(20, 36), *pushes(40, 50)]
    assert ends(cut(marks)) == [30, 40, 50]
    both = cut(marks, window_s=[5, 10])
    assert (ends(both), reasons(both)) == ([30, 50], [(30, 40, "Too few compressions in the window")])


def test_a_clip_as_long_as_the_window_gives_one():
    marks = [Mark("rhythm", 0, 5, "VF", "stated"), *pushes(0.3, 4.8)]
    assert ends(cut(marks, 5, window_s=[5])) == [5]


def test_pauses_are_cut_apart_from_compressions_and_only_on_request():
    marks = [Mark("rhythm", 0, 80, "VF", "stated"), *pushes(22, 52)]
    assert ends(cut(marks, 80), "pause") == []
    cutting = cut(marks, 80, pauses=True)
    assert (ends(cutting), ends(cutting, "pause")) == ([32, 42, 52], pytest.approx([10, 20, 62.35, 72.35]))


def test_the_cap_is_shared_by_a_patients_episodes_and_spares_a_brief_rhythm():
    long = cut([Mark("rhythm", 0, 200, "ASY", "stated"), *pushes(0, 200)])
    brief = cut([STATED_VF, *pushes(20, 30)])
    drawn = [capped([long, brief], WindowProtocol(window_s=[10], cap=4, seed=seed)) for seed in (0, 0, 1)]
    assert [[len(cutting.windows) for cutting in each] for each in drawn] == [[3, 1]] * 3
    assert ends(drawn[0][0]) == ends(drawn[1][0]) != ends(drawn[2][0])
    assert total_s([each[:2] for each in drawn[0][0].left_out]) == pytest.approx(170)


spans = st.lists(st.tuples(st.integers(0, 180), st.integers(1, 60)), max_size=4)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    spans, spans, st.lists(st.integers(0, 200), max_size=2), st.sampled_from([None, 2, 17]), st.sampled_from([None, 2])
)
def test_every_second_of_cpr_is_in_a_window_or_left_out_once(labels, noise, shocks, step_s, cap):
    marks = [Mark("rhythm", at, at + s, ("VF", "ASY")[at % 2], "stated") for at, s in labels]
    marks += [Mark("noise", at, at + s / 10) for at, s in noise] + [Mark("shock", at) for at in shocks]
    marks += [*pushes(15, 70), *pushes(76, 100), *pushes(130, 185)]
    protocol = WindowProtocol(window_s=[4, 9], step_s=step_s, cap=cap)
    [cutting] = capped([find_windows(marks, 200, protocol)], protocol)
    windows = joined(((window.start_s, window.end_s) for window in cutting.windows), 0)
    left_out = [each[:2] for each in cutting.left_out]
    assert total_s(windows) + sum(end - start for start, end in left_out) == pytest.approx(85 + 55)
    assert within(windows, joined(left_out, 0)) == []


def arrest(fs=250.0, start_s=0.0, gain=1.0):
    """Simulated VF: a pause of 12 s, 40 s under compressions, and another pause."""
    vf = simulate.ecg("VF", 70, seed=3, amplitude_mv=1.0)
    artefact, instants, references = simulate.artefact(40, seed=1, style="manual", pauses="none")
    ecg, impedance = vf + gain * np.pad(artefact, (3000, 4500)), np.pad(references["impedance"], (3000, 4500), "edge")
    channels = [
        Channel("ECG", "ecg", cprsignal.resample(ecg, 250, fs), fs, "mV", start_s),
        Channel("Z", "impedance", cprsignal.resample(impedance, 250, 61.038), 61.038, "Ω", start_s),
    ]
    marks = [Mark("compression", start_s + 12 + at) for at in instants.tolist()]
    return Recording(channels, [Mark("rhythm", start_s, start_s + 70, "VF", "stated"), *marks])


@pytest.mark.parametrize(("method", "fs"), [("rls", 250.0), ("butterworth", 125.0), ("enhanced-nlms", 360.0)])
def test_cutting_the_recording_off_after_a_window_changes_nothing_in_its_result(method, fs):
    whole = arrest(fs, start_s=100.0)
    table = window_study(whole, [5, 10], method, "vote", lead_in_s=2)
    for end_s in table["end_s"].unique()[:2]:
        channels = [replace(c, values=c.values[: int((end_s - c.start_s) * c.fs) + 1]) for c in whole.channels]
        early = Recording(channels, [mark for mark in whole.marks if mark.start_s < end_s])
        again = window_study(early, [5, 10], method, "vote", lead_in_s=2)
        pd.testing.assert_frame_equal(again, table[table["end_s"] <= end_s], check_exact=True)


@pytest.mark.parametrize("fs", [100, 125, 250, 1000])
@pytest.mark.parametrize("lacking", [0, 1])
def test_a_clip_whose_label_ends_at_its_last_sample_gives_its_window(fs, lacking):
    ecg = simulate.ecg("VF", 10, fs=fs, seed=3, amplitude_mv=1.0)[: 10 * fs - lacking]
    marks = [Mark("rhythm", 0, 10 - 1 / fs, "VF", "stated"), Mark("compression-period", 0, 10 - 1 / fs)]
    table = window_study(Recording([Channel("ECG", "ecg", ecg, fs, "mV")], marks), 10, advisor="vote")
    assert table[["start_s", "advice_mixed"]].values.tolist() == [[0, "shock"]]


def test_a_window_gets_the_advice_that_its_own_samples_get():
    from scipy.signal import butter, sosfiltfilt

    recording = arrest(gain=2)
    for row in window_study(recording, 10, "rls", "vote").itertuples():
        raw = recording.channels[0].values[round(row.start_s * 250) : round(row.end_s * 250)]
        sections = butter(4, [0.5, 30], "bandpass", fs=250, output="sos")
        ecg = sosfiltfilt(sections, np.pad(raw, 1500, "reflect"))[1500:-1500]
        instants = recording.compressions[
            (recording.compressions >= row.start_s) & (recording.compressions < row.end_s)
        ]
        filtered = cprsignal.suppress(ecg, 250, instants - row.start_s, "rls")
        expected = [cprsignal.advise(values, 250, "vote").probability for values in (ecg, filtered)]
        assert [row.probability_mixed, row.probability_filtered] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("advisor", "settings"), [("vote", {}), ("psr", {}), ("during-cpr", {}), ("during-cpr", {"weights": "v1"})]
)
def test_a_window_scored_among_others_gets_exactly_the_advice_of_its_own_trace(advisor, settings, monkeypatch):
    monkeypatch.setattr(windows, "BATCH", 3)
    protocol = windows.WindowProtocol(window_s=[4, 10], lead_in_s=1, pauses=True)
    signals, cutting = windows.cut_recording(arrest(), protocol)
    arms = [Arm(method, {}, advisor, settings).written_out() for method in ("rls", None, "hpf")]
    assert len(cutting.windows) > 6
    for arm, rows in zip(arms, windows.window_rows(signals, cutting.windows, protocol, arms), strict=True):
        for span, row in zip(cutting.windows, rows, strict=True):
            advice = windows.treated(windows.prepared(signals, span, protocol), span, arm).advice
            for stage in windows.WINDOW_STAGES:
                assert row[f"advice_{stage}"] == advice[stage].decision
                np.testing.assert_equal(row[f"probability_{stage}"], np.array(advice[stage].probability, dtype=float))


def tones(rhythm, hz=5.0):
    """A sine of 1 mV, with one of 2 mV added from 20 to 80 s: the SNR there is −6.02 dB."""
    t = np.arange(25_000) / 250
    ecg = np.sin(2 * np.pi * hz * t) + 2 * np.sin(2 * np.pi * 2 * t) * ((t >= 20) & (t < 80))
    return Recording(
        [Channel("ECG", "ecg", ecg, 250, "mV")], [Mark("rhythm", 0, 100, rhythm, "stated"), *pushes(20, 80)]
    )


def test_the_snr_comes_from_a_pause_nearby_and_never_for_asystole():
    snr = window_study(tones("VF"), 10, advisor="vote")["snr_in_db"]
    assert snr.tolist() == pytest.approx([-6.02] * 4 + [np.nan] * 2, abs=0.1, nan_ok=True)
    either = window_study(tones("VF"), 10, advisor="vote", snr_from_next_pause=True)["snr_in_db"]
    assert either.tolist() == pytest.approx([-6.02] * 6, abs=0.1)
    assert window_study(tones("ASY"), 10, advisor="vote")["snr_in_db"].isna().all()


def test_vt_is_classed_by_its_rate_in_a_pause_and_not_scored_without_one():
    classes = [set(window_study(tones("VT", hz), 10, advisor="vote")["aha_class"]) for hz in (3.5, 2.2)]
    assert classes == [{"rapid-vt"}, {"other-vt"}]
    unseen = replace(tones("VT"), marks=[Mark("rhythm", 20, 80, "VT", "stated"), *pushes(20, 80)])
    with pytest.warns(UserWarning, match="6 of 6 windows are not scored"):
        assert set(window_study(unseen, 10, advisor="vote")["advice_mixed"]) == {""}


def test_with_periods_alone_only_a_filter_that_needs_instants_fails():
    recording = arrest()
    aed = Recording(recording.channels[:1], [recording.marks[0], Mark("compression-period", 12, 52)])
    table = window_study(aed, 10, "hpf", "vote")
    assert (table["end_s"].tolist(), set(table["failed"])) == ([22, 32, 42, 52], {""})
    with pytest.warns(UserWarning, match="rls needs the compression instants"):
        assert set(window_study(aed, 10, "rls", "vote")["advice_filtered"]) == {""}


def test_with_the_ecg_alone_the_advisor_is_told_nothing_of_the_compressions(monkeypatch):
    told = []
    spy = replace(
        cprsignal.ADVISORS["psr"], decide=lambda ecg, instants, _: told.append(instants) or cprsignal.Advice("shock")
    )
    monkeypatch.setitem(cprsignal.ADVISORS.by_name, "psr", spy)
    window_study(tones("VF"), 10, advisor="psr", ecg_only=True)
    window_study(tones("VF"), 10, advisor="psr")
    assert [None if instants is None else len(instants) for instants in told] == [None] * 6 + [19] + [20] * 5


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"window_s": [2]}, "3 to 30"),
        ({"step_s": 0}, "at least 0.5"),
        ({"bases": ["sure"]}, "bracketed"),
        ({"cap": 0}, "cap"),
    ],
)
def test_wrong_settings_are_refused(wrong, words):
    with pytest.raises(ValueError, match=words):
        window_study([], **wrong)


def test_recordings_that_give_no_window_say_why():
    with pytest.warns(UserWarning, match=r"The rhythm is not labelled \(60 s\)"):
        assert window_study(replace(tones("VF"), marks=pushes(20, 80))).empty
