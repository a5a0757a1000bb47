"""The open features by which `vote` judges a window of clean ECG, for many windows at once.

Several follow published ideas: VF-filter leakage (Kuo and Dillman), threshold-crossing sample count (Arafat et al.),
phase-space share (Amann et al.), band-pass counts (Jekova and Krasteva), and slope share (Irusta et al.). The bands and
thresholds are our own. Only the amplitude depends on the gain, and none depends on the polarity.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from cprsignal.advisors.psr import box_counts
from cprsignal.advisors.windows import Single, band_gain
from cprsignal.measures import gentle, repetition
from cprsignal.signals import ANALYSIS_FS, Array

WINDOW_S = 4.8
WINDOW = round(WINDOW_S * ANALYSIS_FS)
FS = 100.0  # features are taken at this rate, for speed
LENGTH = round(WINDOW_S * FS)
PADDED = 640
TINY = np.float32(1e-12)

FEATURES = {
    "amplitude_mv": "Peak-to-peak amplitude at 1–30 Hz",
    "rate_per_min": "Rate at which the waveform repeats, from its autocorrelation",
    "regularity": "Autocorrelation at that rate: 1 for a waveform that repeats exactly",
    "leakage": "What passes a notch at the mean frequency: 0 for a sine wave",
    "threshold_crossing_share": "Share of samples beyond 20% of the peak",
    "phase_space_share": "Share of a 40 × 40 phase space that is visited",
    "band_pass_count": "Share of samples at 13–17 Hz that are above their mean size",
    "band_pass_crest": "Median size at 6.5–30 Hz against the size of the peaks there",
    "slope_share": "Share of samples with under 10% of the steepest slopes",
    "slope_median": "Median slope against the steepest slopes",
    "slope_skew": "How much steeper one flank is than the other",
    "baseline_share": "Narrowest range that holds half of the samples, against the amplitude",
    "skew": "How one-sided the waveform is",
    "flatness": "Inverse kurtosis: small for sharp complexes on a baseline",
    "steadiness": "Amplitude of the smallest quarter of the window against the largest",
    "peak_hz": "Frequency of the spectrum's peak",
    "mean_hz": "Mean frequency, from the slope",
    "spectral_concentration": "Share of the power within 0.6 Hz of the peak",
    "power_below_2_5_hz": "Share of the power below 2.5 Hz",
    "power_2_5_to_7_5_hz": "Share of the power from 2.5 to 7.5 Hz",
    "power_above_12_hz": "Share of the power above 12 Hz",
    "burst_rate_per_min": "Rate at which steep slopes recur",
    "burst_regularity": "Autocorrelation of the slope's size at that rate",
    "deflections_per_min": "Rate of swings through the middle third of the amplitude",
}


def window_features(windows: Single) -> Array:
    """One row of `FEATURES` for each 4.8 s window of 250 Hz ECG without gaps."""
    cosines = fft.dct(windows)[:, :LENGTH] * np.float32(LENGTH / WINDOW)
    ecg = _band(cosines, 1.0, 30.0)
    amplitude = np.ptp(ecg, axis=1)
    scale = 1 / (amplitude[:, None] + TINY)
    ecg *= scale
    found = {"amplitude_mv": amplitude} | _shape(ecg) | _slopes(ecg) | _spectrum(ecg) | _bands(cosines * scale)
    return np.stack([found[name] for name in FEATURES], axis=1, dtype=float)


def _band(cosines: Single, low_hz: float, high_hz: float) -> Single:
    return fft.idct(cosines * band_gain(WINDOW, low_hz, high_hz)[:LENGTH])


def _power(rows: Single) -> Single:
    spectrum = fft.rfft(rows, PADDED)
    return spectrum.real**2 + spectrum.imag**2


def _share(mask: np.ndarray) -> Array:
    return np.add.reduce(mask, axis=1, dtype=np.uint16) / mask.shape[1]


def _shape(ecg: Single) -> dict[str, np.ndarray]:
    size, square, ordered = np.abs(ecg), ecg * ecg, np.sort(ecg, axis=1)
    variance = square.mean(axis=1) + TINY
    quarters = np.ptp(ecg.reshape(len(ecg), 4, -1), axis=2)
    # A swing counts when the ECG leaves the middle third on the side opposite to the one it last left by.
    low, high = ordered[:, 10:11], ordered[:, -11:-10]
    side = (ecg > high - (high - low) / 3).astype(np.int8) - (ecg < low + (high - low) / 3)
    row, column = np.divmod(np.flatnonzero((side[:, 1:] != side[:, :-1]) & (side[:, 1:] != 0)), LENGTH - 1)
    entered = side[row, column + 1]
    swings = np.bincount(row[1:][(entered[1:] != entered[:-1]) & (row[1:] == row[:-1])], minlength=len(ecg))
    return {
        "threshold_crossing_share": _share(size > 0.2 * size.max(axis=1, keepdims=True)),
        "phase_space_share": _share(box_counts(ecg, round(0.5 * FS)) > 0),
        "baseline_share": (ordered[:, LENGTH // 2 :] - ordered[:, : LENGTH // 2]).min(axis=1),
        "skew": np.abs((square * ecg).mean(axis=1)) / variance**1.5,
        "flatness": variance**2 / ((square * square).mean(axis=1) + TINY),
        "steadiness": quarters.min(axis=1) / (quarters.max(axis=1) + TINY),
        "deflections_per_min": swings * 30 / WINDOW_S,
    }


def _slopes(ecg: Single) -> dict[str, np.ndarray]:
    slope = np.diff(ecg, axis=1)
    size, square = np.abs(slope), slope * slope
    ordered = np.sort(size, axis=1)
    steepest = ordered[:, -10] + TINY
    variance = square.mean(axis=1) + TINY
    mean_size = size.mean(axis=1) + TINY
    half_period = np.clip(np.rint(np.pi * np.abs(ecg).mean(axis=1) / mean_size), 1, 60).astype(int)
    now = ecg[:, : LENGTH - 60]
    later = sliding_window_view(ecg, LENGTH - 60, axis=1)[np.arange(len(ecg)), half_period]
    # Smoothing over some 0.1 s joins the two flanks of a complex into one burst.
    bursts = _power(size - mean_size[:, None]) * np.exp(-((fft.rfftfreq(PADDED, 1 / FS) / 5) ** 2), dtype=np.float32)
    period, regularity = repetition(bursts, LENGTH, FS)
    return {
        "leakage": np.abs(now + later).sum(axis=1) / ((np.abs(now) + np.abs(later)).sum(axis=1) + TINY),
        "slope_share": _share(size < 0.1 * steepest[:, None]),
        "slope_median": ordered[:, LENGTH // 2] / steepest,
        "slope_skew": np.abs((square * slope).mean(axis=1)) / variance**1.5,
        "mean_hz": np.sqrt(variance / ((ecg * ecg).mean(axis=1) + TINY)) * FS / (2 * np.pi),
        "burst_rate_per_min": 60 / period,
        "burst_regularity": regularity,
    }


def _spectrum(ecg: Single) -> dict[str, np.ndarray]:
    power = _power(ecg)
    step_hz = FS / PADDED
    below = np.cumsum(power, axis=1)
    below /= below[:, -1:] + TINY
    rows, peak, reach = np.arange(len(ecg)), power.argmax(axis=1), round(0.6 / step_hz)
    around = below[rows, np.minimum(peak + reach, PADDED // 2)] - below[rows, np.maximum(peak - reach - 1, 0)]
    low, middle, high = (below[:, round(hz / step_hz)] for hz in (2.5, 7.5, 12))
    period, regularity = repetition(gentle(power, FS), LENGTH, FS)
    return {
        "rate_per_min": 60 / period,
        "regularity": regularity,
        "peak_hz": peak * step_hz,
        "spectral_concentration": around,
        "power_below_2_5_hz": low,
        "power_2_5_to_7_5_hz": middle - low,
        "power_above_12_hz": 1 - high,
    }


def _bands(cosines: Single) -> dict[str, np.ndarray]:
    narrow = np.abs(_band(cosines, 13.0, 17.0))
    wide = np.sort(np.abs(_band(cosines, 6.5, 30.0)), axis=1)
    return {
        "band_pass_count": _share(narrow > narrow.mean(axis=1, keepdims=True)),
        "band_pass_crest": wide[:, LENGTH // 2] / (wide[:, -10] + TINY),
    }
