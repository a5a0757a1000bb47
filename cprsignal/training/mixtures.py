"""An endless supply of ECG under simulated compressions, with instants as imperfect as devices give them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft

from cprsignal import simulate
from cprsignal.advisors.views import BAND_HZ, WINDOW, WINDOW_S
from cprsignal.advisors.windows import Single, band_limit
from cprsignal.signals import ANALYSIS_FS, Array
from cprsignal.training.rhythms import excerpts, log_uniform, noise, source_s, through_other_pads

CLEAN_SHARE = 0.14
SOFT_SHARE = 0.55
UNKNOWN_SHARE = 0.45  # windows that come with compressions=None


@dataclass(frozen=True)
class Artefacts:
    values: Single
    instants: list[Array]


def simulated_artefacts(count: int, rng: Generator) -> Artefacts:
    made = [simulate.artefact(source_s(WINDOW_S) + 2, seed=rng, band_hz=(0.05, 70)) for _ in range(count)]
    return Artefacts(np.array([each.values for each in made], dtype=np.float32), [each.compressions for each in made])


def as_marked(instants: Array, rng: Generator) -> Array | None:
    """Instants with a lag and jitter; now and then some missing, some false, all out of step, or none known."""
    if rng.random() < UNKNOWN_SHARE:
        return None
    marked = instants + rng.uniform(-0.25, 0.25) + rng.normal(0, 0.003 * 12 ** rng.random(), len(instants))
    fault = rng.random()
    if fault < 0.12:
        marked = marked[rng.random(len(marked)) > rng.uniform(0.03, 0.25)]
    elif fault < 0.18:
        marked = np.append(marked, rng.uniform(0, WINDOW_S, rng.integers(1, 4)))
    elif fault < 0.22:
        marked = marked + rng.uniform(-5, 5)
    if rng.random() < 0.5:  # a caller often has only the instants inside the ECG
        marked = marked[(marked >= 0) & (marked <= WINDOW_S)]
    return np.unique(marked)


def _unsteady(values: Single, rng: Generator) -> Single:
    """Real artefacts change shape within seconds, ring at a few hertz, and jolt as hands land, slip or lift."""
    count = len(values)
    first = through_other_pads(values, rng, np.pi / 2)
    spectrum, hz = fft.rfft(first), fft.rfftfreq(WINDOW, 1 / ANALYSIS_FS).astype(np.float32)
    ratio = hz[: WINDOW // 8] / log_uniform(rng, 2, 8, count)
    second = fft.irfft(spectrum[:, : WINDOW // 8] * ratio / (1 - ratio**2 + 0.7j * ratio), WINDOW)
    second *= first.std(axis=1, keepdims=True) / (second.std(axis=1, keepdims=True) + 1e-9)
    sway = noise(count, WINDOW, rng, 0.01, log_uniform(rng, 0.05, 0.3, count))
    angle = rng.normal(0, 0.5, (count, 1)).astype(np.float32) + log_uniform(rng, 0.02, 0.7, count) * sway
    values = np.cos(angle) * first + np.sin(angle) * second
    times = np.arange(WINDOW) / ANALYSIS_FS
    for row in rng.integers(count, size=count // 3):
        x = (times - rng.uniform(0, WINDOW_S)) / (0.03 * 8 ** rng.random())
        values[row] += 2.5 * values[row].std() * (rng.normal() + rng.normal() * x) * np.exp(-np.minimum(x**2 / 2, 30))
    soft = rng.random(count) < SOFT_SHARE
    if soft.any():
        values[soft] = _softened(values[soft], rng)
    return values


def _softened(values: Single, rng: Generator) -> Single:
    """Rounded waves, each unlike the last, whose fundamental comes and goes. These look most like coarse VF."""
    count, hz = len(values), np.arange(WINDOW // 3, dtype=np.float32) / np.float32(2 * WINDOW_S)
    cosines = fft.dct(values)[:, : len(hz)] / (1 + (hz / log_uniform(rng, 2.5, 8, count)) ** 2)
    slow = cosines / (1 + (hz / 2.6) ** 8)
    fundamental, rest = fft.idct(slow, n=WINDOW), fft.idct(cosines - slow, n=WINDOW)
    sway = noise(count, WINDOW, rng, 0.01, log_uniform(rng, 0.1, 0.5, count))
    unevenness = noise(count, WINDOW, rng, 0.3, log_uniform(rng, 0.8, 3, count))
    values = rest + fundamental * np.exp(log_uniform(rng, 0.1, 0.7, count) * sway)
    return values * (1 + log_uniform(rng, 0.04, 0.3, count) * unevenness)


def corrupt(
    ecgs: Single, asystole: np.ndarray, artefacts: Artefacts, rng: Generator
) -> tuple[Single, list[Array | None]]:
    """Each ECG under an artefact of its own, or left clean, and the instants that come with it."""
    count = len(ecgs)
    chosen = rng.integers(len(artefacts.values), size=count)
    speeds = log_uniform(rng, 0.93, 1.08, count)
    values, starts = excerpts(artefacts.values[chosen], speeds, WINDOW, rng)
    values = _unsteady(values, rng)
    sizes = [band_limit(rows, BAND_HZ, step=4).std(axis=1, keepdims=True) + 1e-4 for rows in (ecgs, values)]
    snr_db = np.clip(rng.normal(-3, 6, (count, 1)), -16, 15)
    wanted = np.where(asystole[:, None], log_uniform(rng, 0.025, 2.0, count), sizes[0] * 10 ** (-snr_db / 20))
    clean = rng.random(count) < CLEAN_SHARE
    gains = np.where(clean[:, None], 0, wanted / sizes[1]).astype(np.float32)
    instants = []
    for row in range(count):
        own = (artefacts.instants[chosen[row]] - starts[row] / ANALYSIS_FS) / speeds[row, 0]
        if clean[row] and rng.random() < 0.85:  # the rest are compressions that leave no artefact
            instants.append(None if rng.random() < 0.5 else np.empty(0))
        else:
            instants.append(as_marked(own, rng))
    return ecgs + gains * values, instants
