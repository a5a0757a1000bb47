"""A shock advice algorithm for clean ECG: three windows of 4.8 s, and a shock on two of three.

The vote is the one that the papers describe. Their commercial window classifier is secret, so this one is our own.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from cprsignal.advisors.base import (
    INCONCLUSIVE,
    NO_SHOCK,
    SHOCK,
    Advice,
    Advisor,
    Decisions,
    InBatches,
    Settings,
    Window,
)
from cprsignal.advisors.features import FEATURES, WINDOW, WINDOW_S, window_features
from cprsignal.advisors.weights import Trained, Weights, load
from cprsignal.advisors.windows import MOST_MISSING, bridge_gaps, cut, gap_note, majority, tally
from cprsignal.labels import ASYSTOLE_MV, RAPID_VT_PER_MIN
from cprsignal.measures import REGULAR
from cprsignal.methods import Parameter
from cprsignal.provenance import PHYSIONET_RECORDS
from cprsignal.signals import Array

WEIGHTS = Path(__file__).with_name("vote.npz")  # the model in use, then those of the cross-validation
WINDOWS = 3
BATCH = 128  # windows at once: their arrays then stay in the processor's cache
AMPLITUDE, RATE, REGULARITY = (list(FEATURES).index(name) for name in ("amplitude_mv", "rate_per_min", "regularity"))

# The tests that a window meets in turn: what each decides, and why.
TESTS = (
    (INCONCLUSIVE, ""),
    (NO_SHOCK, "Asystole: the amplitude, {amplitude_mv:.3f} mV, is under {asystole_mv:g} mV."),
    (NO_SHOCK, "Organised rhythm or slow VT: it repeats at {rate_per_min:.0f}/min, not over {vt_rate_per_min:g}/min."),
    (NO_SHOCK, "Neither VF nor rapid VT: the waveform's score, {score:.2f}, is under {threshold:g}."),
    (SHOCK, "Rapid VT or regular VF at {rate_per_min:.0f}/min: the waveform's score is {score:.2f}."),
    (SHOCK, "VF or polymorphic VT: no waveform repeats, and the score is {score:.2f}."),
)
TEST_DECISIONS = np.array([decision for decision, _ in TESTS])
FIRST_SCORED = 3  # the tests from this one on go by the score


def network_inputs(features: Array) -> Array:
    """Amplitude counts by ratio, and only while it is small: a large wave is no more shockable than a middling one."""
    inputs = features.copy()
    inputs[:, AMPLITUDE] = np.log(np.clip(features[:, AMPLITUDE], 0.05, 0.6))
    return inputs


def score(features: Array, weights: Weights) -> Array:
    """How much each window looks like VF or rapid VT, from 0 to 1, by a network of one hidden layer."""
    # Each row is scored separately, so that not even its last digit depends on how many come with it.
    hidden = np.maximum(network_inputs(features)[:, None] @ weights["hidden"] + weights["hidden_bias"], 0)
    return expit((hidden @ weights["output"])[:, 0] + weights["output_bias"])


def apply_tests(features: Array, scores: Array, missing: Array, settings: Settings) -> NDArray[np.intp]:
    """The position in `TESTS` of the one that settles each window."""
    regular = features[:, REGULARITY] >= REGULAR
    met = [
        missing > MOST_MISSING,
        features[:, AMPLITUDE] < float(settings["asystole_mv"]),
        regular & (features[:, RATE] <= float(settings["vt_rate_per_min"])),
        scores < float(settings["threshold"]),
        regular,
    ]
    return np.select(met, list(range(len(met))), len(met))


def _judge(ecg_windows: Array, settings: Settings, weights: Weights) -> tuple[NDArray[np.intp], Array, Array, Array]:
    windows, missing = bridge_gaps(ecg_windows)
    features = window_features(windows)
    scores = score(features, weights)
    return apply_tests(features, scores, missing, settings), features, scores, missing


def _voting_scores(tests: NDArray[np.intp], scores: Array) -> Array:
    """A window that is settled before its waveform counts can never vote for a shock, so it scores 0."""
    return np.where(tests >= FIRST_SCORED, scores, 0.0)


def _overall_scores(scores: Array, decisions: Decisions) -> Array:
    """For each row, the score of the window that tips the vote: the highest threshold that still gives a shock."""
    tipping = np.sort(scores, axis=1)[:, (scores.shape[1] - 1) // 2]
    return np.where(decisions == INCONCLUSIVE, np.nan, tipping)


def decide_many(
    ecgs: Array, compressions: Array | None, settings: Settings, models: Sequence[Trained] | None = None
) -> tuple[Decisions, Array]:
    """A measurement on the training recordings passes the `models` that did not see them. The first one decides."""
    weights = (models or load(WEIGHTS))[0].weights
    shape = (len(ecgs), min(WINDOWS, ecgs.shape[1] // WINDOW))
    decisions, scores = np.full(shape, NO_SHOCK, dtype=TEST_DECISIONS.dtype), np.zeros(shape)
    rows = np.arange(len(ecgs))
    for index in range(shape[1]):
        if index == 2:  # after two windows that are asystole or slow, the third changes neither vote nor score
            rows = np.flatnonzero(((decisions != NO_SHOCK) | (scores > 0)).any(axis=1))
        for start in range(0, len(rows), BATCH):
            batch = rows[start : start + BATCH]
            tests, _, own, _ = _judge(ecgs[batch, index * WINDOW : (index + 1) * WINDOW], settings, weights)
            decisions[batch, index], scores[batch, index] = TEST_DECISIONS[tests], _voting_scores(tests, own)
    overall = majority(decisions)
    return overall, _overall_scores(scores, overall)


def _decide_each(ecgs: Array, compressions: Sequence[Array | None], settings: Settings) -> list[Advice]:
    samples = ecgs.shape[1]
    fitting = cut(ecgs, WINDOW, min(WINDOWS, samples // WINDOW))
    tests, features, scores, missing = _judge(fitting, settings, load(WEIGHTS)[0].weights)
    by_ecg = np.arange(len(fitting)).reshape(len(ecgs), -1)
    return [_advice(tests[own], features[own], scores[own], missing[own], samples, settings) for own in by_ecg]


def _advice(
    tests: NDArray[np.intp], features: Array, scores: Array, missing: Array, samples: int, settings: Settings
) -> Advice:
    windows = []
    for index, test in enumerate(tests):
        decision, reason = TESTS[test]
        measured = {"score": float(scores[index]), **dict(zip(FEATURES, features[index].tolist(), strict=True))}
        reason = reason.format(**measured, **settings) + gap_note(missing[index])
        start_s, end_s = round(index * WINDOW_S, 1), round((index + 1) * WINDOW_S, 1)
        windows.append(Window(start_s, end_s, decision, reason, {} if decision == INCONCLUSIVE else measured))
    decisions = TEST_DECISIONS[tests]
    reason = tally(decisions)
    if samples >= (WINDOWS + 1) * WINDOW:
        reason += f" Only the first {WINDOWS * WINDOW_S:g} s were analysed."
    overall = majority(decisions[None])
    tipping = float(_overall_scores(_voting_scores(tests, scores)[None], overall)[0])
    return Advice(str(overall[0]), None if np.isnan(tipping) else tipping, reason=reason, windows=windows)


VOTE = Advisor(
    name="vote",
    title="Two of three windows",
    summary="For clean ECG: judges three consecutive 4.8 s windows, and advises a shock when two are VF or rapid VT.",
    source="The vote is that of the study of SNR and shock advice. The window classifier is ours, and no product's.",
    own_choices=(
        "An asystole gate on amplitude, a small network on open features, and a rate test for regular rhythms. With"
        " under 14.4 s, a shock needs more than half of the windows that fit. Its score is that of the window that"
        " tips the vote, and is not a calibrated probability."
    ),
    parameters=(
        Parameter(
            "asystole_mv",
            ASYSTOLE_MV,
            "Asystole is a peak-to-peak amplitude under this.",
            "mV",
            0,
            1,
            title="Asystole amplitude",
        ),
        Parameter(
            "vt_rate_per_min",
            RAPID_VT_PER_MIN,
            "VT is shockable above this rate.",
            "/min",
            150,
            250,
            title="Rapid VT rate",
        ),
        Parameter("threshold", 0.5, "The score from which a window is VF or rapid VT.", "", 0, 1),
    ),
    tuned_on=frozenset({*PHYSIONET_RECORDS, "vitabel/lifepak"}),  # the pig showed how quick simulated VF must be
    decide=InBatches(_decide_each),
    decide_many=decide_many,
    least_s=WINDOW_S,
    gives_probability=True,
)
