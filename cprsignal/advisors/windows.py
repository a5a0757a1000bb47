"""Cutting ECG into analysis windows, and the vote over them."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from cprsignal.advisors.base import INCONCLUSIVE, NO_SHOCK, SHOCK, Decisions
from cprsignal.signals import ANALYSIS_FS, Array

Single = NDArray[np.float32]

MOST_MISSING = 0.1  # of a window; clipped peaks are often stored as short gaps
MOST_MV = 1e4  # beyond any amplifier's range, and safe to square in single precision


def cut(ecgs: Array, length: int, count: int) -> Array:
    """The first `count` windows of `length` samples of every row, one window a row."""
    return ecgs[:, : count * length].reshape(-1, length)


def bridge_gaps(windows: Array) -> tuple[Single, Array]:
    """The windows with straight lines across their gaps and no offset, and the share of each that was missing."""
    missing = np.zeros(len(windows))
    with np.errstate(invalid="ignore", over="ignore"):
        centred = (windows - windows[:, :1]).astype(np.float32)
    for row in np.flatnonzero(~(np.abs(centred).max(axis=1) + np.abs(windows[:, 0]) < MOST_MV)):
        present = np.flatnonzero(np.abs(windows[row]) < MOST_MV)
        missing[row] = 1 - len(present) / windows.shape[1]
        centred[row] = np.interp(np.arange(windows.shape[1]), present, windows[row, present]) if len(present) else 0
    return centred, missing


def gap_note(missing: float) -> str:
    """What a window's reason says of its gaps."""
    if missing > MOST_MISSING:
        return f"{missing:.0%} of the window is missing or out of range."
    return f" Gaps in {missing:.1%} of the window were bridged." if missing else ""


@lru_cache(maxsize=32)
def band_gain(length: int, low_hz: float, high_hz: float) -> Single:
    """The gain of a zero-phase 4th-order Butterworth band-pass at each cosine of a window's DCT."""
    hz = np.maximum(np.arange(length) * ANALYSIS_FS / (2 * length), 1e-3)
    gain = 1 / ((1 + (low_hz / hz) ** 8) * (1 + (hz / high_hz) ** 8))
    return np.where(gain > 1e-6, gain, 0).astype(np.float32)


def band_limit(windows: Single, band_hz: tuple[float, float], step: int = 1) -> Single:
    """Band-passed windows, keeping one sample in `step`.

    The DCT mirrors each window at its ends, so there is no start-up transient, which a few seconds could not afford.
    """
    length = windows.shape[-1]
    kept = length // step
    return fft.idct(fft.dct(windows)[..., :kept] * (band_gain(length, *band_hz)[:kept] / np.float32(step)))


def majority(decisions: Decisions) -> Decisions:
    """For each row of window decisions: shock on more than half, inconclusive if the unread windows could decide."""
    shocks, unread = (decisions == SHOCK).sum(axis=1), (decisions == INCONCLUSIVE).sum(axis=1)
    half = decisions.shape[1] / 2
    return np.select([shocks > half, shocks + unread > half], [SHOCK, INCONCLUSIVE], NO_SHOCK)


def tally(decisions: Decisions) -> str:
    """The count behind a vote, in words."""
    shocks, unread = int((decisions == SHOCK).sum()), int((decisions == INCONCLUSIVE).sum())
    words = f"Shockable windows: {shocks} of {len(decisions)}."
    return f"{words} Windows that could not be read: {unread}." if unread else words
