"""The reference that compression instants give: a rate, a phase, and a gate that closes in pauses."""

from dataclasses import dataclass

import numpy as np

from cprsignal.filters.base import Cpr
from cprsignal.signals import PAUSE_S, Array, stretches

FASTEST_HZ = 160 / 60


def mean_rate_hz(compressions: Array) -> float | None:
    """Compressions per second with the pauses left out, or None if no two follow each other."""
    intervals = np.diff(compressions)
    intervals = intervals[intervals <= PAUSE_S]
    return float(1 / intervals.mean()) if len(intervals) else None


def series(compressions: Array) -> list[Array]:
    """The instants of each run of two or more compressions without a pause.

    `compressions.series` waits for a third, which lies beyond a filter's look-ahead.
    """
    return [compressions[first : last + 1] for first, last in stretches(np.diff(compressions) <= PAUSE_S)]


def harmonics_below_nyquist(harmonics: int, fs: float) -> int:
    return min(harmonics, int(fs / 2 / FASTEST_HZ))


@dataclass(frozen=True)
class Phase:
    """For each sample, the phase in cycles (whole at each instant) and a gate from 0 to 1."""

    cycles: Array
    gate: Array

    def harmonics(self, count: int, start: int = 0, stop: int | None = None) -> Array:
        """Gated cos and sin of each harmonic in turn, a row for each sample."""
        turn = np.exp(2j * np.pi * self.cycles[start:stop])
        waves = np.empty((len(turn), count), dtype=complex)
        waves[:, 0] = self.gate[start:stop] * turn
        for k in range(1, count):
            np.multiply(waves[:, k - 1], turn, out=waves[:, k])
        return waves.view(float)


def gated_phase(cpr: Cpr) -> Phase:
    """The piecewise-linear phase of Irusta et al. (2005). No sample depends on an instant over 1.2 s after it.

    Our choice: at each end of a series the phase runs on at the nearest rate, while the gate fades over half a
    cycle. Where the signal ends within a cycle there is no sign of a pause, and the gate stays open.
    """
    time = np.arange(cpr.samples) / cpr.fs
    cycles, gate = np.zeros(cpr.samples), np.zeros(cpr.samples)
    for instants in series(cpr.compressions):
        first, last = instants[1] - instants[0], instants[-1] - instants[-2]
        open_start, open_end = instants[0] < first, cpr.samples / cpr.fs - instants[-1] <= last
        # The rate of a series is known only once its second instant is within sight.
        begin = max(instants[0] - (first if open_start else first / 2), instants[1] - PAUSE_S)
        end = instants[-1] + (last if open_end else last / 2)
        span = slice(*np.searchsorted(time, [begin, end]))
        knots = np.concatenate([[instants[0] - first], instants, [instants[-1] + last]])
        cycles[span] = np.interp(time[span], knots, np.arange(-1, len(instants) + 1))
        ramp = np.interp(time[span], [begin, instants[0], instants[-1], end], [open_start, 1, 1, open_end])
        gate[span] = np.sin(np.pi / 2 * ramp) ** 2
    return Phase(cycles, gate * cpr.present)
