"""Shock advice while compressions go on, by a convolutional network. See docs/model-card.md."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from cprsignal.advisors import cpr_v1, cpr_v2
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
from cprsignal.advisors.weights import Trained, load
from cprsignal.advisors.windows import MOST_MISSING, Single, bridge_gaps, gap_note
from cprsignal.labels import ASYSTOLE_MV
from cprsignal.methods import Parameter
from cprsignal.provenance import PHYSIONET_RECORDS, RESUSCITATIONS, known_names
from cprsignal.signals import ANALYSIS_FS, Array

CALIBRATED_S = (8.0, 15.0)  # a model holds a slope and an offset of its log-odds for each of these lengths of ECG
FLAT_LOG_ODDS = -6.0  # about the least that the networks give
BATCH = 32  # windows at once

Read = Callable[[Single, Sequence[Array | None], Sequence[Trained]], tuple[Array, Array]]


@dataclass(frozen=True, kw_only=True)
class Version:
    """One choice of the `weights` parameter. A released one never changes, so that stored runs repeat."""

    path: Path
    in_use: int  # how many of the file's models give the advice. The rest left recordings out, to be measured on them.
    least_s: float
    window_s: float  # a shorter ECG is read whole
    read: Read
    read_roughly: Read | None = None  # faster, with other last digits
    measured: tuple[str, ...]  # what `read` measures, the amplitude first
    tuned_on: frozenset[str]
    own_choices: str

    def models(self) -> Sequence[Trained]:
        return load(self.path)[: self.in_use]

    def windows(self, samples: int) -> tuple[NDArray[np.intp], int]:
        """The starts and the length of windows that cover the whole ECG and overlap by half or more."""
        length = min(samples, round(self.window_s * ANALYSIS_FS))
        spare = samples - length
        return np.linspace(0, spare, 1 + int(np.ceil(spare / (length / 2)))).astype(np.intp), length


_ALARMS = [name for name in known_names() if name.startswith("alarms/")]  # the table holds the training share only
VERSIONS = {
    "v2": Version(
        path=Path(__file__).with_name("during_cpr_v2.npz"),
        in_use=1,
        least_s=5.0,
        window_s=10.0,
        read=cpr_v2.read,
        measured=cpr_v2.MEASURED,
        tuned_on=frozenset([*PHYSIONET_RECORDS, *RESUSCITATIONS, *_ALARMS]),
        own_choices=(
            "Up to 10 s are read whole. Windows of 10 s cover a longer ECG, and their log-odds are averaged. The"
            " probability is set for equal numbers of shockable and other rhythms, and then gives asystole more weight."
        ),
    ),
    "v1": Version(
        path=Path(__file__).with_name("during_cpr.npz"),
        in_use=4,
        least_s=8.0,
        window_s=8.0,
        read=cpr_v1.read,
        read_roughly=partial(cpr_v1.read, quickly=True),
        measured=cpr_v1.MEASURED,
        tuned_on=frozenset(PHYSIONET_RECORDS + RESUSCITATIONS),  # the resuscitations guided the simulator
        own_choices=(
            "Windows of 8 s cover the whole ECG, and their log-odds are averaged. The probability is calibrated for"
            " equal numbers of shockable and other rhythms."
        ),
    ),
}
LATEST = "v2"


def read_windows(
    ecgs: Array, compressions: Sequence[Array | None], version: Version, models: Sequence[Trained]
) -> tuple[Array, Array, Array]:
    """For each ECG and window: each model's raw log-odds (NaN if unreadable), the measures, and the missing share."""
    starts, length = version.windows(ecgs.shape[1])
    shape = (len(ecgs), len(starts))
    odds, missing = np.empty((*shape, len(models))), np.empty(shape)
    measured = np.empty((*shape, len(version.measured)))
    for first in range(0, missing.size, BATCH):
        rows, columns = batch = np.unravel_index(np.arange(first, min(first + BATCH, missing.size)), shape)
        windows, missing[batch] = bridge_gaps(ecgs[rows[:, None], starts[columns, None] + np.arange(length)])
        given = ((compressions[row], start) for row, start in zip(rows, starts[columns], strict=True))
        own = [None if instants is None else instants - start / ANALYSIS_FS for instants, start in given]
        odds[batch], measured[batch] = version.read(windows, own, models)
    odds[measured[..., 0] < ASYSTOLE_MV] = FLAT_LOG_ODDS
    odds[missing > MOST_MISSING] = np.nan
    return odds, measured, missing


def mean_over_windows(odds: Array) -> Array:
    """Over the windows that could be read; NaN where there was none."""
    readable = np.isfinite(odds).sum(axis=1)
    return np.nansum(odds, axis=1) / np.where(readable, readable, np.nan)


