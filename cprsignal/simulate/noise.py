"""Random signals and draws that rhythms and artefacts are built from."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from cprsignal.signals import Array

Seed = int | Generator


def sample_times(duration_s: float, fs: float) -> Array:
    if not (fs >= 40 and np.isfinite(duration_s * fs) and round(duration_s * fs) >= 2):
        raise ValueError(f"Cannot simulate {duration_s:g} s at {fs:g} Hz. Give a positive length and 40 Hz or more.")
    return np.arange(round(duration_s * fs)) / fs


def with_given(drawn: Any, given: Mapping[str, Any]) -> Any:
    """A drawn shape with the caller's values in place of the drawn ones."""
    names = [field.name for field in fields(drawn)]
    if unknown := sorted(set(given) - set(names)):
        raise ValueError(f"There is no setting {unknown[0]!r} to simulate. Choose from: {', '.join(names)}.")
    return replace(drawn, **given)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def band_noise(rng: Generator, n: int, fs: float, low_hz: float, high_hz: float, order: int = 2) -> Array:
    """Gaussian noise of unit variance with soft band edges. A low edge of 0 gives a slow wander."""
    size = next_fast_len(n + round(2 * fs / max(low_hz, min(high_hz, 1.0))), real=True)
    hz = rfftfreq(size, 1 / fs)[1:]
    gain = 1 / np.sqrt((1 + (low_hz / hz) ** (2 * order)) * (1 + (hz / high_hz) ** (2 * order)))
    spectrum = np.zeros(len(hz) + 1, dtype=complex)
    spectrum[1:] = gain * (rng.standard_normal(len(hz)) + 1j * rng.standard_normal(len(hz)))
    return irfft(spectrum, size)[:n] * size / (2 * np.sqrt(np.sum(gain**2)))


def drift(rng: Generator, n: int, memory: float) -> Array:
    """A first-order autoregression of unit variance, with a time constant of `memory` steps."""
    from scipy.signal import lfilter

    pole = np.exp(-1 / memory)
    steps = rng.standard_normal(n) * np.sqrt(1 - pole**2)
    return lfilter([1.0], [1.0, -pole], steps, zi=[pole * rng.standard_normal()])[0] if n else steps


def through_pads(values: Array, fs: float, band_hz: tuple[float, float]) -> Array:
    """What a defibrillator's causal front end leaves: a first-order high-pass and a second-order low-pass."""
    size = next_fast_len(len(values) + round(2 * fs), real=True)
    s = 1j * rfftfreq(size, 1 / fs)
    low, high = band_hz
    response = s / (s + max(low, 1e-6)) / (1 + np.sqrt(2) * s / high + (s / high) ** 2)
    return irfft(rfft(values - values.mean(), size) * response, size)[: len(values)]


def pad_band(rng: Generator) -> tuple[float, float]:
    return log_uniform(rng, 0.05, 1.5), log_uniform(rng, 18, 70)
