import numpy as np
import pytest

from benchmarks import recordings
from benchmarks.compressions import read_case
from cprsignal import Mark, bandpass, simulate
from cprsignal.studies.arms import Arm
from cprsignal.studies.paired import PROTOCOLS, Pair, cut_pairs, find_pairs, pair_traces, paired_arms, paired_study
from cprsignal.studies.underlying import infer_rhythms

LONG, SHORT = PROTOCOLS


def cpr(start, end):
    """Compressions whose period runs from start to end."""
    return [Mark("compression", at) for at in np.arange(start + 0.25, end, 0.5)]


def rhythm(start, end, label="VF", basis="seen"):
    return Mark("rhythm", start, end, label, basis)


def inferred(*marks, **limits):
    return [(m.start_s, m.end_s, m.label, m.basis) for m in infer_rhythms([*cpr(20, 60), *marks], **limits)]


def test_pauses_that_agree_bracket_the_compressions_and_their_pauses_for_breaths():
    marks = [*cpr(20, 35), *cpr(40, 60), rhythm(0, 19), rhythm(61, 80)]
    assert infer_rhythms(marks) == [rhythm(19, 61, basis="bracketed")]
    assert infer_rhythms(marks + infer_rhythms(marks)) == []


def test_otherwise_each_pause_hands_on_ten_seconds():
    ends = [(20, 30, "VF", "inherited"), (50, 60, "VF", "inherited")]
    assert inferred(rhythm(0, 20), rhythm(60, 80), Mark("shock", 40)) == ends
    assert inferred(rhythm(0, 20), rhythm(60, 80), bracket_s=30) == ends
    assert inferred(rhythm(0, 20, "ASY"), rhythm(60, 80))[0] == (20, 30, "ASY", "inherited")
    assert inferred(rhythm(60, 80), Mark("shock", 56)) == [(56, 60, "VF", "inherited")]


def test_time_that_two_rhythms_would_inherit_stays_unlabelled():
    both = inferred(rhythm(0, 20, "ASY"), rhythm(60, 80), inherit_s=25)
    assert both == [(20, 35, "ASY", "inherited"), (45, 60, "VF", "inherited")]


@pytest.mark.parametrize(
    "marks",
    [
        [rhythm(0, 20, "unsure")],
        [rhythm(0, 20, basis="inherited")],
        [rhythm(0, 12)],
        [rhythm(0, 18), Mark("shock", 19)],
        [rhythm(20, 22)],
    ],
)
def test_nothing_is_inherited_from_a_doubtful_distant_or_shocked_pause(marks):
    assert inferred(*marks) == []


def test_pairs_are_found_in_either_order():
    pairs, exclusions = find_pairs([*cpr(20, 60), rhythm(0, 20), rhythm(61, 80)], LONG, 0, 80)
    assert pairs == [("VF", "bracketed", (20, 35.5), (4.25, 19.75)), ("VF", "bracketed", (44.5, 60), (61, 76.5))]
    assert not exclusions


def test_ten_inherited_seconds_serve_the_short_protocol_only():
    marks = [*cpr(0, 60), rhythm(60, 80)]
    assert find_pairs(marks, SHORT, 0, 80)[0] == [("VF", "inherited", (56, 60), (60.25, 63.25))]
    assert find_pairs(marks, LONG, 0, 80)[1]["the rhythm under compressions is unknown"] == 1
    assert len(find_pairs(marks, LONG, 0, 80, inherit_s=15.5)[0]) == 1


@pytest.mark.parametrize(
    ("marks", "reason"),
    [
        ([rhythm(0, 80), Mark("shock", 70)], "a shock"),
        ([rhythm(0, 80), Mark("shock", 43)], "a shock"),
        ([rhythm(0, 50, "PEA"), rhythm(50, 80)], "a rhythm change"),
        ([rhythm(0, 80), Mark("rosc", 65)], "a rhythm change"),
        ([rhythm(0, 80), Mark("noise", 62, 63)], "marked as noise"),
        ([rhythm(0, 80), Mark("excluded", 50, 51)], "marked as excluded"),
        ([rhythm(0, 80), Mark("compression", 70)], "the pause is too short"),
        ([rhythm(0, 80, "unsure")], "the rhythm is unsure"),
        ([rhythm(0, 70)], "the pause has no rhythm label"),
        ([rhythm(0, 80, basis="bracketed")], "the pause has no rhythm label"),
    ],
)
def test_exclusions_are_counted_by_reason(marks, reason):
    assert find_pairs([*cpr(0, 60), *marks], LONG, 0, 80) == ([], {"too near an end of the ECG": 1, reason: 1})


