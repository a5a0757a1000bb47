"""Half-overlapping frames of a signal, their spectra, and what each frame knows of the compressions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from cprsignal.filters.base import Cpr
from cprsignal.signals import PAUSE_S, Array

Spectra = NDArray[np.complex128]

TOP_HZ = 32.0  # nothing above this is changed
USUAL_PERIOD_S = 0.56  # until two compressions have been seen
# The output may differ from the input from this long before an instant to this long after it, with a fade at each end.
REACH_S = (-0.6, -0.45, 0.75, 0.95)


@dataclass(frozen=True)
class Design:
    """Frames last two hops. A causal design looks at no frame, and no instant, after the end of the one in hand.

    `memories_s` are the time constants over which other frames are averaged, as pairs of past and future. The
    last two are the middling and the longest.
    """

    name: str
    hop_s: float
    causal: bool
    memories_s: tuple[tuple[float, float], ...]

    @property
    def bins(self) -> int:
        return round(TOP_HZ * 2 * self.hop_s)

    def frames(self, cpr: Cpr) -> int:
        """How many cover every sample twice, wherever in the first hop the second one starts."""
        return -(-cpr.samples // int(self.hop_s * cpr.fs)) + 2

    @cached_property
    def band_of_bin(self) -> NDArray[np.intp]:
        """Bins are weighed in bands: singly where ECG and artefact overlap most, and ever more coarsely above."""
        edges = [0]
        while edges[-1] < self.bins:
            edges.append(edges[-1] + max(1, int(edges[-1] / (2 * self.hop_s * 8) * (1 + self.hop_s))))
        return np.searchsorted(edges[:-1], np.arange(self.bins), side="right") - 1

    @cached_property
    def pooling(self) -> Array:
        """The matrix that takes the mean over each band."""
        members = np.eye(self.band_of_bin[-1] + 1)[self.band_of_bin]
        return members / members.sum(axis=0)


class Frames:
    """`count` frames, the first of which starts at sample `start`. They may reach beyond the signal.

    With `hindsight`, each frame of a causal design knows the compressions that the next frame knows.
    """

    def __init__(self, cpr: Cpr, design: Design, start: int, count: int, *, hindsight: bool = False) -> None:
        self.cpr, self.design, self.start, self.count = cpr, design, start, count
        self.hop = hop = int(design.hop_s * cpr.fs)
        index = start + hop * np.arange(count)[:, None] + np.arange(2 * hop)
        self.index = np.clip(index, 0, cpr.samples - 1)
        self.present = (index == self.index) & cpr.present[self.index]
        self.time = index / cpr.fs
        self.window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
        self.hz = np.arange(design.bins) * cpr.fs / (2 * hop)
        horizon = np.full((count, 1), cpr.samples)
        if design.causal:
            horizon = np.minimum(horizon, index[:, -1:] + hop * hindsight)
        self._follow_compressions(horizon / cpr.fs)

    def _follow_compressions(self, horizon: Array) -> None:
        """Each frame's period; each sample's phase, gate (1 within a series) and reach (1 where it may change)."""
        cpr, time = self.cpr, self.time
        first, last = np.searchsorted(cpr.compressions, [time[0, 0] - 10, time[-1, -1] + 10])
        instants = cpr.compressions[first:last]

        intervals = np.diff(instants)
        weights = (intervals <= PAUSE_S) * (instants[1:] < horizon)
        weights = weights * np.exp(-np.abs(instants[1:] - time[:, [self.hop]]) / 1.5)
        self.period = (weights @ intervals + 1e-6 * USUAL_PERIOD_S) / (weights.sum(axis=1) + 1e-6)
        period = self.period[:, None]

        padded = np.concatenate([[-1e9], instants, [1e9]])
        position = np.searchsorted(instants, time, side="right")
        before, after = padded[position], padded[position + 1]
        before, after = np.where(before < horizon, before, -1e9), np.where(after < horizon, after, 1e9)
        since, until = time - before, after - time
        within = after - before <= PAUSE_S
        self.cycles = np.where(within, since / (after - before), np.where(since < until, since, -until) / period)
        # Until an instant is overdue there is no sign of a pause, and likewise before the first one.
        going_on = (horizon - before < 1.3 * period) | (after < 1.1 * period)
        fading = np.clip(2 - 2 * np.minimum(since, until) / period, 0, 1)
        self.gate = np.where(within | going_on, 1.0, fading) * self.present
        reach = np.maximum(np.interp(since, REACH_S[2:], [1, 0]), np.interp(-until, REACH_S[:2], [0, 1]))
        self.reach = np.sin(np.pi / 2 * reach) ** 2 * self.present

    def average(self, past_s: float, future_s: float, *, own: bool) -> Array:
        """Weights that fall with the distance from each frame. A time constant of 0 leaves that side out."""
        ago = np.subtract.outer(np.arange(self.count), np.arange(self.count)) * self.design.hop_s
        weights = np.eye(self.count) * own
        for side, memory_s in ((ago > 0, past_s), (ago < 0, 0 if self.design.causal else future_s)):
            if memory_s:
                weights = weights + side * np.exp(-np.abs(ago) / memory_s)
        return weights

    def running_mean(self, memory_s: float) -> Array:
        """Rows that sum to 1 and weigh each frame by how much of it is there."""
        weights = self.average(memory_s, memory_s, own=True) * (self.share(self.present) + 1e-12)
        return weights / weights.sum(axis=1, keepdims=True)

    def share(self, values: NDArray) -> Array:
        """The mean over each frame, as the window weighs it."""
        return values @ self.window**2 / self.hop

    def transform(self, framed: Array) -> Spectra:
        spectra = rfft(framed * (self.window / self.hop))[..., : min(self.design.bins, self.hop)]
        return np.pad(spectra, [(0, 0)] * (spectra.ndim - 1) + [(0, self.design.bins - spectra.shape[-1])])

    def spectra(self, rows: Array) -> Spectra:
        """Of each row's frames, without the slow baseline, which is no part of the artefact."""
        framed = rows[:, self.index]
        known = self.present & np.isfinite(framed)
        framed = np.where(known, framed, 0.0)
        slowly = self.average(6, 6, own=True)
        baseline = self.share(framed) @ slowly.T / np.maximum(self.share(known) @ slowly.T, 1e-300)
        return self.transform((framed - baseline[..., None]) * known)

    def waveforms(self, spectra: Spectra) -> Array:
        """The frames that add up to the signal with these spectra, within the compressions' reach."""
        return irfft(spectra[..., : self.hop], 2 * self.hop) * (self.hop * self.window * self.reach)