def _probabilities(odds: Array, duration_s: float, models: Sequence[Trained]) -> Array:
    slopes = [np.interp(duration_s, CALIBRATED_S, model.weights["slope"]) for model in models]
    offsets = [np.interp(duration_s, CALIBRATED_S, model.weights["offset"]) for model in models]
    return expit((mean_over_windows(odds) * slopes + offsets).mean(axis=1))


def _decisions(probabilities: Array, settings: Settings) -> Decisions:
    over, doubt = probabilities - float(settings["threshold"]), float(settings["doubt"])
    return np.select([over >= doubt, over < -doubt], [SHOCK, NO_SHOCK], INCONCLUSIVE)


def decide_many(
    ecgs: Array, compressions: Array | None, settings: Settings, models: Sequence[Trained] | None = None
) -> tuple[Decisions, Array]:
    """A measurement on the training recordings passes the `models` that did not see them."""
    version = VERSIONS[str(settings["weights"])]
    models = models or version.models()
    odds = read_windows(ecgs, [compressions] * len(ecgs), version, models)[0]
    probabilities = _probabilities(odds, ecgs.shape[1] / ANALYSIS_FS, models)
    return _decisions(probabilities, settings), probabilities


def _decide_each(
    ecgs: Array, compressions: Sequence[Array | None], settings: Settings, roughly: bool = False
) -> list[Advice]:
    version = VERSIONS[str(settings["weights"])]
    if roughly and version.read_roughly:
        version = replace(version, read=version.read_roughly)
    models, (starts, length) = version.models(), version.windows(ecgs.shape[1])
    window_s = length / ANALYSIS_FS
    odds, measured, missing = read_windows(ecgs, compressions, version, models)
    each = _probabilities(odds.reshape(-1, 1, len(models)), window_s, models).reshape(missing.shape)
    overall = _probabilities(odds, ecgs.shape[1] / ANALYSIS_FS, models)
    decided_each, decided = _decisions(each, settings).tolist(), _decisions(overall, settings).tolist()

    def window(row: int, index: int, start_s: float) -> Window:
        features = {"probability": float(each[row, index])}
        features |= zip(version.measured, measured[row, index].tolist(), strict=True)
        if math.isnan(features["probability"]):
            features, reason = {}, ""
        elif features["amplitude_mv"] < ASYSTOLE_MV:
            reason = f"Asystole: the amplitude, {features['amplitude_mv']:.3f} mV, is under {ASYSTOLE_MV:g} mV."
        else:
            reason = f"The probability of a shockable rhythm is {features['probability']:.3f}."
        reason += gap_note(missing[row, index])
        return Window(start_s, start_s + window_s, decided_each[row][index], reason, features)

    def advice(row: int, probability: float) -> Advice:
        windows = [window(row, index, start_s) for index, start_s in enumerate((starts / ANALYSIS_FS).tolist())]
        if math.isnan(probability):
            return Advice(INCONCLUSIVE, reason=f"Every {window_s:g} s window has too much missing.", windows=windows)
        basis = "without" if compressions[row] is None else "with"
        reason = (
            f"The probability of a shockable rhythm is {probability:.3f}, from {np.isfinite(each[row]).sum()} of"
            f" {len(starts)} windows, {basis} the compression instants."
        )
        return Advice(decided[row], probability, reason=reason, windows=windows)

    return [advice(row, probability) for row, probability in enumerate(overall.tolist())]


def _following_the_weights(settings: Settings) -> dict[str, Any]:
    version = VERSIONS[str(settings["weights"])]
    return {"least_s": version.least_s, "tuned_on": version.tuned_on, "own_choices": version.own_choices}


DURING_CPR = Advisor(
    name="during-cpr",
    title="Advice during compressions",
    summary="A network reads the corrupted ECG, with or without the compression instants, and gives a probability.",
    source="Our own, after the idea of a filter and a convolutional network in Isasi et al. 2020.",
    parameters=(
        Parameter("threshold", 0.5, "A shock is advised from this probability.", "", 0, 1),
        Parameter("doubt", 0.0, "A probability nearer than this to the threshold is inconclusive.", "", 0, 0.5),
        Parameter(
            "weights",
            LATEST,
            "The trained weights: v2 answer from 5 s; v1 are those of release 1.0.0, and need 8 s.",
            choices=tuple(VERSIONS),
            formerly="v1",
        ),
    ),
    decide=InBatches(_decide_each, partial(_decide_each, roughly=True)),
    decide_many=decide_many,
    gives_probability=True,
    reads_corrupted=True,
    varies=_following_the_weights,
    **_following_the_weights({"weights": LATEST}),
)
