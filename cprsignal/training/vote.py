"""Trains the window classifier of `vote`: once on all patients, and once without each fold of them."""

import warnings
from pathlib import Path

import numpy as np
from numpy.random import Generator

from cprsignal.advisors.features import WINDOW, WINDOW_S, window_features
from cprsignal.advisors.vote import network_inputs
from cprsignal.advisors.weights import Trained, Weights
from cprsignal.advisors.windows import Single
from cprsignal.provenance import PHYSIONET_RECORDS
from cprsignal.signals import ANALYSIS_FS, Array
from cprsignal.training import rhythms
from cprsignal.training.corpus import fold_of, training_segments

FOLDS = 5
EXAMPLES = 60_000
SIMULATED, WIDE = 3000, 500
REAL_SHARE = 0.75
NETWORKS, UNITS = 3, 32


def _disturbed(ecgs: Single, shockable: np.ndarray, rng: Generator) -> Single:
    """Some with a swaying baseline, and some VF and VT with a pacemaker firing through it."""
    count, sizes = len(ecgs), ecgs.std(axis=1, keepdims=True)
    sway = rhythms.noise(count, WINDOW, rng, 0.1, rhythms.log_uniform(rng, 0.3, 1.0, count))
    ecgs = ecgs + (rng.random((count, 1)) < 0.2) * rhythms.log_uniform(rng, 0.5, 3, count) * sizes * sway
    times = np.arange(WINDOW) / ANALYSIS_FS
    for row in np.flatnonzero(shockable & (rng.random(count) < 0.05)):
        since = (times + rng.random()) % rng.uniform(0.65, 1.1)
        spike = np.exp(-since / rng.uniform(0.005, 0.015))
        tail = rng.uniform(0, 0.6) * np.exp(-since / rng.uniform(0.04, 0.12))
        ecgs[row] += rng.choice([-1, 1]) * rng.uniform(3, 12) * sizes[row] * (spike - tail)
    return ecgs


def _fit(inputs: Array, shockable: np.ndarray, rng: Generator) -> Weights:
    """The mean log-odds of a few small networks, which is again a network of one hidden layer."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    mean, spread = inputs.mean(axis=0), inputs.std(axis=0)
    scaled = ((inputs - mean) / spread).astype(np.float32)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # stopping early is meant
        networks = [
            MLPClassifier(
                (UNITS,), alpha=0.05, batch_size=512, learning_rate_init=0.005, max_iter=15, random_state=seed
            ).fit(scaled, shockable)
            for seed in rng.integers(2**31, size=NETWORKS)
        ]
    hidden = np.hstack([network.coefs_[0] for network in networks]) / spread[:, None]
    return {
        "hidden": hidden,
        "hidden_bias": np.hstack([network.intercepts_[0] for network in networks]) - mean @ hidden,
        "output": np.hstack([network.coefs_[1][:, 0] for network in networks]) / NETWORKS,
        "output_bias": np.mean([network.intercepts_[1] for network in networks], axis=0),
    }


def train(data: Path, seed: int) -> list[Trained]:
    rng = np.random.default_rng(seed)
    length_s = rhythms.source_s(WINDOW_S)
    simulated = rhythms.simulated_segments(SIMULATED, length_s, rng)
    simulated += [rhythms.wide_and_uneven(length_s, rng) for _ in range(WIDE)]
    sources = rhythms.gather(training_segments(data, length_s) + simulated)
    chosen = rhythms.choose(sources, EXAMPLES, rng, PHYSIONET_RECORDS, REAL_SHARE)
    features = [
        window_features(_disturbed(rhythms.draw(sources, rows, WINDOW, rng), sources.shockable[rows], rng))
        for rows in np.array_split(chosen, EXAMPLES // 200)
    ]
    inputs = network_inputs(np.vstack(features))
    models = []
    for left_out in (None, *range(FOLDS)):
        saw = [name for name in PHYSIONET_RECORDS if fold_of(name, FOLDS) != left_out]
        rows = np.isin(sources.record[chosen], ["", *saw])
        models.append(Trained(_fit(inputs[rows], sources.shockable[chosen][rows], rng), frozenset(saw)))
    return models