def test_brief_compressions_make_no_long_pair():
    assert find_pairs([*cpr(30, 38), rhythm(0, 80)], LONG, 0, 80)[1] == {"the compressions are too brief": 2}


def tones(protocol, artefact_mv, rhythm="VF"):
    """A 10 Hz "ECG" of 1 mV under a 2 Hz artefact: every power is known."""
    rules = PROTOCOLS[protocol]
    t, clean_t = (np.arange(round(250 * seconds)) / 250 for seconds in (rules.corrupted_s, rules.clean_s))
    corrupted = np.cos(20 * np.pi * t) + artefact_mv * np.cos(4 * np.pi * t)
    return Pair(corrupted + 3, np.cos(20 * np.pi * clean_t) - 1, np.arange(0, t[-1], 0.5), {}, rhythm)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_estimate_matches_the_closed_form(protocol):
    table = paired_study([tones(protocol, mv) for mv in (0.5, 1, 10)], protocol, None)
    assert table.snr_in_db.tolist() == pytest.approx([6.02, 0, -20], abs=0.1)


@pytest.mark.parametrize(("protocol", "within_db"), [(LONG, 0.5), (SHORT, 1.0)])
def test_the_estimate_recovers_the_snr_of_real_mixtures(real_data, protocol, within_db):
    rules, pairs, true = PROTOCOLS[protocol], [], []
    count, scored = round(250 * rules.corrupted_s), round(250 * rules.clean_s)
    artefacts = recordings.artefacts(real_data)
    for number, ecg in enumerate(recordings.shockable_ecgs(real_data)[::2]):
        values, instants = artefacts[number % 8][:2]
        ecg, values = (bandpass(x, 250, rules.band_hz) for x in (np.pad(ecg, (0, 2 * count), "reflect"), values))
        under, artefact = ecg[:count], values[:count] * 2 * ecg[count - scored : count].std() / values[:count].std()
        pairs.append(Pair(under + artefact, ecg[count : count + scored], instants, {}, "VF"))
        true.append(10 * np.log10(under[-scored:].var() / artefact[-scored:].var()))
    assert abs(np.median(paired_study(pairs, protocol, None).snr_in_db - true)) < within_db


def test_a_negligible_artefact_is_25_db_and_flagged():
    pair = tones(LONG, 0)
    row = paired_study([pair._replace(clean=1.1 * pair.clean)], LONG, None).iloc[0]
    assert (row.snr_in_db, row.negligible_artefact) == (25, True)


def test_only_the_short_protocol_has_an_snr_for_asystole_and_after_filtering():
    long, short = (paired_study([tones(p, 10, "ASY"), tones(p, 10)], p, "kalman-phase") for p in PROTOCOLS)
    assert long.no_snr.tolist() == ["asystole", ""] and np.isnan(long.snr_in_db[0]) and long.snr_out_db.isna().all()
    assert short.snr_in_db.tolist() == pytest.approx([-20, -20], abs=0.1)
    assert ((short.delta_snr_db > 10) | short.negligible_residual).all()


def test_the_clean_interval_is_filtered_too():
    # A zero-phase Butterworth halves a tone at its corner, and has a gain of 1 / (1 + (6.5 / f) ** 8) at f.
    t = np.arange(1000) / 250
    ecg = np.sin(13 * np.pi * t)
    pair = Pair(ecg + 10 * np.sin(9 * np.pi * t), ecg[:750], np.arange(0, 4, 0.5), {}, "VF")
    expected = 20 * np.log10(0.5 / (10 / (1 + (6.5 / 4.5) ** 8)))
    assert paired_study([pair], SHORT, "butterworth").snr_out_db[0] == pytest.approx(expected, abs=1)


