import numpy as np
import pytest

from cprsignal import Mark, simulate
from cprsignal.simulate import Phase
from cprsignal.studies.pipeline import Step, score_timeline, stop_or_continue, timeline_spans


@pytest.fixture(scope="module")
def episode():
    nsr, vf = {"amplitude_mv": 1.5}, {"amplitude_mv": 1.0, "rate_per_min": 300}
    phases = [Phase("NSR", 21, cpr=True, shape=nsr), Phase("VF", 23, cpr=True, shape=vf), Phase("VF", 12, shape=vf)]
    phases += [Phase("NSR", 14, shock=True, shape=nsr)]
    return simulate.episode(phases, style="smooth", amplitude_mv=0.3)


@pytest.fixture(scope="module")
def timeline(episode):
    return stop_or_continue(episode.channel("ecg").values, 250, episode.compressions, shocks=episode.shocks)


def test_vf_under_compressions_is_stopped_for_and_confirmed_in_the_pause(episode, timeline):
    decisions = [decision for _, _, decision in timeline_spans(timeline)]
    assert decisions == ["wait", "continue", "stop", "wait", "shock", "wait", "no-shock"]
    score = score_timeline(timeline, episode.marks)
    [delay] = score.delays_s
    assert 3 < delay < 14.4 and (score.missed_vf, score.needless_stops) == (0, 0) and score.stops[0].confirmed


def test_advice_in_a_pause_sees_neither_the_compressions_nor_the_shock(episode, timeline):
    assert min(step.analysed_from_s for step in timeline if not step.compressions) > episode.compressions[-1]
    assert min(step.analysed_from_s for step in timeline if step.decision == "no-shock") >= 56 + 3


def test_no_step_sees_the_future_even_through_a_two_sided_filter(episode, timeline):
    instants = episode.compressions
    early = stop_or_continue(episode.channel("ecg").values[: 30 * 250 + 1], 250, instants[instants < 30])
    assert [step[2:] for step in early] == [step[2:] for step in timeline[:15]]


def test_compressions_are_detected_where_none_are_given(episode, timeline):
    ecg, impedance = (episode.channel(kind).values[::2] for kind in ("ecg", "impedance"))
    detected = stop_or_continue(ecg, 125, None, references={"impedance": impedance}, step_s=4)
    assert [step.compressions for step in detected] == [step.compressions for step in timeline[1::2]]
    with pytest.raises(ValueError, match="reference"):
        stop_or_continue(ecg, 125, None)


def test_a_gap_makes_it_wait_and_a_lost_sample_does_not():
    ecg = simulate.ecg("NSR", 30)
    ecg[1000] = ecg[15 * 250 : 17 * 250] = np.nan
    spans = timeline_spans(stop_or_continue(ecg, 250, []))
    assert spans == [(2, 6, "wait"), (6, 16, "no-shock"), (16, 22, "wait"), (22, 30, "no-shock")]


def steps(letters):
    """A step every 2 s, on the last 4 s: Continue, Stop and Inconclusive under compressions, and shock in a pause."""
    names = {"C": "continue", "S": "stop", "I": "inconclusive", "s": "shock"}
    return [Step(2.0 * n, 2.0 * n + 2, c.isupper(), names[c], 2.0 * n - 4) for n, c in enumerate(letters, 1)]


def rhythms(*spans):
    return [Mark("rhythm", start, end, label, "stated") for start, end, label in spans]


def test_the_score_counts_delays_misses_and_needless_stops():
    marks = rhythms((0, 11, "ASY"), (11, 25, "VF"), (25, 41, "PEA"), (41, 55, "VF"), (55, 57, "ASY"), (57, 61, "VF"))
    score = score_timeline(steps("CSSCC" + "CCSSSSS" + "SCCCSCCC" + "CCIICCC" + "CCC"), marks)
    assert score.fibrillations == [(11, 25, 16, 5), (41, 55, None, None)]
    assert [stop.verdict for stop in score.stops] == ["needless", "right", "needless"]
    assert (score.missed_vf, score.needless_stops, score.too_brief, score.inconclusive_s) == (1, 2, 1, 4)
    assert (score.non_shockable_s, score.needless_s) == (22, 6)


def test_a_stop_that_already_stood_or_an_unseen_onset_gives_no_delay():
    standing = score_timeline(steps("CCSSSSSSSSSS"), rhythms((0, 11, "ASY"), (11, 25, "VF")))
    unseen = score_timeline(steps("CCCCCCCSSSSS"), rhythms((11, 25, "VF")))
    for score in (standing, unseen):
        assert (len(score.fibrillations), score.missed_vf, score.delays_s) == (1, 0, [])


def test_vt_unlabelled_and_excluded_time_is_scored_neither_way():
    marks = [*rhythms((0, 9, "VT"), (20, 40, "ASY")), Mark("excluded", 20, 40)]
    score = score_timeline(steps("CSsCCCSCCCCCCCSCC"), marks)
    assert [(stop.verdict, stop.confirmed) for stop in score.stops] == [("unknown", True), ("unknown", None)]
    assert score.non_shockable_s == 0


def test_a_stop_on_the_clean_vf_of_the_pause_before_catches_nothing():
    def score(under_compressions):
        """VF throughout: a pause until 20 s, then advice every 2 s on the last 14 s."""
        decisions = ["shock"] * 9 + under_compressions
        timeline = [Step(2.0 * n, 2.0 * n + 2, n > 9, word, 2.0 * n - 14) for n, word in enumerate(decisions, 1)]
        return score_timeline(timeline, rhythms((0, 60, "VF")))

    # The windows that end at 20, 22, 24 and 26 s hold 14, 12, 10 and 8 s of the pause.
    assert score(["stop"] * 4 + ["continue"] * 6).missed_vf == 1
    assert score(["stop"] * 10).fibrillations == [(0, 60, 28, None)]
    brief = score(["stop"] * 6)
    assert (brief.fibrillations, brief.too_brief) == ([], 1)
