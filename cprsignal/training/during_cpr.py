"""Trains `during-cpr`: one network on simulated data, then a copy of it for each fold, without that fold's patients.

No real artefact is used, so every real resuscitation is left to measure on.
"""

import copy
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

import numpy as np
from numpy.random import Generator

from cprsignal import simulate
from cprsignal.advisors.during_cpr import CALIBRATED_S, read_windows
from cprsignal.advisors.views import CHANNELS, LENGTH, TRACES, WINDOW, WINDOW_S, views
from cprsignal.advisors.weights import Trained
from cprsignal.advisors.windows import Single
from cprsignal.provenance import PHYSIONET_RECORDS
from cprsignal.signals import ANALYSIS_FS, Array, bandpass
from cprsignal.training import mixtures, rhythms
from cprsignal.training.corpus import Segment, fold_of, is_doubted, labelled_segments, training_segments

FOLDS = 4
SIMULATED = 6000  # rhythms, and as many artefacts
# More of what the real records lack and an artefact most easily turns into the other class.
HARD, HARD_SHARES, WIDE = 1800, {"ASY": 0.64, "slow VT": 0.18, "quick VF": 0.18}, 450
REAL_SHARE = 0.68
BATCH = 64
MEMORY = 4096  # examples kept for a second use, since making one costs as much as learning from it
NEW = 40  # examples a step
FIRST_STEPS, FOLD_STEPS = 3000, 3000
CALIBRATION_CASES = 600  # for each fold


def batches(
    sources: rhythms.Rhythms, artefacts: mixtures.Artefacts, saw: Sequence[Sequence[str]], rng: Generator
) -> Iterator[list[tuple[Single, np.ndarray]]]:
    """At each step a batch for each network, from the simulator and the records that `saw` allows that network.

    The networks share their recent examples, and each use turns an example's polarity.
    """
    records = sorted({name for own in saw for name in own})
    allowed = [np.isin(sources.record, ["", *own]) for own in saw]
    seen, source = np.empty((MEMORY, LENGTH // 2, CHANNELS), dtype=np.float32), np.empty(MEMORY, dtype=np.intp)
    for first in count(0, NEW):
        slots = np.arange(first, first + NEW) % MEMORY
        chosen = source[slots] = rhythms.choose(sources, NEW, rng, records, REAL_SHARE)
        ecgs = rhythms.draw(sources, chosen, WINDOW, rng)
        seen[slots] = views(*mixtures.corrupt(ecgs, sources.rhythm[chosen] == "ASY", artefacts, rng))[0]
        if first + NEW >= MEMORY:
            drawn = [rng.choice(np.flatnonzero(own[source]), BATCH, replace=False) for own in allowed]
            yield [(seen[rows], sources.shockable[source[rows]]) for rows in drawn]
            seen[np.unique(drawn), :, :TRACES] *= -1


def left_out_odds(model: Trained, segments: Sequence[Segment], rng: Generator) -> tuple[Array, np.ndarray]:
    """A model's log-odds at each of `CALIBRATED_S` on new mixtures of patients that it did not see, and their truth."""
    length_s = CALIBRATED_S[-1]
    own = [s for s in segments if s.record not in model.saw and s.clean]
    own += rhythms.simulated_segments(CALIBRATION_CASES // 2, length_s, rng)
    sources = rhythms.gather(own)
    chosen = rhythms.choose(sources, CALIBRATION_CASES, rng, PHYSIONET_RECORDS, REAL_SHARE)
    odds = []
    for row in chosen:
        ecg = bandpass(sources.values[row], ANALYSIS_FS)
        artefact, instants, _ = simulate.artefact(length_s, seed=rng)
        artefact = bandpass(artefact, ANALYSIS_FS)
        if sources.rhythm[row] != "ASY":
            artefact *= ecg.std() / artefact.std() * 10 ** (-rng.uniform(-10, 6) / 20)
        windows = read_windows((ecg + artefact)[None], instants if rng.random() < 0.6 else None, [model])[0]
        odds.append((windows[0, 0, 0], windows.mean()))
    return np.array(odds), sources.shockable[chosen]


def calibration(odds: Array, shockable: np.ndarray) -> dict[str, Array]:
    """Platt scaling of each column of log-odds."""
    from sklearn.linear_model import LogisticRegression

    fits = [LogisticRegression(class_weight="balanced").fit(column[:, None], shockable) for column in odds.T]
    return {"slope": np.array([f.coef_[0, 0] for f in fits]), "offset": np.array([f.intercept_[0] for f in fits])}


def calibrate(models: Sequence[Trained], data: Path, rng: Generator) -> list[Trained]:
    """Each network takes its calibration from the others' left-out patients, so that its own stay unseen."""
    segments = [s for s in labelled_segments(data, CALIBRATED_S[-1]) if not is_doubted(s.record, s.rhythm, s.start_s)]
    found = [left_out_odds(model, segments, rng) for model in models]
    calibrated = []
    for index, model in enumerate(models):
        odds, shockable = (np.concatenate(part) for part in zip(*found[:index], *found[index + 1 :], strict=True))
        halved = {name: array.astype(np.float16) for name, array in model.weights.items()}
        calibrated.append(Trained(halved | calibration(odds, shockable), model.saw))
    return calibrated


def train(data: Path, seed: int) -> list[Trained]:
    from cprsignal.training import fitting

    making, first, second, calibrating = np.random.default_rng(seed).spawn(4)
    length_s = rhythms.source_s(WINDOW_S)
    simulated = rhythms.simulated_segments(SIMULATED, length_s, making)
    simulated += rhythms.simulated_segments(HARD, length_s, making, HARD_SHARES)
    simulated += [rhythms.wide_and_uneven(length_s, making) for _ in range(WIDE)]
    sources = rhythms.gather(training_segments(data, length_s) + simulated)
    artefacts = mixtures.simulated_artefacts(SIMULATED, making)
    print("On simulated data:", flush=True)
    common = fitting.Model(seed)
    fitting.fit([common], batches(sources, artefacts, [[]], first), FIRST_STEPS)
    print(f"With real rhythms, in {FOLDS} folds:", flush=True)
    saw = [[name for name in PHYSIONET_RECORDS if fold_of(name, FOLDS) != fold] for fold in range(FOLDS)]
    models = [copy.deepcopy(common) for _ in saw]
    fitting.fit(models, batches(sources, artefacts, saw, second), FOLD_STEPS)
    trained = [Trained(fitting.export(model), frozenset(own)) for model, own in zip(models, saw, strict=True)]
    return calibrate(trained, data, calibrating)