def test_unequal_qrs_counts_lose_their_snr_and_keep_their_advice():
    artefact, instants, _ = simulate.artefact(4, style="smooth", pauses="none", amplitude_mv=0.3, rate_per_min=105)
    slow, quick = (simulate.ecg("NSR", 4, rate_per_min=rate, amplitude_mv=1.5) for rate in (60, 100))
    pairs = [Pair(under + artefact, slow[250:], instants, {}, "PEA") for under in (slow, quick)]
    table = paired_study(pairs, SHORT, None, "psr")
    assert table.no_snr.tolist() == ["", "unequal QRS counts"] and table.snr_in_db.isna().tolist() == [False, True]
    assert table.advice_clean.tolist() == ["no-shock"] * 2 and not any(table.excluded)


def test_about_half_of_the_clean_baselines_find_an_artefact_that_is_not_there():
    ecgs = (simulate.ecg("VF", 3, seed=seed) for seed in range(100))
    table = paired_study([tones(SHORT, 5)._replace(clean=ecg) for ecg in ecgs], SHORT, None)
    assert 0.35 < table.baseline_snr_db.notna().mean() < 0.65


@pytest.fixture(scope="module")
def pairs():
    episode = simulate.episode()
    return cut_pairs(episode, find_pairs(episode.marks, LONG, 0, episode.channel("ecg").end_s)[0])


def test_nothing_under_compressions_depends_on_the_clean_interval(pairs):
    arm = Arm("kalman-phase", advisor="vote")
    first, second = (pair_traces(pairs[0]._replace(clean=other.clean), LONG, arm) for other in (pairs[0], pairs[2]))
    assert np.array_equal(first.filtered, second.filtered) and not np.array_equal(first.clean, second.clean)
    assert first.advice["filtered"].reason == second.advice["filtered"].reason


def test_rows_match_their_traces_and_a_gap_excludes_its_pair_in_every_arm(pairs):
    broken = pairs[0]._replace(clean=np.r_[np.nan, pairs[0].clean[1:]])
    arms = [Arm(None, advisor="vote"), Arm("vss-lms", advisor="vote")]
    table = paired_arms([broken, pairs[2]], LONG, arms)
    assert (table.arm.tolist(), table.pair.tolist()) == ([0, 0, 1, 1], [0, 1, 0, 1])
    assert table.excluded.tolist() == ["the ECG has a gap", ""] * 2
    traces, row = pair_traces(pairs[2], LONG, arms[1]), table.iloc[3]
    assert (row.snr_in_db, row.advice_filtered) == (traces.scores["snr_in_db"], traces.advice["filtered"].decision)
    assert (row.rhythm, row.advice_clean) == ("VF", "shock")


def test_wrong_lengths_and_names_are_refused(pairs):
    for protocol, method, message in ((SHORT, None, "1000 samples"), ("x", None, LONG), (LONG, "x", "no filter")):
        with pytest.raises(ValueError, match=message):
            paired_study(pairs, protocol, method)


def test_a_paired_study_runs_on_real_cpr_over_asystole(real_data):
    zoll = read_case(real_data, "ZOLL")
    marks = [*zoll.marks, rhythm(140, 385, "ASY", "stated")]
    table = paired_study(cut_pairs(zoll, find_pairs(marks, SHORT, 140, 385)[0]), SHORT, "enhanced-nlms", "psr")
    assert len(table) >= 2 and table.snr_in_db.median() < -10 and not any(table.excluded)


def test_slow_vt_is_nasy_and_so_needs_equal_qrs_counts():
    artefact, instants, _ = simulate.artefact(4, style="smooth", pauses="none", amplitude_mv=0.3, rate_per_min=105)
    under = simulate.ecg("ASY", 4) + artefact
    beside = (simulate.ecg("VT", 3, rate_per_min=rate, amplitude_mv=1.5) for rate in (120, 200))
    table = paired_study([Pair(under, clean, instants, {}, "VT") for clean in beside], SHORT, None)
    assert table.no_snr.tolist() == ["unequal QRS counts", ""]
