"""Trains `during-cpr`: one network on simulated data, then a copy of it for each fold, without that fold's patients.

No real artefact is used, so every real resuscitation is left to measure on.
"""

import copy
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from cprsignal import simulate
from cprsignal.advisors.during_cpr import CALIBRATED_S, read_windows
from cprsignal.advisors.views import WINDOW, WINDOW_S, views
from cprsignal.advisors.weights import Trained
from cprsignal.advisors.windows import Single
from cprsignal.provenance import PHYSIONET_RECORDS
from cprsignal.signals import ANALYSIS_FS, Array, bandpass
from cprsignal.training import mixtures, rhythms
from cprsignal.training.corpus import Segment, fold_of, is_doubted, labelled_segments, training_segments

FOLDS = 4
SIMULATED = 8000  # rhythms, and as many artefacts
REAL_SHARE = 0.65
BATCH = 64
MEMORY = 4096  # examples kept for a second use, since making one costs as much as learning from it
FIRST_STEPS, FOLD_STEPS = 5000, 2500
CALIBRATION_CASES = 800  # for each fold


def batches(
    sources: rhythms.Rhythms, artefacts: mixtures.Artefacts, records: Sequence[str], rng: Generator
) -> Callable[[], tuple[Single, np.ndarray]]:
    """Each batch is half new examples, and half recent ones with their polarity turned."""

    def make(count: int) -> tuple[Single, np.ndarray]:
        chosen = rhythms.choose(sources, count, rng, records, REAL_SHARE)
        ecgs = rhythms.draw(sources, chosen, WINDOW, rng)
        return views(*mixtures.corrupt(ecgs, sources.rhythm[chosen] == "ASY", artefacts, rng))[0], sources.shockable[
            chosen
        ]

    seen, shockable = (
        np.concatenate(part) for part in zip(*(make(BATCH) for _ in range(MEMORY // BATCH)), strict=True)
    )

    def next_batch() -> tuple[Single, np.ndarray]:
        old, slots = np.split(rng.choice(MEMORY, BATCH, replace=False), 2)
        seen[slots], shockable[slots] = make(len(slots))
        seen[old, :, :3] *= -1
        return seen[np.r_[old, slots]], shockable[np.r_[old, slots]]

    return next_batch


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

    making, first, calibrating, *by_fold = np.random.default_rng(seed).spawn(3 + FOLDS)
    length_s = rhythms.source_s(WINDOW_S)
    sources = rhythms.gather(
        training_segments(data, length_s) + rhythms.simulated_segments(SIMULATED, length_s, making)
    )
    artefacts = mixtures.simulated_artefacts(SIMULATED, making)
    print("On simulated data:", flush=True)
    common = fitting.Model(seed)
    fitting.fit(common, batches(sources, artefacts, [], first), FIRST_STEPS, 4e-3)
    models = []
    for fold, rng in enumerate(by_fold):
        print(f"Without fold {fold + 1} of {FOLDS}:", flush=True)
        saw = [name for name in PHYSIONET_RECORDS if fold_of(name, FOLDS) != fold]
        model = copy.deepcopy(common)
        fitting.fit(model, batches(sources, artefacts, saw, rng), FOLD_STEPS, 2.5e-3)
        models.append(Trained(fitting.export(model), frozenset(saw)))
    return calibrate(models, data, calibrating)
